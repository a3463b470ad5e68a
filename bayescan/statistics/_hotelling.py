"""Hotelling's T² on the leading components of each window's pooled scatter.

The statistic is that of Smida, Laurent and Cucala (2024). In the axes of the total scatter, with
eigenvalues λ, the pooled scatter is diag(λ) − d d′. Its j-th eigenvalue μ_j lies between the poles
λ[j + 1] and λ[j], and solves the secular equation Σ_i d_i² / (λ_i − μ) = 1. The squared length of d
along that axis is 1 / Σ_i (d_i² / (λ_i − μ_j)²), and

    T² = (n − 2) Σ_j (squared length along axis j) / μ_j,  over the leading axes.

So no window needs an eigendecomposition.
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

_MOST_ROUNDS = 60
_ROOT_TOLERANCE = 1e-11


@helper
def _root(squares: Array, poles: Array, axis: int) -> tuple[float, float]:
    """A pooled eigenvalue μ, and the squared length of d along its axis.

    Write u and l for the distances from μ to the poles above and below it, so that u + l is their
    gap. Each round replaces the sum over the upper poles by a constant plus a / u, with the same
    value and slope, and that over the lower poles by a constant minus b / l. The equation becomes
    a / u − b / l = c / gap, which is a quadratic in u and in l.

    Both distances are kept, so a root that hugs a pole stays accurate; `abs` stops the compiler
    from adding in another order, which would lose that.
    """
    gap = poles[axis] - poles[axis + 1]
    to_upper = gap / 2
    to_lower = gap / 2
    slope = 1.0
    for _ in range(_MOST_ROUNDS):
        upper_sum = 0.0
        upper_slope = 0.0
        for pole in range(axis + 1):
            inverse = 1 / (abs(poles[pole] - poles[axis]) + to_upper)
            upper_sum += squares[pole] * inverse
            upper_slope += squares[pole] * inverse * inverse
        lower_sum = 0.0
        lower_slope = 0.0
        for pole in range(axis + 1, len(poles)):
            inverse = 1 / (abs(poles[axis + 1] - poles[pole]) + to_lower)
            lower_sum += squares[pole] * inverse
            lower_slope += squares[pole] * inverse * inverse
        slope = upper_slope + lower_slope

        a = upper_slope * to_upper * to_upper
        b = lower_slope * to_lower * to_lower
        c = (1 - upper_sum + upper_slope * to_upper + lower_sum - lower_slope * to_lower) * gap
        radical = math.sqrt((c - a + b) ** 2 + 4 * a * b)
        # Of the two forms of each quadratic's root, take that in which nothing cancels.
        upper_linear = a + b + c
        if upper_linear > 0:
            upper_share = 2 * a / (upper_linear + radical)
        else:
            upper_share = (upper_linear - radical) / (2 * c)
        lower_linear = a + b - c
        if lower_linear > 0:
            lower_share = 2 * b / (lower_linear + radical)
        else:
            lower_share = (radical - lower_linear) / (2 * c)

        new_to_upper = gap * upper_share
        new_to_lower = gap * lower_share
        has_settled = (
            abs(new_to_upper - to_upper) <= _ROOT_TOLERANCE * to_upper
            and abs(new_to_lower - to_lower) <= _ROOT_TOLERANCE * to_lower
        )
        to_upper = new_to_upper
        to_lower = new_to_lower
        if has_settled:
            break
    return poles[axis + 1] + to_lower, 1 / slope


@helper
def _squares(sums: Array, size: float, total: float, n_poles: int) -> Array:
    """d², and a last entry for the pole at zero. The floor keeps each root off its poles."""
    squares = np.empty(n_poles)
    for pole in range(n_poles):
        square = 0.0
        if pole < n_poles - 1:
            square = sums[pole] ** 2 * total / (size * (total - size))
        squares[pole] = square + 1e-40
    return squares


def hotelling(sums: Array, size: float, total: float, constants: Array) -> float:
    n_components = int(constants[0])
    n_poles = int(constants[1])
    poles = constants[2 : 2 + n_poles]
    squares = _squares(sums, size, total, len(poles))
    value = 0.0
    for axis in range(n_components):
        variance, squared_length = _root(squares, poles, axis)
        value += squared_length / max(variance, 1e-12 * poles[axis])
    return (total - 2) * value


@kernel
def _add_shares(
    sites: Array,
    starts: Array,
    closes: Array,
    rows: Array,
    sizes: Array,
    poles: Array,
    shares: Array,
) -> None:
    """Add to `shares` each window's share of its pooled variance on each of the leading axes."""
    total = sizes.sum()
    total_variance = poles.sum()
    for sequence in range(len(starts) - 1):
        sums = np.zeros(rows.shape[1])
        size = 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            for column in range(len(sums)):
                sums[column] += rows[sites[step], column]
            size += sizes[sites[step]]
            if closes[step]:
                squares = _squares(sums, size, total, len(poles))
                pooled_variance = max(total_variance - squares.sum(), 1e-12)
                for axis in range(len(shares)):
                    variance, _ = _root(squares, poles, axis)
                    shares[axis] += variance / pooled_variance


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
        """The curves in the axes of their total scatter, scaled to a sum of squares of 1."""
        curves = weighted_curves(data)[:, 0]
        axes, lengths, _ = np.linalg.svd(curves / np.linalg.norm(curves), full_matrices=False)
        kept = lengths > 1e-8 * lengths[0]
        return axes[:, kept] * lengths[kept]

    def constants(self, data: Observations, features: Array) -> Array:
        """The number of components, the number of poles, and the poles."""
        poles = _poles(features / np.sqrt(data.sizes)[:, None])
        n_components = min(self.n_components or 1, features.shape[1])
        return np.array([n_components, len(poles), *poles])

    def _screened(self, data: Observations, rows: Array) -> tuple[Array, float]:
        """The leading components, whitened, with any that tie with the last of them."""
        variances = (1 / data.sizes) @ rows**2
        n_components = min(self.n_components or 1, len(variances))
        is_leading = variances >= variances[n_components - 1] * (1 - 1e-6)
        whitened = rows[:, is_leading] / np.sqrt(variances[is_leading])
        return whitened[:, None], 0.0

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
        n_axes = rows.shape[1]
        poles = _poles(rows)
        site_rows = np.add.reduceat(rows, slots[:-1])
        # A window's pooled scatter is near the total one, so it needs about as many components.
        n_tried = max(least, int((np.cumsum(poles) < self.variance_share).sum()) + 2)
        while True:
            shares = np.zeros(min(n_tried, n_axes))
            for block in windows.distinct_blocks():
                steps = block.sites, block.starts, block.closes
                _add_shares(*steps, site_rows, windows.counts, poles, shares)
            curve = np.cumsum(shares) / windows.n_windows
            if curve[-1] >= self.variance_share or n_tried >= n_axes:
                return curve
            n_tried *= 2

    def _options(self) -> dict[str, Any]:
        return {"n_components": self.n_components, "variance_share": self.variance_share}

    def _chosen(self) -> dict[str, Any]:
        return self._options()


def _poles(rows: Array) -> Array:
    """The total scatter's eigenvalues, made strictly decreasing, and then zero."""
    variances = np.minimum.accumulate((rows**2).sum(axis=0))
    return np.append(variances * (1 - 1e-13 * np.arange(len(variances))), 0.0)
