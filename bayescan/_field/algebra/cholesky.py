"""Cholesky factors of a sparse matrix that is bordered by some dense rows and columns.

The factor of a positive definite A is the lower triangular L with A = L L′. A fit factors the same
pattern of entries for hundreds of hyperparameters, so where L is not zero (`Pattern`) is found
once, and only its numbers (`Factor`) each time.

SciPy chooses the order. The rest is here since no library with wheels refactors one pattern, solves
for many columns at once and gives the inverse's diagonal.
"""

import functools
import math
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse
from scipy.linalg import lapack
from scipy.sparse.linalg import splu

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, kernel, vector_kernel
from bayescan._engine.lanes import moved, numbers_at

# A product and a sum may become one instruction, but nothing is reordered.
_fused_kernel = functools.partial(compile_kernel, fastmath={"contract"})


class Pattern(NamedTuple):
    """Where the factor L of an n × n matrix is not zero, listed by columns and by rows.

    L's numbers are stored column by column. Column j has the `rows` at `starts[j]:starts[j + 1]`,
    in rising order, so that its diagonal entry is at `starts[j]`.

    Left of the diagonal, row i has the `columns` at `firsts[i]:firsts[i + 1]`, and `places` says
    where each of those entries is stored. `starts` and `firsts` have the shape (n + 1,).
    """

    starts: Array
    rows: Array
    firsts: Array
    columns: Array
    places: Array

    @classmethod
    def of(cls, matrix: Any) -> "Pattern":
        """The pattern of a symmetric matrix's factor, in the order that its rows already have."""
        lower = scipy.sparse.tril(matrix, k=-1, format="csr")
        return cls(*_fill_in(lower.indptr.astype(np.int64), lower.indices.astype(np.int64)))

    def values(self, matrix: Any) -> Array:
        """A symmetric matrix's lower triangle, laid out as the factor is."""
        size = len(self.starts) - 1
        lower = scipy.sparse.tril(matrix, k=0, format="coo")
        # The key column × size + row rises through the storage, so a search finds each entry.
        stored_columns = np.repeat(np.arange(size), np.diff(self.starts))
        stored_keys = stored_columns * size + self.rows
        places = np.searchsorted(stored_keys, lower.col.astype(np.int64) * size + lower.row)
        return np.bincount(places, weights=lower.data, minlength=len(stored_keys)).astype(float)


def fill_reducing_order(matrix: Any) -> Array:
    """An order of rows and columns in which the factor has few entries: minimum degree.

    SciPy gives that order only with an LU factor. So it factors a matrix with the same links and a
    dominant diagonal, which is never singular and needs no pivoting.
    """
    links = abs(scipy.sparse.csc_array(matrix))
    diagonal = scipy.sparse.diags_array(links.sum(axis=0) + 1.0)
    factor = splu(
        scipy.sparse.csc_array(diagonal + links),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    )
    return np.argsort(factor.perm_c)


@kernel
def _fill_in(indptr: Array, indices: Array) -> tuple[Array, Array, Array, Array, Array]:
    """The fields of a `Pattern`, from the rows of A's strict lower triangle in CSR form.

    In the elimination tree, the parent of column j is the first row below the diagonal where that
    column of L is not zero. Row i of L is not zero in the columns on the paths up that tree, from
    each j with A[i, j] ≠ 0 to i. The first pass walks those paths to count the entries, and the
    second to list them.
    """
    size = len(indptr) - 1
    parent = np.empty(size, np.int64)
    last_row = np.empty(size, np.int64)  # The latest row whose paths have reached each column.
    column_length = np.empty(size, np.int64)
    starts = np.empty(size + 1, np.int64)
    firsts = np.empty(size + 1, np.int64)
    # Unsigned indices spare the kernels numba's test for negative ones.
    rows = np.empty(0, np.uint32)
    columns = np.empty(0, np.uint32)
    places = np.empty(0, np.uint32)
    starts[0] = 0
    for is_listing in (False, True):
        n_entries = 0
        for row in range(size):
            parent[row] = -1
            last_row[row] = row
            column_length[row] = 1
            firsts[row] = n_entries
            for entry in range(indptr[row], indptr[row + 1]):
                column = indices[entry]
                while last_row[column] != row:
                    if is_listing:
                        place = starts[column] + column_length[column]
                        rows[place] = row
                        columns[n_entries] = column
                        places[n_entries] = place
                    last_row[column] = row
                    column_length[column] += 1
                    n_entries += 1
                    if parent[column] < 0:
                        parent[column] = row
                    column = parent[column]
        firsts[size] = n_entries
        if not is_listing:
            rows = np.empty(n_entries + size, np.uint32)
            columns = np.empty(n_entries, np.uint32)
            places = np.empty(n_entries, np.uint32)
            for column in range(size):
                rows[starts[column]] = column
                starts[column + 1] = starts[column] + column_length[column]
    return starts, rows, firsts, columns, places


