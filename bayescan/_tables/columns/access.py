"""Finding a table's columns, and reading them as numbers or dates."""

from __future__ import annotations

import re
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Note, Notes, counted, listing, suggestion
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.columns.source import rows_text, source_of
from bayescan._tables.parsing.numbers import to_numbers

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

_WITHHELD = re.compile(
    r"[*:~#x_?†‡–—-]+|\.\.+|[<≤] ?=?\d+|[a-z]|suppressed|unreliable|unknown|unk|missing|"
    r"masked|secret"
    r"|not (available|applicable|stated|recorded)|n\.?[acdr]\.?|inconnu|desconocido|ignorado"
)
NOTES_KEY = "bayescan_notes"
UNREAD_KEY = "bayescan_unread"  # For each column that a reader left out, the reason.


def notes_of(table: Any) -> Notes:
    """A scan's first notes: those that the reader left on the table."""
    left = getattr(table, "attrs", {}).get(NOTES_KEY, [])
    if isinstance(left, dict):  # As release 0.1 left them, in a table that the user kept.
        left = [[text] for text in left["remarks"]] + [doubt[::-1] for doubt in left["doubts"]]
    return Notes([Note(*fields) for fields in left])


def check_table(table: Any, what: str) -> pd.DataFrame:
    """The table as a pandas frame with NumPy's types, whatever library it came from."""
    library = type(table).__module__
    if not isinstance(table, pd.DataFrame) and library.startswith(("polars", "pyarrow")):
        if hasattr(table, "collect"):
            table = table.collect()
        if hasattr(table, "columns"):
            table = table.to_pandas()
    if not isinstance(table, pd.DataFrame):
        raise InputError(
            f"{what} must be a pandas or polars DataFrame, not {type(table).__name__}. "
            "bayescan.read_table reads one from a file."
        )
    if table.empty:
        raise InputError(f"{what} has no rows. Check the file, or the filter that made it.")
    check_count("rows", len(table), MAX_ROWS, "Aggregate the rows, or split the study.")
    places = [j for j, kind in enumerate(table.dtypes) if _is_foreign(kind)]
    if places:
        table = table.copy(deep=False)
        for j in places:
            table.isetitem(j, _plain_column(table.iloc[:, j]))
    return table


def _is_foreign(kind: Any) -> bool:
    is_nullable = not isinstance(kind, np.dtype) and kind.kind in "biuf"
    return is_nullable or isinstance(kind, pd.ArrowDtype | pd.StringDtype)


def _plain_column(column: pd.Series) -> Any:
    if column.dtype.kind in "biuf":
        if column.hasnans:
            return column.to_numpy(float, na_value=np.nan)
        return np.array(column, column.dtype.numpy_dtype)
    if isinstance(column.dtype, pd.StringDtype):
        return pd.Series(column.to_numpy(object, na_value=None), column.index, object)
    return column.array.__arrow_array__().to_pandas(date_as_object=False).set_axis(column.index)


def plain_name(name: object) -> str:
    return " ".join(str(name).replace("_", " ").casefold().split())


def matching_columns(table: pd.DataFrame, name: Hashable) -> list[Hashable]:
    """The columns called `name`; failing that, those that differ by spaces or letter case."""
    exact = [column for column in table.columns if column == name]
    return exact or [column for column in table.columns if plain_name(column) == plain_name(name)]


def _columns_text(table: pd.DataFrame) -> str:
    source = source_of(table.index)
    whose = "" if source is None else f" of {source.file}"
    return f"The columns{whose} are {listing(table.columns, 15)}."


def find_column(table: pd.DataFrame, name: Hashable, option: str) -> Hashable:
    if name is None:
        raise InputError(f"{option} is needed. {_columns_text(table)}")
    matches = matching_columns(table, name)
    if len(matches) > 1:
        raise InputError(f"{option}: several columns are called {name!r}. Rename all but one.")
    if not matches:
        for unread, reason in table.attrs.get(UNREAD_KEY, {}).items():
            if plain_name(unread) == plain_name(name):
                raise InputError(f"{option}: {reason}")
        if matching_columns(table, f"{name} (2)"):
            raise InputError(
                f"{option}: several columns are called {name!r}. Name one, as in '{name} (2)'."
            )
        raise InputError(
            f"{option}: there is no column {name!r}.{suggestion(name, table.columns)} "
            f"{_columns_text(table)}"
        )
    return matches[0]


