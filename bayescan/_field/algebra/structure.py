"""The map's graph of neighbours, and the precision of a Leroux field on it (Leroux et al. 2000)."""

import itertools
import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import scipy.sparse
from scipy.sparse import csgraph

from bayescan._common import limits
from bayescan._common.arrays import Array, offsets_of
from bayescan._common.errors import Notes, counted, listing
from bayescan._common.limits import MAX_FRAILTY_SITES, check_count, check_memory
from bayescan._field.algebra.cholesky import Factor, Pattern, fill_reducing_order
from bayescan._space.neighbours.adjacency import adjacency_matrix, neighbour_pairs
from bayescan._space.sites.sites import Sites

ICAR_SCAN_RHO = 0.999
# Keeps the ICAR precision positive on a group of sites that has no data.
_JITTER = 1e-9


@dataclass
class Structure:
    """The frailties have precision (ρ L + (1 - ρ) I) / σ², with L the graph's Laplacian."""

    frailty: str
    pairs: Array
    n_sites: int

    @classmethod
    def of(
        cls, frailty: str, sites: Sites, weights: Any, notes: Notes, *, needs_graph: bool = False
    ) -> "Structure":
        """`needs_graph` finds the neighbours for independent frailties too, for a background."""
        way_out = "Aggregate the sites into larger areas, or use a classical scan."
        check_count("sites in a frailty model", len(sites), MAX_FRAILTY_SITES, way_out)
        check_memory("The frailty model", 60_000 * len(sites), way_out)
        if frailty == "iid" and not needs_graph:
            return cls(frailty, np.empty((0, 2), np.int64), len(sites))
        structure = cls(frailty, neighbour_pairs(sites, weights, notes), len(sites))
        if frailty == "iid":
            return structure
        sizes = np.bincount(structure.component)
        if len(islands := sites.ids[sizes[structure.component] == 1]):
            notes.add(
                f"{counted(len(islands), 'island')} without a neighbour, where the frailty is "
                f"independent of all others: {listing(islands)}."
            )
        if (n_parts := (sizes > 1).sum()) > 1:
            notes.add(f"The map is disconnected: it has {n_parts} separate groups of sites.")
            if frailty == "icar":
                notes.warn(
                    "ICAR frailties sum to zero in each separate group of sites, so they cannot "
                    "show a difference between whole groups. frailty='leroux' can."
                )
        return structure

    @classmethod
    def at(cls, rho: float, sites: Sites, weights: Any, notes: Notes) -> "Structure":
        """The structure that has this correlation."""
        return cls.of({0.0: "iid", 1.0: "icar"}.get(rho, "leroux"), sites, weights, notes)

    @property
    def fixed_rho(self) -> float | None:
        return {"icar": 1.0, "iid": 0.0}.get(self.frailty)

    @cached_property
    def component(self) -> Array:
        return csgraph.connected_components(adjacency_matrix(self.pairs, self.n_sites))[1]

    @cached_property
    def constraint(self) -> Array:
        """The group in which each site's frailty sums to zero, or -1."""
        is_bound = (np.bincount(self.component)[self.component] > 1) & (self.frailty == "icar")
        groups = np.full(self.n_sites, -1)
        groups[is_bound] = np.unique(self.component[is_bound], return_inverse=True)[1]
        return groups

    @cached_property
    def laplacian(self) -> Any:
        """L = D − A, for the neighbours A and their numbers D. An ICAR island gets a 1."""
        pairs = self.pairs[:0] if self.frailty == "iid" else self.pairs
        adjacency = adjacency_matrix(pairs, self.n_sites)
        degrees = adjacency.sum(axis=1)
        diagonal = np.maximum(degrees, 1) if self.frailty == "icar" else degrees
        return scipy.sparse.csr_array(scipy.sparse.diags_array(diagonal) - adjacency)

    @cached_property
    def eigenbasis(self) -> tuple[Array, Array]:
        """The Laplacian's eigenvalues and vectors, without those that a constraint removes."""
        values, vectors = np.linalg.eigh(self.laplacian.toarray())
        n_bound = self.constraint.max() + 1
        return np.maximum(values[n_bound:], 0), np.ascontiguousarray(vectors[:, n_bound:])

    def spectrum(self, rho: Any) -> Any:
        """The eigenvalues of ρ L + (1 − ρ) I."""
        return rho * self.eigenbasis[0] + (1 - rho)

    @property
    def is_large(self) -> bool:
        """Whether matrices of sites by sites are to be avoided."""
        return self.n_sites > limits.MAX_DENSE_SITES

    def factor(
        self,
        rho: float,
        sigma2: float = 1.0,
        diagonal: Any = 0.0,
        border: Array | None = None,
        corner: Array | None = None,
    ) -> Factor:
        """Of the precision in `order`, plus a diagonal, with a border."""
        pattern, values = self.precision(rho, sigma2)
        values[pattern.starts[:-1]] += diagonal
        return Factor(pattern, values, border, corner, self._sparse[2])

    def precision(self, rho: float, sigma2: float = 1.0) -> tuple[Pattern, Array]:
        pattern, laplacian, _ = self._sparse
        values = laplacian * (rho / sigma2)
        values[pattern.starts[:-1]] += max(1 - rho, _JITTER) / sigma2
        return pattern, values

    @cached_property
    def _log_determinants(self) -> dict[float, float]:
        return {}

    def log_determinant(self, rho: float, sigma2: float) -> float:
        """Of the precision, within the constraints."""
        if rho not in self._log_determinants:
            self._log_determinants[rho] = self.factor(rho).log_det
        n_free = self.n_sites - (self.constraint.max() + 1)
        return self._log_determinants[rho] - n_free * math.log(sigma2)

    def root(self, rho: float, sites: Array) -> Array:
        """A square root of the covariance of some sites, with σ² = 1."""
        return self.eigenbasis[1][sites] / np.sqrt(self.spectrum(rho)) @ self.eigenbasis[1].T

    def covariance(self, rho: float, sites: Array) -> Array:
        half = self.eigenbasis[1][sites] / np.sqrt(self.spectrum(rho))
        return half @ half.T

    @cached_property
    def place(self) -> Array:
        """Each site's position in `order`."""
        return np.argsort(self.order)

    def correlate(self, rho: float, noise: Array) -> Array:
        """Turn white noise on the sites into a draw of the spatial effects, with σ² = 1."""
        if self.n_sites > limits.MAX_SAMPLED_SITES:
            return self.factor(rho).correlate(noise[:, None].copy())[self.place, 0]
        vectors = self.eigenbasis[1]
        return vectors @ (noise @ vectors / np.sqrt(self.spectrum(rho)))

    @cached_property
    def order(self) -> Array:
        """An order of the sites that keeps factors sparse. Latent vectors are in it."""
        return fill_reducing_order(self.laplacian)

    @cached_property
    def ordered(self) -> Any:
        """The Laplacian in that order."""
        return self.laplacian[self.order][:, self.order]

    @cached_property
    def _sparse(self) -> tuple[Pattern, Array, Array | None]:
        pattern = Pattern.of(self.ordered)
        groups = self.constraint[self.order]
        return pattern, pattern.values(self.ordered), groups if groups.max() >= 0 else None

    def scan_precision(self, rho: float, occupied: Array) -> Any:
        """The precision of the occupied sites' frailties, with the others marginalised out.

        With o for the occupied sites and e for the empty ones, that is Q_oo − Q_oe Q_ee⁻¹ Q_eo.
        """
        if self.frailty == "icar":
            rho = min(rho, ICAR_SCAN_RHO)
        identity = scipy.sparse.eye_array(self.n_sites)
        precision = scipy.sparse.csr_array(rho * self.laplacian + (1 - rho) * identity)
        among_occupied = precision[occupied][:, occupied]
        empty = np.setdiff1d(np.arange(self.n_sites), occupied)
        if not len(empty):
            return among_occupied

        # Q_ee has a block for each patch of empty sites, which links only the sites around it.
        _, patch = csgraph.connected_components(precision[empty][:, empty])
        empty = empty[np.argsort(patch, kind="stable")]
        ends = offsets_of(np.bincount(patch))
        way_out = "Leave the large regions without data off the map."
        check_memory("Allowing for the empty sites", 100.0 * np.diff(ends).max() ** 2, way_out)
        among_empty = precision[empty][:, empty]
        inverses = [
            np.linalg.inv(among_empty[start:stop, start:stop].toarray())
            for start, stop in itertools.pairwise(ends)
        ]
        cross = precision[empty][:, occupied]
        return scipy.sparse.csr_array(among_occupied - cross.T @ block_diagonal(inverses) @ cross)


def block_diagonal(blocks: list[Array]) -> Any:
    """A sparse array under every SciPy, whose `block_diag` takes its kind from the blocks."""
    return scipy.sparse.block_diag([scipy.sparse.coo_array(block) for block in blocks], "csr")
