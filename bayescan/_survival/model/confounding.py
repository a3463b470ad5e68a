"""Covariates that leave the frailties little or nothing to explain."""

import numpy as np
import pandas as pd

from bayescan._common.errors import Notes
from bayescan._survival.data.cohort import Cohort
from bayescan._tables.formula.syntax import is_categorical_in

_MOST_SITES_PER_LEVEL = 2
_NEARLY_ALL = 0.98


def warn_of_covariates_by_site(cohort: Cohort, notes: Notes) -> None:
    """A category whose levels are single sites, or nearly so, takes up their differences."""
    design = cohort.design
    n_sites = np.count_nonzero(cohort.counts)
    for name, column in design.covariates.items():
        if column.dtype != "category" and not is_categorical_in(design.covariate_formula, name):
            continue
        level = pd.factorize(column, use_na_sentinel=False)[0]
        n_levels = level.max() + 1
        cells = pd.Series(1, [cohort.site, level]).groupby(level=[0, 1]).sum()
        is_by_site = cells.groupby(level=0).max().sum() >= _NEARLY_ALL * len(cohort)
        if is_by_site and n_levels * _MOST_SITES_PER_LEVEL > n_sites:
            how = "identifies" if n_levels == n_sites else "nearly identifies"
            notes.warn(
                f"Covariate {name!r} {how} the site: it has {n_levels:,} levels for {n_sites:,} "
                "sites, and a site's patients share one. It takes up the differences between "
                "sites, so the scan can find no cluster among them. Leave it out of the formula."
            )
