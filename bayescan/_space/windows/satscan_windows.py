"""Circles and ellipses by SaTScan's conventions."""

from typing import Any

import numpy as np
from scipy.spatial.distance import cdist

from bayescan._common.arrays import Array
from bayescan._space.sites.distance import TIE
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Elliptic

_RADIUS_KM = 6367.0


class SatscanWindows(Elliptic):
    """Distances are on a sphere, sites that tie join one by one, and a centre has one cluster."""

    _has_one_for_each_centre = True

    def distances(self, sites: Sites, centres: Array, shape: Any) -> Array:
        if sites._is_geographic:
            lon, lat = np.radians(sites._lonlat.T)
            places = np.column_stack(
                [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)]
            )
            found = 2 * _RADIUS_KM * np.arcsin(np.minimum(cdist(places[centres], places) / 2, 1))
        else:
            places = sites.coordinates
            found = (
                super().distances(sites, centres, shape)
                if shape[0] > 1
                else sites.distances(centres)
            )
        ordered = np.sort(found, axis=1)
        tied_rows = np.flatnonzero((np.diff(ordered) <= TIE * ordered[:, 1:]).any(axis=1))
        ranks = (
            np.unique(places, axis=0, return_inverse=True)[1].ravel()
            if len(tied_rows)
            else tied_rows
        )
        for row in tied_rows:
            _part_ties(found[row], ranks)
        return found

    def describe(self, shape: Any) -> dict[str, Any]:
        return super().describe(shape) if self._ratios else {}

    @property
    def _is_geometric(self) -> bool:
        return True

    def _kind(self) -> str:
        return super()._kind() if self._ratios else "circular windows"


def _part_ties(distances: Array, ranks: Array) -> None:
    """Stretch equal distances just apart, in the order of the sites' coordinates."""
    order = np.lexsort((ranks, distances))
    ordered = distances[order]
    is_new = np.diff(ordered, prepend=-1) > TIE * ordered
    turns = np.cumsum(is_new | (np.diff(ranks[order], prepend=-1) != 0))
    distances[order] *= 1 + 2 * TIE * (turns - np.maximum.accumulate(turns * is_new))
