"""The likelihood of the site effects φ alone, with a model's other parameters θ integrated out.

With g the gradient and H minus the Hessian at a point, it is b'φ - φ'Wφ / 2, where

    W = H_φφ - H_φθ H_θθ⁻¹ H_θφ  and  b = g_φ - H_φθ H_θθ⁻¹ g_θ + Wφ.

Write H_φφ = D and H_φθ = DS, so that the slopes S, of shape (sites, parameters), say how far each
parameter moves each site. Then H_θθ = S'DS + R, where R is what the priors and the differences
within sites tell about θ. In that form D can be corrected for the tails while W stays positive.
"""

import math
from dataclasses import replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.laplace.linearised import Linearised
from bayescan._models.centre import Centre
from bayescan._models.curvature import STEP, LogDensity, moved

# The least eigenvalue of R, in widths. It is well above the error of the differences.
_FLOOR = 1e-8


def linearise(density: LogDensity, centre: Centre) -> Linearised:
    """On the sites that have data, in the order of the model's variable."""
    sites = centre.sites
    n_sites = len(sites.information)
    occupied = np.flatnonzero(sites.has_data)
    free = n_sites + np.flatnonzero(centre.widths[n_sites:])
    widths = centre.widths[free]
    information = sites.information[occupied]
    score = sites.score[occupied]

    columns = np.empty((len(centre.point), len(free)))
    for column, (place, width) in enumerate(zip(free.tolist(), widths, strict=True)):
        up = density(moved(centre.point, place, STEP * width)).gradient
        down = density(moved(centre.point, place, -STEP * width)).gradient
        columns[:, column] = (down - up) / (2 * STEP)
    slopes = columns[occupied] / information[:, None]
    if sites.drift.any():
        slopes = _without_scales(slopes, sites.drift[free] * widths, centre)

    # Coupled sites are uncoupled ones with more parameters, each of unit precision.
    n_couplings = sites.coupling.shape[1]
    slopes = np.hstack([slopes, sites.coupling[occupied] / information[:, None]])
    total = np.eye(len(free) + n_couplings)
    total[: len(free), : len(free)] = columns[free] * widths[:, None]
    gradient = np.append(sites.gradient[free] * widths, np.zeros(n_couplings))
    within = _positive((total + total.T) / 2 - slopes.T @ (information[:, None] * slopes))

    # The map's level is one more parameter, with a flat prior, whether or not the model has one.
    diagonal = sites.tail_information[occupied]
    level_width = 1 / math.sqrt(diagonal.sum())
    slopes = np.column_stack([slopes, np.full(len(occupied), level_width)])
    gradient = np.append(gradient, score.sum() * level_width)
    cross = diagonal[:, None] * slopes
    root = np.linalg.cholesky(np.pad(within, (0, 1)) + slopes.T @ cross)
    whitened = np.linalg.solve(root, np.column_stack([cross.T, gradient]))
    explained = whitened[:, :-1].T

    effects = centre.point[occupied] - centre.point[occupied].mean()
    linear = score + diagonal * effects - explained @ (whitened[:, -1] + effects @ explained)
    no_window = np.zeros(len(occupied), bool)
    return Linearised(diagonal, _narrowed(explained), linear, occupied, [0.0, 1.0], no_window)


def _without_scales(slopes: Array, drift: Array, centre: Centre) -> Array:
    """Give one slope at all sites to each parameter that scales the effects or the residuals.

    A residual variance's slopes are the sites' own residuals, so to integrate along them would
    remove the very signal. Such a parameter is known by slopes that change with φ, at the mean rate
    Σ D ∂S/∂φ / Σ D, fast enough to account for half of their spread. A coefficient's hardly change.
    """
    sites = centre.sites
    has_data = sites.has_data
    information = sites.information[has_data]
    shares = information / information.sum()
    rates = (drift - sites.skew[has_data] @ slopes) / information.sum()
    estimates = centre.point[: len(has_data)][has_data]
    estimates = estimates + sites.score[has_data] / sites.tail_information[has_data]
    of_estimates = shares @ (estimates - shares @ estimates) ** 2
    means = shares @ slopes
    of_slopes = shares @ (slopes - means) ** 2
    return np.where(rates**2 * of_estimates > of_slopes / 4, means, slopes)


def _positive(matrix: Array) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.maximum(values, _FLOOR) @ vectors.T


def _narrowed(explained: Array) -> Array:
    """A matrix with the same product with its transpose, and no more columns than rows."""
    if explained.shape[1] <= len(explained):
        return explained
    return np.linalg.qr(explained.T, "r").T


def natural_unit(centre: Centre, n_individuals: float) -> float:
    """A large effect on the variable's own scale, as 1 is for a log ratio.

    It is the standard error that one individual would give, or if less the change over which the
    information grows e-fold, which for a log rate is 1. It is at least twice the sd between sites.
    """
    information = centre.sites.information.sum()
    precision = max(information / n_individuals, (centre.sites.skew.sum() / information) ** 2)
    return max(precision**-0.5, 2 * centre.between_sd)


def in_units(data: Linearised, unit: float) -> Linearised:
    """The likelihood of φ / unit."""
    return replace(
        data,
        diagonal=data.diagonal * unit**2,
        explained=data.explained * unit,
        linear=data.linear * unit,
    )


def on_map(data: Linearised, positions: Array) -> Linearised:
    """With the variable's elements at these positions among the sites."""
    occupied = positions[data.occupied]
    order = np.argsort(occupied)
    return replace(
        data,
        diagonal=data.diagonal[order],
        explained=data.explained[order],
        linear=data.linear[order],
        occupied=occupied[order],
    )


def restricted(data: Linearised, kept: Array) -> Linearised:
    """With the effects of the sites outside the mask `kept` integrated out, under a flat prior.

    For W = D - EE', and o those sites, that is the Schur complement D - E (I - E_o'D_o⁻¹E_o)⁻¹ E'.
    """
    scaled = data.explained[~kept] / data.diagonal[~kept, None]
    left = np.eye(scaled.shape[1]) - scaled.T @ data.explained[~kept]
    values, vectors = np.linalg.eigh(left)
    root = vectors[:, values > _FLOOR] / np.sqrt(values[values > _FLOOR])
    explained = data.explained[kept] @ root
    return replace(
        data,
        diagonal=data.diagonal[kept],
        explained=explained,
        linear=data.linear[kept] + explained @ (data.linear[~kept] @ scaled @ root),
        occupied=data.occupied[kept],
        window=data.window[kept],
    )
