"""Draws from a Laplace fit."""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.banded import correlate
from bayescan._field.laplace import LaplaceFit, hyper_at
from bayescan._field.latent import Latent

_N_DRAWS = 2000

_NEGLIGIBLE = 1e-3  # The weight of the lattice points that the moments leave out.


def laplace_draws(fit: LaplaceFit, *, means_only: bool = False) -> tuple[Array, Array]:
    """Draws from the mixture over the lattice, moved to its exact means and variances.

    Return latent vectors, with the frailties in place of X, and their hyperparameters.
    Their seed is fixed, so that a Laplace fit depends on the data alone. With `means_only`, the
    one draw is the mean.
    """
    latent, weights, rng = fit.latent, fit.plane.weights, np.random.default_rng(0)
    order = np.argsort(weights)
    kept = np.sort(order[np.cumsum(weights[order]) > _NEGLIGIBLE])
    shares = weights[kept] / weights[kept].sum()
    counts = _allotted(shares)
    parts, first, second = [], 0.0, 0.0
    for i, share, count in zip(kept, shares, counts, strict=True):
        _, mode = latent.mode(hyper_at(latent, fit.plane.points[i]), fit.plane.modes[i])
        root = _on_frailties(latent, correlate(latent.factor, np.eye(len(mode))))
        variance = np.einsum("ij,ij->i", root, root)
        mean = _on_frailties(latent, mode.copy()) + _skew(fit, i, root, variance)
        first, second = first + share * mean, second + share * (variance + mean**2)
        if not means_only:
            noise = correlate(latent.factor, rng.standard_normal((len(mode), count)))
            parts.append(mean[:, None] + _on_frailties(latent, noise))
    if means_only:
        return np.array([first]), fit.peak[0][None]
    draws = np.concatenate(parts, axis=1).T
    draws = first + (draws - draws.mean(axis=0)) * np.sqrt(second - first**2) / draws.std(axis=0)
    points = np.repeat(fit.plane.points[kept], counts, axis=0)
    points[:, 2] = rng.permutation(np.repeat(fit.line.points[:, 2], _allotted(fit.line.weights)))
    points += fit.steps * rng.uniform(-0.5, 0.5, points.shape)
    shuffle = rng.permutation(_N_DRAWS)
    return draws[shuffle], points[shuffle]


def _allotted(shares: Array) -> Array:
    return np.diff(np.round(np.append(0, np.cumsum(shares)) * _N_DRAWS)).astype(int)


def _on_frailties(latent: Latent, values: Array) -> Array:
    values[: latent.n_sites] = latent.frailties(values)
    return values


def _skew(fit: LaplaceFit, i: int, root: Array, variance: Array) -> Array:
    """The mean minus the mode, to first order: a Poisson likelihood leans to the left.

    Each cell of sites by intervals pulls with half its expected events times its log's variance.
    """
    latent, mode = fit.latent, fit.plane.modes[i]
    n_sites, n_levels = latent.n_sites, latent.n_levels
    by_site, by_bin, _, _ = latent.split(root[:, n_sites:])
    cell_variance = variance[:n_sites, None] + latent.split(variance)[1] + 2 * by_site @ by_bin.T
    expected = latent.likelihood.information(latent.point(mode))
    cells, pull = expected * cell_variance, np.zeros(len(mode))
    pull[:n_sites], pull[n_sites : n_sites + n_levels] = cells.sum(axis=1), cells.sum(axis=0)
    if latent.n_terms:
        # The coefficients feel the same pull through their Hessian with sites and intervals.
        site_part = cells.sum(axis=1) / np.maximum(expected.sum(axis=1), 1e-300)
        bin_part = (cells.sum(axis=0) - site_part @ expected) / np.maximum(
            expected.sum(axis=0), 1e-300
        )
        latent.evaluate(mode, latent.prior(hyper_at(latent, fit.plane.points[i])), True)
        border, corner = latent.factor.border, latent.factor.corner
        pull[n_sites + n_levels :] = (
            site_part @ border[:, n_levels:] + corner[n_levels:, :n_levels] @ bin_part
        )
        latent.mode(hyper_at(latent, fit.plane.points[i]), mode)
    # First order overshoots where the data say little, as for a window without events.
    return np.clip(-root @ (pull @ root) / 2, -np.sqrt(variance), np.sqrt(variance))
