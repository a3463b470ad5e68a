"""The four tests of a functional multivariate analysis of variance.

Each is a function of the eigenvalues θ of the between-group scatter, and is bounded by the same
function of their sum, which is ‖d‖². The definitions follow Frévent, Ahmed, Dabo-Niang and Genin
(2023).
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

_MOST_SWEEPS = 30


@helper
def _between(sums: Array, size: float, total: float, n_variables: int) -> Array:
    """Σ d d′ over times, of shape (variables, variables). `sums` run by variable, then by time."""
    n_times = len(sums) // n_variables
    matrix = np.empty((n_variables, n_variables))
    for row in range(n_variables):
        left = sums[row * n_times : (row + 1) * n_times]
        for column in range(row + 1):
            right = sums[column * n_times : (column + 1) * n_times]
            product = 0.0
            for time in range(n_times):
                product += left[time] * right[time]
            entry = product * total / (size * (total - size))
            matrix[row, column] = entry
            matrix[column, row] = entry
    return matrix


@helper
def _diagonalised(matrix: Array) -> Array:
    """A symmetric matrix, turned in place until its diagonal holds its eigenvalues.

    Each of Jacobi's rotations makes one entry zero. On matrices this small, they cost less than a
    call to LAPACK for each window.
    """
    for _ in range(_MOST_SWEEPS):
        is_diagonal = True
        for row in range(1, len(matrix)):
            for column in range(row):
                entry = matrix[row, column]
                if abs(entry) <= 1e-11 * (matrix[row, row] + matrix[column, column]) + 1e-30:
                    continue
                is_diagonal = False
                half_gap = (matrix[row, row] - matrix[column, column]) / 2
                radius = math.sqrt(half_gap * half_gap + entry * entry)
                # Of the two angles that serve, this is the smaller, for which nothing cancels.
                tangent = entry / (half_gap + math.copysign(radius, half_gap))
                cosine = 1 / math.sqrt(1 + tangent * tangent)
                matrix[row, row] += tangent * entry
                matrix[column, column] -= tangent * entry
                matrix[row, column] = 0.0
                matrix[column, row] = 0.0
                for other in range(len(matrix)):
                    if other != row and other != column:
                        with_row = matrix[row, other]
                        with_column = matrix[column, other]
                        turned_row = cosine * (with_row + tangent * with_column)
                        turned_column = cosine * (with_column - tangent * with_row)
                        matrix[row, other] = turned_row
                        matrix[other, row] = turned_row
                        matrix[column, other] = turned_column
                        matrix[other, column] = turned_column
        if is_diagonal:
            break
    return matrix


def lawley_hotelling(sums: Array, size: float, total: float, constants: Array) -> float:
    """Σ θ / (1 − θ)."""
    roots = _diagonalised(_between(sums, size, total, int(constants[0])))
    value = 0.0
    for axis in range(len(roots)):
        value += min(roots[axis, axis], 1.0) / unexplained(roots[axis, axis])
    return value


def roy(sums: Array, size: float, total: float, constants: Array) -> float:
    """The largest θ / (1 − θ)."""
    roots = _diagonalised(_between(sums, size, total, int(constants[0])))
    largest = 0.0
    for axis in range(len(roots)):
        largest = max(largest, roots[axis, axis])
    return min(largest, 1.0) / unexplained(largest)


def minus_log_wilks(sums: Array, size: float, total: float, constants: Array) -> float:
    """−ln Π (1 − θ), which unlike Wilks' λ itself is larger for a likelier cluster."""
    roots = _diagonalised(_between(sums, size, total, int(constants[0])))
    product = 1.0
    for axis in range(len(roots)):
        product *= unexplained(roots[axis, axis])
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
        label, index, threshold = _TESTS[self.test]
        self.index = index  # type: ignore[method-assign]
        self.threshold = threshold
        self.name = f"mpfss-{self.test}"
        self.title = f"multivariate parametric functional scan, {label}"

    def features(self, data: Observations) -> Array:
        curves = weighted_curves(data)
        scatter_over_time = np.tensordot(curves, curves, axes=([0, 2], [0, 2]))
        return whitener(scatter_over_time).T @ curves

    def constants(self, data: Observations, features: Array) -> Array:
        return np.array([data.cube.shape[1]])

    def report(self, index: Array) -> Array:
        return np.exp(-index) if self.test == "wilks" else index

    def _options(self) -> dict[str, Any]:
        return {"test": self.test}
