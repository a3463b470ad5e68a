"""Scans that test at each time, and keep the time at which a window stands out most.

The features run by time, and then by variable. The definitions follow Frévent (2022).
"""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._curves import f_share
from bayescan.statistics._screens import same_threshold, unexplained
from bayescan.statistics._transforms import (
    centred,
    scaled_ranks,
    spatial_ranks,
    time_major,
    whitened_at_each_time,
)
from bayescan.statistics._values import squared


@helper
def _peak(sums: Array, size: float, total: float, constants: Array) -> float:
    """The largest ‖d‖² over time; `constants` are the number of variables and the direction.

    It is negative for a window that never goes in that direction.
    """
    n_variables = int(constants[0])
    direction = constants[1]
    peak = -1.0
    for first in range(0, len(sums), n_variables):
        squares = 0.0
        for column in range(first, first + n_variables):
            squares += sums[column] * sums[column]
        if squares > peak and (direction == 0 or direction * sums[first] > 0):
            peak = squares
    return peak * total / (size * (total - size))


def peak_scatter(sums: Array, size: float, total: float, constants: Array) -> float:
    return _peak(sums, size, total, constants)


def peak_rank_sum(sums: Array, size: float, total: float, constants: Array) -> float:
    peak = _peak(sums, size, total, constants)
    return math.sqrt(peak) if peak >= 0 else -math.inf


def peak_hotelling(sums: Array, size: float, total: float, constants: Array) -> float:
    share = _peak(sums, size, total, constants)
    return (total - 2) * min(share, 1.0) / unexplained(share)


def peak_student(sums: Array, size: float, total: float, constants: Array) -> float:
    share = _peak(sums, size, total, constants)
    if share < 0:
        return -math.inf
    return math.sqrt((total - 2) * min(share, 1.0) / unexplained(share))


def student_share(best: float, total: float, constants: Array) -> float:
    """The ‖d‖² at which Student's t reaches `best`."""
    return best * best / (best * best + total - 2)


class Pointwise(Statistic):
    """Each time is a panel of the screen. A window can be high at one time and low at another."""

    _gates_direction = False
    _sources = ("functional",)

    def constants(self, data: Observations, features: Array) -> Array:
        return np.array([data.cube.shape[1], data.direction])

    def _screened(self, data: Observations, rows: Array) -> tuple[Array, float]:
        return rows.reshape(len(rows), len(data.time_weights), -1), 0.0

    def _panels(self, data: Observations, rows: Array) -> tuple[Array, bool]:
        return self._screened(data, rows)[0], True

    def _profile(self, data: Observations, rows: Array, inside: Array) -> tuple[Array, Array]:
        """One window's statistic at each time, and the sign of its first variable's excess."""
        sums = rows[inside].sum(axis=0).reshape(len(data.time_weights), -1)
        constants = self.constants(data, rows).astype(float)
        size = data.sizes[inside].sum()
        values = [self.index(at_time, size, len(rows), constants) for at_time in sums]
        return np.maximum(values, 0), np.sign(sums[:, 0])


class DFFSS(Pointwise):
    """The largest two-sample t statistic over time."""

    title = "distribution-free functional scan"
    shapes = ("functional",)
    directed = True
    index = staticmethod(peak_student)
    threshold = staticmethod(student_share)

    def features(self, data: Observations) -> Array:
        curves = centred(data.values)
        spread = np.linalg.norm(curves, axis=0)
        return curves / np.where(spread > 0, spread, 1)


class URBFSS(Pointwise):
    """The largest standardised rank sum over time."""

    title = "rank-based functional scan"
    shapes = ("functional",)
    directed = True
    rank_based = True
    index = staticmethod(peak_rank_sum)
    threshold = staticmethod(squared)

    def features(self, data: Observations) -> Array:
        return scaled_ranks(data.values)


class MDFFSS(Pointwise):
    """The largest Hotelling T² over time."""

    title = "multivariate distribution-free functional scan"
    shapes = ("multivariate functional",)
    index = staticmethod(peak_hotelling)
    threshold = staticmethod(f_share)
    _sources = ("multivariate",)

    def features(self, data: Observations) -> Array:
        return time_major(whitened_at_each_time(data.cube))


class MRBFSS(Pointwise):
    """The largest multivariate rank statistic over time."""

    title = "multivariate rank-based functional scan"
    shapes = ("multivariate functional",)
    rank_based = True
    index = staticmethod(peak_scatter)
    threshold = staticmethod(same_threshold)
    _sources = ("multivariate",)

    def features(self, data: Observations) -> Array:
        return time_major(spatial_ranks(data.cube))
