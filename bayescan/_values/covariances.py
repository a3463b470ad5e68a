"""The covariances that values at sites may have without a cluster: a field, plus noise.

With C such a covariance and X the design, P = C⁻¹ - C⁻¹X (X'C⁻¹X)⁻¹ X'C⁻¹ is the precision with the
design fitted out. `log_det` is log |C| + log |X'C⁻¹X|, as restricted likelihood needs it.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator
from functools import cached_property

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Factor
from bayescan._field.scan.dense_factors import quadratic_forms
from bayescan._field.scan.sparse_factors import SparseField, mean_squares
from bayescan._space.windows.block import Block

_INDEPENDENT_MASS = 1.5  # Against about 1.5 for the fields: weak correlation is favoured.
# The noise's share of a field's variance, and that share's part of the field's mass. Many sites
# tell shares apart, so a large map needs more of them.
_NOISE_SHARES = (0.0, 0.7), (0.5, 0.3)
_NOISE_SHARES_IF_LARGE = (0.02, 0.4), (0.2, 0.2), (0.5, 0.2), (0.8, 0.1), (0.95, 0.1)
_N_PROBES = 256


class Covariance(ABC):
    log_mass: float
    log_det: float

    @abstractmethod
    def precision_times(self, columns: Array) -> Array:
        """P times columns of shape (sites, any), in their own precision."""

    @abstractmethod
    def forms(self, block: Block) -> Array:
        """1'P1 at each step."""

    @abstractmethod
    def whitened(self, columns: Array) -> Array:
        """Columns f made exchangeable between sites, each with the sum of squares f'Pf."""

    @abstractmethod
    def coloured(self, rows: Array, rng: np.random.Generator) -> Array:
        """Rows of exchangeable values, given this covariance."""


class DenseCovariance(Covariance):
    """It whitens by the symmetric root, which keeps an outlier at its own site."""

    def __init__(self, matrix: Array, design: Array, log_mass: float) -> None:
        eigenvalues, axes = np.linalg.eigh(matrix)
        self.root = (axes * eigenvalues**0.5 @ axes.T).astype(np.float32)
        self._whitener = (axes * eigenvalues**-0.5 @ axes.T).astype(np.float32)
        inverse = axes / eigenvalues @ axes.T
        weighted_design = inverse @ design
        self._design = design
        self._fitter = np.linalg.solve(design.T @ weighted_design, weighted_design.T)
        self._precision = inverse - weighted_design @ self._fitter
        self.log_mass = log_mass
        self.log_det = np.log(eigenvalues).sum() + np.linalg.slogdet(design.T @ weighted_design)[1]

    def precision_times(self, columns: Array) -> Array:
        return self._precision.astype(columns.dtype, copy=False) @ columns

    def forms(self, block: Block) -> Array:
        return quadratic_forms(block.sites, block.starts, self._precision)

    def whitened(self, columns: Array) -> Array:
        return self._whitener @ (columns - self._design @ (self._fitter @ columns))

    def coloured(self, rows: Array, rng: np.random.Generator) -> Array:
        return rows @ self.root


