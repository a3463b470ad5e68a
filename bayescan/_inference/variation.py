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

    n = len(places)
    near = KDTree(places).query(places, min(n, _N_NEAREST + 1))[1]
    pairs = np.sort(np.column_stack([np.repeat(np.arange(n), near.shape[1]), near.ravel()]))
    first, second = np.divmod(np.unique(pairs[pairs[:, 0] != pairs[:, 1]] @ [n, 1]), n)
    products = np.einsum("ij,ij->i", residuals[first], residuals[second])
    scores = [products.sum() / (np.linalg.norm(products) + 1e-300)]
    scores += [] if dispersion is None else [dispersion]
    return min(1.0, len(scores) * float(ndtr(-max(scores))))
