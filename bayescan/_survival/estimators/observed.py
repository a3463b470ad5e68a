"""What the data show without a model: the curve that suits each outcome, with its 95% band."""

from __future__ import annotations

from dataclasses import replace
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, at_each_time
from bayescan._common.optimise import Z_95
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.data.population import Population
from bayescan._survival.estimators.curves import kaplan_meier, median_survival, n_at_risk
from bayescan._tables.columns.access import as_finite, refuse_rows

# Each outcome's curve: its column in tables, and its name in prose.
CURVES = {
    "survival": ("survival", "Survival"),
    "cause-specific": ("survival", "Cause-specific survival"),
    "competing": ("cumulative_incidence", "Cumulative incidence"),
    "excess": ("net_survival", "Net survival"),
    "recurrent": ("mean_events", "Mean number of events"),
}
_MOST_STEPS = 1000  # Beyond these, the dearer curves are computed on a grid.


def curve_names(cohort: Cohort) -> tuple[str, str]:
    """Net survival needs the population's hazard at all times, so it needs a life table."""
    if cohort.outcome == "excess" and cohort.population is None:
        return "survival", "All-cause survival"
    return CURVES[cohort.outcome]


def observed_curve(cohort: Cohort, rows: Array, times: Array | None = None) -> pd.DataFrame:
    """The curve of some rows, by time: at its own steps, or at the times given."""
    column = curve_names(cohort)[0]
    if column == "survival":
        table = kaplan_meier(cohort, rows)
    else:
        estimators = {"competing": _incidence, "excess": _net_survival, "recurrent": _mean_events}
        steps, curve, error = estimators[cohort.outcome](cohort.take(rows), times)
        with np.errstate(all="ignore"):
            spread = np.exp(np.nan_to_num(Z_95 * error / curve))
        bands = np.column_stack([curve, curve / spread, curve * spread])
        bands = np.minimum(bands, 1) if cohort.outcome == "competing" else bands
        start = np.full((1, 3), float(cohort.outcome == "excess"))
        table = pd.DataFrame(np.vstack([start, bands]), np.append(0, steps))
    table = table.set_axis([column, "lower", "upper"], axis=1).rename_axis("time")
    if times is None:
        return table
    found = table.iloc[np.searchsorted(table.index, times, "right") - 1]
    found = found.set_axis(pd.Index(times, name="time"))
    found[times > cohort.exit[rows].max()] = np.nan
    return found


def _grid(exits: Array, times: Array | None, most: int) -> Array:
    steps = np.unique(exits)
    if len(steps) > most:
        steps = np.quantile(exits, np.linspace(0, 1, most), method="inverted_cdf")
    even = np.linspace(0, exits.max(), most // 2)
    grid = np.unique(np.concatenate([steps, even, [] if times is None else times]))
    return grid[(grid > 0) & (grid <= exits.max())]


def _incidence(cohort: Cohort, times: Array | None) -> tuple[Array, Array, Array]:
    """Aalen and Johansen's estimate, with the delta method's standard error."""
    steps, place = np.unique(cohort.exit, return_inverse=True)
    n = n_at_risk(cohort, np.ones(len(cohort), bool), steps).astype(float)
    wanted, every = (
        np.bincount(place, cohort.event),
        np.bincount(place, cohort.event | cohort.competing),
    )
    before = np.append(1, np.cumprod(1 - every / n))[:-1]
    curve = np.cumsum(before * wanted / n)
    a, b = every / (n * np.maximum(n - every, 1)), before * wanted / n**2
    variance = (
        curve**2 * np.cumsum(a)
        - 2 * curve * np.cumsum(a * curve + b)
        + np.cumsum(a * curve**2 + 2 * b * curve + before * b * (n - wanted) / n)
    )
    return steps, curve, np.sqrt(np.maximum(variance, 0))


def _net_survival(cohort: Cohort, times: Array | None) -> tuple[Array, Array, Array]:
    """Pohar Perme's estimate. Between exits, the weights at risk grow by the population's
    hazard."""
    grid = _grid(cohort.exit, times, _MOST_STEPS)
    spans = np.searchsorted(grid, cohort.entry, "right"), np.searchsorted(grid, cohort.exit) + 1
    now, before, dying, squares = cast(Population, cohort.population).weighted_counts(
        grid, *spans, cohort.event
    )
    now, before = np.where(now > 0, now, 1), np.where(now > 0, before, 1)
    curve = np.cumprod(np.maximum(now - dying, 0) / before)
    return grid, curve, curve * np.sqrt(np.cumsum(squares / now**2))


def _mean_events(cohort: Cohort, times: Array | None) -> tuple[Array, Array, Array]:
    """Nelson and Aalen's estimate. Its standard error lets a patient's events go together."""
    first, stop = replace(cohort, stratum=0 * cohort.stratum, strata=[""]).risk_spans()
    steps, tied = np.unique(cohort.exit[cohort.event], return_counts=True)
    n = at_each_time(first, stop, np.ones(len(cohort)), len(steps))
    curve, due = np.append(0, np.cumsum(tied / n)), np.append(0, np.cumsum(tied / n**2))
    own, grid = cohort.event / np.append(1, n)[stop], _grid(cohort.exit, times, _MOST_STEPS // 4)
    reached, errors = np.searchsorted(steps, grid, "right"), []
    for k in reached:
        residuals = own * (stop <= k) - due[np.minimum(stop, k)] + due[np.minimum(first, k)]
        errors.append(np.linalg.norm(np.bincount(cohort.subject, residuals)))
    return grid, curve[reached], np.array(errors)


def landmark(cohort: Cohort, rows: Array) -> tuple[tuple[str, str], float]:
    """One figure of the curve for a table: its median, or else its value at the median
    follow-up."""
    column, name = curve_names(cohort)
    if column == "survival":
        return (name.lower(), "median"), median_survival(cohort, rows)
    ends = pd.Series(cohort.exit).groupby(cohort.subject).max()
    time = float(f"{ends.quantile(0.5, interpolation='lower'):.2g}")
    value = observed_curve(cohort, rows, np.array([time])).iloc[0, 0] if rows.any() else np.nan
    return (name.lower(), f"at {time:g}"), float(value)


def asked_times(times: Any) -> Array | None:
    if times is None:
        return None
    column = pd.Series(np.atleast_1d(times), name="times")
    refuse_rows(column, as_finite(column) < 0, "negative times", "Give times from 0 on.")
    return as_finite(column)
