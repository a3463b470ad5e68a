"""The mathematics of the Gaussian fields at unit scale, as PyTensor graphs.

Values have the sites on their last axis. `rho` has their other axes, and a last one of length 1.
L is the map's Laplacian, and λ are its eigenvalues above zero.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pytensor.tensor as pt
import scipy.sparse
from pytensor.graph import Apply, Op

from bayescan._common import limits
from bayescan._common.arrays import Array
from bayescan._field.algebra.scaling import Laplacian

_LOG_TWO_PI = math.log(2 * math.pi)


@dataclass(frozen=True, eq=False)
class Field(ABC):
    """A normal distribution with mean zero, whose covariance shares the eigenvectors of L."""

    laplacian: Laplacian

    @property
    def is_large(self) -> bool:
        """Whether matrices of sites by sites are to be avoided."""
        return self.laplacian.n_sites > limits.MAX_DENSE_SITES

    @property
    def n_free(self) -> int:
        """The dimension of the support."""
        return self.laplacian.n_sites

    @property
    def _free_components(self) -> Array:
        """The components whose mean is not held at zero."""
        return np.arange(len(self.laplacian.component_sizes))

    @cached_property
    def eigenbasis(self) -> tuple[Array, Array]:
        """L's eigenvalues, (n_free,), and vectors, (n_sites, n_free), on the support."""
        values, vectors = self.laplacian.eigenbasis
        free = self._free_components
        is_member = self.laplacian.component[:, None] == free
        constants = is_member / np.sqrt(self.laplacian.component_sizes[free])
        return np.append(np.zeros(len(free)), values), np.hstack([constants, vectors])

    @abstractmethod
    def variances(self, rho: Any) -> Any:
        """The variance along each vector of `eigenbasis`."""

    @abstractmethod
    def quadratic_form(self, values: Any, rho: Any) -> Any:
        """x'Qx, for the precision Q."""

    @abstractmethod
    def log_determinant(self, rho: Any) -> Any:
        """Of Q, on the support."""

    @abstractmethod
    def allows(self, rho: Any) -> Any:
        """Whether `rho` is in its range."""

    def sparse_draw(self, noise: Array, rho: float) -> Array:
        """Turn white noise on the sites into one draw, without a dense matrix."""
        raise NotImplementedError

    def log_density(self, values: Any, rho: Any) -> Any:
        normaliser = self.log_determinant(rho) - self.n_free * _LOG_TWO_PI
        return (normaliser - self.quadratic_form(values, rho)) / 2

    def draw(self, noise: Any, rho: Any) -> Any:
        """Turn white noise on the sites into draws."""
        if self.is_large:
            return _SparseDraws(self)(noise, rho)
        return self.unwhiten(noise[..., : self.n_free], rho)

    def unwhiten(self, scores: Any, rho: Any) -> Any:
        """The field whose coordinates in `eigenbasis` are `scores` standard deviations."""
        return _times(self.eigenbasis[1], scores * pt.sqrt(self.variances(rho)))

    def whiten(self, values: Any, rho: Any) -> Any:
        return _times(self.eigenbasis[1].T, values) / pt.sqrt(self.variances(rho))

    def embed(self, free: Any) -> Any:
        """Map `n_free` numbers onto the support, keeping lengths."""
        return free

    def project(self, values: Any) -> Any:
        """The inverse of `embed`."""
        return values

    def _roughness(self, values: Any) -> Any:
        """x'Lx, which is Σ (x_i - x_j)² over the pairs of neighbours, each times its scale."""
        links = scipy.sparse.triu(self.laplacian.matrix, 1, "coo")
        first = values[..., links.row.astype(np.int64)]
        second = values[..., links.col.astype(np.int64)]
        return pt.sum(-links.data * (first - second) ** 2, axis=-1)


class LerouxField(Field):
    """Q = ρ L + (1 - ρ) I, so that log det Q = Σ log(ρ λ + 1 - ρ) + n_components log(1 - ρ)."""

    def variances(self, rho: Any) -> Any:
        return 1 / (rho * self.eigenbasis[0] + (1 - rho))

    def quadratic_form(self, values: Any, rho: Any) -> Any:
        rho = rho[..., 0]
        return rho * self._roughness(values) + (1 - rho) * pt.sum(values**2, axis=-1)

    def log_determinant(self, rho: Any) -> Any:
        eigenvalues, counts = self.laplacian.spectrum
        n_components = len(self.laplacian.component_sizes)
        within = pt.sum(counts * pt.log(rho * eigenvalues + (1 - rho)), axis=-1)
        return within + n_components * pt.log1p(-rho[..., 0])

    def allows(self, rho: Any) -> Any:
        return (rho >= 0) & (rho < 1)

    def sparse_draw(self, noise: Array, rho: float) -> Array:
        return self.laplacian.correlate(noise, rho, 1 - rho)


