"""The Gaussian scan of spatially correlated values, with its parametric bootstrap."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._engine.features import Features
from bayescan._engine.problem import Problem, Screen
from bayescan._space.block import Block
from bayescan.statistics._screens import unexplained
from bayescan.statistics._values import gaussian_share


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


def gls_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    return -total / 2 * math.log(unexplained(sums[0] ** 2 / sums[1]))


def gls_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    return sums[0] * sums[0] - cut * terms[0]


@dataclass
class _Projected:
    """The precision with the overall mean fitted out, and a square root of it."""

    precision: Array
    root: Array

    def terms(self, block: Block) -> Array:
        return quadratic_forms(block.sites, block.starts, self.precision)[:, None]

    def features(self, whitened: Array) -> list[Features]:
        scores = whitened @ self.root.T / (np.linalg.norm(whitened, axis=1, keepdims=True) + 1e-300)
        return [Features(row[:, None], np.zeros(1), row[:, None, None]) for row in scores]


@dataclass
class _Bootstrap:
    model: _Projected
    level: Array

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        noise = rng.standard_normal((count, len(self.level)))
        return self.model.features(noise - np.outer(noise @ self.level, self.level))


def gaussian_problem(values: Array, precision: Array, direction: int) -> Problem:
    """Values are Normal(mean, s² precision⁻¹). The statistic depends on neither mean nor s²."""
    root = np.linalg.cholesky(precision)
    level = root.sum(axis=0) / np.linalg.norm(root.sum(axis=0))
    model = _Projected(precision - np.outer(root @ level, root @ level), root)
    whitened = (values - values.mean()) @ root
    (features,) = model.features((whitened - (whitened @ level) * level)[None])
    return Problem(
        features,
        np.arange(len(values) + 1),
        np.ones(len(values)),
        _Bootstrap(model, level),
        gls_ratio,
        Screen(gaussian_share, gls_test),
        model.terms,
        direction,
    )
