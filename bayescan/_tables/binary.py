"""Tables in the files of spreadsheets, Parquet and statistical packages."""

import contextlib
import datetime
import decimal
import warnings
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.cells import MISSING
from bayescan._tables.delimited import header_at
from bayescan._tables.text import check_unpacked

PACKAGES = {
    ".dta": "dta",
    ".sav": "sav",
    ".zsav": "sav",
    ".por": "por",
    ".sas7bdat": "sas7bdat",
    ".xpt": "xport",
}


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
    return cells.iloc[at].tolist(), [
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


def read_package(
    path: Path, encoding: str | None, labels: bool, notes: Notes
) -> tuple[list[Any], list[Any]]:
    import pyreadstat

    kind = PACKAGES[path.suffix.lower()]
    options = {"dates_as_pandas_datetime": True} | ({"encoding": encoding} if encoding else {})
    with reading(path, "a Stata, SPSS or SAS file"):
        table, about = getattr(pyreadstat, f"read_{kind}")(str(path), **options)
    if labels:
        table = pyreadstat.set_value_labels(table, about, formats_as_category=True)
    elif coded := list(about.variable_value_labels):
        notes.add(
            f"Columns {listing(coded)} of {path.name} were read as codes, not labels. "
            "In a formula, "
            "C(name) makes categories of them; labels=True reads the labels."
        )
    return _columns(table)


def _columns(table: pd.DataFrame) -> tuple[list[Any], list[Any]]:
    return list(table.columns), [column_of(column) for _, column in table.items()]


def column_of(column: pd.Series) -> Any:
    """A typed column as it is; a column with any text, as Arrow text that is yet to be typed."""
    column = column.reset_index(drop=True)
    if isinstance(column.dtype, pd.CategoricalDtype) or column.dtype.kind != "O":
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
            pd.to_numeric(
                given.map(float, na_action="ignore") if decimal.Decimal in kinds else given
            )
        )
    if kinds and all(issubclass(kind, datetime.date) for kind in kinds):
        return pd.to_datetime(given)
    return pa.chunked_array([["" if cell is None else str(cell) for cell in cells]], pa.string())
