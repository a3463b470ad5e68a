"""Which entries of a latent vector a sparse factor eliminates first, and in what order.

The others form a dense block, whose cost is cubic in their number. So the sparse part should hold
as many as it can without filling in.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Pattern, fill_reducing_order
from bayescan._field.algebra.curvature import Curvature

_DENSE_SPEEDUP = 12  # How many operations LAPACK makes in the time of one in the sparse factor.
_FEW_UNLINKED = 100


@dataclass(frozen=True, eq=False)
class Elimination:
    """`first` are the entries of the sparse factor in their order, and `pattern` is its pattern.

    Without `is_indexed` they are the unlinked wide entries, such as the intervals of many strata.
    """

    first: Array
    pattern: Pattern
    is_indexed: bool

    @classmethod
    def of(cls, curvature: Curvature, rows: Array, columns: Array) -> Elimination:
        """`rows` and `columns` list the sparse entries of the data's and the priors' precision."""
        n_indexed = curvature.n_indexed
        shape = curvature.size, curvature.size
        lower = scipy.sparse.csr_array((np.ones(len(rows)), (rows, columns)), shape)
        links = lower + lower.T

        # Every site meets every interval, so only the more numerous of the two can be sparse.
        if curvature.n_unlinked > max(n_indexed, _FEW_UNLINKED) or not n_indexed:
            first = n_indexed + np.arange(curvature.n_unlinked)
            return cls(first, Pattern.of(links[first][:, first]), is_indexed=False)

        first = fill_reducing_order(links[:n_indexed, :n_indexed])
        pattern = Pattern.of(links[first][:, first])
        n_sparse = _cheapest_split(np.diff(pattern.starts), curvature.size)
        if n_sparse < n_indexed:
            first = first[:n_sparse]
            pattern = Pattern.of(links[first][:, first])
        return cls(first, pattern, is_indexed=True)


def _cheapest_split(column_lengths: Array, size: int) -> int:
    """How many leading columns to keep sparse, given the lengths of all in a sparse factor.

    Where groups cross widely, the factor's last columns fill up, and LAPACK does those faster.
    A sparse column of length c costs c², and 2c for each dense column. With k sparse entries, the d
    dense ones cost k d² for their Schur complement, and d³/3 for its factor.
    """
    lengths = column_lengths.astype(float)
    n_sparse = np.arange(1, len(lengths) + 1)
    n_dense = (size - n_sparse).astype(float)
    sparse_cost = np.cumsum(lengths**2)
    dense_cost = 2 * np.cumsum(lengths) * n_dense + n_sparse * n_dense**2 + n_dense**3 / 3
    costs = sparse_cost + dense_cost / _DENSE_SPEEDUP
    if costs.min() > costs[-1] / 2:  # A small gain does not pay for the copying.
        return len(lengths)
    return int(n_sparse[costs.argmin()])
