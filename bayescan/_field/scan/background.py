"""The background of a calibrated test: what a map's variation may be like without a cluster.

Real fields vary with distance, and no function of the graph of neighbours imitates that where areas
differ in size. So the null ranges over Leroux fields and over fields in distance.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from scipy.spatial import KDTree, distance

from bayescan._common.arrays import Array
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.scan.dense_factors import DenseFactors
from bayescan._field.scan.factors import Noise, WindowFactors
from bayescan._field.scan.sparse_factors import SparseFactors, SparseField
from bayescan._field.scan.vecchia import Vecchia
from bayescan._space.sites.sites import Sites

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
# Few events cannot tell such a field from a Leroux one with a cluster. With a weight of 1, 8% of
# simulated cohorts on an exponential field had a cluster that stood out.
_DISTANCE_WEIGHT = 3.0
# A prior that is flat in log σ² would let weak data pass for a map without variation.
_PRIORS = Priors(cluster_variance=1, frailty_sd=(1, 0.1))
_NUGGET = 0.05
CLUSTER_SCALE = 3.5
_VAGUE = 100.0  # The prior variance of the effect of a cluster that is in the model.
_RANGES_ACROSS = 8  # A map of many small sites also gets a smooth field with this many ranges.


@dataclass(frozen=True)
class Field:
    """`parameter` is ρ for a Leroux field, and else the range, in the map's unit of distance."""

    kind: str
    parameter: float
    nugget: float
    mass: float

    def in_distance(self, apart: Array) -> Array:
        """exp(-d), times 1 + d for Matérn's law of smoothness 3/2. d is distance over range."""
        scaled = apart / self.parameter
        covariance = np.exp(-scaled)
        if self.kind == "matern":
            covariance *= 1 + scaled
        return covariance + self.nugget * (np.eye(apart.shape[-1]) - covariance)


@dataclass(frozen=True)
class Background:
    """Fields of unit variance, and the priors of their variance and of a cluster's effect.

    `cluster_scale` sets the test's own prior of that effect (see `factors.py`). A result that was
    saved in format 2 has none: its test took one cluster at a time, under the estimates' prior.
    """

    fields: list[Field]
    priors: Priors
    cluster_scale: float | None = CLUSTER_SCALE

    @classmethod
    def of(cls, sites: Sites, distance_weight: float = _DISTANCE_WEIGHT) -> Background:
        """`distance_weight` multiplies the masses of the fields in distance."""
        places = np.unique(sites._cartesian, axis=0)
        fields = [Field("leroux", rho, 0.0, 1 / len(_RHOS)) for rho in _RHOS]
        if len(places) > 1:
            spacing = float(KDTree(places).query(places, 2)[0][:, 1].mean())
            for kind, spacings, mass in _BY_DISTANCE:
                fields.append(Field(kind, spacings * spacing, _NUGGET, distance_weight * mass))
            broad = 4 * math.sqrt(places.var(axis=0).sum()) / _RANGES_ACROSS
            if broad > 4 * spacing:
                fields.append(Field("matern", broad, _NUGGET, distance_weight * 0.1))
        return cls(fields, _PRIORS)

    def stretched(self, background_sd: float, cluster_sd: float) -> Background:
        """With the priors of the two standard deviations multiplied by these."""
        assert self.priors.frailty_sd is not None and self.cluster_scale is not None
        bound, probability = self.priors.frailty_sd
        priors = Priors(
            cluster_variance=self.priors.cluster_variance * cluster_sd**2,
            frailty_sd=(bound * background_sd, probability),
        )
        return Background(self.fields, priors, self.cluster_scale * cluster_sd**2)

    def factors(
        self, data: Linearised, sites: Sites, structure: Structure, noise: Noise | None = None
    ) -> WindowFactors:
        return Approximation(self, data, sites, structure, noise).factors()

    def covariances(
        self, sites: Sites, structure: Structure, occupied: Array
    ) -> Iterator[tuple[Array, float]]:
        """Each field's covariance on the occupied sites, and its log mass."""
        graph = _leroux(structure)
        apart = distance.squareform(distance.pdist(sites._cartesian[occupied]))
        for field in self.fields:
            if field.kind == "leroux":
                covariance = graph.covariance(field.parameter, occupied)
            else:
                covariance = field.in_distance(apart)
            # The data cannot see a level that all sites share, so it is left out of the variance.
            variance_between_sites = covariance.diagonal().mean() - covariance.mean()
            yield covariance / variance_between_sites, math.log(field.mass)

    def precisions(
        self, sites: Sites, structure: Structure, occupied: Array
    ) -> Iterator[SparseField]:
        """Each field as a sparse precision."""
        graph = _leroux(structure)
        vecchia = Vecchia(sites._cartesian[occupied])
        for field in self.fields:
            if field.kind == "leroux":
                yield SparseField.leroux(graph, field.parameter, occupied, math.log(field.mass))
            else:
                yield vecchia.field(field.in_distance, math.log(field.mass))


@dataclass(frozen=True, eq=False)
class Approximation:
    """The Gaussian approximation of a likelihood on a map, with its background."""

    background: Background
    data: Linearised
    sites: Sites
    structure: Structure
    noise: Noise | None

    def factors(self) -> WindowFactors:
        background = self.background
        on_map = self.sites, self.structure, self.data.occupied
        factors: WindowFactors
        if self.structure.is_large:
            factors = SparseFactors(
                self.data,
                background.precisions(*on_map),
                background.priors,
                noise=self.noise,
                looks_ahead=background.cluster_scale is not None,
            )
        else:
            roots = (
                (np.linalg.cholesky(covariance), log_mass)
                for covariance, log_mass in background.covariances(*on_map)
            )
            # With so many fields, few nodes for each do: the trapezoid rule is still right to 2%.
            factors = DenseFactors(
                self.data,
                roots,
                background.priors,
                spacing=2.0,
                tail=0.02,
                noise=self.noise,
                has_full_rank=True,
                may_prune=background.cluster_scale is not None,
            )
        factors.origin = self
        return factors

    def given(self, inside: Array) -> Approximation:
        """With the effect of a cluster, of indicator u, integrated out like a covariate's.

        With f = u'Wu + 1/a, W loses Wu u'W / f, and b and its noise lose Wu u'b / f.
        """
        data = self.data
        indicator = inside.astype(float)
        pushed = data.times(indicator)
        precision = indicator @ pushed + 1 / _VAGUE
        fitted = pushed / precision
        data = replace(
            data,
            explained=np.column_stack([data.explained, pushed / math.sqrt(precision)]),
            linear=data.linear - fitted * (indicator @ data.linear),
        )
        noise = None if self.noise is None else partial(_noise_given, self.noise, indicator, fitted)
        return replace(self, data=data, noise=noise)


def _noise_given(
    noise: Noise, indicator: Array, fitted: Array, rng: np.random.Generator, count: int
) -> Array:
    drawn = noise(rng, count)
    return drawn - np.outer(drawn @ indicator, fitted)


def _leroux(structure: Structure) -> Structure:
    return structure if structure.frailty == "leroux" else replace(structure, frailty="leroux")
