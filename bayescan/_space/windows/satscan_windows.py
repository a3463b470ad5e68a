"""Circles and ellipses by SaTScan's conventions."""

import copy
import heapq
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._common.jit import kernel
from bayescan._space.sites.distance import TIE
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Elliptic, Windows
from bayescan._space.windows.network import (
    checked_links,
    has_lengths,
    network_words,
    paths_along,
)

_RADIUS_KM = 6367.0


class SatscanWindows(Elliptic):
    """Distances are on a sphere, sites that tie join one by one, and a centre has one cluster.

    `network` is as for `Circular`, but with SaTScan's paths, which are not always the shortest.
    The `excluded` sites are centres, and join no window.
    """

    _has_one_for_each_centre = True

    def __init__(self, *, network: Any = None, excluded: Sequence[Any] = (), **options: Any):
        super().__init__(**options)
        self._links = None if network is None else checked_links(network, allows_gaps=True)
        self._excluded = list(excluded)
        self._name_ranks = np.empty(0, np.int64)

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> Windows:
        if self._links is None:
            return self
        aligned = copy.copy(self)
        straight = partial(_straight, sites)
        aligned._paths = paths_along(self._links, sites, occupied, straight, None, notes)
        aligned._name_ranks = np.unique(sites.ids.to_numpy(str), return_inverse=True)[1]
        return aligned

    def distances(self, sites: Sites, centres: Array, shape: Any) -> Array:
        ratio, _ = shape
        if self._paths is not None:
            graph = self._paths.graph
            starts = self._paths.occupied[centres]
            names = self._name_ranks
            found = _first_paths(graph.indptr, graph.indices, graph.data, names, starts)
            found = found[:, self._paths.occupied]
        elif ratio > 1:
            found = super().distances(sites, centres, shape)
        else:
            found = _straight(sites, centres)
        if self._excluded:
            found[:, sites.ids.isin(self._excluded)] = np.inf
        ordered = np.sort(found, axis=1)
        is_tie = (ordered[:, :-1] >= (1 - TIE) * ordered[:, 1:]) & np.isfinite(ordered[:, 1:])
        if is_tie.any():
            ranks = self._ranks(sites)
            for row in np.flatnonzero(is_tie.any(axis=1)):
                _part_ties(found[row], ranks)
        return found

    def _ranks(self, sites: Sites) -> Array:
        """The order in which sites that tie join: by coordinates, or on a network by name."""
        if self._paths is not None:
            return self._name_ranks[self._paths.occupied]
        places = _unit_vectors(sites) if sites._is_geographic else sites.coordinates
        return np.unique(places, axis=0, return_inverse=True)[1].ravel()

    def describe(self, shape: Any) -> dict[str, Any]:
        return super().describe(shape) if self._ratios else {}

    @property
    def _is_geometric(self) -> bool:
        return self._links is None and self._centres is None

    @property
    def _has_own_unit(self) -> bool:
        return has_lengths(self._links)

    def _kind(self) -> str:
        if self._links is not None:
            return network_words(self._links)
        return super()._kind() if self._ratios else f"circular windows{self._centre_words}"

    def _options(self) -> dict[str, Any]:
        options = super()._options()
        if self._links is not None:
            options["network"] = self._links
        if self._excluded:
            options["excluded"] = self._excluded
        return options


def _unit_vectors(sites: Sites) -> Array:
    lon, lat = np.radians(sites._lonlat.T)
    return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])


def _straight(sites: Sites, centres: Array) -> Array:
    if not sites._is_geographic:
        return sites.distances(centres)
    from scipy.spatial.distance import cdist

    places = _unit_vectors(sites)
    chords = cdist(places[centres], places)
    return 2 * _RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))


@kernel
def _first_paths(
    starts: Array, neighbours: Array, lengths: Array, ranks: Array, centres: Array
) -> Array:
    """Distances as SaTScan finds them. The nearest waiting site joins, as in Dijkstra's method.

    But a site keeps the path by which it was first seen, even if a shorter one turns up.
    """
    found = np.full((len(centres), len(ranks)), np.inf)
    for row, centre in enumerate(centres):
        found[row, centre] = 0.0
        waiting = [(0.0, ranks[centre], np.int64(centre))]
        while waiting:
            distance, _, site = heapq.heappop(waiting)
            for link in range(starts[site], starts[site + 1]):
                other = np.int64(neighbours[link])
                if found[row, other] == np.inf:
                    found[row, other] = distance + lengths[link]
                    heapq.heappush(waiting, (found[row, other], ranks[other], other))
    return found


def _part_ties(distances: Array, ranks: Array) -> None:
    """Stretch equal distances just apart, in the order of the sites' ranks."""
    order = np.lexsort((ranks, distances))[: np.isfinite(distances).sum()]
    ordered = distances[order]
    starts_tie = np.diff(ordered, prepend=-1) > TIE * ordered
    turns = np.cumsum(starts_tie | (np.diff(ranks[order], prepend=-1) != 0))
    first_turns = np.maximum.accumulate(np.where(starts_tie, turns, 0))
    distances[order] *= 1 + 2 * TIE * (turns - first_turns)
