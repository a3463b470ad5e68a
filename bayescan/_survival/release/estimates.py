"""The estimates that give no small count away.

The width of a ratio's interval tells how many events it rests on: with one event at a level, the
log of the ratio has a standard error near 1. So a ratio needs enough events, as well as patients.
"""

import re

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.moments import n_unusual
from bayescan._survival.data.cohort import Cohort

_LEVEL = re.compile(r"\[[^\]]*\]")


def released_terms(coefficients: pd.DataFrame, cohort: Cohort, least: int) -> pd.DataFrame:
    """A table by term, without the terms that rest on a few patients or events."""
    matrix = cohort.design.matrix
    covariates = np.array([_LEVEL.sub("", term) for term in cohort.design.terms])

    def has_enough(rows: Array) -> bool:
        n_patients = len(np.unique(cohort.subject[rows]))
        n_with_event = len(np.unique(cohort.subject[rows & cohort.event]))
        return not (0 < n_patients < least or 0 < n_with_event < least)

    unsafe = []
    for term, covariate, column in zip(cohort.design.terms, covariates, matrix.T, strict=True):
        if np.isin(column, (0, 1)).all():
            is_reference = ~matrix[:, covariates == covariate].any(axis=1)
            is_safe = has_enough(column == 1) and has_enough(is_reference)
        elif _LEVEL.search(term):  # A spline's term, or a slope at one level.
            is_safe = has_enough(column != np.median(column))
        else:
            is_safe = has_enough(column != np.median(column)) and n_unusual(column) >= least
        if not is_safe:
            unsafe.append(term)
    return coefficients.drop(index=unsafe, errors="ignore")


def released_effect(effect: pd.DataFrame, disclosure: Disclosure) -> pd.DataFrame:
    """A table by group or site, without its counts, and blank where those are small."""
    is_withheld = disclosure.withheld(effect["patients"].to_numpy(), effect["events"].to_numpy())
    table = effect[["mean", "sd", "lower", "upper"]].round(3)
    table[is_withheld] = np.nan
    return table
