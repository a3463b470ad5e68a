"""The Gaussian scan of spatially correlated values, with its parametric bootstrap.

The values y at K sites are normal, with a precision Q / s², and a mean that may differ inside a
window. The statistic is (K / 2) log(s₀² / s²), from generalised least squares without and with the
window (Frévent 2022, Chapter 5). Let P be Q with the overall mean fitted out. Then

    s² / s₀² = 1 - (1'Py)² / (1'P1 y'Py).
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common import limits
from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._engine.features import Features
from bayescan._engine.problem import Problem, Screen
from bayescan._field.algebra.cholesky import Factor, Pattern, fill_reducing_order
from bayescan._space.windows.block import Block
from bayescan.statistics._screens import unexplained
from bayescan.statistics._values import gaussian_share


@vector_kernel
def _sparse_forms(sites: Array, starts: Array, indptr: Array, indices: Array, data: Array) -> Array:
    """At each step, the sum of a symmetric sparse matrix over the sites added so far."""
    forms = np.empty(len(sites))
    joined = np.empty(len(indptr), np.int64)  # The last sequence that each site joined.
    joined[:] = -1
    for sequence in range(len(starts) - 1):
        form = 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            site = sites[step]
            joined[site] = sequence
            for entry in range(indptr[site], indptr[site + 1]):
                other = indices[entry]
                if joined[other] == sequence:
                    form += data[entry] if other == site else 2 * data[entry]
            forms[step] = form
    return forms


def gls_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    """`sums` has 1'Py / √(y'Py), and 1'P1."""
    return -total / 2 * math.log(unexplained(sums[0] ** 2 / sums[1]))


def gls_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    return sums[0] * sums[0] - cut * terms[0]


@dataclass
class _Projected:
    """Q, its root R with RR' = Q, and the unit vector `level` along R'1.

    So P = R (I - level level') R'.
    """

    precision: Any
    root: Any
    level: Array

    def terms(self, block: Block) -> Array:
        """Each window's precision, with the overall mean fitted out."""
        matrix = self.precision
        parts = matrix.indptr.astype(np.int64), matrix.indices.astype(np.int64), matrix.data
        forms = _sparse_forms(block.sites, block.starts, *parts)
        return (forms - block.running_sums(self.root @ self.level) ** 2)[:, None]

    def features(self, whitened: Array) -> list[Features]:
        """Py / √(y'Py), for data sets R'y of shape (sets, sites)."""
        whitened = whitened - np.outer(whitened @ self.level, self.level)
        whitened /= np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300
        scores = np.ascontiguousarray((self.root @ whitened.T).T)
        return [Features(row[:, None], np.zeros(1), row[:, None, None]) for row in scores]

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        """The parametric bootstrap."""
        return self.features(rng.standard_normal((count, len(self.level))))


def _root(precision: Any) -> Any:
    if precision.shape[0] <= limits.MAX_DENSE_SITES:
        return np.linalg.cholesky(precision.toarray())
    order = fill_reducing_order(precision)
    ordered = precision[order][:, order]
    pattern = Pattern.of(ordered)
    return Factor(pattern, pattern.values(ordered)).lower().tocsr()[np.argsort(order)]


def gaussian_problem(values: Array, precision: Any, direction: int) -> Problem:
    """Values are Normal(mean, s² precision⁻¹). The statistic depends on neither mean nor s²."""
    precision = scipy.sparse.csr_array(precision)
    root = _root(precision)
    level = root.sum(axis=0)
    model = _Projected(precision, root, level / np.linalg.norm(level))
    (features,) = model.features((root.T @ (values - values.mean()))[None])
    return Problem(
        features,
        np.arange(len(values) + 1),
        np.ones(len(values)),
        model,
        gls_ratio,
        Screen(gaussian_share, gls_test),
        model.terms,
        direction,
    )
