"""Joining a table and a map: shapes in the table, points in polygons, the map's columns."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import match_ids
from bayescan._space.sites import geometry
from bayescan._space.sites.columns import COORDINATE_NAMES, coordinate_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_numbers, check_table, matching_columns
from bayescan._tables.columns.source import column_text, rows_text, user_index

_PLACED = "site of the point"


@dataclass(frozen=True)
class Where:
    """How a table's rows say where they are."""

    site_col: Hashable | None = None
    x: Hashable | None = None
    y: Hashable | None = None
    crs: Any = None

    @property
    def coordinates(self) -> tuple[Any, Any, Any]:
        return self.x, self.y, self.crs


def _has_coordinates(table: pd.DataFrame, where: Where) -> bool:
    pairs = (all(matching_columns(table, name) for name in pair) for pair in COORDINATE_NAMES)
    return where.x is not None or where.y is not None or any(pairs)


def located(
    table: pd.DataFrame, sites: Any, where: Where, may_drop: bool, notes: Notes
) -> tuple[pd.DataFrame, Any, Where]:
    """Make sites of a table's own shapes, or give points the ids of the polygons around them."""
    has_shapes = getattr(table, "active_geometry_name", None) is not None
    if sites is None and has_shapes and not _has_coordinates(table, where):
        ids = site_column(table, None, where.site_col)
        firsts = table[(~ids.duplicated() & ids.notna()).to_numpy()]
        shapes = (
            pd.DataFrame({"id": ids.to_numpy(), "shape": table.geometry.to_wkb().to_numpy()})
            .dropna()
            .drop_duplicates()
        )
        split = shapes["id"][shapes["id"].duplicated()].unique()
        if len(split):
            raise InputError(
                f"Sites {listing(split)} have different shapes in different rows. Give a map of "
                "the sites, or leave site_col out."
            )
        own = Sites.from_geodataframe(firsts, where.site_col, crs=where.crs)
        without_shapes = pd.DataFrame(table.drop(columns=table.active_geometry_name))
        return without_shapes, own, Where(where.site_col)
    if not isinstance(sites, Sites) or sites.polygons is None or where.site_col is not None:
        return table, sites, where
    if where.x is None:
        is_named = sites.ids.name is not None and (
            sites.ids.name in table or sites.ids.name == table.index.name
        )
        index = user_index(table)
        is_indexed = len(table) <= len(sites) and index.isin(sites.ids).all()
        is_indexed &= not isinstance(index, pd.RangeIndex) or index.equals(sites.ids)
        if is_named or is_indexed or not (has_shapes or _has_coordinates(table, where)):
            return table, sites, where
    ids = _polygon_ids(table, sites._sorted, where, may_drop, notes)
    return pd.DataFrame(table).assign(**{_PLACED: ids}), sites, Where(_PLACED)


def _polygon_ids(table: Any, sites: Sites, where: Where, may_drop: bool, notes: Notes) -> Array:
    import shapely

    if where.x is not None or getattr(table, "active_geometry_name", None) is None:
        x, y, in_degrees = coordinate_columns(table, where.x, where.y)
        xy = np.column_stack([as_numbers(table[x]), as_numbers(table[y])])
        own_crs = "EPSG:4326" if in_degrees else None
    else:
        centres = shapely.centroid(np.asarray(table.geometry.array))
        xy = shapely.bounds(centres)[:, :2]
        own_crs = table.crs
    crs = geometry.parse_crs(where.crs or own_crs or sites._given_crs)
    if (
        crs is not None
        and sites.crs is not None
        and not crs.equals(sites.crs, ignore_axis_order=True)
    ):
        xy = geometry.reproject(xy, crs, sites.crs)
    found = np.full(len(xy), len(sites))
    tree = shapely.STRtree(sites.polygons)
    turns = (0, 360) if sites._is_geographic else (0,)  # A map may run past the antimeridian.
    for turn in turns:
        rows = np.flatnonzero((found == len(sites)) & np.isfinite(xy).all(axis=1))
        points, polygons = tree.query(shapely.points(xy[rows] + [turn, 0]), "intersects")
        np.minimum.at(found, rows[points], polygons)  # On a border, the first id wins.
    is_out = found == len(sites)
    if is_out.all() or (is_out.any() and not may_drop):
        raise InputError(
            f"{counted(is_out.sum(), 'row')} lie in no polygon of the map: "
            f"{rows_text(table.index[is_out])}. "
            "Check their coordinates and crs=, or give missing='drop' to leave them out."
        )
    notes.add(
        f"Placed {counted((~is_out).sum(), 'row')} in the map's polygons by their coordinates."
    )
    return np.array([*sites.ids, None], object)[found]


def known_columns(table: pd.DataFrame, sites: Any) -> list[Hashable]:
    return [*table.columns, *map_table(sites).columns]


def map_table(sites: Any) -> pd.DataFrame:
    """The map's own columns, in the order of its sites."""
    columns = getattr(sites, "_columns", None)
    return pd.DataFrame() if columns is None else columns


def with_map_columns(
    table: pd.DataFrame, sites: Any, where: Where, wanted: Iterable[Hashable], notes: Notes
) -> pd.DataFrame:
    """The table, with those of the wanted columns that only the map has."""
    own = map_table(sites)
    names = []
    for name in wanted:
        on_map = matching_columns(own, name)
        if len(on_map) == 1 and not matching_columns(table, name):
            names += on_map
    if not names:
        return table
    ids = site_column(table, sites, where.site_col)
    table = table.copy(deep=False)
    positions = np.full(len(table), -1)
    positions[ids.notna()] = match_ids(ids.dropna(), sites.ids, column_text(ids), notes)
    for name in dict.fromkeys(names):
        table[name] = own[name].reset_index(drop=True).reindex(positions).array
    notes.add(f"Took {listing(list(dict.fromkeys(names)), 9)} from the map.")
    return check_table(table, "The table")
