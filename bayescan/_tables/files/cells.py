"""Giving columns of text their types, with one decimal mark and one order of dates for a file."""

from __future__ import annotations

from collections.abc import Callable, Collection
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from bayescan._common.errors import InputError, Notes
from bayescan._common.threads import thread_count, thread_map
from bayescan._tables.columns.access import TRUTH_WORDS
from bayescan._tables.parsing.dates import date_readings
from bayescan._tables.parsing.numbers import number_readings, to_numbers
from bayescan._tables.parsing.packed import fits_order, in_iso_order

MISSING = ("", "NA", "N/A", "n/a", ".", "NaN", "nan", "NULL", "null", "#N/A", "<NA>", "NaT")
_QUESTIONS = {
    (".", ","): "could have decimals or thousands separators. Give decimal='.' or decimal=','.",
    ("dmy", "mdy"): "could be day first or month first. Give date_order='dmy' or date_order='mdy'.",
}


@dataclass
class Conventions:
    """What the user has settled, and the file's separator."""

    decimal: str | None
    date_order: str | None
    id_cols: Collection[str]
    separator: str = ""
    is_used: Callable[[str], bool] = lambda name: True


def cleaned(cells: Any, codes: tuple[str, ...]) -> Any:
    cells = pc.utf8_trim_whitespace(cells)
    is_missing = pc.is_in(cells, pa.array(codes))
    if not pc.any(is_missing).as_py():
        return cells
    # Emptied first, since a null keeps its bytes, and the search for marks would find them.
    return pc.if_else(is_missing, None, pc.if_else(is_missing, "", cells))


def _readings(cells: Any, is_id: bool) -> tuple[Any, dict[str, Any], bool]:
    cells = cleaned(cells, ("",) if is_id else MISSING)
    if cells.null_count == len(cells):
        return cells, {"": np.full(len(cells), np.nan)}, False
    numbers = number_readings(cells)
    if is_id:
        whole = numbers.get("")
        is_whole = whole is not None and pa.types.is_integer(whole.type) and not cells.null_count
        is_unharmed = is_whole and pc.cast(whole, pa.string()).equals(cells)
        return cells, numbers if is_unharmed else {}, False
    if numbers:
        return cells, numbers, False
    return cells, *date_readings(cells)


def _text(cells: Any, is_id: bool) -> Any:
    """Text, or booleans for a pair such as yes and no."""
    if is_id:
        return cells.to_pandas()
    words = {word.casefold() for word in pc.unique(cells.slice(0, 1000)).drop_null().to_pylist()}
    for true, false in TRUTH_WORDS:
        if words <= {true, false} and len(true) > 1:
            lower = pc.utf8_lower(cells)
            if set(pc.unique(lower).drop_null().to_pylist()) <= {true, false}:
                truths = pc.equal(lower, true).to_pandas()
                return truths.astype("boolean") if cells.null_count else truths
    return cells.to_pandas()


def with_packed_dates(column: pd.Series, order: str, label: str, notes: Notes) -> pd.Series:
    """Dates, if every cell of a typed column is digits such as 31052020 in the user's order."""
    first = column.dropna().iloc[:1].astype(str)
    if not first.str.fullmatch(r"\d{7,8}(\.0)?").any():
        return column
    codes, distinct = pd.factorize(column)
    numbers = to_numbers(pd.Series(distinct)).to_numpy(float)
    if not fits_order(numbers, order).all():
        return column
    notes.add(f"{label} has digits such as {first.iloc[0]}, which were read as dates ({order}).")
    texts = pd.Series(np.array([*in_iso_order(numbers, order), None], object)[codes])
    dates = pd.to_datetime(texts, format="%Y-%m-%d", errors="coerce")
    # A date whose day is unknown stays text, which a scan can read.
    return dates if dates.count() == texts.count() else texts


def typed(columns: dict[str, Any], rules: Conventions, source: str, notes: Notes) -> dict[str, Any]:
    """Each column of text as numbers, dates, booleans or text."""
    found = thread_map(
        lambda name: _readings(columns[name], name in rules.id_cols), columns, thread_count(None)
    )
    read = dict(zip(columns, found, strict=True))
    certain = {key for _, readings, _ in read.values() if len(readings) == 1 for key in readings}
    result = {}
    for name, (cells, readings, has_short_years) in read.items():
        if has_short_years and rules.is_used(name):
            notes.warn(
                f"Column {name!r} of {source} has years of two digits: 69 to 99 were read as "
                "1900s, the others as 2000s."
            )
        if not readings or ("" not in readings and not rules.is_used(name)):
            result[name] = _text(cells, name in rules.id_cols)
            continue
        label = f"Column {name!r} of {source}"
        values = readings[_settled(label, cells, readings, certain, rules, notes)]
        result[name] = pd.Series(values) if isinstance(values, np.ndarray) else values.to_pandas()
    return result


def _settled(
    label: str,
    cells: Any,
    readings: dict[str, Any],
    certain: set[str],
    rules: Conventions,
    notes: Notes,
) -> str:
    """Which reading holds: the user's, the only one, or the one that the other columns bear out."""
    if "" in readings:
        return ""
    keys = next(pair for pair in _QUESTIONS if readings.keys() <= set(pair))
    option = "decimal" if "." in keys else "date_order"
    given = getattr(rules, option)
    if given is not None and given not in readings:
        raise InputError(f"{label} cannot be read with {option}={given!r}. Leave that option out.")
    if given is not None or len(readings) == 1:
        return given or next(iter(readings))
    example = cells.filter(pc.match_substring_regex(cells, "[.,/-]"))[0].as_py()
    is_plain_csv = rules.separator == "," and "," not in certain and "." in keys
    if is_plain_csv and "," not in example:
        return "."
    has_small = is_plain_csv and not pc.all(pc.match_substring(cells, ",")).as_py()
    borne_out = {"."} if has_small else certain & set(keys)
    if len(borne_out) == 1:
        (key,) = borne_out
        notes.add(
            f"{label} has values such as {example!r}, read with {option}={key!r} as the rest of "
            "the file suggests."
        )
        return key
    raise InputError(f"{label} has values such as {example!r}, which {_QUESTIONS[keys]}")
