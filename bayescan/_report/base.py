"""What every kind of result can do: speak, draw itself, and be saved."""

from __future__ import annotations

import html
import os
from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescan._common.errors import BayescanWarning, Notes, whole_number
from bayescan._common.progress import Progress
from bayescan._inference.study import Study
from bayescan._report.page.content import Page, Release
from bayescan._report.text.layout import as_html, as_text
from bayescan._report.text.wording import Summary
from bayescan._tables.files.guard import REPORT, SAVED_RESULT
from bayescan._tables.files.staging import whole_file

if TYPE_CHECKING:
    from bayescan._formats.archive import Record
    from bayescan._formats.bindings import Binding

__all__ = ["Page", "Release", "Result"]


class Result(ABC):
    _notes: Notes
    _study: Study

    @abstractmethod
    def _page(self) -> Page: ...

    @abstractmethod
    def _released(self, least: int) -> Release:
        """What may be published, with no count of people from 1 to `least` - 1."""

    @abstractmethod
    def _tables(self) -> dict[str, pd.DataFrame]:
        """What goes to spreadsheets, by name."""

    @abstractmethod
    def _saved(self) -> tuple[Record, Sequence[Binding]]:
        """What a saved file holds, and the bindings of its family."""

    def _write(self, path: Path) -> None:
        from bayescan._formats.bindings import save
        from bayescan._formats.shared import shared_bindings

        record, bindings = self._saved()
        save(record, [*shared_bindings(), *bindings], path)

    @abstractmethod
    def to_dict(self) -> dict[str, Any]:
        """The findings as plain values; the command line's ``--json`` prints this."""

    @abstractmethod
    def to_geodataframe(self) -> Any:
        """The sites, indexed by id, with what was found at each."""

    @property
    def notes(self) -> list[str]:
        """What was done to the data on the way."""
        return list(self._notes.remarks)

    @property
    def warnings(self) -> list[BayescanWarning]:
        """The warnings that the analysis gave."""
        return self._notes.warnings

    def summary(self) -> Summary:
        """The findings in plain words, as a string."""
        page = self._page()
        return as_text(page.title, page.sections)

    def __str__(self) -> str:
        return str(self.summary())

    __repr__ = __str__

    def _repr_html_(self) -> str:
        page = self._page()
        # These classes keep MathJax off users' dollar signs.
        heading = f'<div class="tex2jax_ignore mathjax_ignore"><h3>{html.escape(page.title)}</h3>'
        return f"{heading}{as_html(page.sections, 'h4')}</div>"

    def to_html(
        self, path: str | os.PathLike[str], *, overwrite: bool = False, suppress: int | None = None
    ) -> Path:
        """Write the report: one file that needs no network, and holds no patient-level rows.

        `suppress` is as for `export`.
        """
        from bayescan._report.page.html import render

        if suppress is None:
            page = self._page()
        else:
            page = self._released(whole_number("suppress", suppress, 2)).page
        with whole_file(Path(path), overwrite, REPORT) as hidden:
            with Progress("Writing the report", None, None):
                hidden.write_text(render(page), encoding="utf-8")
        return Path(path)

    def save(self, path: str | os.PathLike[str], *, overwrite: bool = False) -> Path:
        """Write a file that `bayescan.load` opens. It holds the individual-level data."""
        with whole_file(Path(path), overwrite, SAVED_RESULT) as hidden:
            self._write(hidden)
        return Path(path)

    def export(
        self,
        folder: str | os.PathLike[str],
        *,
        overwrite: bool = False,
        suppress: int | None = None,
    ) -> Path:
        """Write the report, the tables, the map layer, the figures and the saved result.

        With ``suppress=5``, write a folder to release: no count of 1 to 4 people is in it or
        follows from it, and it has no saved result and nothing about one patient. The folder may
        hold nothing else.
        """
        from bayescan._report.export.folder import export

        return export(self, Path(folder), overwrite, suppress)
