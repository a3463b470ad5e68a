"""Likelihood-ratio scans of case counts."""

import math
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import inline
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._screens import count_margin, farthest, same_threshold


@inline
def poisson_ratio(cases: float, share: float, all_cases: float) -> float:
    """The log-likelihood ratio of c of the C cases, in a window with the share s of the exposure.

    It is c ln(c / (C s)) + (C − c) ln((C − c) / (C (1 − s))), where 0 ln 0 is 0. Sums carry
    rounding, so fewer than half a case is none.
    """
    cases_outside = all_cases - cases
    value = 0.0
    if cases > 0.5:
        value += cases * math.log(cases / (all_cases * share))
    if cases_outside > 0.5:
        value += cases_outside * math.log(cases_outside / (all_cases * max(1 - share, 1e-15)))
    return value


def poisson(sums: Array, size: float, total: float, constants: Array) -> float:
    all_cases = constants[1]
    return poisson_ratio(sums[0], size / total, all_cases)


def bernoulli(sums: Array, size: float, total: float, constants: Array) -> float:
    """The Poisson ratio of the cases, plus that of the people who are not cases."""
    cases = sums[0]
    all_cases = constants[1]
    share = size / total
    of_cases = poisson_ratio(cases, share, all_cases)
    of_others = poisson_ratio(size - cases, share, total - all_cases)
    return of_cases + of_others


def count_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """The screened sum is the excess of cases; `constants[0] * spread` is twice its variance."""
    return count_margin(sums[0], constants[0] * spread, cut)


def count_leap(
    lowest: Any, highest: Any, width: int, cut: Any, spread: float, constants: Any
) -> Any:
    return count_margin(farthest(lowest[0], highest[0]), constants[0] * spread, cut)


class Poisson(Statistic):
    """Kulldorff's Poisson ratio. Replicates are multinomial, given the number of cases."""

    title = "Poisson scan"
    shapes = ("counts",)
    directed = True
    index = staticmethod(poisson)
    threshold = staticmethod(same_threshold)
    _tests = count_test, count_leap
    _sources = ("kulldorff",)

    def features(self, data: Observations) -> Array:
        return data.values

    def constants(self, data: Observations, features: Array) -> Array:
        """Twice a window's variance for each unit of spread, and the number of cases."""
        return np.array([2 * features.sum() / data.sizes.sum(), features.sum()])

    def sample(self, data: Observations, rng: np.random.Generator) -> Array:
        return rng.multinomial(round(data.values.sum()), data.sizes / data.sizes.sum())


class Bernoulli(Poisson):
    """Kulldorff's Bernoulli ratio. Replicates are hypergeometric."""

    title = "Bernoulli scan"
    index = staticmethod(bernoulli)

    def constants(self, data: Observations, features: Array) -> Array:
        rate = features.sum() / data.sizes.sum()
        return np.array([2 * rate * (1 - rate), features.sum()])

    def sample(self, data: Observations, rng: np.random.Generator) -> Array:
        people = data.sizes.astype(np.int64)
        return rng.multivariate_hypergeometric(people, round(data.values.sum()))


class SpaceTimePermutation(Poisson):
    """The Poisson ratio on cases alone. The scan supplies its expected counts and replicates."""

    name = "space-time-permutation"
    title = "space-time permutation scan"
    _sources = ("permutation",)
