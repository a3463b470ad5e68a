"""Bayes factors for all windows at once, from a Gaussian approximation of the likelihood.

For a given field and σ², let P be the marginal precision of the pseudo-observations y.
A window's Bayes factor is then c exp(a c² S² / 2), with S = 1'Py over the window,
c = (1 + a 1'P1)^(-1/2) and a the prior variance of α. The factors are averaged over a grid of
fields and σ², with the H0 posterior as weights.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import logsumexp, softmax

from bayescan._common.arrays import Array
from bayescan._common.jit import helper
from bayescan._engine.features import Features
from bayescan._engine.problem import Problem
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._space.windows.block import Block

Noise = Callable[[np.random.Generator, int], Array]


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


class WindowFactors(ABC):
    """A subclass holds the grid, and does the algebra at each of its points.

    `noise` draws rows of the likelihood's own noise in b, where normal noise would be too even.
    """

    def __init__(self, data: Linearised, priors: Priors, noise: Noise | None = None) -> None:
        self._data, self._priors, self._noise = data, priors, noise or self._normal_noise

    @abstractmethod
    def _residuals(self, linear: Array) -> tuple[Array, Array]:
        """For each row b and grid point: Py, and the log of its prior times H0's likelihood."""

    @abstractmethod
    def _forms(self, block: Block) -> Iterable[Array]:
        """1'P1 for each step (rows), for a few grid points at a time."""

    @abstractmethod
    def _moments(self, vector: Array, windows: Any) -> tuple[Array, Array, Array, Array]:
        """By grid point: the mean and the variance of vector'φ under H0; and for each window, 1'P1,
        and how much of α is left in vector'φ once the field has had its share."""

    @abstractmethod
    def _normal_noise(self, rng: np.random.Generator, count: int) -> Array:
        """Rows with the covariance W."""

    @abstractmethod
    def _fields(self, rng: np.random.Generator, points: Array) -> Array:
        """A draw of X at each of some grid points."""

    @cached_property
    def _observed(self) -> Features:
        return self._features(self._data.linear[None])[0]

    def _features(self, linear: Array) -> list[Features]:
        """For each row b: Py at each grid point after its posterior mean, and the H0 weights."""
        residuals, logs = self._residuals(linear)
        logs -= logsumexp(logs, axis=1, keepdims=True)
        half = self._priors.cluster_variance / 2
        return [
            Features(np.column_stack([np.exp(own_logs) @ own, own.T]), np.append(half, own_logs))
            for own, own_logs in zip(residuals, logs, strict=True)
        ]

    def _terms(self, block: Block) -> Array:
        """c for each step and grid point."""
        prior = self._priors.cluster_variance
        return np.hstack(
            [
                (1 / np.sqrt(1 + prior * np.maximum(forms, 0))).astype(np.float32)
                for forms in self._forms(block)
            ]
        )

    def contrast(self, vector: Array, windows: Any) -> tuple[Array, Array, Array]:
        """The posterior of vector'φ under H0, and then under H1 on each row of `windows`.

        It is a mixture of normal laws over the grid (columns). Return their weights, which sum to 1
        in each row, their means and their variances.
        """
        mean, variance, form, lever = self._moments(vector, windows)
        prior, excess = self._priors.cluster_variance, windows @ self._observed.rows[:, 1:]
        spread = prior / (1 + prior * np.maximum(form, 0))
        logs, shifts, added = (
            np.vstack([0 * mean, part])
            for part in (
                (np.log(spread / prior) + spread * excess**2) / 2,
                lever * spread * excess,
                lever**2 * spread,
            )
        )
        return softmax(logs + self._observed.constants[1:], axis=1), mean + shifts, variance + added

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        """The field and σ² from H0's posterior, X from its prior, and b from the approximation."""
        noise, weights = self._noise(rng, count), np.exp(self._observed.constants[1:])
        fields = self._fields(rng, rng.choice(len(weights), count, p=weights))
        return self._features(noise + self._data.times(fields))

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
