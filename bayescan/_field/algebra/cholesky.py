"""Cholesky factors of a sparse matrix that is bordered by some dense rows and columns.

SciPy chooses the order. The rest is here since no library with wheels refactors one pattern, solves
for many columns at once and gives the inverse's diagonal.
"""

import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel, vector_kernel
from bayescan._engine.lanes import moved, numbers_at


class Pattern(NamedTuple):
    """Where a factor is not zero. Column j has the `rows` at `starts[j]:starts[j + 1]`, j first.

    Left of the diagonal, row i has the `columns` at `firsts[i]:firsts[i + 1]`, stored at `places`.
    """

    starts: Array
    rows: Array
    firsts: Array
    columns: Array
    places: Array

    @classmethod
    def of(cls, matrix: Any) -> "Pattern":
        lower = scipy.sparse.tril(matrix, -1, "csr")
        return cls(*_fill_in(lower.indptr.astype(np.int64), lower.indices.astype(np.int64)))

    def values(self, matrix: Any) -> Array:
        """A symmetric matrix's lower triangle, laid out as the factor is."""
        lower, n = scipy.sparse.tril(matrix, 0, "coo"), len(self.starts) - 1
        keys = np.repeat(np.arange(n), np.diff(self.starts)) * n + self.rows
        places = np.searchsorted(keys, lower.col.astype(np.int64) * n + lower.row)
        return np.bincount(places, lower.data, len(keys)).astype(float)


def fill_reducing_order(matrix: Any) -> Array:
    links = abs(scipy.sparse.csc_array(matrix))
    dominant = scipy.sparse.csc_array(scipy.sparse.diags_array(links.sum(axis=0) + 1.0) + links)
    factor = splu(dominant, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True})
    return np.argsort(factor.perm_c)


@kernel
def _fill_in(indptr: Array, indices: Array) -> tuple[Array, Array, Array, Array, Array]:
    """Row i holds what its entries reach up the elimination tree. Count that, then list it."""
    n = len(indptr) - 1
    parent, seen, ends = np.empty(n, np.int64), np.empty(n, np.int64), np.empty(n, np.int64)
    starts, firsts = np.empty(n + 1, np.int64), np.empty(n + 1, np.int64)
    rows, columns, places = np.empty(0, np.uint32), np.empty(0, np.uint32), np.empty(0, np.uint32)
    for is_listing in (False, True):
        size = starts[0] = 0
        for i in range(n):
            parent[i], seen[i], firsts[i], ends[i] = -1, i, size, 1
            for p in range(indptr[i], indptr[i + 1]):
                j = indices[p]
                while seen[j] != i:
                    if is_listing:
                        columns[size], places[size] = j, starts[j] + ends[j]
                        rows[starts[j] + ends[j]] = i
                    seen[j], ends[j], size = i, ends[j] + 1, size + 1
                    parent[j] = i if parent[j] < 0 else parent[j]
                    j = parent[j]
        firsts[n] = size
        if not is_listing:
            rows, columns = np.empty(size + n, np.uint32), np.empty(size, np.uint32)
            places = np.empty(size, np.uint32)
            for j in range(n):
                rows[starts[j]], starts[j + 1] = j, starts[j] + ends[j]
    return starts, rows, firsts, columns, places


@vector_kernel
def _cholesky(pattern: Pattern, values: Array) -> float:
    """In place, a column at a time. Return the log determinant; NaN if there is no factor."""
    starts, rows, firsts, columns, places = pattern
    work, log_det = np.empty(len(starts)), 0.0
    at, row_at, pending = numbers_at(values, 0), numbers_at(rows, 0), numbers_at(work, 0)
    for j in range(len(starts) - 1):
        first, end = starts[j], starts[j + 1]
        for p in range(first, end):
            pending[row_at[p]] = 0.0
        for q in range(firsts[j], firsts[j + 1]):
            start, stop = np.int64(places[q]), starts[columns[q] + 1]
            weight = at[start]
            if stop - start == end - first:  # The same rows, so no look-up is needed.
                for p in range(end - first):
                    at[first + p] -= weight * at[start + p]
            else:
                for p in range(start, stop):
                    pending[row_at[p]] += weight * at[p]
        pivot = at[first] - pending[j]
        if not pivot > 0:
            return math.nan
        scale, log_det = 1 / math.sqrt(pivot), log_det + math.log(pivot)
        for p in range(first, end):
            at[p] = (at[p] - pending[row_at[p]]) * scale
    return log_det


@vector_kernel
def _substitute(pattern: Pattern, values: Array, vectors: Array, is_transposed: bool) -> None:
    """Multiply columns, in place, by the inverse of the factor or of its transpose."""
    starts, rows, n, count = pattern.starts, pattern.rows, len(vectors), vectors.shape[1]
    at = numbers_at(vectors, 0)
    for turn in range(n):
        j = n - 1 - turn if is_transposed else turn
        own, inverse = moved(at, j * count), 1 / values[starts[j]]
        for c in range(0 if is_transposed else count):
            own[c] *= inverse
        for p in range(starts[j] + 1, starts[j + 1]):
            other, weight = moved(at, np.int64(rows[p]) * count), values[p]
            source, target = (other, own) if is_transposed else (own, other)
            if count == 1:
                target[0] -= weight * source[0]
            else:
                for c in range(count):
                    target[c] -= weight * source[c]
        for c in range(count if is_transposed else 0):
            own[c] *= inverse


