"""Whether gaps in the data gather in one part of the map."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, listing
from bayescan._common.ids import id_key
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import mapped


def uneven_place(flags: Array, site: Array, sites: Sites) -> str:
    """Where flagged rows are more common than chance allows, in words; or nothing.

    The places tried are single sites, and the strips and blocks that cut the rows into halves or
    quarters along each axis. Each gets a binomial tail, with Bonferroni's correction.
    """
    from scipy.special import bdtrc

    groupings = [np.arange(len(sites))]
    for n_parts in (2, 4):
        shares = np.arange(1, n_parts) / n_parts
        east, north = (
            np.searchsorted(np.quantile(axis[site], shares), axis) for axis in sites.coordinates.T
        )
        groupings += [east * n_parts + north, east, north]
    least_tail = 0.001 / len(groupings)
    where = ""
    for group in groupings:
        n_rows = np.bincount(group[site])
        n_flagged = np.bincount(group[site], flags).astype(int)
        tails = bdtrc(n_flagged - 1, n_rows, flags.mean()) * np.count_nonzero(n_rows)
        worst = int(tails.argmin())
        if tails[worst] < least_tail:
            least_tail = tails[worst]
            inside = n_flagged[worst] / n_rows[worst]
            outside = (flags.sum() - n_flagged[worst]) / (len(flags) - n_rows[worst])
            members = np.flatnonzero((group == worst) & np.isin(np.arange(len(sites)), site))
            where = (
                f"in {inside:.0%} of the rows at {listing(sites._labels[members], 4)}, "
                f"against {outside:.0%} elsewhere"
            )
    return where


def warn_of_other_places(ids: pd.Series, is_kept: Array, sites: Sites, notes: Notes) -> None:
    site = pd.Index(sites.ids.map(id_key)).get_indexer(mapped(ids, id_key))
    is_dropped = ~is_kept[site >= 0]
    if not is_dropped.any():
        return
    where = uneven_place(is_dropped, site[site >= 0], sites)
    if where:
        notes.warn(
            f"Rows were dropped more often in one region: {where}. Those who remain there may "
            "differ, and look like a cluster. Complete the rows if you can."
        )
