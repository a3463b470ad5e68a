"""Scans of how cases divide among categories.

A category has K of all N cases, and x of them in a window that holds the share s of all cases. The
window's sum for it is (x − s K) / √(K / N), so that ‖d‖² is Pearson's statistic.
"""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, inline
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import poisson_ratio
from bayescan.statistics._screens import same_threshold


@inline
def _category_total(constants: Array, category: int) -> float:
    return constants[1 + category]


@inline
def _cases_inside(sums: Array, share: float, constants: Array, category: int) -> float:
    """x, from the window's sum."""
    category_total = _category_total(constants, category)
    all_cases = constants[-1]
    return sums[category] * math.sqrt(category_total / all_cases) + share * category_total


def multinomial(sums: Array, size: float, total: float, constants: Array) -> float:
    """The sum of the categories' Poisson ratios."""
    share = size / total
    value = 0.0
    for category in range(len(sums)):
        cases = _cases_inside(sums, share, constants, category)
        value += poisson_ratio(cases, share, _category_total(constants, category))
    return value


@helper
def _monotone(sums: Array, share: float, constants: Array, sign: int) -> float:
    """The ratio where x / K must rise (1) or fall (-1) with the category.

    The fit is isotonic regression, by minimum lower sets: from the first category left, pool the
    run whose x / K is least (or largest), and go on after it. One single pool shows no trend.
    """
    n_categories = len(sums)
    value = 0.0
    first = 0
    while first < n_categories:
        run_cases = 0.0
        run_total = 0.0
        pool_end = first
        pool_cases = 0.0
        pool_total = 1.0
        for category in range(first, n_categories):
            run_cases += _cases_inside(sums, share, constants, category)
            run_total += _category_total(constants, category)
            # This compares the run's x / K with the pool's, without a division.
            if category == first or sign * (run_cases * pool_total - pool_cases * run_total) <= 0:
                pool_end = category + 1
                pool_cases = run_cases
                pool_total = run_total
        if pool_end - first == n_categories:
            return -math.inf
        value += poisson_ratio(pool_cases, share, pool_total)
        first = pool_end
    return value


def ordinal(sums: Array, size: float, total: float, constants: Array) -> float:
    direction = constants[0]
    value = -math.inf
    if direction >= 0:
        value = _monotone(sums, size / total, constants, 1)
    if direction <= 0:
        value = max(value, _monotone(sums, size / total, constants, -1))
    return value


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
        """Deal out each category in turn, among the cases that have none yet."""
        undealt = data.sizes.astype(np.int64)
        totals = data.values.sum(axis=0).astype(np.int64)
        drawn = np.empty(data.values.shape)
        for category, total in enumerate(totals):
            dealt = rng.multivariate_hypergeometric(undealt, total)
            drawn[:, category] = dealt
            undealt = undealt - dealt
        return drawn


class Ordinal(Multinomial):
    """The same for ordered categories. "high" means that later categories are more common."""

    title = "ordinal scan"
    directed = True
    index = staticmethod(ordinal)
    _sources = ("ordinal",)
