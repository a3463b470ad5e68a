"""Sparse stand-ins for fields in distance: each site is predicted from a few near, earlier ones."""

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
        n, rank = (
            len(places),
            np.argsort(np.argsort(places[:, np.ptp(places, axis=0).argmax()], kind="stable")),
        )
        near = KDTree(places).query(places, min(n, 5 * _N_PARENTS))[1]
        is_earlier = rank[near] < rank[:, None]
        picks = np.argsort(~is_earlier, axis=1, kind="stable")[:, :_N_PARENTS]
        self._family = np.column_stack([np.arange(n), np.take_along_axis(near, picks, axis=1)])
        self._is_used = np.column_stack(
            [np.ones(n, bool), np.take_along_axis(is_earlier, picks, axis=1)]
        )
        self._apart = np.linalg.norm(
            places[self._family][:, :, None] - places[self._family][:, None], axis=3
        )
        self._order = fill_reducing_order(links := self._squared(1.0 * self._is_used))
        self._pattern = Pattern.of(links[self._order][:, self._order])

    def _squared(self, weights: Array) -> Any:
        n, is_used = len(weights), self._is_used
        root = scipy.sparse.csr_array(
            (weights[is_used], (np.nonzero(is_used)[0], self._family[is_used])), (n, n)
        )
        return scipy.sparse.csr_array(root.T @ root)

    def field(self, covariance: Callable[[Array], Array], log_mass: float) -> SparseField:
        """`covariance` turns stacked square matrices of distances into covariances."""
        is_pair = self._is_used[:, :, None] & self._is_used[:, None]
        inverses = np.linalg.inv(
            np.where(is_pair, covariance(self._apart), np.eye(is_pair.shape[1]))
        )
        precision = self._squared(inverses[:, 0] / np.sqrt(inverses[:, :1, 0]))
        values = self._pattern.values(precision[self._order][:, self._order])
        return SparseField(self._pattern, values, np.argsort(self._order), log_mass)
