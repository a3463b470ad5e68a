"""Sums over the rows of a design's columns, which are quick where most rows are alike.

A category of 200 levels has 199 columns, and in each all but a few rows share one value. So

    X = 1 u′ + D,

with u the columns' usual values and D sparse, and every product with X needs only D.
"""

from __future__ import annotations

from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array

_FEWEST_COLUMNS = 30  # With fewer, dense products are as quick.
_MOST_DENSITY = 0.1


class Columns:
    """`departures` is D, or None if X stays dense."""

    def __init__(self, matrix: Array) -> None:
        self.matrix = matrix
        self.departures: Any = None
        if matrix.shape[1] >= _FEWEST_COLUMNS:
            self.usual = np.median(matrix[:: len(matrix) // 1000 + 1], axis=0)
            if np.mean(matrix != self.usual) <= _MOST_DENSITY:
                self.departures = scipy.sparse.csr_array(matrix - self.usual)

    def times(self, coefficients: Array) -> Array:
        """X β, of shape (rows,)."""
        if self.departures is None:
            return self.matrix @ coefficients
        return self.departures @ coefficients + self.usual @ coefficients

    def sums(self, weights: Any) -> Array:
        """w′X, for one vector of weights, or for those in the rows of a sparse matrix."""
        if self.departures is None:
            return weights @ self.matrix
        sums = weights @ self.departures
        if scipy.sparse.issparse(sums):
            sums = sums.toarray()
        return sums + np.multiply.outer(weights.sum(axis=-1), self.usual)

    def products(self, weights: Array) -> Array:
        """X′ diag(w) X."""
        if self.departures is None:
            return (self.matrix * weights[:, None]).T @ self.matrix
        weighted = self.departures.multiply(weights[:, None])
        of_departures = (self.departures.T @ weighted).toarray()
        with_usual = np.outer(
            weights @ self.departures + weights.sum() * self.usual / 2, self.usual
        )
        return of_departures + with_usual + with_usual.T
