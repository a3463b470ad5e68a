"""The model's log density and gradient, compiled once for all data and safe on threads.

It is the PyMC model's density, and a test holds them equal. PyTensor would compile for most of a
minute, and its function holds the interpreter's lock.

A vector has the hyperparameters' coordinates, then those of the scaled scores, then those of the
fixed ones; see `coordinates.py`.
"""

from __future__ import annotations

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numba
import numpy as np
from scipy.interpolate import CubicSpline

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, helper, inline, kernel
from bayescan._engine.lanes import numbers_at
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.terms.hyperparameters import Hyperparameter
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.sampling.coordinates import Blocks, Fixed, coordinates_around

# The hyperparameters' log priors are cubic splines on these coordinates, right to nine digits.
_REACH = 40.0
_SPACING = 0.01


class Hyperpriors(NamedTuple):
    """By hyperparameter: its law's bounds, its `Quantity`, and its spline's (pieces, 4) numbers."""

    lower: Array
    upper: Array
    rate: Array
    power: Array
    splines: Array

    @classmethod
    def of(cls, hyperparameters: Sequence[Hyperparameter]) -> Hyperpriors:
        nodes = np.linspace(-_REACH, _REACH, round(2 * _REACH / _SPACING) + 1)
        splines = [CubicSpline(nodes, each.log_density(nodes)).c.T for each in hyperparameters]
        return cls(
            lower=np.array([each.law.lower for each in hyperparameters], float),
            upper=np.array([each.law.upper for each in hyperparameters], float),
            rate=np.array([each.quantity.rate for each in hyperparameters]),
            power=np.array([each.quantity.power for each in hyperparameters]),
            splines=np.array(splines, order="C"),
        )


@kernel
def _hyper_values(vector: Array, priors: Hyperpriors) -> tuple[Array, Array]:
    """Each hyperparameter's value, and its derivative in its coordinate."""
    values = np.empty(len(priors.rate))
    slopes = np.empty(len(priors.rate))
    for h in range(len(values)):
        coordinate = priors.rate[h] * vector[h]
        if math.isinf(priors.upper[h]):
            above = math.exp(coordinate)
            growth = above
        else:
            share = 1 / (1 + math.exp(-coordinate))
            above = (priors.upper[h] - priors.lower[h]) * share
            growth = above * (1 - share)
        number = priors.lower[h] + above
        values[h] = number ** priors.power[h]
        slopes[h] = priors.power[h] * values[h] / number * growth * priors.rate[h]
    return values, slopes


@kernel
def _add_hyperpriors(vector: Array, priors: Hyperpriors, gradient: Array) -> float:
    log_density = 0.0
    for h in range(len(priors.rate)):
        piece = int((vector[h] + _REACH) / _SPACING)
        into = vector[h] + _REACH - piece * _SPACING
        cubic, square, linear, constant = priors.splines[h, piece]
        log_density += ((cubic * into + square) * into + linear) * into + constant
        gradient[h] += (3 * cubic * into + 2 * square) * into + linear
    return log_density


@inline
def _rho_of(blocks: Blocks, block: int, values: Array) -> float:
    axis = blocks.rho_axis[block]
    return values[axis] if axis >= 0 else blocks.fixed_rho[block]


@helper
def _dot(left: Any, right: Any, count: int) -> float:
    total = 0.0
    for k in range(count):
        total += left[k] * right[k]
    return total


@kernel
def _forward(
    raw: Array, blocks: Blocks, fixed: Fixed, values: Array, size: int
) -> tuple[Array, Array, Array]:
    """The latent vector, all scores, and the prior precisions of the scaled ones."""
    n_scaled = len(blocks.spectrum)
    point = np.zeros(size)
    scores = np.empty(len(raw))
    precisions = np.empty(n_scaled)
    for block in range(len(blocks.power)):
        first = blocks.score_starts[block]
        count = blocks.score_starts[block + 1] - first
        rho = _rho_of(blocks, block, values)
        scale = values[blocks.scale_axis[block]] ** -2
        for k in range(first, first + count):
            mixture = rho * blocks.spectrum[k] + 1 - rho
            precisions[k] = scale * (mixture if blocks.power[block] > 0 else 1 / mixture)
            variance = 1 / (precisions[k] + blocks.information[k])
            scores[k] = blocks.linear[k] * variance + math.sqrt(variance) * raw[k]
        own = numbers_at(scores, first)
        for i in range(blocks.n_entries[block]):
            row = numbers_at(blocks.bases, blocks.basis_starts[block] + i * count)
            point[blocks.first_entry[block] + i] = _dot(row, own, count)

    for f in range(len(fixed.centre)):
        total = fixed.centre[f]
        for g in range(f + 1):
            total += fixed.root[f, g] * raw[n_scaled + g]
        total -= _dot(fixed.coupling[f], scores, n_scaled)
        scores[n_scaled + f] = total
        for place in range(fixed.starts[f], fixed.starts[f + 1]):
            point[fixed.entries[place]] += fixed.weights[place] * total
    return point, scores, precisions


