"""Scans of one or several measurements.

Each index is a function of ‖d‖², as `_screens.py` defines it, and its threshold is the inverse of
that function. The definitions follow Frévent (2022), and docs/methods.md lists them.
"""

import math
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._screens import between_scatter, same_threshold, unexplained
from bayescan.statistics._transforms import (
    centred,
    scaled_ranks,
    spatial_ranks,
    whitened_at_each_time,
)


def scatter(sums: Array, size: float, total: float, constants: Array) -> float:
    return between_scatter(sums, size, total)


def root_scatter(sums: Array, size: float, total: float, constants: Array) -> float:
    return math.sqrt(between_scatter(sums, size, total))


def squared(best: float, total: float, constants: Array) -> float:
    return best * best


def gaussian_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    """−(n/2) ln(1 − ‖d‖²), for features whose total scatter is the identity."""
    return -total / 2 * math.log(unexplained(between_scatter(sums, size, total)))


def gaussian_share(best: float, total: float, constants: Array) -> float:
    return 1 - math.exp(-2 * best / total)


class UG(Statistic):
    """The Gaussian log-likelihood ratio for a shift in the mean of one variable."""

    title = "univariate Gaussian scan"
    shapes = ("univariate",)
    directed = True
    index = staticmethod(gaussian_ratio)
    threshold = staticmethod(gaussian_share)
    _sources = ("ug",)

    def features(self, data: Observations) -> Array:
        values = centred(data.values)
        return values / np.linalg.norm(values)


class MG(Statistic):
    """The Gaussian log-likelihood ratio for a shift in the mean of several variables."""

    title = "multivariate Gaussian scan"
    shapes = ("multivariate",)
    index = staticmethod(gaussian_ratio)
    threshold = staticmethod(gaussian_share)
    _sources = ("mg",)

    def features(self, data: Observations) -> Array:
        return whitened_at_each_time(data.cube)[0]


class UNP(Statistic):
    """The standardised Wilcoxon-Mann-Whitney statistic of one variable."""

    title = "univariate rank scan"
    shapes = ("univariate",)
    directed = True
    rank_based = True
    index = staticmethod(root_scatter)
    threshold = staticmethod(squared)
    _sources = ("unp",)

    def features(self, data: Observations) -> Array:
        return scaled_ranks(data.values[:, None])


class MNP(Statistic):
    """The multivariate Wilcoxon-Mann-Whitney statistic, on spatial ranks."""

    title = "multivariate rank scan"
    shapes = ("multivariate",)
    rank_based = True
    index = staticmethod(scatter)
    threshold = staticmethod(same_threshold)
    _sources = ("mnp",)

    def features(self, data: Observations) -> Array:
        return spatial_ranks(data.cube)[0]


def weighted_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    """`gaussian_ratio`, where a window's size is its share of the weight."""
    weighted_sum = sums[0]
    weight_share = sums[1]
    spread = weight_share * (1 - weight_share)
    if spread > 0:
        return -total / 2 * math.log(unexplained(weighted_sum**2 / spread))
    return 0.0


def weighted_test(
    sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any
) -> Any:
    weighted_sum = sums[0]
    weight_share = sums[1]
    # 0.9999 covers the rounding of a window that holds nearly all the weight.
    weight_spread = weight_share * (0.9999 - weight_share)
    return weighted_sum * weighted_sum - cut * weight_spread


class WeightedNormal(Statistic):
    """The Gaussian scan of values whose variances are inverse to known weights.

    A permutation moves each value with its weight.
    """

    name = "weighted-normal"
    title = "weighted normal scan"
    shapes = ("univariate",)
    directed = True
    _needs_weights = True
    index = staticmethod(weighted_ratio)
    threshold = staticmethod(gaussian_share)
    _tests = weighted_test, None

    def features(self, data: Observations) -> Array:
        if data.weights is None:
            raise InputError("The weighted normal scan needs weight_col=.")
        shares = data.weights / data.weights.sum()
        values = centred(data.values)
        residuals = values - shares @ values
        weighted_sd = math.sqrt(shares @ residuals**2)
        return np.column_stack([shares * residuals / weighted_sd, shares])

    def _screened(self, data: Observations, rows: Array) -> tuple[Array, float]:
        return rows[:, None], 0.0

    def _panels(self, data: Observations, rows: Array) -> tuple[Array, bool]:
        return rows[:, None, :1], True
