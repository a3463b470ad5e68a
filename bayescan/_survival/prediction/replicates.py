"""The posterior predictive check: cohorts drawn from the fit, beside the observed one."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.curves import n_at_risk, survival_at
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.forecast import band


def can_replicate(cohort: Cohort) -> bool:
    """Other models leave out what new data would need: the covariates' paths, or other events."""
    has_one_row_each = cohort.n_patients == len(cohort) and not len(cohort.cuts)
    return outcome_of(cohort).is_cox and has_one_row_each and not cohort.is_weighted


def predictive_check(fitted: FittedModel, n_draws: int, rng: np.random.Generator) -> pd.DataFrame:
    cohort = fitted.study.cohort
    if not can_replicate(cohort):
        raise InputError(
            "The predictive check needs one row for each patient, no sampling weights, and a plain "
            "or cause-specific hazard. Compare predict_survival with observed_curve."
        )
    everyone = np.ones(len(cohort), dtype=bool)
    times = np.unique(np.quantile(cohort.exit[cohort.event], np.linspace(0, 1, 200)))
    picks = rng.integers(fitted.posterior.n_draws, size=n_draws)
    draws = {name: values[picks] for name, values in fitted.posterior.flattened.items()}
    censoring = _Censoring(cohort)

    drawn = []
    for point in fitted.likelihood.predictor.vectors(draws):
        ends = _event_times(fitted, point, rng)
        limits = censoring.limits(rng)
        replicate = replace(cohort, exit=np.minimum(ends, limits), event=ends <= limits)
        drawn.append(survival_at(replicate, everyone, times))
    table = np.column_stack([survival_at(cohort, everyone, times), band(np.array(drawn))])
    columns = ["observed", "predicted", "lower", "upper"]
    return pd.DataFrame(table, pd.Index(times, name="time"), columns)


def _event_times(fitted: FittedModel, point: Array, rng: np.random.Generator) -> Array:
    """By inverting each patient's cumulative hazard. Beyond the follow-up, a time is infinite."""
    cohort = fitted.study.cohort
    timeline = fitted.model.timeline
    expected = fitted.likelihood.expected
    track = expected.track
    rates = expected.rates(point)
    after = np.cumsum(rates * timeline.widths, axis=1)
    before = after - rates * timeline.widths
    at_entry = before[track, timeline.entry_bin]
    at_entry += rates[track, timeline.entry_bin] * timeline.entry_into
    reached = at_entry + rng.exponential(size=len(cohort)) / expected.risks(point)

    # Bisect, for all patients at once, for the first interval by whose end that is reached.
    low = timeline.firsts[cohort.stratum]
    high = timeline.firsts[cohort.stratum + 1] - 1
    is_beyond = reached > after[track, high]
    while (low < high).any():
        middle = (low + high) // 2
        is_later = after[track, middle] < reached
        low = np.where(is_later, np.minimum(middle + 1, high), low)
        high = np.where(is_later, high, middle)
    starts = np.concatenate([edges[:-1] for edges in timeline.edges])
    into = (reached - before[track, low]) / rates[track, low] * timeline.unit
    return np.where(is_beyond, np.inf, starts[low] + into)


class _Censoring:
    """Censoring like the observed.

    A censored patient keeps that time. For the others it is drawn among the later censored
    patients' times, by the reverse Kaplan-Meier estimate.
    """

    def __init__(self, cohort: Cohort) -> None:
        self._cohort = cohort
        times, tied = np.unique(cohort.exit[~cohort.event], return_counts=True)
        self._followed = np.cumprod(1 - tied / n_at_risk(cohort, np.arange(len(cohort)), times))
        self._so_far = np.append(1, self._followed)[np.searchsorted(times, cohort.exit)]
        self._times = np.append(times, cohort.exit.max())

    def limits(self, rng: np.random.Generator) -> Array:
        cohort = self._cohort
        levels = self._so_far * rng.random(len(cohort))
        drawn = self._times[np.searchsorted(-self._followed, -levels)]
        return np.where(cohort.event, np.maximum(drawn, cohort.exit), cohort.exit)
