"""The objects in R's files, each with its class, and the shapes of the package sf."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._tables.files.raw import reading
from bayescan._tables.files.text import unpacked

R_SUFFIXES = (".rds", ".rda", ".rdata")


@dataclass(frozen=True)
class Classed:
    """An object with a class. Its meaning lies in the class and the attributes, which rdata would
    drop where it does not know the class."""

    value: Any
    attributes: Mapping[str, Any]

    @property
    def classes(self) -> list[str]:
        return [str(name) for name in self.attributes["class"]]

    def text(self, attribute: str) -> str:
        """The first string of an attribute, or nothing."""
        strings = self.attributes.get(attribute)
        return str(strings[0] or "") if isinstance(strings, np.ndarray) and len(strings) else ""


class _EveryClass(dict[Any, Any]):
    def get(self, key: Any, default: Any = None) -> Any:
        return Classed


def has_class(value: Any, *names: str) -> bool:
    return isinstance(value, Classed) and any(name in value.classes for name in names)


def read_objects(path: Path, encoding: str | None = None) -> dict[str, Any]:
    """By name. An .rds file holds one object, which goes by the file's name."""
    import rdata

    is_single = path.suffix.lower() == ".rds"
    with reading(path, "an R file"), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # That the content does not fit the file's extension.
        parsed = rdata.parser.parse_data(unpacked(path), extension=".rds" if is_single else ".rda")
        found = rdata.conversion.convert(
            parsed, _EveryClass(), default_encoding=encoding or "utf_8"
        )
    if isinstance(found, dict) and not is_single:
        return {str(name): value for name, value in found.items()}
    return {path.stem: found}


def as_floats(values: Any) -> Array:
    """R's numbers, with NaN for NA."""
    if isinstance(values, Classed):
        values = values.value
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    numbers = np.asarray(values, float)
    return np.where(np.isnan(numbers), np.nan, numbers)  # Arithmetic on R's own NaN would warn.


def elements(value: Any) -> list[Any]:
    """Those of a list, with or without names."""
    return list(value.values()) if isinstance(value, dict) else list(value)


def geometry_column(column: Classed) -> Any:
    """An sfc as a GeoSeries."""
    import geopandas

    crs = None
    described = column.attributes["crs"].value
    for key in ("wkt", "proj4string", "input"):  # sf before 0.9 had no WKT.
        given = described.get(key)
        if crs is None and given is not None and isinstance(given[0], str):
            crs = str(given[0])
    return geopandas.GeoSeries([_shape(each) for each in elements(column.value)], crs=crs)


def _shape(shape: Classed) -> Any:
    """An sfg holds a point as a vector, a line or a ring as a matrix, and the rest as lists."""
    import shapely

    def points(matrix: Any) -> Array:
        return np.atleast_2d(as_floats(matrix))[:, :2]

    def polygon(rings: Any) -> Any:
        outlines = [points(ring) for ring in elements(rings)]
        return shapely.Polygon(outlines[0], outlines[1:]) if outlines else shapely.Polygon()

    builders = {
        "POINT": lambda value: shapely.Point(points(value)[0]),
        "MULTIPOINT": lambda value: shapely.MultiPoint(points(value)),
        "LINESTRING": lambda value: shapely.LineString(points(value)),
        "MULTILINESTRING": lambda value: shapely.MultiLineString([*map(points, elements(value))]),
        "POLYGON": polygon,
        "MULTIPOLYGON": lambda value: shapely.MultiPolygon([*map(polygon, elements(value))]),
        "GEOMETRYCOLLECTION": lambda value: shapely.GeometryCollection(
            [*map(_shape, elements(value))]
        ),
    }
    return builders[shape.classes[1]](shape.value)
