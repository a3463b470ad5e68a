"""BYM2: a smooth field plus independent noise, with one scale and a share for the smooth part.

    φ = σ (√ρ u + √(1 − ρ) v)

v is standard normal. u is an intrinsic CAR field that sums to zero in each connected part of the
map, scaled so that its variances there have a geometric mean of 1. On an island u is standard
normal. So σ and ρ mean the same on every map (Riebler et al. 2016).

The precision of φ is dense, but that of the pair (φ, u) is sparse, and the latent vector has both:

    ln p = − |φ − σ √ρ u|² / 2σ²(1 − ρ) − u′R u / 2 + constants
"""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.algebra.scaling import Laplacian, MixingPrior, scaled_laplacian
from bayescan._field.laws import Law, Tabulated
from bayescan._field.priors import Priors
from bayescan._field.terms.fields import JITTER, Field
from bayescan._field.terms.normal import Axes, Writing, lower_triangle


class BYM2(Field):
    title = "BYM2"
    sources = ("bym2",)
    rho_meaning = "Spatial share ρ of that variance (0: sites are independent; 1: all is smooth)"
    n_parts = 2

    @cached_property
    def _laplacian(self) -> Laplacian:
        return scaled_laplacian(self.adjacency)

    @cached_property
    def _smooth_precision(self) -> Any:
        """R."""
        return self._laplacian.matrix + scipy.sparse.diags_array(1.0 * self._laplacian.is_island)

    def rho_law(self, priors: Priors) -> Law:
        """The penalised-complexity prior, unless the user chose another."""
        if priors.rho != Priors.rho:
            return super().rho_law(priors)
        log_density = np.vectorize(MixingPrior.of(self._laplacian.spectrum).log_density)
        text = "a penalised-complexity prior with a probability of 2/3 below 0.5"
        return Tabulated.of(text, log_density, 0.0, 1.0)

    def matrices(self) -> list[tuple[Array, Array, Array]]:
        total = np.arange(self.n_effects)
        smooth = self.n_effects + total
        ones = np.ones(self.n_effects)
        rows, columns, values = lower_triangle(self._smooth_precision)
        return [
            (total, total, ones),
            (smooth, total, ones),
            (smooth, smooth, ones),
            (self.n_effects + rows, self.n_effects + columns, values),
        ]

    def weights(self, values: Sequence[float]) -> list[float]:
        sigma, rho = values
        return [
            1 / (sigma**2 * (1 - rho)),
            -math.sqrt(rho) / (sigma * (1 - rho)),
            rho / (1 - rho) + JITTER,
            1.0,
        ]

    def log_determinant(self, values: Sequence[float]) -> float:
        sigma, rho = values
        of_noise = -self.n_effects * math.log(sigma**2 * (1 - rho))
        return of_noise + self._laplacian.log_pseudo_determinant

    def constraints(self) -> Array:
        is_bound = ~self._laplacian.is_island
        groups = np.full(self.n_effects, -1)
        groups[is_bound] = np.unique(self._laplacian.component[is_bound], return_inverse=True)[1]
        return np.append(np.full(self.n_effects, -1), groups)

    @cached_property
    def _eigenbasis(self) -> tuple[Array, Array]:
        """The variances of u along orthonormal axes. The mean of a connected part has none."""
        eigenvalues, vectors = np.linalg.eigh(self._smooth_precision.toarray())
        n_bound = self.constraints().max() + 1
        return np.append(np.zeros(n_bound), 1 / eigenvalues[n_bound:]), vectors

    def axes(self) -> Iterator[Axes]:
        variances, vectors = self._eigenbasis
        unknown = np.full(self.n_effects, np.nan)
        yield Axes(slice(0, self.n_effects), vectors, vectors.T, unknown, variances, power=-1.0)

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        return self._distributed_as(writing.toolkit.distributions.BYM2, values, writing)

    def root(self, rho: float, sites: Array) -> Array:
        variances, vectors = self._eigenbasis
        return vectors[sites] * np.sqrt(rho * variances + 1 - rho) @ vectors.T

    def scan_precision(self, rho: float, occupied: Array) -> Any:
        """It is dense, so on a large map a Leroux field with the same ρ stands in."""
        if self.structure.is_large:
            return self.structure.scan_precision(rho, occupied)
        root = self.root(rho, occupied)
        return np.linalg.inv(root @ root.T)
