"""Nested Laplace approximation: integrating over the hyperparameters on a lattice.

The coordinates are log σ², logit ρ and log τ. The baseline's τ is all but independent of the
other two, so it is integrated along one line through the mode, and they over a plane.
"""

import heapq
import itertools
import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logsumexp

from bayescan._common.arrays import Array
from bayescan._field.laplace.latent import Hyper, Latent
from bayescan._field.priors import log_precision_density, log_variance_density, logit_rho_density

_DEPTH = 6.0  # The lattice spreads until the log density is this far under its peak.
# On a large map each point is dear, and the posterior is so narrow that its shape matters little.
_LARGE_DEPTH, _LARGE_STEP = 3.0, 2.2
_STEP_IN_SDS = 1.5  # The trapezoid rule is then right to 3e-4 on a Gaussian.
_WIDEST_STEPS = np.array([0.9, 1.4, 0.9])
_BOUNDS = np.array([25.0, 14.0, 25.0])


@dataclass
class Lattice:
    """Points with their log posterior densities and latent modes."""

    points: Array
    log_densities: Array
    modes: list[Array]

    @property
    def weights(self) -> Array:
        return np.exp(self.log_densities - logsumexp(self.log_densities))


@dataclass
class LaplaceFit:
    latent: Latent
    plane: Lattice
    line: Lattice
    steps: Array
    log_evidence: float

    @property
    def peak(self) -> tuple[Array, Array]:
        """The most probable point, and the latent mode there."""
        best = int(self.plane.log_densities.argmax())
        return self.plane.points[best], self.plane.modes[best]

    @property
    def sigma2(self) -> float:
        """The posterior mean."""
        return float(self.plane.weights @ np.exp(self.plane.points[:, 0]))

    @property
    def rho(self) -> float:
        """The posterior mean."""
        fixed = self.latent.structure.fixed_rho
        return (
            float(self.plane.weights @ expit(self.plane.points[:, 1])) if fixed is None else fixed
        )


def hyper_at(latent: Latent, point: Array) -> Hyper:
    rho = latent.structure.fixed_rho
    return Hyper(
        math.exp(point[0]), float(expit(point[1])) if rho is None else rho, math.exp(point[2])
    )


def _density(latent: Latent, point: Array, start: Array) -> tuple[float, Array]:
    priors = latent.priors
    value, mode = latent.mode(hyper_at(latent, point), start)
    value += log_variance_density(point[0], priors)
    if latent.likelihood.steps.any():
        value += log_precision_density(point[2], priors.baseline_precision)
    if latent.structure.fixed_rho is None:
        value += logit_rho_density(point[1], priors)
    return value, mode


def _climb(
    latent: Latent, point: Array, mode: Array, steps: Array, axes: list[int]
) -> tuple[Array, Array, Array]:
    """Move near the peak by a parabola along each axis, and size the steps by its curvature."""
    point, steps = point.copy(), steps.copy()
    unsettled, in_sds = list(axes), _LARGE_STEP if latent.structure.is_large else _STEP_IN_SDS
    for _ in range(30):
        for axis in list(unsettled):
            shift = np.eye(3)[axis] * steps[axis]
            middle, mode = _density(latent, point, mode)
            low, high = (_density(latent, point + sign * shift, mode)[0] for sign in (-1, 1))
            curvature = max(2 * middle - low - high, 1e-3) / steps[axis] ** 2
            move = np.clip((high - low) / (2 * steps[axis] * curvature), -2, 2)
            step = min(in_sds / math.sqrt(curvature), _WIDEST_STEPS[axis])
            if abs(move) < 0.7 * step and step > 0.6 * steps[axis]:
                unsettled.remove(axis)
            point[axis] = np.clip(point[axis] + move, 1 - _BOUNDS[axis], _BOUNDS[axis] - 1)
            steps[axis] = step
        if not unsettled:
            break
    return point, mode, steps


def _spread(latent: Latent, origin: Array, mode: Array, steps: Array, axes: list[int]) -> Lattice:
    """Fill the lattice outward from `origin`, most probable points first."""
    depth = _LARGE_DEPTH if latent.structure.is_large else _DEPTH
    found = {(0, 0, 0): _density(latent, origin, mode)}
    frontier, top = [(-found[0, 0, 0][0], (0, 0, 0))], -math.inf
    while frontier and -frontier[0][0] > top - depth:
        _, cell = heapq.heappop(frontier)
        top = max(top, found[cell][0])
        for axis, sign in itertools.product(axes, (-1, 1)):
            ahead, behind = (
                (cell[0] + s * (axis == 0), cell[1] + s * (axis == 1), cell[2] + s * (axis == 2))
                for s in (sign, -sign)
            )
            point = origin + steps * ahead
            if ahead in found or abs(point[axis]) > _BOUNDS[axis]:
                continue
            value, start = found[cell]
            if behind in found:
                if 2 * value - found[behind][0] < top - depth - 1:
                    continue
                start = 2 * start - found[behind][1]
            found[ahead] = _density(latent, point, start)
            heapq.heappush(frontier, (-found[ahead][0], ahead))
    values, modes = zip(*found.values(), strict=True)
    return Lattice(origin + steps * np.array(list(found)), np.array(values), list(modes))


def fit_laplace(latent: Latent, near: LaplaceFit | None = None) -> LaplaceFit:
    """Fit a model. A fit of a similar model, `near`, gives the search its start."""
    spatial_axes = [0, 1] if latent.structure.fixed_rho is None else [0]
    mode = latent.start()
    if near is None:
        point, steps = np.array([-1.5, 0.0, 3.0]), _WIDEST_STEPS / 2
    else:
        (point, known), steps = near.peak, near.steps
        shared = latent.n_sites + latent.n_levels
        mode[:shared] = known[:shared]
        if latent.n_terms == near.latent.n_terms:
            latent.split(mode)[2][:] = near.latent.split(known)[2]
        if np.array_equal(latent.inside, near.latent.inside):
            latent.split(mode)[3][:] = near.latent.split(known)[3]
    walk_axes = [2] * bool(latent.likelihood.steps.any())
    point, mode, steps = _climb(latent, point, mode, steps, walk_axes + spatial_axes)
    line = _spread(latent, point, mode, steps, walk_axes)
    plane = _spread(latent, point, mode, steps, spatial_axes)
    log_volume = np.log(steps[spatial_axes + walk_axes]).sum()
    along_line = logsumexp(line.log_densities) - line.log_densities[0]
    return LaplaceFit(
        latent, plane, line, steps, logsumexp(plane.log_densities) + along_line + log_volume
    )


def log_evidence_near(latent: Latent, near: LaplaceFit) -> float:
    """That of a model with another window, if its hyperparameters' posterior is the same."""
    point, mode = near.peak
    start = mode.copy()
    start[: latent.n_sites] += mode[-1] * (1.0 * near.latent.inside - latent.inside) / 2
    return near.log_evidence + _density(latent, point, start)[0] - near.plane.log_densities.max()
