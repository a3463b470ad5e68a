"""Windows in space and time."""

from __future__ import annotations

import copy
import math
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, whole_number
from bayescan._common.limits import check_count
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import Block
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.periods import (
    DAYS_IN,
    day_spans,
    day_text,
    period_edges,
    period_of,
    periods_of,
)

_MOST_PERIODS = 100_000


class WholeMap(Windows):
    """The one window of a purely temporal scan."""

    _has_radius, _may_hold_all, _has_one_for_each_centre = False, True, True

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
    period : str
        ``"day"``, ``"week"``, ``"month"`` or ``"year"``, or a multiple such as ``"3 months"``.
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

    Examples
    --------
    >>> bs.Cylinders(bs.Circular(max_radius=5), period="day", max_periods=14, prospective=True)
    Cylinders(Circular(max_share=0.5, max_radius=5), period='day', max_periods=14, prospective=True)
    """

    def __init__(
        self,
        windows: Windows | None = None,
        *,
        period: str,
        max_periods: int | None = None,
        min_periods: int = 1,
        prospective: bool = False,
        start: Any = None,
        end: Any = None,
        purely_temporal: bool = False,
        purely_spatial_too: bool = False,
    ) -> None:
        if not isinstance(windows, Windows | None) or isinstance(windows, Cylinders):
            raise InputError(
                f"Cylinders needs a spatial family such as Circular(), not {windows!r}."
            )
        if purely_temporal and (windows is not None or purely_spatial_too):
            raise InputError("purely_temporal takes the whole map. Leave the spatial windows out.")
        self._space = WholeMap() if purely_temporal else windows or Circular()
        self._limits, self._period, (self._unit, self._length) = (
            self._space._limits,
            period,
            period_of(period),
        )
        self._least = whole_number("min_periods", min_periods, 1)
        self._most = (
            None if max_periods is None else whole_number("max_periods", max_periods, self._least)
        )
        self._is_prospective, self._has_whole_time = bool(prospective), bool(purely_spatial_too)
        self._first, self._last = (
            None if date is None else int(day_spans(pd.Series([date], name=name))[side][0])
            for side, (name, date) in enumerate((("start", start), ("end", end)))
        )

    @property
    def _in_space(self) -> Windows:
        return self._space

    def _options(self) -> dict[str, Any]:
        is_temporal = isinstance(self._space, WholeMap)
        options = {
            "windows": None if is_temporal else self._space,
            "period": self._period,
            "max_periods": self._most,
            "min_periods": self._least > 1 and self._least,
            "prospective": self._is_prospective,
            "start": self._first is not None and day_text(self._first),
            "end": self._last is not None and day_text(self._last),
            "purely_temporal": is_temporal,
            "purely_spatial_too": self._has_whole_time,
        }
        return {name: value for name, value in options.items() if value}

    def __repr__(self) -> str:
        parts = (f"{name}={value!r}" for name, value in self._options().items())
        return f"Cylinders({', '.join(parts).removeprefix('windows=')})"

    def _frozen(self, sites: Sites, notes: Notes) -> Cylinders:
        frozen = copy.copy(self)
        frozen._space = self._space._frozen(sites, notes)
        return frozen

    def _over(self, first: Array, last: Array, notes: Notes) -> Cylinders:
        """With a study period: unless one was given, the whole units that hold these days."""
        settled, unit = copy.copy(self), f"M8[{self._unit}]"
        ends = np.array([first.min(), last.max()], "M8[D]").astype(unit) + np.arange(2)
        start, stop = ends.astype("M8[D]").astype(np.int64).tolist()
        settled._first = start if self._first is None else self._first
        settled._last = stop - 1 if self._last is None else self._last
        if settled._first > settled._last:
            raise InputError("The study period ends before it starts. Check start and end.")
        if None in (self._first, self._last):
            notes.add(
                f"The study period was taken from the dates: {day_text(settled._first)} to "
                f"{day_text(settled._last)}. If cases were recorded over another, give "
                f"start= and end=."
            )
        n_periods = len(settled._edges) - 1
        check_count(
            "periods", n_periods, _MOST_PERIODS, "Use longer periods, and look for stray dates."
        )
        if not self._least <= settled._longest < n_periods:
            raise InputError(
                f"The study has {counted(n_periods, 'period')} of {self._period_words}, too "
                f"few for clusters of {self._least} to {max(settled._longest, self._least)}. "
                f"Use shorter periods, or a lower max_periods."
            )
        return settled

    @property
    def _edges(self) -> Array:
        """The first day of each period, and the day after the last."""
        return period_edges(cast(int, self._first), cast(int, self._last), self._unit, self._length)

    @property
    def _longest(self) -> int:
        return self._most or (len(self._edges) - 1) // 2

    @property
    def _first_searched(self) -> int:
        """The earliest period that a cylinder can hold."""
        return int(self._runs()[:, 1].min())

    @property
    def _may_be_daily(self) -> bool:
        return self._unit == "D" and self._length == 1

    def _runs(self) -> Array:
        """The spans of periods `start:stop`. A row has a stop, and its first and last start."""
        n = len(self._edges) - 1
        stops = np.arange(n if self._is_prospective else self._least, n + 1)
        runs = np.column_stack([stops, np.maximum(stops - self._longest, 0), stops - self._least])
        return np.vstack([runs, [n, 0, 0]]) if self._has_whole_time else runs

    def _dates(self, start: int, stop: int) -> dict[str, Any]:
        edges = self._edges
        return {
            "start": pd.Timestamp(day_text(edges[start])),
            "end": pd.Timestamp(day_text(edges[stop] - 1)),
        }

    def _recurrence(self, p_value: float) -> dict[str, float]:
        """How many days of surveillance bring one such alarm by chance."""
        days = DAYS_IN[self._unit] * self._length
        return {"recurrence_days": days / p_value if self._is_prospective else math.nan}

    def _period_table(self) -> pd.DataFrame:
        """The `start` and the `end` of each period."""
        edges = self._edges
        ends = {"start": edges[:-1], "end": edges[1:] - 1}
        return pd.DataFrame({n: days.astype("M8[D]").astype("M8[ns]") for n, days in ends.items()})

    def _span_words(self, start: int, stop: int) -> str:
        edges = self._edges
        first = day_text(edges[start])
        last = day_text(edges[stop] - 1)
        return f"on {first}" if first == last else f"from {first} to {last}"

    def _duration_words(self, days: float) -> str:
        """A recurrence interval, as in '40 days' or '2,700 years'."""
        years = days / DAYS_IN["Y"]
        if years >= 1e6:
            return "more than a million years"
        if years >= 10:
            return counted(float(f"{years:.2g}"), "year")
        return counted(round(days), "day")

    def _placed(
        self, dates: pd.Series, weights: Array, noun: str, notes: Notes
    ) -> tuple[Cylinders, Array]:
        """With a study period for these dates; and each date's period."""
        spans = day_spans(dates)
        settled = self._over(*spans, notes)
        return settled, periods_of(dates, spans, settled._edges, weights, noun)

    def _time_text(self, time: int) -> str:
        return day_text(time)

    @property
    def _period_words(self) -> str:
        return counted(self._length, {"D": "day", "M": "month", "Y": "year"}[self._unit])

    def _words(self, people: str = "individuals") -> str:
        edges = self._edges
        return (
            f"{self._space._words(people)}, over {self._least} to {self._longest} periods of "
            f"{self._period_words} "
            f"between {day_text(edges[0])} and {day_text(edges[-1] - 1)}"
            + " that last until the end" * self._is_prospective
            + ", or over the whole time" * self._has_whole_time
        )


def check_dates(windows: Windows, date_col: Any) -> Cylinders | None:
    """The cylinders, if there are any; they and a column of dates need each other."""
    if isinstance(windows, Cylinders) == (date_col is None):
        raise InputError(
            "date_col and cylinders go together. Give both, as in date_col='day' and "
            "windows=Cylinders(period='week'), or neither."
        )
    return windows if isinstance(windows, Cylinders) else None
