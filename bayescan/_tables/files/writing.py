"""Writing tables, with text that stays text."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd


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
