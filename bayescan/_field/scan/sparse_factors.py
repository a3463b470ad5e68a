"""Windows' Bayes factors on large maps, from sparse factors at a few grid points.

A window's 1'P1 is the variance of its sum of Py, so it is estimated from draws. Data and replicates
share that estimate, which keeps the test valid. `factors.py` defines the symbols.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._engine.lanes import numbers_at
from bayescan._field.algebra.cholesky import Factor, Pattern
from bayescan._field.algebra.structure import ICAR_SCAN_RHO, Structure
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density
from bayescan._field.scan.factors import Moments, Noise, WindowFactors
from bayescan._space.windows.block import Block

_MOST_POINTS = 6
_LEAST_WEIGHT = 1e-3  # Of a grid point, against the most probable one.
_PROBE_NUMBERS = 2**21  # Sites times draws, for each grid point.
_FEWEST_PROBES = 256
_MOST_PROBES = 1024
_PROBES_AT_ONCE = 64
# Points below the others, by their distance and their width in log σ².
_QUIETER = (1.0, 1.25), (2.5, 2.0)
_LOG_VARIANCES = -9.0, 5.0


@dataclass(frozen=True)
class SparseField:
    """A precision, as values in a pattern, for σ² = 1. `rows` are the occupied sites' in it."""

    pattern: Pattern
    values: Array
    rows: Array
    log_mass: float = 0.0

    @classmethod
    def leroux(
        cls, structure: Structure, rho: float, occupied: Array, log_mass: float = 0.0
    ) -> "SparseField":
        pattern, values = structure.precision(min(rho, ICAR_SCAN_RHO))
        return cls(pattern, values, structure.place[occupied], log_mass)

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.pattern, self.values.copy())


class _Point:
    """One field at one σ². With Q its precision, Σ = (W + Q)⁻¹ is the posterior covariance.

    W = D - EE' is dense, but W + Q is the Schur complement of the sparse [[D + Q, E], [E', I]].
    `log_weight` is the log prior plus (log |Q| - log |W + Q|) / 2, and `log_density` adds b'Σb / 2.
    """

    def __init__(
        self, data: Linearised, field: SparseField, log_variance: float, priors: Priors
    ) -> None:
        self.field = field
        self.log_variance = log_variance
        n_nodes = len(field.pattern.starts) - 1
        n_explaining = data.explained.shape[1]
        values = field.values * math.exp(-log_variance)
        values[field.pattern.starts[field.rows]] += data.diagonal
        border = np.zeros((n_nodes, n_explaining))
        border[field.rows] = data.explained
        self._size = n_nodes + n_explaining
        self._factor = Factor(field.pattern, values, border, np.eye(n_explaining))
        log_det = field.factor.log_det - n_nodes * log_variance - self._factor.log_det
        self.log_weight = field.log_mass + log_variance_density(log_variance, priors) + log_det / 2
        self.log_density = self.log_weight + data.linear @ self.smooth(data.linear[None])[0] / 2

    def widen(self, width: float) -> None:
        """Let the point stand for an interval of log σ²."""
        self.log_weight += math.log(width)
        self.log_density += math.log(width)

    def smooth(self, rows: Array) -> Array:
        """Each row times Σ."""
        columns = np.zeros((self._size, len(rows)))
        columns[self.field.rows] = rows.T
        return self._factor.solve(columns)[self.field.rows].T

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Rows of site effects from the prior."""
        noise = rng.standard_normal((len(self.field.pattern.starts) - 1, count))
        return (
            math.exp(self.log_variance / 2) * self.field.factor.correlate(noise)[self.field.rows].T
        )


@vector_kernel
def mean_squares(sites: Array, starts: Array, probes: Array) -> Array:
    """At each step, the mean over the probes (columns) of the window's squared sum."""
    squares = np.empty(len(sites))
    sums = np.empty(probes.shape[1], np.float32)
    for sequence in range(len(starts) - 1):
        sums[:] = 0
        for step in range(starts[sequence], starts[sequence + 1]):
            row = numbers_at(probes, sites[step] * len(sums))
            total = np.float32(0)
            for j in range(len(sums)):
                sums[j] += row[j]
                total += sums[j] * sums[j]
            squares[step] = total / len(sums)
    return squares


def _thinned(data: Linearised) -> Linearised:
    """Without the directions of the levels that tell next to nothing about the sites."""
    scaled = data.explained / np.sqrt(np.maximum(data.diagonal, 1e-300))[:, None]
    shares, axes = np.linalg.eigh(scaled.T @ scaled)
    return replace(data, explained=data.explained @ axes[:, shares >= min(0.02, shares[-1])])


