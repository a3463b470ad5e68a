"""Distances along a network of links between sites."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import match_ids
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_numbers, refuse_rows
from bayescan._tables.files.reading import read_used

_LENGTH_NAMES = ("length", "distance", "weight", "cost", "time")
_ROWS_AT_ONCE = 256


def checked_links(network: Any) -> pd.DataFrame:
    """The links as the columns ``from``, ``to`` and ``length``; a length may be missing."""
    if isinstance(network, str | os.PathLike):
        network = read_used(network)
    elif isinstance(network, list | tuple | np.ndarray):
        network = pd.DataFrame(list(network))
    if not isinstance(network, pd.DataFrame) or not len(network) or network.shape[1] not in (2, 3):
        raise InputError(
            "network must be a table with a row for each link, and two or three columns: the ids "
            "of its two sites, and its length if that is not the straight distance."
        )
    columns = [column for _, column in network.items()]
    if len(columns) == 3:
        columns.sort(key=lambda column: str(column.name).lower() in _LENGTH_NAMES)
    for column in columns[:2]:
        refuse_rows(column, column.isna(), "no site id", "Complete or remove those links.")
    lengths = np.full(len(network), np.nan)
    if len(columns) == 3:
        lengths = as_numbers(columns[2])
        refuse_rows(
            columns[2],
            (lengths < 0) | np.isinf(lengths),
            "negative or infinite lengths of links",
            "Correct them, or remove those links.",
        )
    ends = {"from": columns[0].to_numpy(), "to": columns[1].to_numpy()}
    return pd.DataFrame(ends | {"length": lengths})


def has_lengths(links: pd.DataFrame | None) -> bool:
    return links is not None and bool(links["length"].notna().all())


def network_words(links: pd.DataFrame) -> str:
    return f"windows that grow along a network of {counted(len(links), 'link')},"


@dataclass(frozen=True, eq=False)
class Paths:
    """Shortest paths between the `occupied` sites. They may pass through any site of the map."""

    graph: Any
    occupied: Array
    longest: float

    def distances(self, centres: Array) -> Array:
        from scipy.sparse.csgraph import dijkstra

        found = dijkstra(self.graph, indices=self.occupied[centres], limit=self.longest)
        return found[:, self.occupied]


def paths_along(
    links: pd.DataFrame,
    sites: Sites,
    occupied: Array,
    straight: Callable[[Array], Array],
    max_radius: float | None,
    notes: Notes,
) -> Paths:
    """A link runs both ways, unless the way back has a row of its own.

    `straight` gives the distances from some sites to all, for the links without a length.
    """
    import scipy.sparse

    ends = match_ids(pd.concat([links["from"], links["to"]]), sites.ids, "The network", notes)
    start, end = ends.reshape(2, -1)
    lengths = links["length"].to_numpy(float, copy=True)
    unmeasured = np.flatnonzero(np.isnan(lengths))
    if 0 < len(unmeasured) < len(lengths):
        notes.warn(
            f"{counted(len(unmeasured), 'link')} of the network have no length, and got the "
            f"straight distance, in {sites.unit}. The other lengths must be in that unit too."
        )
    for first in range(0, len(unmeasured), _ROWS_AT_ONCE):
        rows = unmeasured[first : first + _ROWS_AT_ONCE]
        lengths[rows] = straight(start[rows])[np.arange(len(rows)), end[rows]]
    if len(alone := np.setdiff1d(occupied, ends)):
        notes.warn(
            f"The network has no link for {counted(len(alone), 'site')} with data: "
            f"{listing(sites.ids[alone])}. Each can only be a cluster on its own."
        )
    forward = pd.Series(lengths).groupby([start, end]).min()
    both_ways = forward.combine_first(forward.swaplevel())
    pairs = both_ways.index.get_level_values(0), both_ways.index.get_level_values(1)
    graph = scipy.sparse.csr_matrix((both_ways.to_numpy(), pairs), (len(sites), len(sites)))
    # Beyond the limit, a path only has to show that it does not tie with one within it.
    return Paths(graph, occupied, np.inf if max_radius is None else 1.001 * max_radius)
