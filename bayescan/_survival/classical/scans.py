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
_MOST_VARIANCE = 100  # Of a standardised coefficient that the data still determine.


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
        """Each row's period of diagnosis."""
        if self.stratum_periods is None:
            return np.zeros_like(self.cohort.stratum)
        return self.stratum_periods[self.cohort.stratum]

    def rows(self, inside: Array) -> Array:
        """`inside` marks sites, or for a cylinder sites by periods."""
        if inside.ndim == 1:
            return inside[self.cohort.site]
        return inside[self.cohort.site, self.period]

    def within(self, window: Window) -> Array:
        inside = super().within(window)
        if window.span is None:
            return inside
        return np.outer(inside, np.isin(np.arange(self.n_periods), np.arange(*window.span)))

    @property
    def about(self) -> About:
        null_model = "permutations of the patients"
        if self.has_periods:
            null_model += " within periods"
        formula = self.cohort.design.formula
        return About(self.method, CLASSICAL[self.method], True, null_model, (self.method,), formula)

    def why_not_calibrated(self) -> str:
        return "Use method='frailty', which allows for the differences between sites."

    def fit(self, context: Context) -> ClassicalFit:
        coefficients, covariance, risks = self._regression(context.notes)
        if not np.isfinite(risks).all():
            raise InputError(
                "The regression on the covariates has no stable fit. Look for extreme values, for "
                "levels that have no events, or for a covariate that repeats the strata."
            )
        if (np.diag(covariance) > _MOST_VARIANCE).any():
            context.notes.warn(
                "A covariate's effect is barely determined by these data.", FitWarning
            )
        sd = np.sqrt(np.diag(covariance))
        spread = self.cohort.spread
        return ClassicalFit(self, coefficients / spread, sd / spread, risks)

    def _regression(self, notes: Notes) -> tuple[Array, Array, Array]:
        """The standardised coefficients, their covariance, and each row's risk."""
        cohort = self.cohort
        if self.method == "logrank":
            if len(cohort.design.terms) == 0:
                return np.empty(0), np.empty((0, 0)), np.ones(len(cohort))
            coefficients, covariance = cox_regression(cohort, cohort.standardised)
            return coefficients, covariance, np.exp(cohort.standardised @ coefficients)
        is_weibull = self.method == "weibull"
        coefficients, covariance, shape, hazards = parametric_regression(cohort, is_weibull)
        if is_weibull:
            notes.add(f"The Weibull shape is {shape:.3g}, inside and outside alike.")
        return coefficients, covariance, hazards


@dataclass(frozen=True, eq=False)
class ClassicalFit(Fit):
    """The fit under H0. `risks` are cumulative hazards, or relative risks for the log-rank scan."""

    study: ClassicalStudy
    coefficients: Array
    sd: Array
    risks: Array

    @cached_property
    def _cells(self) -> tuple[Array, Array]:
        """Each row's patient, numbered in the order of their cells; and each patient's cell.

        Cells run by occupied site, and then by period.
        """
        study = self.study
        cohort = study.cohort
        place_of_site = np.cumsum(study.counts > 0) - 1
        cells = np.empty(cohort.n_patients, np.int64)
        cells[cohort.subject] = place_of_site[cohort.site] * study.n_periods + study.period
        order = np.argsort(cells, kind="stable")
        new_number = np.argsort(order)
        return new_number[cohort.subject], cells[order]

    def problem(self, direction: int) -> Problem:
        """Patients are permuted whole, so their rows are added up."""
        cohort = self.study.cohort
        n_periods = self.study.n_periods
        patient, cells = self._cells
        n_cells = np.count_nonzero(cohort.counts) * n_periods
        slots = offsets_of(np.bincount(cells, minlength=n_cells))
        if self.study.method == "logrank":
            first, stop = cohort.risk_spans()
            episodes = logrank_features(first, stop, cohort.event, self.risks)
            problem = logrank_problem(episodes, patient, slots, direction)
        else:
            events = np.bincount(patient, cohort.event)
            exposure = np.bincount(patient, self.risks)
            problem = exposure_problem(events, exposure, slots, direction)
        if n_periods == 1:
            return problem
        within_periods = Permutation(len(cells), groups=cells % n_periods)
        return replace(problem, n_periods=n_periods, null=within_periods)

    def over_time(self, window: Window) -> tuple[str, Array, Array]:
        cohort = self.study.cohort
        n_periods = self.study.n_periods
        patient, cells = self._cells
        inside = np.bincount(patient, np.isin(cohort.site, window.members)) > 0
        periods = cells[inside] % n_periods
        events = np.bincount(patient, cohort.event)
        observed = np.bincount(periods, events[inside], n_periods)
        excess = np.bincount(periods, self._scores[inside], n_periods)
        return "Events, by period of diagnosis", observed, observed - excess

    @cached_property
    def _scores(self) -> Array:
        """Each patient's events, minus those expected."""
        return self.problem(0).features.rows[:, 0]

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study = self.study
        patient, _ = self._cells
        excess = self._scores[np.unique(patient[study.rows(inside)])].sum()
        return study.effect(inside, excess, study.cox_ratio(inside, n_clusters, notes))

    def review(self, clusters: list[Cluster], notes: Notes) -> None:
        warn_of_few_events(clusters, notes)
