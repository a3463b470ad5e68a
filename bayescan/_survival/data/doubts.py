"""Doubts about a cohort that do not stop an analysis."""

from __future__ import annotations

import math
from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted, listing
from bayescan._common.ids import id_key
from bayescan._inference.findings import DIFFERS, STANDS_OUT, Cluster
from bayescan._space.sites.sites import Sites
from bayescan._space.sites.spread import uneven_place
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.curves import n_at_risk
from bayescan._tables.columns.access import codes_of
from bayescan._tables.formula.design import MISSING_LEVEL

_MOST_TIED = 0.2  # The share of those at risk whose events tie, on average over the events.
FEW_EVENTS = 10


def warn_of_barren_levels(covariates: pd.DataFrame, event: Array, notes: Notes) -> None:
    for name, column in covariates.items():
        is_discrete = (
            isinstance(column.dtype, pd.CategoricalDtype) or column.iloc[:999].nunique() <= 10
        )
        if is_discrete and (
            isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 10
        ):
            codes, levels = pd.factorize(column, sort=True)
        else:
            codes, levels = -column.isna().to_numpy(int), ["known"]
        rows, events = (np.bincount(codes + 1, w, len(levels) + 1) for w in (None, event))
        labels = np.array([MISSING_LEVEL, *map(id_key, levels)], object)
        if len(barren := labels[(rows > 0) & (events == 0)]):
            notes.warn(
                f"Covariate {name!r} has no events at level {listing(barren)}, so that level's "
                "hazard ratio cannot be estimated. Merge it with another."
            )


def warn_of_regional_gaps(
    covariates: pd.DataFrame, site: Array, sites: Sites, notes: Notes
) -> None:
    for name, column in covariates.items():
        if column.hasnans and (where := uneven_place(column.isna().to_numpy(), site, sites)):
            notes.warn(
                f"Covariate {name!r} is missing more often in one region: {where}. Rows that lack "
                "it are not adjusted for it, so that region may look like a cluster. Compare with "
                "missing='drop', and with a formula without it."
            )


def warn_of_chained_rows(table: pd.DataFrame, times: dict[str, Hashable], notes: Notes) -> None:
    """Rows that start where another row of the same id ends are one patient's."""
    start = times.get("start_col", times.get("entry_col"))
    end = times.get("end_col", times.get("duration_col"))
    if start is None:
        return
    table = table.iloc[:20_000]
    points = pd.factorize(pd.concat([table[start].astype(object), table[end].astype(object)]))[0]
    starts, ends = np.split(points, 2)
    for name in table.columns.unique().drop([start, end]):
        if (codes := codes_of(table[name])) is None or codes.max() < len(table) / 20:
            continue
        keys = codes * len(points) + starts, codes * len(points) + ends
        n_chained = (np.isin(*keys) & (starts != ends) & (codes >= 0)).sum()
        if n_chained >= max(3, 0.5 * ((codes >= 0).sum() - codes.max() - 1)):
            notes.warn(
                f"Rows with the same {name!r} start where others end, so they look like one "
                "patient's, and each now counts as a patient"
                f"{' whose clock starts again' * ('start_col' in times)}. Give "
                f"subject_col={name!r}."
            )
            return


def warn_of_coarse_times(cohort: Cohort, notes: Notes) -> None:
    times, tied = np.unique(cohort.exit[cohort.event], return_counts=True)
    shares = (tied - 1) / n_at_risk(cohort, np.ones(len(cohort), bool), times)
    # Someone censored in a step counts as at risk for all of it, and was so for about half.
    lost = pd.Series(shares, times).reindex(cohort.exit[~cohort.event]).fillna(0)
    overcount = lost[lost.index < cohort.exit.max()].sum() / 2
    if (share := shares @ tied / tied.sum()) > _MOST_TIED or overcount > 2 * math.sqrt(tied.sum()):
        notes.warn(
            "The times are too coarse for the model: events fall on "
            f"{counted(len(times), 'distinct time')}, "
            f"where typically {share:.0%} of those at risk tie. That draws hazard ratios towards "
            "1, "
            "and a region with shorter follow-up can seem to do better. Use finer times, or end "
            "everyone's follow-up together with max_duration."
        )


def warn_of_few_events(clusters: list[Cluster], notes: Notes) -> None:
    """A cluster with few events and a low hazard rests on the many that did not happen."""
    for number, cluster in enumerate(clusters, 1):
        count, is_high = cluster.columns["n_events"], cluster.columns["direction"] == "high"
        if count < FEW_EVENTS and is_high and cluster.verdict in (STANDS_OUT, DIFFERS):
            notes.warn(
                f"Cluster {number} rests on {counted(count, 'event')}, so one wrong record could "
                "make it, and its ratio means little. Check those records, and set a least size "
                "with windows=Circular(min_individuals=30)."
            )
