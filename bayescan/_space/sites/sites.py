"""The places of a study."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted
from bayescan._common.ids import id_key, id_order
from bayescan._space.sites import distance, geometry
from bayescan._space.sites.checks import warn_of_strays
from bayescan._space.sites.columns import (
    coordinate_columns,
    km_per_unit,
    map_crs,
    site_areas,
    site_extras,
    site_ids,
    site_labels,
)
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    codes_of,
)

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
    # The map's other columns; each site's row in the user's map; and the CRS before any correction.
    _columns: pd.DataFrame | None = field(default=None, kw_only=True)
    _rows: Array | None = field(default=None, kw_only=True)
    _given_crs: Any = field(default=None, kw_only=True)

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
        name_col: Hashable | None = None,
    ) -> Sites:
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
        name_col : str, optional
            What summaries and maps call each site.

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
        ids = site_ids(table, id_col, "Keep one row for each site.")
        x, y, in_degrees = coordinate_columns(table, x, y)
        xy = np.column_stack([as_finite(table[x]), as_finite(table[y])])
        given_crs = geometry.parse_crs(_WGS84 if crs is None and in_degrees else crs)
        notes = Notes()
        geometry.check_coordinates(xy, ids, given_crs, notes)
        warn_of_strays(xy, ids, given_crs, notes)
        crs, xy, _ = geometry.true_to_scale(given_crs, xy, None, notes)
        areas = site_areas(table, area_col)
        return cls(ids, xy, crs, areas, None, notes, **site_extras(table, ids, name_col, given_crs))

    @classmethod
    def from_geodataframe(
        cls,
        table: Any,
        id_col: Hashable | None = None,
        *,
        crs: Any = None,
        area_col: Hashable | None = None,
        merge_parts: bool = False,
        name_col: Hashable | None = None,
    ) -> Sites:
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
        name_col : str, optional
            What summaries and maps call each site.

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
        given_crs = map_crs(table, crs)
        notes = Notes()
        labels = site_labels(table, id_col)
        shapes = shapely.force_2d(np.asarray(table.geometry.array, dtype=object))
        are_polygons = geometry.check_shapes(shapes, labels)
        corners = shapely.bounds(shapes).reshape(-1, 2)
        geometry.check_coordinates(corners, labels.repeat(2), given_crs, notes)
        areas = site_areas(table, area_col)
        if not are_polygons:
            ids = site_ids(table, id_col, "Keep one point for each site.")
            xy = shapely.get_coordinates(shapely.centroid(shapes))
            warn_of_strays(xy, ids, given_crs, notes)
            crs, xy, _ = geometry.true_to_scale(given_crs, xy, None, notes)
            extras = site_extras(table, ids, name_col, given_crs)
            return cls(ids, xy, crs, areas, None, notes, **extras)
        crs, _, shapes = geometry.true_to_scale(given_crs, corners, shapes, notes)
        if crs is not None and crs.is_geographic:
            shapes = geometry.unwrapped(shapes)
        shapes = geometry.repaired(shapes, labels, notes)
        if merge_parts and not labels.hasnans:
            table, shapes, areas = _merged_parts(table, labels, shapes, areas, name_col)
            if len(table) < len(labels):
                notes.add(f"Merged {len(labels):,} parts of the map into {len(table):,} areas.")
        ids = site_ids(table, id_col, "If they are parts of one area, give merge_parts=True.")
        centroids, own_areas = geometry.centroids_and_areas(shapes, crs)
        if areas is None:
            areas = own_areas * km_per_unit(crs) ** 2
        extras = site_extras(table, ids, name_col, given_crs)
        return cls(ids, centroids, crs, areas, shapes, notes, **extras)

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
        return self._distances(centres, np.empty((0, len(self)), np.int64))

    def _distances(self, centres: Array, columns: Array) -> Array:
        centres = np.ascontiguousarray(centres, dtype=np.int64)
        if self._is_geographic:
            return distance.geodesic_rows(self._lonlat, self._axes, centres, columns)
        return distance.planar_rows(self._axes[0], self._axes[1], centres, columns)

    @property
    def _cartesian(self) -> Array:
        """Rows of coordinates in which straight lines are distances, or on the globe chords."""
        return np.transpose(self._axes)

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
    def _id_list(self) -> list[Any]:
        return self.ids.tolist()

    @cached_property
    def _is_geographic(self) -> bool:
        return self.crs is not None and bool(self.crs.is_geographic)

    @property
    def _unit_length(self) -> float:
        """One unit of planar coordinates, in the unit of distances."""
        return km_per_unit(self.crs)

    @cached_property
    def _lonlat(self) -> Array:
        in_degrees = self.crs.axis_info[0].unit_name.lower().startswith("degree")
        if in_degrees:
            return self.coordinates
        return geometry.reproject(self.coordinates, self.crs, _WGS84)

    @cached_property
    def _axes(self) -> Array:
        """Cartesian coordinates in the unit of distances, one row for each axis."""
        if self._is_geographic:
            return distance.earth_centred(self._lonlat)
        centred = self.coordinates - self.coordinates.min(axis=0)
        return np.ascontiguousarray(centred.T) * self._unit_length

    def _take(self, positions: Array) -> Sites:
        return replace(
            self,
            ids=self.ids[positions],
            coordinates=self.coordinates[positions],
            areas=None if self.areas is None else self.areas[positions],
            polygons=None if self.polygons is None else self.polygons[positions],
            names=None if self.names is None else self.names[positions],
            _columns=None if self._columns is None else self._columns.iloc[positions],
            _rows=positions if self._rows is None else self._rows[positions],
        )

    @cached_property
    def _sorted(self) -> Sites:
        """The sites in the order of their ids, which is the order of every internal array."""
        return self._take(id_order(self.ids))

    @cached_property
    def _derived(self) -> dict[str, Any]:
        """Room for what is dear to derive from the map alone, such as its adjacency."""
        return {}


def _merged_parts(
    table: pd.DataFrame,
    labels: pd.Index,
    shapes: Array,
    areas: Array | None,
    name_col: Hashable | None,
) -> tuple[pd.DataFrame, Array, Array | None]:
    """The table, the shapes and the areas, with one row for each label."""
    import shapely

    part_of = pd.factorize(labels.map(id_key))[0]
    groups = list(pd.Series(part_of).groupby(part_of).indices.values())
    shapes = np.array([shapely.union_all(shapes[rows]) for rows in groups], dtype=object)
    if areas is not None:
        areas = np.bincount(part_of, areas)
    first_parts = np.array([rows[0] for rows in groups])
    # A column that differs between an area's parts says nothing of the whole.
    differing = []
    for name in table.columns.drop(labels.name, errors="ignore"):
        codes = codes_of(table[name])
        if codes is not None and name != name_col and (codes != codes[first_parts][part_of]).any():
            differing.append(name)
    return table.iloc[first_parts].drop(columns=differing), shapes, areas


def check_sites(sites: Any) -> Sites:
    if not isinstance(sites, Sites):
        raise InputError(
            f"sites must be a bayescan.Sites, not {type(sites).__name__}. Make one with "
            "read_sites, Sites.from_geodataframe or Sites.from_frame."
        )
    return sites._sorted
