"""Tables in the files of spreadsheets, Parquet and statistical packages."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import re
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.columns.access import check_table
from bayescan._tables.files.cells import MISSING
from bayescan._tables.files.delimited import header_at
from bayescan._tables.files.text import check_unpacked, unpacked
from bayescan._tables.parsing.dates import as_moments
from bayescan._tables.parsing.numbers import to_numbers

PACKAGES = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


# For each package: formats of dates, their epoch, their unit, and how many of those a count is.
_SPSS = [(r"(A|E|S|J)?DATE|YMDHMS|MOYR|QYR", "1582-10-14", "s", 1)]
_SAS = [
    (r"DATETIME|[EB]8601DT", "1960-01-01", "s", 1),
    (r"DATE(?!TIME)|DDMMYY|MMDDYY|YYMMDD|[EB]8601DA|WEEKDATE", "1960-01-01", "D", 1),
]
_STATA = [
    (r"%-?t?d", "1960-01-01", "D", 1),
    (r"%-?t[cC]", "1960-01-01", "ms", 1),
    (r"%-?tm", "1960-01-01", "M", 1),
    (r"%-?tq", "1960-01-01", "M", 3),
    (r"%-?th", "1960-01-01", "M", 6),
]
_CALENDARS = {"dta": _STATA, "sav": _SPSS, "por": _SPSS, "sas7bdat": _SAS, "xport": _SAS}


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or misnamed file into a plain error."""
    try:
        check_unpacked(path, path.stat().st_size)
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind}: {error} Check its extension, or export it again."
        ) from None


def read_sheet(
    path: Path, sheet: str | None, header_row: int | None, notes: Notes
) -> tuple[list[Any], list[Any]]:
    with reading(path, "an Excel workbook"), warnings.catch_warnings():
        warnings.simplefilter(
            "ignore", UserWarning
        )  # About styles and extensions that hold no data.
        with pd.ExcelFile(path) as book:
            options = {"header": None, "dtype": object, "na_filter": False}
            names = [
                name for name in book.sheet_names if not book.parse(name, nrows=50, **options).empty
            ]
            if sheet not in names and (sheet is not None or len(names) != 1):
                raise InputError(
                    f"{path.name} has data on the sheets [{listing(names, 10)}]. Name one "
                    "with sheet=."
                )
            cells = book.parse(sheet or names[0], **options)
    at = header_at(
        cells.head(max(200, header_row or 0)).to_numpy().tolist(), header_row, path, notes
    )
    return cells.iloc[at].tolist() if at >= 0 else [""] * cells.shape[1], [
        column_of(column) for _, column in cells.iloc[at + 1 :].items()
    ]


def read_parquet(path: Path) -> tuple[list[Any], list[Any]]:
    import pyarrow.parquet

    with reading(path, "Parquet"), pyarrow.parquet.ParquetFile(path) as file:
        check_count(
            "rows", file.metadata.num_rows, MAX_ROWS, "Aggregate the rows, or split the study."
        )
        check_unpacked(
            path,
            sum(file.metadata.row_group(i).total_byte_size for i in range(file.num_row_groups)),
        )
        table = file.read().to_pandas(date_as_object=False)
    return _columns(table.reset_index(drop=not any(table.index.names)))


def read_r(path: Path, name: str | None) -> tuple[list[Any], list[Any]]:
    import rdata

    def dates(unit: str) -> Any:
        return lambda values, attributes: _from_epoch(
            np.ma.filled(np.ma.asarray(values, float), np.nan), "1970-01-01", unit
        )

    builders = {**rdata.conversion.DEFAULT_CLASS_MAP, "Date": dates("D"), "POSIXct": dates("s")}
    with reading(path, "an R file"), warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # About classes, such as tibbles, that are plain frames too.
        parsed = rdata.parser.parse_data(
            unpacked(path), extension=".rds" if path.suffix.lower() == ".rds" else ".rda"
        )
        found = rdata.conversion.convert(parsed, builders, default_encoding="utf_8")
    objects = found if isinstance(found, dict) else {path.stem: found}
    frames = {str(key): value for key, value in objects.items() if isinstance(value, pd.DataFrame)}
    if name not in frames and (name is not None or len(frames) != 1):
        raise InputError(
            f"{path.name} has the data frames [{listing(frames, 10)}]. Name one with sheet=."
        )
    table = frames[name or next(iter(frames))]
    return _columns(table.reset_index(drop=table.index.dtype.kind in "iu", names="row"))


