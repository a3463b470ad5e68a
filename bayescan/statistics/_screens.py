"""Screens: cheap bounds that spare the engine nearly every evaluation of an index.

A window of size m, on a map of size n, has the sums s of centred features. Its between-group sum of
squares is ‖d‖², where d = s / √spread and the spread is m (n − m) / n. `Screen` says what a test
and a leap are given, and what they must promise.
"""

from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, inline
from bayescan._engine.lanes import MAX_IN_REGISTERS, larger, magnitude

# The share of a typical null maximum that the screen may give away for having fewer columns.
_ALLOWANCE = 0.05
# About how far a null maximum of ‖d‖² lies above its mean, in variances of the leading component.
_TYPICAL_EXCESS = 8


@helper
def between_scatter(sums: Array, size: float, total: float) -> float:
    """The between-group sum of squares, ‖d‖², from a window's sums of centred features.

    It can be called inside an `index`.

    Examples
    --------
    >>> float(bs.statistics.between_scatter(np.array([3.0]), 2, 4))
    9.0
    """
    squares = 0.0
    for column in range(len(sums)):
        squares += sums[column] * sums[column]
    return squares * total / (size * (total - size))


@inline
def unexplained(share: float) -> float:
    """One minus a share, kept above rounding noise so that perfect separations tie."""
    return max(1 - share, 1e-12)


def scatter_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """Whether ‖d‖² reaches the cut, as ‖s‖² − cut × spread, which needs no division."""
    margin = sums[0] * sums[0] - cut * spread
    for column in range(1, width):
        margin = sums[column] * sums[column] + margin
    return margin


@inline
def farthest(lowest: Any, highest: Any) -> Any:
    """The largest magnitude of a sum that lies between these bounds."""
    return larger(0.0 - lowest, highest)


def scatter_leap(
    lowest: Any, highest: Any, width: int, cut: Any, spread: float, constants: Any
) -> Any:
    """`scatter_test`, with each sum at its farthest from zero."""
    extreme = farthest(lowest[0], highest[0])
    margin = extreme * extreme - cut * spread
    for column in range(1, width):
        extreme = farthest(lowest[column], highest[column])
        margin = extreme * extreme + margin
    return margin


@inline
def count_margin(excess: Any, twice_variance: Any, cut: Any) -> Any:
    """Zero or more where a count's log-likelihood ratio may reach the cut.

    A Poisson or binomial ratio is at most excess² / (2 variance − |excess|), for the cases' excess
    over their expectation. Where that denominator is not positive, the window passes.
    """
    return excess * excess + cut * (magnitude(excess) - twice_variance)


def same_threshold(best: float, total: float, constants: Array) -> float:
    """For a screen whose cut is on the scale of the index."""
    return best


def leading_components(rows: Array, sizes: Array) -> tuple[Array, float]:
    """Few columns whose ‖d‖², with an allowance, is at least that of all the centred rows.

    d is the rows' product with a unit vector, so the principal components that are left out add
    at most their largest eigenvalue, which is the allowance. That needs rows of size 1.
    """
    centred = rows - np.outer(sizes / sizes.sum(), rows.sum(axis=0))
    if rows.shape[1] <= MAX_IN_REGISTERS or (sizes != 1).any():
        return centred, 0.0
    scores, variances = principal_scores(centred)
    typical_best = (variances.sum() + _TYPICAL_EXCESS * variances[0]) / len(rows)
    n_needed = int((variances > _ALLOWANCE * typical_best).sum())
    # Replicates may differ in width. All stay above what fits in registers, and so share a kernel.
    width = max(MAX_IN_REGISTERS + 1, n_needed)
    kept = np.zeros((len(rows), width))
    kept[:, : scores.shape[1]] = scores[:, :width]
    return kept, float(variances[width:].max(initial=0))


def principal_scores(centred: Array) -> tuple[Array, Array]:
    """The rows in the axes of their scatter, and the scatter along each, largest first."""
    if centred.shape[1] <= len(centred):
        variances, axes = np.linalg.eigh(centred.T @ centred)
        scores = centred @ axes
    else:  # X X′ is then the smaller matrix, and has the eigenvalues of X′X.
        variances, axes = np.linalg.eigh(centred @ centred.T)
        scores = axes * np.sqrt(np.maximum(variances, 0))
    return scores[:, ::-1], np.maximum(variances[::-1], 0)
