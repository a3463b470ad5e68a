"""The posterior precision of a latent vector: solves, its determinant, draws and variances.

Sites are linked sparsely among themselves, and so are levels, but every site meets every level. So
the more numerous of the two are eliminated first, and the cost is linear in them.
"""

import math
from dataclasses import dataclass

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.algebra.cholesky import Factor, Pattern
from bayescan._field.algebra.structure import Structure

Curvature = tuple[Array, Array, Array]
_BINDING = 1e7  # Times the largest precision: a penalty that acts as a constraint.


@dataclass(frozen=True)
class Hyper:
    sigma2: float
    rho: float
    tau: float


class Hessian:
    """The likelihood writes into `curvature`, and `factorise` adds the priors to it.

    `steps` says which levels follow the one before. `precisions` are those of the other entries.
    """

    def __init__(self, structure: Structure, steps: Array, precisions: Array) -> None:
        self._structure, self._precisions = structure, precisions
        self._n_sites, self._n_levels = structure.n_sites, len(steps) + 1
        self._steps, self._degrees = steps, np.convolve(np.append(steps, 0), [1, 1])[:-1]
        n_dense = self._n_levels + len(precisions)
        self.curvature = (
            np.zeros(self._n_sites),
            np.zeros((self._n_sites, n_dense)),
            np.zeros((n_dense, n_dense)),
        )

    def factorise(self, hyper: Hyper) -> float:
        """Return the log determinant, or NaN if the precision is not positive."""
        diagonal, border, corner = self.curvature
        full, width = corner.copy(), len(corner)
        full.flat[:: width + 1] += np.append(hyper.tau * self._degrees, self._precisions)
        full.flat[width : width * self._n_levels : width + 1] -= hyper.tau * self._steps
        self._factor = self._structure.factor(hyper.rho, hyper.sigma2, diagonal, border, full)
        return self._factor.log_det

    def solve(self, vector: Array) -> Array:
        return self._factor.solve(vector)

    def correlate(self, noise: Array) -> Array:
        """Draws with this precision, from columns of white noise, which may be overwritten."""
        return self._factor.correlate(noise)

    def covariances(self) -> tuple[Array, Array]:
        """Every entry's variance, and the covariances of sites (rows) with levels."""
        variances, cross = self._factor.covariances()
        return variances, cross[:, : self._n_levels]


class LevelsFirst(Hessian):
    """For many strata. The likelihood must not link levels to each other."""

    def __init__(self, structure: Structure, steps: Array, precisions: Array) -> None:
        super().__init__(structure, steps, precisions)
        n, m, order = self._n_sites, self._n_levels, structure.order
        self._pattern = Pattern.of(scipy.sparse.eye_array(m, k=-1))
        self._swap = np.r_[n : n + m, :n, n + m : n + m + len(precisions)]
        self._back, groups = np.argsort(self._swap), structure.constraint[order]
        self._laplacian = structure.laplacian[order][:, order].toarray()
        is_same = (groups[:, None] == groups) & (groups >= 0)
        self._sums, self._n_groups = is_same / np.maximum(is_same.sum(axis=0), 1), groups.max() + 1

    def factorise(self, hyper: Hyper) -> float:
        (diagonal, border, corner), n, m = self.curvature, self._n_sites, self._n_levels
        values = np.empty(2 * m - 1)
        values[::2], values[1::2] = (
            corner.diagonal()[:m] + hyper.tau * self._degrees,
            -hyper.tau * self._steps,
        )
        own = np.append(diagonal + (1 - hyper.rho) / hyper.sigma2, self._precisions)
        full, binding = np.diag(own), _BINDING * (diagonal.max() + 1 / hyper.sigma2)
        full[:n, :n] += self._laplacian * (hyper.rho / hyper.sigma2) + binding * self._sums
        full[n:, :n] += border[:, m:].T
        full[n:, n:] += corner[m:, m:]
        self._factor = Factor(
            self._pattern, values, np.vstack([border[:, :m], corner[m:, :m]]).T, full
        )
        return self._factor.log_det - self._n_groups * math.log(binding)

    def solve(self, vector: Array) -> Array:
        return self._factor.solve(vector[self._swap])[self._back]

    def correlate(self, noise: Array) -> Array:
        return self._factor.correlate(noise)[self._back]

    def covariances(self) -> tuple[Array, Array]:
        variances, cross = self._factor.covariances()
        return variances[self._back], cross[:, : self._n_sites].T
