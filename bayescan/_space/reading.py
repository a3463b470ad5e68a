"""Reading maps."""

import io
import json
import os
import warnings
import zipfile
from collections.abc import Hashable, Iterable
from dataclasses import replace
from pathlib import Path
from typing import Any

from bayescan._common.errors import InputError, listing
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import MAX_SITES, check_count
from bayescan._space.sites import Sites
from bayescan._tables.binary import reading
from bayescan._tables.columns import find_column, notes_of
from bayescan._tables.reading import read_table
from bayescan._tables.text import existing_file, read_text

_MAPS = (".shp", ".zip", ".gpkg", ".geojson", ".json", ".fgb", ".geoparquet")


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
    """Read a Shapefile (also zipped), GeoPackage, GeoJSON or GeoParquet, or a table of coordinates.

    Parameters
    ----------
    path : path
    id_col : str
    x, y, crs, area_col, merge_parts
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
    file = existing_file(Path(path))
    if not _is_map(file):
        table = read_table(
            file,
            id_cols=[id_col] if id_cols is None else id_cols,
            decimal=decimal,
            date_order=date_order,
            encoding=encoding,
            separator=separator,
            header_row=header_row,
            sheet=sheet,
            labels=labels,
        )
        sites = Sites.from_frame(
            table, find_column(table, id_col, "id_col"), x=x, y=y, crs=crs, area_col=area_col
        )
        return replace(sites, _notes=notes_of(table).merged(sites._notes))
    if x is not None or y is not None:
        raise InputError(f"{file.name} has its own geometry. Leave x and y out.")
    with reading(file, "a map"), warnings.catch_warnings():
        warnings.filterwarnings(
            "ignore", module="pyogrio"
        )  # Geometries are checked and repaired next.
        table = _read_map(file, layer, encoding)
    return Sites.from_geodataframe(
        table,
        find_column(table, id_col, "id_col"),
        crs=crs,
        area_col=area_col,
        merge_parts=merge_parts,
    )


def _is_map(file: Path) -> bool:
    if file.suffix.lower() not in (".parquet", ".pq"):
        return file.suffix.lower() in _MAPS
    import pyarrow.parquet

    with reading(file, "Parquet"):
        return b"geo" in (pyarrow.parquet.read_schema(file).metadata or {})


def _only(names: list[str], layer: str | None, file: Path) -> str:
    if layer in names or (layer is None and len(names) == 1):
        return layer or names[0]
    raise InputError(
        f"{file.name} has the map layers [{listing(names, 10)}]. Name one with layer=."
    )


def _read_map(file: Path, layer: str | None, encoding: str | None) -> Any:
    import geopandas
    import pyogrio

    suffix = file.suffix.lower()
    if "parquet" in suffix or suffix == ".pq":
        table = geopandas.read_parquet(file)
        return table.reset_index(drop=not any(table.index.names))
    if suffix.endswith("json"):
        return _read_geojson(file, encoding)
    source = str(file.resolve())
    if suffix == ".zip":
        with zipfile.ZipFile(file) as archive:
            members = {
                Path(n).stem: n
                for n in archive.namelist()
                if n.lower().endswith(".shp") and "__MACOSX" not in n
            }
        source = f"/vsizip/{source}/{members[_only(list(members), layer, file)]}"
    layer = _only([name for name, kind in pyogrio.list_layers(source) if kind], layer, file)
    check_count(
        "shapes",
        pyogrio.read_info(source, layer)["features"],
        4 * MAX_SITES,
        "Merge them into larger areas.",
    )
    return pyogrio.read_dataframe(
        source, layer, encoding=encoding if suffix in (".shp", ".zip") else None
    )


def _read_geojson(file: Path, encoding: str | None) -> Any:
    """GDAL reads only UTF-8, turns ids that look like dates into dates, and skips bad features."""
    import pyogrio

    text = read_text(file, encoding)
    n_features = len(json.loads(text).get("features", ()))
    table = pyogrio.read_dataframe(io.BytesIO(text.encode()), DATE_AS_STRING="YES")
    if len(table) < n_features:
        raise InputError(
            f"Only {len(table):,} of the {n_features:,} features in {file.name} are valid GeoJSON. "
            "Export it again."
        )
    return table
