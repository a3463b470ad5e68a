"""The built-in indices of cells: with a least number of cases, by period, and of several sets."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.jit import inline
from bayescan._engine.excess import excess_limits
from bayescan._engine.features import Features
from bayescan._engine.lanes import larger
from bayescan._engine.nulls import NullModel
from bayescan._engine.problem import Problem, Screen
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import count_leap, count_test, poisson_ratio
from bayescan.statistics._screens import same_threshold

COMBINATIONS = ("multivariate", "adjustment")
_EACH = 5  # Where each data set's cases and size start among the constants.


@inline
def _is_enough(cases: float, expected: float, least_high: float, least_low: float) -> bool:
    return cases + 0.5 > (least_high if cases > expected else least_low)


@inline
def _ratio(cases: float, size: float, total: float, all_cases: float, is_binomial: float) -> float:
    """Kulldorff's (1997) log-likelihood ratio. The binomial one adds that of the controls."""
    value = poisson_ratio(cases, size / total, all_cases)
    if is_binomial:
        value += poisson_ratio(size - cases, size / total, total - all_cases)
    return value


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
    direction = constants[0]
    is_adjusting = constants[1]
    high = 0.0
    low = 0.0
    for j in range(0, len(sums), 2):
        cases = sums[j]
        own_size = sums[j + 1]
        all_cases = constants[_EACH + j]
        whole_size = constants[_EACH + j + 1]
        expected = own_size * all_cases / whole_size
        if own_size > 0 and _is_enough(cases, expected, constants[2], constants[3]):
            own = _ratio(cases, own_size, whole_size, all_cases, constants[4])
            if cases > expected:
                high += own
            else:
                low += own
    if is_adjusting:
        high -= low
        low = -high
    value = max(high, low)
    if direction:
        value = high if direction > 0 else low
    return value if value > 0 else -math.inf


def sets_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """Each ratio is at most Pearson's statistic. `sums` have each set's excess and share."""
    margin = 0.0 - cut
    for j in range(0, width, 2):
        excess = sums[j]
        share = sums[j + 1]
        variance = larger(share * (1.0 - share) - 1e-5 * share, 1e-30)
        margin = margin + excess * excess / variance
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
        whole_sizes = self.sizes.sum(axis=1)
        rates = self.totals / whole_sizes
        excess = cases - self.sizes * rates[:, None]
        variance_factors = 1 - rates if self.is_binomial else np.ones(len(rates))
        common = [*self.least_cases, self.is_binomial]
        if len(cases) == 1:
            constants = np.array([2 * rates[0] * variance_factors[0], self.totals[0], *common])
            return Features(cases.T.astype(float), constants, excess.T[:, None])
        standardised = excess / np.sqrt(self.totals * variance_factors)[:, None]
        shares = self.sizes / whole_sizes[:, None]
        each_set = np.column_stack([self.totals, whole_sizes]).ravel()
        constants = np.array([self.direction, self.is_adjusting, *common, *each_set])
        screened = _interleaved(standardised, shares)
        return Features(_interleaved(cases, self.sizes), constants, screened[:, None])

    def problem(self, cases: Array, null: NullModel, n_periods: int, is_by_period: bool) -> Problem:
        features = self.features(cases)
        sizes = self.sizes.sum(axis=0)
        slots = np.arange(len(sizes) + 1)
        if len(cases) > 1:
            screen = Screen(same_threshold, sets_test)
            return Problem(features, slots, sizes, null, several_sets, screen, n_periods=n_periods)
        limits = None
        if n_periods > 1 and not is_by_period:
            unlimited = features.constants * [1, 1, 0, 0, 1]
            limits = excess_limits(
                one_set, self.totals[0], sizes.sum(), unlimited, is_binomial=self.is_binomial
            )
        return Problem(
            features,
            slots,
            sizes,
            null,
            by_period if is_by_period else one_set,
            Screen(same_threshold, count_test, count_leap),
            direction=self.direction,
            n_periods=n_periods,
            by_period=is_by_period,
            excess_limits=limits,
        )


def _interleaved(first: Array, second: Array) -> Array:
    """From two tables of (sets, cells) to one of (cells, a pair of columns for each set)."""
    return np.stack([first, second], axis=1).reshape(2 * len(first), -1).T


def own_problem(
    statistic: Statistic, values: Array, shape: str, sizes: Array, direction: int, n_periods: int
) -> Problem:
    """A statistic's own features and replicates, on the cells that hold anyone."""
    is_held = sizes > 0
    data = Observations(values[is_held], shape, sizes[is_held], np.ones(1), None, direction)
    problem = statistic._problem(data, np.arange(is_held.sum() + 1))
    return replace(problem, slots=offsets_of(is_held), sizes=sizes, n_periods=n_periods)
