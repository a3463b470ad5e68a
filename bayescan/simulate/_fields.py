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
    kind = choice("field", field, _KINDS)
    rho = number_within("rho", rho, 0, 1)
    if kind == "leroux":
        is_consistent = reach is None
    else:
        is_consistent = reach is not None and rho == 0
    if not is_consistent:
        raise InputError("rho goes with field='leroux', and reach with the fields in distance.")
    if kind == "leroux" and rho == 0:
        return noise
    check_count("sites in a simulated field", len(sites), MAX_SAMPLED_SITES, "Use a smaller map.")
    # A power study draws many fields on one map, which therefore keeps the covariance's root.
    key = f"{kind} {rho} {reach}"
    if key not in sites._derived:
        covariance = _covariance(sites, kind, rho, reach)
        variances, axes = np.linalg.eigh(covariance / covariance.diagonal().mean())
        sites._derived[key] = axes * np.sqrt(np.maximum(variances, 0)) @ axes.T
    return np.tensordot(sites._derived[key], noise, 1)


def _covariance(sites: Sites, kind: str, rho: float, reach: float | None) -> Array:
    everywhere = np.arange(len(sites))
    if kind == "leroux":
        return Structure.at(rho, sites, None, Notes()).covariance(rho, everywhere)
    scaled = sites.distances(everywhere) / number_within("reach", reach, 0, math.inf, ends="()")
    if kind == "gaussian":
        return np.exp(-(scaled**2))
    return np.exp(-scaled)
