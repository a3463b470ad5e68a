"""From values to features: centring, whitening, ranks and signs.

A cube has the shape (n, p, times), for n individuals and p variables.
"""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel

_RANK_TOLERANCE = 1e-13  # Of an eigenvalue of the correlation matrix.
_MOST_ROUNDS = 200  # Of the search for spherical ranks.


def centred(values: Array) -> Array:
    """Values minus their mean. A constant column becomes exactly zero."""
    shifted = values - values[0]
    return shifted - shifted.mean(axis=0)


def whitener(scatter: Array) -> Array:
    """Matrices W with W′ S W = I for each scatter S, with zero columns for what S lacks.

    S is first scaled to a correlation matrix, so that the variables' units cannot decide its rank.
    """
    spread = np.sqrt(np.diagonal(scatter, axis1=-2, axis2=-1))
    scale = np.divide(1, spread, out=np.zeros_like(spread), where=spread > 0)
    correlation = scatter * scale[..., None] * scale[..., None, :]
    variances, axes = np.linalg.eigh(correlation)
    inverse_sds = np.where(variances > _RANK_TOLERANCE, variances, np.inf) ** -0.5
    return scale[..., None] * axes * inverse_sds[..., None, :]


def whitened_at_each_time(cube: Array) -> Array:
    """Of shape (times, n, p), with the identity as total scatter at each time."""
    slices = centred(cube).transpose(2, 0, 1)
    return slices @ whitener(slices.transpose(0, 2, 1) @ slices)


def time_major(slices: Array) -> Array:
    """Rows that hold the p features of the first time, then those of the second, and so on."""
    return slices.transpose(1, 0, 2).reshape(slices.shape[1], -1)


def scaled_ranks(values: Array) -> Array:
    """Centred mid-ranks down each column, over the standard deviation of untied ranks."""
    n_rows = len(values)
    ranks = np.empty(values.shape[::-1])
    for column, column_ranks in zip(values.T, ranks, strict=True):
        order = np.argsort(column)
        ordered = column[order]
        # The ranks of a tie run from `bounds[k] + 1` to `bounds[k + 1]`, and all average (n + 1)/2.
        bounds = np.flatnonzero(np.concatenate([[True], ordered[1:] != ordered[:-1], [True]]))
        mid_ranks = (bounds[1:] + bounds[:-1] - n_rows) / 2
        column_ranks[order] = np.repeat(mid_ranks, np.diff(bounds))
    return ranks.T / math.sqrt(n_rows * (n_rows + 1) / 12)


@vector_kernel
def _mean_signs(points: Array) -> Array:
    """`mean_signs` for points in columns, so that the inner loops, over points, vectorise.

    Each pair is met once, since its sign for one point is minus that for the other.
    """
    n_axes, n_points = points.shape
    signs = np.zeros((n_axes, n_points))
    scales = np.empty(n_points)  # First the squared distances, and then 1 / (n × distance).
    for point in range(1, n_points):
        for other in range(point):
            scales[other] = 0.0
        for axis in range(n_axes):
            coordinates = points[axis]
            here = coordinates[point]
            for other in range(point):
                scales[other] += (here - coordinates[other]) ** 2
        for other in range(point):
            squared = scales[other]
            scales[other] = 1 / (n_points * math.sqrt(squared)) if squared > 0 else 0.0
        for axis in range(n_axes):
            coordinates = points[axis]
            axis_signs = signs[axis]
            here = coordinates[point]
            total = 0.0
            for other in range(point):
                total += (here - coordinates[other]) * scales[other]
            for other in range(point):
                axis_signs[other] -= (here - coordinates[other]) * scales[other]
            axis_signs[point] += total
    return signs


def mean_signs(points: Array) -> Array:
    """For each row x_i, the mean over j of (x_i − x_j) / ‖x_i − x_j‖; 0 for equal rows."""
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
        varies = points.any(axis=0)
        if varies.any():
            ranks[time][:, varies] = _spherical_ranks(points[first][:, varies], copy_of.ravel())
    return ranks


def _spherical_ranks(distinct: Array, copy_of: Array) -> Array:
    """The spatial ranks of `distinct[copy_of]`, transformed so that their scatter is spherical.

    That makes the statistic the same for every linear transformation of the variables.
    """
    for _ in range(_MOST_ROUNDS):
        ranks = mean_signs(distinct[copy_of])
        variances, axes = np.linalg.eigh(ranks.T @ ranks)
        is_spherical = variances[0] > variances[-1] * (1 - 1e-9)
        # Where most points share a subspace no spherical form exists; stop before it collapses.
        is_collapsing = np.ptp(distinct, axis=0).min() < 1e-7
        if is_spherical or is_collapsing:
            break
        # A step of 2/3 in the exponent, and not the textbook 1/2, converges in fewer rounds.
        distinct = distinct @ (axes * (variances / variances[-1]) ** (-2 / 3))
        distinct /= np.abs(distinct).max()
    return ranks * math.sqrt(len(ranks) / variances.mean())


def normal_scores(ranks: Array) -> Array:
    """Ranks of shape (n, panels, p), with their lengths made those of Gaussian vectors.

    The length at the quantile q becomes the root of a chi-square's quantile q. Its degrees of
    freedom are the panel's effective dimension, (tr S)² / tr S² for the ranks' scatter S.
    """
    from scipy.special import gammaincinv

    n_rows = len(ranks)
    scatter = np.einsum("ijk,ijl->jkl", ranks, ranks, optimize=True)
    trace = np.einsum("jkk->j", scatter)
    trace_of_square = np.maximum((scatter**2).sum(axis=(1, 2)), 1e-300)
    dimensions = np.maximum(trace**2 / trace_of_square, 1)
    lengths = np.linalg.norm(ranks, axis=2)
    # Lengths that differ by rounding alone must tie.
    rounded = np.round(lengths / max(lengths.max(), 1e-300), 9)
    # This is (rank − 1/2) / n.
    quantiles = 0.5 + scaled_ranks(rounded) * math.sqrt((n_rows + 1) / (12 * n_rows))
    gaussian_lengths = np.sqrt(2 * gammaincinv(dimensions / 2, quantiles))
    return ranks * (gaussian_lengths / np.where(rounded > 0, lengths, np.inf))[..., None]
