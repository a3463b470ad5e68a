"""Regressions without frailties, whose fits the classical scans and the reports hold fixed."""

import warnings
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, Notes
from bayescan._common.optimise import Z_95, maximise
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.partial import PartialLikelihood

_MOST_FOR_LIFELINES = 10_000  # Rows, over all the fits of a scan.
_LEAST_LIFELINES_COST = 500  # A fit of fewer rows takes as long as one of so many.
_SINGULAR_CONDITION = 1e12
_MOST_VARIANCE = 100  # Of a log hazard ratio. Beyond it, the estimate is running to infinity.


class _ParametricLikelihood:
    """Proportional hazards whose cumulative baseline is c t^shape, with one c in each stratum.

    The parameters are the coefficients, each stratum's ln c and, for Weibull's model, the shape.
    With η_i the row's linear predictor, ln c included, and δ_i its event:

        H_i = exp(η_i) (exit_i^shape − entry_i^shape)
        log-likelihood = Σ δ_i (η_i + ln shape + shape ln exit_i) − Σ H_i,  up to a constant
    """

    def __init__(self, cohort: Cohort, is_weibull: bool) -> None:
        self._is_weibull = is_weibull
        self._is_event = cohort.event
        self._n_coefficients = cohort.standardised.shape[1]
        strata = np.eye(len(cohort.strata))[cohort.stratum]
        self._design = np.column_stack([cohort.standardised, strata])
        # In units of the mean time at risk, the user's unit changes nothing and no power overflows.
        time_unit = (cohort.exit - cohort.entry).mean()
        self._enters_late = cohort.entry > 0
        self._log_exit = np.log(cohort.exit / time_unit)
        self._log_entry = np.log(np.where(self._enters_late, cohort.entry / time_unit, 1))

    def start(self) -> Array:
        """No effects, and the constant hazard that gives the observed number of events."""
        point = np.zeros(self._design.shape[1])
        point[self._n_coefficients :] = np.log(self._is_event.mean())
        if self._is_weibull:
            return np.append(point, 1.0)
        return point

    def shape(self, point: Array) -> float:
        return float(point[-1]) if self._is_weibull else 1.0

    def cumulative_hazards(self, point: Array, derivative: int = 0) -> Array:
        """Each H_i, or its first or second derivative in the shape."""
        shape = self.shape(point)
        at_exit = np.exp(shape * self._log_exit) * self._log_exit**derivative
        at_entry = np.exp(shape * self._log_entry) * self._log_entry**derivative
        risks = np.exp(self._design @ point[: self._design.shape[1]])
        return risks * (at_exit - np.where(self._enters_late, at_entry, 0.0))

    def __call__(self, point: Array) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information."""
        design = self._design
        expected = self.cumulative_hazards(point)
        log_likelihood = (design[self._is_event] @ point[: design.shape[1]]).sum() - expected.sum()
        score = (self._is_event - expected) @ design
        information = (design.T * expected) @ design
        if not self._is_weibull:
            return log_likelihood, score, information

        shape = point[-1]
        n_events = self._is_event.sum()
        log_event_times = self._log_exit[self._is_event].sum()
        slopes = self.cumulative_hazards(point, derivative=1)
        curvatures = self.cumulative_hazards(point, derivative=2)
        shape_score = n_events / shape + log_event_times - slopes.sum()
        shape_information = n_events / shape**2 + curvatures.sum()
        cross_information = slopes @ design
        return (
            log_likelihood + n_events * np.log(shape) + shape * log_event_times,
            np.append(score, shape_score),
            np.block(
                [[information, cross_information[:, None]], [cross_information, shape_information]]
            ),
        )


def parametric_regression(cohort: Cohort, is_weibull: bool) -> tuple[Array, Array, float, Array]:
    """Fit the exponential model, or Weibull's.

    Return the standardised coefficients, their covariance, the shape, and each patient's
    cumulative hazard. lifelines has no exponential regression, and no strata in its Weibull one.
    """
    likelihood = _ParametricLikelihood(cohort, is_weibull)
    point, information = maximise(likelihood, likelihood.start())
    coefficients = slice(cohort.standardised.shape[1])
    covariance = np.linalg.pinv(information, hermitian=True)
    return (
        point[coefficients],
        covariance[coefficients, coefficients],
        likelihood.shape(point),
        likelihood.cumulative_hazards(point),
    )


def cox_regression(cohort: Cohort, columns: Array, n_fits: int = 1) -> tuple[Array, Array]:
    """Coefficients and their covariance, with Efron's ties; NaN where there is no fit.

    lifelines starts from the maximum found here, and so needs few of its slow steps. It would take
    minutes on a national cohort or on `n_fits` in the hundreds, and time quadratic in the patients
    under delayed entry, so in those cases that maximum stands.
    """
    point, information = maximise(PartialLikelihood(cohort, columns), np.zeros(columns.shape[1]))
    if not np.linalg.cond(information) < _SINGULAR_CONDITION:
        return np.full_like(point, np.nan), np.full_like(information, np.nan)
    lifelines_cost = n_fits * max(len(cohort), _LEAST_LIFELINES_COST)
    if lifelines_cost <= _MOST_FOR_LIFELINES and not cohort.entry.any():
        estimates = _lifelines_cox(cohort, columns, point)
        if estimates is not None:
            return estimates
    return point, np.linalg.inv(information)


def _lifelines_cox(cohort: Cohort, columns: Array, start: Array) -> tuple[Array, Array] | None:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    frame = pd.DataFrame(columns).add_prefix("x").assign(exit=cohort.exit, event=cohort.event)
    # lifelines divides each column by its standard deviation, and starts on that scale.
    options: dict[str, Any] = {"initial_point": start * columns.std(axis=0, ddof=1)}
    if len(cohort.strata) > 1:
        frame["stratum"] = cohort.stratum
        options["strata"] = ["stratum"]
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("ignore")
            fit = CoxPHFitter().fit(frame, "exit", "event", **options)
    except ConvergenceError:
        return None
    return fit.params_.to_numpy(), fit.variance_matrix_.to_numpy()


def cluster_hazard_ratio(
    cohort: Cohort, inside: Array, n_fits: int, notes: Notes
) -> tuple[float, float, float]:
    """The hazard ratio of the patients inside against the others, and its 95% interval."""
    events_inside = cohort.event[inside].sum()
    events_outside = cohort.event[~inside].sum()
    if events_inside == 0 or events_outside == 0:
        notes.add("A cluster holds none or all of the events, so its hazard ratio has no interval.")
        return (np.inf if events_inside else 0.0), np.nan, np.nan
    columns = np.column_stack([cohort.standardised, inside])
    coefficients, covariance = cox_regression(cohort, columns, n_fits)
    log_ratio = coefficients[-1]
    variance = covariance[-1, -1]
    if not 0 < variance < _MOST_VARIANCE:
        notes.warn(
            "The Cox model of a cluster did not converge, so it has no hazard ratio. The cluster "
            "may coincide with a covariate or a stratum, or have too few events.",
            FitWarning,
        )
        return np.nan, np.nan, np.nan
    margin = Z_95 * np.sqrt(variance)
    ratio, lower, upper = np.exp([log_ratio, log_ratio - margin, log_ratio + margin])
    return float(ratio), float(lower), float(upper)


def trend_scores(cohort: Cohort, columns: Array, offset: Array) -> tuple[Array, Array]:
    """The scores of a trend and of a bend of each coefficient in time, and their covariance.

    The alternative is β(t) = β + θ₁ g(t) + θ₂ g(t)², where g is the centred rank of the event time.
    Write U[w] and I[w] for the score and the information with the weight w on each event. At θ = 0
    and the fitted β, θ_j has the score U[gʲ], and the scores have the covariances

        V_jk = I[gʲ⁺ᵏ] − I[gʲ] I[1]⁻¹ I[gᵏ]

    All the trends come first, and then all the bends.
    """
    likelihood = PartialLikelihood(cohort, columns, offset)
    point, information = maximise(likelihood, np.zeros(columns.shape[1]))
    ranks = pd.Series(cohort.exit[cohort.event]).rank().to_numpy()
    trend = (ranks - ranks.mean()) / len(ranks)
    scores = {}
    informations = {}
    for power in (1, 2, 3, 4):
        _, scores[power], informations[power] = likelihood(point, trend**power)
    own = np.block([[informations[j + k] for k in (1, 2)] for j in (1, 2)])
    cross = np.vstack([informations[1], informations[2]])
    explained = cross @ np.linalg.lstsq(information, cross.T)[0]
    return np.append(scores[1], scores[2]), own - explained