@vector_kernel
def _cholesky(pattern: Pattern, values: Array) -> float:
    """Overwrite A's `values` with L's. Return ln |A|, or NaN if A is not positive definite.

    This is the left-looking method, which makes each column j from the earlier ones:

        v = A[j:, j] − Σ_k L[j, k] L[j:, k],  over the k < j with L[j, k] ≠ 0
        L[j:, j] = v / √v[0]
        ln |A| = Σ_j ln v[0]
    """
    starts, rows, firsts, columns, places = pattern
    by_row = np.empty(len(starts))
    # Pointers, unlike arrays, need no test for negative indices, and so let the loops vectorise.
    factor = numbers_at(values, 0)
    row_of = numbers_at(rows, 0)
    update = numbers_at(by_row, 0)
    log_det = 0.0
    for column in range(len(starts) - 1):
        first = starts[column]
        end = starts[column + 1]
        for place in range(first, end):
            update[row_of[place]] = 0.0
        for entry in range(firsts[column], firsts[column + 1]):
            earlier_first = np.int64(places[entry])
            earlier_end = starts[columns[entry] + 1]
            multiplier = factor[earlier_first]
            # The earlier column's rows are among this one's. If they are as many, they are the
            # same, and need no look-up. That holds for most of the work, in the last columns.
            if earlier_end - earlier_first == end - first:
                for offset in range(end - first):
                    factor[first + offset] -= multiplier * factor[earlier_first + offset]
            else:
                for place in range(earlier_first, earlier_end):
                    update[row_of[place]] += multiplier * factor[place]
        pivot = factor[first] - update[column]
        if not pivot > 0:
            return math.nan
        scale = 1 / math.sqrt(pivot)
        log_det += math.log(pivot)
        for place in range(first, end):
            factor[place] = (factor[place] - update[row_of[place]]) * scale
    return log_det


@_fused_kernel
def _substitute_forward(pattern: Pattern, values: Array, vectors: Array) -> None:
    """Overwrite B, of shape (n, vectors) in C order, with X = L⁻¹ B.

    From the first row down, X[j] = B[j] / L[j, j], and each later B[i] loses L[i, j] X[j].
    """
    starts = pattern.starts
    rows = pattern.rows
    size, n_vectors = vectors.shape
    numbers = numbers_at(vectors, 0)
    for column in range(size):
        solved = moved(numbers, column * n_vectors)
        reciprocal = 1 / values[starts[column]]
        for vector in range(n_vectors):
            solved[vector] *= reciprocal
        for place in range(starts[column] + 1, starts[column + 1]):
            later = moved(numbers, np.int64(rows[place]) * n_vectors)
            multiplier = values[place]
            if n_vectors == 1:  # Entering a vectorised loop would cost more than the product.
                later[0] -= multiplier * solved[0]
            else:
                for vector in range(n_vectors):
                    later[vector] -= multiplier * solved[vector]


@_fused_kernel
def _substitute_backward(pattern: Pattern, values: Array, vectors: Array) -> None:
    """Overwrite B, of shape (n, vectors) in C order, with X = L′⁻¹ B.

    From the last row up, X[j] = (B[j] − Σ_{i > j} L[i, j] X[i]) / L[j, j].
    """
    starts = pattern.starts
    rows = pattern.rows
    size, n_vectors = vectors.shape
    numbers = numbers_at(vectors, 0)
    for column in range(size - 1, -1, -1):
        unsolved = moved(numbers, column * n_vectors)
        reciprocal = 1 / values[starts[column]]
        for place in range(starts[column] + 1, starts[column + 1]):
            later = moved(numbers, np.int64(rows[place]) * n_vectors)
            multiplier = values[place]
            if n_vectors == 1:
                unsolved[0] -= multiplier * later[0]
            else:
                for vector in range(n_vectors):
                    unsolved[vector] -= multiplier * later[vector]
        for vector in range(n_vectors):
            unsolved[vector] *= reciprocal


