"""Spatially correlated backgrounds."""

import math

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, number_within
from bayescan._common.limits import MAX_SAMPLED_SITES, check_count
from bayescan._field.algebra.structure import Structure
from bayescan._space.sites.sites import Sites

_KINDS = ("leroux", "exponential", "gaussian")


def correlated(sites: Sites, noise: Array, field: str, rho: float, reach: float | None) -> Array:
    """Independent rows of noise, one for each site, as a field of the same mean variance."""
    kind, rho = choice("field", field, _KINDS), number_within("rho", rho, 0, 1)
    if (kind == "leroux") != (reach is None) or (rho and kind != "leroux"):
        raise InputError("rho goes with field='leroux', and reach with the fields in distance.")
    if kind == "leroux" and not rho:
        return noise
    check_count("sites in a simulated field", len(sites), MAX_SAMPLED_SITES, "Use a smaller map.")
    if (key := f"{kind} {rho} {reach}") not in sites._derived:
        everywhere = np.arange(len(sites))
        if kind == "leroux":
            covariance = Structure.at(rho, sites, None, Notes()).covariance(rho, everywhere)
        else:
            scaled = sites.distances(everywhere) / number_within(
                "reach", reach, 0, math.inf, ends="()"
            )
            covariance = np.exp(-(scaled ** (1 + (kind == "gaussian"))))
        values, axes = np.linalg.eigh(covariance / covariance.diagonal().mean())
        sites._derived[key] = axes * np.sqrt(np.maximum(values, 0)) @ axes.T
    return np.tensordot(sites._derived[key], noise, 1)