@kernel
def _backward(
    raw: Array,
    blocks: Blocks,
    fixed: Fixed,
    values: Array,
    scores: Array,
    precisions: Array,
    in_point: Array,
) -> tuple[float, Array]:
    """The scores' log prior with the Jacobian, and the gradient of that plus the likelihood.

    `in_point` is the likelihood's gradient. The result's gradient is in the hyperparameters'
    values, and then in the coordinates.
    """
    n_scaled = len(precisions)
    gradient = np.zeros(len(values) + len(raw))
    in_raw = gradient[len(values) :]
    log_prior = 0.0
    for f in range(len(fixed.centre)):
        score = scores[n_scaled + f]
        log_prior -= fixed.precisions[f] * score * score / 2
        slope = -fixed.precisions[f] * score
        for place in range(fixed.starts[f], fixed.starts[f + 1]):
            slope += fixed.weights[place] * in_point[fixed.entries[place]]
        for g in range(f + 1):
            in_raw[n_scaled + g] += fixed.root[f, g] * slope
        for k in range(n_scaled):
            in_raw[k] -= fixed.coupling[f, k] * slope

    for block in range(len(blocks.power)):
        first = blocks.score_starts[block]
        count = blocks.score_starts[block + 1] - first
        own = numbers_at(in_raw, first)
        for i in range(blocks.n_entries[block]):
            row = numbers_at(blocks.bases, blocks.basis_starts[block] + i * count)
            slope = in_point[blocks.first_entry[block] + i]
            for k in range(count):
                own[k] += row[k] * slope

        # So far `in_raw` has the likelihood's derivatives in the scores.
        rho = _rho_of(blocks, block, values)
        in_log_precision = 0.0
        in_rho = 0.0
        for k in range(first, first + count):
            precision = precisions[k]
            variance = 1 / (precision + blocks.information[k])
            sd = math.sqrt(variance)
            slope = in_raw[k] - precision * scores[k]
            log_prior += (math.log(precision * variance) - precision * scores[k] ** 2) / 2
            # A change in λ acts on the prior and the Jacobian, and also moves the score.
            direct = (1 / precision - variance - scores[k] ** 2) / 2
            through_score = -slope * variance * (scores[k] - sd * raw[k] / 2)
            change = precision * (direct + through_score)
            in_log_precision += change
            in_rho += change * (blocks.spectrum[k] - 1) / (rho * blocks.spectrum[k] + 1 - rho)
            in_raw[k] = slope * sd
        scale_axis = blocks.scale_axis[block]
        gradient[scale_axis] -= 2 * in_log_precision / values[scale_axis]
        if blocks.rho_axis[block] >= 0:
            gradient[blocks.rho_axis[block]] += blocks.power[block] * in_rho
    return log_prior, gradient


@functools.cache
def _joined(likelihood: Callable[..., tuple[float, Array]]) -> Callable[..., tuple[float, Array]]:
    def log_density(
        vector: Array, priors: Hyperpriors, blocks: Blocks, fixed: Fixed, size: int, data: Any
    ) -> tuple[float, Array]:
        values, slopes = _hyper_values(vector, priors)
        for h in range(len(values)):
            if not abs(vector[h]) < _REACH - _SPACING:
                return -math.inf, np.zeros(len(vector))
        raw = vector[len(values) :]
        point, scores, precisions = _forward(raw, blocks, fixed, values, size)
        log_likelihood, in_point = likelihood(point, data)
        log_prior, gradient = _backward(raw, blocks, fixed, values, scores, precisions, in_point)
        for h in range(len(values)):
            gradient[h] *= slopes[h]
        return log_likelihood + log_prior + _add_hyperpriors(vector, priors, gradient), gradient

    return log_density


@functools.cache
def _compiled(likelihood: Any) -> Any:
    return compile_kernel(_joined(likelihood), [likelihood])


def _interpreted(point: Array, likelihood: Hazards) -> tuple[float, Array]:
    with np.errstate(all="ignore"):
        return likelihood.evaluate(point)


class Density:
    """The density of the model that `fit` approximates, up to a constant."""

    def __init__(self, fit: LaplaceFit) -> None:
        latent = fit.latent
        likelihood: Any = latent.likelihood
        self.n_hyperparameters = len(latent.hyperparameters)
        self._priors = Hyperpriors.of(latent.hyperparameters)
        self._blocks, self._fixed = coordinates_around(fit)
        self._size = latent.predictor.size
        n_scores = len(self._blocks.spectrum) + len(self._fixed.centre)
        self.start = np.append(fit.peak.point, np.zeros(n_scores))

        function, data = likelihood.kernel() or (_interpreted, likelihood)
        self._arguments = self._priors, self._blocks, self._fixed, self._size, data
        self._function = _joined(function)
        if function is not _interpreted:
            # Finding the types of so many arrays at every step would take as long as the step.
            types = tuple(map(numba.typeof, (self.start, *self._arguments)))
            self._function = _compiled(function).compile(types)

    def points(self, vectors: Array) -> Array:
        """The latent vector of each row."""
        return _points(vectors, self._priors, self._blocks, self._fixed, self._size)

    def __call__(self, vector: Array) -> tuple[float, Array]:
        return self._function(np.ascontiguousarray(vector, float), *self._arguments)


@kernel
def _points(vectors: Array, priors: Hyperpriors, blocks: Blocks, fixed: Fixed, size: int) -> Array:
    points = np.empty((len(vectors), size))
    for row in range(len(vectors)):
        values, _ = _hyper_values(vectors[row], priors)
        point, _, _ = _forward(vectors[row, len(values) :], blocks, fixed, values, size)
        for entry in range(size):
            points[row, entry] = point[entry]
    return points
