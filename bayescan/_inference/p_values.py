"""P-values from the maxima of replicates."""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.problem import tie_floor
from bayescan._inference.options import Settings
from bayescan._space.windows.cylinders import Cylinders

# A p-value that rests on a lower rank than this is too coarse, and Gumbel's law serves better.
_LEAST_RANK = 10
_SMALLEST = 1e-17  # No law is to be trusted further, and a recurrence interval stays finite.


def p_value(statistic: float, maxima: Array) -> float:
    if not len(maxima):
        return math.nan
    return (1 + int((maxima >= tie_floor(statistic)).sum())) / (len(maxima) + 1)


def least_significant(maxima: Array, alpha: float) -> float:
    """A value that every statistic with a p-value up to `alpha` reaches."""
    if not len(maxima):
        return -math.inf
    n_beyond = math.floor(alpha * (len(maxima) + 1) + 1e-9) - 1
    if n_beyond < 0:
        return math.inf
    return float(np.sort(maxima)[::-1][n_beyond]) if n_beyond < len(maxima) else -math.inf


def gumbel_p_value(statistic: float, maxima: Array) -> float:
    """The tail of the Gumbel law with the mean and variance of the maxima.

    That is 1 - exp(-exp(-(x - location) / scale)), where the scale is sd sqrt(6) / pi, and the
    location is the mean less Euler's constant times the scale.
    """
    maxima = maxima[np.isfinite(maxima)]
    if len(maxima) < 2 or np.ptp(maxima) == 0:
        return math.nan
    scale = maxima.std(ddof=1) * math.sqrt(6) / math.pi
    reduced = (statistic - maxima.mean()) / scale + np.euler_gamma
    return -math.expm1(-math.exp(min(-reduced, 700)))


def is_beyond_replicates(p_value: float, settings: Settings) -> bool:
    return p_value * (settings.n_replicates + 1) < _LEAST_RANK - 0.5


def _columns(
    index: float, maxima: Array, settings: Settings, name: str, gumbel_name: str
) -> dict[str, float]:
    by_rank = p_value(index, maxima)
    by_gumbel = gumbel_p_value(index, maxima)
    is_replaced = settings.gumbel_use == "always" or (
        settings.gumbel_use == "auto" and is_beyond_replicates(by_rank, settings)
    )
    if is_replaced and not math.isnan(by_gumbel):
        return {name: max(by_gumbel, _SMALLEST), gumbel_name: by_gumbel}
    return {name: by_rank, gumbel_name: by_gumbel}


def published_p_values(index: float, maxima: Array, settings: Settings) -> dict[str, float]:
    """A cluster's columns under the uncalibrated test."""
    if not settings.gumbel:
        return {"p_value": p_value(index, maxima)}
    return _columns(index, maxima, settings, "p_value", "p_gumbel")


def calibrated_p_values(index: float, maxima: Array, settings: Settings) -> dict[str, float]:
    """The same under the calibrated test, whose statistic is a maximum for cylinders alone."""
    if not (settings.gumbel and isinstance(settings.windows, Cylinders)):
        return {"p_calibrated": p_value(index, maxima)}
    return _columns(index, maxima, settings, "p_calibrated", "p_calibrated_gumbel")


def recurrence(test: dict[str, float], settings: Settings) -> dict[str, float]:
    """A cylinder's recurrence interval, from the test that decides."""
    if not isinstance(settings.windows, Cylinders):
        return {}
    p_value = test[settings.decisive]
    by_gumbel = test.get("p_calibrated_gumbel" if settings.calibrate else "p_gumbel", math.nan)
    may_follow = settings.gumbel_use != "beside" and not math.isnan(by_gumbel)
    if may_follow and is_beyond_replicates(p_value, settings):
        p_value = max(by_gumbel, _SMALLEST)
    return settings.windows._recurrence(p_value)
