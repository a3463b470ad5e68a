"""The exponential, Weibull and log-rank scans."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, InputError, Notes
from bayescan._engine.problem import Problem
from bayescan._inference.findings import Cluster
from bayescan._inference.study import About, Context, Fit
from bayescan._survival.doubts import warn_of_few_events
from bayescan._survival.indices import exposure_problem, logrank_features, logrank_problem
from bayescan._survival.regression import cox_regression, parametric_regression
from bayescan._survival.study import SurvivalStudy

CLASSICAL = {
    "exponential": "exponential scan",
    "weibull": "Weibull scan",
    "logrank": "log-rank scan",
}


@dataclass(frozen=True, eq=False)
class ClassicalStudy(SurvivalStudy):
    method: str

    @property
    def about(self) -> About:
        null_model, formula = "permutations of the patients", self.cohort.design.formula
        return About(self.method, CLASSICAL[self.method], True, null_model, ("thesis",), formula)

    def why_not_calibrated(self) -> str:
        return "Use method='frailty', which allows for the differences between sites."

    def fit(self, context: Context) -> ClassicalFit:
        cohort, n_terms = self.cohort, len(self.cohort.design.terms)
        if self.method != "logrank":
            beta, covariance, shape, risks = parametric_regression(cohort, self.method == "weibull")
            if self.method == "weibull":
                context.notes.add(f"The Weibull shape is {shape:.3g}, inside and outside alike.")
        else:
            beta, covariance = (
                cox_regression(cohort, cohort.standardised)
                if n_terms
                else (np.empty(0), np.empty((0, 0)))
            )
            risks = np.exp(cohort.standardised @ beta)
        if not np.isfinite(risks).all():
            raise InputError(
                "The regression on the covariates has no stable fit. Look for extreme values, for "
                "levels that have no events, or for a covariate that repeats the strata."
            )
        if (np.diag(covariance) > 100).any():
            context.notes.warn(
                "A covariate's effect is barely determined by these data.", FitWarning
            )
        sd = np.sqrt(np.diag(covariance))
        return ClassicalFit(self, beta / cohort.spread, sd / cohort.spread, risks)


@dataclass(frozen=True, eq=False)
class ClassicalFit(Fit):
    """The fit under H0. `risks` are cumulative hazards, or relative risks for the log-rank scan."""

    study: ClassicalStudy
    coefficients: Array
    sd: Array
    risks: Array

    def problem(self, direction: int) -> Problem:
        """Patients are permuted whole, so their rows are added up."""
        cohort, risks = self.study.cohort, self.risks
        if self.study.method == "logrank":
            rows = logrank_features(*cohort.risk_spans(), cohort.event, risks)
            return logrank_problem(rows, cohort.subject, cohort.slots, direction)
        events, exposure = (np.bincount(cohort.subject, each) for each in (cohort.event, risks))
        return exposure_problem(events, exposure, cohort.slots, direction)

    @cached_property
    def _scores(self) -> Array:
        return self.problem(0).features.rows[:, 0]

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study = self.study
        excess = self._scores[np.repeat(inside, study.counts)].sum()
        return study.effect(inside, excess, study.cox_ratio(inside, n_clusters, notes))

    def review(self, clusters: list[Cluster], notes: Notes) -> None:
        warn_of_few_events(clusters, notes)
