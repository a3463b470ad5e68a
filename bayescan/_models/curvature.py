"""Derivatives of a log density in the site effects φ, by differences of its exact gradient.

Second derivatives by automatic differentiation take far longer to compile, and some of PyMC's
densities have none. Nearly always a row of data belongs to one site. Then the Hessian in φ is
diagonal, and moving all sites at once gives the whole of it.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.limits import check_count

STEP = 1e-3  # In a coordinate's width, which is 1 / √(its curvature).
_MOST_COUPLED_SITES = 2_000


class Evaluation(NamedTuple):
    """The log density and its gradient at a point, and the log-likelihood of each row of data."""

    value: float
    gradient: Array
    rows: Array


LogDensity = Callable[[Array], Evaluation]


def moved(point: Array, places: slice | int | Array, by: Array | float) -> Array:
    point = point.copy()
    point[places] += by
    return point


def signs(count: int) -> Array:
    """A fixed pattern of ±1 with no relation to the data."""
    return np.random.default_rng(0).choice([-1.0, 1.0], count)


def site_of_rows(density: LogDensity, point: Array, n_sites: int, step: float) -> Array | None:
    """The site on which each row depends, or -1. None if some row depends on several.

    For each binary digit of the sites' numbers, it moves the sites with a 1, then those with a 0.
    """
    before = density(point).rows
    numbers = np.zeros(len(before), np.int64)
    is_touched = np.zeros(len(before), bool)
    steps = step * np.random.default_rng(0).uniform(1, 2, n_sites)
    for digit in range(max(n_sites - 1, 1).bit_length()):
        has_one = (np.arange(n_sites) >> digit) % 2 == 1
        by_ones, by_zeros = (
            density(moved(point, slice(n_sites), steps * half)).rows != before
            for half in (has_one, ~has_one)
        )
        if (by_ones & by_zeros).any():
            return None
        numbers += by_ones.astype(np.int64) << digit
        is_touched |= by_ones | by_zeros
    return np.where(is_touched, numbers, -1)


@dataclass(frozen=True, eq=False)
class SiteCurvature:
    """At one point: the `gradient` in all coordinates, and minus the Hessian in φ.

    That is diag(`information`) - `coupling` `coupling`', where `coupling` is (n_sites, any).
    `skew` is the derivative of each site's information in its own effect. `drift`, by coordinate,
    is -Σ ∂³ / ∂φ_i² ∂x over the sites i; it is zero where sites are coupled.
    """

    gradient: Array
    information: Array
    coupling: Array
    skew: Array
    drift: Array

    @classmethod
    def at(
        cls, density: LogDensity, point: Array, n_sites: int, width: float, row_sites: Array | None
    ) -> "SiteCurvature":
        sites = slice(n_sites)
        step = STEP * width
        centre = density(point)
        up = density(moved(point, sites, step))
        down = density(moved(point, sites, -step))
        information = (down.gradient - up.gradient)[sites] / (2 * step)

        pattern = signs(n_sites)
        mixed_up = density(moved(point, sites, step * pattern)).gradient[sites]
        alone = np.where(pattern > 0, up.gradient[sites], down.gradient[sites])
        if abs(mixed_up - alone).max() > 1e-6 * step * abs(information).mean():
            return cls._coupled(density, point, n_sites, step)

        if row_sites is not None:
            # Where a likelihood is not log-concave, rows can cancel and leave a site with a score
            # but next to no information, which would look like overwhelming evidence.
            by_row = abs(up.rows + down.rows - 2 * centre.rows) / step**2
            gross = np.bincount(row_sites + 1, by_row, n_sites + 1)[1:]
            information = np.maximum(information, gross / 2)
        drift = (2 * centre.gradient - up.gradient - down.gradient) / step**2
        return cls(centre.gradient, abs(information), np.empty((n_sites, 0)), drift[sites], drift)

    @classmethod
    def _coupled(
        cls, density: LogDensity, point: Array, n_sites: int, step: float
    ) -> "SiteCurvature":
        """Site by site, as a partial likelihood or rows that span sites need."""
        way_out = "Write the likelihood so that each row depends on the effect of one site."
        check_count("sites that the likelihood couples", n_sites, _MOST_COUPLED_SITES, way_out)
        gradient = density(point).gradient
        matrix = np.empty((n_sites, n_sites))
        skew = np.empty(n_sites)
        for site in range(n_sites):
            up = density(moved(point, site, step)).gradient[:n_sites]
            down = density(moved(point, site, -step)).gradient[:n_sites]
            matrix[site] = (down - up) / (2 * step)
            skew[site] = (2 * gradient[site] - up[site] - down[site]) / step**2
        roots = np.sqrt(abs(matrix.diagonal()))
        divisors = np.where(roots > 0, roots, math.inf)
        values, vectors = np.linalg.eigh((matrix + matrix.T) / 2 / np.outer(divisors, divisors))
        largest = max(values[-1], 1.0)
        coupling = roots[:, None] * vectors * np.sqrt(largest - np.maximum(values, 0))
        return cls(gradient, largest * roots**2, coupling, skew, np.zeros(len(point)))

    @property
    def has_data(self) -> Array:
        return self.information > 1e-10 * self.information.max()

    @property
    def score(self) -> Array:
        return self.gradient[: len(self.information)]

    @property
    def tail_information(self) -> Array:
        """The information a third of the way to the site's own maximum.

        A window's squared score over that is nearly its likelihood ratio, whose root is nearly
        normal also with few events. For a hazard, it is a third of the way from the expected to the
        observed events, as in the survival scan. The bounds matter only far from log-concavity.
        """
        information = self.information
        change = self.skew * self.score / (3 * np.where(self.has_data, information, math.inf))
        most = np.maximum(self.score**2, information)
        return information + np.clip(change, -information / 3, most)
