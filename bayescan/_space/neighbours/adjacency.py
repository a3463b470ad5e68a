"""Which sites are neighbours: from the geometry, or as the user gives them."""

from __future__ import annotations

import os
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import match_ids
from bayescan._space.neighbours.files import given_links
from bayescan._space.sites import geometry
from bayescan._space.sites.sites import Sites

_HAIRLINE = 1e-3  # Of the square root of a polygon's area.


def neighbour_pairs(sites: Sites, weights: Any, notes: Notes) -> Array:
    """Each pair of neighbours once, as rows of two positions in `sites`."""
    if weights is None:
        if "pairs" not in sites._derived:
            own_notes = Notes()
            pairs = _undirected(_from_geometry(sites, own_notes))
            sites._derived["pairs"] = pairs, own_notes.remarks
        pairs, remarks = sites._derived["pairs"]
        for remark in remarks:
            notes.add(remark)
        return pairs
    ids, links = given_links(weights, sites, notes)
    source = (
        f"weights ({Path(weights).name})" if isinstance(weights, str | os.PathLike) else "weights"
    )
    positions = match_ids(ids, sites.ids, source, notes)
    absent = np.setdiff1d(np.arange(len(sites)), positions)
    if len(absent):
        raise InputError(
            f"{source} has nothing for sites {listing(sites.ids[absent])}. Build the weights "
            "from the same map, with its ids, or leave weights out."
        )
    table = np.array([weight for _, _, weight in links], dtype=float)
    if not (np.isfinite(table) & (table >= 0)).all():
        raise InputError(
            f"{source} has negative or missing values. Neighbours need weights above 0."
        )
    ends = match_ids([end for link in links for end in link[:2]], sites.ids, source, Notes())
    pairs = ends.reshape(-1, 2)
    kept = (table > 0) & (pairs[:, 0] != pairs[:, 1])
    directed = np.unique(pairs[kept], axis=0)
    undirected = _undirected(pairs[kept])
    if (table[kept] != 1).any():
        notes.warn("The weights were made binary: any weight above 0 makes two sites neighbours.")
    one_way = 2 * len(undirected) - len(directed)
    if one_way:
        notes.warn(f"The weights were made symmetric: {one_way:,} one-way links now go both ways.")
    _warn_if_far_apart(undirected, sites, notes)
    return undirected


def _warn_if_far_apart(pairs: Array, sites: Sites, notes: Notes) -> None:
    """Weights on row numbers match whole-number ids, and then link sites at random."""
    from scipy.spatial import KDTree

    if sites.polygons is not None:
        near = neighbour_pairs(sites, None, Notes())
        how = "touch"
    else:
        # Each site's nearest is itself, and the next three count as near.
        _, nearest = KDTree(sites._cartesian).query(sites._cartesian, min(4, len(sites)))
        origins = nearest[:, 0].repeat(nearest.shape[1] - 1)
        near = _undirected(np.column_stack([origins, nearest[:, 1:].ravel()]))
        how = "are near each other"
    n_shared = _is_among(pairs, near, len(sites)).sum()
    if len(sites) > 4 and n_shared < 0.5 * min(len(pairs), len(near)):
        notes.warn(
            f"Only {n_shared:,} of the {len(pairs):,} links in weights join sites that {how} on "
            "the map. If the weights hold row numbers and not the map's ids, build them again "
            "with the ids."
        )


def _is_among(pairs: Array, others: Array, n_sites: int) -> Array:
    return np.isin(pairs @ [n_sites, 1], others @ [n_sites, 1])


def adjacency_matrix(pairs: Array, n_sites: int) -> Any:
    import scipy.sparse

    upper = scipy.sparse.coo_array((np.ones(len(pairs)), pairs.T), shape=(n_sites, n_sites))
    return scipy.sparse.csr_array(upper + upper.T)


def _undirected(pairs: Array) -> Array:
    return np.unique(np.sort(pairs, axis=1), axis=0).astype(np.int64)


def _from_geometry(sites: Sites, notes: Notes) -> Array:
    import scipy.sparse

    if sites.polygons is not None:
        return _queen(sites.polygons, sites._is_geographic, notes)
    xy = sites.coordinates
    if sites._is_geographic:
        xy = geometry.reproject(xy, sites.crs, geometry.local_projection(sites._lonlat, "aeqd"))
    places, place_of = np.unique(xy, axis=0, return_inverse=True)
    between_places = adjacency_matrix(_undirected(_voronoi(places)), len(places))
    # Sites at one place are each other's neighbours, and share that place's neighbours.
    at = scipy.sparse.csr_array((np.ones(len(xy)), (np.arange(len(xy)), place_of.ravel())))
    linked = at @ (between_places + scipy.sparse.eye_array(len(places))) @ at.T
    return np.column_stack(scipy.sparse.triu(linked, 1).nonzero())


def _queen(polygons: Array, wraps: bool, notes: Notes) -> Array:
    """Polygons that share a point, even where one lacks a vertex at that point."""
    import shapely

    tree = shapely.STRtree(polygons)
    pairs = tree.query(polygons, predicate="intersects").T
    bridged = _across_gaps(tree, pairs)
    if len(bridged):
        notes.add(f"Bridged hairline gaps between {counted(len(bridged), 'pair')} of polygons.")
        pairs = np.concatenate([pairs, bridged])
    if wraps:
        turned = shapely.transform(polygons, lambda xy: xy + np.array([360, 0]))
        pairs = np.concatenate([pairs, tree.query(turned, predicate="intersects").T])
    return pairs[pairs[:, 0] != pairs[:, 1]]


def _across_gaps(tree: Any, touching: Array) -> Array:
    """Pairs that do not touch, and whose gap is tiny against the smaller of the two."""
    import shapely

    shapes = tree.geometries
    reach = _HAIRLINE * np.sqrt(shapely.area(shapes))
    boxes = shapely.box(*(shapely.bounds(shapes) + np.outer(reach, [-1, -1, 1, 1])).T)
    pairs = tree.query(boxes).T
    pairs = pairs[(pairs[:, 0] < pairs[:, 1]) & ~_is_among(pairs, touching, len(shapes))]
    # Only what lies in the other's box can be near it, and is far quicker to measure.
    near = [shapely.intersection(shapes[a], boxes[b]) for a, b in (pairs.T, pairs.T[::-1])]
    return pairs[shapely.dwithin(*near, reach[pairs].min(axis=1))]


def _voronoi(places: Array) -> Array:
    centred = (places - places.mean(axis=0)) / (np.ptp(places) or 1)
    if len(places) < 3 or np.linalg.matrix_rank(centred, tol=1e-9 * np.abs(centred).max()) < 2:
        line = np.argsort(places[:, np.ptp(places, axis=0).argmax()])
        return np.column_stack([line[:-1], line[1:]])
    from libpysal import graph
    from scipy.spatial import Voronoi

    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        cells = graph.Graph.build_triangulation(centred / np.abs(centred).max(), method="voronoi")
    links = cells.adjacency
    pairs = np.sort(links.index[links.to_numpy() > 0].tolist(), axis=1)
    # On a grid, four cells meet in a point, and rounding would make two of them neighbours.
    diagram = Voronoi(centred)
    ends = np.array(diagram.ridge_vertices)
    lengths = np.linalg.norm(diagram.vertices[ends[:, 0]] - diagram.vertices[ends[:, 1]], axis=1)
    real = np.sort(diagram.ridge_points[(lengths > 1e-9) | (ends < 0).any(axis=1)], axis=1)
    return pairs[_is_among(pairs, real.astype(np.int64), len(places))]
