"""Survival times: what all their scans share, and the classical scans."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, InputError, Notes
from bayescan._engine.problem import Problem
from bayescan._studies.base import About, Context, Study, high_or_low, ratio
from bayescan._survival.cohort import Cohort
from bayescan._survival.curves import median_survival
from bayescan._survival.regression import (
    cluster_hazard_ratio,
    cox_regression,
    parametric_regression,
)
from bayescan.statistics._survival import exposure_problem, logrank_problem

CLASSICAL = {
    "exponential": "exponential scan",
    "weibull": "Weibull scan",
    "logrank": "log-rank scan",
}


@dataclass
class SurvivalStudy(Study):
    cohort: Cohort

    nouns: ClassVar[tuple[str, str]] = "patient", "patients"

    @property
    def counts(self) -> Array:
        return self.cohort.counts

    @property
    def sites_are_people(self) -> bool:
        return self.sites.polygons is None and bool(np.median(self.counts[self.counts > 0]) == 1)

    def without(self, inside: Array) -> Self:
        cohort = self.cohort.take(~inside[self.cohort.site])
        cohort.check()
        return replace(self, cohort=cohort)

    def _effect(
        self, inside: Array, excess: float, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        patients = inside[self.cohort.site]
        effect = cluster_hazard_ratio(self.cohort, patients, n_clusters, notes)
        return {
            "direction": high_or_low(excess),
            "n_events": int(self.cohort.event[patients].sum()),
            **dict(zip(("hazard_ratio", "hr_lower", "hr_upper"), effect, strict=True)),
        }

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        cohort, rows = self.cohort, inside[self.cohort.site]
        events, at_risk = cohort.event[rows].sum(), (cohort.exit - cohort.entry)[rows].sum()
        return {
            ("events", "number"): events,
            ("events", "per 1,000 units of time"): 1000 * ratio(events, at_risk),
            ("survival", "median"): median_survival(cohort, rows),
        }

    def by_site(self) -> pd.DataFrame:
        cohort, n_sites = self.cohort, len(self.sites)
        events = np.bincount(cohort.site[cohort.event], minlength=n_sites)
        at_risk = np.bincount(cohort.site, cohort.exit - cohort.entry, n_sites)
        return pd.DataFrame({"n_events": events, "event_rate": ratio(events, at_risk)})


@dataclass
class Regression:
    """The fit under H0. `risks` are cumulative hazards, or relative risks for the log-rank scan."""

    coefficients: Array
    sd: Array
    risks: Array


@dataclass
class ClassicalStudy(SurvivalStudy):
    method: str
    regression: Regression | None = None

    @property
    def about(self) -> About:
        null_model, formula = "permutations of the patients", self.cohort.design.formula
        return About(self.method, CLASSICAL[self.method], True, null_model, ("thesis",), formula)

    def prepared(self, context: Context) -> "ClassicalStudy":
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
        return replace(self, regression=Regression(beta / cohort.spread, sd / cohort.spread, risks))

    def problem(self, direction: int) -> Problem:
        assert self.regression is not None
        cohort, risks = self.cohort, self.regression.risks
        if self.method == "logrank":
            return logrank_problem(
                *cohort.risk_spans(), cohort.event, risks, cohort.slots, direction
            )
        return exposure_problem(cohort.event, risks, cohort.slots, direction)

    @cached_property
    def _scores(self) -> Array:
        return self.problem(0).features.rows[:, 0]

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        return self._effect(inside, self._scores[inside[self.cohort.site]].sum(), n_clusters, notes)
