"""The PyMC model's log density and gradient, compiled once for all data and safe on threads.

PyTensor would compile for most of a minute, and its function holds the interpreter's lock. A vector
has log σ², logit ρ and log τ, then the coordinates of X, the terms, the levels, the walk and α.
What the model lacks of these is standard normal, and has no effect.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, cast

import numba
import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, helper, inline, kernel, vector_kernel
from bayescan._engine.lanes import numbers_at
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.priors import sd_rate
from bayescan._survival.model.likelihood import Hazards
from bayescan._survival.sampling.coordinates import Coordinates, Scores

N_HYPER = 3


@helper
def _standardise(scores: Scores, slope: float, level: float, raw: Array, out: Array) -> None:
    """The prior precision is `slope` times the spectrum, plus `level`."""
    for i in range(len(out)):
        variance = 1 / (slope * scores.spectrum[i] + level + scores.information[i])
        out[i] = scores.pull[i] * variance + math.sqrt(variance) * raw[i]


@helper
def _unstandardise(
    scores: Scores, slope: float, level: float, raw: Array, gradient: Array
) -> tuple[float, float, float]:
    """Turn the scores' gradient into the coordinates', with their prior added.

    Return that prior with its Jacobian, and the total derivatives in `slope` and `level`.
    """
    value = by_slope = by_level = 0.0
    for i in range(len(gradient)):
        precision = slope * scores.spectrum[i] + level
        variance = 1 / (precision + scores.information[i])
        mean, sd = scores.pull[i] * variance, math.sqrt(variance)
        score = mean + sd * raw[i]
        pull = gradient[i] - precision * score
        value += (math.log(precision * variance) - precision * score * score) / 2
        change = (1 / precision - variance - score * score) / 2 - pull * variance * (
            mean + sd * raw[i] / 2
        )
        by_slope, by_level, gradient[i] = (
            by_slope + change * scores.spectrum[i],
            by_level + change,
            pull * sd,
        )
    return value, by_slope, by_level


@vector_kernel
def _forward(raw: Array, c: Coordinates, sigma2: float, rho: float, tau: float) -> Array:
    """The frailties, the log baseline, the terms, and α."""
    (n, k), m, p = c.basis.shape, len(c.offset), len(c.centre)
    z, point, first = raw.copy(), np.empty(n + m + p + 1), k + p + m - len(c.walk.pull)
    _standardise(c.spatial, rho / sigma2, (1 - rho) / sigma2, raw, z[:k])
    _standardise(c.walk, tau, 0.0, raw[first:], z[first:-1])
    alpha, drift = c.alpha[0] + c.alpha[1] * raw[-1], 0.0
    for j in range(k):
        alpha -= c.coupling[j] * z[j]
    for i in range(n):
        total, row = alpha * c.inside[i] if len(c.inside) else 0.0, numbers_at(c.basis, i * k)
        for j in range(k):
            total += row[j] * z[j]
        point[i], drift = total, drift + c.shares[i] * total
    for i in range(p):
        total = c.centre[i]
        for j in range(p):
            total += c.root[i, j] * z[k + j]
        point[n + m + i], drift = total, drift + c.slopes[i] * total
    starts, columns, weights = c.axes
    for i in range(m):
        total = c.offset[i] - drift
        for q in range(starts[i], starts[i + 1]):
            total += weights[q] * z[k + p + columns[q]]
        point[n + i] = total
    point[-1] = alpha
    return point


@vector_kernel
def _backward(
    raw: Array,
    c: Coordinates,
    sigma2: float,
    rho: float,
    tau: float,
    point: Array,
    pull: Array,
    precisions: Array,
) -> tuple[float, Array]:
    """The latent priors, and from the likelihood's gradient `pull`, that of the whole vector."""
    (n, k), m, p = c.basis.shape, len(c.offset), len(c.centre)
    gradient, first, value = np.zeros(N_HYPER + len(raw)), k + p + m - len(c.walk.pull), 0.0
    z, (starts, columns, weights), drift = gradient[N_HYPER:], c.axes, 0.0
    for i in range(m):
        drift -= pull[n + i]
        for q in range(starts[i], starts[i + 1]):
            z[k + p + columns[q]] += weights[q] * pull[n + i]
    for i in range(p):
        term = point[n + m + i]
        value -= precisions[i] * term * term / 2
        for j in range(p):
            z[k + j] += c.root[i, j] * (
                pull[n + m + i] + drift * c.slopes[i] - precisions[i] * term
            )
    on_alpha = -precisions[-1] * point[-1]
    for i in range(n):
        own, row = pull[i] + drift * c.shares[i], numbers_at(c.basis, i * k)
        on_alpha += own * c.inside[i] if len(c.inside) else 0.0
        for j in range(k):
            z[j] += row[j] * own
    if len(c.inside):
        value, z[-1] = value - precisions[-1] * point[-1] ** 2 / 2, on_alpha * c.alpha[1]
        for j in range(k):
            z[j] -= c.coupling[j] * on_alpha
    else:
        value, z[-1] = value - raw[-1] ** 2 / 2, -raw[-1]
    spatial, by_slope, by_level = _unstandardise(
        c.spatial, rho / sigma2, (1 - rho) / sigma2, raw, z[:k]
    )
    walk, by_tau, _ = _unstandardise(c.walk, tau, 0.0, raw[first:], z[first:-1])
    gradient[0] = -(by_slope * rho + by_level * (1 - rho)) / sigma2
    gradient[1], gradient[2] = (by_slope - by_level) * rho * (1 - rho) / sigma2, by_tau * tau
    return value + spatial + walk, gradient


