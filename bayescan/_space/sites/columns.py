"""What a map's table says of its sites: ids, coordinates, areas, names and the CRS."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing
from bayescan._common.ids import check_unique, id_key
from bayescan._common.limits import MAX_SITES, check_count
from bayescan._space.sites import geometry
from bayescan._tables.columns.access import as_finite, find_column, matching_columns, refuse_rows
from bayescan._tables.columns.source import source_of, user_index

COORDINATE_NAMES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"), ("long", "lat"))


def coordinate_columns(
    table: pd.DataFrame, x: Hashable | None, y: Hashable | None
) -> tuple[Hashable, Hashable, bool]:
    """The columns of coordinates, and whether their names say that they are degrees."""
    if x is None and y is None:
        pairs = [p for p in COORDINATE_NAMES if all(matching_columns(table, n) for n in p)]
        if not pairs:
            raise InputError(
                "There are no columns x and y, or lon and lat. Name the coordinates with x= and "
                f"y=, or give a map of the sites. The columns are {listing(table.columns, 15)}."
            )
        x, y = pairs[0]
    x, y = find_column(table, x, "x"), find_column(table, y, "y")
    return x, y, (str(x).strip().lower(), str(y).strip().lower()) in COORDINATE_NAMES[1:]


def site_labels(table: pd.DataFrame, id_col: Hashable | None) -> pd.Index:
    if id_col is None or (id_col == table.index.name and id_col not in table):
        return user_index(table).to_flat_index()
    column = table[find_column(table, id_col, "id_col")]
    return pd.Index(column.to_numpy(), name=column.name)


def site_ids(table: pd.DataFrame, id_col: Hashable | None, way_out: str) -> pd.Index:
    check_count("sites", len(table), MAX_SITES, "Aggregate them into larger areas.")
    ids = site_labels(table, id_col)
    if source_of(table.index) is not None:
        column = pd.Series(ids, table.index)
        refuse_rows(column, column.isna(), "no id", "Give every site an id.")
    check_unique(ids, "The index" if id_col is None else f"Column {id_col!r}", way_out)
    if len(ids) < 2:
        raise InputError("A map needs at least two sites.")
    return ids


def site_areas(table: pd.DataFrame, area_col: Hashable | None) -> Array | None:
    if area_col is None:
        return None
    column = table[find_column(table, area_col, "area_col")]
    areas = as_finite(column)
    refuse_rows(column, areas < 0, "negative areas", "Correct them.")
    return areas


def map_crs(table: Any, given: Any) -> Any:
    own, given = geometry.parse_crs(table.crs), geometry.parse_crs(given)
    if own is not None and given is not None and not own.equals(given, ignore_axis_order=True):
        raise InputError(
            f"The map says that its CRS is {own.name}, but crs= gives {given.name}. Leave crs= "
            "out, or correct the map with set_crs or to_crs."
        )
    return given if own is None else own


def km_per_unit(crs: Any) -> float:
    if crs is None or crs.is_geographic:
        return 1.0
    return float(crs.axis_info[0].unit_conversion_factor) / 1000


def site_extras(
    table: pd.DataFrame, ids: pd.Index, name_col: Hashable | None, given_crs: Any
) -> dict[str, Any]:
    names = None
    if name_col is not None:
        column = table[find_column(table, name_col, "name_col")]
        names = np.where(column.isna(), ids.map(id_key), column.astype(str)).astype(object)
    columns = pd.DataFrame(table.loc[:, [kind.name != "geometry" for kind in table.dtypes]]).copy()
    if source_of(columns.index) is not None:
        columns = columns.reset_index(drop=True)
    return {"names": names, "_columns": columns, "_given_crs": given_crs}