def refuse_rows(column: pd.Series, bad: Any, problem: str, way_out: str) -> None:
    """Raise if any row is bad, naming the column, the first rows and their values."""
    bad = np.asarray(bad)
    if bad.any():
        rows = column[bad]
        raise InputError(
            f"Column {column.name!r} has {problem} in {counted(len(rows), 'row')}: "
            f"{rows_text(rows.index)} (values {listing(rows.iloc[:5])}). {way_out}"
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
    numbers = to_numbers(column.astype(object))
    is_text = numbers.isna() & column.notna()
    if is_text.any():
        # Beside decimal commas, the real culprits are the cells that are no number at all.
        words = is_text & loosely_numbers(column).isna()
        refuse_withheld(column)
        way_out = "Write plain numbers; bayescan.read_table understands decimal commas."
        refuse_rows(column, words if words.any() else is_text, "text that is not a number", way_out)
    return numbers.to_numpy(dtype=float, na_value=np.nan)


def refuse_withheld(column: pd.Series) -> None:
    """Refuse, by name, the marks that stand in a column of numbers for those not given."""
    marks = [
        v
        for v in column.dropna().unique()
        if isinstance(v, str) and _WITHHELD.fullmatch(v.strip().lower())
    ]
    refuse_rows(
        column,
        column.isin(marks),
        "values that are suppressed or unknown",
        f"Get the true values if you can, or read them as missing with na_values={marks[:5]}. "
        "Suppressed counts are the small ones, so dropping them biases a scan; larger areas "
        "avoid that.",
    )


def loosely_numbers(column: pd.Series) -> pd.Series:
    """Some number for each cell that has only digits, signs, marks and units such as %."""
    digits = column.astype(str).str.replace(r"[\s,.%€$£]", "", regex=True)
    return to_numbers(digits)


def as_finite(column: pd.Series) -> Array:
    numbers = as_numbers(column)
    refuse_rows(
        column, ~np.isfinite(numbers), "missing or infinite values", "Correct or remove those rows."
    )
    return numbers


def without_missing(
    table: pd.DataFrame, columns: Sequence[Hashable], drop: bool, way_out: str, notes: Notes
) -> pd.DataFrame:
    """The table without the rows that lack one of the columns; an error unless `drop`."""
    is_kept = complete_rows(table[list(dict.fromkeys(columns))].isna(), drop, way_out, notes)
    return table if is_kept.all() else table[is_kept]


def complete_rows(gaps: pd.DataFrame, drop: bool, way_out: str, notes: Notes) -> Array:
    """Which rows have no gap. That some have one is an error unless `drop`."""
    incomplete = gaps.any(axis=1).to_numpy()
    if incomplete.any():
        tally = ", ".join(f"{n:,} in {name!r}" for name, n in gaps.sum().items() if n)
        if not drop:
            rows = rows_text(gaps.index[incomplete])
            if source_of(gaps.index) is None:
                rows = f"rows {rows}"
            raise InputError(f"Values are missing: {tally} ({rows}). {way_out}")
        if incomplete.all():
            raise InputError(
                f"Every row has a missing value: {tally}. Leave out the empty columns."
            )
        notes.did(
            f"dropped {incomplete.sum():,} of {len(gaps):,} rows for missing values ({tally})",
            excludes=True,
        )
    return ~incomplete


def codes_of(column: Any) -> Array | None:
    """A number for each distinct value, and -1 for none; None for cells such as lists or shapes."""
    if not isinstance(column, pd.Series) or column.dtype.name == "geometry":
        return None
    try:
        return pd.factorize(column)[0]
    except TypeError:
        return None


def as_list(given: Any) -> list[Any]:
    """An option that takes nothing, one value or several."""
    if given is None:
        return []
    return list(given) if pd.api.types.is_list_like(given) else [given]


def mapped(column: pd.Series, function: Callable[[Any], Any]) -> Array:
    """A function of each cell, called once for each distinct value."""
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    return np.array([function(value) for value in distinct], dtype=object)[codes]
