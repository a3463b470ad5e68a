"""Writing files whole or not at all, and never over earlier ones in silence."""

import contextlib
import os
import platform
import re
import shutil
import tempfile
import time
import zlib
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError


def check_writable(path: Path, overwrite: bool) -> None:
    if path.is_dir():
        raise InputError(f"{path} is a folder. Name a file.")
    if path.exists() and path.stat().st_size and not overwrite:
        raise InputError(
            f"{path} exists. Choose another name, or give overwrite=True to replace it."
        )
    with staging(path.parent):
        pass


def _machine() -> str:
    return f"{zlib.crc32(platform.node().encode()):08x}"


def _clear_leftovers(folder: Path) -> None:
    """Remove the hidden folders of runs that were killed, since those hold patients' data."""
    for path in folder.glob(".bayescan-*"):
        if owner := re.fullmatch(r"\.bayescan-(?:(\w{8})-(\d{1,9})-)?[a-z0-9_]{8}", path.name):
            import psutil

            with contextlib.suppress(OSError):
                # Another machine's process cannot be asked, so its folder gets a day.
                is_old = time.time() - path.stat().st_mtime > 86_400
                if not owner[1] or (
                    not psutil.pid_exists(int(owner[2])) if owner[1] == _machine() else is_old
                ):
                    shutil.rmtree(path)


@contextlib.contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """A hidden folder whose files move into `folder` together, if the block ends well."""
    is_new = not folder.exists()
    try:
        folder.mkdir(parents=True, exist_ok=True)
        _clear_leftovers(folder)
        hidden = Path(tempfile.mkdtemp(prefix=f".bayescan-{_machine()}-{os.getpid()}-", dir=folder))
        try:
            yield hidden
            files = [path for path in hidden.rglob("*") if path.is_file()]
            for path in files:
                with path.open("rb+") as file:
                    os.fsync(file.fileno())
                (folder / path.relative_to(hidden)).parent.mkdir(exist_ok=True)
            for path in files:
                path.replace(folder / path.relative_to(hidden))
        finally:
            shutil.rmtree(hidden, ignore_errors=True)
            if is_new and not any(folder.iterdir()):
                folder.rmdir()
    except OSError as error:
        raise InputError(
            f"Cannot write in {folder}: {error.strerror or error}. Choose another folder, "
            "or make room."
        ) from error


@contextlib.contextmanager
def whole_file(path: Path, overwrite: bool) -> Iterator[Path]:
    check_writable(path, overwrite)
    with staging(path.parent) as hidden:
        yield hidden / path.name


def _cell(value: Any) -> Any:
    return "; ".join(map(str, value)) if isinstance(value, list) else value


def _guarded(value: Any) -> Any:
    """A spreadsheet would run CSV text that starts like a formula; an apostrophe stops that."""
    is_risky = isinstance(value, str) and value.lstrip()[:1] in tuple("=+-@")
    return f"'{value}" if is_risky and not value[1:].replace(".", "", 1).isdigit() else value


def write_csv(table: pd.DataFrame, path: Path) -> None:
    cells = table.astype(object).map(lambda value: _guarded(_cell(value))).rename(columns=_guarded)
    cells.to_csv(path, index=False, encoding="utf-8-sig")


def write_workbook(tables: Mapping[str, pd.DataFrame], path: Path) -> None:
    """Each table as a sheet, with all text stored as text."""
    import openpyxl
    from openpyxl.cell import WriteOnlyCell
    from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE

    book = openpyxl.Workbook(write_only=True)

    def stored(sheet: Any, value: Any) -> Any:
        value = _cell(value)
        if isinstance(value, float) and abs(value) == float("inf"):
            value = str(value)
        if not isinstance(value, str):
            return None if pd.isna(value) else value
        if len(value) > 32_000:
            value = "(too long for a cell; see the sheet of sites)"
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub("\ufffd", value))
        cell.data_type = "s"
        return cell

    for name, table in tables.items():
        sheet = book.create_sheet(name)
        for row in (table.columns, *table.astype(object).itertuples(index=False)):
            sheet.append([stored(sheet, value) for value in row])
    book.save(path)
