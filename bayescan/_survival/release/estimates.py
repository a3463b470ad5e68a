"""The estimates that give no small count away.

The width of a ratio's interval tells how many events it rests on: with one event at a level, the
log of the ratio has a standard error near 1. So a ratio needs enough events, as well as patients.
"""

import re

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._inference.study import Study
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.moments import n_unusual
from bayescan._survival.data.cohort import Cohort

_LEVEL = re.compile(r"\[[^\]]*\]")
_ESTIMATE = ["mean", "sd", "lower", "upper"]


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
            is_reference = np.count_nonzero(matrix[:, covariates == covariate], axis=1) == 0
            is_safe = has_enough(column == 1) and has_enough(is_reference)
        elif _LEVEL.search(term):  # A spline's term, or a slope at one level.
            is_safe = has_enough(column != np.median(column))
        else:
            is_safe = has_enough(column != np.median(column)) and n_unusual(column) >= least
        if not is_safe:
            unsafe.append(term)
    return coefficients.drop(index=unsafe, errors="ignore")


def released_effect(effect: pd.DataFrame, disclosure: Disclosure) -> pd.DataFrame:
    """A table by group, without its counts, and without the groups that are too small."""
    is_withheld = disclosure.withheld(effect["patients"].to_numpy(), effect["events"].to_numpy())
    return effect.loc[~is_withheld, _ESTIMATE].round(3)


def released_effects(
    effects: dict[str, pd.DataFrame], study: Study, disclosure: Disclosure
) -> dict[str, pd.DataFrame]:
    """What may be shown of each term's effect: by site, by group, or along a curve.

    An estimate with its interval tells a level's events. Where those could be subtracted from the
    events of a cluster or of another term's level, the estimate stands alone.
    """
    by_site = [name for name, table in effects.items() if table.index.equals(study.sites.ids)]
    by_group = [name for name in effects if name not in by_site and "patients" in effects[name]]
    released = {}
    for name, table in effects.items():
        if name in by_site:
            if not study.sites_are_people:
                released[name] = table.loc[study.counts >= disclosure.least, ["mean"]].round(3)
        elif name in by_group:
            columns = _ESTIMATE if len(by_group) == 1 else ["mean"]
            released[name] = released_effect(table, disclosure)[columns]
        elif table.index.dtype.kind in "iuf" and table.index.is_monotonic_increasing:
            released[name] = _at_round_values(table)
    return released


def _at_round_values(curve: pd.DataFrame) -> pd.DataFrame:
    """A curve's own ends are the values of single patients."""
    from matplotlib.ticker import MaxNLocator

    values = curve.index.to_numpy(float)
    ticks = MaxNLocator(25, steps=[1, 2, 5, 10]).tick_values(values[0], values[-1])
    ticks = ticks[(ticks > values[0]) & (ticks < values[-1])].round(12)
    columns = {name: np.interp(ticks, values, curve[name]) for name in _ESTIMATE}
    return pd.DataFrame(columns, pd.Index(ticks, name=curve.index.name)).round(3)
