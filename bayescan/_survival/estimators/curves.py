"""Kaplan-Meier curves, and the numbers at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.optimise import Z_95
from bayescan._survival.data.cohort import Cohort

_FEW_AT_RISK = 3


def kaplan_meier(cohort: Cohort, rows: Array) -> pd.DataFrame:
    """The estimate by time, and its 95% band from Greenwood's variance on the log-log scale."""
    steps, tied, n = _event_table(cohort, rows)
    times = np.unique(np.concatenate([[0], cohort.entry[rows], cohort.exit[rows]]))
    with np.errstate(all="ignore"):
        curve = np.cumprod(1 - tied / n)
        spread = np.exp(Z_95 * np.sqrt(np.cumsum(tied / (n * (n - tied)))) / -np.log(curve))
        bands = np.nan_to_num(np.column_stack([curve, curve**spread, curve ** (1 / spread)]))
    bands = np.vstack([np.ones(3), bands])[np.searchsorted(steps, times, "right")]
    return pd.DataFrame(bands, times, ["survival", "lower", "upper"])


def _event_table(cohort: Cohort, rows: Array) -> tuple[Array, Array, Array]:
    """The times of events, their numbers, and the numbers at risk.

    Under delayed entry, the death of a lone early entrant would put the curve at 0 for all who come
    later. If that happens, times with very few at risk are left out until all have entered.
    """
    steps, tied = np.unique(cohort.exit[rows & cohort.event], return_counts=True)
    n = n_at_risk(cohort, rows, steps)
    is_early = steps <= cohort.entry[rows].max(initial=0)
    kept = np.ones(len(steps), bool)
    if (is_early & (tied == n)).any():
        kept = ~(is_early & (n < tied + _FEW_AT_RISK))
    return steps[kept], tied[kept], n[kept]


def survival_at(cohort: Cohort, rows: Array, times: Array) -> Array:
    """The Kaplan-Meier estimate alone."""
    steps, tied, n = _event_table(cohort, rows)
    curve = np.append(1, np.cumprod(1 - tied / n))
    return curve[np.searchsorted(steps, times, side="right")]


def median_survival(cohort: Cohort, rows: Array) -> float:
    times = np.unique(cohort.exit[rows])
    reached = times[survival_at(cohort, rows, times) <= 0.5 + 1e-12]
    return float(reached[0]) if len(reached) else np.nan


def n_at_risk(cohort: Cohort, rows: Array, times: Array) -> Array:
    """Patients who entered before each time and had not left; at time 0, those who start then."""
    entered = np.searchsorted(np.sort(cohort.entry[rows]), np.maximum(times, 1e-300))
    return entered - np.searchsorted(np.sort(cohort.exit[rows]), times, side="left")
