"""Checking coordinates and polygons, and finding where a polygon stands."""

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing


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
    if (undefined := ~np.isfinite(xy).all(axis=1)).any():
        raise InputError(
            f"Sites {listing(ids[undefined].unique())} have missing coordinates. Complete them."
        )
    if crs is not None and crs.is_geographic:
        for axis, name, limit in (
            (1, "latitude beyond 90°", 90),
            (0, "longitude beyond 360°", 360),
        ):
            if (beyond := np.abs(xy[:, axis]) > limit + 1e-9).any():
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
    in_range = (np.abs(xy) <= (180, 90)).all()
    at_origin = (np.abs(xy.min(axis=0)) <= 0.1 * np.ptp(xy, axis=0)).all()
    return bool(in_range and not at_origin and (xy != xy.round()).any())


def local_projection(lonlat: Array, kind: str) -> str:
    """An azimuthal projection centred on the map, wherever the antimeridian runs."""
    lon, lat = np.radians(lonlat.T)
    x, y, z = (
        part.mean() for part in (np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat))
    )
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

    if (empty := shapely.is_missing(shapes) | shapely.is_empty(shapes)).any():
        raise InputError(f"Sites {listing(ids[empty])} have no geometry. Add it, or remove them.")
    dimensions = shapely.get_dimensions(shapes)
    wanted = 2 if (dimensions == 2).any() else 0
    if (other := dimensions != wanted).any():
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
    if (flat := shapely.is_empty(shapes)).any():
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