@vector_kernel
def _inverse_diagonal(pattern: Pattern, values: Array) -> Array:
    """The diagonal of S = A⁻¹, of shape (n,), by Takahashi's equations.

    With u[k] = L[k, j] / L[j, j] for the rows k > j of column j, and from the last column back:

        S[i, j] = −Σ_k S[i, k] u[k],  for each such row i
        S[j, j] = 1 / L[j, j]² − Σ_k u[k] S[k, j]

    These need S only where L is not zero, so S is stored as L is. R's sparseinv does the same.
    """
    starts = pattern.starts
    rows = pattern.rows
    size = len(starts) - 1
    inverse = np.empty(len(values))
    unit_column = np.zeros(size)  # u, by row, and zero in the rows that the column lacks.
    product = np.zeros(size)  # S u, by row.
    for column in range(size - 1, -1, -1):
        first = starts[column]
        end = starts[column + 1]
        for place in range(first + 1, end):
            unit_column[rows[place]] = values[place] / values[first]
            product[rows[place]] = 0.0
        for place in range(first + 1, end):
            later = rows[place]
            multiplier = unit_column[later]
            total = multiplier * inverse[starts[later]]
            # Only S's lower triangle is stored, so each entry also serves as its mirror image.
            for below in range(starts[later] + 1, starts[later + 1]):
                product[rows[below]] += multiplier * inverse[below]
                total += unit_column[rows[below]] * inverse[below]
            product[later] += total
        inverse[first] = 1 / values[first] ** 2
        for place in range(first + 1, end):
            inverse[place] = -product[rows[place]]
            inverse[first] += unit_column[rows[place]] * product[rows[place]]
            unit_column[rows[place]] = 0.0
    diagonal = np.empty(size)
    for column in range(size):
        diagonal[column] = inverse[starts[column]]
    return diagonal


