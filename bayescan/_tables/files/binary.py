"""Tables in the files of Excel, Parquet, Stata, SPSS and SAS."""

from __future__ import annotations

import contextlib
import re
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.files.header import HEAD_ROWS, header_at
from bayescan._tables.files.raw import (
    RawTable,
    chosen_part,
    column_of,
    from_frame,
    from_labelled_frame,
    reading,
)
from bayescan._tables.files.text import check_unpacked
from bayescan._tables.parsing.dates import from_epoch

PACKAGES = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


class _Clock(NamedTuple):
    """Numbers whose display format matches `formats` count steps of `length` units from `epoch`."""

    formats: str
    epoch: str
    unit: str
    length: int = 1


# A format says only how a value is shown: DTDATE shows a date, and its value counts seconds.
_SAS_SECONDS = (
    "DATETIME|DATEAMPM|MDYAMPM|DT(DATE|MONYY|WKDATX|YEAR|YYQC)|NLDATM[A-Z]*|[A-Z]{3}DFDT"
    "|([EB]|IS|ND)8601(DT|DN|DZ|DX|LX)"
)
_SAS_DAYS = (
    "DATE|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|([EB]|IS|ND)8601DA|MONYY|YYMON"
    "|(WEEK|WORD)DAT[EX]|(YY)?WEEK[UVW]|WEEKDAY|DOWNAME|DAY|MONNAME|MONTH|QTRR?|YEAR|JULIAN|JULDAY"
    "|PDJUL[GI]|NLDATE[A-Z]*|[A-Z]{3}DF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE"
)
_SAS = [
    _Clock(rf"(?i)({_SAS_SECONDS})[\d.]*$", "1960-01-01", "s"),
    _Clock(rf"(?i)({_SAS_DAYS})[\d.]*$", "1960-01-01", "D"),
]
_SPSS = [_Clock(r"[AESJ]?DATE|YMDHMS|MOYR|QYR|WKYR", "1582-10-14", "s")]
_STATA = [
    _Clock(r"%-?t?d", "1960-01-01", "D"),
    _Clock(r"%-?t[cC]", "1960-01-01", "ms"),
    _Clock(r"%-?tw", "1960-01-01", "week"),
    _Clock(r"%-?tm", "1960-01-01", "M"),
    _Clock(r"%-?tq", "1960-01-01", "M", 3),
    _Clock(r"%-?th", "1960-01-01", "M", 6),
]
_CLOCKS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


def read_sheet(path: Path, sheet: str | None, header_row: int | None, notes: Notes) -> RawTable:
    options = {"header": None, "dtype": object, "na_filter": False}
    with reading(path, "an Excel workbook"), warnings.catch_warnings():
        # The warnings are about styles and extensions, which hold no data.
        warnings.simplefilter("ignore", UserWarning)
        with pd.ExcelFile(path) as book:
            names = [n for n in book.sheet_names if not book.parse(n, nrows=50, **options).empty]
            cells = book.parse(
                chosen_part(names, sheet, path, "sheets with data", "sheet"), **options
            )
    head = cells.head(max(HEAD_ROWS, header_row or 0)).to_numpy().tolist()
    at, first_data = header_at(head, header_row, path, notes)
    header = [""] * cells.shape[1] if at is None else head[at]
    columns = [column_of(column) for _, column in cells.iloc[first_data:].items()]
    return RawTable(header, columns, first_row=first_data + 1, above=head[: at or 0])


def read_parquet(path: Path) -> RawTable:
    import pyarrow.parquet

    with reading(path, "Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        about = file.metadata
        check_count("rows", about.num_rows, MAX_ROWS, "Aggregate the rows, or split the study.")
        groups = [about.row_group(number) for number in range(file.num_row_groups)]
        check_unpacked(path, sum(group.total_byte_size for group in groups))
        table = file.read().to_pandas(date_as_object=False)
    return from_frame(table.reset_index(drop=not any(table.index.names)))


def read_package(path: Path, encoding: str | None, labels: bool, notes: Notes) -> RawTable:
    """Values that the file declares missing come from pyreadstat as missing."""
    import pyreadstat

    kind = PACKAGES[path.suffix.lower()]
    options = {"encoding": encoding} if encoding else {}
    read = getattr(pyreadstat, f"read_{kind}")
    table = None
    with reading(path, "a Stata, SPSS or SAS file"):
        if kind != "dta":
            with contextlib.suppress(OverflowError, ValueError):  # A date that pandas cannot hold.
                table, about = read(str(path), dates_as_pandas_datetime=True, **options)
        if table is None:
            table, about = read(str(path), disable_datetime_conversion=True, **options)
    for name, shown_as in about.original_variable_types.items():
        for clock in _CLOCKS[kind]:
            if table[name].dtype.kind in "iuf" and re.match(clock.formats, shown_as or ""):
                table[name] = _as_dates(table[name].to_numpy(float), clock)
    return from_labelled_frame(table, about.variable_value_labels, labels, path, notes)


def _as_dates(counts: Array, clock: _Clock) -> Array:
    if clock.unit != "week":
        return from_epoch(counts * clock.length, clock.epoch, clock.unit)
    # Each of Stata's years has 52 weeks, counted from 1 January.
    years, weeks = np.divmod(counts, 52)
    days = (7 * np.nan_to_num(weeks)).astype(np.int64).astype("m8[D]")
    return from_epoch(12 * years, clock.epoch, "M") + days
