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
from bayescan._tables.formula.evaluation import MISSING_LEVEL

_MOST_TIED = 0.2  # The share of those at risk whose events tie, on average over the events.
FEW_EVENTS = 10


def _is_discrete(column: pd.Series) -> bool:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return True
    # The first rows settle most columns quickly.
    return bool(column.iloc[:999].nunique() <= 10 and column.nunique() <= 10)


def warn_of_barren_levels(covariates: pd.DataFrame, event: Array, notes: Notes) -> None:
    for name, column in covariates.items():
        if _is_discrete(column):
            codes, levels = pd.factorize(column, sort=True)
        else:
            codes = np.where(column.isna(), -1, 0)
            levels = ["known"]
        labels = np.array([MISSING_LEVEL, *map(id_key, levels)], object)
        n_rows = np.bincount(codes + 1, minlength=len(labels))
        n_events = np.bincount(codes + 1, event, len(labels))
        barren = labels[(n_rows > 0) & (n_events == 0)]
        if len(barren):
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
        codes = codes_of(table[name])
        if codes is None or codes.max() < len(table) / 20:
            continue
        id_and_start = codes * len(points) + starts
        id_and_end = codes * len(points) + ends
        n_chained = (np.isin(id_and_start, id_and_end) & (starts != ends) & (codes >= 0)).sum()
        n_later_rows = (codes >= 0).sum() - (codes.max() + 1)
        if n_chained >= max(3, 0.5 * n_later_rows):
            clock = " whose clock starts again" if "start_col" in times else ""
            notes.warn(
                f"Rows with the same {name!r} start where others end, so they look like one "
                f"patient's, and each now counts as a patient{clock}. Give subject_col={name!r}."
            )
            return


def warn_of_events_at_the_end(
    ends: pd.Series, status: pd.Series, event: Array, notes: Notes
) -> None:
    """When a study closes, many leave it together, and they are its survivors."""
    if ends.dtype.kind not in "iufmM" or event.all():
        return
    is_last = (ends == ends.max()).to_numpy()
    if is_last.sum() >= max(10, len(ends) / 20) and event[is_last].mean() > 0.95:
        notes.warn(
            f"{counted(is_last.sum(), 'row')} share the last time in {ends.name!r}, as survivors "
            f"do when a study closes, but {status.name!r} gives them the event. It may be coded "
            "the other way round. Say which is the event, with event_value=0 or event_value=1."
        )


def warn_of_coarse_times(cohort: Cohort, notes: Notes) -> None:
    times, tied = np.unique(cohort.exit[cohort.event], return_counts=True)
    shares = (tied - 1) / n_at_risk(cohort, np.ones(len(cohort), bool), times)
    # Someone censored in a step counts as at risk for all of it, and was so for about half.
    lost = pd.Series(shares, times).reindex(cohort.exit[~cohort.event]).fillna(0)
    overcount = lost[lost.index < cohort.exit.max()].sum() / 2
    share = shares @ tied / tied.sum()
    if share > _MOST_TIED or overcount > 2 * math.sqrt(tied.sum()):
        notes.warn(
            "The times are too coarse for the model: events fall on "
            f"{counted(len(times), 'distinct time')}, where typically {share:.0%} of those at risk "
            "tie. That draws hazard ratios towards 1, and a region with shorter follow-up can "
            "seem to do better. Use finer times, or end "
            "everyone's follow-up together with max_duration."
        )


def warn_of_few_events(clusters: list[Cluster], notes: Notes) -> None:
    """A cluster with few events and a low hazard rests on the many that did not happen."""
    for number, cluster in enumerate(clusters, 1):
        count = cluster.columns["n_events"]
        is_high = cluster.columns["direction"] == "high"
        if count < FEW_EVENTS and is_high and cluster.verdict in (STANDS_OUT, DIFFERS):
            notes.warn(
                f"Cluster {number} rests on {counted(count, 'event')}, so one wrong record could "
                "make it, and its ratio means little. Check those records, and set a least size "
                "with windows=Circular(min_individuals=30)."
            )