class SparseFactors(WindowFactors):
    """The grid is the most probable few points of some fields; or one field at a given σ².

    `looks_ahead` adds points of a smaller σ², for what is left once clusters are in the model.
    """

    def __init__(
        self,
        data: Linearised,
        fields: Iterable[SparseField],
        priors: Priors,
        log_variance: float | None = None,
        noise: Noise | None = None,
        *,
        looks_ahead: bool = False,
    ) -> None:
        super().__init__(_thinned(data), priors, noise)
        if log_variance is not None:
            self._points = [_Point(self.data, field, log_variance, priors) for field in fields]
            return
        self._points = []
        start = -3.0
        self._log_mass = -math.inf
        for field in fields:
            self._log_mass = np.logaddexp(self._log_mass, field.log_mass)
            found = self._around_peak(field, start)
            start = found[1].log_variance
            ranked = sorted(self._points + found, key=lambda point: -point.log_density)
            least = ranked[0].log_density + math.log(_LEAST_WEIGHT)
            self._points = [point for point in ranked[:_MOST_POINTS] if point.log_density >= least]
        if looks_ahead:
            self._points += self._quieter_points()

    def _quieter_points(self) -> list[_Point]:
        field = self._points[0].field
        lowest = min(point.log_variance for point in self._points if point.field is field)
        points = []
        for distance, width in _QUIETER:
            point = _Point(self.data, field, lowest - distance, self._priors)
            point.widen(width)
            points.append(point)
        return points

    def _around_peak(self, field: SparseField, centre: float) -> list[_Point]:
        """Three points about 1.5 standard deviations apart, found by fitting parabolas."""
        step = 0.4
        best = max((point.log_density for point in self._points), default=-math.inf)
        for _ in range(12):
            points = [
                _Point(self.data, field, centre + side * step, self._priors) for side in (-1, 0, 1)
            ]
            low, middle, high = (point.log_density for point in points)
            curvature = max(2 * middle - low - high, 1e-3)
            steps_to_peak = (high - low) / (2 * curvature)
            wanted_step = min(1.5 * step / math.sqrt(curvature), 1.5)
            is_near = abs(steps_to_peak) < 2
            is_hopeless = is_near and middle + curvature * steps_to_peak**2 < best - 15
            is_settled = abs(steps_to_peak) < 0.7 and 0.6 < wanted_step / step < 1.6
            if is_hopeless or is_settled:
                break
            centre = float(np.clip(centre + np.clip(steps_to_peak * step, -2, 2), *_LOG_VARIANCES))
            if is_near:
                step = wanted_step
        for point in points:
            point.widen(step)
        return points

    @cached_property
    def _probes(self) -> list[Array]:
        """For each grid point, draws of Py under it, of shape (sites, probes)."""
        data = self.data
        rng = np.random.default_rng(0)
        n_probes = int(np.clip(_PROBE_NUMBERS // len(data.linear), _FEWEST_PROBES, _MOST_PROBES))
        tables = []
        for point in self._points:
            parts = []
            for _ in range(n_probes // _PROBES_AT_ONCE):
                noise = self._normal_noise(rng, _PROBES_AT_ONCE)
                linear = noise + data.times(point.draw(rng, _PROBES_AT_ONCE))
                residuals = linear - data.times(point.smooth(linear))
                parts.append(residuals.T.astype(np.float32))
            tables.append(np.ascontiguousarray(np.hstack(parts)))
        return tables

    def residuals(self, linear: Array) -> tuple[Array, Array]:
        n_sets, n_sites = linear.shape
        residuals = np.empty((n_sets, len(self._points), n_sites))
        log_weights = np.empty((n_sets, len(self._points)))
        for number, point in enumerate(self._points):
            means = point.smooth(linear)
            residuals[:, number] = linear - self.data.times(means)
            log_weights[:, number] = point.log_weight + np.einsum("ij,ij->i", linear, means) / 2
        return residuals, log_weights

    def _forms(self, block: Block) -> Iterator[Array]:
        return (mean_squares(block.sites, block.starts, table)[:, None] for table in self._probes)

    def flat_forms(self, block: Block) -> Array:
        forms = block.running_sums(self.data.diagonal)
        for column in self.data.explained.T:
            forms -= block.running_sums(column) ** 2
        return forms

    def _field_variances(self) -> Array:
        """From draws, since a sparse field is not scaled to unit variance."""
        rng = np.random.default_rng(0)
        return np.array([point.draw(rng, 16).var(axis=1).mean() for point in self._points])

    def against_flat(self, rng: np.random.Generator, count: int) -> tuple[float, Array]:
        """A draw from the prior, φ₀, becomes φ₀ + Σ(b - Wφ₀ - noise)."""
        log_densities = np.array([point.log_density for point in self._points])
        log_evidence = logsumexp(log_densities)
        shares = np.exp(log_densities - log_evidence)
        picks = np.searchsorted(np.cumsum(shares), (np.arange(count) + 0.5) / count)
        effects = self._fields(rng, picks)
        misfit = self.data.linear - self.data.times(effects) - self._normal_noise(rng, count)
        for number in np.unique(picks):
            effects[picks == number] += self._points[number].smooth(misfit[picks == number])
        return float(log_evidence - self._log_mass), effects

    def _moments(self, vector: Array) -> Moments:
        smoothed = np.vstack([point.smooth(vector[None]) for point in self._points])
        return Moments(
            mean=smoothed @ self.data.linear,
            variance=smoothed @ vector,
            unexplained=(vector - self.data.times(smoothed)).T,
        )

    @cached_property
    def _noise_axes(self) -> tuple[Array, Array]:
        """U and 1 - √(1 - s²), for D^(-1/2) E = U diag(s) V'.

        Then D^(1/2) (I - U diag(1 - √(1 - s²)) U') is a square root of W.
        """
        scaled = self.data.explained / np.sqrt(np.maximum(self.data.diagonal, 1e-300))[:, None]
        axes, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
        return axes, 1 - np.sqrt(np.maximum(1 - lengths**2, 0))

    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        axes, losses = self._noise_axes
        noise = rng.standard_normal((count, len(self.data.linear)))
        return (noise - (noise @ axes * losses) @ axes.T) * np.sqrt(self.data.diagonal)

    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        fields = np.empty((len(points), len(self.data.linear)))
        for number in np.unique(points):
            is_own = points == number
            fields[is_own] = self._points[number].draw(rng, is_own.sum())
        return fields
