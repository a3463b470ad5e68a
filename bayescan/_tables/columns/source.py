"""Where a table's rows came from, so that a message names the file and the row that a user sees.

A table that the package reads for itself is indexed by the file's row numbers, and the name of
that index is a `Source`. Both survive any choice of rows. A table that goes to the user has the
usual index, and messages then give its labels.
"""

from __future__ import annotations

import contextlib
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing


@dataclass(frozen=True, eq=False)
class Source:
    """Rows are numbered as a spreadsheet shows them; in a file without a header row, from 1.

    `skipped` are the numbers of the blank rows. `title` is all the text above the header, and
    `headings` has, for each column, the text right above it or else the nearest to the left.
    """

    file: str
    first_row: int = 1
    skipped: Array = field(default_factory=lambda: np.empty(0, np.int64))
    title: str = ""
    headings: dict[str, str] = field(default_factory=dict)

    def __str__(self) -> str:
        return f"row of {self.file}"

    def index(self, n_rows: int) -> pd.Index:
        rows = pd.RangeIndex(self.first_row, self.first_row + n_rows + len(self.skipped), name=self)
        return rows.drop(self.skipped) if len(self.skipped) else rows


def source_of(index: pd.Index) -> Source | None:
    return index.name if isinstance(index.name, Source) else None


def user_index(table: pd.DataFrame) -> pd.Index:
    """The index that the table would have had from `read_table`."""
    source = source_of(table.index)
    if source is None:
        return table.index
    rows = table.index.to_numpy()
    places = rows - source.first_row - np.searchsorted(source.skipped, rows)
    is_whole = np.array_equal(places, np.arange(len(rows)))
    return pd.RangeIndex(len(rows)) if is_whole else pd.Index(places)


def rows_text(index: pd.Index) -> str:
    """The first few rows, as in '3, 7' or 'rows 5, 9 of patients.csv'."""
    source = source_of(index)
    if source is None:
        return listing(index)
    return f"{'row' if len(index) == 1 else 'rows'} {listing(index)} of {source.file}"


def column_text(column: pd.Series) -> str:
    """As in "Column 'site'" or "Column 'site' of patients.csv"."""
    source = source_of(column.index)
    whose = "" if source is None else f" of {source.file}"
    return f"Column {column.name!r}{whose}"


@contextlib.contextmanager
def naming(file: str) -> Iterator[None]:
    """Make sure that an error about a file's content names the file."""
    try:
        yield
    except InputError as error:
        if file in str(error):
            raise
        raise InputError(f"{file}: {error}") from None
