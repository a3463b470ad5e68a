"""Exploring the posterior of the hyperparameters: climbing to its peak, and a lattice around it."""

from __future__ import annotations

import heapq
import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import logsumexp, softmax

from bayescan._common.arrays import Array
from bayescan._field.laplace.latent import Latent

_MOST_ROUNDS = 30
_LONGEST_MOVE = 2.0


class Resolution(NamedTuple):
    """A lattice spreads until the log density is `depth` under its peak.

    Its steps are so many standard deviations, but at most `stretch` times a quantity's widest.
    """

    depth: float
    step_in_sds: float
    stretch: float = 1.0


FINE = Resolution(6.0, 1.5)  # The trapezoid rule is then right to 3e-4 on a normal density.
COARSE = Resolution(5.0, 2.0, 1.5)  # For three dimensions; right to 1.5% in each.
# On a large map each point is dear, and the posterior is so narrow that its shape matters little.
ROUGH = Resolution(3.0, 2.2, 1.5)


@dataclass
class Place:
    """Coordinates of the hyperparameters, the latent mode there, and a lattice's steps."""

    point: Array
    mode: Array
    steps: Array


@dataclass
class Points:
    """Coordinates (rows) and their latent modes, with weights.

    The sum of exp(`log_masses`) is the integral of the posterior density, in cells of the lattice.
    """

    points: Array
    log_masses: Array
    modes: list[Array]

    @property
    def weights(self) -> Array:
        return softmax(self.log_masses)

    @property
    def log_sum(self) -> float:
        return float(logsumexp(self.log_masses))


def climb(latent: Latent, start: Place, axes: Sequence[int], resolution: Resolution) -> Place:
    """Move near the peak by a parabola along each axis, and size the steps by its curvature."""
    point = start.point.copy()
    steps = start.steps.copy()
    mode = start.mode
    middle = None  # The log density at `point`, while that has not moved.
    unsettled = list(axes)
    for _ in range(_MOST_ROUNDS):
        for axis in list(unsettled):
            quantity = latent.hyperparameters[axis].quantity
            if middle is None:
                middle, mode = latent.log_density(point, mode)
            shift = np.eye(len(point))[axis] * steps[axis]
            low, low_mode = latent.log_density(point - shift, mode, is_warm=True)
            high, high_mode = latent.log_density(point + shift, 2 * mode - low_mode, is_warm=True)

            curvature = max(2 * middle - low - high, 1e-3) / steps[axis] ** 2
            slope = (high - low) / (2 * steps[axis])
            move = float(np.clip(slope / curvature, -_LONGEST_MOVE, _LONGEST_MOVE))
            widest = resolution.stretch * quantity.widest_step
            step = min(resolution.step_in_sds / math.sqrt(curvature), widest)
            if abs(move) < 0.7 * step and step > 0.6 * steps[axis]:
                unsettled.remove(axis)
            if abs(move) > 0.2 * step:
                mode = mode + (high_mode - low_mode) * np.clip(move / steps[axis], -1, 1) / 2
                point[axis] = np.clip(point[axis] + move, 1 - quantity.bound, quantity.bound - 1)
                middle = None
            steps[axis] = step
        if not unsettled:
            break
    return Place(point, mode, steps)


def spread(latent: Latent, origin: Place, axes: Sequence[int], depth: float) -> Points:
    """Fill a lattice along some axes, the most probable points first. The origin is its first."""
    centre = (0,) * len(origin.point)
    found = {centre: latent.log_density(origin.point, origin.mode)}
    frontier = [(-found[centre][0], centre)]
    top = -math.inf
    while frontier and -frontier[0][0] > top - depth:
        _, cell = heapq.heappop(frontier)
        log_density, mode = found[cell]
        top = max(top, log_density)
        for axis, sign in itertools.product(axes, (-1, 1)):
            ahead = _moved(cell, axis, sign)
            behind = _moved(cell, axis, -sign)
            point = origin.point + origin.steps * ahead
            if ahead in found or abs(point[axis]) > latent.hyperparameters[axis].quantity.bound:
                continue
            start = mode
            if behind in found:
                # A straight line through the last two points foretells the density and the mode.
                log_density_behind, mode_behind = found[behind]
                if 2 * log_density - log_density_behind < top - depth - 1:
                    continue
                start = 2 * mode - mode_behind
            found[ahead] = latent.log_density(point, start, is_warm=True)
            heapq.heappush(frontier, (-found[ahead][0], ahead))
    log_densities, modes = zip(*found.values(), strict=True)
    points = origin.point + origin.steps * np.array(list(found))
    return Points(points, np.array(log_densities), list(modes))


def _moved(cell: tuple[int, ...], axis: int, sign: int) -> tuple[int, ...]:
    return (*cell[:axis], cell[axis] + sign, *cell[axis + 1 :])


def sample(latent: Latent, origin: Place, blocks: Sequence[Sequence[int]], count: int) -> Points:
    """An importance sample of a lattice that has too many dimensions to fill.

    Each block of axes, such as a term's, gets a lattice through the origin. The proposal q is the
    product of those, slightly flattened, and a point's mass is p / (count × q). Each block is
    sampled systematically, and the blocks are shuffled against each other, as in a Latin hypercube.
    """
    rng = np.random.default_rng(0)  # So that a Laplace fit depends on the data alone.
    points = np.tile(origin.point, (count, 1))
    log_proposals = np.zeros(count)
    picked = []
    for axes in blocks:
        lattice = spread(latent, origin, axes, COARSE.depth)
        proposal = softmax(0.8 * lattice.log_masses)
        order = np.lexsort(lattice.points.T)
        marks = (np.arange(count) + 0.5) / count
        picks = rng.permutation(order[np.searchsorted(np.cumsum(proposal[order]), marks)])
        points[:, axes] = lattice.points[picks][:, axes]
        log_proposals += np.log(proposal[picks])
        picked.append([lattice.modes[pick] for pick in picks])

    # Each block moves the mode by about as much as it does alone.
    starts = (
        origin.mode + sum(m - origin.mode for m in modes) for modes in zip(*picked, strict=True)
    )
    at_points = map(partial(latent.log_density, is_warm=True), points, starts)
    log_densities, modes = zip(*at_points, strict=True)
    return Points(points, np.array(log_densities) - log_proposals - math.log(count), list(modes))
