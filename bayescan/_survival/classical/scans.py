"""The exponential, Weibull and log-rank scans."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.errors import FitWarning, InputError, Notes
from bayescan._engine.nulls import Permutation
from bayescan._engine.problem import Problem
from bayescan._inference.findings import Cluster
from bayescan._inference.study import About, Context, Fit
from bayescan._space.windows.window_set import Window
from bayescan._survival.classical.indices import exposure_problem, logrank_features, logrank_problem
from bayescan._survival.data.doubts import warn_of_few_events
from bayescan._survival.estimators.regression import cox_regression, parametric_regression
from bayescan._survival.model.study import SurvivalStudy

CLASSICAL = {
    "exponential": "exponential scan",
    "weibull": "Weibull scan",
    "logrank": "log-rank scan",
}


@dataclass(frozen=True, eq=False)
class ClassicalStudy(SurvivalStudy):
    """In a scan over time, each stratum lies in one period of diagnosis."""

    method: str
    stratum_periods: Array | None = None  # Each stratum's period, and then the number of periods.

    @property
    def has_periods(self) -> bool:
        return self.stratum_periods is not None

    @property
    def n_periods(self) -> int:
        return 1 if self.stratum_periods is None else int(self.stratum_periods[-1])

    @property
    def period(self) -> Array:
        stratum = self.cohort.stratum
        return 0 * stratum if self.stratum_periods is None else self.stratum_periods[stratum]

    def rows(self, inside: Array) -> Array:
        return (
            inside[self.cohort.site] if inside.ndim == 1 else inside[self.cohort.site, self.period]
        )

    def within(self, window: Window) -> Array:
        inside = super().within(window)
        if window.span is None:
            return inside
        return np.outer(inside, np.isin(np.arange(self.n_periods), np.arange(*window.span)))

    @property
    def about(self) -> About:
        null_model, formula = (
            "permutations of the patients" + " within periods" * self.has_periods,
            self.cohort.design.formula,
        )
        return About(self.method, CLASSICAL[self.method], True, null_model, (self.method,), formula)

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

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Each row's patient, numbered in the order of their cells; and each patient's cell."""
        study, subject = self.study, self.study.cohort.subject
        cells = np.empty(study.cohort.n_patients, np.int64)
        cells[subject] = (np.cumsum(study.counts > 0) - 1)[
            study.cohort.site
        ] * study.n_periods + study.period
        order = np.argsort(cells, kind="stable")
        return np.argsort(order)[subject], cells[order]

    def problem(self, direction: int) -> Problem:
        """Patients are permuted whole, so their rows are added up."""
        (subject, cells), cohort, n_periods = self._cells, self.study.cohort, self.study.n_periods
        slots = offsets_of(
            np.bincount(cells, minlength=np.count_nonzero(cohort.counts) * n_periods)
        )
        if self.study.method == "logrank":
            rows = logrank_features(*cohort.risk_spans(), cohort.event, self.risks)
            problem = logrank_problem(rows, subject, slots, direction)
        else:
            events, exposure = (np.bincount(subject, each) for each in (cohort.event, self.risks))
            problem = exposure_problem(events, exposure, slots, direction)
        if n_periods == 1:
            return problem
        return replace(
            problem, n_periods=n_periods, null=Permutation(len(cells), cells % n_periods)
        )

    def over_time(self, window: Window) -> tuple[str, Array, Array]:
        study, (subject, cells) = self.study, self._cells
        is_inside = np.bincount(subject, np.isin(study.cohort.site, window.members)) > 0
        events = np.bincount(subject, study.cohort.event)
        observed, excess = (
            np.bincount(cells % study.n_periods, each * is_inside, study.n_periods)
            for each in (events, self._scores)
        )
        return "Events, by period of diagnosis", observed, observed - excess

    @cached_property
    def _scores(self) -> Array:
        return self.problem(0).features.rows[:, 0]

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study = self.study
        excess = self._scores[np.unique(self._cells[0][study.rows(inside)])].sum()
        return study.effect(inside, excess, study.cox_ratio(inside, n_clusters, notes))

    def review(self, clusters: list[Cluster], notes: Notes) -> None:
        warn_of_few_events(clusters, notes)
