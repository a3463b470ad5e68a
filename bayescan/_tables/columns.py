"""Finding a table's columns, and reading them as numbers or dates."""

import datetime
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, suggestion
from bayescan._common.limits import MAX_ROWS, check_count

# Each pair is the word for true and the word for false.
TRUTH_WORDS = (
    ("true", "false"),
    ("yes", "no"),
    ("y", "n"),
    ("vrai", "faux"),
    ("oui", "non"),
    ("verdadero", "falso"),
    ("sí", "no"),
    ("si", "no"),
    ("wahr", "falsch"),
    ("ja", "nein"),
)

NOTES_KEY = "bayescan_notes"


def notes_of(table: Any) -> Notes:
    """A scan's first notes: those that the reader left on the table."""
    return Notes(**getattr(table, "attrs", {}).get(NOTES_KEY, {})).merged()


def check_table(table: Any, what: str) -> pd.DataFrame:
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{what} must be a pandas DataFrame, not {type(table).__name__}. "
            "bayescan.read_table reads one from a file."
        )
    if table.empty:
        raise InputError(f"{what} has no rows. Check the file, or the filter that made it.")
    check_count("rows", len(table), MAX_ROWS, "Aggregate the rows, or split the study.")
    return table


def plain_name(name: object) -> str:
    return " ".join(str(name).replace("_", " ").casefold().split())


def matching_columns(table: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """The columns called `name`; failing that, those that differ by spaces or letter case."""
    exact = [column for column in table.columns if column == name]
    return exact or [column for column in table.columns if plain_name(column) == plain_name(name)]


def find_column(table: pd.DataFrame, name: Hashable, option: str) -> Hashable:
    if name is None:
        raise InputError(f"{option} is needed. The columns are {listing(table.columns, 15)}.")
    matches = matching_columns(table, name)
    if len(matches) > 1:
        raise InputError(f"{option}: several columns are called {name!r}. Rename all but one.")
    if not matches:
        raise InputError(
            f"{option}: there is no column {name!r}.{suggestion(name, table.columns)} "
            f"The columns are {listing(table.columns, 15)}."
        )
    return matches[0]


def refuse_rows(column: pd.Series, bad: Any, problem: str, way_out: str) -> None:
    """Raise if any row is bad, naming the column, the first rows and their values."""
    bad = np.asarray(bad)
    if bad.any():
        rows = column[bad]
        raise InputError(
            f"Column {column.name!r} has {problem} in {counted(len(rows), 'row')}: "
            f"{listing(rows.index)} (values {listing(rows.iloc[:5])}). {way_out}"
        )


def as_numbers(column: pd.Series) -> Array:
    """The column as floats, with NaN where it is missing."""
    if column.dtype.kind == "m":
        return (column / np.timedelta64(1, "D")).to_numpy(dtype=float)
    if column.dtype.kind in "Mc":
        raise InputError(
            f"Column {column.name!r} holds {column.dtype} values where real numbers are needed."
        )
    if column.dtype.kind in "biuf":
        return column.to_numpy(dtype=float, na_value=np.nan)
    numbers = pd.to_numeric(column.astype(object), errors="coerce")
    if (is_text := numbers.isna() & column.notna()).any():
        # Beside decimal commas, the real culprits are the cells that are no number at all.
        words = is_text & loosely_numbers(column).isna()
        way_out = (
            "Correct it; bayescan.read_table understands decimal commas and missing-value codes."
        )
        refuse_rows(column, words if words.any() else is_text, "text that is not a number", way_out)
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def loosely_numbers(column: pd.Series) -> pd.Series:
    """Some number for each cell that has only digits, signs, marks and units such as %."""
    digits = column.astype(str).str.replace(r"[\s,.%€$£]", "", regex=True)
    return pd.to_numeric(digits.astype(object), errors="coerce")


def holds_dates(column: pd.Series) -> bool:
    """Whether times are dates: typed as such, as text, or as numbers such as 20200531."""
    if column.dtype.kind in "mMb":
        return bool(column.dtype.kind == "M")
    numbers = pd.to_numeric(
        column.astype(object) if column.dtype.kind == "O" else column, errors="coerce"
    )
    if not (numbers.between(18000101, 21991231) & (numbers % 1 == 0)).all():
        return bool(numbers.isna().mean() > 0.5)
    return bool(
        pd.to_datetime(numbers.astype(int).astype(str), format="%Y%m%d", errors="coerce")
        .notna()
        .all()
    )


def as_finite(column: pd.Series) -> Array:
    numbers = as_numbers(column)
    refuse_rows(
        column, ~np.isfinite(numbers), "missing or infinite values", "Correct or remove those rows."
    )
    return numbers


def as_dates(column: pd.Series) -> pd.Series:
    """The column as timestamps without a zone. Text must be in ISO order, the unambiguous one."""
    if isinstance(column.dtype, pd.PeriodDtype):
        return column.dt.to_timestamp()
    readable = column
    if column.dtype.kind in "iuf" and holds_dates(column):
        readable = column.astype(int).astype(str)
    elif column.dtype.kind != "M":
        cells = column.astype(object)
        readable = cells.where(cells.map(lambda cell: isinstance(cell, str | datetime.date)))
    dates = pd.to_datetime(readable, errors="coerce", format="ISO8601", utc=True)
    refuse_rows(
        column,
        dates.isna() & column.notna(),
        "values that are not dates",
        "Write them all in one way, best as 2020-05-31; bayescan.read_table knows the "
        "usual others.",
    )
    return dates.dt.tz_localize(None)


def without_missing(
    table: pd.DataFrame, columns: Sequence[Hashable], drop: bool, way_out: str, notes: Notes
) -> pd.DataFrame:
    """The table without the rows that lack one of the columns; an error unless `drop`."""
    gaps = table[list(dict.fromkeys(columns))].isna()
    incomplete = gaps.any(axis=1).to_numpy()
    if not incomplete.any():
        return table
    tally = ", ".join(f"{n:,} in {name!r}" for name, n in gaps.sum().items() if n)
    if not drop:
        raise InputError(
            f"Values are missing: {tally} (rows {listing(table.index[incomplete])}). {way_out}"
        )
    if incomplete.all():
        raise InputError(f"Every row has a missing value: {tally}. Leave out the empty columns.")
    notes.add(f"Dropped {incomplete.sum():,} of {len(table):,} rows for missing values ({tally}).")
    return table[~incomplete]
