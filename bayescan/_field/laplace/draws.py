"""Draws from a Laplace fit. Their seeds are fixed, so that a fit depends on the data alone."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.laplace.latent import Latent
from bayescan._field.terms.basic import ClusterEffect

N_DRAWS = 2000
_FEWEST_DRAWS = 400
_MOST_NUMBERS = 10**7  # Large models get fewer draws.
_NEGLIGIBLE = 2e-3  # The weight of the points that the moments leave out.
_NEGLIGIBLE_IF_DEAR = 0.05
_N_PROBES = 64
_PROBE_LENGTH = 0.01


def default_draw_count(latent: Latent) -> int:
    return int(np.clip(_MOST_NUMBERS // latent.predictor.n_indexed, _FEWEST_DRAWS, N_DRAWS))


def laplace_draws(fit: LaplaceFit, n_draws: int | None = None) -> dict[str, Array]:
    """By variable, draws from the mixture of normal laws over the hyperparameters' points.

    They are moved to the mixture's exact means and variances. A single draw is the mean.
    """
    latent = fit.latent
    n_draws = n_draws or default_draw_count(latent)
    rng = np.random.default_rng(0)
    probe_rng = np.random.default_rng(1)

    weights = fit.joint.weights
    lightest_first = np.argsort(weights)
    negligible = _NEGLIGIBLE_IF_DEAR if fit.is_dear else _NEGLIGIBLE
    kept = np.sort(lightest_first[np.cumsum(weights[lightest_first]) > negligible])
    shares = weights[kept] / weights[kept].sum()
    counts = _allotted(shares, n_draws)

    parts = []
    first_moment = np.zeros(latent.predictor.size)
    second_moment = np.zeros(latent.predictor.size)
    for number, share, count in zip(kept, shares, counts, strict=True):
        _, mode = latent.log_density(fit.joint.points[number], fit.joint.modes[number])
        variances = latent.hessian.variances()
        n_probes = int(np.ceil(share * _N_PROBES))
        mean = mode + _skew(latent, mode, variances, n_probes, probe_rng)
        first_moment += share * mean
        second_moment += share * (variances + mean**2)
        if n_draws > 1:
            noise = latent.hessian.correlate(rng.standard_normal((len(mode), count)))
            parts.append(mean + noise.T)
    if n_draws == 1:
        return named_draws(latent, first_moment[None], fit.peak.point[None])

    draws = np.concatenate(parts)
    draws -= draws.mean(axis=0)
    draws *= np.sqrt(np.maximum(second_moment - first_moment**2, 0)) / draws.std(axis=0)
    draws += first_moment
    points = _hyperparameter_draws(fit, np.repeat(kept, counts), rng)
    shuffle = rng.permutation(n_draws)
    return named_draws(latent, draws[shuffle], points[shuffle])


def named_draws(latent: Latent, vectors: Array, points: Array) -> dict[str, Array]:
    """The posterior's variables, from latent vectors and hyperparameters' coordinates in rows.

    Under H1, the scanned term's effects include the cluster's.
    """
    effects = {term: latent.predictor.effects_of(term, vectors) for term in latent.terms}
    for term in latent.terms:
        if isinstance(term, ClusterEffect):
            effects[term.scanned] = effects[term.scanned] + effects[term] * term.inside
    named: dict[str, Any] = {}
    for term, values in latent.hyper_at(points).items():
        named[term.variable] = term.named_effects(effects[term])
        named |= term.named_values(values)
    return named


def _allotted(shares: Array, n_draws: int) -> Array:
    return np.diff(np.round(np.append(0, np.cumsum(shares)) * n_draws)).astype(int)


def _hyperparameter_draws(fit: LaplaceFit, numbers: Array, rng: np.random.Generator) -> Array:
    """Smooth draws of the coordinates, each near one of the joint points with these `numbers`."""
    points = fit.joint.points[numbers]
    ranks = (points + fit.peak.steps * rng.uniform(-0.5, 0.5, points.shape)).argsort(0).argsort(0)
    for axis, step in enumerate(fit.peak.steps):
        source = fit.line if axis in fit.line_axes else fit.joint
        quantiles = _quantiles(source.points[:, axis], source.weights, step, len(points))
        points[:, axis] = quantiles[ranks[:, axis]]
    return points


def _quantiles(coordinates: Array, weights: Array, step: float, count: int) -> Array:
    """Evenly spaced quantiles of a law that is known at the nodes of a lattice.

    A cubic spline joins the logs of the nodes' masses, so that the law is no staircase.
    """
    from scipy.interpolate import CubicSpline

    cells, node_of = np.unique(np.round((coordinates - coordinates[0]) / step), return_inverse=True)
    masses = np.bincount(node_of, weights)
    is_relevant = masses > 1e-8
    nodes = coordinates[0] + step * cells[is_relevant]
    log_masses = np.log(masses[is_relevant])
    grid = np.linspace(nodes[0] - step / 2, nodes[-1] + step / 2, 20 * len(nodes))
    densities = np.ones(len(grid))
    if len(nodes) > 1:
        densities = np.exp(CubicSpline(nodes, log_masses)(grid))
    below = np.cumsum(densities) - densities / 2
    return np.interp((np.arange(count) + 0.5) / count, below / densities.sum(), grid)


def _skew(
    latent: Latent, mode: Array, variances: Array, n_probes: int, rng: np.random.Generator
) -> Array:
    """The mean minus the mode, to first order. A Poisson likelihood leans to the left.

    The log posterior's gradient g has a mean of zero. Expanding it about the mode gives the shift
    H⁻¹ E[g″(ε, ε)] / 2, for ε with the covariance H⁻¹. Second differences along a few such ε
    estimate that. They are made of random signs, which is exact where H is diagonal.
    """
    signs = rng.choice([-1.0, 1.0], (len(mode), n_probes))
    second_differences = -2 * n_probes * latent.likelihood.evaluate(mode)[1]
    for probe in _PROBE_LENGTH * latent.hessian.correlate(signs).T:
        second_differences += latent.likelihood.evaluate(mode + probe)[1]
        second_differences += latent.likelihood.evaluate(mode - probe)[1]
    shift = latent.hessian.solve(second_differences / (2 * n_probes * _PROBE_LENGTH**2))
    # First order overshoots where the data say little, as for a window without events.
    return np.clip(shift, -np.sqrt(variances), np.sqrt(variances))
