"""Checking coordinates and polygons, and finding where a polygon stands."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._space.sites.distance import geodesic

_MOST_DISTORTION = 0.03


def parse_crs(crs: Any) -> Any:
    """A pyproj CRS; None for no CRS, or for a placeholder that ties the map to no place."""
    if crs is None:
        return None
    import pyproj

    try:
        parsed = pyproj.CRS.from_user_input(crs)
    except pyproj.exceptions.CRSError:
        raise InputError(f"crs={crs!r} is not known. Give a code such as 'EPSG:4326'.") from None
    known = parsed.is_geographic or parsed.is_projected
    return parsed if known and not parsed.name.startswith("Undefined") else None


def check_coordinates(xy: Array, ids: pd.Index, crs: Any, notes: Notes) -> None:
    undefined = ~np.isfinite(xy).all(axis=1)
    if undefined.any():
        raise InputError(
            f"Sites {listing(ids[undefined].unique())} have missing coordinates. Complete them."
        )
    if crs is not None and crs.is_geographic:
        for axis, name, limit in (
            (1, "latitude beyond 90°", 90),
            (0, "longitude beyond 360°", 360),
        ):
            beyond = np.abs(xy[:, axis]) > limit + 1e-9
            if beyond.any():
                raise InputError(
                    f"Sites {listing(ids[beyond].unique())} have a {name}. Check that longitude "
                    "and latitude are not swapped, or give the projected CRS with crs=."
                )
    elif crs is None and _looks_like_degrees(xy):
        notes.warn(
            "The coordinates have no CRS and look like degrees, but are treated as planar. If "
            "they are longitudes and latitudes, give crs='EPSG:4326'."
        )


def _looks_like_degrees(xy: Array) -> bool:
    """In range, and neither a grid of whole numbers nor a drawing that starts at the origin."""
    is_inhabited = xy[:, 1].min() > -60  # Nobody lives further south.
    in_range = (np.abs(xy) <= (180, 90)).all() and is_inhabited
    at_origin = (np.abs(xy.min(axis=0)) <= 0.1 * np.ptp(xy, axis=0)).all()
    return bool(in_range and not at_origin and (xy != xy.round()).any())


def local_projection(lonlat: Array, kind: str) -> str:
    """An azimuthal projection centred on the map, wherever the antimeridian runs."""
    lon, lat = np.radians(lonlat.T)
    x = np.mean(np.cos(lat) * np.cos(lon))
    y = np.mean(np.cos(lat) * np.sin(lon))
    z = np.mean(np.sin(lat))
    centre = np.degrees([np.arctan2(y, x), np.arctan2(z, np.hypot(x, y))]).round(1)
    return f"+proj={kind} +lon_0={centre[0]} +lat_0={centre[1]} +datum=WGS84 +units=km"


def reproject(xy: Array, source: Any, target: Any) -> Array:
    import pyproj

    transformer = pyproj.Transformer.from_crs(source, target, always_xy=True)
    return np.column_stack(transformer.transform(xy[:, 0], xy[:, 1]))


def reproject_shapes(shapes: Array, source: Any, target: Any) -> Array:
    import shapely

    return shapely.transform(shapes, lambda xy: reproject(xy, source, target))


def check_shapes(shapes: Array, ids: pd.Index) -> bool:
    """Whether the shapes are polygons; the only other kind allowed is points."""
    import shapely

    empty = shapely.is_missing(shapes) | shapely.is_empty(shapes)
    if empty.any():
        raise InputError(f"Sites {listing(ids[empty])} have no geometry. Add it, or remove them.")
    dimensions = shapely.get_dimensions(shapes)
    wanted = 2 if (dimensions == 2).any() else 0
    other = dimensions != wanted
    if other.any():
        raise InputError(
            f"Sites {listing(ids[other])} are not {'polygons' if wanted else 'points'}. "
            "A map must be all polygons or all points."
        )
    return wanted == 2


def unwrapped(shapes: Array) -> Array:
    """Polygons in degrees, with the edges that jump the antimeridian made continuous."""
    import shapely

    shapes = shapes.copy()
    bounds = shapely.bounds(shapes)
    for i in np.flatnonzero(bounds[:, 2] - bounds[:, 0] > 180):
        jumps = np.abs(np.diff(shapely.get_coordinates(shapes[i])[:, 0]))
        if jumps.max() > 180 and -90 < bounds[i, 1] and bounds[i, 3] < 90:
            shapes[i] = shapely.transform(
                shapes[i], lambda xy: np.column_stack([xy[:, 0] % 360, xy[:, 1]])
            )
    return shapes


def repaired(shapes: Array, ids: pd.Index, notes: Notes) -> Array:
    import shapely

    invalid = ~shapely.is_valid(shapes)
    if not invalid.any():
        return shapes
    shapes = shapes.copy()
    shapes[invalid] = shapely.make_valid(shapes[invalid], method="structure", keep_collapsed=False)
    flat = shapely.is_empty(shapes)
    if flat.any():
        raise InputError(f"The polygons of {listing(ids[flat])} have no area. Redraw them.")
    notes.warn(f"Repaired {counted(invalid.sum(), 'invalid polygon')}: {listing(ids[invalid])}.")
    return shapes


def centroids_and_areas(shapes: Array, crs: Any) -> tuple[Array, Array]:
    """Centroids in the map's coordinates; areas in km² for a geographic CRS, else in its units."""
    import shapely

    if crs is None or not crs.is_geographic:
        return shapely.get_coordinates(shapely.centroid(shapes)), shapely.area(shapes)
    anchors = shapely.get_coordinates(shapely.point_on_surface(shapes))
    equal_area = local_projection(anchors, "laea")
    centroids, areas = centroids_and_areas(reproject_shapes(shapes, crs, equal_area), None)
    return reproject(centroids, equal_area, crs), areas


