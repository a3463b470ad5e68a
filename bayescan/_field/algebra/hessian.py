"""The posterior precision of a latent vector: solves, its determinant, draws and variances.

The precision is H = C + Q, the likelihood's curvature plus the priors' sparse precision. Some
priors also bind their effects by constraints A x = 0, such as a sum of zero.

Let R R′ = H⁻¹, so that x = R z for white noise z. The constraints say that z is orthogonal to the
columns of R′A′. With N an orthonormal basis of those, the covariance within the constraints is
R (I − N N′) R′, and the log determinant within them is ln |H| + ln |A H⁻¹A′| − ln |A A′|. This is
conditioning by kriging.
"""

from __future__ import annotations

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Factor
from bayescan._field.algebra.curvature import Curvature
from bayescan._field.algebra.elimination import Elimination


class Hessian:
    """The likelihood writes into `curvature`, and `factorise` adds the priors to it.

    `prior_rows` and `prior_columns` list the lower triangle of Q. `constraints` is A′, of shape
    (entries, constraints), with orthonormal columns. An `elimination` may come from a model that
    differs only in its last wide entries.
    """

    def __init__(
        self,
        curvature: Curvature,
        prior_rows: Array,
        prior_columns: Array,
        constraints: Array,
        elimination: Elimination | None = None,
    ) -> None:
        self.curvature = curvature
        indexed = np.arange(curvature.n_indexed)
        rows = np.concatenate([indexed, curvature.links.owners, prior_rows])
        columns = np.concatenate([indexed, curvature.links.partners, prior_columns])
        self.elimination = elimination or Elimination.of(curvature, rows, columns)

        first = self.elimination.first
        is_rest = np.ones(curvature.size, bool)
        is_rest[first] = False
        self._order = np.append(first, np.flatnonzero(is_rest))
        self._place = np.argsort(self._order)
        self._constraints = constraints[self._order]

        # One array holds the three parts that `Factor` takes, so one scatter fills them all.
        n_sparse = len(first)
        n_dense = curvature.size - n_sparse
        n_values = len(self.elimination.pattern.rows)
        self._storage = np.empty(n_values + curvature.size * n_dense)
        self._values = self._storage[:n_values]
        dense_columns = self._storage[n_values:].reshape(curvature.size, n_dense)
        self._border = dense_columns[:n_sparse]
        self._corner = dense_columns[n_sparse:]
        self._positions = self._positions_of(rows, columns)

    def _positions_of(self, rows: Array, columns: Array) -> Array:
        """Where entries of the matrix lie in the storage."""
        pattern = self.elimination.pattern
        n_sparse, n_dense = self._border.shape
        later = np.maximum(self._place[rows], self._place[columns])
        earlier = np.minimum(self._place[rows], self._place[columns])

        keys = np.repeat(np.arange(n_sparse), np.diff(pattern.starts)) * n_sparse + pattern.rows
        in_values = np.searchsorted(keys, earlier * n_sparse + later)
        in_border = len(keys) + earlier * n_dense + later - n_sparse
        in_corner = len(keys) + later * n_dense + earlier - n_sparse
        return np.where(
            later < n_sparse, in_values, np.where(earlier < n_sparse, in_border, in_corner)
        )

    def _copy_with_indexed_first(self) -> None:
        """The dense entries are the indexed ones that were left over, and then the wide ones."""
        curvature = self.curvature
        n_sparse = len(self._border)
        n_left = curvature.n_indexed - n_sparse
        self._values[:] = 0
        self._border[:, n_left:] = curvature.border[self.elimination.first]
        self._corner[n_left:, n_left:] = curvature.corner
        if n_left:
            self._border[:, :n_left] = 0
            self._corner[:n_left] = 0
            left = self._order[n_sparse : curvature.n_indexed]
            self._corner[n_left:, :n_left] = curvature.border[left].T

    def _copy_with_unlinked_first(self) -> None:
        """The dense entries are all the indexed ones, and then the other wide ones."""
        curvature = self.curvature
        n_indexed = curvature.n_indexed
        n_sparse = curvature.n_unlinked
        self._values[:] = 0
        self._values[self.elimination.pattern.starts[:-1]] = curvature.corner.diagonal()[:n_sparse]
        self._border[:, :n_indexed] = curvature.border[:, :n_sparse].T
        self._border[:, n_indexed:] = curvature.corner[n_sparse:, :n_sparse].T
        self._corner[:n_indexed] = 0
        self._corner[n_indexed:, :n_indexed] = curvature.border[:, n_sparse:].T
        self._corner[n_indexed:, n_indexed:] = curvature.corner[n_sparse:, n_sparse:]

    def factorise(self, prior_values: Array) -> float:
        """Return the log determinant, or NaN if the precision is not positive."""
        if self.elimination.is_indexed:
            self._copy_with_indexed_first()
        else:
            self._copy_with_unlinked_first()
        scattered = np.concatenate([self.curvature.diagonal, self.curvature.linked, prior_values])
        np.add.at(self._storage, self._positions, scattered)

        self._factor = Factor(self.elimination.pattern, self._values, self._border, self._corner)
        log_det = self._factor.log_det
        self._normals: Array | None = None
        if self._constraints.size and math.isfinite(log_det):
            self._normals, triangle = np.linalg.qr(self._factor.whiten(self._constraints.copy()))
            log_det += 2 * np.log(np.abs(triangle.diagonal())).sum()
        return log_det

    def _projected(self, white: Array) -> Array:
        if self._normals is not None:
            white -= self._normals @ (self._normals.T @ white)
        return white

    def whiten(self, columns: Array) -> Array:
        """Turn columns B, of shape (entries, k), into columns E such that E′E = B′H⁻¹B."""
        return self._projected(self._factor.whiten(columns[self._order]))

    def correlate(self, noise: Array) -> Array:
        """Draws with this precision, from columns of white noise, which are overwritten."""
        return self._factor.correlate(self._projected(noise))[self._place]

    def solve(self, vectors: Array) -> Array:
        """H⁻¹b, for a vector or for columns."""
        white = self.whiten(vectors.reshape(len(vectors), -1))
        return self._factor.correlate(white)[self._place].reshape(vectors.shape)

    def variances(self) -> Array:
        """The diagonal of H⁻¹."""
        variances, _ = self._factor.covariances()
        if self._normals is not None:
            removed = self._factor.correlate(np.array(self._normals, order="C"))
            variances -= (removed**2).sum(axis=1)
        return np.maximum(variances[self._place], 0)
