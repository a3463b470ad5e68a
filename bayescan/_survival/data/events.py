"""Reading the column of events."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key
from bayescan._survival.data.columns import CohortColumns
from bayescan._tables.columns.access import TRUTH_WORDS, as_list, refuse_rows

_TRUTH = {true: "1" for true, _ in TRUTH_WORDS} | {false: "0" for _, false in TRUTH_WORDS}


def _code(value: Any) -> str:
    key = id_key(value).casefold()
    return _TRUTH.get(key, key)


def event_kinds(column: pd.Series, names: CohortColumns, notes: Notes) -> tuple[Array, Array, str]:
    """Which rows end in the event, which in a competing one, and the name of the outcome."""
    positions, distinct = pd.factorize(column)
    codes = np.array([_code(value) for value in distinct])

    def having(option: str, *, must_occur: bool = True) -> Array:
        wanted = as_list(getattr(names, option))
        if must_occur and (absent := [value for value in wanted if _code(value) not in codes]):
            raise InputError(
                f"Column {column.name!r} has no events of {option}={listing(absent)}. "
                f"Its codes are {listing(distinct, 10)}."
            )
        return np.isin(codes, [_code(value) for value in wanted])

    is_event = codes == "1" if names.event_value is None else having("event_value")
    competes = having("competing_value")
    is_censored = having("censored_value", must_occur=False)
    if (is_event.astype(int) + competes + is_censored > 1).any():
        raise InputError(
            "event_value (by default 1), competing_value and censored_value must differ."
        )
    rest = ~(is_event | competes | is_censored)
    if names.censored_value is None:
        is_only_word = rest & (rest.sum() == 1) & ~np.char.isdigit(codes)
        rest &= (codes != "0") & ~(is_only_word & competes.any())
    if competes.any() or names.censored_value is not None:
        problem = "codes that are neither the event, a competing one nor censoring"
        way_out = "List each in event_value, competing_value or censored_value."
        refuse_rows(column, rest[positions], problem, way_out)
    elif names.event_value is None:
        way_out = f"Its codes are {listing(distinct)}. Say which is the event with event_value=."
        refuse_rows(column, rest[positions], "events coded other than 0/1 or true/false", way_out)
    if not is_event.any():
        raise InputError(f"Column {column.name!r} has no events. Check it, or give event_value=.")
    outcome = _outcome(names, competes.any())
    is_other = ~is_event & ~competes
    if names.censored_value is None and len(set(codes[is_other])) > 1:
        others = sorted(set(map(id_key, distinct[is_other])))
        text = (
            f"The hazard is specific to {listing(as_list(names.event_value))}: codes "
            f"{listing(others)} count as censored."
        )
        notes.add(text, methods=text)
        if outcome == "survival":
            outcome = "cause-specific"
    return is_event[positions], competes[positions], outcome


def _outcome(names: CohortColumns, has_competing: bool) -> str:
    if names.recurrent:
        return "recurrent"
    if has_competing:
        return "competing"
    return "excess" if names.is_excess else "survival"
