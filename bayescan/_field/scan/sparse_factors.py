"""Windows' Bayes factors on large maps, from sparse factors at a few grid points.

A window's 1'P1 is the variance of its sum of Py, so it is estimated from draws. Data and replicates
share that estimate, which keeps the test valid.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._engine.lanes import numbers_at
from bayescan._field.algebra.cholesky import Factor, Pattern
from bayescan._field.algebra.structure import ICAR_SCAN_RHO, Structure
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density
from bayescan._field.scan.factors import Noise, WindowFactors
from bayescan._space.windows.block import Block

_MOST_POINTS, _LEAST_WEIGHT = 6, 1e-3
_PROBE_NUMBERS, _FEWEST_PROBES, _MOST_PROBES = 2**21, 256, 1024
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
        return cls(
            *structure.precision(min(rho, ICAR_SCAN_RHO)), structure.place[occupied], log_mass
        )

    @cached_property
    def factor(self) -> Factor:
        return Factor(self.pattern, self.values.copy())


class _Point:
    """One field at one σ². With Q its precision, Σ = (W + Q)⁻¹ is the posterior covariance."""

    def __init__(
        self, data: Linearised, field: SparseField, log_variance: float, priors: Priors
    ) -> None:
        self.field, self.log_variance, n = field, log_variance, len(field.pattern.starts) - 1
        values, border = (
            field.values * math.exp(-log_variance),
            np.zeros((n, data.explained.shape[1])),
        )
        values[field.pattern.starts[field.rows]] += data.diagonal
        border[field.rows], self._size = data.explained, n + border.shape[1]
        self._factor = Factor(field.pattern, values, border, np.eye(border.shape[1]))
        log_det = field.factor.log_det - n * log_variance - self._factor.log_det
        self.log_weight = field.log_mass + log_variance_density(log_variance, priors) + log_det / 2
        self.log_density = self.log_weight + data.linear @ self.smooth(data.linear[None])[0] / 2

    def smooth(self, rows: Array) -> Array:
        """Each row times Σ."""
        columns = np.zeros((self._size, len(rows)))
        columns[self.field.rows] = rows.T
        return self._factor.solve(columns)[self.field.rows].T

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        noise = rng.standard_normal((len(self.field.pattern.starts) - 1, count))
        return (
            math.exp(self.log_variance / 2) * self.field.factor.correlate(noise)[self.field.rows].T
        )


@vector_kernel
def _mean_squares(sites: Array, starts: Array, probes: Array) -> Array:
    squares, sums = np.empty(len(sites)), np.empty(probes.shape[1], np.float32)
    for sequence in range(len(starts) - 1):
        sums[:] = 0
        for step in range(starts[sequence], starts[sequence + 1]):
            row, total = numbers_at(probes, sites[step] * len(sums)), np.float32(0)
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
    """The grid is the most probable few points of some fields; or one field at a given σ²."""

    def __init__(
        self,
        data: Linearised,
        fields: Iterable[SparseField],
        priors: Priors,
        log_variance: float | None = None,
        noise: Noise | None = None,
    ) -> None:
        super().__init__(_thinned(data), priors, noise)
        if log_variance is not None:
            self._points = [_Point(self._data, field, log_variance, priors) for field in fields]
            return
        self._points, start = [], -3.0
        for field in fields:
            found = self._around_peak(field, start)
            start = found[1].log_variance
            ranked = sorted(self._points + found, key=lambda point: -point.log_density)
            least = ranked[0].log_density + math.log(_LEAST_WEIGHT)
            self._points = [point for point in ranked[:_MOST_POINTS] if point.log_density >= least]

    def _around_peak(self, field: SparseField, centre: float) -> list[_Point]:
        """Three points about 1.5 standard deviations apart, found by fitting parabolas."""
        step, best = 0.4, max((point.log_density for point in self._points), default=-math.inf)
        for _ in range(12):
            points = [
                _Point(self._data, field, centre + k * step, self._priors) for k in (-1, 0, 1)
            ]
            low, middle, high = (point.log_density for point in points)
            bend = max(2 * middle - low - high, 1e-3)
            move, wanted = (high - low) / (2 * bend), min(1.5 * step / math.sqrt(bend), 1.5)
            is_hopeless = abs(move) < 2 and middle + bend * move**2 < best - 15
            if is_hopeless or (abs(move) < 0.7 and 0.6 < wanted / step < 1.6):
                break
            centre = float(np.clip(centre + np.clip(move * step, -2, 2), *_LOG_VARIANCES))
            step = wanted if abs(move) < 2 else step
        for point in points:
            point.log_weight += math.log(step)
            point.log_density += math.log(step)
        return points

    @cached_property
    def _probes(self) -> list[Array]:
        """For each grid point, draws (columns) of Py under it."""
        data, rng, tables = self._data, np.random.default_rng(0), []
        count = int(np.clip(_PROBE_NUMBERS // len(data.linear), _FEWEST_PROBES, _MOST_PROBES)) // 64
        for point in self._points:
            draws = (
                self._normal_noise(rng, 64) + data.times(point.draw(rng, 64)) for _ in range(count)
            )
            parts = [(b - data.times(point.smooth(b))).T.astype(np.float32) for b in draws]
            tables.append(np.ascontiguousarray(np.hstack(parts)))
        return tables

    def _residuals(self, linear: Array) -> tuple[Array, Array]:
        residuals, logs = np.empty((len(linear), len(self._points), linear.shape[1])), []
        for g, point in enumerate(self._points):
            residuals[:, g] = linear - self._data.times(means := point.smooth(linear))
            logs.append(point.log_weight + np.einsum("ij,ij->i", linear, means) / 2)
        return residuals, np.transpose(logs)

    def _forms(self, block: Block) -> Iterator[Array]:
        return (_mean_squares(block.sites, block.starts, table)[:, None] for table in self._probes)

    def _moments(self, vector: Array, windows: Any) -> tuple[Array, Array, Array, Array]:
        smoothed = np.vstack([point.smooth(vector[None]) for point in self._points])
        forms = [((windows.astype(np.float32) @ table) ** 2).mean(axis=1) for table in self._probes]
        levers = windows @ (vector - self._data.times(smoothed)).T
        return smoothed @ self._data.linear, smoothed @ vector, np.transpose(forms), levers

    @cached_property
    def _noise_axes(self) -> tuple[Array, Array]:
        scaled = self._data.explained / np.sqrt(np.maximum(self._data.diagonal, 1e-300))[:, None]
        axes, lengths, _ = np.linalg.svd(scaled, full_matrices=False)
        return axes, 1 - np.sqrt(np.maximum(1 - lengths**2, 0))

    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        (axes, losses), noise = (
            self._noise_axes,
            rng.standard_normal((count, len(self._data.linear))),
        )
        return (noise - (noise @ axes * losses) @ axes.T) * np.sqrt(self._data.diagonal)

    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        fields = np.empty((len(points), len(self._data.linear)))
        for g in np.unique(points):
            fields[points == g] = self._points[g].draw(rng, (points == g).sum())
        return fields
