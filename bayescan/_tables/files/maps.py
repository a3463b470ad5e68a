"""Files of maps, as tables with a column of shapes."""

from __future__ import annotations

import io
import json
import warnings
import zipfile
from pathlib import Path
from typing import Any

from bayescan._common.errors import InputError
from bayescan._common.limits import MAX_SITES, check_count
from bayescan._tables.files.r_objects import R_SUFFIXES
from bayescan._tables.files.raw import chosen_part, reading
from bayescan._tables.files.text import file_and_part, read_text, unpacked

_MAPS = (".shp", ".zip", ".gpkg", ".geojson", ".json", ".fgb", ".geoparquet")
# GDAL chooses its driver by content, and some drivers follow links to other files or to the web.
# So it is given only files that start as their format does.
_FIRST_BYTES = {".shp": b"\0\0\x27\x0a", ".gpkg": b"SQLite format 3\0", ".fgb": b"fgb"}


def read_map(file: Path, layer: str | None, encoding: str | None) -> Any:
    with reading(file, "a map"), warnings.catch_warnings():
        # Geometries are checked and repaired later.
        warnings.filterwarnings("ignore", module="pyogrio")
        return _read(file, layer, encoding)


def is_map(path: Path) -> bool:
    """Whether a file has shapes."""
    file, _ = file_and_part(path)
    if file.suffix.lower() in R_SUFFIXES:
        return b"sf_column" in unpacked(file)
    return is_gis_file(file)


def is_gis_file(file: Path) -> bool:
    if file.suffix.lower() == ".zip":
        with reading(file, "a zip file"), zipfile.ZipFile(file) as archive:
            return any(name.lower().endswith(".shp") for name in archive.namelist())
    if file.suffix.lower() not in (".parquet", ".pq"):
        return file.suffix.lower() in _MAPS
    import pyarrow.parquet

    with reading(file, "Parquet"):
        return b"geo" in (pyarrow.parquet.read_schema(file).metadata or {})


def _read(file: Path, layer: str | None, encoding: str | None) -> Any:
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
            member = members[chosen_part(list(members), layer, file, "map layers", "layer")]
            with archive.open(member) as content:
                _check_start(content.read(16), ".shp")
        source = f"/vsizip/{source}/{member}"
    else:
        with file.open("rb") as content:
            _check_start(content.read(16), suffix)
    layers = [name for name, kind in pyogrio.list_layers(source) if kind]
    layer = chosen_part(layers, layer, file, "map layers", "layer")
    about = pyogrio.read_info(source, layer)
    check_count("shapes", about["features"], 4 * MAX_SITES, "Merge them into larger areas.")
    if suffix not in (".shp", ".zip"):
        encoding = None
    table = pyogrio.read_dataframe(source, layer, encoding=encoding, fid_as_index=True)
    # A GeoPackage's key is often the id, and GDAL leaves it out of the columns.
    key = about["fid_column"]
    if key and key not in table:
        table[key] = table.index
    return table.reset_index(drop=True)


def _check_start(start: bytes, suffix: str) -> None:
    if not start.startswith(_FIRST_BYTES[suffix]):
        raise ValueError(f"It does not start as a {suffix} file does.")


def _check_geojson(document: Any) -> None:
    """Esri's JSON has no type."""
    kind = document.get("type", "Esri" if "features" in document else None)
    if kind not in ("FeatureCollection", "Feature", "Topology", "Esri"):
        raise ValueError("It holds no features.")
    crs = document.get("crs")
    if isinstance(crs, dict) and str(crs.get("type")).lower().startswith(("link", "url")):
        raise ValueError("Its CRS is a link, and not a name such as EPSG:4326.")


def _read_geojson(file: Path, encoding: str | None) -> Any:
    """GDAL reads only UTF-8, turns ids that look like dates into dates, and skips bad features."""
    import pyogrio

    text = read_text(file, encoding)
    document = json.loads(text)
    _check_geojson(document)
    text = text.replace("<", "\\u003c")  # The same JSON, which no driver can take for XML.
    n_features = len(document.get("features", ()))
    table = pyogrio.read_dataframe(io.BytesIO(text.encode()), DATE_AS_STRING="YES")
    if len(table) < n_features:
        raise InputError(
            f"Only {len(table):,} of the {n_features:,} features in {file.name} are valid GeoJSON. "
            "Export it again."
        )
    ids = [feature.get("id") for feature in document.get("features", ())]
    if "id" not in table and len(ids) == len(table) and None not in ids:
        table["id"] = ids
    # GDAL takes any GeoJSON without a CRS for degrees.
    if "crs" not in document and abs(table.total_bounds).max() > 360:
        return table.set_crs(None, allow_override=True)
    return table
