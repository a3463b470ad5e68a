"""The background of a calibrated test: what a map's variation may be like without a cluster.

Real fields vary with distance, and no function of the graph of neighbours imitates that where areas
differ in size. So the null ranges over Leroux fields and over fields in distance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree, distance

from bayescan._common.arrays import Array
from bayescan._field.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.screening import BayesScreen
from bayescan._field.structure import Structure
from bayescan._space.sites import Sites

_RHOS = (0.05, 0.3, 0.6, 0.8, 0.92, 0.98)
# Kinds, ranges in mean distances to the nearest site, and masses against 1 for the Leroux fields.
# Where sites crowd, a field of short range imitates a cluster, so it gets little mass: rich data
# can still choose it, and poor data keep their power.
_BY_DISTANCE = (
    ("exponential", 1.0, 0.01),
    ("exponential", 3.0, 0.25),
    ("exponential", 8.0, 0.1),
    ("matern", 0.7, 0.01),
    ("matern", 2.0, 0.1),
)
_NUGGET = 0.05
_RANGES_ACROSS = 8  # A map of many small sites also gets a smooth field with this many ranges.


@dataclass(frozen=True)
class Field:
    """`parameter` is ρ for a Leroux field, and else the range, in the map's unit of distance."""

    kind: str
    parameter: float
    nugget: float
    mass: float


@dataclass(frozen=True)
class Background:
    """Fields of unit variance, and the priors of their variance and of a cluster's effect."""

    fields: list[Field]
    priors: Priors

    @classmethod
    def of(cls, sites: Sites) -> Background:
        places = np.unique(sites._cartesian, axis=0)
        fields = [Field("leroux", rho, 0.0, 1 / len(_RHOS)) for rho in _RHOS]
        if len(places) > 1:
            spacing = float(KDTree(places).query(places, 2)[0][:, 1].mean())
            fields += [Field(kind, r * spacing, _NUGGET, mass) for kind, r, mass in _BY_DISTANCE]
            broad = 4 * math.sqrt(places.var(axis=0).sum()) / _RANGES_ACROSS
            fields += [Field("matern", broad, _NUGGET, 0.1)] * (broad > 4 * spacing)
        return cls(fields, Priors(cluster_variance=1))

    def screen(self, data: Linearised, sites: Sites, structure: Structure) -> BayesScreen:
        # With so many fields, few nodes for each do: the trapezoid rule is still right to 2%.
        roots = self._roots(sites, structure, data.occupied)
        return BayesScreen(data, roots, self.priors, spacing=2.0, tail=0.02)

    def _roots(
        self, sites: Sites, structure: Structure, occupied: Array
    ) -> Iterator[tuple[Array, float]]:
        graph = structure if structure.frailty == "leroux" else replace(structure, frailty="leroux")
        apart = distance.squareform(distance.pdist(sites._cartesian[occupied]))
        for field in self.fields:
            if field.kind == "leroux":
                covariance = graph.covariance(field.parameter, occupied)
            else:
                scaled = apart / field.parameter
                covariance = np.exp(-scaled) * (1 + scaled if field.kind == "matern" else 1)
                covariance += field.nugget * (np.eye(len(apart)) - covariance)
            # The data cannot see a level that all sites share, so it is left out of the variance.
            variance = covariance.diagonal().mean() - covariance.mean()
            yield np.linalg.cholesky(covariance / variance), math.log(field.mass)
