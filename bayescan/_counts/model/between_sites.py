"""The cheap check of an uncalibrated spatial scan: do sites differ by chance alone?"""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._inference.variation import general_variation
from bayescan._space.sites.sites import Sites


def variation_between_sites(
    sites: Sites, observed: Array, expected: Array, trials: Array | None, groups: Array
) -> float:
    """A p-value for sites' differing by more than chance, once each group has its own risk.

    Dispersion is judged by Dean's score, which unlike Pearson's holds where sites expect few
    cases: the sum of (y - m)^2 - v - (y - m)(1 - 2p), over the root of 2 sum(v^2), for counts y
    with means m, variances v and binomial risks p.
    """
    has_people = expected > 0
    observed = observed[has_people]
    expected = expected[has_people]
    groups = groups[has_people]
    group_ratios = np.bincount(groups, observed) / np.maximum(np.bincount(groups, expected), 1e-300)
    means = expected * group_ratios[groups]
    risks = np.zeros(len(means)) if trials is None else means / trials[has_people]
    variances = np.maximum(means * (1 - risks), 1e-12)
    residuals = observed - means
    excess = residuals**2 - variances - residuals * (1 - 2 * risks)
    return general_variation(
        sites._cartesian[has_people],
        (residuals / np.sqrt(variances))[:, None],
        excess.sum() / np.sqrt(2 * variances @ variances),
    )
