"""A folder with all that a result can write."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bayescan._common.errors import warn, whole_number
from bayescan._common.progress import Progress
from bayescan._inference.study import Study
from bayescan._report.export.destination import destination
from bayescan._report.page.content import Page, Release
from bayescan._tables.files.writing import write_csv, write_workbook


class Exportable(Protocol):
    """What an export asks of a result."""

    _study: Study

    def _page(self) -> Page: ...

    def _released(self, least: int) -> Release: ...

    def _tables(self) -> dict[str, pd.DataFrame]: ...

    def _write(self, path: Path) -> None: ...

    def to_geodataframe(self) -> Any: ...


def export(
    result: Exportable,
    folder: Path,
    overwrite: bool,
    suppress: int | None = None,
    extras: Mapping[str, str] | None = None,
    progress: bool | None = None,
) -> Path:
    """The result and its tables are in place before anything is drawn. `extras` are text files."""
    with (
        destination(folder, overwrite, is_release=suppress is not None) as place,
        Progress("Writing the tables", None, progress),
    ):
        if suppress is None:
            with place.adding(replaces=True) as hidden:
                result._write(hidden / "result.bayescan")
                _write_tables(result._tables(), result.to_geodataframe, hidden)
                for name, text in (extras or {}).items():
                    (hidden / name).write_text(text, encoding="utf-8")
            page = result._page()
        else:
            release = result._released(whole_number("suppress", suppress, 2))
            with place.adding(replaces=True) as hidden:
                _write_tables(release.tables, lambda: release.layer, hidden)
            page = release.page
        with (
            place.adding(replaces=False) as hidden,
            Progress("Drawing the figures", None, progress),
        ):
            _write_page(page, hidden)
    if suppress is None and result._study.shows_individuals:
        warn(
            f"Some sites hold a single patient, so the tables and map.gpkg in {folder} show "
            f"where they live and how long they were followed. To share results, give suppress=5."
        )
    return folder


def _write_page(page: Page, folder: Path) -> None:
    from bayescan._report.page.html import pictures, render

    drawn = pictures(page, for_print=True)
    (folder / "report.html").write_text(render(page, drawn), encoding="utf-8")
    (folder / "figures").mkdir()
    for name, picture in drawn.items():
        (folder / "figures" / f"{name}.png").write_bytes(picture.png)
        (folder / "figures" / f"{name}.pdf").write_bytes(picture.pdf)


def _write_tables(tables: dict[str, pd.DataFrame], layer: Callable[[], Any], folder: Path) -> None:
    for name, table in tables.items():
        write_csv(table, folder / f"{name}.csv")
    for path, write in (
        (folder / "tables.xlsx", partial(write_workbook, tables)),
        (folder / "map.gpkg", partial(_write_layer, layer)),
    ):
        try:
            write(path)
        except OSError:
            raise
        except Exception as error:  # One format's library must not cost the result.
            path.unlink(missing_ok=True)
            warn(f"{path.name} could not be written: {error}")


def _write_layer(make: Callable[[], Any], path: Path) -> None:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "'crs' was not provided")
        layer = make()
        if layer is not None:
            layer.reset_index().to_file(path, layer="sites", VERSION="1.2", FID="gpkg_row")
