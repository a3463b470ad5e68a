"""Do the covariates' effects change with time, and does that matter for a cluster?"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing
from bayescan._common.optimise import maximise
from bayescan._common.threads import serial_blas
from bayescan._inference.findings import Cluster
from bayescan._report.text.wording import ratio_text
from bayescan._survival.data.cohort import COX_OUTCOMES, OUTCOMES, Cohort
from bayescan._survival.estimators.partial import PartialLikelihood
from bayescan._survival.estimators.regression import proportional_hazards_test

_LEVEL = 0.01
_MOST_FREED = 4  # Terms whose effects get their own value in each third of the events.
_MATTERS = 0.1  # A change in the cluster's log hazard ratio.


def drift_tests(cohort: Cohort, offset: Array) -> pd.DataFrame:
    """For each term and for all, the score test of a trend in the rank of time."""
    from scipy.special import chdtrc

    if not (terms := cohort.design.terms):
        raise InputError("The model has no covariates to check. Give a formula.")
    if cohort.outcome not in COX_OUTCOMES:
        raise InputError(
            "The test is for a plain or cause-specific hazard, and this is the "
            f"{OUTCOMES[cohort.outcome]}. "
            "Compare fits with and without strata or periods."
        )
    statistics, df = proportional_hazards_test(cohort, offset), [*[1] * len(terms), len(terms)]
    table = {"statistic": statistics, "df": df, "p_value": chdtrc(df, statistics)}
    return pd.DataFrame(table, pd.Index([*terms, "(all)"], name="term"))


def _ratio_with_drift(cohort: Cohort, inside: Array, freed: list[int]) -> float:
    cuts = np.unique(np.quantile(cohort.exit[cohort.event], [1 / 3, 2 / 3], method="lower"))
    parts, rows = cohort.split(cuts)
    standardised = cohort.standardised[rows]
    later = [standardised[:, freed] * (parts.exit > cut)[:, None] for cut in cuts]
    columns = np.column_stack([standardised, *later, inside[rows]])
    return float(
        np.exp(maximise(PartialLikelihood(parts, columns), np.zeros(columns.shape[1]))[0][-1])
    )


@dataclass(frozen=True)
class Proportionality:
    """The check that a report runs by itself. `matters` if it moves the leading cluster's ratio."""

    text: str
    p_value: float = math.nan
    matters: bool = False

    @property
    def brief(self) -> str:
        """Without any figure or term, for a release."""
        fails = self.p_value < _LEVEL
        return "Proportional hazards fail, so each ratio is an average over time." * bool(fails)

    @classmethod
    def of(
        cls, cohort: Cohort, offset: Array, leader: tuple[int, Cluster, Array] | None = None
    ) -> Proportionality:
        if not cohort.design.terms:
            return cls("")
        if cohort.outcome not in COX_OUTCOMES:
            return cls(
                "Proportional hazards were not tested, since the model is of the "
                f"{OUTCOMES[cohort.outcome]}."
            )
        with serial_blas(), np.errstate(all="ignore"):
            p_values = drift_tests(cohort, offset)["p_value"]
            overall, each = p_values.iloc[-1], p_values.iloc[:-1]
            if not overall < _LEVEL:
                return cls(
                    f"The test of proportional hazards finds no clear failure (p = {overall:.2g}).",
                    overall,
                )
            worst = each.nsmallest(int(np.clip((each < _LEVEL).sum(), 1, _MOST_FREED))).index
            shown = "< 1e-300" if overall < 1e-300 else f"= {overall:.1g}"
            text = (
                f"Proportional hazards fail (p {shown}): the effect of {listing(worst)} changes "
                "with time, so its ratio is an average."
            )
            matters = False
            if leader and 0 < (before := leader[1].columns["hazard_ratio"]) < math.inf:
                after = _ratio_with_drift(cohort, leader[2], list(each.index.get_indexer(worst)))
                matters = bool(abs(np.log(after / before)) > _MATTERS)
                text += (
                    f" That matters {'' if matters else 'little '}for cluster {leader[0]}: with "
                    "the change "
                    f"allowed for, its ordinary ratio goes from {ratio_text(before)} to "
                    f"{ratio_text(after)}."
                )
        name, cut = re.split(r"[\[:]", worst[0])[0], np.median(cohort.exit[cohort.event])
        way_out = (
            f" To allow for it, give periods=[{float(f'{cut:.2g}'):g}] and the term "
            f"'{name}:period', or stratify."
        )
        return cls(text + way_out, overall, matters)
