"""Several completed versions of a design, kept as the rows in which they differ."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescan._common.arrays import Array


@dataclass(frozen=True, eq=False)
class Imputations:
    """
    Attributes
    ----------
    place : (rows,)
        Each row's place among the incomplete ones, or -1.
    matrices : (imputations, incomplete rows, columns)
    is_imputed : (incomplete rows, covariates)
    """

    place: Array
    matrices: Array
    is_imputed: Array

    @property
    def count(self) -> int:
        return len(self.matrices)

    def take(self, rows: Array) -> Imputations:
        return replace(self, place=self.place[rows])

    def by_row(self, values: Array, default: Array) -> Array:
        """A copy of `default`, with the `values` of the incomplete rows in their places."""
        is_incomplete = self.place >= 0
        filled = default.copy()
        filled[is_incomplete] = values[self.place[is_incomplete]]
        return filled

    def mean_by_row(self) -> Array:
        """It tells apart rows that are alike in the first imputation."""
        zeros = np.zeros((len(self.place), self.matrices.shape[2]))
        return self.by_row(self.matrices.mean(axis=0), zeros)
