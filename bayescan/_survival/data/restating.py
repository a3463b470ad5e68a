"""Saying back what was understood of a cohort, so that a misreading shows in every summary."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.data.events import Endings


def restate(
    cohort: Cohort, event_col: Hashable, endings: Endings, unit: str | None, notes: Notes
) -> None:
    n_with_event = len(np.unique(cohort.subject[cohort.event]))
    text = (
        f"In {event_col!r}, the event is {endings.event_codes}, which {n_with_event:,} of "
        f"{counted(cohort.n_patients, 'patient')} had"
    )
    if endings.competing_codes:
        text += f"; a competing event is {endings.competing_codes}"
    if endings.censored_codes:
        text += f"; censoring is {endings.censored_codes}"
    notes.add(f"{text}.")

    ends, is_censored = last_seen(cohort)
    median = reverse_kaplan_meier_median(ends, is_censored)
    units = unit or "units of time"
    observed = f"a median of {_number(float(np.median(ends)))} and at most {_number(ends.max())}"
    if math.isnan(median):
        notes.add(
            f"Follow-up, up to the event or censoring, lasted {observed} {units}. Too few were "
            "censored for a reverse Kaplan-Meier median."
        )
    else:
        notes.add(
            f"The median follow-up is {_number(median)} {units} (reverse Kaplan-Meier). Up to the "
            f"event or censoring, it lasted {observed}."
        )


def _number(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:.3g}"


def last_seen(cohort: Cohort) -> tuple[Array, Array]:
    """For each patient: when follow-up ended, and whether censoring ended it."""
    ends = pd.Series(cohort.exit).groupby(cohort.subject).max().to_numpy()
    if cohort.outcome == "recurrent":
        return ends, np.ones(len(ends), bool)
    return ends, np.bincount(cohort.subject, cohort.event | cohort.competing) == 0


def reverse_kaplan_meier_median(ends: Array, is_censored: Array) -> float:
    """How long the median patient would have been followed, had nobody had an event.

    It is the first time t at which ∏_{s ≤ t} (1 − censored(s) / at risk(s)) is at most ½, and
    NaN if there is none. Times count from time zero, also for those who entered later.
    """
    times, n_censored = np.unique(ends[is_censored], return_counts=True)
    n_at_risk = len(ends) - np.searchsorted(np.sort(ends), times)
    still_followed = np.cumprod(1 - n_censored / n_at_risk)
    reached = times[still_followed <= 0.5 + 1e-12]
    return float(reached[0]) if len(reached) else math.nan
