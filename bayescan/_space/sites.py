"""The places of a study."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import check_unique, id_key, id_order
from bayescan._common.limits import MAX_SITES, check_count
from bayescan._space import distance, geometry
from bayescan._tables.columns import (
    as_finite,
    check_table,
    find_column,
    matching_columns,
    refuse_rows,
)

_COORDINATE_NAMES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"), ("long", "lat"))
_WGS84 = "EPSG:4326"


@dataclass(frozen=True, eq=False, repr=False)
class Sites:
    """Places with ids: polygons or points.

    Make them with `Sites.from_geodataframe`, `Sites.from_frame` or `read_sites`.

    Attributes
    ----------
    ids : pandas.Index
        The user's ids, in the user's order.
    coordinates : ndarray of shape (n_sites, 2)
        Each point, or each polygon's centroid, in the map's CRS.
    crs : pyproj.CRS or None
    areas : ndarray or None
        In km² where the CRS is known, else in coordinate units.
    polygons : ndarray of shapely geometries, or None
    names : ndarray of str, or None
        What summaries and maps call the sites.
    """

    ids: pd.Index
    coordinates: Array
    crs: Any = None
    areas: Array | None = None
    polygons: Array | None = None
    _notes: Notes = field(default_factory=Notes)
    names: Array | None = field(default=None, kw_only=True)

    @classmethod
    def from_frame(
        cls,
        table: pd.DataFrame,
        id_col: Hashable | None = None,
        *,
        x: Hashable | None = None,
        y: Hashable | None = None,
        crs: Any = None,
        area_col: Hashable | None = None,
    ) -> "Sites":
        """Sites from a table with one row for each.

        Parameters
        ----------
        table : DataFrame
        id_col : str, optional
            The column of ids; by default the index.
        x, y : str, optional
            The columns of coordinates; by default ``x`` and ``y``, or ``lon`` and ``lat``.
        crs : optional
            Anything that pyproj accepts. Columns called ``lon`` and ``lat`` imply WGS84.
        area_col : str, optional
            Each site's area, for limits on a window's area.

        Returns
        -------
        Sites

        Examples
        --------
        >>> table = pd.DataFrame({"town": ["a", "b"], "lon": [3.0, 3.1], "lat": [50.6, 50.6]})
        >>> bs.Sites.from_frame(table, id_col="town")
        <Sites: 2 points, WGS 84>
        """
        table = check_table(table, "The table of sites")
        ids = _ids(table, id_col, "Keep one row for each site.")
        x, y, in_degrees = coordinate_columns(table, x, y)
        xy = np.column_stack([as_finite(table[x]), as_finite(table[y])])
        crs, notes = geometry.parse_crs(_WGS84 if crs is None and in_degrees else crs), Notes()
        geometry.check_coordinates(xy, ids, crs, notes)
        return cls(ids, xy, crs, _areas(table, area_col), None, notes)

    @classmethod
    def from_geodataframe(
        cls,
        table: Any,
        id_col: Hashable | None = None,
        *,
        crs: Any = None,
        area_col: Hashable | None = None,
        merge_parts: bool = False,
    ) -> "Sites":
        """Sites from polygons or points. Invalid polygons are repaired, with a warning.

        Parameters
        ----------
        table : GeoDataFrame
        id_col : str, optional
            The column of ids; by default the index.
        crs : optional
            The CRS of a map that has none.
        area_col : str, optional
            Each site's area; by default that of its polygon.
        merge_parts : bool
            Join the rows that share an id into one area.

        Returns
        -------
        Sites

        Examples
        --------
        >>> import geopandas, shapely
        >>> squares = [shapely.box(0, 0, 1, 1), shapely.box(1, 0, 2, 1)]
        >>> bs.Sites.from_geodataframe(geopandas.GeoDataFrame(geometry=squares))
        <Sites: 2 polygons, no CRS>
        """
        import shapely

        table = check_table(table, "The map")
        if getattr(table, "active_geometry_name", None) is None:
            raise InputError("The map has no geometry column. For a table, use Sites.from_frame.")
        crs, notes = _crs_of(table, crs), Notes()
        labels = _labels(table, id_col)
        shapes = shapely.force_2d(np.asarray(table.geometry.array, dtype=object))
        are_polygons = geometry.check_shapes(shapes, labels)
        corners = shapely.bounds(shapes).reshape(-1, 2)
        geometry.check_coordinates(corners, labels.repeat(2), crs, notes)
        areas = _areas(table, area_col)
        if not are_polygons:
            ids = _ids(table, id_col, "Keep one point for each site.")
            return cls(
                ids, shapely.get_coordinates(shapely.centroid(shapes)), crs, areas, None, notes
            )
        if crs is not None and crs.is_geographic:
            shapes = geometry.unwrapped(shapes)
        shapes = geometry.repaired(shapes, labels, notes)
        if merge_parts and not labels.hasnans:
            part_of = pd.factorize(labels.map(id_key))[0]
            groups = list(pd.Series(part_of).groupby(part_of).indices.values())
            shapes = np.array([shapely.union_all(shapes[rows]) for rows in groups], dtype=object)
            areas = None if areas is None else np.bincount(part_of, areas)
            table = table.iloc[[rows[0] for rows in groups]]
            if len(groups) < len(labels):
                notes.add(f"Merged {len(labels):,} parts of the map into {len(groups):,} areas.")
        ids = _ids(table, id_col, "If they are parts of one area, give merge_parts=True.")
        centroids, own_areas = geometry.centroids_and_areas(shapes, crs)
        own_areas = own_areas * _km_per_unit(crs) ** 2
        return cls(ids, centroids, crs, own_areas if areas is None else areas, shapes, notes)

    def __len__(self) -> int:
        return len(self.ids)

    def __repr__(self) -> str:
        kind = counted(len(self), "point" if self.polygons is None else "polygon")
        return f"<Sites: {kind}, {'no CRS' if self.crs is None else self.crs.name}>"

    @property
    def unit(self) -> str:
        """The unit of distances and radii."""
        return "map units" if self.crs is None else "km"

    def distances(self, centres: Array) -> Array:
        """The distance from the sites at positions `centres` (rows) to every site (columns)."""
        centres = np.ascontiguousarray(centres, dtype=np.int64)
        if self._is_geographic:
            return distance.geodesic_rows(self._lonlat, self._axes, centres)
        return distance.planar_rows(self._axes[0], self._axes[1], centres)

    def offsets(self, centres: Array) -> tuple[Array, Array]:
        """As `distances`, split into how far east and how far north each site lies."""
        if self._is_geographic:
            azimuth, km = distance.geodesic(self._lonlat[centres, None], self._lonlat[None])
            return km * np.sin(np.radians(azimuth)), km * np.cos(np.radians(azimuth))
        x, y = self._axes
        return x - x[centres, None], y - y[centres, None]

    def to_geodataframe(self) -> Any:
        """The polygons or points, indexed by id."""
        import geopandas
        import shapely

        shapes = shapely.points(self.coordinates) if self.polygons is None else self.polygons
        return geopandas.GeoDataFrame(geometry=list(shapes), index=self.ids, crs=self.crs)

    @property
    def _labels(self) -> Array:
        """What readers know each site by."""
        return self.ids.to_numpy(object) if self.names is None else self.names

    @cached_property
    def _is_geographic(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)

    @property
    def _unit_length(self) -> float:
        """One unit of planar coordinates, in the unit of distances."""
        return _km_per_unit(self.crs)

    @cached_property
    def _lonlat(self) -> Array:
        in_degrees = self.crs.axis_info[0].unit_name.lower().startswith("degree")
        return (
            self.coordinates
            if in_degrees
            else geometry.reproject(self.coordinates, self.crs, _WGS84)
        )

    @cached_property
    def _axes(self) -> Array:
        """Cartesian coordinates in the unit of distances, one row for each axis."""
        if self._is_geographic:
            return distance.earth_centred(self._lonlat)
        centred = self.coordinates - self.coordinates.min(axis=0)
        return np.ascontiguousarray(centred.T) * self._unit_length

    def _take(self, positions: Array) -> "Sites":
        return replace(
            self,
            ids=self.ids[positions],
            coordinates=self.coordinates[positions],
            areas=None if self.areas is None else self.areas[positions],
            polygons=None if self.polygons is None else self.polygons[positions],
            names=None if self.names is None else self.names[positions],
        )

    @cached_property
    def _sorted(self) -> "Sites":
        """The sites in the order of their ids, which is the order of every internal array."""
        return self._take(id_order(self.ids))

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """Room for what is dear to derive from the map alone, such as its adjacency."""
        return {}


def check_sites(sites: Any) -> Sites:
    if not isinstance(sites, Sites):
        raise InputError(
            f"sites must be a bayescan.Sites, not {type(sites).__name__}. Make one with "
            "read_sites, Sites.from_geodataframe or Sites.from_frame."
        )
    return sites._sorted


def coordinate_columns(
    table: pd.DataFrame, x: Hashable | None, y: Hashable | None
) -> tuple[Hashable, Hashable, bool]:
    """The columns of coordinates, and whether their names say that they are degrees."""
    if x is None and y is None:
        pairs = [p for p in _COORDINATE_NAMES if all(matching_columns(table, n) for n in p)]
        if not pairs:
            raise InputError(
                "There are no columns x and y, or lon and lat. Name the coordinates with x= and "
                f"y=, or give a map of the sites. The columns are {listing(table.columns, 15)}."
            )
        x, y = pairs[0]
    x, y = find_column(table, x, "x"), find_column(table, y, "y")
    return x, y, (str(x).strip().lower(), str(y).strip().lower()) in _COORDINATE_NAMES[1:]


def _labels(table: pd.DataFrame, id_col: Hashable | None) -> pd.Index:
    if id_col is None or (id_col == table.index.name and id_col not in table):
        return table.index.to_flat_index()
    column = table[find_column(table, id_col, "id_col")]
    return pd.Index(column.to_numpy(), name=column.name)


def _ids(table: pd.DataFrame, id_col: Hashable | None, way_out: str) -> pd.Index:
    check_count("sites", len(table), MAX_SITES, "Aggregate them into larger areas.")
    ids = _labels(table, id_col)
    check_unique(ids, "The index" if id_col is None else f"Column {id_col!r}", way_out)
    if len(ids) < 2:
        raise InputError("A map needs at least two sites.")
    return ids


def _areas(table: pd.DataFrame, area_col: Hashable | None) -> Array | None:
    if area_col is None:
        return None
    column = table[find_column(table, area_col, "area_col")]
    areas = as_finite(column)
    refuse_rows(column, areas < 0, "negative areas", "Correct them.")
    return areas


def _crs_of(table: Any, given: Any) -> Any:
    own, given = geometry.parse_crs(table.crs), geometry.parse_crs(given)
    if own is not None and given is not None and not own.equals(given, ignore_axis_order=True):
        raise InputError(
            f"The map says that its CRS is {own.name}, but crs= gives {given.name}. Leave crs= "
            "out, or correct the map with set_crs or to_crs."
        )
    return given if own is None else own


def _km_per_unit(crs: Any) -> float:
    if crs is None or crs.is_geographic:
        return 1.0
    return float(crs.axis_info[0].unit_conversion_factor) / 1000
