"""Reading maps."""

from __future__ import annotations

import os
from collections.abc import Hashable, Iterable
from dataclasses import replace
from typing import Any

from bayescan._common.errors import InputError, listing
from bayescan._common.keywords import checks_keywords
from bayescan._space.sites.columns import COORDINATE_NAMES, coordinate_columns
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import find_column, notes_of, plain_name
from bayescan._tables.columns.source import naming
from bayescan._tables.files.reading import read_used
from bayescan._tables.files.text import file_and_part


@checks_keywords
def read_sites(
    path: str | os.PathLike[str],
    id_col: Hashable | None = None,
    *,
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    area_col: Hashable | None = None,
    merge_parts: bool = False,
    name_col: Hashable | None = None,
    layer: str | None = None,
    id_cols: Hashable | Iterable[Hashable] | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    labels: bool = False,
) -> Sites:
    """Read a Shapefile (also zipped), GeoPackage, GeoJSON, GeoParquet, R's sf, or coordinates.

    Parameters
    ----------
    path : path
    id_col : str
    x, y, crs, area_col, merge_parts, name_col
        As for `Sites.from_frame` and `Sites.from_geodataframe`.
    layer : str, optional
        For a file with several layers.
    id_cols, decimal, date_order, encoding, separator, header_row, sheet, labels
        As for `read_table`. For a Shapefile, `encoding` applies.

    Returns
    -------
    Sites

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("centres.csv").write_text("town,lon,lat\\na,3.0,50.6\\nb,3.1,50.7\\n")
    >>> bs.read_sites("centres.csv", id_col="town")
    <Sites: 2 points, WGS 84>
    """
    roles = {plain_name(name) for name in (id_col, x, y, area_col, *sum(COORDINATE_NAMES, ()))}
    table = read_used(
        path,
        lambda name: plain_name(name) in roles,
        id_cols=[id_col] if id_cols is None else id_cols,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        separator=separator,
        header_row=header_row,
        sheet=sheet if layer is None else layer,
        labels=labels,
    )
    file, _ = file_and_part(path)
    with naming(file.name):
        ids = find_column(table, id_col, "id_col")
        if getattr(table, "active_geometry_name", None) is None:
            sites = Sites.from_frame(
                table, ids, x=x, y=y, crs=crs, area_col=area_col, name_col=name_col
            )
        elif x is not None or y is not None:
            raise InputError(f"{file.name} has its own geometry. Leave x and y out.")
        else:
            sites = Sites.from_geodataframe(
                table, ids, crs=crs, area_col=area_col, merge_parts=merge_parts, name_col=name_col
            )
    return replace(sites, _notes=notes_of(table).merged(sites._notes))


def read_centres(path: str | os.PathLike[str], crs: Any = None) -> Sites:
    """Points on which windows are centred. `crs` serves a table of x and y.

    No data are joined to them, so they need no ids. They are named by their first column beside
    the coordinates if its values all differ, and else numbered from 1.
    """
    table = read_used(path, lambda name: plain_name(name) in sum(COORDINATE_NAMES, ()))
    file, _ = file_and_part(path)
    geometry_name = getattr(table, "active_geometry_name", None)
    places = (*sum(COORDINATE_NAMES, ()), geometry_name)
    others = [name for name in table.columns if plain_name(name) not in places]
    if others and table[others[0]].is_unique and not table[others[0]].hasnans:
        id_col = others[0]
    else:
        id_col = "number of the centre"
        table[id_col] = range(1, len(table) + 1)
    with naming(file.name):
        if geometry_name is not None:
            return Sites.from_geodataframe(table, id_col)
        if not any({*pair} <= {*map(plain_name, table.columns)} for pair in COORDINATE_NAMES):
            raise InputError(
                f"{file.name} needs the columns x and y, or lon and lat. Its columns are "
                f"{listing(table.columns, 15)}."
            )
        x, y, is_in_degrees = coordinate_columns(table, None, None)
        centres = Sites.from_frame(table, id_col, x=x, y=y, crs=None if is_in_degrees else crs)
    return replace(centres, _notes=notes_of(table).merged(centres._notes))
