"""Fields: normal priors over the sites of a map, in which neighbours may be alike."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.algebra.structure import Structure
from bayescan._field.laws import Law
from bayescan._field.priors import Priors, rho_law
from bayescan._field.terms.hyperparameters import Hyperparameter
from bayescan._field.terms.normal import (
    Axes,
    Independent,
    NormalPrior,
    Writing,
    diagonal_matrix,
    lower_triangle,
)
from bayescan._space.neighbours.adjacency import adjacency_matrix

# Keeps an intrinsic precision positive on a group of sites that has no data.
JITTER = 1e-9


class Field(NormalPrior):
    """The hyperparameters are a scale σ and then, unless it is `fixed_rho`, a correlation ρ.

    `title` names the kind in reports, `sources` are the papers to cite, and `rho_meaning`
    explains its ρ there.
    """

    title: ClassVar[str]
    sources: ClassVar[tuple[str, ...]] = ()
    rho_meaning: ClassVar[str] = (
        "Spatial correlation ρ (0: sites are independent; 1: they follow their neighbours)"
    )
    fixed_rho: ClassVar[float | None] = None
    n_parts: ClassVar[int] = 1  # The entries that each site has in the latent vector.

    def __init__(
        self, structure: Structure, priors: Priors, scale: Hyperparameter, rho_name: str
    ) -> None:
        self.structure = structure
        self.size = self.n_parts * structure.n_sites
        self.hyperparameters = [scale]
        if self.fixed_rho is None:
            self.hyperparameters.append(
                Hyperparameter(rho_name, "correlation", self.rho_law(priors))
            )

    @property
    def n_effects(self) -> int:
        return self.structure.n_sites

    def rho_law(self, priors: Priors) -> Law:
        return rho_law(priors)

    def rho_of(self, values: Sequence[Any]) -> Any:
        return values[1] if self.fixed_rho is None else self.fixed_rho

    @property
    def adjacency(self) -> Any:
        return adjacency_matrix(self.structure.pairs, self.structure.n_sites)

    def _distributed_as(self, distribution: Any, values: Sequence[Any], writing: Writing) -> Any:
        sigma = values[0] if writing.unit == 1 else values[0] / writing.unit
        return distribution(
            writing.name,
            self.adjacency,
            sigma,
            *values[1:],
            centred=writing.toolkit.is_centred,
            dims=writing.dims,
        )

    @abstractmethod
    def root(self, rho: float, sites: Array) -> Array:
        """R such that R R′ is the covariance of some sites, with σ = 1."""

    @abstractmethod
    def scan_precision(self, rho: float, occupied: Array) -> Any:
        """The precision of some sites' effects for the Gaussian scan, up to a factor."""


class Leroux(Field):
    """The precision is (ρ L + (1 − ρ) I) / σ², with L the Laplacian of the graph of neighbours.

    Leroux, Lei and Breslow (2000) proposed it. It passes from independence to the intrinsic CAR.
    """

    title = "Leroux CAR"
    sources: ClassVar[tuple[str, ...]] = ("leroux",)

    def matrices(self) -> list[tuple[Array, Array, Array]]:
        return [lower_triangle(self.structure.laplacian), diagonal_matrix(np.ones(self.size))]

    def weights(self, values: Sequence[float]) -> list[float]:
        rho = self.rho_of(values)
        variance = values[0] ** 2
        return [rho / variance, max(1 - rho, JITTER) / variance]

    def log_determinant(self, values: Sequence[float]) -> float:
        return self.structure.log_determinant(self.rho_of(values), values[0] ** 2)

    def constraints(self) -> Array:
        return self.structure.constraint

    def axes(self) -> Iterator[Axes]:
        eigenvalues, eigenvectors = self.structure.eigenbasis
        yield Axes(
            entries=slice(0, self.size),
            basis=eigenvectors,
            inverse=eigenvectors.T,
            variances=np.full(len(eigenvalues), np.nan),
            spectrum=eigenvalues,
            fixed_rho=self.fixed_rho or 0.0,
        )

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        return self._distributed_as(writing.toolkit.distributions.Leroux, values, writing)

    def root(self, rho: float, sites: Array) -> Array:
        return self.structure.root(rho, sites)

    def scan_precision(self, rho: float, occupied: Array) -> Any:
        return self.structure.scan_precision(rho, occupied)


class IntrinsicCAR(Leroux):
    """ρ = 1. The effects sum to zero in each connected part of the map, and an island is apart."""

    title = "intrinsic CAR"
    sources = ("icar",)
    fixed_rho = 1.0

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        return self._distributed_as(writing.toolkit.distributions.ICAR, values, writing)


class IndependentSites(Leroux):
    """ρ = 0."""

    title = "independent"
    sources = ()
    fixed_rho = 0.0

    def in_pymc(self, values: Sequence[Any], writing: Writing) -> Any:
        return Independent(np.full(self.size, np.nan)).in_pymc(values, writing)
