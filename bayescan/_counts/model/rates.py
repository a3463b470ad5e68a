"""What makes cases expected: covariates, and trends in time."""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.optimise import maximise
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.periods import DAYS_IN, Period
from bayescan.statistics._transforms import centred

LEVEL_FOR_EACH_PERIOD = ("nonparametric", "stratified")
TRENDS = ("linear", "quadratic", *LEVEL_FOR_EACH_PERIOD)


def fitted_rates(cases: Array, exposure: Array, covariates: Array) -> Array:
    """Each row's cases for a unit of exposure, by Poisson regression.

    For the standardised columns X with an intercept, the rates are r exp(X b), where r is the
    overall rate and b maximises y'X b - sum(exposure r exp(X b)).
    """
    overall = cases.sum() / exposure.sum()
    if not covariates.shape[1]:
        return np.full(len(cases), overall)
    columns = centred(covariates)
    columns = np.insert(columns / (columns.std(axis=0) + 1e-300), 0, 1.0, axis=1)

    def objective(point: Array) -> tuple[float, Array, Array]:
        means = exposure * overall * np.exp(columns @ point)
        value = cases @ columns @ point - means.sum()
        return value, (cases - means) @ columns, (columns.T * means) @ columns

    return overall * np.exp(columns @ maximise(objective, np.zeros(columns.shape[1]))[0])


def with_trend(cases: Array, sizes: Array, trend: str | float, years: Array) -> Array:
    """One data set's sizes by site and period, with a trend. `years` are the periods' times."""
    years = years - years.mean()
    if not isinstance(trend, str):
        return sizes * (1 + trend / 100) ** years
    observed = cases.sum(axis=0)
    exposure = sizes.sum(axis=0)
    if trend in LEVEL_FOR_EACH_PERIOD:
        return sizes * observed / np.maximum(exposure, 1e-300)
    degree = 2 if trend == "quadratic" else 1
    powers = years[:, None] ** np.arange(1, degree + 1)
    return sizes * fitted_rates(observed, exposure, powers)


def trend_words(trend: str | float, period: Period) -> str:
    if not isinstance(trend, str):
        return f"a trend of {trend:g}% a {'unit of time' if period.is_numbered else 'year'}"
    return "each period's level" if trend in LEVEL_FOR_EACH_PERIOD else f"a log-{trend} trend"


def period_years(cylinders: Cylinders) -> Array:
    """The periods' times in years, or in the user's own unit. Periods count as equally long."""
    period = cylinders._period
    times = np.arange(cylinders._n_periods) * period.days
    return times if period.is_numbered else times / DAYS_IN["Y"]
