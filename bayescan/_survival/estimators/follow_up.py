"""Follow-up inside and outside the areas, and the times at which a summary compares them."""

from __future__ import annotations

import re

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted
from bayescan._inference.findings import DIFFERS, STANDS_OUT, Cluster
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.censoring import loss_table, losses, round_times

_PER_YEAR = {"day": 365.0, "week": 52.0, "month": 12.0, "year": 1.0}
_EARLY_LOSS = 0.2  # The share of all patients that may be lost by an early time.
# A difference in loss is warned of if it is both this large and this sure.
_LEAST_DIFFERENCE = 0.05
_LEVEL = 0.001


def unit_in(time_label: str) -> tuple[str, str]:
    """The unit of time that a label names, in the singular and the plural."""
    found = re.findall(
        r"(?<![a-z])(day|week|month|year)s(?![a-z])", time_label.lower().split(" since ")[0]
    )
    return (found[-1], f"{found[-1]}s") if found else ("unit of time", "units of time")


def _round_times(cohort: Cohort) -> Array:
    return round_times(cohort, _PER_YEAR.get(unit_in(cohort.time_label)[0]))


def headline_time(cohort: Cohort) -> float:
    """The time at which a summary states absolute effects."""
    return float(_round_times(cohort)[0])


def early_time(cohort: Cohort) -> float:
    """The time at which losses are compared. Later, the closing date does most of the censoring."""
    times = _round_times(cohort)
    is_early = losses(cohort, np.ones(len(cohort), bool), times).shares <= _EARLY_LOSS
    return float(times[is_early][0] if is_early.any() else times[-1])


def time_text(cohort: Cohort, time: float) -> str:
    unit, units = unit_in(cohort.time_label)
    if unit not in _PER_YEAR:
        return f"time {time:,g}"
    if time % _PER_YEAR[unit] == 0:
        return counted(time / _PER_YEAR[unit], "year")
    return f"{time:,g} {unit if time == 1 else units}"


def warn_of_uneven_follow_up(cohort: Cohort, clusters: list[Cluster], notes: Notes) -> None:
    time = early_time(cohort)
    for number, cluster in enumerate(clusters, 1):
        # A cylinder's patients have their own dates, and so their own follow-up.
        if cluster.verdict not in (STANDS_OUT, DIFFERS) or cluster.window.span:
            continue
        if cluster.columns.get("broad_slope"):
            continue
        inside = cluster.mask(cohort.n_sites)[cohort.site]
        row = loss_table(cohort, inside, np.array([time])).iloc[0]
        difference = row["lost_inside"] - row["lost_outside"]
        if abs(difference) >= _LEAST_DIFFERENCE and row["p_value"] <= _LEVEL:
            notes.warn(
                f"Follow-up is {'shorter' if difference > 0 else 'longer'} in cluster {number}: by "
                f"{time_text(cohort, time)}, {row['lost_inside']:.0%} of its patients are lost or "
                f"otherwise censored, against {row['lost_outside']:.0%} elsewhere (reverse "
                "Kaplan-Meier). If events go unrecorded among those who are lost, the place that "
                "loses more looks better than it is. Check how patients are traced, and when they "
                "entered."
            )
