"""Survival curves: Kaplan-Meier from the data, and predictions from a posterior."""

import warnings
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._survival.cohort import Cohort
from bayescan._survival.likelihood import Model
from bayescan._survival.posterior import Posterior


def kaplan_meier(cohort: Cohort, rows: Array) -> pd.DataFrame:
    """The estimate and its 95% band, by time."""
    from lifelines import KaplanMeierFitter

    exits, late = cohort.exit[rows], cohort.entry[rows] if cohort.entry.any() else None
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        fit = KaplanMeierFitter().fit(exits, cohort.event[rows], entry=late)
    table = fit.survival_function_.join(fit.confidence_interval_)
    return table.set_axis(["survival", "lower", "upper"], axis=1)


def survival_at(cohort: Cohort, rows: Array, times: Array) -> Array:
    """The Kaplan-Meier estimate alone, for where lifelines' tables would take most of the time."""
    steps, tied = np.unique(cohort.exit[rows & cohort.event], return_counts=True)
    curve = np.append(1, np.cumprod(1 - tied / n_at_risk(cohort, rows, steps)))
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


def log_risks(
    cohort: Cohort, posterior: Posterior, matrix: Array, site: Array, picks: Array | slice
) -> Array:
    """Draws (rows) of each patient's log hazard ratio to the baseline. Site -1 has no frailty."""
    frailties = posterior.flat("frailty")[picks][:, site] * (site >= 0)
    return posterior.flat("coefficient")[picks] @ (matrix - cohort.centre).T + frailties


def pointwise_log_likelihood(model: Model, posterior: Posterior, picks: Array | slice) -> Array:
    """Of shape (draws, patients), with time in units of the mean time at risk."""
    cohort, log_baseline = model.cohort, posterior.flat("log_baseline")[picks]
    linear = log_risks(cohort, posterior, cohort.design.matrix, cohort.site, picks)
    at_risk = cumulative_baseline(model, log_baseline, cohort.exit, cohort.stratum)
    if cohort.entry.any():
        at_risk -= cumulative_baseline(model, log_baseline, cohort.entry, cohort.stratum)
    log_hazards = linear + log_baseline[:, model.timeline.exit_bin] + np.log(model.timeline.unit)
    return cohort.event * log_hazards - np.exp(linear) * at_risk


def replicated_cohort(
    model: Model, posterior: Posterior, draw: int, rng: np.random.Generator
) -> Cohort:
    """The same patients with new event times from one draw, and censoring like the observed.

    A censored patient keeps that time of censoring. For the others it is drawn among the later
    censored patients' times, by the reverse Kaplan-Meier estimate.
    """
    cohort, picks = model.cohort, slice(draw, draw + 1)
    log_baseline, ends = posterior.flat("log_baseline")[picks], np.empty(len(cohort))
    risks = np.exp(log_risks(cohort, posterior, cohort.design.matrix, cohort.site, picks)[0])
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
