"""Do the covariates' effects change with time, and does that matter for a cluster?"""

from __future__ import annotations

import math
import re
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, in_prose
from bayescan._common.optimise import maximise
from bayescan._common.threads import serial_blas
from bayescan._inference.findings import Cluster
from bayescan._report.text.wording import ratio_text
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.partial import PartialLikelihood
from bayescan._survival.estimators.regression import trend_scores
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.outcomes.registry import outcome_of

_LEVEL = 0.01
_MOST_FREED = 8  # Columns whose effects get their own value in each third of the events.
_MATTERS = 0.1  # A change in the cluster's log hazard ratio.
_N_PIECES = 12  # Of follow-up, on which effects that change with time are taken as constant.


@dataclass(frozen=True, eq=False)
class Drift:
    """What the test is run on: rows of a `cohort`, with all but its coefficients in an `offset`.

    `source` is each row's in the fitted cohort. The `tested` columns are those whose effects the
    model takes as constant.
    """

    cohort: Cohort
    columns: Array
    offset: Array
    source: Array
    tested: list[int]

    @classmethod
    def of(cls, cohort: Cohort, fitted: FittedModel | None = None) -> Drift:
        """The terms of a `fitted` model are held at their posterior means."""
        rows = np.arange(len(cohort))
        tested = list(range(len(cohort.design.terms)))
        if fitted is None:
            return cls(cohort, cohort.standardised, np.zeros(len(cohort)), rows, tested)

        predictor = fitted.likelihood.predictor
        means = {
            name: draws.mean(axis=0)[None] for name, draws in fitted.posterior.flattened.items()
        }
        point = predictor.vectors(means)[0]
        point[predictor.entries[fitted.model.coefficients]] = 0
        offset = predictor.by_row(point)
        if not predictor.time_multipliers.size:
            return cls(cohort, cohort.standardised, offset, rows, tested)

        event_times = cohort.exit[cohort.event]
        cuts = np.unique(
            np.quantile(event_times, np.arange(1, _N_PIECES) / _N_PIECES, method="lower")
        )
        pieces, rows = cohort.split(cuts)
        # On each piece, a curve in time has its mean over the events there.
        curves = predictor.time_bases @ point[predictor.timed]
        at_events = pd.DataFrame(curves[:, fitted.model.timeline.exit_bin[cohort.event]].T)
        levels = at_events.groupby(np.searchsorted(cuts, event_times)).mean()
        levels = levels.reindex(range(len(cuts) + 1), fill_value=0.0).to_numpy()
        in_time = predictor.time_multipliers[rows] * levels[np.searchsorted(cuts, pieces.exit)]
        modelled = [
            j for term in fitted.model.written if term.is_timed for j in term.written.columns
        ]
        tested = [j for j in tested if j not in modelled]
        offset = offset[rows] + in_time.sum(axis=1)
        return cls(pieces, cohort.standardised[rows], offset, rows, tested)

    def tests(self) -> pd.DataFrame:
        """Score tests of a trend in the rank of time: by column, by covariate and for all.

        Those of the shape allow a bend too, since an effect that rises and falls has no trend.
        """
        from scipy.special import chdtrc

        if not self.tested:
            raise InputError("The model has no covariates with a constant effect to check.")
        why_not = why_not_tested(self.cohort)
        if why_not:
            raise InputError(
                f"The test is for a plain or cause-specific hazard without weights, and {why_not}. "
                "Compare fits with and without over_time or strata."
            )
        score, variance = trend_scores(self.cohort, self.columns, self.offset)

        def test(columns: list[int]) -> tuple[float, int, float]:
            own = score[columns]
            statistic = float(own @ np.linalg.lstsq(variance[np.ix_(columns, columns)], own)[0])
            return statistic, len(columns), chdtrc(len(columns), statistic)

        names = self.cohort.design.terms

        def together(columns: list[int]) -> tuple[float, float]:
            bends = [len(names) + j for j in columns]
            return test(columns)[-1], test(columns + bends)[-1]

        covariate = {j: re.sub(r"\[[^\]]*\]", "", names[j]) for j in self.tested}
        by_covariate = {
            name: together([j for j in self.tested if covariate[j] == name])
            for name in set(covariate.values())
        }
        rows = {
            names[j]: (*test([j]), covariate[j], *by_covariate[covariate[j]]) for j in self.tested
        }
        rows["(all)"] = (*test(self.tested), "(all)", *together(self.tested))
        columns = ["statistic", "df", "p_value", "covariate", "covariate_p_value", "shape_p_value"]
        return pd.DataFrame.from_dict(rows, "index", columns=columns).rename_axis("term")

    def ratio_with_drift(self, inside: Array, freed: list[int]) -> float:
        cohort = self.cohort
        cuts = np.unique(np.quantile(cohort.exit[cohort.event], [1 / 3, 2 / 3], method="lower"))
        pieces, rows = cohort.split(cuts)
        standardised = self.columns[rows]
        later = [standardised[:, freed] * (pieces.exit > cut)[:, None] for cut in cuts]
        columns = np.column_stack([standardised, *later, inside[self.source[rows]]])
        point, _ = maximise(PartialLikelihood(pieces, columns), np.zeros(columns.shape[1]))
        return float(np.exp(point[-1]))


