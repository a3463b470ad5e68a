"""The built-in indices of cells: with a least number of cases, by period, and of several sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import inline
from bayescan._engine.excess import excess_limits
from bayescan._engine.features import Features
from bayescan._engine.lanes import larger
from bayescan._engine.nulls import NullModel
from bayescan._engine.problem import Problem, Screen
from bayescan.statistics._counts import count_leap, count_test, poisson_ratio
from bayescan.statistics._screens import same_threshold

COMBINATIONS = ("multivariate", "adjustment")
_EACH = 5  # Where each data set's cases and size start among the constants.


@inline
def _is_enough(cases: float, expected: float, least_high: float, least_low: float) -> bool:
    return cases + 0.5 > (least_high if cases > expected else least_low)


@inline
def _ratio(cases: float, size: float, total: float, all_cases: float, is_binomial: float) -> float:
    value = poisson_ratio(cases, size / total, all_cases)
    return (
        value + poisson_ratio(size - cases, size / total, total - all_cases)
        if is_binomial
        else value
    )


def one_set(sums: Array, size: float, total: float, constants: Array) -> float:
    """`constants` are Poisson's two, the least cases of a high and a low cluster, and the model."""
    if not _is_enough(sums[0], size * constants[1] / total, constants[2], constants[3]):
        return -math.inf
    return _ratio(sums[0], size, total, constants[1], constants[4])


def by_period(sums: Array, size: float, total: float, constants: Array) -> float:
    """Sizes are expected cases, so `total` is the number of cases in the window's periods."""
    if not _is_enough(sums[0], size, constants[2], constants[3]):
        return -math.inf
    return poisson_ratio(sums[0], size / total, total)


def several_sets(sums: Array, size: float, total: float, constants: Array) -> float:
    """`sums` have each set's cases and size.

    `constants` start with the direction, whether to adjust, the least cases, and the model.
    """
    high = low = 0.0
    for j in range(0, len(sums), 2):
        all_cases, whole = constants[_EACH + j], constants[_EACH + j + 1]
        expected = sums[j + 1] * all_cases / whole
        if sums[j + 1] > 0 and _is_enough(sums[j], expected, constants[2], constants[3]):
            value = _ratio(sums[j], sums[j + 1], whole, all_cases, constants[4])
            high, low = (high + value, low) if sums[j] > expected else (high, low + value)
    if constants[1]:
        high, low = high - low, low - high
    value = high if constants[0] > 0 else low if constants[0] < 0 else max(high, low)
    return value if value > 0 else -math.inf


def sets_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """Each ratio is at most Pearson's statistic. `sums` have each set's excess and share."""
    margin = 0.0 - cut
    for j in range(0, width, 2):
        margin = margin + sums[j] * sums[j] / larger(
            sums[j + 1] * (1.0 - sums[j + 1]) - 1e-5 * sums[j + 1], 1e-30
        )
    return margin


@dataclass(frozen=True, eq=False)
class CellIndex:
    """`sizes` are by data set and cell; `totals` are each set's cases."""

    sizes: Array
    totals: Array
    direction: int
    is_adjusting: bool
    least_cases: Sequence[float]
    is_binomial: bool

    def features(self, cases: Array) -> Features:
        wholes = self.sizes.sum(axis=1)
        rates = self.totals / wholes
        excess, variances = cases - self.sizes * rates[:, None], 1 - rates * self.is_binomial
        common = [*self.least_cases, self.is_binomial]
        if len(cases) == 1:
            constants = np.array([2 * rates[0] * variances[0], self.totals[0], *common])
            return Features(cases.T.astype(float), constants, excess.T[:, None])
        scaled = excess / np.sqrt(self.totals * variances)[:, None]
        rows, screened = (
            np.stack(pair, 1).reshape(2 * len(cases), -1).T
            for pair in ((cases, self.sizes), (scaled, self.sizes / wholes[:, None]))
        )
        each = np.column_stack([self.totals, wholes]).ravel()
        return Features(
            rows, np.array([self.direction, self.is_adjusting, *common, *each]), screened[:, None]
        )

    def problem(self, cases: Array, null: NullModel, n_periods: int, is_by_period: bool) -> Problem:
        features, sizes, slots = (
            self.features(cases),
            self.sizes.sum(axis=0),
            np.arange(cases.shape[1] + 1),
        )
        if len(cases) > 1:
            return Problem(
                features,
                slots,
                sizes,
                null,
                several_sets,
                Screen(same_threshold, sets_test),
                n_periods=n_periods,
            )
        limits = None
        if n_periods > 1 and not is_by_period:
            unlimited = features.constants * [1, 1, 0, 0, 1]
            limits = excess_limits(
                one_set, self.totals[0], sizes.sum(), unlimited, is_binomial=self.is_binomial
            )
        return Problem(
            features, slots, sizes, null, by_period if is_by_period else one_set,
            Screen(same_threshold, count_test, count_leap), direction=self.direction,
            n_periods=n_periods, by_period=is_by_period, excess_limits=limits,
        )  # fmt: skip
