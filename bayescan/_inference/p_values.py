"""P-values from the maxima of replicates."""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.problem import tie_floor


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
    """The tail of the Gumbel law with the mean and variance of the maxima."""
    maxima = maxima[np.isfinite(maxima)]
    if len(maxima) < 2 or np.ptp(maxima) == 0:
        return math.nan
    scale = maxima.std(ddof=1) * math.sqrt(6) / math.pi
    reduced = (statistic - maxima.mean()) / scale + np.euler_gamma
    return -math.expm1(-math.exp(min(-reduced, 700)))