def why_not_tested(cohort: Cohort) -> str | None:
    if not outcome_of(cohort).is_cox:
        return f"the model is of the {outcome_of(cohort).hazard}"
    return "the patients have sampling weights" if cohort.is_weighted else None


@dataclass(frozen=True)
class Proportionality:
    """The check that a report runs by itself. `matters` if it moves the leading cluster's ratio.

    `p_value` is that of a trend or a bend, and `trend_p_value` that of a trend alone.
    """

    text: str
    p_value: float = math.nan
    trend_p_value: float = math.nan
    matters: bool = False

    @property
    def brief(self) -> str:
        """Without any figure or term, for a release."""
        if self.p_value < _LEVEL:
            return "Proportional hazards fail, so each ratio is an average over time."
        return ""

    @classmethod
    def of(
        cls,
        cohort: Cohort,
        fitted: FittedModel | None = None,
        leader: tuple[int, Cluster, Array] | None = None,
    ) -> Proportionality:
        if not cohort.design.terms:
            return cls("")
        why_not = why_not_tested(cohort)
        if why_not:
            return cls(f"Proportional hazards were not tested, since {why_not}.")
        with serial_blas(), np.errstate(all="ignore"):
            drift = Drift.of(cohort, fitted)
            if not drift.tested:
                return cls("The model lets the effect of every covariate change with time.")
            tests = drift.tests()
            overall = tests["shape_p_value"].iloc[-1]
            of_trend = tests["p_value"].iloc[-1]
            by_covariate = tests.iloc[:-1].groupby("covariate")["shape_p_value"].first()
            if not overall < _LEVEL:
                text = (
                    f"The test of proportional hazards finds no clear failure (p = {overall:.2g})."
                )
                return cls(text, overall, of_trend)

            failing = list(by_covariate.nsmallest(max(1, (by_covariate < _LEVEL).sum())).index)
            shown = "< 1e-300" if overall < 1e-300 else f"= {overall:.1g}"
            text = f"Proportional hazards fail (p {shown}): {_changes_in_words(failing)}."
            matters = False
            before = leader[1].columns["hazard_ratio"] if leader and cohort.is_plain else math.nan
            if leader and 0 < before < math.inf:
                worst = tests[tests["covariate"].isin(failing)]["p_value"].nsmallest(_MOST_FREED)
                freed = [cohort.design.terms.index(name) for name in worst.index]
                after = drift.ratio_with_drift(leader[2], freed)
                matters = bool(abs(np.log(after / before)) > _MATTERS)
                text += (
                    f" That {'matters' if matters else 'matters little'} for cluster {leader[0]}: "
                    f"with the change allowed for, its ordinary ratio goes from "
                    f"{ratio_text(before)} to {ratio_text(after)}."
                )
        way_out = _way_out(cohort, failing, fitted is not None)
        return cls(f"{text} {way_out}", overall, of_trend, matters)


def _changes_in_words(failing: list[str]) -> str:
    if len(failing) == 1:
        return f"the effect of {failing[0]} changes with time, so its ratio is an average"
    return f"the effects of {in_prose(failing)} change with time, so their ratios are averages"


def _way_out(cohort: Cohort, failing: list[str], has_terms: bool) -> str:
    names = [re.split(":", covariate)[0] for covariate in failing]
    if not has_terms:
        cut = float(f"{np.median(cohort.exit[cohort.event]):.2g}")
        term = f"{names[0]}:period"
        return f"To allow for it, give periods=[{cut:g}] and the term {term!r}, or stratify."
    written = []
    for name in dict.fromkeys(names):
        spline = re.match(r"(?:bs|ns|cr|cs|poly)\(([^,)]*)", name)
        if spline:
            written.append(f"s({spline[1]}) + over_time({spline[1]}) in place of its spline")
        else:
            written.append(f"over_time({name})")
    return f"To allow for it, add {' + '.join(written)} to the formula."