class Factor:
    """The factor of the precision Q = [[A, B], [B′, C]] of a normal vector x, under constraints.

    A is sparse, of shape (n, n). Its `values` are laid out by `Pattern.values`, and are
    overwritten. The `border` B has the shape (n, d) and the `corner` C the shape (d, d); only C's
    lower triangle is read. `groups`, of shape (n,), puts each sparse entry in a group whose entries
    must sum to zero, or in none (-1). A must not link two groups, even through other entries.

    With A = L L′, the coordinates z = L′x are white, and the constraint g′x = 0 of a group with the
    indicator g says that z is orthogonal to L⁻¹g. So, with those normals scaled to unit length as
    the rows of N, of shape (groups, n):

        P = I − N′N        projects on what the constraints allow
        W = P L⁻¹ B        is the whitened border, of shape (n, d)
        M M′ = C − W′W     is the precision of the dense entries, with the sparse integrated out

    `log_det` is that of Q within the constraints, and NaN unless A and M M′ are positive definite:

        ln |A| + Σ_groups ln(g′A⁻¹g / g′g) + ln |M M′|
    """

    def __init__(
        self,
        pattern: Pattern,
        values: Array,
        border: Array | None = None,
        corner: Array | None = None,
        groups: Array | None = None,
    ) -> None:
        self._pattern = pattern
        self._values = values
        self._n_sparse = len(pattern.starts) - 1
        self._normals: Any = None
        self._border = np.empty((self._n_sparse, 0))
        self._corner = np.empty((0, 0))
        self.log_det = _cholesky(pattern, values)
        if groups is not None and (groups >= 0).any():
            self._constrain(groups)
        if border is not None and corner is not None and len(corner):
            self._add_border(border, corner)

    def _constrain(self, groups: Array) -> None:
        """Find N, and add the constraints' part of the determinant."""
        is_bound = groups >= 0
        bound = np.flatnonzero(is_bound)
        group_of = groups[bound]
        # Groups do not touch, so one substitution gives all their normals.
        normals = self._forward(is_bound.astype(float)[:, None])[bound, 0]
        squared_lengths = np.bincount(group_of, weights=normals**2)
        unit_normals = normals / np.sqrt(squared_lengths)[group_of]
        self._normals = scipy.sparse.csr_array(
            (unit_normals, (group_of, bound)), shape=(len(squared_lengths), self._n_sparse)
        )
        self.log_det += np.log(squared_lengths / np.bincount(group_of)).sum()

    def _add_border(self, border: Array, corner: Array) -> None:
        """Find W and M, and add the dense entries' part of the determinant."""
        self._border = self._project(self._forward(border.copy()))
        self._corner, has_failed = lapack.dpotrf(corner - self._border.T @ self._border, lower=1)
        if has_failed:
            self.log_det = math.nan
        else:
            self.log_det += 2 * np.log(self._corner.diagonal()).sum()

    def _forward(self, vectors: Array) -> Array:
        """Multiply columns by L⁻¹, in place."""
        _substitute_forward(self._pattern, self._values, vectors)
        return vectors

    def _backward(self, vectors: Array) -> Array:
        """Multiply columns by L′⁻¹, in place."""
        _substitute_backward(self._pattern, self._values, vectors)
        return vectors

    def _project(self, vectors: Array) -> Array:
        """Multiply columns by P, in place."""
        if self._normals is not None:
            vectors -= self._normals.T @ (self._normals @ vectors)
        return vectors

    def solve(self, vectors: Array) -> Array:
        """Q⁻¹ b within the constraints, for b of shape (n + d,) or (n + d, columns).

        That is R R′ b, with the R of `correlate`.
        """
        columns = np.array(vectors.reshape(len(vectors), -1), float, order="C")
        return self.correlate(self.whiten(columns)).reshape(vectors.shape)

    def whiten(self, columns: Array) -> Array:
        """Multiply columns, of shape (n + d, columns), in place by R′.

        The projection P is left to `correlate`, which makes it anyway.
        """
        sparse = self._forward(columns[: self._n_sparse])
        dense = columns[self._n_sparse :]
        if len(dense):
            dense[:], _ = lapack.dtrtrs(self._corner, dense - self._border.T @ sparse, lower=1)
        return columns

    def correlate(self, noise: Array) -> Array:
        """Turn white noise z, of shape (n + d, draws), in place into draws with this precision.

        The draws are x = R z, where R R′ is the covariance:

            x_dense = M′⁻¹ z_dense
            x_sparse = L′⁻¹ (P z_sparse − W x_dense)
        """
        sparse = self._project(noise[: self._n_sparse])
        dense = noise[self._n_sparse :]
        if len(dense):
            dense[:], _ = lapack.dtrtrs(self._corner, dense, lower=1, trans=1)
            sparse -= self._border @ dense
        self._backward(sparse)
        return noise

    def covariances(self) -> tuple[Array, Array]:
        """The variances, of shape (n + d,), and the sparse entries' covariances with the dense.

        The covariance R R′ has a part from R's last d columns. That of its other columns touches
        only the sparse entries, and is L′⁻¹ P L⁻¹ = A⁻¹ − (L′⁻¹N′)(L′⁻¹N′)′.
        """
        n_sparse = self._n_sparse
        n_dense = len(self._corner)
        last_columns = self.correlate(np.eye(n_sparse + n_dense, n_dense, k=-n_sparse))
        variances = np.einsum("ij,ij->i", last_columns, last_columns)
        variances[:n_sparse] += _inverse_diagonal(self._pattern, self._values)
        if self._normals is not None:
            # Again the groups do not touch, so the sum of their normals serves for all.
            normals = self._normals.sum(axis=0)[:, None].copy()
            variances[:n_sparse] -= self._backward(normals)[:, 0] ** 2
        return variances, last_columns[:n_sparse] @ last_columns[n_sparse:].T

    def lower(self) -> Any:
        """L, as a SciPy array."""
        rows = self._pattern.rows.astype(np.int64)
        shape = (self._n_sparse, self._n_sparse)
        return scipy.sparse.csc_array((self._values, rows, self._pattern.starts), shape=shape)
