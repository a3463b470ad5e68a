"""Putting the report together."""

import base64
import itertools
from dataclasses import replace
from typing import Any

import jinja2

from bayescan._common.errors import warn
from bayescan._report.figures import style
from bayescan._report.page.content import Page
from bayescan._report.page.svg import map_view
from bayescan._report.text.layout import part_as_html, shown_parts
from bayescan._report.text.sources import references
from bayescan._report.text.wording import Section, Table

# A folder has these figures as files. In a report, the interactive map takes their place.
_MAPPED = ("map", "frailties", "frailty", "relative_risks", "effects")


def shown_figures(page: Page) -> list[str]:
    """The names of the figures that the report holds as pictures."""
    return [name for name in page.figures if not (page.mapped and name in _MAPPED)]


def pictures(page: Page, *, for_print: bool = False) -> dict[str, style.Picture]:
    """One figure that fails costs that figure alone."""
    drawn = {}
    for name in page.figures if for_print else shown_figures(page):
        _, plot = page.figures[name]
        try:
            drawn[name] = style.picture_of(plot, for_print=for_print)
        except Exception as error:
            warn(f"The figure {name!r} could not be drawn, and is left out: {error}")
    return drawn


class _Body:
    """Lays out sections in order, and numbers their tables and figures."""

    def __init__(self, page: Page, drawn: dict[str, style.Picture]) -> None:
        self._page = page
        self._drawn = drawn
        self._unplaced = [name for name in shown_figures(page) if name in drawn]
        self.table_numbers = itertools.count(1)
        self.figure_numbers = itertools.count(1)

    def _figure(self, name: str) -> dict[str, Any]:
        self._unplaced.remove(name)
        caption, _ = self._page.figures[name]
        picture = base64.b64encode(self._drawn[name].small).decode()
        return {"number": next(self.figure_numbers), "caption": caption, "picture": picture}

    def section(self, section: Section) -> dict[str, Any]:
        blocks: list[dict[str, Any]] = []
        for part in shown_parts(section, is_report=True):
            blocks.append({"html": part_as_html(part), "caption": None})
            if isinstance(part, Table):
                blocks[-1] |= {"caption": part.caption, "number": next(self.table_numbers)}
        figures: list[dict[str, Any]] = []
        for stem in section.figures:
            names = [name for name in self._unplaced if f"{name}_".startswith(f"{stem}_")]
            figures += map(self._figure, names)
        return {"heading": section.heading, "blocks": blocks, "figures": figures}

    def further_figures(self) -> dict[str, Any]:
        return self.section(Section("Further figures", [], list(self._unplaced)))


def render(page: Page, drawn: dict[str, style.Picture] | None = None) -> str:
    body = _Body(page, pictures(page) if drawn is None else drawn)
    sections = list(page.sections)
    warnings = sections.pop(0).parts[0] if sections[0].heading == "Warnings" else []
    view = map_view(page.mapped()) if page.mapped else None
    if view:
        view["figure_number"] = next(body.figure_numbers)

    # Without answers the first section opens the page, and its figures wait for the others.
    opening = None
    if not page.answers:
        opening = body.section(replace(sections.pop(0), figures=()))
    if view and view["rows"]:
        view["table_number"] = next(body.table_numbers)
    areas = body.section(sections.pop(0) if page.answers else Section("", []))
    rest = [*map(body.section, sections), body.further_figures()]

    loader = jinja2.PackageLoader("bayescan._report.page", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("report.html").render(
        page=page,
        warnings=warnings,
        opening=opening,
        view=view,
        areas=areas,
        rest=[section for section in rest if section["blocks"] or section["figures"]],
        methods=[(getattr(paragraph, "topic", ""), paragraph) for paragraph in page.methods],
        references=references(page.methods),
        appendix=[body.section(section) for section in page.appendix],
    )
