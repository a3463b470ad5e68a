"""Hotelling's T² on the leading components of each window's pooled scatter.

In the axes of the total scatter, with eigenvalues λ, the pooled scatter is diag(λ) - d d'. Its
j-th eigenvalue lies between λ[j + 1] and λ[j] and solves Σ d² / (λ - μ) = 1, so no window needs
an eigendecomposition.
"""

import copy
import math
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, number_within, whole_number
from bayescan._common.jit import helper, kernel
from bayescan._space.windows.window_set import WindowSet
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._curves import f_share, weighted_curves


@helper
def _root(squares: Array, poles: Array, j: int) -> tuple[float, float]:
    """The j-th pooled eigenvalue, and the squared length of d along its axis.

    Each round matches the sums above and below with one pole each and solves that model. The
    distances to both poles are kept apart, so a root that hugs a pole stays accurate;
    `abs` stops the compiler from adding in another order, which would lose that.
    """
    gap = poles[j] - poles[j + 1]
    below = above = gap / 2
    slope = 1.0
    for _ in range(60):
        upper = upper_slope = lower = lower_slope = 0.0
        for i in range(j + 1):
            inverse = 1 / (abs(poles[i] - poles[j]) + above)
            upper += squares[i] * inverse
            upper_slope += squares[i] * inverse * inverse
        for i in range(j + 1, len(poles)):
            inverse = 1 / (abs(poles[j + 1] - poles[i]) + below)
            lower += squares[i] * inverse
            lower_slope += squares[i] * inverse * inverse
        slope = upper_slope + lower_slope
        a, b = upper_slope * above * above, lower_slope * below * below
        c = (1 - upper + upper_slope * above + lower - lower_slope * below) * gap
        root = math.sqrt((c - a + b) ** 2 + 4 * a * b)
        plus, minus = a + b + c, a + b - c
        new_above = gap * (2 * a / (plus + root) if plus > 0 else (plus - root) / (2 * c))
        new_below = gap * (2 * b / (minus + root) if minus > 0 else (root - minus) / (2 * c))
        settled = (
            abs(new_above - above) <= 1e-11 * above and abs(new_below - below) <= 1e-11 * below
        )
        above, below = new_above, new_below
        if settled:
            break
    return poles[j + 1] + below, 1 / slope


@helper
def _squares(sums: Array, size: float, total: float, count: int) -> Array:
    """d², and a last entry for the pole at zero. The floor keeps each root off its poles."""
    squares = np.empty(count)
    for i in range(count):
        own = sums[i] ** 2 * total / (size * (total - size)) if i < count - 1 else 0.0
        squares[i] = own + 1e-40
    return squares


def hotelling(sums: Array, size: float, total: float, constants: Array) -> float:
    poles = constants[2 : 2 + int(constants[1])]
    squares, value = _squares(sums, size, total, len(poles)), 0.0
    for j in range(int(constants[0])):
        variance, length = _root(squares, poles, j)
        value += length / max(variance, 1e-12 * poles[j])
    return (total - 2) * value


@kernel
def _add_shares(
    sites: Array, starts: Array, closes: Array, rows: Array, sizes: Array, poles: Array, out: Array
) -> None:
    """Add each window's share of its pooled variance on each of the leading axes."""
    total, variance = sizes.sum(), poles.sum()
    for sequence in range(len(starts) - 1):
        sums, size = np.zeros(rows.shape[1]), 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            for i in range(len(sums)):
                sums[i] += rows[sites[step], i]
            size += sizes[sites[step]]
            if closes[step]:
                squares = _squares(sums, size, total, len(poles))
                pooled = max(variance - squares.sum(), 1e-12)
                for j in range(len(out)):
                    out[j] += _root(squares, poles, j)[0] / pooled


class HFSS(Statistic):
    """The Hotelling functional scan.

    Parameters
    ----------
    n_components : int, optional
        How many leading components. By default, the fewest whose cumulative share of the pooled
        variance, averaged over distinct windows, reaches `variance_share`.
    variance_share : float

    Examples
    --------
    >>> bs.statistics.HFSS(n_components=2)
    HFSS(n_components=2, variance_share=0.85)
    """

    title = "Hotelling functional scan"
    shapes = ("functional",)
    index = staticmethod(hotelling)
    # The index is at most (n - 2) q / (1 - q), with q the ‖d‖² of the leading whitened components
    # of the total scatter: restoring d d' bit by bit raises 1 / index by at most what is restored.
    threshold = staticmethod(f_share)
    _sources = ("hotelling",)

    def __init__(self, n_components: int | None = None, *, variance_share: float = 0.85) -> None:
        if n_components is not None:
            n_components = whole_number("n_components", n_components, 1)
        self.n_components = n_components
        self.variance_share = number_within("variance_share", variance_share, 0, 1, ends="()")

    def features(self, data: Observations) -> Array:
        curves = weighted_curves(data)[:, 0]
        axes, lengths, _ = np.linalg.svd(curves / np.linalg.norm(curves), full_matrices=False)
        kept = lengths > 1e-8 * lengths[0]
        return axes[:, kept] * lengths[kept]

    def constants(self, data: Observations, features: Array) -> Array:
        poles = _poles(features / np.sqrt(data.sizes)[:, None])
        count = min(self.n_components or 1, features.shape[1])
        return np.array([count, len(poles), *poles])

    def _screened(self, data: Observations, rows: Array) -> tuple[Array, float]:
        variances = (1 / data.sizes) @ rows**2
        last = variances[min(self.n_components or 1, len(variances)) - 1]
        leading = variances >= last * (1 - 1e-6)
        return (rows[:, leading] / np.sqrt(variances[leading]))[:, None], 0.0

    def _panels(self, data: Observations, rows: Array) -> tuple[Array, bool]:
        return self._screened(data, rows)[0], True

    def _tuned(self, data: Observations, slots: Array, windows: WindowSet) -> "HFSS":
        rows = self.features(data)
        most = min(rows.shape[1], len(rows) - 2)
        if self.n_components is None:
            tuned = copy.copy(self)
            shares = self._variance_curve(data, slots, windows, 1)
            tuned.n_components = min(int((shares < self.variance_share).sum()) + 1, most)
            return tuned
        if self.n_components > most:
            raise InputError(
                f"n_components={self.n_components} is more than these curves have. "
                f"Use {most} or fewer."
            )
        return self

    def _variance_curve(
        self, data: Observations, slots: Array, windows: WindowSet, least: int
    ) -> Array:
        """Cumulative shares of the pooled variance, for `least` components or enough to decide."""
        rows = self.features(data)
        poles, site_rows = _poles(rows), np.add.reduceat(rows, slots[:-1])
        count = max(least, int((np.cumsum(poles) < self.variance_share).sum()) + 2)
        while True:
            shares = np.zeros(min(count, rows.shape[1]))
            for b in windows.distinct_blocks():
                _add_shares(b.sites, b.starts, b.closes, site_rows, windows.counts, poles, shares)
            curve = np.cumsum(shares) / windows.n_windows
            if curve[-1] >= self.variance_share or count >= rows.shape[1]:
                return curve
            count *= 2

    def _options(self) -> dict[str, Any]:
        return {"n_components": self.n_components, "variance_share": self.variance_share}

    def _chosen(self) -> dict[str, Any]:
        return self._options()


def _poles(rows: Array) -> Array:
    """The total scatter's eigenvalues, made strictly decreasing, and then zero."""
    variances = np.minimum.accumulate((rows**2).sum(axis=0))
    return np.append(variances * (1 - 1e-13 * np.arange(len(variances))), 0.0)