@kernel
def _hyperpriors(
    vector: Array, gradient: Array, scale: Array, shapes: Array, gamma: Array
) -> float:
    """`scale` has a, b and c of the log density a x - b exp(c x) of log σ²; `gamma` a and b of τ's.

    `shapes` are those of ρ's Beta prior, if ρ is free.
    """
    tail, tau = scale[1] * math.exp(scale[2] * vector[0]), math.exp(vector[2])
    value = scale[0] * vector[0] - tail + gamma[0] * vector[2] - gamma[1] * tau
    gradient[0] += scale[0] - scale[2] * tail
    gradient[2] += gamma[0] - gamma[1] * tau
    if not len(shapes):
        gradient[1] = -vector[1]
        return value - vector[1] ** 2 / 2
    rho = 1 / (1 + math.exp(-vector[1]))
    gradient[1] += shapes[0] * (1 - rho) - shapes[1] * rho
    return value + shapes[0] * math.log(rho) + shapes[1] * math.log(1 - rho)


@functools.cache
def _joined(likelihood: Callable[..., tuple[float, Array]]) -> Callable[..., tuple[float, Array]]:
    def log_density(
        vector: Array, c: Coordinates, fixed_rho: float, priors: Any, data: Any
    ) -> tuple[float, Array]:
        """`priors` are the terms' precisions and the hyperpriors; `data` is the likelihood's."""
        precisions, scale, shapes, gamma = priors
        raw, (sigma2, rho, tau) = vector[N_HYPER:], _hyper(vector, fixed_rho)
        point = _forward(raw, c, sigma2, rho, tau)
        value, pull = likelihood(point[:-1], *data)
        latent, gradient = _backward(raw, c, sigma2, rho, tau, point, pull, precisions)
        return value + latent + _hyperpriors(vector, gradient, scale, shapes, gamma), gradient

    return log_density


@inline
def _hyper(vector: Array, fixed_rho: float) -> tuple[float, float, float]:
    rho = 1 / (1 + math.exp(-vector[1])) if math.isnan(fixed_rho) else fixed_rho
    return math.exp(vector[0]), rho, math.exp(vector[2])


@functools.cache
def _compiled(likelihood: Any) -> Any:
    return compile_kernel(_joined(likelihood), [likelihood])


def _evaluated(point: Array, likelihood: Hazards) -> tuple[float, Array]:
    with np.errstate(all="ignore"):
        return likelihood.evaluate(point, None)


class Density:
    """Where the likelihood is a kernel, a step is one call, so chains seldom wait for the lock."""

    def __init__(self, fit: LaplaceFit) -> None:
        latent, priors, self._coordinates = fit.latent, fit.latent.priors, Coordinates.around(fit)
        likelihood, rho = cast(Hazards, latent.likelihood), latent.structure.fixed_rho
        size = self._coordinates.basis.shape[1] + latent.n_terms + latent.n_levels + 1
        self.start = np.append(fit.peak[0], np.zeros(size))
        self._rho = math.nan if rho is None else float(rho)
        shape, rate = priors.frailty_precision
        parts = (
            1 / np.append(likelihood.variances, priors.cluster_variance),
            (0.5, sd_rate(priors.frailty_sd), 0.5) if priors.frailty_sd else (-shape, rate, -1),
            priors.rho if rho is None else (),
            priors.baseline_precision,
        )
        function, data = likelihood.compiled() or (_evaluated, (likelihood,))
        arrays = tuple(np.array(part, float) for part in parts)
        self._arguments = self._coordinates, self._rho, arrays, data
        self._function = _joined(function)
        if function is not _evaluated:
            # Finding the types of so many arrays at every step would take as long as the step.
            types = tuple(map(numba.typeof, (self.start, *self._arguments)))
            self._function = _compiled(function).compile(types)

    def point(self, vector: Array) -> Array:
        return _forward(vector[N_HYPER:], self._coordinates, *_hyper(vector, self._rho))

    def __call__(self, vector: Array) -> tuple[float, Array]:
        if not max(abs(vector[0]), abs(vector[1]), abs(vector[2])) < 200:
            return -math.inf, np.zeros(len(vector))
        return self._function(np.ascontiguousarray(vector, float), *self._arguments)
