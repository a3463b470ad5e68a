"""The shapes that maps draw, in the map's own coordinates."""

import math
from typing import Any

import numpy as np
import shapely

from bayescan._common.arrays import Array
from bayescan._space.distance import geodesic_offset
from bayescan._space.sites import Sites
from bayescan._space.window_set import Window
from bayescan._space.windows import Circular, Elliptic, Windows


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
    if type(family) not in (Circular, Elliptic) or "distances" in family._options():
        return joined(sites, shapely.multipoints(sites.coordinates[window.members])).convex_hull
    turn = np.linspace(0, 2 * np.pi, 121)
    ring = window.radius * (window.details.get("shape", 1) * np.cos(turn) + 1j * np.sin(turn))
    ring *= np.exp(1j * math.radians(window.details.get("angle", 0)))
    centre = sites.coordinates[window.centre]
    if sites._is_geographic:
        return joined(sites, shapely.polygons(geodesic_offset(centre, ring.real, ring.imag)))
    return shapely.polygons(centre + np.column_stack([ring.real, ring.imag]) / sites._unit_length)
