"""Cholesky factors of a band matrix bordered by a few dense rows and columns."""

import math
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel


class Factor(NamedTuple):
    """The matrix [[band, border], [border', corner]], or after `factorise` its Cholesky factor.

    Rows of `band` and of `corner` end on the diagonal. Band entries in one of the `groups` are
    bound to sum to zero; `normal` holds the unit normals of those constraints.
    """

    band: Array
    border: Array
    corner: Array
    groups: Array
    normal: Array

    @classmethod
    def empty(cls, band_shape: tuple[int, ...], n_dense: int, groups: Array) -> "Factor":
        n = band_shape[0]
        dense = np.zeros((n, n_dense)), np.zeros((n_dense, n_dense))
        return cls(np.zeros(band_shape), *dense, groups, np.zeros((n, 1)))


@vector_kernel
def _cholesky(band: Array) -> float:
    """In place. Return the log determinant."""
    width, log_det = band.shape[1] - 1, 0.0
    for i in range(len(band)):
        row, first = band[i], max(0, width - i)
        while first < width and row[first] == 0:
            first += 1
        mine = row[first:]
        for j in range(first, width + 1):
            other, value = band[i - width + j, width - j + first :], row[j]
            for m in range(j - first):
                value -= mine[m] * other[m]
            row[j] = value / band[i - width + j, width] if j < width else math.sqrt(value)
        log_det += 2 * math.log(row[width])
    return log_det


@vector_kernel
def _forward(band: Array, columns: Array) -> None:
    width, count = band.shape[1] - 1, columns.shape[1]
    for i in range(len(band)):
        first = max(0, width - i)
        if count == 1:
            row, known, value = band[i, first:], columns.ravel()[i - width + first :], columns[i, 0]
            for j in range(width - first):
                value -= row[j] * known[j]
            columns[i, 0] = value / band[i, width]
            continue
        for j in range(first, width):
            weight = band[i, j]
            if weight != 0:
                earlier = columns[i - width + j]
                for c in range(count):
                    columns[i, c] -= weight * earlier[c]
        inverse = 1 / band[i, width]
        for c in range(count):
            columns[i, c] *= inverse


@vector_kernel
def _backward(band: Array, columns: Array) -> None:
    width, count = band.shape[1] - 1, columns.shape[1]
    for i in range(len(band) - 1, -1, -1):
        first, inverse, solved = max(0, width - i), 1 / band[i, width], columns[i]
        for c in range(count):
            solved[c] *= inverse
        if count == 1:
            row, open_, value = band[i, first:], columns.ravel()[i - width + first :], solved[0]
            for j in range(width - first):
                open_[j] -= row[j] * value
            continue
        for j in range(first, width):
            weight = band[i, j]
            if weight != 0:
                earlier = columns[i - width + j]
                for c in range(count):
                    earlier[c] -= weight * solved[c]


@vector_kernel
def _project(groups: Array, normal: Array, columns: Array) -> None:
    """Remove what breaks the constraints. Groups do not touch, so their normals are orthogonal."""
    along = np.zeros((groups.max() + 1, columns.shape[1]))
    for sweep in range(2):
        for i in range(len(groups)):
            if groups[i] >= 0:
                for c in range(columns.shape[1]):
                    if sweep == 0:
                        along[groups[i], c] += normal[i, 0] * columns[i, c]
                    else:
                        columns[i, c] -= normal[i, 0] * along[groups[i], c]


def factorise(factor: Factor) -> float:
    """In place, from a `corner` given as a full matrix. Return the constrained log determinant."""
    band, border, corner, groups, normal = factor
    log_det = _cholesky(band)
    _forward(band, border)
    if (bound := groups >= 0).any():
        normal[:, 0] = bound
        _forward(band, normal)
        squares = np.bincount(groups[bound], normal[bound, 0] ** 2)
        normal[bound, 0] /= np.sqrt(squares)[groups[bound]]
        log_det += np.log(squares / np.bincount(groups[bound])).sum()
        _project(groups, normal, border)
    return log_det + _finish(corner, border.T @ border)


@vector_kernel
def _finish(corner: Array, explained: Array) -> float:
    n = len(corner)
    for i in range(n):
        for j in range(i, -1, -1):
            corner[i, n - 1 - i + j] = corner[i, j] - explained[i, j]
    return _cholesky(corner)


@vector_kernel
def solve(factor: Factor, vector: Array) -> Array:
    """The solution within the constraints."""
    band, border, corner, groups, normal = factor
    solution = vector.copy()
    top, bottom = solution[: len(band)].reshape(-1, 1), solution[len(band) :].reshape(-1, 1)
    _forward(band, top)
    _project(groups, normal, top)
    dense = solution[len(band) :]
    for i in range(len(band)):
        row, value = border[i], top[i, 0]
        for j in range(len(dense)):
            dense[j] -= row[j] * value
    _forward(corner, bottom)
    _backward(corner, bottom)
    for i in range(len(band)):
        row, value = border[i], 0.0
        for j in range(len(dense)):
            value += row[j] * dense[j]
        top[i, 0] -= value
    _backward(band, top)
    return solution


def correlate(factor: Factor, noise: Array) -> Array:
    """Turn columns of white noise, in place, into draws with this matrix as their precision."""
    top, bottom = noise[: len(factor.band)], noise[len(factor.band) :]
    _backward(factor.corner, bottom)
    _project(factor.groups, factor.normal, top)
    top -= factor.border @ bottom
    _backward(factor.band, top)
    return noise
