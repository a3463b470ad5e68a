"""A folder with all that a result can write."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from functools import partial
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from bayescan._common.errors import InputError, listing, warn, whole_number
from bayescan._inference.study import Study
from bayescan._report.export.ownership import MANIFEST, manifest_text, our_files
from bayescan._report.page.content import Page, Release
from bayescan._tables.files.writing import staging, write_csv, write_workbook

_ALWAYS = ("report.html", "result.bayescan", "tables.xlsx", "map.gpkg", "clusters.csv", "sites.csv")


class Exportable(Protocol):
    """What an export asks of a result."""

    _study: Study

    def _page(self) -> Page: ...

    def _released(self, least: int) -> Release: ...

    def _tables(self) -> dict[str, pd.DataFrame]: ...

    def _write(self, path: Path) -> None: ...

    def to_geodataframe(self) -> Any: ...


def check_folder(folder: Path, overwrite: bool, inputs: Iterable[Path] = ()) -> set[str]:
    """Make sure that an export can go there. Return the earlier results that it would replace."""
    with staging(folder):
        earlier = our_files(folder)
    for path in inputs:
        if any(
            path.exists() and (folder / n).exists() and path.samefile(folder / n)
            for n in {*earlier, *_ALWAYS}
        ):
            raise InputError(
                f"The results in {folder} would replace the input {path}. Choose another folder."
            )
    if foreign := [name for name in _ALWAYS if (folder / name).exists() and name not in earlier]:
        raise InputError(
            f"{folder} holds {listing(foreign)}, which bayescan did not write, or which was "
            "changed "
            "since. Move it away, or choose another folder."
        )
    if earlier and not overwrite:
        raise InputError(
            f"{folder} holds earlier results ({listing(sorted(earlier), 3)}). Choose "
            "another folder, "
            "or give overwrite=True to replace them."
        )
    return earlier


@contextlib.contextmanager
def _adding(folder: Path, ours: set[str], *, replaces: bool) -> Iterator[Path]:
    """Stage files, and move them in with a new manifest. `ours` follows what the folder holds."""
    with staging(folder) as hidden:
        yield hidden
        written = {
            path.relative_to(hidden).as_posix() for path in hidden.rglob("*") if path.is_file()
        }
        for name in sorted(name for name in written - ours if (folder / name).exists()):
            warn(f"{folder / name} is not bayescan's, so it was kept, and ours was not written.")
            (hidden / name).unlink()
            written.remove(name)
        stale = ours - written if replaces else set()
        kept = ours - written - stale
        (hidden / MANIFEST).write_text(
            manifest_text(dict.fromkeys(kept, folder) | dict.fromkeys(written, hidden))
        )
    for name in stale:
        (folder / name).unlink(missing_ok=True)
    ours -= stale
    ours |= written


def export(
    result: Exportable,
    folder: Path,
    overwrite: bool,
    suppress: int | None = None,
    extras: Mapping[str, str] | None = None,
) -> Path:
    """The result and its tables are in place before anything is drawn. `extras` are text files."""
    ours = check_folder(folder, overwrite)
    release = None if suppress is None else result._released(whole_number("suppress", suppress, 2))
    with _adding(folder, ours, replaces=True) as hidden:
        if release is None:
            result._write(hidden / "result.bayescan")
            _write_tables(result._tables(), result.to_geodataframe, hidden)
            for name, text in (extras or {}).items():
                (hidden / name).write_text(text, encoding="utf-8")
        else:
            _write_tables(release.tables, lambda: release.layer, hidden)
    from bayescan._report.page.html import pictures, render

    page = release.page if release else result._page()
    drawn = pictures(page, for_print=True)
    with _adding(folder, ours, replaces=False) as hidden:
        (hidden / "report.html").write_text(render(page, drawn), encoding="utf-8")
        (hidden / "figures").mkdir()
        for name, picture in drawn.items():
            (hidden / "figures" / f"{name}.png").write_bytes(picture.png)
            (hidden / "figures" / f"{name}.pdf").write_bytes(picture.pdf)
    if release is None and result._study.shows_individuals:
        warn(
            f"Some sites hold a single patient, so the tables and map.gpkg in {folder} show "
            f"where they live and how long they were followed. To share results, give suppress=5."
        )
    return folder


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
        if (layer := make()) is not None:
            layer.reset_index().to_file(path, layer="sites", VERSION="1.2", FID="gpkg_row")
