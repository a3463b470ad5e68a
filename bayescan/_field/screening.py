"""Bayes factors for all windows at once, from a Gaussian approximation of the likelihood.

For a given field and σ², let P be the marginal precision of the pseudo-observations y.
A window's Bayes factor is then c exp(a c² S² / 2), with S = 1'Py over the window,
c = (1 + a 1'P1)^(-1/2) and a the prior variance of α. The factors are averaged over a grid of
fields and σ², with the H0 posterior as weights.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit, logsumexp, softmax

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, vector_kernel
from bayescan._engine.features import Features
from bayescan._engine.problem import Problem
from bayescan._field.gaussian import quadratic_forms
from bayescan._field.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density, logit_rho_density
from bayescan._field.structure import Structure
from bayescan._space.block import Block

_CHUNK = 96


@dataclass
class _Slice:
    """One field's grid. `axes` whiten its prior and make W diagonal; `loadings` are W axes."""

    root: Array
    axes: Array
    loadings: Array
    sigma2: Array
    gains: Array
    log_weights: Array


def _nodes(centre: float, first_step: float, widest: float, low: float, high: float) -> Array:
    """Nodes that are close near the centre, and spread out away from it."""
    nodes = [centre]
    for sign, end in ((-1, low), (1, high)):
        node, step = centre, first_step
        while sign * (end - node) > 0:
            node += sign * min(step, widest)
            nodes.append(node)
            step *= 1.5
    return np.sort(nodes)


@helper
def _mixture(sums: Array, constants: Array) -> float:
    count = len(constants) - 1
    top, total = -math.inf, 0.0
    for g in range(count):
        top = max(top, constants[1 + g] + constants[0] * (sums[1 + count + g] * sums[1 + g]) ** 2)
    for g in range(count):
        exponent = constants[1 + g] + constants[0] * (sums[1 + count + g] * sums[1 + g]) ** 2 - top
        if exponent > -30:
            total += sums[1 + count + g] * math.exp(exponent)
    return top + math.log(total)


def log_bayes_factor(sums: Array, size: float, total: float, constants: Array) -> float:
    return _mixture(sums, constants)


@vector_kernel
def _running_squares(
    sites: Array, is_first: Array, loadings: Array, sums: Array, out: Array
) -> None:
    for step in range(len(sites)):
        row, keep = loadings[sites[step]], 0.0 if is_first[step] else 1.0
        for j in range(len(sums)):
            sums[j] = keep * sums[j] + row[j]
            out[step, j] = sums[j] * sums[j]


