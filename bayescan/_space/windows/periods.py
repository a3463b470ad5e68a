"""A study's periods. A time is a whole number: a day counted from 1970, or the user's own."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, counted
from bayescan._common.limits import check_memory
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.parsing.calendar import dates_and_lengths
from bayescan._tables.parsing.numbers import to_numbers

NUMBERED = "N"
_UNITS = {"day": ("D", 1), "week": ("D", 7), "month": ("M", 1), "year": ("Y", 1)}
_NOUNS = {"D": "day", "M": "month", "Y": "year", NUMBERED: "unit of time"}
_PERIOD = re.compile(r"(?:([1-9][0-9]{0,5}) ?)?(day|week|month|year)s?")
_NUMBER = re.compile(r"[1-9][0-9]{0,11}")
_LARGEST_TIME = 1e15
DAYS_IN = {"D": 1.0, "M": 365.25 / 12, "Y": 365.25, NUMBERED: 1.0}

Spans = tuple[Array, Array]  # The first and the last time that each value stands for.


class Period(NamedTuple):
    """A length of time. `unit` is NumPy's code, or `NUMBERED` where times are plain numbers."""

    unit: str
    length: int

    @classmethod
    def of(cls, given: Any, option: str = "period") -> "Period":
        text = str(given).strip().lower()
        if isinstance(given, numbers.Real):
            text = text.removesuffix(".0")
        if _NUMBER.fullmatch(text):
            return cls(NUMBERED, int(text))
        if not (found := _PERIOD.fullmatch(text)):
            raise InputError(
                f"{option}={given!r} is not known. Give 'day', 'week', 'month' or 'year', a "
                f"multiple such as '3 months', or a whole number if the times are plain numbers."
            )
        unit, length = _UNITS[found[2]]
        return cls(unit, length * int(found[1] or 1))

    @property
    def is_numbered(self) -> bool:
        return self.unit == NUMBERED

    @property
    def days(self) -> float:
        """The mean length, in days or in the user's units."""
        return DAYS_IN[self.unit] * self.length

    @property
    def words(self) -> str:
        plural = "units of time" if self.is_numbered else None
        return counted(self.length, _NOUNS[self.unit], plural)

    def text(self, time: Any) -> str:
        return str(int(time)) if self.is_numbered else day_text(time)

    def values(self, times: Array) -> Array:
        """Times as users read them."""
        return times if self.is_numbered else times.astype("M8[D]").astype("M8[ns]")

    def spans(self, column: pd.Series) -> Spans:
        return numbered_spans(column) if self.is_numbered else day_spans(column)

    def covering(self, first: int, last: int) -> tuple[int, int]:
        """The first and the last time of the whole units that hold these."""
        if self.is_numbered:
            return first, last
        units = np.array([first, last], "M8[D]").astype(f"M8[{self.unit}]") + np.arange(2)
        start, stop = units.astype("M8[D]").astype(np.int64).tolist()
        return start, stop - 1

    def steps_back(self, first: int, last: int) -> Array:
        """From the time after `last`, whole periods back, until beyond `first`.

        A day that a month lacks, such as 31 February, becomes the first of the next month.
        """
        steps = np.arange(int((last + 1 - first) / self.days) + 3)
        if self.unit in ("D", NUMBERED):
            return last + 1 - self.length * steps
        after = np.datetime64(last + 1, "D")
        month = after.astype("M8[M]")
        n_months = 12 * self.length if self.unit == "Y" else self.length
        months = month - np.timedelta64(n_months, "M") * steps
        next_firsts = (months + np.timedelta64(1, "M")).astype("M8[D]")
        return np.minimum(months.astype("M8[D]") + (after - month), next_firsts).astype(np.int64)

    def edges(self, first: int, last: int) -> Array:
        """Periods step back from the study's end, and a remainder joins the first."""
        edges = self.steps_back(first, last)
        edges = edges[edges >= first][::-1]
        return np.append(first, edges[1:] if len(edges) > 1 else edges)

    def how_many(self, first: int, last: int) -> float:
        """How many periods the study lasts, with the fraction of one that remains."""
        edges = self.steps_back(first, last)[::-1]
        return float(np.interp(first, edges, np.arange(len(edges))[::-1]))


def day_text(day: Any) -> str:
    return str(np.datetime64(int(day), "D"))


def day_spans(column: pd.Series) -> Spans:
    """The first and the last day that each date stands for. Whole numbers may be years."""
    if column.dtype.kind in "iuf" and column.between(1700, 2200).all() and not (column % 1).any():
        column = column.astype(int).astype(str)
    dates, lengths = dates_and_lengths(column)
    first = dates.to_numpy().astype("M8[D]").astype(np.int64)
    return first, first + lengths.astype(np.int64) - 1


