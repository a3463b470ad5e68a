"""The frailty model and its data, in words."""

import math

import numpy as np
import pandas as pd

from bayescan._common.errors import counted, listing
from bayescan._report.presenter import headcount_text
from bayescan._report.text.wording import excess_text, factor_text, with_interval
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.follow_up import headline_time, time_text
from bayescan._survival.model.frailty import FrailtyScan
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.outcomes.registry import outcome_of

_MOST_OUTSIDE = 0.1  # The share of times at which a curve may leave its 95% band by chance.
_SMALL_GAP = 0.02


def cohort_text(study: SurvivalStudy) -> str:
    cohort = study.cohort
    text = f"{headcount_text(study)}, with {counted(cohort.event.sum(), 'event')}"
    if cohort.outcome == "competing":
        text += f" and {counted(cohort.competing.sum(), 'competing event')}"
    if cohort.outcome != "recurrent":
        text += f" ({1 - (cohort.event | cohort.competing).sum() / cohort.n_patients:.0%} censored)"
    if cohort.strata_cols:
        text += f", stratified by {listing(cohort.strata_cols, 9, quote=False)}"
    return text


def events_noun(cohort: Cohort) -> str:
    """Sampling weights have no scale here, so excess events are for the sample's size."""
    return "events in the sample" if cohort.is_weighted else "events"


def impact_sentence(cohort: Cohort, row: pd.Series) -> str:
    """One row of `impact`, at the summary's time."""
    when = time_text(cohort, headline_time(cohort))
    form = "{:.2f}" if cohort.outcome == "recurrent" else "{:.1%}"
    inside = form.format(row["survival_inside"])
    outside = form.format(row["survival_outside"])
    limits = row["excess_events_lower"], row["excess_events_upper"]
    return (
        f"By {when}, standardised {outcome_of(cohort).curve_label.lower()} is {inside}, against "
        f"{outside} for the same patients elsewhere, which comes to "
        f"{excess_text(row['excess_events'], *limits, events_noun(cohort))}."
    )


def predictive_sentence(cohort: Cohort, check: pd.DataFrame) -> str:
    """What the figure of a `posterior_predictive` table shows."""
    check = check.dropna()
    is_outside = (check["observed"] < check["lower"]) | (check["observed"] > check["upper"])
    # Late follow-up has few events, and fills much of the figure.
    share_of_time = np.average(is_outside, weights=np.diff(check.index, prepend=0))
    if max(is_outside.mean(), share_of_time) <= _MOST_OUTSIDE:
        return "The observed curve agrees with those of cohorts that were simulated from the model."
    gaps = check["predicted"] - check["observed"]
    worst = gaps.abs().where(is_outside, 0).idxmax()
    side = "high" if gaps[worst] > 0 else "low"
    text = (
        "The observed curve leaves the band of cohorts that were simulated from the model. The gap "
        f"is widest near {time_text(cohort, float(f'{worst:.2g}'))}, where the model's curve "
        f"is {100 * abs(gaps[worst]):.1f} percentage points too {side}."
    )
    if abs(gaps[worst]) < _SMALL_GAP:
        return f"{text} In a large cohort, even so small a gap shows."
    return (
        f"{text} So its absolute figures are in doubt there. The usual causes are effects that "
        "change with time, and censoring that depends on the covariates."
    )


def _kept_sentence(scan: FrailtyScan) -> str:
    posterior = scan.kept.posterior
    if posterior.window is None:
        return "so the model without a cluster (H0) was kept."
    limits = np.quantile(posterior.flat("cluster_effect"), [0.025, 0.975])
    ratio = with_interval(float(np.exp(posterior.mean("cluster_effect"))), *np.exp(limits))
    return (
        f"so the model with a cluster there (H1) was kept. Its cluster effect α is a ratio of "
        f"{ratio}, which does not allow for the search."
    )


def selection_points(scan: FrailtyScan, log_bayes_factor_any: float) -> list[str]:
    """The thesis's choice of a model, and why its Bayes factor is not the verdict."""
    if not scan.candidates:
        return [f"No window goes in the direction asked for, {_kept_sentence(scan)}"]
    best = scan.candidates[0]
    points = [
        f"The best window, of {counted(len(best.members), 'site')}, has a Bayes factor of "
        f"{factor_text(best.log_bayes_factor)} against a threshold of "
        f"{scan.study.threshold:g}, {_kept_sentence(scan)}"
    ]
    if math.isfinite(log_bayes_factor_any):
        points.append(
            "That Bayes factor treats the best window as if it had been named in advance. Averaged "
            "over all windows, and under the background and the priors of the calibrated test, the "
            f"Bayes factor for a cluster anywhere is {factor_text(log_bayes_factor_any)}."
        )
    return points