def _from_epoch(numbers: Any, epoch: str, unit: str) -> Array:
    """Counts of days, months or smaller units as dates; none where a count is beyond any
    calendar."""
    numbers = np.asarray(numbers, float)
    is_date = np.abs(numbers) < {"D": 4e6, "M": 1e5, "s": 4e11, "ms": 4e14}[unit]
    counts = np.where(is_date, numbers, 0).astype(np.int64).astype(f"m8[{unit}]")
    dates = (np.datetime64(epoch).astype(f"M8[{unit}]") + counts).astype("M8[ms]")
    return np.where(is_date, dates, np.datetime64("NaT"))


def read_package(
    path: Path, encoding: str | None, labels: bool, notes: Notes
) -> tuple[list[Any], list[Any]]:
    import pyreadstat

    kind = PACKAGES[path.suffix.lower()]
    options = {"encoding": encoding} if encoding else {}
    with reading(path, "a Stata, SPSS or SAS file"):
        read, table = getattr(pyreadstat, f"read_{kind}"), None
        if kind != "dta":
            with contextlib.suppress(OverflowError, ValueError):  # A date that pandas cannot hold.
                table, about = read(str(path), dates_as_pandas_datetime=True, **options)
        if table is None:
            table, about = read(str(path), disable_datetime_conversion=True, **options)
    for name, style in about.original_variable_types.items():
        for pattern, epoch, unit, step in _CALENDARS[kind]:
            if table[name].dtype.kind in "iuf" and re.match(pattern, style or ""):
                table[name] = _from_epoch(table[name] * step, epoch, unit)
    if labels:
        _label(table, about.variable_value_labels, notes)
    elif coded := list(about.variable_value_labels):
        notes.add(
            f"Columns {listing(coded)} of {path.name} were read as codes, not labels. "
            "In a formula, "
            "C(name) makes categories of them; labels=True reads the labels."
        )
    return _columns(table)


def _label(table: pd.DataFrame, labels: dict[str, dict[Any, str]], notes: Notes) -> None:
    """Only a column whose values all have labels becomes categories, in the order of its codes."""
    for name, words in labels.items():
        if set(table[name].dropna()) <= words.keys():
            order = dict.fromkeys(
                words[code]
                for code in sorted(words, key=lambda code: (isinstance(code, str), code))
            )
            table[name] = pd.Categorical(table[name].map(words), list(order))
        else:
            notes.add(
                f"Column {name!r} keeps its codes, since only some have labels: "
                f"{listing([f'{c} is {w!r}' for c, w in words.items()], 3, quote=False)}."
            )


def _columns(table: pd.DataFrame) -> tuple[list[Any], list[Any]]:
    table = check_table(table, "The file")
    return list(table.columns), [column_of(column) for _, column in table.items()]


def column_of(column: pd.Series) -> Any:
    """A typed column as it is; a column with any text, as Arrow text that is yet to be typed."""
    column = column.reset_index(drop=True)
    if column.dtype.name in ("category", "geometry") or column.dtype.kind != "O":
        is_whole = (
            column.dtype.kind == "f" and (column % 1 == 0).all() and (column.abs() < 2**53).all()
        )
        return column.astype("int64") if is_whole else column
    cells = [None if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell for cell in column]
    given = pd.Series(
        [None if isinstance(c, str) and c.strip() in MISSING else c for c in cells], dtype=object
    )
    kinds = set(map(type, given.dropna()))
    if kinds and kinds <= {int, float, decimal.Decimal}:
        return column_of(
            to_numbers(given.map(float, na_action="ignore") if decimal.Decimal in kinds else given)
        )
    if kinds and all(issubclass(kind, datetime.date) for kind in kinds):
        return pd.Series(as_moments(given.tolist()))
    return pa.chunked_array([["" if cell is None else str(cell) for cell in cells]], pa.string())
