"""Whether gaps in the data gather in one part of the map."""

from __future__ import annotations

import numpy as np
import pandas as pd
from scipy.special import bdtrc

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, listing
from bayescan._common.ids import id_key
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import mapped


def uneven_place(flags: Array, site: Array, sites: Sites) -> str:
    """Where flagged rows are more common than chance allows, in words; or nothing."""
    groupings = [np.arange(len(sites))]
    for parts in (2, 4):
        east, north = (
            np.searchsorted(np.quantile(axis[site], np.arange(1, parts) / parts), axis)
            for axis in sites.coordinates.T
        )
        groupings += [east * parts + north, east, north]
    best, where = 0.001 / len(groupings), ""
    for group in groupings:
        rows, hits = (np.bincount(group[site], w).astype(int) for w in (None, flags))
        tails = bdtrc(hits - 1, rows, flags.mean()) * np.count_nonzero(rows)
        if tails[j := int(tails.argmin())] < best:
            rest = (flags.sum() - hits[j]) / (len(flags) - rows[j])
            members = np.flatnonzero((group == j) & np.isin(np.arange(len(sites)), site))
            best, where = (
                tails[j],
                (
                    f"in {hits[j] / rows[j]:.0%} of the rows at "
                    f"{listing(sites._labels[members], 4)}, against {rest:.0%} elsewhere"
                ),
            )
    return where


def warn_of_other_places(ids: pd.Series, is_kept: Array, sites: Sites, notes: Notes) -> None:
    site = pd.Index(sites.ids.map(id_key)).get_indexer(mapped(ids, id_key))
    if (~is_kept[site >= 0]).any() and (
        where := uneven_place(~is_kept[site >= 0], site[site >= 0], sites)
    ):
        notes.warn(
            f"Rows were dropped more often in one region: {where}. Those who remain there may "
            "differ, and look like a cluster. Complete the rows if you can."
        )
