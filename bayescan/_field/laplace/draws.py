"""Draws from a Laplace fit."""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.laplace.integration import LaplaceFit, hyper_at
from bayescan._field.laplace.latent import Latent

_N_DRAWS, _FEWEST_DRAWS, _MOST_NUMBERS = 2000, 400, 10**7  # Large maps get fewer draws.

_NEGLIGIBLE = 1e-3  # The weight of the lattice points that the moments leave out.


def laplace_draws(fit: LaplaceFit, *, means_only: bool = False) -> tuple[Array, Array]:
    """Draws from the mixture over the lattice, moved to its exact means and variances.

    Return latent vectors, with the frailties in place of X, and their hyperparameters.
    Their seed is fixed, so that a Laplace fit depends on the data alone. With `means_only`, the
    one draw is the mean.
    """
    latent, weights, rng = fit.latent, fit.plane.weights, np.random.default_rng(0)
    n_draws = int(np.clip(_MOST_NUMBERS // latent.n_sites, _FEWEST_DRAWS, _N_DRAWS))
    order, negligible = np.argsort(weights), 0.05 if latent.structure.is_large else _NEGLIGIBLE
    kept = np.sort(order[np.cumsum(weights[order]) > negligible])
    shares = weights[kept] / weights[kept].sum()
    counts = _allotted(shares, n_draws)
    parts, first, second = [], 0.0, 0.0
    for i, share, count in zip(kept, shares, counts, strict=True):
        _, mode = latent.mode(hyper_at(latent, fit.plane.points[i]), fit.plane.modes[i])
        variance, cross = _covariances(latent)
        mean = _on_frailties(latent, mode.copy()) + _skew(latent, mode, variance, cross)
        first, second = first + share * mean, second + share * (variance + mean**2)
        if not means_only:
            noise = latent.hessian.correlate(rng.standard_normal((len(mode), count)))
            parts.append(mean[:, None] + _on_frailties(latent, noise))
    if means_only:
        return np.array([first]), fit.peak[0][None]
    draws = np.concatenate(parts, axis=1).T
    draws = first + (draws - draws.mean(axis=0)) * np.sqrt(second - first**2) / draws.std(axis=0)
    points = np.repeat(fit.plane.points[kept], counts, axis=0)
    points[:, 2] = rng.permutation(
        np.repeat(fit.line.points[:, 2], _allotted(fit.line.weights, n_draws))
    )
    points += fit.steps * rng.uniform(-0.5, 0.5, points.shape)
    shuffle = rng.permutation(n_draws)
    return draws[shuffle], points[shuffle]


def _allotted(shares: Array, n_draws: int) -> Array:
    return np.diff(np.round(np.append(0, np.cumsum(shares)) * n_draws)).astype(int)


def _on_frailties(latent: Latent, values: Array) -> Array:
    values[: latent.n_sites] = latent.frailties(values)
    return values


def _covariances(latent: Latent) -> tuple[Array, Array]:
    """As `Hessian.covariances`, with the frailties in place of X."""
    variance, cross = latent.hessian.covariances()
    if latent.window is not None:
        with_sites, with_levels, _, _ = latent.split(latent.covariance_with(-1))
        variance[: latent.n_sites] += latent.inside * (2 * with_sites + variance[-1])
        cross[latent.inside] += with_levels
    return np.maximum(variance, 0), cross


def _skew(latent: Latent, mode: Array, variance: Array, cross: Array) -> Array:
    """The mean minus the mode, to first order: a Poisson likelihood leans to the left.

    Each cell of sites by levels pulls with half its expected events times its log's variance.
    """
    expected, pull = latent.likelihood.information(latent.point(mode)), np.zeros(len(mode))
    by_site, by_level, _, _ = latent.split(variance)
    cells = expected * (by_site[:, None] + by_level + 2 * cross)
    on_sites, on_levels, on_terms, on_alpha = latent.split(pull)
    on_sites[:], on_levels[:] = cells.sum(axis=1), cells.sum(axis=0)
    on_alpha[:] = on_sites @ latent.inside if len(on_alpha) else 0
    if latent.n_terms:
        # The coefficients feel the same pull through their Hessian with sites and levels.
        site_part = on_sites / np.maximum(expected.sum(axis=1), 1e-300)
        level_part = (on_levels - site_part @ expected) / np.maximum(expected.sum(axis=0), 1e-300)
        _, border, corner = latent.hessian.curvature
        terms = slice(latent.n_levels, latent.n_levels + latent.n_terms)
        on_terms[:] = site_part @ border[:, terms] + corner[terms, : latent.n_levels] @ level_part
    # First order overshoots where the data say little, as for a window without events.
    shift = -_on_frailties(latent, latent.hessian.solve(pull)) / 2
    return np.clip(shift, -np.sqrt(variance), np.sqrt(variance))