class IntrinsicField(Field):
    """Q = L, with 1 on the diagonal for an island. Every other component sums to zero."""

    @property
    def n_free(self) -> int:
        return self.laplacian.n_sites - int((self.laplacian.component_sizes > 1).sum())

    @property
    def _free_components(self) -> Array:
        return np.flatnonzero(self.laplacian.component_sizes == 1)

    def variances(self, rho: Any) -> Any:
        eigenvalues = self.eigenbasis[0]
        return pt.as_tensor(1 / np.where(eigenvalues > 0, eigenvalues, 1.0))

    def quadratic_form(self, values: Any, rho: Any) -> Any:
        on_islands = pt.sum(self.laplacian.is_island * values**2, axis=-1)
        return self._roughness(values) + on_islands

    def log_determinant(self, rho: Any) -> Any:
        if self.is_large:
            return self.laplacian.log_pseudo_determinant
        return np.log(self.laplacian.spectrum.values).sum()

    def allows(self, rho: Any) -> Any:
        return pt.eq(rho, 1)

    def log_density(self, values: Any, rho: Any) -> Any:
        sums = self._component_sums(values * ~self.laplacian.is_island)
        rounding = 1e-6 * pt.sum(abs(values), axis=-1, keepdims=True)
        sums_to_zero = pt.all(abs(sums) <= rounding, axis=-1)
        return pt.switch(sums_to_zero, super().log_density(values, rho), -np.inf)

    def sparse_draw(self, noise: Array, rho: float) -> Array:
        laplacian = self.laplacian
        anchored = laplacian.correlate(noise, 1.0, 1.0 * laplacian.is_anchor)
        centred = anchored - laplacian.component_means(anchored)
        return np.where(laplacian.is_island, anchored, centred)

    def _component_sums(self, values: Any) -> Any:
        batch_shape = tuple(values.shape)[:-1]
        zeros = pt.zeros((*batch_shape, len(self.laplacian.component_sizes)))
        return pt.inc_subtensor(zeros[..., self.laplacian.component], values)

    @cached_property
    def _free_sites(self) -> Array:
        return np.flatnonzero(self.laplacian.is_island | ~self.laplacian.is_anchor)

    def _reflect(self, values: Any) -> Any:
        """Householder's reflection x - 2 v v'x / v'v in each component, which is its own inverse.

        With v = 1 / √m + the anchor's indicator, for m sites, it swaps the fields that are zero at
        the anchor with those that sum to zero.
        """
        laplacian = self.laplacian
        inverse_root = laplacian.component_sizes[laplacian.component] ** -0.5
        normal = np.where(laplacian.is_island, 0.0, inverse_root + laplacian.is_anchor)
        along = self._component_sums(values * normal)[..., laplacian.component]
        return values - along * (normal / (1 + inverse_root))

    def embed(self, free: Any) -> Any:
        zeros = pt.zeros((*tuple(free.shape)[:-1], self.laplacian.n_sites))
        return self._reflect(pt.set_subtensor(zeros[..., self._free_sites], free))

    def project(self, values: Any) -> Any:
        return self._reflect(values)[..., self._free_sites]


class MixedField(Field):
    """BYM2's covariance, ρ L⁻ + (1 - ρ) I for a scaled L, with 1 on the diagonal for an island.

    Its precision is dense, so this works in the eigenbasis on a map of any size.
    """

    @property
    def is_large(self) -> bool:
        return False

    def variances(self, rho: Any) -> Any:
        of_means = 1.0 * (self.laplacian.component_sizes == 1)
        spatial = np.append(of_means, 1 / self.laplacian.eigenbasis[0])
        return rho * spatial + (1 - rho)

    def quadratic_form(self, values: Any, rho: Any) -> Any:
        return pt.sum(self.whiten(values, rho) ** 2, axis=-1)

    def log_determinant(self, rho: Any) -> Any:
        return -pt.sum(pt.log(self.variances(rho)), axis=-1)

    def allows(self, rho: Any) -> Any:
        return (rho >= 0) & (rho < 1)


def _times(matrix: Array, vectors: Any) -> Any:
    """The matrix times each vector on the last axis."""
    if vectors.ndim == 1:
        return pt.dot(np.ascontiguousarray(matrix), vectors)
    return pt.dot(vectors, np.ascontiguousarray(matrix.T))


class _SparseDraws(Op):
    """`Field.sparse_draw` for each row of noise."""

    __props__ = ("field",)

    def __init__(self, field: Field) -> None:
        self.field = field

    def make_node(self, noise: Any, rho: Any) -> Any:
        return Apply(self, [noise, rho], [noise.type()])

    def perform(self, node: Any, inputs: list[Array], outputs: list[list[Any]]) -> None:
        noise, rho = inputs
        rho = np.broadcast_to(rho[..., 0], noise.shape[:-1])
        draws = np.empty_like(noise)
        for row in np.ndindex(rho.shape):
            draws[row] = self.field.sparse_draw(noise[row], float(rho[row]))
        outputs[0][0] = draws
