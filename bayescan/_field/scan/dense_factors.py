"""Windows' Bayes factors on small maps: one eigendecomposition of a field serves all its σ²."""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors, log_variance_density
from bayescan._field.scan.factors import Noise, WindowFactors
from bayescan._space.windows.block import Block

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


def nodes_around(centre: float, first_step: float, widest: float, low: float, high: float) -> Array:
    """Nodes that are close near the centre, and spread out away from it."""
    nodes = [centre]
    for sign, end in ((-1, low), (1, high)):
        node, step = centre, first_step
        while sign * (end - node) > 0:
            node += sign * min(step, widest)
            nodes.append(node)
            step *= 1.5
    return np.sort(nodes)


@vector_kernel
def quadratic_forms(sites: Array, starts: Array, matrix: Array) -> Array:
    """At each step, the sum of a symmetric matrix over the sites added so far."""
    forms = np.empty(len(sites))
    for sequence in range(len(starts) - 1):
        own, form = sites[starts[sequence] : starts[sequence + 1]], 0.0
        for j in range(len(own)):
            row, cross = matrix[own[j]], 0.0
            for i in range(j):
                cross += row[np.uint32(own[i])]
            form += 2 * cross + row[own[j]]
            forms[starts[sequence] + j] = form
    return forms


@vector_kernel
def _running_squares(
    sites: Array, is_first: Array, loadings: Array, sums: Array, out: Array
) -> None:
    for step in range(len(sites)):
        row, keep = loadings[sites[step]], 0.0 if is_first[step] else 1.0
        for j in range(len(sums)):
            sums[j] = keep * sums[j] + row[j]
            out[step, j] = sums[j] * sums[j]


class DenseFactors(WindowFactors):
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
        noise: Noise | None = None,
    ) -> None:
        super().__init__(data, priors, noise)
        self._spacing, self._tail = spacing, tail
        self._slices = [self._slice(root, log_mass) for root, log_mass in fields]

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
        nodes = nodes_around(centre, self._spacing * sd, self._spacing * 1.1 / 1.3, lowest, highest)
        gains, log_weights = weighed(nodes)
        log_weights += log_mass + np.log(np.gradient(nodes))
        return _Slice(root, axes, loadings, np.exp(nodes), gains, log_weights)

    def _residuals(self, linear: Array) -> tuple[Array, Array]:
        residuals, log_weights = [], []
        for part in self._slices:
            scores = linear @ part.axes
            shrunk = (scores[:, None] * part.gains).reshape(-1, scores.shape[1])
            fitted = (shrunk @ part.loadings.T).reshape(len(linear), len(part.gains), -1)
            residuals.append(linear[:, None] - fitted)
            log_weights.append(part.log_weights + scores**2 @ part.gains.T / 2)
        return np.concatenate(residuals, axis=1), np.hstack(log_weights)

    def _forms(self, block: Block) -> Iterator[Array]:
        plain = quadratic_forms(block.sites, block.starts, self._data.information)[:, None]
        is_first = np.zeros(len(block.sites) + 1, dtype=bool)
        is_first[block.starts] = True
        for part in self._slices:
            explained = np.empty((len(block.sites), len(part.gains)))
            sums, squares = np.zeros(part.gains.shape[1]), np.empty((_CHUNK, part.gains.shape[1]))
            for first in range(0, len(block.sites), _CHUNK):
                sites = block.sites[first : first + _CHUNK]
                _running_squares(sites, is_first[first:], part.loadings, sums, squares)
                np.matmul(
                    squares[: len(sites)], part.gains.T, out=explained[first : first + _CHUNK]
                )
            yield plain - explained

    def _moments(self, vector: Array, windows: Any) -> tuple[Array, Array, Array, Array]:
        data, parts = self._data, []
        plain = windows @ data.diagonal - ((windows @ data.explained) ** 2).sum(axis=1)
        for part in self._slices:
            gains, seen, along = part.gains.T, windows @ part.loadings, vector @ part.axes
            form, lever = (
                plain[:, None] - seen**2 @ gains,
                (windows @ vector)[:, None] - seen * along @ gains,
            )
            parts.append((along * (data.linear @ part.axes) @ gains, along**2 @ gains, form, lever))
        mean, variance, form, lever = map(np.hstack, zip(*parts, strict=True))
        return mean, variance, form, lever

    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        return rng.standard_normal((count, len(self._noise_root))) @ self._noise_root.T

    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        grid = [(part.root, math.sqrt(sigma2)) for part in self._slices for sigma2 in part.sigma2]
        # Drawn by site and not by axis, since the axes' signs can turn on rounding.
        return np.array(
            [
                sd * (root @ rng.standard_normal(root.shape[1]))
                for root, sd in (grid[g] for g in points)
            ]
        )
