"""From values to features: centring, whitening, ranks and signs. Arrays are (n, p, times)."""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel

_RANK_TOLERANCE = 1e-13  # Of an eigenvalue of the correlation matrix.


def centred(values: Array) -> Array:
    """Values minus their mean. A constant column becomes exactly zero."""
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)


def whitener(scatter: Array) -> Array:
    """Matrices that turn each scatter into the identity, with zero columns for what it lacks."""
    spread = np.sqrt(np.diagonal(scatter, axis1=-2, axis2=-1))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    variances, axes = np.linalg.eigh(scatter * scale[..., None] * scale[..., None, :])
    inverse = np.where(variances > _RANK_TOLERANCE, variances, np.inf) ** -0.5
    return scale[..., None] * axes * inverse[..., None, :]


def whitened_at_each_time(cube: Array) -> Array:
    """Of shape (times, n, p), with the identity as total scatter at each time."""
    slices = centred(cube).transpose(2, 0, 1)
    return slices @ whitener(slices.transpose(0, 2, 1) @ slices)


def time_major(slices: Array) -> Array:
    """Rows that hold the p features of the first time, then those of the second, and so on."""
    return slices.transpose(1, 0, 2).reshape(slices.shape[1], -1)


def scaled_ranks(values: Array) -> Array:
    """Centred mid-ranks down each column, over the standard deviation of untied ranks."""
    n = len(values)
    ranks = np.empty(values.shape[::-1])
    for j, column in enumerate(values.T):
        order = np.argsort(column)
        ordered = column[order]
        bounds = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        ranks[j, order] = np.repeat((bounds[1:] + bounds[:-1] - n) / 2, np.diff(bounds))
    return ranks.T / math.sqrt(n * (n + 1) / 12)


@vector_kernel
def _mean_signs(points: Array) -> Array:
    """For points in columns, the mean over j of (x_i - x_j) / ‖x_i - x_j‖; 0 for equal points."""
    n_axes, n = points.shape
    signs, inverse = np.zeros((n_axes, n)), np.empty(n)
    for i in range(1, n):
        for j in range(i):
            inverse[j] = 0.0
        for axis in range(n_axes):
            line = points[axis]
            here = line[i]
            for j in range(i):
                inverse[j] += (here - line[j]) ** 2
        for j in range(i):
            inverse[j] = 1 / (n * math.sqrt(inverse[j])) if inverse[j] > 0 else 0.0
        for axis in range(n_axes):
            line, out = points[axis], signs[axis]
            here, total = line[i], 0.0
            for j in range(i):
                sign = (here - line[j]) * inverse[j]
                total += sign
                out[j] -= sign
            out[i] += total
    return signs


def mean_signs(points: Array) -> Array:
    return _mean_signs(np.ascontiguousarray(points.T)).T


def spatial_ranks(cube: Array) -> Array:
    """Of shape (times, n, p): ranks with a spherical scatter and a mean squared norm of p."""
    slices = whitened_at_each_time(cube)
    ranks = np.zeros_like(slices)
    for time, points in enumerate(slices):
        # Equal rows must stay equal to the last bit, which matrix products do not promise.
        _, first, copy_of = np.unique(
            cube[:, :, time], axis=0, return_index=True, return_inverse=True
        )
        if (live := points.any(axis=0)).any():
            ranks[time][:, live] = _spherical_ranks(points[first][:, live], copy_of.ravel())
    return ranks


def _spherical_ranks(distinct: Array, copy_of: Array) -> Array:
    for _ in range(200):
        ranks = mean_signs(distinct[copy_of])
        variances, axes = np.linalg.eigh(ranks.T @ ranks)
        # Where most points share a subspace no spherical form exists; stop before it collapses.
        if variances[0] > variances[-1] * (1 - 1e-9) or np.ptp(distinct, axis=0).min() < 1e-7:
            break
        # A step of 2/3 in the exponent, and not the textbook 1/2, converges in fewer rounds.
        distinct = distinct @ (axes * (variances / variances[-1]) ** (-2 / 3))
        distinct /= np.abs(distinct).max()
    return ranks * math.sqrt(len(ranks) / variances.mean())


def normal_scores(ranks: Array) -> Array:
    """Ranks of shape (n, panels, p), with their lengths made those of Gaussian vectors."""
    from scipy.special import gammaincinv

    n, scatter = len(ranks), np.einsum("ijk,ijl->jkl", ranks, ranks, optimize=True)
    squares = np.maximum((scatter**2).sum(axis=(1, 2)), 1e-300)
    dimensions = np.maximum(np.einsum("jkk->j", scatter) ** 2 / squares, 1)
    lengths = np.linalg.norm(ranks, axis=2)
    # Lengths that differ by rounding alone must tie.
    lengths_alike = np.round(lengths / max(lengths.max(), 1e-300), 9)
    shares = 0.5 + scaled_ranks(lengths_alike) * math.sqrt((n + 1) / (12 * n))
    wanted = np.sqrt(2 * gammaincinv(dimensions / 2, shares))
    return ranks * (wanted / np.where(lengths_alike > 0, lengths, np.inf))[..., None]
