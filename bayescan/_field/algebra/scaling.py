"""A map's Laplacian: its variances, its spectrum, and BYM2's scaling and prior that follow.

The Laplacian L has each site's number of neighbours on its diagonal, and -1 for each pair of
neighbours. It is singular: a constant on any connected component is in its null space. L⁻ is its
pseudo-inverse, the covariance of an intrinsic CAR field that sums to zero in each component.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.optimize import brentq
from scipy.sparse import csgraph
from scipy.special import exprel

from bayescan._common import limits
from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Factor, Pattern, fill_reducing_order

# The step between the eigenvalues that stand for a large map's, in logs.
_NODE_STEP = 0.25


class Spectrum(NamedTuple):
    """The eigenvalues above zero: Σ f(λ) over them is `counts @ f(values)`, for a smooth f."""

    values: Array
    counts: Array


@dataclass(frozen=True, eq=False)
class Laplacian:
    """The Laplacian of a symmetric, binary, sparse `adjacency`, with each row times `scale`.

    `scale` must be constant within a component. An island, a site without neighbours, has a row of
    zeros.
    """

    adjacency: Any
    scale: Array | float = 1.0

    @property
    def n_sites(self) -> int:
        return self.adjacency.shape[0]

    @cached_property
    def matrix(self) -> Any:
        unscaled = scipy.sparse.diags_array(self.adjacency.sum(axis=1) * 1.0) - self.adjacency
        scale = scipy.sparse.diags_array(self.scale * np.ones(self.n_sites))
        return scipy.sparse.csr_array(scale @ unscaled)

    @cached_property
    def component(self) -> Array:
        """Each site's connected component, numbered from 0. An island is one."""
        return csgraph.connected_components(self.adjacency)[1].astype(np.int64)

    @cached_property
    def component_sizes(self) -> Array:
        return np.bincount(self.component)

    @cached_property
    def is_island(self) -> Array:
        return self.component_sizes[self.component] == 1

    @cached_property
    def is_anchor(self) -> Array:
        """Marks the first site of each component."""
        firsts = np.unique(self.component, return_index=True)[1]
        return np.isin(np.arange(self.n_sites), firsts)

    def component_means(self, values: Array) -> Array:
        """For each site, the mean of `values` over its component."""
        return (np.bincount(self.component, values) / self.component_sizes)[self.component]

    @cached_property
    def _ordered(self) -> tuple[Array, Pattern, Array]:
        order = fill_reducing_order(self.matrix)
        ordered = self.matrix[order][:, order]
        pattern = Pattern.of(ordered)
        return order, pattern, pattern.values(ordered)

    def _factor(self, slope: float, diagonal: Array | float) -> Factor:
        """Of slope × L + diag(diagonal), with the sites in a fill-reducing order."""
        order, pattern, entries = self._ordered
        entries = slope * entries
        entries[pattern.starts[:-1]] += np.broadcast_to(diagonal, self.n_sites)[order]
        return Factor(pattern, entries)

    def _in_map_order(self, values: Array) -> Array:
        return values[np.argsort(self._ordered[0])]

    def correlate(self, noise: Array, slope: float, diagonal: Array | float) -> Array:
        """Turn white noise, (n_sites,), into a draw of precision slope × L + diag(diagonal)."""
        column = np.array(noise[:, None], dtype=float)
        return self._in_map_order(self._factor(slope, diagonal).correlate(column)[:, 0])

    @cached_property
    def _anchored(self) -> Factor:
        """Of L plus 1 at each anchor. Its inverse G differs from L⁻ only along the null space."""
        return self._factor(1.0, 1.0 * self.is_anchor)

    @cached_property
    def variances(self) -> Array:
        """The diagonal of L⁻, which is 0 on islands.

        L⁻ = P G P, where P subtracts each component's mean. In a component of m sites, its
        diagonal is G_ii - 2 (G1)_i / m + 1'G1 / m².
        """
        sizes = self.component_sizes[self.component]
        diagonal = self._in_map_order(self._anchored.covariances()[0])
        row_means = self._in_map_order(self._anchored.solve(np.ones(self.n_sites))) / sizes
        return diagonal - 2 * row_means + self.component_means(row_means)

    @cached_property
    def log_pseudo_determinant(self) -> float:
        """Σ log λ over the eigenvalues above zero, by the matrix-tree theorem."""
        return float(self._anchored.log_det + np.log(self.component_sizes).sum())

    @cached_property
    def eigenbasis(self) -> tuple[Array, Array]:
        """The eigenvalues above zero, (rank,), and their vectors, (n_sites, rank). It is dense."""
        values, vectors = np.linalg.eigh(self.matrix.toarray())
        n_null = len(self.component_sizes)
        return values[n_null:], np.ascontiguousarray(vectors[:, n_null:])

    @cached_property
    def spectrum(self) -> Spectrum:
        """Exact on a small map, and on a large one a few dozen values that stand for all."""
        if self.n_sites > limits.MAX_DENSE_SITES and not self.is_island.all():
            return self._fitted_spectrum()
        if self.is_island.all():
            return Spectrum(np.empty(0), np.empty(0))
        values = self.eigenbasis[0]
        return Spectrum(values, np.ones(len(values)))

    def _fitted_spectrum(self) -> Spectrum:
        """Counts at fixed nodes, fitted by least squares to sums that sparse factors give exactly.

        Those are Σ log(1 + λ / c) = log det(I + L / c) over a range of c, and the sums of 1, λ,
        1 / λ and log λ, which govern its two ends. Each is smooth in log λ, so that evenly spaced
        nodes reproduce it to about eight digits.
        """
        trace = self.matrix.diagonal().sum()
        inverse_trace = self.variances.sum()
        log_least = -math.log(inverse_trace)
        log_largest = math.log(2 * self.matrix.diagonal().max())
        nodes = np.exp(np.arange(log_least - 1, log_largest + 1, _NODE_STEP))
        shifts = np.exp(np.arange(log_least - 3, log_largest + 3, _NODE_STEP))
        rank = self.n_sites - len(self.component_sizes)
        rows = [np.ones(len(nodes)), nodes, 1 / nodes, np.log(nodes)]
        sums = [rank, trace, inverse_trace, self.log_pseudo_determinant]
        for shift in shifts:
            rows.append(np.log1p(nodes / shift))
            sums.append(self._factor(1 / shift, 1.0).log_det)
        lengths = np.linalg.norm(rows, axis=1)
        counts = np.linalg.lstsq(rows / lengths[:, None], sums / lengths, rcond=1e-12)[0]
        return Spectrum(nodes, counts)


