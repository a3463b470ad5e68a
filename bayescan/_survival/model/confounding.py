"""Covariates that leave the frailties little or nothing to explain."""

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, listing
from bayescan._survival.data.cohort import Cohort
from bayescan._tables.formula.syntax import is_categorical_in

_MOST_SITES_PER_LEVEL = 2
_NEARLY_ALL = 0.98


def warn_of_covariates_by_site(cohort: Cohort, notes: Notes) -> None:
    """A category whose levels are single sites, or nearly so, takes up their differences."""
    design = cohort.design
    for name, column in design.covariates.items():
        if column.dtype == "category" or is_categorical_in(design.covariate_formula, name):
            level = pd.factorize(column, use_na_sentinel=False)[0]
            _warn_if_by_site(cohort, level, f"Covariate {name!r}", "the formula", notes)
    if cohort.strata_cols:
        subject = f"Stratifying by {listing(cohort.strata_cols)}"
        _warn_if_by_site(cohort, cohort.stratum, subject, "the strata", notes)


def _warn_if_by_site(cohort: Cohort, level: Array, subject: str, place: str, notes: Notes) -> None:
    n_sites = np.count_nonzero(cohort.counts)
    n_levels = level.max() + 1
    cells = pd.Series(1, [cohort.site, level]).groupby(level=[0, 1]).sum()
    is_by_site = cells.groupby(level=0).max().sum() >= _NEARLY_ALL * len(cohort)
    if is_by_site and n_levels * _MOST_SITES_PER_LEVEL > n_sites:
        how = "identifies" if n_levels == n_sites else "nearly identifies"
        notes.warn(
            f"{subject} {how} the site: it has {n_levels:,} levels for {n_sites:,} sites, and a "
            "site's patients share one. It takes up the differences between sites, so the scan "
            f"can find no cluster among them. Leave it out of {place}."
        )