def numbered_spans(column: pd.Series) -> Spans:
    times = np.full(len(column), np.nan)
    if column.dtype.kind in "iuf":
        times = column.to_numpy(float, na_value=np.nan)
    elif column.dtype.kind not in "Mmb":
        times = to_numbers(column.astype(object)).to_numpy(float, na_value=np.nan)
    is_whole = (np.abs(times) < _LARGEST_TIME) & (np.floor(times) == times)
    refuse_rows(
        column,
        ~is_whole,
        "times that are not whole numbers",
        "A period that is a number needs those. For dates, give one such as '2 days'.",
    )
    return times.astype(np.int64), times.astype(np.int64)


def periods_of(
    column: pd.Series,
    spans: Spans,
    edges: Array,
    weights: Array,
    noun: str,
    period: Period = Period("D", 1),  # noqa: B008
) -> Array:
    """Each row's period. `weights` say how many of `noun` it holds."""
    first, last = spans
    is_outside = (last < edges[0]) | (first >= edges[-1])
    refuse_rows(
        column,
        is_outside,
        f"{counted(weights[is_outside].sum(), noun)} outside the study period, "
        f"{period.text(edges[0])} to {period.text(edges[-1] - 1)},",
        "Widen the period, or remove those rows.",
    )
    first_period = np.searchsorted(edges[1:-1], first, "right")
    is_split = first_period != np.searchsorted(edges[1:-1], last, "right")
    refuse_rows(
        column,
        is_split,
        f"dates coarser than the periods, for {counted(weights[is_split].sum(), noun)},",
        "Use longer periods that end where these dates do, or finer dates.",
    )
    return first_period


def has_one_for_each_period(times: Array, edges: Array) -> bool:
    """Whether these sorted times of censuses make a table of the population by period."""
    return len(edges) > 2 and bool((np.diff(np.searchsorted(times, edges)) == 1).all())


def _no_weights(n_censuses: int, n_periods: int) -> Array:
    check_memory(
        f"A population at {n_censuses:,} dates, in {n_periods:,} periods,",
        8 * n_censuses * n_periods,
        "Use longer periods, or fewer dates.",
    )
    return np.zeros((n_censuses, n_periods))


def period_weights(times: Array, edges: Array) -> Array:
    """As `census_weights`, where each period's own census holds throughout it."""
    weights = _no_weights(len(times), len(edges) - 1)
    weights[np.searchsorted(times, edges[:-1]), np.arange(len(edges) - 1)] = np.diff(edges)
    return weights


def census_weights(days: Array, is_of_one_day: Array, edges: Array) -> Array:
    """The person-days in each period (columns) for one person at each census (rows).

    A count for one day holds throughout that day. Otherwise a population is linear between
    censuses, and level outside them.
    """
    lengths = 1 + is_of_one_day.astype(int)
    census = np.repeat(np.arange(len(days)), lengths)
    knots = days[census].astype(float)
    knots[1:][census[1:] == census[:-1]] += 1
    cuts = np.unique(np.concatenate([edges, knots.clip(edges[0], edges[-1])]))
    # Between two cuts the population is linear, so its value in the middle is its mean.
    middles = (cuts[:-1] + cuts[1:]) / 2
    places = np.interp(middles, knots, np.arange(len(knots)))
    earlier = places.astype(np.int64)
    later = np.minimum(earlier + 1, len(knots) - 1)
    later_share = places - earlier
    period = np.searchsorted(edges, middles) - 1
    weights = _no_weights(len(days), len(edges) - 1)
    np.add.at(weights, (census[earlier], period), np.diff(cuts) * (1 - later_share))
    np.add.at(weights, (census[later], period), np.diff(cuts) * later_share)
    return weights


def stray_times(times: Array, period: Period) -> tuple[Array, float]:
    """A mask of the few rows beyond a long gap, and how long that gap is against all the rest."""
    ordered = np.sort(times)
    n_outer = max(1, len(times) // 100)
    is_stray = np.zeros(len(times), bool)
    if len(times) < 20:
        return is_stray, 0.0
    bulk = max(ordered[-1 - n_outer] - ordered[n_outer], 20 * period.days)
    gaps = np.diff(ordered)
    gaps[n_outer : len(gaps) - n_outer] = 0
    for place in np.flatnonzero(gaps > bulk):
        is_stray |= times <= ordered[place] if place < n_outer else times > ordered[place]
    return is_stray, float(gaps.max() / bulk)
