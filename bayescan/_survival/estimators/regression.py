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

_MOST_FOR_LIFELINES = 10_000


def parametric_regression(cohort: Cohort, is_weibull: bool) -> tuple[Array, Array, float, Array]:
    """Proportional hazards with the cumulative baseline c t^shape, and one c in each stratum.

    Return the standardised coefficients, their covariance, the shape, and each patient's
    cumulative hazard. lifelines has no exponential regression, and no strata in its Weibull one.
    """
    n_terms, events = cohort.standardised.shape[1], cohort.event
    columns = np.column_stack([cohort.standardised, np.eye(len(cohort.strata))[cohort.stratum]])
    unit, is_late = (cohort.exit - cohort.entry).mean(), cohort.entry > 0
    log_exit, log_entry = (
        np.log(cohort.exit / unit),
        np.log(np.where(is_late, cohort.entry / unit, 1)),
    )

    def hazards(point: Array, power: int = 0) -> Array:
        """Cumulative hazards, or their derivatives in the shape."""
        shape = point[-1] if is_weibull else 1.0
        ends = [np.exp(shape * log) * log**power for log in (log_exit, log_entry)]
        return np.exp(columns @ point[: columns.shape[1]]) * (ends[0] - is_late * ends[1])

    def objective(point: Array) -> tuple[float, Array, Array]:
        expected = hazards(point)
        value = (columns[events] @ point[: columns.shape[1]]).sum() - expected.sum()
        gradient, information = (events - expected) @ columns, (columns.T * expected) @ columns
        if not is_weibull:
            return value, gradient, information
        shape, slope, logs = point[-1], hazards(point, 1), log_exit[events].sum()
        cross, curvature = slope @ columns, events.sum() / shape**2 + hazards(point, 2).sum()
        return (
            value + events.sum() * np.log(shape) + shape * logs,
            np.append(gradient, events.sum() / shape + logs - slope.sum()),
            np.block([[information, cross[:, None]], [cross, curvature]]),
        )

    start = np.concatenate([np.zeros(columns.shape[1]), [1.0] * is_weibull])
    start[n_terms : columns.shape[1]] = np.log(events.mean())
    point, information = maximise(objective, start)
    covariance = np.linalg.pinv(information, hermitian=True)[:n_terms, :n_terms]
    return point[:n_terms], covariance, float(point[-1]) if is_weibull else 1.0, hazards(point)


def cox_regression(cohort: Cohort, columns: Array, n_fits: int = 1) -> tuple[Array, Array]:
    """Coefficients and their covariance, with Efron's ties; NaN where there is no fit.

    lifelines starts from the maximum found here, and so needs few of its slow steps. It would take
    minutes on a national cohort or on `n_fits` in the hundreds, and time quadratic in the patients
    under delayed entry, so in those cases that maximum stands.
    """
    point, information = maximise(PartialLikelihood(cohort, columns), np.zeros(columns.shape[1]))
    if not np.linalg.cond(information) < 1e12:
        return point * np.nan, information * np.nan
    suits = n_fits * max(len(cohort), 500) <= _MOST_FOR_LIFELINES and not cohort.entry.any()
    return (suits and _lifelines_cox(cohort, columns, point)) or (point, np.linalg.inv(information))


def _lifelines_cox(cohort: Cohort, columns: Array, start: Array) -> tuple[Array, Array] | None:
    from lifelines import CoxPHFitter
    from lifelines.exceptions import ConvergenceError

    frame = pd.DataFrame(columns).add_prefix("x").assign(exit=cohort.exit, event=cohort.event)
    options: dict[str, Any] = {
        "initial_point": start * columns.std(axis=0, ddof=1)
    }  # It scales the columns.
    if len(cohort.strata) > 1:
        frame["stratum"], options["strata"] = cohort.stratum, ["stratum"]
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
    n_inside, n_outside = cohort.event[inside].sum(), cohort.event[~inside].sum()
    if not (n_inside and n_outside):
        notes.add("A cluster holds none or all of the events, so its hazard ratio has no interval.")
        return (np.inf if n_inside else 0.0), np.nan, np.nan
    effects, covariance = cox_regression(
        cohort, np.column_stack([cohort.standardised, inside]), n_fits
    )
    if not 0 < covariance[-1, -1] < 100:
        notes.warn(
            "The Cox model of a cluster did not converge, so it has no hazard ratio. The cluster "
            "may coincide with a covariate or a stratum, or have too few events.",
            FitWarning,
        )
        return np.nan, np.nan, np.nan
    ratio, lower, upper = np.exp(
        effects[-1] + Z_95 * np.sqrt(covariance[-1, -1]) * np.array([0, -1, 1])
    )
    return float(ratio), float(lower), float(upper)


def proportional_hazards_test(cohort: Cohort, offset: Array) -> Array:
    """Score statistics for a trend of each coefficient in the rank of time, then of all at once."""
    likelihood = PartialLikelihood(cohort, cohort.standardised, offset)
    point, information = maximise(likelihood, np.zeros(cohort.standardised.shape[1]))
    ranks = pd.Series(cohort.exit[cohort.event]).rank().to_numpy()
    trend = (ranks - ranks.mean()) / len(ranks)
    _, score, cross = likelihood(point, trend)
    variance = likelihood(point, trend**2)[2] - cross @ np.linalg.lstsq(information, cross)[0]
    return np.append(score**2 / np.diag(variance), score @ np.linalg.lstsq(variance, score)[0])