def true_to_scale(crs: Any, xy: Array, shapes: Any, notes: Notes) -> tuple[Any, Array, Any]:
    """The CRS, points and shapes; in degrees if the projection distorts distances on this map."""
    if crs is None or crs.is_geographic:
        return crs, xy, shapes
    import pyproj

    # At the map's four extremes, a short step east and one north are measured on the globe.
    extremes = xy[np.concatenate([xy.argmin(axis=0), xy.argmax(axis=0)])]
    step_km = 0.1
    step = step_km / float(crs.axis_info[0].unit_conversion_factor) * 1000
    degrees = pyproj.CRS("EPSG:4326")
    try:
        here = reproject(extremes, crs, degrees)
        there = [reproject(extremes + shift, crs, degrees) for shift in step * np.eye(2)]
    except pyproj.exceptions.ProjError:
        return crs, xy, shapes
    true_km = np.array([geodesic(here, end)[1] for end in there])
    error = np.abs(step_km / true_km - 1).max()
    if not _MOST_DISTORTION < error < np.inf:
        return crs, xy, shapes
    if _is_far_from_home(crs, here):
        notes.add(
            f"The map lies far outside the area of {crs.name}. Its coordinates were taken as they "
            "are."
        )
        return crs, xy, shapes
    notes.add(
        f"The projection {crs.name} distorts distances here by up to {error:.0%}, so they were "
        "measured on the globe."
    )
    if shapes is not None:
        shapes = reproject_shapes(shapes, crs, degrees)
    return degrees, reproject(xy, crs, degrees), shapes


def _is_far_from_home(crs: Any, lonlat: Array) -> bool:
    """Local coordinates that only borrow a CRS's unit would lie on another continent."""
    if crs.area_of_use is None:
        return False
    west, south, east, north = crs.area_of_use.bounds
    margin = 15  # Degrees.
    lon, lat = lonlat.T
    is_near_in_lon = (lon - west + margin) % 360 <= (east - west) % 360.001 + 2 * margin
    is_near_in_lat = np.abs(lat - (south + north) / 2) <= (north - south) / 2 + margin
    return not (is_near_in_lon & is_near_in_lat).any()
