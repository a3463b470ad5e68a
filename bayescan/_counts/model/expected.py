"""The cases that each cell expects under the null. Tables are by layer, site and period."""

import numpy as np

from bayescan._common.arrays import Array


def kept_parts(fixed: str, n_sites: int, n_periods: int) -> Array:
    """By site and period, the number of the part whose total is fixed."""
    site, period = np.indices((n_sites, n_periods))
    parts = {"total": np.zeros_like(site), "site": site, "period": period, "weekday": period % 7}
    return parts[fixed]


def expected_by_sizes(cases: Array, sizes: Array, parts: Array) -> Array:
    """Each part's cases, shared among its cells by their sizes."""
    expected = np.empty(cases.shape)
    for layer in range(len(cases)):
        part_cases = np.bincount(parts.ravel(), cases[layer].ravel())
        part_sizes = np.bincount(parts.ravel(), sizes[layer].ravel())
        rates = part_cases / np.maximum(part_sizes, 1e-300)
        expected[layer] = sizes[layer] * rates[parts]
    return expected


def expected_by_margins(individuals: Array, shape: tuple[int, ...]) -> Array:
    """The sum over strata of (cases at the site) (cases in the period) / (all cases).

    That is the mean under the permutation model of Kulldorff et al. (2005).
    """
    import scipy.sparse

    n_layers, n_sites, n_periods = shape
    expected = np.zeros(shape)
    for layer in range(n_layers):
        _, stratum, site, period = individuals[individuals[:, 0] == layer].T
        if not len(stratum):
            continue
        totals = np.bincount(stratum)
        site_cases = scipy.sparse.csr_array(
            (np.ones(len(site)), (stratum, site)), (len(totals), n_sites)
        )
        period_shares = scipy.sparse.csr_array(
            (1 / totals[stratum], (stratum, period)), (len(totals), n_periods)
        )
        expected[layer] = (site_cases.T @ period_shares).toarray()
    return expected
