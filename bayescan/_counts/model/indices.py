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
NO_RISK_LIMITS = (1.0, 1.0)

# The constants of an index. The first two differ between one data set and several.
_ALL_CASES = _IS_ADJUSTING = 1
_LEAST_HIGH = 2  # The fewest cases in a high cluster, and in a low one.
_LEAST_LOW = 3
_IS_BINOMIAL = 4
_HIGH_RISK = 5  # The least relative risk of a high cluster, and the most of a low one.
_LOW_RISK = 6
_HAS_OUTSIDE = 7  # Whether that risk is against the rest, and not observed over expected.
_EACH = 8  # Where each data set's cases and size start.


@inline
def _is_enough(cases: float, expected: float, constants: Array) -> bool:
    return cases + 0.5 > (constants[_LEAST_HIGH] if cases > expected else constants[_LEAST_LOW])


@inline
def _is_within_risk_limits(
    cases: float, expected: float, all_cases: float, constants: Array
) -> bool:
    """The relative risk is (c / e) / ((C - c) / (C - e)). Products avoid dividing by 0."""
    inside = cases
    outside = expected
    if constants[_HAS_OUTSIDE]:
        inside *= all_cases - expected
        outside *= all_cases - cases
    if cases > expected:
        return constants[_HIGH_RISK] == 1 or inside >= constants[_HIGH_RISK] * outside * (1 - 1e-12)
    return constants[_LOW_RISK] == 1 or inside <= constants[_LOW_RISK] * outside * (1 + 1e-12)


@inline
def _ratio(cases: float, size: float, total: float, all_cases: float, is_binomial: float) -> float:
    """Kulldorff's (1997) log-likelihood ratio. The binomial one adds that of the controls."""
    value = poisson_ratio(cases, size / total, all_cases)
    if is_binomial:
        value += poisson_ratio(size - cases, size / total, total - all_cases)
    return value


def one_set(sums: Array, size: float, total: float, constants: Array) -> float:
    cases = sums[0]
    all_cases = constants[_ALL_CASES]
    expected = size * all_cases / total
    if not _is_enough(cases, expected, constants):
        return -math.inf
    if not _is_within_risk_limits(cases, expected, all_cases, constants):
        return -math.inf
    return _ratio(cases, size, total, all_cases, constants[_IS_BINOMIAL])


def by_period(sums: Array, size: float, total: float, constants: Array) -> float:
    """Sizes are expected cases, so `total` is the number of cases in the window's periods."""
    cases = sums[0]
    if not _is_enough(cases, size, constants):
        return -math.inf
    if not _is_within_risk_limits(cases, size, total, constants):
        return -math.inf
    return poisson_ratio(cases, size / total, total)


def several_sets(sums: Array, size: float, total: float, constants: Array) -> float:
    """`sums` have each set's cases and size. The first constant is the direction."""
    direction = constants[0]
    is_adjusting = constants[_IS_ADJUSTING]
    high = 0.0
    low = 0.0
    for j in range(0, len(sums), 2):
        cases = sums[j]
        own_size = sums[j + 1]
        all_cases = constants[_EACH + j]
        whole_size = constants[_EACH + j + 1]
        expected = own_size * all_cases / whole_size
        if own_size > 0 and _is_enough(cases, expected, constants):
            own = _ratio(cases, own_size, whole_size, all_cases, constants[_IS_BINOMIAL])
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
    risk_limits: Sequence[float] = NO_RISK_LIMITS
    has_outside: bool = True

    def features(self, cases: Array) -> Features:
        whole_sizes = self.sizes.sum(axis=1)
        rates = self.totals / whole_sizes
        excess = cases - self.sizes * rates[:, None]
        variance_factors = 1 - rates if self.is_binomial else np.ones(len(rates))
        common = [*self.least_cases, self.is_binomial, *self.risk_limits, self.has_outside]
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
            unlimited = features.constants.copy()
            unlimited[[_LEAST_HIGH, _LEAST_LOW]] = 0
            unlimited[[_HIGH_RISK, _LOW_RISK]] = NO_RISK_LIMITS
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