class SparseCovariance(Covariance):
    """C = v Q⁻¹ + N⁻¹, for a sparse precision Q, a variance v and the noise's diagonal precision N.

    By Woodbury's identity, C⁻¹ = N - N (Q / v + N)⁻¹ N. Without a `field` it is the noise alone.
    """

    def __init__(
        self,
        field: SparseField | None,
        variance: float,
        noise_variances: Array,
        design: Array,
        log_mass: float,
    ) -> None:
        self._field = field
        self._variance = variance
        self._noise_precision = (1 / noise_variances)[:, None]
        self.log_mass = log_mass
        self.log_det = np.log(noise_variances).sum()
        if field is not None:
            values = field.values / variance
            values[field.pattern.starts[field.rows]] += 1 / noise_variances
            self._factor = Factor(field.pattern, values)
            self._n_nodes = len(field.pattern.starts) - 1
            prior_log_det = field.factor.log_det - self._n_nodes * math.log(variance)
            self.log_det += self._factor.log_det - prior_log_det
        self._weighted_design = self._inverse_times(design)
        information = design.T @ self._weighted_design
        self._fitter = np.linalg.solve(information, self._weighted_design.T)
        self.log_det += np.linalg.slogdet(information)[1]

    def _inverse_times(self, columns: Array) -> Array:
        weighted = self._noise_precision * columns
        if self._field is None:
            return weighted
        on_nodes = np.zeros((self._n_nodes, columns.shape[1]))
        on_nodes[self._field.rows] = weighted
        return weighted - self._noise_precision * self._factor.solve(on_nodes)[self._field.rows]

    def precision_times(self, columns: Array) -> Array:
        product = self._inverse_times(columns) - self._weighted_design @ (self._fitter @ columns)
        return product.astype(columns.dtype, copy=False)

    @cached_property
    def _probes(self) -> Array:
        """Draws of Pf, whose covariance is P. Data and replicates share what they estimate."""
        rng = np.random.default_rng(0)
        white = rng.standard_normal((_N_PROBES, len(self._noise_precision)))
        return np.ascontiguousarray(self.precision_times(self.coloured(white, rng).T), np.float32)

    def forms(self, block: Block) -> Array:
        return mean_squares(block.sites, block.starts, self._probes)

    def whitened(self, columns: Array) -> Array:
        """How far each site is from what the others predict for it, in standard deviations."""
        residuals = self.precision_times(columns)
        scatter = (columns * residuals).sum(axis=0)
        sds = np.sqrt((self._probes.astype(float) ** 2).mean(axis=1))
        standardised = residuals / np.maximum(sds, 1e-6 * sds.max())[:, None]
        return standardised * np.sqrt(scatter / (standardised**2).sum(axis=0))

    def coloured(self, rows: Array, rng: np.random.Generator) -> Array:
        """The values serve as the noise, and resampled as the field's innovations."""
        drawn = rows / np.sqrt(self._noise_precision.T)
        if self._field is not None:
            picks = rng.integers(rows.shape[1], size=(len(rows), self._n_nodes))
            centred = rows - rows.mean(axis=1, keepdims=True)
            innovations = np.array(np.take_along_axis(centred, picks, axis=1).T, float, order="C")
            field = self._field.factor.correlate(innovations)[self._field.rows].T
            drawn += math.sqrt(self._variance) * field
        return drawn


def _noise_variances(weights: Array) -> Array:
    return 1 / weights / np.mean(1 / weights)


def dense_covariances(
    fields: Iterable[tuple[Array, float]], weights: Array, design: Array
) -> Iterator[Covariance]:
    """Noise that is inverse to the sites' weights; then each field, alone and with that noise."""
    noise = np.diag(_noise_variances(weights))
    yield DenseCovariance(noise, design, math.log(_INDEPENDENT_MASS))
    for matrix, log_mass in fields:
        for share, mass in _NOISE_SHARES:
            mixed = (1 - share) * matrix + share * noise
            yield DenseCovariance(mixed, design, log_mass + math.log(mass))


def sparse_covariances(
    fields: Iterable[SparseField], weights: Array, design: Array
) -> Iterator[Covariance]:
    """As `dense_covariances`. A field's variance between sites is estimated from draws."""
    noise = _noise_variances(weights)
    yield SparseCovariance(None, 0.0, noise, design, math.log(_INDEPENDENT_MASS))
    for field in fields:
        white = np.random.default_rng(0).standard_normal((len(field.pattern.starts) - 1, 16))
        between_sites = field.factor.correlate(white)[field.rows].var(axis=0).mean()
        for share, mass in _NOISE_SHARES_IF_LARGE:
            variance = (1 - share) / between_sites
            log_mass = field.log_mass + math.log(mass)
            yield SparseCovariance(field, variance, share * noise, design, log_mass)
