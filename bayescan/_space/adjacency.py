"""Which sites are neighbours: from the geometry, from libpysal, or from a GAL or GWT file."""

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import match_ids
from bayescan._space import geometry
from bayescan._space.sites import Sites

Links = tuple[list[Any], list[tuple[Any, Any, float]]]


def neighbour_pairs(sites: Sites, weights: Any, notes: Notes) -> Array:
    """Each pair of neighbours once, as rows of two positions in `sites`."""
    if weights is None:
        if "pairs" not in sites._derived:
            sites._derived["pairs"] = _undirected(_from_geometry(sites))
        return sites._derived["pairs"]
    ids, links = _links(weights)
    positions = match_ids(ids, sites.ids, "weights", notes)
    if len(absent := np.setdiff1d(np.arange(len(sites)), positions)):
        raise InputError(
            f"weights has nothing for sites {listing(sites.ids[absent])}. Build the weights "
            "from the same map, with its ids, or leave weights out."
        )
    table = np.array([weight for _, _, weight in links], dtype=float)
    if not (np.isfinite(table) & (table >= 0)).all():
        raise InputError("weights has negative or missing values. Neighbours need weights above 0.")
    ends = match_ids([end for link in links for end in link[:2]], sites.ids, "weights", Notes())
    pairs = ends.reshape(-1, 2)
    kept = (table > 0) & (pairs[:, 0] != pairs[:, 1])
    directed, undirected = np.unique(pairs[kept], axis=0), _undirected(pairs[kept])
    if (table[kept] != 1).any():
        notes.warn("The weights were made binary: any weight above 0 makes two sites neighbours.")
    if one_way := 2 * len(undirected) - len(directed):
        notes.warn(f"The weights were made symmetric: {one_way:,} one-way links now go both ways.")
    return undirected


def adjacency_matrix(pairs: Array, n_sites: int) -> Any:
    upper = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(n_sites, n_sites))
    return scipy.sparse.csr_array(upper + upper.T)


def _undirected(pairs: Array) -> Array:
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)


def _from_geometry(sites: Sites) -> Array:
    if sites.polygons is not None:
        return _queen(sites.polygons, sites._is_geographic)
    xy = sites.coordinates
    if sites._is_geographic:
        xy = geometry.reproject(xy, sites.crs, geometry.local_projection(sites._lonlat, "aeqd"))
    places, place_of = np.unique(xy, axis=0, return_inverse=True)
    between_places = adjacency_matrix(_undirected(_voronoi(places)), len(places))
    # Sites at one place are each other's neighbours, and share that place's neighbours.
    at = scipy.sparse.csr_array((np.ones(len(xy)), (np.arange(len(xy)), place_of.ravel())))
    linked = at @ (between_places + scipy.sparse.eye_array(len(places))) @ at.T
    return np.column_stack(scipy.sparse.triu(linked, 1).nonzero())


def _queen(polygons: Array, wraps: bool) -> Array:
    """Polygons that share a point, even where one lacks a vertex at that point."""
    import shapely

    tree = shapely.STRtree(polygons)
    pairs = tree.query(polygons, predicate="intersects").T
    if wraps:
        turned = shapely.transform(polygons, lambda xy: xy + np.array([360, 0]))
        pairs = np.concatenate([pairs, tree.query(turned, predicate="intersects").T])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _voronoi(places: Array) -> Array:
    centred = (places - places.mean(axis=0)) / (np.ptp(places) or 1)
    if len(places) < 3 or np.linalg.matrix_rank(centred, tol=1e-9 * np.abs(centred).max()) < 2:
        line = np.argsort(places[:, np.ptp(places, axis=0).argmax()])
        return np.column_stack([line[:-1], line[1:]])
    from libpysal import graph

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells = graph.Graph.build_triangulation(centred / np.abs(centred).max(), method="voronoi")
    links = cells.adjacency
    return np.array(links.index[links.to_numpy() > 0].tolist())


def _links(weights: Any) -> Links:
    """The ids that the weights know, and their links as (from, to, weight)."""
    if isinstance(weights, str | os.PathLike):
        return _read(Path(weights))
    if hasattr(weights, "unique_ids"):
        return list(weights.unique_ids), [(*ends, w) for ends, w in weights.adjacency.items()]
    if hasattr(weights, "id_order"):
        return list(weights.id_order), [
            (site, other, weight)
            for site in weights.id_order
            for other, weight in zip(weights.neighbors[site], weights.weights[site], strict=True)
        ]
    raise InputError(
        f"weights must be a libpysal Graph or W, or a GAL or GWT file, not "
        f"{type(weights).__name__}. A bare matrix has no ids to match with the map."
    )


def _read(path: Path) -> Links:
    """libpysal's readers turn the id "01001" into 1001, so these two formats are read here."""
    from bayescan._tables.text import read_text

    kind = path.suffix.lower()
    if kind not in (".gal", ".gwt"):
        raise InputError(f"weights: {path.name} is neither a .gal nor a .gwt file.")
    header, *lines = [line.split() for line in read_text(path).splitlines() if line.strip()] or [[]]
    try:
        n_sites = int(header[0] if len(header) == 1 else header[1])
        if kind == ".gwt":
            links = [(site, other, float(weight)) for site, other, weight in lines]
            return list(dict.fromkeys(end for link in links for end in link[:2])), links
        words = iter([word for line in lines for word in line])
        ids, links = [], []
        for _ in range(n_sites):
            ids.append(next(words))
            links += [(ids[-1], next(words), 1.0) for _ in range(int(next(words)))]
        if next(words, None) is None:
            return ids, links
    except (ValueError, IndexError, StopIteration):
        pass
    raise InputError(
        f"weights: {path.name} is not a complete {kind[1:].upper()} file. Write it again from "
        "GeoDa, spdep or libpysal, with ids that hold no spaces."
    )
