"""over_time(x): an effect that changes smoothly with follow-up.

    β(t) = β + trend × ln t + bends(ln t)

on the baseline's intervals. The trend and the bends are centred on the events, so the coefficient β
of x stays its average effect. Each column of a category has its own curve, and they share a scale.
"""

from __future__ import annotations

from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._field.terms.designs import ByTime
from bayescan._field.terms.normal import Independent
from bayescan._field.terms.splines import Bends
from bayescan._field.terms.term import (
    N_POSITIONS,
    Draws,
    Effect,
    Rows,
    Setting,
    WrittenTerm,
    positions,
)
from bayescan._tables.formula.parsing import FormulaTerm

_TREND_VARIANCE = 1.0  # Per standard deviation of the covariate and of log time; that is wide.
_FEWEST_INTERVALS = 4


class OverTime(WrittenTerm):
    options: ClassVar[dict[str, int]] = {"k": 10}
    is_timed = True

    def __init__(self, written: FormulaTerm, setting: Setting) -> None:
        super().__init__(written, setting)
        assert setting.intervals is not None
        self._middles, self._events = setting.intervals
        self._bends = Bends(np.log(self._middles), self._events, written.options["k"])
        self._names = [setting.column_names[column] for column in written.columns]
        self._spread = setting.spread[written.columns]

        of_one_curve = np.append(_TREND_VARIANCE, np.full(self._bends.size, np.nan))
        self.prior = Independent(np.tile(of_one_curve, len(self._names)), self.scale)
        self.dimension = f"{self.slug}_bend", range(self.prior.size)
        self.words = (
            f"an effect of {written.argument} that followed a penalised cubic spline in log time"
        )
        self.caption = (
            f"The {{ratio}} of {written.argument} at each time of follow-up, with the 95% credible "
            "band. Under proportional hazards it would be a level line."
        )

    def _basis(self, times: Array) -> Array:
        """Curves stay level before the middle of the first interval, and after that of the last."""
        log_times = np.log(np.clip(times, self._middles.min(), self._middles.max()))
        return np.column_stack([self._bends.line(log_times), self._bends.at(log_times)])

    def _departures(self, draws: Draws, times: Array) -> Array:
        """β(t) − β in the user's units, of shape (draws, columns, times)."""
        effects = draws[self.variable]
        by_column = effects.reshape(len(effects), len(self._names), -1)
        return by_column @ self._basis(times).T / self._spread[:, None]

    def design(self, rows: Rows) -> ByTime:
        return ByTime(rows.standardised[:, self.written.columns], self._basis(self._middles))

    def sd_in(self, draws: Draws) -> Array:
        """Of the effect over the times of the events; for a category, over its columns too."""
        squares = self._departures(draws, self._middles) ** 2
        return np.sqrt(squares.mean(axis=1) @ self._events / self._events.sum())

    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        if reference is not None:
            raise InputError(f"The term {self.name!r} takes times in at, and no reference.")
        if at is None:
            at = np.geomspace(self._middles.min(), self._middles.max(), N_POSITIONS)
        times = positions("at", at)
        if (times < 0).any():
            raise InputError(f"at must hold times of follow-up from 0 on, not {at!r}.")
        average = draws["coefficient"][:, self.written.columns]
        curves = average[:, :, None] + self._departures(draws, times)
        index = pd.Index(times, name="time")
        if len(self._names) > 1:
            index = pd.MultiIndex.from_product([self._names, times], names=["term", "time"])
        label = f"for {self.written.argument}"
        return Effect(curves.reshape(len(curves), -1), index, "curve", label)

    @classmethod
    def check(cls, written: FormulaTerm, setting: Setting) -> None:
        if setting.intervals is None:
            raise InputError(
                f"The term {written.name!r} needs times of follow-up, which counts do not have. "
                "For a trend over the calendar, write s(year)."
            )
        middles, events = setting.intervals
        if len(np.unique(middles[events > 0])) < _FEWEST_INTERVALS:
            raise InputError(
                f"There are too few events, or distinct times of events, for {written.name!r}. "
                f"Give periods= and the term '{written.argument}:period', or leave it constant."
            )
