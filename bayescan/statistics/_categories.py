"""Scans of how cases divide among categories."""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, inline
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import poisson_ratio
from bayescan.statistics._screens import same_threshold


@inline
def _cases(sums: Array, share: float, constants: Array, j: int) -> float:
    return sums[j] * math.sqrt(constants[1 + j] / constants[-1]) + share * constants[1 + j]


def multinomial(sums: Array, size: float, total: float, constants: Array) -> float:
    value = 0.0
    for j in range(len(sums)):
        value += poisson_ratio(
            _cases(sums, size / total, constants, j), size / total, constants[1 + j]
        )
    return value


@helper
def _monotone(sums: Array, share: float, constants: Array, sign: int) -> float:
    """Pool categories until the window's part of each rises (1) or falls (-1) with the category."""
    value, first = 0.0, 0
    while first < len(sums):
        cases, total, end, pooled, of = 0.0, 0.0, first, 0.0, 1.0
        for j in range(first, len(sums)):
            cases, total = cases + _cases(sums, share, constants, j), total + constants[1 + j]
            if j == first or sign * (cases * of - pooled * total) <= 0:
                end, pooled, of = j + 1, cases, total
        if end - first == len(sums):
            return -math.inf
        value, first = value + poisson_ratio(pooled, share, of), end
    return value


def ordinal(sums: Array, size: float, total: float, constants: Array) -> float:
    high = _monotone(sums, size / total, constants, 1) if constants[0] >= 0 else -math.inf
    return max(high, _monotone(sums, size / total, constants, -1)) if constants[0] <= 0 else high


class Multinomial(Statistic):
    """The likelihood ratio for any difference in the categories. Replicates keep both margins."""

    title = "multinomial scan"
    shapes = ("categories",)
    index = staticmethod(multinomial)
    threshold = staticmethod(same_threshold)  # The ratio is at most Pearson's statistic, ‖d‖².
    _gates_direction = False
    _sources = ("multinomial",)

    def features(self, data: Observations) -> Array:
        shares = data.values.sum(axis=0) / data.values.sum()
        return (data.values - np.outer(data.sizes, shares)) / np.sqrt(shares)

    def constants(self, data: Observations, features: Array) -> Array:
        """The direction, each category's cases, and all cases."""
        return np.array([data.direction, *data.values.sum(axis=0), data.values.sum()])

    def sample(self, data: Observations, rng: np.random.Generator) -> Array:
        sizes, totals = data.sizes.astype(np.int64), data.values.sum(axis=0).astype(np.int64)
        drawn = np.empty(data.values.shape)
        for j, total in enumerate(totals):
            drawn[:, j] = own = rng.multivariate_hypergeometric(sizes, total)
            sizes = sizes - own
        return drawn


class Ordinal(Multinomial):
    """The same for ordered categories. "high" means that later categories are more common."""

    title = "ordinal scan"
    directed = True
    index = staticmethod(ordinal)
    _sources = ("ordinal",)
