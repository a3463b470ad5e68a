"""What a report and a release hold, before they are written."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from bayescan._report.figures.map_content import MapContent
from bayescan._report.presenter import Figures
from bayescan._report.text.wording import Answer, Section


@dataclass
class Page:
    """A result's content. A figure is a caption and a function that returns its axes.

    A report opens with the `answers` beside the map; a page without any opens with its first
    section. `subtitle` says what was analysed. The `appendix` follows the methods.
    """

    title: str
    sections: list[Section]
    methods: list[str] = field(default_factory=list)
    figures: Figures = field(default_factory=dict)
    mapped: Callable[[], MapContent] | None = None
    answers: list[Answer] = field(default_factory=list)
    subtitle: str = ""
    appendix: list[Section] = field(default_factory=list)


@dataclass
class Release:
    """`layer` is the map's, unless its sites are people."""

    page: Page
    tables: dict[str, pd.DataFrame]
    layer: Any
