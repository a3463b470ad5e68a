"""Windows in space and time."""

from __future__ import annotations

import copy
import math
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, whole_number
from bayescan._common.limits import check_count
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import Block
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.periods import DAYS_IN, Period, Spans, periods_of, stray_times
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.columns.source import rows_text
from bayescan._tables.parsing.calendar import warn_of_placeholder_dates

_MOST_PERIODS = 100_000
_SURELY_STRAY = 5  # A gap of so many times the length of the rest of the data.


class WholeMap(Windows):
    """The one window of a purely temporal scan."""

    _has_radius = False
    _may_hold_all = True
    _has_one_for_each_centre = True

    def __init__(self) -> None:
        super().__init__(max_share=1)

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> tuple[Block, Array]:
        return Block.of_sets([np.arange(len(occupied))]), np.array([-1])

    def _words(self, people: str = "individuals") -> str:
        return "the whole map"


class Cylinders(Windows):
    """Each window of a spatial family, over each run of consecutive periods.

    Parameters
    ----------
    windows : Windows, default ``Circular()``
        The family in space. Its limits apply to the whole study period.
    period : str or int
        ``"day"``, ``"week"``, ``"month"`` or ``"year"``, or a multiple such as ``"3 months"``.
        A whole number says that the times are plain numbers, and how many make a period.
        Periods step back from the study's end, and a remainder joins the first.
    max_periods, min_periods : int, optional
        How long a cluster may last; by default from one period to half of them.
    prospective : bool
        Look only for clusters that last until the end, as in surveillance.
    start, end : date, optional
        The study period, both days included; by default, what the dates cover.
    purely_temporal : bool
        Look for a time at which the whole map differs.
    purely_spatial_too : bool
        Also try each window over the whole study period.
    start_range, end_range : (date, date), optional
        Look only for clusters that start, or that end, between two dates.
    frequency : str or int, optional
        How often a prospective scan is repeated, written as `period` is. It sets the recurrence
        interval. By default, once in each period.

    Examples
    --------
    >>> bs.Cylinders(bs.Circular(max_radius=5), period="day", max_periods=14, prospective=True)
    Cylinders(Circular(max_share=0.5, max_radius=5), period='day', max_periods=14, prospective=True)
    """

    def __init__(
        self,
        windows: Windows | None = None,
        *,
        period: str | int,
        max_periods: int | None = None,
        min_periods: int = 1,
        prospective: bool = False,
        start: Any = None,
        end: Any = None,
        purely_temporal: bool = False,
        purely_spatial_too: bool = False,
        start_range: tuple[Any, Any] | None = None,
        end_range: tuple[Any, Any] | None = None,
        frequency: str | int | None = None,
    ) -> None:
        if not isinstance(windows, Windows | None) or isinstance(windows, Cylinders):
            raise InputError(
                f"Cylinders needs a spatial family such as Circular(), not {windows!r}."
            )
        if purely_temporal and (windows is not None or purely_spatial_too):
            raise InputError("purely_temporal takes the whole map. Leave the spatial windows out.")
        if frequency is not None and not prospective:
            raise InputError("frequency is for a prospective scan. Give prospective=True.")
        if end_range is not None and prospective:
            raise InputError("A prospective cluster lasts until the end. Leave end_range out.")
        self._space = WholeMap() if purely_temporal else windows or Circular()
        self._limits = self._space._limits
        self._given_period = period
        self._period = Period.of(period)
        self._given_frequency = frequency
        self._frequency = self._period if frequency is None else Period.of(frequency, "frequency")
        if self._frequency.is_numbered != self._period.is_numbered:
            raise InputError("period and frequency must both be numbers, or both be text.")
        self._least = whole_number("min_periods", min_periods, 1)
        self._most = None
        if max_periods is not None:
            self._most = whole_number("max_periods", max_periods, self._least)
        self._is_prospective = bool(prospective)
        self._has_whole_time = bool(purely_spatial_too)
        self._first = None if start is None else self._span_of("start", start)[0]
        self._last = None if end is None else self._span_of("end", end)[1]
        self._start_range = self._range_of("start_range", start_range)
        self._end_range = self._range_of("end_range", end_range)

    def _span_of(self, option: str, time: Any) -> tuple[int, int]:
        first, last = self._period.spans(pd.Series([time], name=option))
        return int(first[0]), int(last[0])

    def _range_of(self, option: str, ends: Any) -> tuple[int, int] | None:
        if ends is None:
            return None
        if not isinstance(ends, list | tuple) or len(ends) != 2:
            raise InputError(f"{option} must be a pair of its first and last date, not {ends!r}.")
        first = self._span_of(option, ends[0])[0]
        last = self._span_of(option, ends[1])[1]
        if first > last:
            raise InputError(f"{option} ends before it starts. Swap its dates.")
        return first, last

    @property
    def _in_space(self) -> Windows:
        return self._space

    def _options(self) -> dict[str, Any]:
        def written(time: int) -> Any:
            return time if self._period.is_numbered else self._period.text(time)

        is_temporal = isinstance(self._space, WholeMap)
        options = {
            "windows": None if is_temporal else self._space,
            "period": self._given_period,
            "max_periods": self._most,
            "min_periods": self._least if self._least > 1 else None,
            "prospective": self._is_prospective or None,
            "start": None if self._first is None else written(self._first),
            "end": None if self._last is None else written(self._last),
            "purely_temporal": is_temporal or None,
            "purely_spatial_too": self._has_whole_time or None,
            "start_range": self._start_range and tuple(map(written, self._start_range)),
            "end_range": self._end_range and tuple(map(written, self._end_range)),
            "frequency": self._given_frequency,
        }
        return {name: value for name, value in options.items() if value is not None}

    def __repr__(self) -> str:
        parts = (f"{name}={value!r}" for name, value in self._options().items())
        return f"Cylinders({', '.join(parts).removeprefix('windows=')})"

    def _frozen(self, sites: Sites, notes: Notes) -> Cylinders:
        return self._around(self._space._frozen(sites, notes))

    def _around(self, space: Windows) -> Cylinders:
        """The same periods, with another family in space."""
        other = copy.copy(self)
        other._space = space
        return other

    def _placed(
        self,
        dates: pd.Series,
        weights: Array,
        noun: str,
        notes: Notes,
        spans: Spans | None = None,
    ) -> tuple[Cylinders, Array]:
        """With a study period for these dates; and each date's period."""
        spans = spans or self._period.spans(dates)
        if not self._period.is_numbered:
            as_read = pd.Series(spans[0].astype("M8[D]"), dates.index, name=dates.name)
            warn_of_placeholder_dates(as_read, notes)
        self._check_for_strays(dates, spans[0], notes)
        settled = self._over(*spans, notes)
        return settled, periods_of(dates, spans, settled._edges, weights, noun, self._period)

    def _check_for_strays(self, dates: pd.Series, times: Array, notes: Notes) -> None:
        """A mistyped date would stretch a study period that is taken from the dates."""
        is_stray, gap = stray_times(times, self._period)
        is_early = times < np.median(times)
        is_stray &= np.where(is_early, self._first is None, self._last is None)
        way_out = "Correct them. If they are right, give the study period in start= and end=."
        if gap > _SURELY_STRAY:
            refuse_rows(dates, is_stray, "dates far from all the others", way_out)
        elif is_stray.any():
            rows = dates[is_stray]
            notes.warn(
                f"Column {dates.name!r} has dates far from all the others in "
                f"{counted(len(rows), 'row')}: {rows_text(rows.index)} (values "
                f"{listing(rows.iloc[:5])}). They stretch the study period. {way_out}"
            )

    def _over(self, first: Array, last: Array, notes: Notes) -> Cylinders:
        """With a study period: unless one was given, the whole units that hold these times."""
        start, end = self._period.covering(int(first.min()), int(last.max()))
        start = start if self._first is None else self._first
        end = end if self._last is None else self._last
        if start > end:
            raise InputError("The study period ends before it starts. Check start and end.")
        unknown = [
            name for name, day in (("start", self._first), ("end", self._last)) if day is None
        ]
        if unknown:
            what = "study period" if len(unknown) == 2 else f"study period's {unknown[0]}"
            options = " and ".join(f"{name}=" for name in unknown)
            notes.add(
                f"The {what} was taken from the dates: {self._time_text(start)} to "
                f"{self._time_text(end)}. If cases were recorded over another, give {options}."
            )
        way_out = "Use longer periods, and look for stray dates."
        check_count("periods", int((end + 1 - start) / self._period.days), _MOST_PERIODS, way_out)
        settled = copy.copy(self)
        settled._first = start
        settled._last = end
        if not self._least <= settled._longest < settled._n_periods:
            raise InputError(
                f"The study has {counted(settled._n_periods, 'period')} of {self._period.words}, "
                f"too few for clusters of {self._least} to {max(settled._longest, self._least)}. "
                f"Use shorter periods, or a lower max_periods."
            )
        if not len(settled._runs()):
            raise InputError(
                f"No cluster of {self._least} to {settled._longest} periods within the study "
                "period starts and ends in the ranges given. Widen the ranges."
            )
        return settled

    @property
    def _edges(self) -> Array:
        """The first time of each period, and the time after the last."""
        return self._period.edges(cast(int, self._first), cast(int, self._last))

    @property
    def _n_periods(self) -> int:
        return len(self._edges) - 1

    @property
    def _longest(self) -> int:
        return self._most or self._n_periods // 2

    @property
    def _first_searched(self) -> int:
        """The earliest period that a cylinder can hold."""
        return int(self._runs()[:, 1].min())

    @property
    def _may_be_daily(self) -> bool:
        return self._period.days == 1

    def _runs(self) -> Array:
        """The spans of periods `start:stop`. A row has a stop, and its first and last start."""
        edges = self._edges
        n_periods = len(edges) - 1
        stops = np.arange(n_periods if self._is_prospective else self._least, n_periods + 1)
        if self._end_range:
            first, last = np.searchsorted(edges, self._end_range, "right")
            stops = stops[(stops >= first) & (stops <= last)]
        first_starts = np.maximum(stops - self._longest, 0)
        last_starts = stops - self._least
        if self._start_range:
            first, last = np.searchsorted(edges, self._start_range, "right") - 1
            first_starts = np.maximum(first_starts, first)
            last_starts = np.minimum(last_starts, last)
        runs = np.column_stack([stops, first_starts, last_starts])[first_starts <= last_starts]
        return np.vstack([runs, [n_periods, 0, 0]]) if self._has_whole_time else runs

    def _dates(self, start: int, stop: int) -> dict[str, Any]:
        edges = self._edges
        ends = {"start": int(edges[start]), "end": int(edges[stop] - 1)}
        if self._period.is_numbered:
            return ends
        return {name: pd.Timestamp(self._time_text(day)) for name, day in ends.items()}

    def _period_table(self) -> pd.DataFrame:
        """The `start` and the `end` of each period."""
        edges = self._edges
        values = self._period.values
        return pd.DataFrame({"start": values(edges[:-1]), "end": values(edges[1:] - 1)})

    def _recurrence(self, p_value: float) -> dict[str, float]:
        """How many days, or units of time, of surveillance bring one such alarm by chance."""
        days = self._frequency.days / p_value if self._is_prospective else math.nan
        return {"recurrence_days": days}

    def _time_text(self, time: int) -> str:
        return self._period.text(time)

    def _span_words(self, start: int, stop: int) -> str:
        edges = self._edges
        first = self._time_text(edges[start])
        last = self._time_text(edges[stop] - 1)
        if self._period.is_numbered:
            return f"at time {first}" if first == last else f"from time {first} to {last}"
        return f"on {first}" if first == last else f"from {first} to {last}"

    def _duration_words(self, days: float) -> str:
        """A recurrence interval, as in '40 days' or '2,700 years'."""
        if self._period.is_numbered:
            if days >= 1e9:
                return "more than a billion units of time"
            return counted(round(float(f"{days:.3g}")), "unit of time", "units of time")
        years = days / DAYS_IN["Y"]
        if years >= 1e6:
            return "more than a million years"
        if years >= 10:
            return counted(float(f"{years:.2g}"), "year")
        return counted(round(days), "day")

    def _words(self, people: str = "individuals") -> str:
        def between(first: int, last: int) -> str:
            return f"between {self._time_text(first)} and {self._time_text(last)}"

        edges = self._edges
        period = self._period
        durations = period._replace(length=self._longest * period.length).words
        if self._least < self._longest:
            durations = f"{self._least * period.length:,} to {durations}"
        if period.length > 1:
            durations += f" in steps of {period.words}"
        study = f"{self._time_text(edges[0])} to {self._time_text(edges[-1] - 1)}"
        place = "at the end of" if self._is_prospective else "within"
        text = (
            f"{self._space._words(people)}, during {durations} {place} the study period ({study})"
        )
        if self._start_range:
            text += f", starting {between(*self._start_range)}"
        if self._end_range:
            text += f", ending {between(*self._end_range)}"
        if self._has_whole_time:
            text += ", or during all of it"
        return text


def check_dates(windows: Windows, date_col: Any) -> Cylinders | None:
    """The cylinders, if there are any; they and a column of dates need each other."""
    if isinstance(windows, Cylinders) == (date_col is None):
        raise InputError(
            "date_col and cylinders go together. Give both, as in date_col='day' and "
            "windows=Cylinders(period='week'), or neither."
        )
    return windows if isinstance(windows, Cylinders) else None
