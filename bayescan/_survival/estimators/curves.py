"""Survival curves: Kaplan-Meier from the data, and predictions from a posterior."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.optimise import Z_95
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.likelihood import Model
from bayescan._survival.model.outcomes import hazards_of
from bayescan._survival.model.posterior import Posterior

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
    n, is_early = n_at_risk(cohort, rows, steps), steps <= cohort.entry[rows].max(initial=0)
    kept = ~(is_early & (n < tied + _FEW_AT_RISK) & (is_early & (tied == n)).any())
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


def cumulative_baseline(model: Model, log_baseline: Array, times: Array, strata: Array) -> Array:
    """For draws of the log baseline, its integral up to each time, for average covariates."""
    timeline = model.timeline
    hazards = np.exp(log_baseline) * timeline.unit
    ends, starts = (
        timeline.integral(hazards, *timeline.locate(t, strata)) for t in (times, 0 * times)
    )
    return ends - starts


def log_risks(posterior: Posterior, centred: Array, site: Array, picks: Array | slice) -> Array:
    """Draws (rows) of each patient's log hazard ratio to the baseline. Site -1 has no frailty."""
    frailties = posterior.flat("frailty")[picks][:, site] * (site >= 0)
    return posterior.flat("coefficient")[picks] @ centred.T + frailties


def pointwise_log_likelihood(model: Model, posterior: Posterior, picks: Array | slice) -> Array:
    """Of shape (draws, patients), with time in units of the mean time at risk."""
    parts = (
        posterior.flat("frailty")[:, model.structure.order],
        posterior.flat("log_baseline") + np.log(model.timeline.unit),
        posterior.terms(model.cohort.spread),
    )
    return np.array(list(map(hazards_of(model).by_patient, np.hstack(parts)[picks])))


def replicated_cohort(
    model: Model, posterior: Posterior, draw: int, rng: np.random.Generator
) -> Cohort:
    """The same patients with new event times from one draw, and censoring like the observed.

    A censored patient keeps that time of censoring. For the others it is drawn among the later
    censored patients' times, by the reverse Kaplan-Meier estimate.
    """
    cohort, picks = model.cohort, slice(draw, draw + 1)
    log_baseline, ends = posterior.flat("log_baseline")[picks], np.empty(len(cohort))
    risks = np.exp(log_risks(posterior, cohort.standardised * cohort.spread, cohort.site, picks)[0])
    reached = cumulative_baseline(model, log_baseline, cohort.entry, cohort.stratum)[0]
    reached += rng.exponential(size=len(cohort)) / risks
    for stratum, edges in enumerate(model.timeline.edges):
        own = cohort.stratum == stratum
        levels = cumulative_baseline(model, log_baseline, edges, np.full(len(edges), stratum))[0]
        ends[own] = np.interp(reached[own], levels, edges, right=np.inf)
    times, tied = np.unique(cohort.exit[~cohort.event], return_counts=True)
    followed = np.cumprod(1 - tied / n_at_risk(cohort, np.arange(len(cohort)), times))
    so_far = np.append(1, followed)[np.searchsorted(times, cohort.exit)]
    drawn = np.append(times, cohort.exit.max())[
        np.searchsorted(-followed, -so_far * rng.random(len(cohort)))
    ]
    limits = np.where(cohort.event, np.maximum(drawn, cohort.exit), cohort.exit)
    return replace(cohort, exit=np.minimum(ends, limits), event=ends <= limits)
