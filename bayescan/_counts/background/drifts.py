"""Drifts: fields of log risk that wander over the map and over time.

A drift has the covariance K_space (x) K_time. In time it is autoregressive, with the correlation
rho^|t - u|. In space it is W e, for independent standard normal e at some knots, so that
K_space = W W'. Each site hangs on a few knots, so nothing here is sites by sites.
"""

from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._counts.background.margins import Margins

CORRELATIONS = (0.0, 0.7, 0.9, 0.98)
OWN_SITE = 0  # Other spatial scales are the number of sites for each knot.
_SCALE_STEP = 4
_KNOTS_OF_A_SITE = 6
_FEWEST_KNOTS = 4


class Drift(NamedTuple):
    scale: int
    correlation: float


def possible_drifts(n_sites: int, n_periods: int, margins: Margins) -> list[Drift]:
    """Those that the margins do not already hold."""
    scales = [OWN_SITE]
    scale = 1
    while n_sites >= _FEWEST_KNOTS * scale:
        scales.append(scale)
        scale *= _SCALE_STEP
    if n_sites > 1 and not margins.by_period:
        scales.append(n_sites)
    correlations = [
        rho for rho in CORRELATIONS if not (margins.site_cycle and rho**n_periods > 0.25)
    ]
    return [Drift(scale, rho) for scale in scales for rho in correlations]


def loadings(places: Array, scale: int) -> Any:
    """W, sparse, of (sites, knots). Its rows have length 1, so each site's variance is 1.

    Knots are spread as the sites are, so a drift reaches further where sites are sparse.
    """
    import scipy.sparse
    from scipy.spatial import KDTree

    n_sites = len(places)
    if scale == OWN_SITE:
        return scipy.sparse.identity(n_sites, format="csr")
    # A tree lists near sites together.
    knots = KDTree(places, leafsize=1).indices[scale // 2 :: scale]
    n_near = min(_KNOTS_OF_A_SITE, len(knots))
    distances, near = KDTree(places[knots]).query(places, list(range(1, n_near + 1)))
    weights = np.exp(-2 * (distances / np.maximum(distances[:, -1:], 1e-300)) ** 2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    starts = np.arange(0, near.size + 1, n_near)
    return scipy.sparse.csr_matrix((weights.ravel(), near.ravel(), starts), (n_sites, len(knots)))


def correlations_in_time(rho: float, n_periods: int) -> Array:
    periods = np.arange(n_periods)
    return (rho**periods)[np.abs(np.subtract.outer(periods, periods))]