def scaling_factors(adjacency: Any) -> Array:
    """For each site, the geometric mean s of diag(L⁻) over its component; 1 for an island.

    An intrinsic CAR field of precision s L has variances whose geometric mean is 1 in each
    component, so that a prior on its scale means the same on every map (Riebler et al. 2016).
    """
    laplacian = Laplacian(adjacency)
    variances = np.where(laplacian.is_island, 1.0, laplacian.variances)
    return np.exp(laplacian.component_means(np.log(variances)))


def scaled_laplacian(adjacency: Any) -> Laplacian:
    """s L, the precision of BYM2's spatial part away from islands."""
    return Laplacian(adjacency, scaling_factors(adjacency))


@dataclass(frozen=True, eq=False)
class MixingPrior:
    """The penalised-complexity prior of BYM2's mixing weight w (Riebler et al. 2016).

    With γ the reciprocals of the scaled Laplacian's eigenvalues, the field's distance from
    independence is d(w), where d² = Σ [w (γ - 1) - log(1 + w (γ - 1))]. d is exponential with
    `rate`, truncated at d(1). The sum leaves out each component's mean, which the spatial part
    lacks: with it d(1) is infinite, and several percent of the prior lie within rounding of 1.

    The methods use only arithmetic and NumPy's functions, so `weight` may be a PyTensor scalar.
    """

    spectrum: Spectrum
    rate: float

    @classmethod
    def of(
        cls, spectrum: Spectrum, bound: float = 0.5, probability: float = 2 / 3
    ) -> "MixingPrior":
        """The prior under which w is below `bound` with this `probability`."""
        if not len(spectrum.values):
            return cls(spectrum, 0.0)
        unit = cls(spectrum, 1.0)
        longest = unit.distance(1.0)
        share = unit.distance(bound) / longest

        def gap(exponent: float) -> float:
            return share * exprel(-exponent * share) / exprel(-exponent) - probability

        return cls(spectrum, brentq(gap, -500, 500 / share) / longest)

    def _curvature(self, weight: Any) -> Any:
        """d² / w², which unlike d² keeps its digits as w goes to 0."""
        excess = 1 / self.spectrum.values - 1
        step = weight * excess
        is_small = abs(step) < 1e-4
        safe = step + is_small  # Keeps the branch that is not taken finite, also in a gradient.
        series = 1 / 2 - step / 3 + step**2 / 4
        direct = (safe - np.log1p(safe)) / safe**2
        ratio = direct + is_small * (series - direct)
        return (ratio * (self.spectrum.counts * excess**2)).sum()

    def distance(self, weight: Any) -> Any:
        return weight * np.sqrt(self._curvature(weight))

    def log_density(self, weight: Any) -> Any:
        """Of one weight in [0, 1]. On a map of islands w does nothing, and is uniform."""
        if not len(self.spectrum.values):
            return 0.0 * weight
        excess = 1 / self.spectrum.values - 1
        # d'(w) = Σ w (γ - 1)² / (1 + w (γ - 1)) / (2 d), in which w cancels.
        growth = (self.spectrum.counts * excess**2 / (1 + weight * excess)).sum()
        slope = growth / (2 * np.sqrt(self._curvature(weight)))
        longest = self.distance(1.0)
        log_total = math.log(longest * exprel(-self.rate * longest))
        return np.log(slope) - self.rate * self.distance(weight) - log_total

    def cdf(self, weight: float) -> float:
        if not len(self.spectrum.values):
            return weight
        distances = np.array([self.distance(weight), self.distance(1.0)])
        below, total = distances * exprel(-self.rate * distances)
        return float(below / total)
