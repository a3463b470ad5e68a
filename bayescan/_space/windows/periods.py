"""A study's periods. Days are counted from 1970."""

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, counted
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.parsing.calendar import dates_and_lengths

_UNITS = {"day": ("D", 1), "week": ("D", 7), "month": ("M", 1), "year": ("Y", 1)}
_PERIOD = re.compile(r"(?:([1-9][0-9]{0,5}) ?)?(day|week|month|year)s?")
DAYS_IN = {"D": 1.0, "M": 365.25 / 12, "Y": 365.25}


def period_of(text: Any) -> tuple[str, int]:
    """NumPy's code for the unit, and the units in a period."""
    if not (found := _PERIOD.fullmatch(str(text).strip().lower())):
        raise InputError(
            f"period={text!r} is not known. Give 'day', 'week', 'month' or 'year', or a "
            f"multiple such as '3 months'."
        )
    unit, length = _UNITS[found[2]]
    return unit, length * int(found[1] or 1)


def day_text(day: Any) -> str:
    return str(np.datetime64(int(day), "D"))


def day_spans(column: pd.Series) -> tuple[Array, Array]:
    """The first and the last day that each date stands for. Whole numbers may be years."""
    if column.dtype.kind in "iuf" and column.between(1700, 2200).all() and not (column % 1).any():
        column = column.astype(int).astype(str)
    dates, lengths = dates_and_lengths(column)
    first = dates.to_numpy().astype("M8[D]").astype(np.int64)
    return first, first + lengths.astype(np.int64) - 1


def period_edges(first: int, last: int, unit: str, length: int) -> Array:
    """Periods step back from the day after the study's end, and a remainder joins the first."""
    after = np.datetime64(last + 1, "D")
    month = after.astype("M8[M]")
    n_steps = int((last + 1 - first) / DAYS_IN[unit] / length) + 2
    if unit == "D":
        edges = last + 1 - length * np.arange(n_steps)
    else:
        months = month - np.timedelta64(length * (12 if unit == "Y" else 1), "M") * np.arange(
            n_steps
        )
        ends = (months + np.timedelta64(1, "M")).astype("M8[D]") - np.timedelta64(1, "D")
        days = np.minimum(months.astype("M8[D]") + (after - month), ends)
        edges = days.astype(np.int64)
    edges = edges[edges >= first][::-1]
    return np.append(first, edges[1:] if len(edges) > 1 else edges)


def periods_of(
    column: pd.Series, spans: tuple[Array, Array], edges: Array, weights: Array, noun: str
) -> Array:
    """Each row's period. `weights` say how many of `noun` it holds."""
    first, last = spans
    is_outside = (last < edges[0]) | (first >= edges[-1])
    refuse_rows(
        column,
        is_outside,
        f"{counted(weights[is_outside].sum(), noun)} outside the study period, "
        f"{day_text(edges[0])} to {day_text(edges[-1] - 1)},",
        "Widen the period, or remove those rows.",
    )
    first, last = (np.searchsorted(edges[1:-1], day, "right") for day in spans)
    refuse_rows(
        column,
        first != last,
        f"dates coarser than the periods, for {counted(weights[first != last].sum(), noun)},",
        "Use longer periods that end where these dates do, or finer dates.",
    )
    return first


def census_weights(days: Array, edges: Array) -> Array:
    """The person-days in each period (columns) for one person at each census (rows).

    A population is linear between censuses, and level outside them.
    """
    knots = np.unique(np.concatenate([edges, days.clip(edges[0], edges[-1])]))
    levels = np.array([np.interp(knots, days, row) for row in np.eye(len(days))])
    areas = (levels[:, 1:] + levels[:, :-1]) / 2 * np.diff(knots)
    return np.add.reduceat(areas, np.searchsorted(knots, edges[:-1]), axis=1)
