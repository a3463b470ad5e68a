"""How completely patients were followed, inside and outside an area.

The reverse Kaplan-Meier curve takes censoring as the event, and an event as censoring. One minus it
is the share of patients whose follow-up would have ended by a time, had none had the event.
"""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import ndtr

from bayescan._common.arrays import Array
from bayescan._survival.data.cohort import Cohort


class Losses(NamedTuple):
    """The share lost by some times, and Greenwood's variance. Both are NaN beyond follow-up."""

    shares: Array
    variances: Array


def losses(cohort: Cohort, rows: Array, times: Array) -> Losses:
    """A patient is lost at the end of their last row, unless it ends in an event that ends all.

    At a tie, events come first, so those who have one are no longer at risk of being lost.
    """
    last_exit = np.zeros(cohort.n_patients)
    np.maximum.at(last_exit, cohort.subject, cohort.exit)
    is_lost = cohort.exit == last_exit[cohort.subject]
    has_ended = cohort.event | cohort.competing
    if cohort.outcome == "recurrent":
        has_ended = np.zeros_like(has_ended)
    is_lost &= ~has_ended

    steps, place = np.unique(cohort.exit[rows & is_lost], return_inverse=True)

    def before(times: Array, chosen: Array, weights: Array, side: Any) -> Array:
        order = np.argsort(times[chosen])
        totals = np.append(0, np.cumsum(weights[chosen][order]))
        return totals[np.searchsorted(times[chosen][order], steps, side)]

    def at_risk(weights: Array) -> Array:
        entered = before(cohort.entry, rows, weights, "left")
        ended = before(cohort.exit, rows & has_ended, weights, "right")
        return entered - ended - before(cohort.exit, rows & ~has_ended, weights, "left")

    weight_lost = np.bincount(place, cohort.weight[rows & is_lost], len(steps))
    weight_at_risk = np.maximum(at_risk(cohort.weight), weight_lost)
    hazards = np.round(weight_lost / weight_at_risk, 12)
    # Under sampling weights, the variance takes Kish's effective number at risk.
    n_at_risk = weight_at_risk**2 / np.maximum(at_risk(cohort.weight**2), 1e-300)
    followed = np.append(1, np.cumprod(1 - hazards))
    greenwood = np.append(0, np.cumsum(hazards / np.maximum(n_at_risk * (1 - hazards), 1)))
    reached = np.searchsorted(steps, times, "right")
    is_known = (times <= cohort.exit[rows].max(initial=0)) | (followed[reached] == 0)
    followed = np.where(is_known, followed[reached], np.nan)
    return Losses(1 - followed, followed**2 * greenwood[reached])


def _effective_size(lost: Losses, n_rows: int) -> Array:
    """The size of a sample without events whose share lost would be as precise."""
    binomial = lost.shares * (1 - lost.shares)
    return np.where(lost.variances > 0, binomial / np.maximum(lost.variances, 1e-300), n_rows)


def loss_table(cohort: Cohort, inside: Array, times: Array) -> pd.DataFrame:
    """By time: the shares lost inside and outside (masks of rows), and a test of the difference.

    The test takes its variance at the pooled share. A small area's own would be too small whenever
    it happens to lose few.
    """
    within = losses(cohort, inside, times)
    without = losses(cohort, ~inside, times)
    n_within = _effective_size(within, inside.sum())
    n_without = _effective_size(without, (~inside).sum())
    with np.errstate(all="ignore"):
        pooled = (n_within * within.shares + n_without * without.shares) / (n_within + n_without)
        standard_error = np.sqrt(pooled * (1 - pooled) * (1 / n_within + 1 / n_without))
    difference = within.shares - without.shares
    columns = {
        "time": times,
        "lost_inside": within.shares,
        "lost_outside": without.shares,
        "p_value": 2 * ndtr(-np.abs(difference) / np.fmax(standard_error, 1e-12)),
    }
    return pd.DataFrame(columns)


def round_times(cohort: Cohort, per_year: float | None) -> Array:
    """Round times, latest first, at which enough patients are still followed to compare areas.

    `per_year` is the number of the cohort's units in a year, if that is known.
    """
    ends = pd.Series(cohort.exit).groupby(cohort.subject).max()
    # Strictly before the quantile, at which follow-up may close for all.
    latest = float(ends.quantile(0.8, interpolation="lower")) * (1 - 1e-9)
    if per_year is not None and per_year <= latest:
        times = per_year * np.array([5, 3, 2, 1])
    else:
        times = 10.0 ** math.floor(math.log10(latest)) * np.array([5, 3, 2, 1, 0.5, 0.3, 0.2])
    return times[times <= latest]