class BayesScreen:
    """`fields` are pairs of a square root of a covariance and its log prior mass.

    Nodes of log σ² are `spacing` standard deviations apart, and end where the density is `tail`
    times its peak.
    """

    def __init__(
        self,
        data: Linearised,
        fields: Iterable[tuple[Array, float]],
        priors: Priors,
        spacing: float = 1.3,
        tail: float = 1e-5,
    ) -> None:
        self._data, self._priors, self._spacing, self._tail = data, priors, spacing, tail
        self._slices = [self._slice(root, log_mass) for root, log_mass in fields]
        (self._observed,) = self._features(data.linear[None])

    @cached_property
    def _noise_root(self) -> Array:
        # W is singular along the level, so lift it a little for Cholesky's sake.
        information = self._data.information
        lift = 1e-10 * information.diagonal().max() * np.eye(len(information))
        return np.linalg.cholesky(information + lift)

    def _slice(self, root: Array, log_mass: float) -> _Slice:
        data, priors = self._data, self._priors
        strengths, rotation = np.linalg.eigh(root.T @ data.information @ root)
        strengths, axes = np.maximum(strengths, 0), root @ rotation
        loadings = data.information @ axes

        def weighed(log_variances: Array) -> tuple[Array, Array]:
            products = np.outer(np.exp(log_variances), strengths)
            log_weights = (
                log_variance_density(log_variances, priors) - np.log1p(products).sum(axis=1) / 2
            )
            return np.exp(log_variances)[:, None] / (1 + products), log_weights

        # Place the nodes where the fit's own model, H0 or H1, puts log σ².
        fine = np.arange(-18, 8, min(0.2, math.sqrt(2 / len(axes))))
        gains, log_density = weighed(fine)
        scores, inside = data.linear @ axes, data.window @ loadings
        excess = data.linear @ data.window - gains @ (scores * inside)
        form = (
            data.window @ data.information @ data.window
            - gains @ inside**2
            + 1 / priors.cluster_variance
        )
        log_density += (gains @ scores**2 + excess**2 / form - np.log(form)) / 2
        density = np.exp(log_density - logsumexp(log_density))
        centre = density @ fine
        sd = max(math.sqrt(density @ (fine - centre) ** 2), fine[1] - fine[0])
        prior = log_variance_density(fine, priors)
        lowest = min(fine[prior > prior[fine <= centre + sd].max() - 3][0], centre - sd)
        highest = fine[density > density.max() * self._tail][-1]
        nodes = _nodes(centre, self._spacing * sd, self._spacing * 1.1 / 1.3, lowest, highest)
        gains, log_weights = weighed(nodes)
        log_weights += log_mass + np.log(np.gradient(nodes))
        return _Slice(root, axes, loadings, np.exp(nodes), gains, log_weights)

    def _features(self, linear: Array) -> list[Features]:
        """For each row b: Py at each grid point after its posterior mean, and the H0 weights."""
        residuals, log_weights = [], []
        for part in self._slices:
            scores = linear @ part.axes
            shrunk = (scores[:, None] * part.gains).reshape(-1, scores.shape[1])
            fitted = (shrunk @ part.loadings.T).reshape(len(linear), len(part.gains), -1)
            residuals.append(linear[:, None] - fitted)
            log_weights.append(part.log_weights + scores**2 @ part.gains.T / 2)
        logs = np.concatenate(log_weights, axis=1)
        logs -= logsumexp(logs, axis=1, keepdims=True)
        half = self._priors.cluster_variance / 2
        features = []
        for own, own_logs in zip(np.concatenate(residuals, axis=1), logs, strict=True):
            rows = np.column_stack([np.exp(own_logs) @ own, own.T])
            features.append(Features(rows, np.append(half, own_logs)))
        return features

    def _terms(self, block: Block) -> Array:
        """c for each step and grid point."""
        plain = quadratic_forms(block.sites, block.starts, self._data.information)[:, None]
        is_first = np.zeros(len(block.sites) + 1, dtype=bool)
        is_first[block.starts] = True
        parts = []
        for part in self._slices:
            explained = np.empty((len(block.sites), len(part.gains)))
            sums, squares = np.zeros(part.gains.shape[1]), np.empty((_CHUNK, part.gains.shape[1]))
            for first in range(0, len(block.sites), _CHUNK):
                sites = block.sites[first : first + _CHUNK]
                _running_squares(sites, is_first[first:], part.loadings, sums, squares)
                np.matmul(
                    squares[: len(sites)], part.gains.T, out=explained[first : first + _CHUNK]
                )
            forms = np.maximum(plain - explained, 0)
            parts.append(
                (1 / np.sqrt(1 + self._priors.cluster_variance * forms)).astype(np.float32)
            )
        return np.concatenate(parts, axis=1)

    def contrast(self, vector: Array, windows: Any) -> tuple[Array, Array, Array]:
        """The posterior of vector'φ under H0, and then under H1 on each row of `windows`.

        It is a mixture of normal laws over the grid (columns). Return their weights, which sum to 1
        in each row, their means and their variances.
        """
        data, prior = self._data, self._priors.cluster_variance
        plain = windows @ data.diagonal - ((windows @ data.explained) ** 2).sum(axis=1)
        logs, means, variances = [], [], []
        for part in self._slices:
            gains, seen = part.gains.T, windows @ part.loadings
            scores, along = data.linear @ part.axes, vector @ part.axes
            excess = (windows @ data.linear)[:, None] - seen * scores @ gains
            form = np.maximum(plain[:, None] - seen**2 @ gains, 0)
            # α moves the contrast by what is left of the window once the field has had its share.
            lever = (windows @ vector)[:, None] - seen * along @ gains
            spread, none = prior / (1 + prior * form), np.zeros((1, len(part.gains)))
            logs.append(np.vstack([none, (np.log(spread / prior) + spread * excess**2) / 2]))
            means.append(along * scores @ gains + np.vstack([none, lever * spread * excess]))
            variances.append(along**2 @ gains + np.vstack([none, lever**2 * spread]))
        weights = softmax(np.hstack(logs) + self._observed.constants[1:], axis=1)
        return weights, np.hstack(means), np.hstack(variances)

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        """The field and σ² from H0's posterior, X from its prior, and b from the approximation."""
        information = self._data.information
        grid = [(part, sigma2) for part in self._slices for sigma2 in part.sigma2]
        weights = np.exp(self._observed.constants[1:])
        linear = rng.standard_normal((count, len(information))) @ self._noise_root.T
        for row, pick in zip(linear, rng.choice(len(grid), count, p=weights), strict=True):
            part, sigma2 = grid[pick]
            # Drawn by site and not by axis, since the axes' signs can turn on rounding.
            spatial = part.root @ rng.standard_normal(part.root.shape[1])
            row += math.sqrt(sigma2) * (information @ spatial)
        return self._features(linear)

    def problem(self, direction: int) -> Problem:
        n_sites = len(self._data.occupied)
        return Problem(
            self._observed,
            np.arange(n_sites + 1),
            np.ones(n_sites),
            self,
            log_bayes_factor,
            None,
            self._terms,
            direction,
            penalised=False,
        )


def model_screen(data: Linearised, structure: Structure, priors: Priors) -> BayesScreen:
    """The Bayes factors under the fitted model's own fields and priors."""
    if structure.fixed_rho is not None:
        return BayesScreen(
            data, [(structure.root(structure.fixed_rho, data.occupied), 0.0)], priors
        )
    centre, sd = data.logit_rho
    logits = _nodes(centre, 1.3 * max(sd, 0.05), 1.8, min(-2.5, centre - 1), max(2.5, centre + 1))
    masses = logit_rho_density(logits, priors) + np.log(np.gradient(logits))
    roots = (structure.root(expit(x), data.occupied) for x in logits)
    return BayesScreen(data, zip(roots, masses, strict=True), priors)
