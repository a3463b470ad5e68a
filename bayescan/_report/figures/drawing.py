"""The shapes that maps draw, in the map's own coordinates."""

import math
from typing import Any

import numpy as np
import shapely
from scipy.spatial import KDTree

from bayescan._common.arrays import Array
from bayescan._inference.study import Study
from bayescan._report.text.wording import figure
from bayescan._space.sites.distance import geodesic_offset
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._space.windows.window_set import Window

_MOST_TILES = 50_000
_KM_IN_A_DEGREE = 111.32


def joined(sites: Sites, shapes: Any) -> Any:
    """Shapes with their longitudes in 0 to 360, if the map spans the antimeridian."""
    x = sites.coordinates[:, 0]
    if not sites._is_geographic or (np.ptp(x % 360) >= np.ptp(x) - 1e-9 and np.abs(x).max() < 170):
        return shapes
    west = x[(x % 360).argmin()] % 360 - (360 - np.ptp(x % 360)) / 2
    return shapely.transform(
        shapes, lambda xy: np.column_stack([(xy[:, 0] - west) % 360 + west, xy[:, 1]])
    )


def site_shapes(sites: Sites, as_points: bool = False) -> Array:
    return joined(
        sites,
        shapely.points(sites.coordinates)
        if as_points or sites.polygons is None
        else sites.polygons,
    )


def aspect(sites: Sites) -> float:
    """How much taller than wide one unit is drawn."""
    latitude = np.mean([sites.coordinates[:, 1].min(), sites.coordinates[:, 1].max()])
    return 1 / max(math.cos(math.radians(latitude)), 0.1) if sites._is_geographic else 1.0


def outline(sites: Sites, family: Windows, window: Window) -> Any:
    """A window's circle or ellipse; for any other family, the hull of its sites."""
    family = family._in_space
    if not family._is_geometric or window.centre < 0:
        return joined(sites, shapely.multipoints(sites.coordinates[window.members])).convex_hull
    turn = np.linspace(0, 2 * np.pi, 121)
    ring = window.radius * (window.details.get("shape", 1) * np.cos(turn) + 1j * np.sin(turn))
    ring *= np.exp(1j * math.radians(window.details.get("angle", 0)))
    centre = sites.coordinates[window.centre]
    if sites._is_geographic:
        return joined(sites, shapely.polygons(geodesic_offset(centre, ring.real, ring.imag)))
    return shapely.polygons(centre + np.column_stack([ring.real, ring.imag]) / sites._unit_length)


def site_areas(study: Study) -> Array:
    """Polygons where there can be any: points that are places get the land nearest to them."""
    sites = study.sites
    if sites.polygons is not None or study.sites_are_people or len(sites) > _MOST_TILES:
        return site_shapes(sites)
    if "tiles" not in sites._derived:
        sites._derived["tiles"] = _tiles(sites)
    return sites._derived["tiles"]


def _tiles(sites: Sites) -> Array:
    points = site_shapes(sites)
    stretch = np.array([1, aspect(sites)])
    xy = shapely.get_coordinates(points) * stretch
    if (
        len(xy) < 8
        or len(np.unique(xy, axis=0)) < len(xy)
        or np.linalg.matrix_rank(xy - xy.mean(axis=0)) < 2
    ):
        return points
    cloud = shapely.multipoints(xy)
    gaps = KDTree(xy).query(xy, 4)[0][:, 1:]
    # Gaps like those of the emptiest country are land, and only wider ones are bays.
    hull = shapely.get_coordinates(cloud.convex_hull)
    longest = np.linalg.norm(np.diff(hull, axis=0), axis=1).max()
    ratio = min(1, 2.5 * np.quantile(gaps[:, -1], 0.98) / longest)
    land = shapely.concave_hull(cloud, ratio).buffer(0.6 * np.median(gaps[:, 0]))
    cells = shapely.get_parts(shapely.voronoi_polygons(cloud, extend_to=land.buffer(gaps.max())))
    site, cell = shapely.STRtree(cells).query(shapely.points(xy), "within")
    if not np.array_equal(site, np.arange(len(xy))):
        return points
    tiles = cells[cell]
    shapely.prepare(land)
    is_cut = ~shapely.contains(land, tiles)
    tiles[is_cut] = shapely.intersection(shapely.make_valid(tiles[is_cut]), land)
    return shapely.transform(tiles, lambda each: each / stretch)


def borders(study: Study, family: Windows, window: Window) -> list[Array]:
    """The rings around a cluster."""
    shapes = site_areas(study)[window.members]
    if shapely.get_dimensions(shapes[0]) == 0:
        shape = outline(study.sites, family, window)
    else:
        # Closing hairline gaps leaves no line between neighbours.
        shape = shapely.union_all(
            shapely.buffer(shapes, 1e-4 * np.sqrt(shapely.area(shapes).sum()), quad_segs=1)
        )
    return [
        shapely.get_coordinates(getattr(part, "exterior", part))
        for part in shapely.get_parts(shape)
    ]


def scale_bar(sites: Sites, width: float) -> tuple[float, str]:
    """A round distance of about a fifth of this width: its length along x, and its label."""
    unit = _KM_IN_A_DEGREE / aspect(sites) if sites._is_geographic else sites._unit_length
    wanted = (width or 1) * unit / 4
    power = 10 ** math.floor(math.log10(wanted))
    distance = max(step * power for step in (1, 2, 5) if step * power <= wanted * 1.001)
    return distance / unit, f"{figure(float(distance))} {sites.unit}"


def numbered_site(study: Study, members: Array) -> int:
    """Where a cluster's number goes: above the name of its largest site, or else in its middle."""
    if study.sites.names is not None:
        return int(members[study.counts[members].argmax()])
    xy = shapely.get_coordinates(
        joined(study.sites, shapely.points(study.sites.coordinates[members]))
    )
    return int(members[np.linalg.norm(xy - xy.mean(axis=0), axis=1).argmin()])


def named_places(study: Study, first: list[int], box: Array, most: int) -> list[int]:
    """The sites to name within a box: some given ones, then the largest, with room for each."""
    sites = study.sites
    if sites.names is None or study.sites_are_people:
        return []
    xy = shapely.get_coordinates(site_shapes(sites, True))
    places = (xy - box[:2]) / np.maximum(box[2:] - box[:2], 1e-300)
    kept = list[int]()
    order = np.argsort(-study.counts, kind="stable")
    for site in [*first, *order[(np.abs(places[order] - 0.5) <= 0.5).all(axis=1)][: 3 * most]]:
        room = [
            (0.008 * (len(sites.names[site]) + len(sites.names[other])) + 0.02, 0.06)
            for other in kept
        ]
        if len(kept) < most and not (
            kept and (np.abs(places[kept] - places[site]) < room).all(axis=1).any()
        ):
            kept.append(int(site))
    return kept
