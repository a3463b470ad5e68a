"""Distances along a network of links between sites."""

import os
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import id_key, match_ids
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_numbers, check_table, refuse_rows
from bayescan._tables.files.reading import read_used

_END_NAMES = (("from", "to"), ("source", "target"), ("focal", "neighbor"))
_LENGTH_NAMES = ("length", "distance", "weight", "cost", "time")
_ROWS_AT_ONCE = 256


def _link_columns(table: pd.DataFrame) -> list[pd.Series]:
    """The two columns of ids, and that of lengths if there is one: by name, or else by place."""
    by_name = {str(name).strip().lower(): column for name, column in table.items()}
    lengths = [by_name[name] for name in _LENGTH_NAMES if name in by_name]
    for first, second in _END_NAMES:
        if first in by_name and second in by_name and len(lengths) == 1:
            return [by_name[first], by_name[second], *lengths]
    if table.shape[1] not in (2, 3):
        raise InputError(
            "network needs two or three columns: the ids of a link's two sites, and its length if "
            f"that is not the straight distance. Its columns are {listing(table.columns, 9)}."
        )
    columns = [column for _, column in table.items()]
    return sorted(columns, key=lambda column: any(column.name == each.name for each in lengths))


def checked_links(network: Any, *, allows_gaps: bool = False) -> pd.DataFrame:
    """The links as the columns ``from``, ``to`` and, if they have one, ``length``."""
    if isinstance(network, str | os.PathLike):
        network = read_used(network)
    elif isinstance(network, list | tuple | np.ndarray):
        network = pd.DataFrame(list(network))
    start, end, *measured = _link_columns(check_table(network, "network"))
    for column in (start, end):
        refuse_rows(column, column.isna(), "no site id", "Complete or remove those links.")
    names = {id_key(column.name) for column in (start, end) if isinstance(column.name, str)}
    if names & {*start.map(id_key), *end.map(id_key)}:
        raise InputError(
            f"The network's columns are called {listing(network.columns)}, which looks like a "
            "link. Give the table a header, such as from,to,length."
        )
    links = pd.DataFrame({"from": start.to_numpy(), "to": end.to_numpy()})
    for column in measured:
        links["length"] = lengths = as_numbers(column)
        is_wrong = (lengths < 0) | np.isinf(lengths)
        refuse_rows(column, is_wrong, "negative or infinite lengths", "Correct them.")
        if not allows_gaps:
            way_out = "Complete them, or leave the column out for straight distances."
            refuse_rows(column, np.isnan(lengths), "no length", way_out)
    return links


def has_lengths(links: pd.DataFrame | None) -> bool:
    return links is not None and "length" in links and bool(links["length"].notna().all())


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
    lengths = links.reindex(columns=["length"]).to_numpy(float, copy=True)[:, 0]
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
