"""Planar and geodesic distances between sites."""

import functools
import math
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel

TIE = 1e-9  # Distances closer than this, relatively, are the same distance.
_EQUATORIAL_KM = 6378.137
_POLAR_KM = _EQUATORIAL_KM * (1 - 1 / 298.257223563)


@functools.cache
def _wgs84() -> Any:
    import pyproj

    return pyproj.Geod(ellps="WGS84")


def geodesic(start: Array, end: Array) -> tuple[Array, Array]:
    """Azimuth in degrees and distance in km, between rows of longitude and latitude."""
    start, end = np.broadcast_arrays(start, end)
    azimuth, _, metres = _wgs84().inv(start[..., 0], start[..., 1], end[..., 0], end[..., 1])
    return np.asarray(azimuth), np.asarray(metres) / 1000


def geodesic_offset(lonlat: Array, east: Array, north: Array) -> Array:
    """The places that lie so many km east and north of one, on its azimuthal projection."""
    lon, lat = (np.full(len(east), value) for value in lonlat)
    azimuth = np.degrees(np.arctan2(east, north))
    return np.column_stack(_wgs84().fwd(lon, lat, azimuth, 1000 * np.hypot(east, north))[:2])


@kernel
def planar_rows(x: Array, y: Array, centres: Array, columns: Array) -> Array:
    """From each centre to the sites in its row of `columns`; without any row, to all sites."""
    distances = np.empty((len(centres), columns.shape[1]))
    for row in range(len(centres)):
        x0, y0 = x[centres[row]], y[centres[row]]
        xs, ys = (x[columns[row]], y[columns[row]]) if len(columns) else (x, y)
        for j in range(len(xs)):
            distances[row, j] = math.sqrt((xs[j] - x0) ** 2 + (ys[j] - y0) ** 2)
    return distances


def earth_centred(lonlat: Array) -> Array:
    """Cartesian coordinates in km, as three rows."""
    lon, lat = np.radians(lonlat.T)
    squash = (_POLAR_KM / _EQUATORIAL_KM) ** 2
    normal = _EQUATORIAL_KM / np.sqrt(1 - (1 - squash) * np.sin(lat) ** 2)
    return normal * np.array(
        [np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), squash * np.sin(lat)]
    )


@kernel
def _arcs(xyz: Array, centres: Array, columns: Array) -> Array:
    """Each chord, bent to the ellipsoid's curvature at its middle and in its direction."""
    wide, tall = _EQUATORIAL_KM**-2, _POLAR_KM**-2
    arcs = np.empty((len(centres), columns.shape[1]))
    for row in range(len(centres)):
        x, y, z = xyz[0], xyz[1], xyz[2]
        x0, y0, z0 = x[centres[row]], y[centres[row]], z[centres[row]]
        if len(columns):
            x, y, z = x[columns[row]], y[columns[row]], z[columns[row]]
        for j in range(len(x)):
            flat, up = (x[j] - x0) ** 2 + (y[j] - y0) ** 2, (z[j] - z0) ** 2
            mid_flat, mid_up = (x[j] + x0) ** 2 + (y[j] + y0) ** 2, (z[j] + z0) ** 2
            chord2 = flat + up
            # The squared sine of half the angle that the arc subtends.
            s = (
                (flat * wide + up * tall) ** 2
                * (mid_flat * wide + mid_up * tall)
                / (4 * chord2 * (mid_flat * wide**2 + mid_up * tall**2) + 1e-300)
            )
            series = 1 + s * (1 / 6 + s * (3 / 40 + s * (5 / 112 + s * 35 / 1152)))
            arcs[row, j] = math.sqrt(chord2) * series
    return arcs


def arc_error(arcs: Array) -> Array:
    """A bound on the error of `_arcs` up to `_ARC_REACH_KM`."""
    return 3e-4 * arcs * (arcs / _EQUATORIAL_KM) ** 4


_ARC_REACH_KM = 2000.0


def geodesic_rows(lonlat: Array, xyz: Array, centres: Array, columns: Array) -> Array:
    """Distances in km, in the same order and with the same ties as exact geodesics.

    An exact geodesic costs a hundred times an arc, so only arcs that are long, or too near
    each other to be told apart, are replaced.
    """
    arcs = _arcs(xyz, centres, columns)
    for row in np.flatnonzero(arc_error(arcs.max(axis=1)) > TIE * arcs.max(axis=1) / 10):
        ordered = np.sort(arcs[row])
        close = np.diff(ordered) <= 2 * (arc_error(ordered[1:]) + TIE * ordered[1:])
        doubtful = np.concatenate([ordered[1:][close], ordered[:-1][close]])
        redo = np.isin(arcs[row], doubtful) | (arcs[row] > _ARC_REACH_KM)
        if redo.any():
            arcs[row, redo] = geodesic(
                lonlat[centres[row]], lonlat[columns[row, redo] if len(columns) else redo]
            )[1]
    return arcs
