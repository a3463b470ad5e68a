"""Bayes factors for all windows at once, from a Gaussian approximation of the likelihood.

The log-likelihood of the site effects φ is b'φ - φ'Wφ / 2 (`Linearised`), as if y = W⁻¹b had been
observed with the covariance W⁻¹. A grid point g is a field and a variance σ², which give φ the
prior covariance C. There, y has the marginal precision P = (C + W⁻¹)⁻¹ = W - WΣW, where
Σ = (C⁻¹ + W)⁻¹ is the posterior covariance of φ. Call Py = b - WΣb the sites' residuals.

A window, with the indicator 1, has the score S = 1'Py and the information F = 1'P1. If its effect α
is normal with the variance a, its Bayes factor at g is

    c exp(a c² S² / 2),  with the discount c = (1 + aF)^(-1/2).

The factors are averaged over the grid, with H0's posterior as weights. Here "sites" are the
occupied ones, and "points" are those of the grid.

Estimates take a wide prior for α, which shrinks a clear effect by next to nothing. The test would
pay for that width in power, so it takes a = scale × the variance of one site's y: that of the
field, plus that of an average site's noise. This is narrow for rich data, and wide for rare counts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import softmax

from bayescan._common.arrays import Array
from bayescan._common.jit import helper
from bayescan._engine.features import Features
from bayescan._engine.lanes import LANES
from bayescan._engine.problem import Problem
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.scan.tiles import FieldTile, normalised
from bayescan._space.windows.block import Block

Noise = Callable[[np.random.Generator, int], Array]

ODDS = 4.0, 2.0, 1.0  # Of one, two and three clusters.
_MOST_NOISE = 0.3  # Where sites have hardly an event, no cluster is as extreme as their noise.


class Moments(NamedTuple):
    """What the posterior of a contrast v'φ needs.

    `mean` and `variance`, of shape (points,), are those of v'φ under H0. `unexplained`, of shape
    (sites, points), is v - WΣv. Its sum over a window is the window's loading: how much of α is
    left in v'φ once the field has had its share.
    """

    mean: Array
    variance: Array
    unexplained: Array


@helper
def _mixture(sums: Array, constants: Array) -> float:
    """log Σ ω c exp(a c² S² / 2) over the grid, without overflow.

    `sums` has the window's mean score, then S at each point, then c at each point. `constants` has
    a / 2, then log ω at each point.
    """
    n_points = len(constants) - 1
    half_variance = constants[0]
    largest = -math.inf
    for point in range(n_points):
        discount = sums[1 + n_points + point]
        exponent = constants[1 + point] + half_variance * (discount * sums[1 + point]) ** 2
        largest = max(largest, exponent)
    total = 0.0
    for point in range(n_points):
        discount = sums[1 + n_points + point]
        exponent = constants[1 + point] + half_variance * (discount * sums[1 + point]) ** 2
        if exponent - largest > -30:
            total += discount * math.exp(exponent - largest)
    return largest + math.log(total)


def log_bayes_factor(sums: Array, size: float, total: float, constants: Array) -> float:
    return _mixture(sums, constants)


class WindowFactors(ABC):
    """A subclass holds the grid, and does the algebra at each of its points.

    `noise` draws rows of the likelihood's own noise in b, where normal noise would be too even.
    `odds` and `origin` are those of `anywhere.Factors`.
    """

    odds: tuple[float, ...] = ODDS
    origin: Any = None

    def __init__(self, data: Linearised, priors: Priors, noise: Noise | None = None) -> None:
        self.data = data
        self._priors = priors
        self.noise = noise or self._normal_noise
        self.has_counted_noise = noise is not None

    @abstractmethod
    def residuals(self, linear: Array) -> tuple[Array, Array]:
        """For data sets b of shape (sets, sites): Py, and the log of prior times H0's likelihood.

        Their shapes are (sets, points, sites) and (sets, points).
        """

    @abstractmethod
    def _forms(self, block: Block) -> Iterable[Array]:
        """F = 1'P1, of shape (steps, points), for a few points at a time."""

    @abstractmethod
    def _moments(self, vector: Array) -> Moments:
        """For the contrast v."""

    @abstractmethod
    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        """Rows with the covariance W."""

    @abstractmethod
    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        """For each of some grid points, a row of site effects from its prior."""

    @abstractmethod
    def flat_forms(self, block: Block) -> Array:
        """1'W1 at each step, which is F on a flat map."""

    @abstractmethod
    def _field_variances(self) -> Array:
        """At each point, the field's variance between sites."""

    @abstractmethod
    def against_flat(self, rng: np.random.Generator, count: int) -> tuple[float, Array]:
        """H0's log Bayes factor against φ = 0, and posterior draws (rows) of φ."""

    @cached_property
    def _observed(self) -> Features:
        return self._features(self.data.linear[None])[0]

    @property
    def weights(self) -> Array:
        """H0's posterior over the grid."""
        return np.exp(self._observed.constants[1:])

    def _features(self, linear: Array) -> list[Features]:
        """Each data set as `_mixture` takes it. The first column tells a window's direction."""
        residuals, log_weights = self.residuals(linear)
        log_weights = normalised(log_weights)
        half_variance = self._priors.cluster_variance / 2
        features = []
        for own_residuals, own_log_weights in zip(residuals, log_weights, strict=True):
            mean_residuals = np.exp(own_log_weights) @ own_residuals
            rows = np.column_stack([mean_residuals, own_residuals.T])
            features.append(Features(rows, np.append(half_variance, own_log_weights)))
        return features

    def discounts(self, block: Block) -> Array:
        """The discount c, of shape (steps, points)."""
        prior_variance = self._priors.cluster_variance
        discounts = [
            (1 / np.sqrt(1 + prior_variance * np.maximum(information, 0))).astype(np.float32)
            for information in self._forms(block)
        ]
        return np.hstack(discounts)

    def contrast(self, vector: Array, windows: Any, discounts: Array) -> tuple[Array, Array, Array]:
        """The posterior of vector'φ under H0, and then under H1 on each row of `windows`.

        It is a mixture of normal laws over the grid. Return their weights, means and variances, of
        shape (1 + windows, points). The weights sum to 1 in each row. Under H1, α has the posterior
        variance a c², and that times S as its mean.
        """
        moments = self._moments(vector)
        scores = windows @ self._observed.rows[:, 1:]
        loadings = windows @ moments.unexplained
        discounts = discounts.astype(float)
        effect_variance = self._priors.cluster_variance * discounts**2
        log_factors = np.log(discounts) + effect_variance * scores**2 / 2

        def after_h0(under_h1: Array) -> Array:
            return np.vstack([np.zeros_like(moments.mean), under_h1])

        weights = softmax(after_h0(log_factors) + self._observed.constants[1:], axis=1)
        means = moments.mean + after_h0(loadings * effect_variance * scores)
        variances = moments.variance + after_h0(loadings**2 * effect_variance)
        return weights, means, variances

    def replicates(self, rng: np.random.Generator, count: int) -> Array:
        """Rows of b = Wφ + noise, with a grid point from H0's posterior and φ from its prior."""
        noise = self.noise(rng, count)
        effects = self._fields(rng, rng.choice(len(self.weights), count, p=self.weights))
        return noise + self.data.times(effects)

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        return self._features(self.replicates(rng, count))

    def effect_variance(self, field_variance: Any) -> Any:
        """The test's prior variance of α."""
        noise_variance = min(1 / self.data.diagonal.mean(), _MOST_NOISE)
        return self.origin.background.cluster_scale * (noise_variance + field_variance)

    @cached_property
    def effect_variances(self) -> Array:
        """That at each point."""
        return self.effect_variance(self._field_variances())

    def test_terms(self, terms: Array) -> Array:
        """The discounts under the test's prior, from those under the estimates' prior."""
        widening = (self.effect_variances / self._priors.cluster_variance).astype(np.float32)
        squares = terms * terms
        return terms / np.sqrt(squares + widening * (1 - squares))

    def precision_times(self, vectors: Array) -> Array:
        """Pu for each row u, of shape (rows, points, sites)."""
        return self.residuals(self.data.times(vectors))[0]

    def tile_of(self, linear: Array, direction: int) -> FieldTile:
        """For one b in each lane."""
        residuals, log_weights = self.residuals(linear)
        return FieldTile(
            residuals, log_weights, self.precision_times, self.effect_variances, direction
        )

    def tile(self, rng: np.random.Generator | None, direction: int) -> FieldTile:
        if rng is None:
            return self.tile_of(np.tile(self.data.linear, (LANES, 1)), direction)
        return self.tile_of(self.replicates(rng, LANES), direction)

    def problem(self, direction: int) -> Problem:
        n_sites = len(self.data.occupied)
        return Problem(
            features=self._observed,
            slots=np.arange(n_sites + 1),
            sizes=np.ones(n_sites),
            null=self,
            index=log_bayes_factor,
            terms=self.discounts,
            direction=direction,
            penalised=False,
        )
