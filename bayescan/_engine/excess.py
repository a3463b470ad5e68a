"""For an index of one count: how far the count must be from its share to reach each level.

Sizes fall into buckets by their leading bits, so a screen needs one lookup and one comparison.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline
from bayescan._engine.kernels import inlined
from bayescan._engine.problem import Index

N_BUCKETS = 1024
BUCKETS_IN_BAND = 64  # A band's sizes span a factor of 4.
N_BANDS = N_BUCKETS // BUCKETS_IN_BAND
_N_LEVELS = 72
_SHIFT = 47  # Leaves a double's exponent and 5 more bits, so 32 buckets for each doubling.
_LOWEST = 0.5  # Level k is the value _LOWEST * _GROWTH ** (k - 1) of the index.
_GROWTH = 1.07


@inline
def leading_bits(size: float) -> Any:
    return np.float64(size).view(np.int64) >> _SHIFT


@inline
def level_of(best: float) -> int:
    """The highest level that is not above this value. Level 0 lets every window through."""
    if not best > _LOWEST:
        return 0
    return int(min(math.log(best / _LOWEST) / math.log(_GROWTH) + 1, _N_LEVELS - 1))


@functools.cache
def _solver(user_index: Index) -> Callable[..., Array]:
    index = inlined(user_index)

    def solve(
        sizes: Array, ends: Array, levels: Array, rate: float, total: float, constants: Array
    ) -> Array:
        """By level and size, the excess that reaches it, on the way from the share to `ends`."""
        found = np.zeros((len(levels), len(sizes)))
        cases = np.empty(1)
        for j in range(len(sizes)):
            expected = rate * sizes[j]
            cases[0] = ends[j]
            most = index(cases, sizes[j], total, constants)
            short = expected  # Bisection keeps a count that falls short, and one that reaches.
            for level in range(1, len(levels)):
                reaching = ends[j]
                # Between two sizes the index can peak, so only a clear miss rules a level out.
                if most < 0.7 * levels[level]:
                    found[level:, j] = np.inf
                    break
                # The index is convex, so the excess grows by less than the level does.
                cases[0] = expected + 1.01 * _GROWTH * (short - expected)
                is_nearer = abs(cases[0] - expected) < abs(reaching - expected)
                if is_nearer and index(cases, sizes[j], total, constants) >= levels[level]:
                    reaching = cases[0]
                while abs(reaching - short) > 0.004 * abs(short - expected) + 1e-3:
                    cases[0] = (short + reaching) / 2
                    if index(cases, sizes[j], total, constants) < levels[level]:
                        short = cases[0]
                    else:
                        reaching = cases[0]
                found[level, j] = abs(short - expected)
        return found

    return compile_kernel(solve, [user_index])


def excess_limits(
    index: Index, cases: float, total: float, constants: Array, *, is_binomial: bool
) -> Array:
    """By level, side and bucket. The index must grow with the excess on each side.

    The sides are high and low; and then both again, for any size up to twice the bucket's.
    """
    # A calibrated scan asks several times, with totals that differ by rounding alone.
    rounded = tuple(float(f"{value:.13g}") for value in (total, *constants))
    return _limits(index, float(cases), int(leading_bits(total)), rounded, is_binomial)


@functools.lru_cache(maxsize=4)
def _limits(
    index: Index, cases: float, last_bits: int, numbers: tuple[float, ...], is_binomial: bool
) -> Array:
    total = numbers[0]
    constants = np.array(numbers[1:])
    bits = last_bits + np.arange(1 - N_BUCKETS, 2)
    sizes = np.minimum((bits << _SHIFT).view(np.float64), total * (1 - 1e-9))
    levels = _LOWEST * _GROWTH ** np.arange(-1.0, _N_LEVELS - 1)
    capacity = sizes if is_binomial else np.full(len(sizes), np.inf)
    most_cases = np.minimum(cases, capacity)
    fewest_cases = np.maximum(0, cases - capacity * (total / sizes - 1))
    solve = _solver(index)
    sides = [
        solve(sizes, ends, levels, cases / total, total, constants)
        for ends in (most_cases, fewest_cases)
    ]
    at_edges = np.stack(sides, axis=1)
    limits = np.minimum(at_edges[..., 1:], at_edges[..., :-1])
    limits[..., 0] = np.minimum(limits[..., 0], [0.5, np.inf])  # It also holds all smaller sizes.
    up_to_double = np.pad(limits, [(0, 0), (0, 0), (0, 33)], "edge")
    for shift in (1, 2, 4, 8, 16, 2):  # Together, the least of 34 buckets in a row.
        up_to_double = np.minimum(up_to_double[..., :-shift], up_to_double[..., shift:])
    limits = np.hstack([limits, up_to_double])
    # The margins allow for the rounding of sums in single precision.
    return (limits * 0.995 - 1e-4 * math.sqrt(cases)).astype(np.float32)


def excess_lines(limits: Array, total: float) -> Array:
    """Of (levels, an intercept and a slope for each side and band): lines under the limits.

    Limits grow about as the root of the size, so the chord over a band is at most 6% below them.
    """
    bits = leading_bits(total) + np.arange(1 - N_BUCKETS, 2)
    edges = (bits << _SHIFT).view(np.float64)
    lower_edges = np.append(0, edges[1:-1]).reshape(N_BANDS, -1)
    upper_edges = edges[1:].reshape(N_BANDS, -1)
    by_band = limits[:, :2].astype(float).reshape(len(limits), 2, N_BANDS, -1)
    is_finite = np.isfinite(by_band)
    least = np.where(is_finite, by_band, 1e30).min(axis=3)
    rise = np.where(is_finite, by_band, -1e30).max(axis=3) - least
    slopes = rise.clip(0) / (upper_edges[:, -1] - lower_edges[:, 0])
    intercepts = (by_band - slopes[..., None] * upper_edges).min(axis=3).clip(max=1e30)
    # The margin allows for rounding: sizes are multiplied by the slope in single precision.
    intercepts -= 2e-3 * slopes * upper_edges[:, -1] / 4
    return np.stack([intercepts, slopes], axis=3).reshape(len(limits), -1).astype(np.float32)
