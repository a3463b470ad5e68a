"""Placing the rows of a table on the map."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, match_ids
from bayescan._space.sites.columns import coordinate_columns
from bayescan._space.sites.sites import Sites, check_sites
from bayescan._tables.columns.access import find_column, refuse_rows
from bayescan._tables.columns.source import column_text, user_index


def site_column(table: pd.DataFrame, sites: Any, site_col: Hashable | None) -> pd.Series:
    """Each row's site id: `site_col`, or else what the map's ids are called, or else the index."""
    if site_col is None and isinstance(sites, Sites):
        name = sites.ids.name
        if name is not None and name in table:
            return table[find_column(table, name, "site_col")]
        index = user_index(table)
        if isinstance(index, pd.RangeIndex) and not index.equals(sites.ids):
            # Row numbers would match whole-number ids by chance, so this asks for the column.
            find_column(table, None, "site_col")
    if site_col is None or (site_col == table.index.name and site_col not in table):
        index = user_index(table)
        return pd.Series(index.to_flat_index(), table.index, name=index.name or "index")
    return table[find_column(table, site_col, "site_col")]


def place_rows(
    table: pd.DataFrame, ids: pd.Series, sites: Any, coordinates: tuple[Any, Any, Any], notes: Notes
) -> tuple[Sites, Array]:
    """The sorted sites, and each row's position among them.

    Without `sites`, they are made from the table's `coordinates`: x, y and the CRS.
    """
    refuse_rows(ids, ids.isna(), "no site", "Give each row a site, or remove those rows.")
    if sites is None:
        sites = sites_in_table(table, ids, *coordinates)
    elif any(option is not None for option in coordinates):
        raise InputError(
            "x, y and crs place the rows when there is no map. Leave them or sites out."
        )
    ordered = check_sites(sites)
    return ordered, match_ids(ids, ordered.ids, column_text(ids), notes)


def sites_in_table(table: pd.DataFrame, ids: pd.Series, x: Any, y: Any, crs: Any) -> Sites:
    x, y, _ = coordinate_columns(table, x, y)
    codes, distinct = pd.factorize(ids)
    keys = pd.factorize(np.array([id_key(value) for value in distinct]))[0][codes]
    places = pd.DataFrame(table[[x, y]]).set_axis(pd.Index(ids.to_numpy(), name=ids.name))
    rows = pd.DataFrame({"key": keys, "x": places[x].to_numpy(), "y": places[y].to_numpy()})
    is_new = ~rows.duplicated().to_numpy()
    moved = pd.Index(keys[is_new]).duplicated()
    if moved.any():
        raise InputError(
            f"Sites {listing(places.index[is_new][moved].unique())} have different coordinates in "
            "different rows. Give a map of the sites, or leave site_col out to place each row at "
            "its own coordinates."
        )
    return Sites.from_frame(places[is_new], x=x, y=y, crs=crs)
