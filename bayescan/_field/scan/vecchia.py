"""Sparse stand-ins for fields in distance, by Vecchia's approximation.

The sites are put in an order, and each is predicted from a few near, earlier ones, its parents:
φᵢ = Σⱼ βᵢⱼ φⱼ + εᵢ, with the coefficients and the variance dᵢ of εᵢ that the field's own covariance
gives. The precision is then B'B, where row i of B is (eᵢ - βᵢ) / √dᵢ. With K the covariance of a
site and its parents, that row is the first one of K⁻¹, over the root of its first entry.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
import scipy.sparse
from scipy.spatial import KDTree

from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Pattern, fill_reducing_order
from bayescan._field.scan.sparse_factors import SparseField

_N_PARENTS = 7


class Vecchia:
    """The sites come in order along the map's longer side, which keeps the factors sparse."""

    def __init__(self, places: Array) -> None:
        n_sites = len(places)
        longer_side = np.ptp(places, axis=0).argmax()
        rank = np.argsort(np.argsort(places[:, longer_side], kind="stable"))
        nearest = KDTree(places).query(places, min(n_sites, 5 * _N_PARENTS))[1]
        is_earlier = rank[nearest] < rank[:, None]
        picks = np.argsort(~is_earlier, axis=1, kind="stable")[:, :_N_PARENTS]
        parents = np.take_along_axis(nearest, picks, axis=1)
        is_parent = np.take_along_axis(is_earlier, picks, axis=1)
        # A family is a site and its parents. The first sites have too few, and leave places unused.
        self._family = np.column_stack([np.arange(n_sites), parents])
        self._is_used = np.column_stack([np.ones(n_sites, bool), is_parent])
        family_places = places[self._family]
        self._apart = np.linalg.norm(family_places[:, :, None] - family_places[:, None], axis=3)
        links = self._squared(self._is_used.astype(float))
        self._order = fill_reducing_order(links)
        self._pattern = Pattern.of(links[self._order][:, self._order])

    def _squared(self, weights: Array) -> Any:
        """B'B, from B's entries, of shape (sites, family)."""
        n_sites = len(weights)
        rows = np.nonzero(self._is_used)[0]
        columns = self._family[self._is_used]
        root = scipy.sparse.csr_array((weights[self._is_used], (rows, columns)), (n_sites, n_sites))
        return scipy.sparse.csr_array(root.T @ root)

    def field(self, covariance: Callable[[Array], Array], log_mass: float) -> SparseField:
        """`covariance` turns stacked square matrices of distances into covariances."""
        is_pair = self._is_used[:, :, None] & self._is_used[:, None]
        within_families = np.where(is_pair, covariance(self._apart), np.eye(is_pair.shape[1]))
        inverses = np.linalg.inv(within_families)
        precision = self._squared(inverses[:, 0] / np.sqrt(inverses[:, :1, 0]))
        values = self._pattern.values(precision[self._order][:, self._order])
        return SparseField(self._pattern, values, np.argsort(self._order), log_mass)