@vector_kernel
def _inverse_diagonal(pattern: Pattern, values: Array) -> Array:
    """Takahashi's recursion, which needs the inverse only where the factor is not zero."""
    starts, rows, n = pattern.starts, pattern.rows, len(pattern.starts) - 1
    inverse, column, sums = np.empty(len(values)), np.zeros(n), np.zeros(n)
    for j in range(n - 1, -1, -1):
        first, end = starts[j], starts[j + 1]
        for p in range(first + 1, end):
            column[rows[p]], sums[rows[p]] = values[p] / values[first], 0.0
        for p in range(first + 1, end):
            k = rows[p]
            weight, total = column[k], column[k] * inverse[starts[k]]
            for q in range(starts[k] + 1, starts[k + 1]):
                sums[rows[q]] += weight * inverse[q]
                total += column[rows[q]] * inverse[q]
            sums[k] += total
        inverse[first] = 1 / values[first] ** 2
        for p in range(first + 1, end):
            inverse[p] = -sums[rows[p]]
            inverse[first] += column[rows[p]] * sums[rows[p]]
            column[rows[p]] = 0.0
    for j in range(n):
        sums[j] = inverse[starts[j]]
    return sums


class Factor:
    """The factor of the precision [[sparse, border], [border', corner]].

    `values` are the sparse part's, as `Pattern.values` lays them out, and are overwritten. Only the
    corner's lower triangle is read. Sparse entries in one of the `groups` (or -1) are bound to sum
    to zero. `log_det` is that within the constraints, and NaN unless the matrix is positive.
    """

    def __init__(
        self,
        pattern: Pattern,
        values: Array,
        border: Array | None = None,
        corner: Array | None = None,
        groups: Array | None = None,
    ) -> None:
        self._pattern, self._values, self._n = pattern, values, len(pattern.starts) - 1
        self.log_det, self._normals = _cholesky(pattern, values), None
        if groups is not None and (bound := np.flatnonzero(groups >= 0)).size:
            # Groups do not touch, so one substitution gives all their normals.
            normal = self._times(1.0 * (groups >= 0)[:, None], False)[bound, 0]
            squares = np.bincount(groups[bound], normal**2)
            entries = normal / np.sqrt(squares)[groups[bound]], (groups[bound], bound)
            self._normals = scipy.sparse.csr_array(entries, (len(squares), self._n))
            self.log_det += np.log(squares / np.bincount(groups[bound])).sum()
        self._border, self._corner = np.empty((self._n, 0)), np.empty((0, 0))
        if border is not None and corner is not None and len(corner):
            self._border = self._allowed(self._times(border.copy(), False))
            self._corner, failed = lapack.dpotrf(corner - self._border.T @ self._border, 1)
            self.log_det += math.nan if failed else 2 * np.log(self._corner.diagonal()).sum()

    def _times(self, vectors: Array, is_transposed: bool) -> Array:
        _substitute(self._pattern, self._values, vectors, is_transposed)
        return vectors

    def _allowed(self, vectors: Array) -> Array:
        if self._normals is not None:
            vectors -= self._normals.T @ (self._normals @ vectors)
        return vectors

    def solve(self, vectors: Array) -> Array:
        """For a vector or for columns."""
        columns = np.array(vectors.reshape(len(vectors), -1), float, order="C")
        top, bottom = self._times(columns[: self._n], False), columns[self._n :]
        if len(bottom):
            bottom[:] = lapack.dtrtrs(self._corner, bottom - self._border.T @ top, 1)[0]
        return self.correlate(columns).reshape(vectors.shape)

    def correlate(self, noise: Array) -> Array:
        """Turn columns of white noise, in place, into draws with this precision."""
        top, bottom = self._allowed(noise[: self._n]), noise[self._n :]
        if len(bottom):
            bottom[:] = lapack.dtrtrs(self._corner, bottom, 1, 1)[0]
            top -= self._border @ bottom
        self._times(top, True)
        return noise

    def covariances(self) -> tuple[Array, Array]:
        """Every entry's variance, and the covariances of the sparse entries with the dense."""
        root = np.eye(self._n + len(self._corner), len(self._corner), -self._n)
        top, bottom = np.split(self.correlate(root), [self._n])
        variances = np.einsum("ij,ij->i", root, root)
        variances[: self._n] += _inverse_diagonal(self._pattern, self._values)
        if self._normals is not None:
            variances[: self._n] -= (
                self._times(self._normals.sum(axis=0)[:, None].copy(), True)[:, 0] ** 2
            )
        return variances, top @ bottom.T

    def lower(self) -> Any:
        """The sparse part's factor, as a SciPy array."""
        parts = self._values, self._pattern.rows.astype(np.int64), self._pattern.starts
        return scipy.sparse.csc_array(parts, (self._n, self._n))
