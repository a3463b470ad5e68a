"""A cheap check of what the published tests assume: that sites differ by chance alone."""

import numpy as np

from bayescan._common.arrays import Array

LEVEL = 0.03
_N_NEAREST = 4


def general_variation(places: Array, residuals: Array, dispersion: float | None) -> float:
    """A p-value for near sites' residuals (rows) being alike, or for their being too spread.

    `dispersion` is a standard normal score of the latter, where the data allow one.
    """
    from scipy.spatial import KDTree
    from scipy.special import ndtr

    n_sites = len(places)
    nearest = KDTree(places).query(places, min(n_sites, _N_NEAREST + 1))[1]
    own = np.repeat(np.arange(n_sites), nearest.shape[1])
    pairs = np.sort(np.column_stack([own, nearest.ravel()]))
    pairs = pairs[pairs[:, 0] != pairs[:, 1]]
    first, second = np.divmod(np.unique(pairs @ [n_sites, 1]), n_sites)
    # Between independent sites these products have mean 0, and are uncorrelated.
    products = np.einsum("ij,ij->i", residuals[first], residuals[second])
    scores = [products.sum() / (np.linalg.norm(products) + 1e-300)]
    if dispersion is not None:
        scores.append(dispersion)
    return min(1.0, len(scores) * float(ndtr(-max(scores))))  # Bonferroni's bound.
