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
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._tables.columns.access import as_finite, refuse_rows

_MOST_STEPS = 1000  # Beyond these, the dearer curves are computed on a grid.


def curve_names(cohort: Cohort) -> tuple[str, str]:
    """The curve's column in tables, and its name in prose. Net survival needs a life table."""
    if cohort.outcome == "excess" and cohort.population is None:
        return "survival", "All-cause survival"
    outcome = outcome_of(cohort)
    return outcome.curve, outcome.curve_label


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
    """Aalen and Johansen's estimate, with the delta method's standard error.

    At a time with n at risk, d events of interest and e of any kind, the curve F rises by S d / n,
    where S is the share still free of every event. Its variance at t sums, over the earlier times,
    (F(t) - F)² e / (n (n - e)) + S² d (n - d) / n³ - 2 (F(t) - F) S d / n².
    """
    steps, place = np.unique(cohort.exit, return_inverse=True)
    at_risk = n_at_risk(cohort, np.ones(len(cohort), bool), steps).astype(float)
    n_wanted = np.bincount(place, cohort.event)
    n_ended = np.bincount(place, cohort.event | cohort.competing)
    event_free = np.append(1, np.cumprod(1 - n_ended / at_risk))[:-1]
    curve = np.cumsum(event_free * n_wanted / at_risk)
    greenwood = n_ended / (at_risk * np.maximum(at_risk - n_ended, 1))
    cross = event_free * n_wanted / at_risk**2
    binomial = event_free * cross * (at_risk - n_wanted) / at_risk
    variance = (
        curve**2 * np.cumsum(greenwood)
        - 2 * curve * np.cumsum(greenwood * curve + cross)
        + np.cumsum(greenwood * curve**2 + 2 * cross * curve + binomial)
    )
    return steps, curve, np.sqrt(np.maximum(variance, 0))


def _net_survival(cohort: Cohort, times: Array | None) -> tuple[Array, Array, Array]:
    """Pohar Perme's estimate, in which a patient weighs 1 / their expected survival.

    Over a step of the grid, the weights at risk grow by the population's hazard. So the curve is
    multiplied by the survivors' weight at the step's end, over the weight at risk at its start.
    """
    grid = _grid(cohort.exit, times, _MOST_STEPS)
    first = np.searchsorted(grid, cohort.entry, "right")
    stop = np.searchsorted(grid, cohort.exit) + 1
    population = cast(Population, cohort.population)
    at_end, at_start, dying, squares = population.weighted_counts(grid, first, stop, cohort.event)
    is_empty = ~(at_end > 0)
    at_end = np.where(is_empty, 1, at_end)
    at_start = np.where(is_empty, 1, at_start)
    curve = np.cumprod(np.maximum(at_end - dying, 0) / at_start)
    return grid, curve, curve * np.sqrt(np.cumsum(squares / at_end**2))


def _mean_events(cohort: Cohort, times: Array | None) -> tuple[Array, Array, Array]:
    """Nelson and Aalen's estimate, Σ d / n. Its standard error lets a patient's events go together.

    A row's residual is 1 / n at its event, less Σ d / n² over its time at risk. The variance is the
    sum over patients of their squared total.
    """
    first, stop = replace(cohort, stratum=0 * cohort.stratum, strata=[""]).risk_spans()
    steps, n_events = np.unique(cohort.exit[cohort.event], return_counts=True)
    at_risk = at_each_time(first, stop, np.ones(len(cohort)), len(steps))
    curve = np.append(0, np.cumsum(n_events / at_risk))
    expected = np.append(0, np.cumsum(n_events / at_risk**2))
    observed = cohort.event / np.append(1, at_risk)[stop]
    grid = _grid(cohort.exit, times, _MOST_STEPS // 4)
    reached = np.searchsorted(steps, grid, "right")
    errors = []
    for step in reached:
        so_far = expected[np.minimum(stop, step)] - expected[np.minimum(first, step)]
        residuals = np.where(stop <= step, observed, 0) - so_far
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
