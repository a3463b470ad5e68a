"""Kaplan-Meier curves, and the numbers at risk."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, at_each_time
from bayescan._common.optimise import Z_95
from bayescan._survival.data.cohort import Cohort

_FEW_AT_RISK = 3


def kaplan_meier(cohort: Cohort, rows: Array) -> pd.DataFrame:
    """The estimate by time, and its 95% band on the log-log scale.

    The variance is Greenwood's, or with sampling weights the infinitesimal jackknife's.
    """
    steps, tied, n = _event_table(cohort, rows)
    times = np.unique(np.concatenate([[0], cohort.entry[rows], cohort.exit[rows]]))
    with np.errstate(all="ignore"):
        curve = np.cumprod(1 - tied / n)
        if cohort.is_weighted:
            variance = _jackknife_variance(cohort, rows, steps, tied, n)
        else:
            variance = np.cumsum(tied / (n * (n - tied)))
        spread = np.exp(Z_95 * np.sqrt(variance) / -np.log(curve))
        bands = np.nan_to_num(np.column_stack([curve, curve**spread, curve ** (1 / spread)]))
    bands = np.vstack([np.ones(3), bands])[np.searchsorted(steps, times, "right")]
    return pd.DataFrame(bands, times, ["survival", "lower", "upper"])


def _event_table(cohort: Cohort, rows: Array) -> tuple[Array, Array, Array]:
    """The times of events, their numbers, and the numbers at risk; all weighted.

    Under delayed entry, the death of a lone early entrant would put the curve at 0 for all who come
    later. If that happens, times with very few at risk are left out until all have entered.
    """
    tied: Array
    steps, tied = np.unique(cohort.exit[rows & cohort.event], return_counts=True)
    n = n_at_risk(cohort, rows, steps)
    is_early = steps <= cohort.entry[rows].max(initial=0)
    kept = np.ones(len(steps), bool)
    if (is_early & (tied == n)).any():
        kept = ~(is_early & (n < tied + _FEW_AT_RISK))
    if cohort.is_weighted:
        first, stop = _risk_spans(cohort, rows, steps)
        weights = cohort.weight[rows]
        tied = np.bincount(stop, weights * cohort.event[rows], len(steps) + 1)[1:]
        n = np.maximum(at_each_time(first, stop, weights, len(steps)), tied)
    return steps[kept], tied[kept], n[kept]


def _risk_spans(cohort: Cohort, rows: Array, steps: Array) -> tuple[Array, Array]:
    """Row i is at risk at `steps[first[i]:stop[i]]`."""
    first = np.searchsorted(steps, cohort.entry[rows], "right")
    stop = np.searchsorted(steps, cohort.exit[rows], "right")
    return first, stop


def _jackknife_variance(cohort: Cohort, rows: Array, steps: Array, tied: Array, n: Array) -> Array:
    """That of log S at each step: the sum of the rows' squared influences.

    With d events among n at risk, let c be the running sum of d / (n (n - d)). A row of weight w
    has the influence w / (n - d) at its event, less w times the rise of c while it is at risk.
    """
    first, stop = _risk_spans(cohort, rows, steps)
    squares = cohort.weight[rows] ** 2
    jumps = np.append(0, 1 / np.maximum(n - tied, 1e-12))
    running = np.append(0, np.cumsum(jumps[1:] * tied / n))
    has_event = cohort.event[rows] & np.isin(cohort.exit[rows], steps)
    final = has_event * jumps[stop] - (running[stop] - running[first])
    of_those_gone = np.cumsum(np.bincount(stop, squares * final**2, len(steps) + 1))[1:]

    def over_those_staying(values: Array) -> Array:
        return at_each_time(first, np.maximum(stop - 1, first), squares * values, len(steps))

    at_entry = running[first]
    of_those_staying = (
        running[1:] ** 2 * over_those_staying(np.ones(len(first)))
        - 2 * running[1:] * over_those_staying(at_entry)
        + over_those_staying(at_entry**2)
    )
    return np.maximum(of_those_gone + of_those_staying, 0)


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
