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
    lon = np.full(len(east), lonlat[0])
    lat = np.full(len(east), lonlat[1])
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
    """Each chord, bent to the ellipsoid's curvature at its middle and in its direction.

    `xyz` is (3, n_sites), and the rest is as for `planar_rows`. The ellipsoid is pᵀAp = 1, with
    A = diag(1/a², 1/a², 1/b²). For two points with difference d and sum m, its curvature above
    their middle, along d, is κ = dᵀAd · √(mᵀAm) / (|d|² |Am|). A circle of that curvature has
    the arc |d| · asin(s) / s over the chord, where s = κ|d| / 2. The series of asin(s) / s is
    cut after s⁸.
    """
    equatorial = _EQUATORIAL_KM**-2
    polar = _POLAR_KM**-2
    arcs = np.empty((len(centres), columns.shape[1]))
    for row in range(len(centres)):
        x, y, z = xyz[0], xyz[1], xyz[2]
        x0, y0, z0 = x[centres[row]], y[centres[row]], z[centres[row]]
        if len(columns):
            x, y, z = x[columns[row]], y[columns[row]], z[columns[row]]
        for j in range(len(x)):
            # Squares, in the plane of the equator and along the axis.
            difference_xy = (x[j] - x0) ** 2 + (y[j] - y0) ** 2
            difference_z = (z[j] - z0) ** 2
            sum_xy = (x[j] + x0) ** 2 + (y[j] + y0) ** 2
            sum_z = (z[j] + z0) ** 2
            chord2 = difference_xy + difference_z
            sine2 = (
                (difference_xy * equatorial + difference_z * polar) ** 2
                * (sum_xy * equatorial + sum_z * polar)
                / (4 * chord2 * (sum_xy * equatorial**2 + sum_z * polar**2) + 1e-300)
            )
            series = 1 + sine2 * (1 / 6 + sine2 * (3 / 40 + sine2 * (5 / 112 + sine2 * 35 / 1152)))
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
            ends = columns[row, redo] if len(columns) else redo
            _, arcs[row, redo] = geodesic(lonlat[centres[row]], lonlat[ends])
    return arcs
