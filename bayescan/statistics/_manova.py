"""The four tests of a functional multivariate analysis of variance.

Each is a function of the eigenvalues θ of the between-group scatter, and is bounded by the same
function of their sum, which is ‖d‖².
"""

import math
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import choice
from bayescan._common.jit import helper
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._curves import weighted_curves
from bayescan.statistics._screens import same_threshold, unexplained
from bayescan.statistics._transforms import whitener
from bayescan.statistics._values import scatter


@helper
def _between(sums: Array, size: float, total: float, width: int) -> Array:
    n_times = len(sums) // width
    matrix = np.empty((width, width))
    for a in range(width):
        left = sums[a * n_times : (a + 1) * n_times]
        for b in range(a + 1):
            right, product = sums[b * n_times : (b + 1) * n_times], 0.0
            for t in range(n_times):
                product += left[t] * right[t]
            matrix[a, b] = matrix[b, a] = product * total / (size * (total - size))
    return matrix


@helper
def _diagonalised(matrix: Array) -> Array:
    """Jacobi's rotations, in place, which spare each window a call to LAPACK."""
    for _ in range(30):
        is_diagonal = True
        for a in range(1, len(matrix)):
            for b in range(a):
                off = matrix[a, b]
                if abs(off) <= 1e-11 * (matrix[a, a] + matrix[b, b]) + 1e-30:
                    continue
                is_diagonal = False
                half = (matrix[a, a] - matrix[b, b]) / 2
                tan = off / (half + math.copysign(math.sqrt(half * half + off * off), half))
                cos = 1 / math.sqrt(1 + tan * tan)
                matrix[a, a] += tan * off
                matrix[b, b] -= tan * off
                matrix[a, b] = matrix[b, a] = 0.0
                for j in range(len(matrix)):
                    if j != a and j != b:
                        x, y = matrix[a, j], matrix[b, j]
                        matrix[a, j] = matrix[j, a] = cos * (x + tan * y)
                        matrix[b, j] = matrix[j, b] = cos * (y - tan * x)
        if is_diagonal:
            break
    return matrix


def lawley_hotelling(sums: Array, size: float, total: float, constants: Array) -> float:
    roots, value = _diagonalised(_between(sums, size, total, int(constants[0]))), 0.0
    for j in range(len(roots)):
        value += min(roots[j, j], 1.0) / unexplained(roots[j, j])
    return value


def roy(sums: Array, size: float, total: float, constants: Array) -> float:
    roots, largest = _diagonalised(_between(sums, size, total, int(constants[0]))), 0.0
    for j in range(len(roots)):
        largest = max(largest, roots[j, j])
    return min(largest, 1.0) / unexplained(largest)


def minus_log_wilks(sums: Array, size: float, total: float, constants: Array) -> float:
    roots, product = _diagonalised(_between(sums, size, total, int(constants[0]))), 1.0
    for j in range(len(roots)):
        product *= unexplained(roots[j, j])
    return -math.log(product)


def odds_share(best: float, total: float, constants: Array) -> float:
    return best / (1 + best)


def wilks_share(best: float, total: float, constants: Array) -> float:
    return 1 - math.exp(-best)


_TESTS = {
    "lh": ("Lawley-Hotelling trace", lawley_hotelling, odds_share),
    "pillai": ("Pillai's trace", scatter, same_threshold),
    "roy": ("Roy's largest root", roy, odds_share),
    "wilks": ("Wilks' lambda", minus_log_wilks, wilks_share),
}


class MPFSS(Statistic):
    """A functional multivariate analysis of variance.

    Parameters
    ----------
    test : {"lh", "pillai", "roy", "wilks"}
        Wilks' λ is smallest for the most likely cluster.

    Examples
    --------
    >>> bs.statistics.MPFSS("roy").name
    'mpfss-roy'
    """

    shapes = ("multivariate functional",)
    _sources = ("multivariate",)

    def __init__(self, test: str = "lh") -> None:
        self.test = choice("test", test, _TESTS)
        label, self.index, self.threshold = _TESTS[self.test]  # type: ignore[method-assign]
        self.name = f"mpfss-{self.test}"
        self.title = f"multivariate parametric functional scan, {label}"

    def features(self, data: Observations) -> Array:
        curves = weighted_curves(data)
        return whitener(np.tensordot(curves, curves, axes=([0, 2], [0, 2]))).T @ curves

    def constants(self, data: Observations, features: Array) -> Array:
        return np.array([data.cube.shape[1]])

    def report(self, index: Array) -> Array:
        return np.exp(-index) if self.test == "wilks" else index

    def _options(self) -> dict[str, Any]:
        return {"test": self.test}
