"""Screens: cheap bounds that spare the engine nearly every evaluation of an index."""

from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, inline
from bayescan._engine.lanes import MAX_IN_REGISTERS, magnitude

# The share of a typical null maximum that the screen may give away for having fewer columns.
_ALLOWANCE = 0.05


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
    for j in range(len(sums)):
        squares += sums[j] * sums[j]
    return squares * total / (size * (total - size))


@inline
def unexplained(share: float) -> float:
    """One minus a share, kept above rounding noise so that perfect separations tie."""
    return max(1 - share, 1e-12)


def scatter_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """‖d‖² reaches the cut."""
    margin = sums[0] * sums[0] - cut * spread
    for j in range(1, width):
        margin = sums[j] * sums[j] + margin
    return margin


@inline
def farthest(before: Any, after: Any, travel: float) -> Any:
    """The farthest from zero that a sum can get, on a way of this length between two values."""
    return (magnitude(before) + magnitude(after) + travel) * 0.5


def scatter_leap(
    before: Any, after: Any, travel: Any, width: int, cut: Any, spread: float, constants: Any
) -> Any:
    far = farthest(before[0], after[0], travel[0])
    margin = far * far - cut * spread
    for j in range(1, width):
        far = farthest(before[j], after[j], travel[j])
        margin = far * far + margin
    return margin


@inline
def count_margin(excess: Any, twice_variance: Any, cut: Any) -> Any:
    """A Poisson or binomial log-likelihood ratio is at most excess² / (2 variance - |excess|)."""
    return excess * excess + cut * (magnitude(excess) - twice_variance)


def same_threshold(best: float, total: float, constants: Array) -> float:
    return best


def leading_components(rows: Array, sizes: Array) -> tuple[Array, float]:
    """Few columns whose ‖d‖², with an allowance, is at least that of all the centred rows.

    d is the rows' product with a unit vector, so the principal components that are left out add
    at most their largest eigenvalue.
    """
    centred = rows - np.outer(sizes / sizes.sum(), rows.sum(axis=0))
    if rows.shape[1] <= MAX_IN_REGISTERS or (sizes != 1).any():
        return centred, 0.0
    scores, variances = principal_scores(centred)
    typical_best = (variances.sum() + 8 * variances[0]) / len(rows)
    width = max(MAX_IN_REGISTERS + 1, int((variances > _ALLOWANCE * typical_best).sum()))
    kept = np.zeros((len(rows), width))
    kept[:, : scores.shape[1]] = scores[:, :width]
    return kept, float(variances[width:].max(initial=0))


def principal_scores(centred: Array) -> tuple[Array, Array]:
    """The rows in the axes of their scatter, and the scatter along each, largest first."""
    if centred.shape[1] <= len(centred):
        variances, axes = np.linalg.eigh(centred.T @ centred)
        scores = centred @ axes
    else:
        variances, axes = np.linalg.eigh(centred @ centred.T)
        scores = axes * np.sqrt(np.maximum(variances, 0))
    return scores[:, ::-1], np.maximum(variances[::-1], 0)
