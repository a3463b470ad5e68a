"""The adjacency matrix of a field, in the order of the model's coordinate."""

from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import scipy.sparse

from bayescan._common.errors import InputError, Notes, listing, warn
from bayescan._common.ids import check_unique, id_key, match_ids
from bayescan._space.neighbours.adjacency import adjacency_matrix, neighbour_pairs
from bayescan._space.sites.sites import Sites


def adjacency_of(sites: Any, weights: Any = None, dim: str | None = None) -> Any:
    """A symmetric, binary, sparse matrix.

    If the current model has labels for `dim`, the rows follow them. If it lacks `dim`, it gains it.
    """
    ids, adjacency = _labelled(sites, weights)
    if dim is None:
        return adjacency
    model = pm.modelcontext(None)
    n_sites = adjacency.shape[0]
    if dim not in model.coords:
        model.add_coord(dim, range(n_sites) if ids is None else ids)
        return adjacency
    labels = model.coords[dim]
    length = int(model.dim_lengths[dim].eval()) if labels is None else len(labels)
    if length != n_sites:
        raise InputError(
            f"The coordinate {dim!r} has {length:,} values, and the map {n_sites:,} sites. A field "
            "covers the whole map, sites without data included: use the map's ids."
        )
    if labels is None or ids is None:
        return adjacency
    keys = [id_key(value) for value in ids]
    has_row_numbers = not isinstance(sites, Sites) and keys == list(map(str, range(n_sites)))
    if has_row_numbers and set(keys) != {id_key(label) for label in labels}:
        warn(
            f"The weights have row numbers and no ids, so their rows were taken to be in the order "
            f"of the coordinate {dim!r}: {listing(labels, 3)}. Build them with ids to be sure."
        )
        return adjacency
    check_unique(pd.Index(labels), f"The coordinate {dim!r}", "Name each site once.")
    order = match_ids(labels, ids, f"The coordinate {dim!r}", Notes())
    return adjacency[order][:, order]


def _labelled(sites: Any, weights: Any) -> tuple[pd.Index | None, Any]:
    if isinstance(sites, Sites):
        # The scans find neighbours on the sorted map; the same call gives the same neighbours.
        pairs = neighbour_pairs(sites._sorted, weights, Notes())
        positions = sites.ids.get_indexer(sites._sorted.ids)
        return sites.ids, adjacency_matrix(positions[pairs], len(sites))
    if weights is not None:
        raise InputError("weights replaces the neighbours of a bayescan.Sites. Give it with one.")
    if hasattr(sites, "unique_ids"):
        return pd.Index(sites.unique_ids), _binary(sites.sparse)
    if hasattr(sites, "id_order"):
        return pd.Index(sites.id_order), _binary(sites.sparse)
    if scipy.sparse.issparse(sites):
        return None, _binary(sites)
    raise InputError(
        "sites must be a bayescan.Sites, a libpysal Graph or W, or a SciPy sparse adjacency "
        f"matrix, not {type(sites).__name__}."
    )


def _binary(matrix: Any) -> Any:
    links = scipy.sparse.coo_array(matrix)
    if links.shape[0] != links.shape[1]:
        raise InputError(f"An adjacency matrix must be square, not of shape {links.shape}.")
    if not (np.isfinite(links.data) & (links.data >= 0)).all():
        raise InputError("The weights have negative or missing values. Neighbours need 1.")
    kept = (links.data > 0) & (links.row != links.col)
    directed = np.unique(np.column_stack([links.row, links.col])[kept], axis=0)
    pairs = np.unique(np.sort(directed, axis=1), axis=0)
    if (links.data[kept] != 1).any():
        warn("The weights were made binary: any weight above 0 makes two sites neighbours.")
    if one_way := 2 * len(pairs) - len(directed):
        warn(f"The weights were made symmetric: {one_way:,} one-way links now go both ways.")
    return adjacency_matrix(pairs, links.shape[0])
