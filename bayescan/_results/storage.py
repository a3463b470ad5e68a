"""The saved file: a zip of one JSON document and plain arrays. Reading it runs no code."""

import dataclasses
import datetime
import json
import math
import zipfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.design import Design
from bayescan._common.errors import InputError, Notes
from bayescan._common.text import check_unpacked, existing_file
from bayescan._common.version import __version__
from bayescan._results import stored_methods
from bayescan._space.limits import Limits
from bayescan._space.sites import Sites
from bayescan._space.window_set import Window
from bayescan._space.windows import Windows
from bayescan._studies.counts import CountStudy
from bayescan._studies.frailty import Choice, FrailtyStudy, GaussianStudy
from bayescan._studies.search import Cluster, Findings, Settings
from bayescan._studies.survival import ClassicalStudy, Regression
from bayescan._studies.values import ValueStudy
from bayescan._survival.cohort import Cohort
from bayescan._survival.posterior import Posterior
from bayescan._survival.priors import Priors
from bayescan._survival.sampling import Sampling
from bayescan._survival.screening import Linearised
from bayescan._survival.selection import Candidate
from bayescan._survival.structure import Structure
from bayescan.statistics._base import Statistic

FORMAT_VERSION = 1
_DOCUMENT = "bayescan.json"

# The only classes that a file can build. Their tags and field names are the format: renaming one
# takes a new FORMAT_VERSION, and a migration of the document in `read_archive`.
_RECORDS: dict[str, type] = {
    "candidate": Candidate,
    "choice": Choice,
    "classical_study": ClassicalStudy,
    "cluster": Cluster,
    "cohort": Cohort,
    "count_study": CountStudy,
    "design": Design,
    "findings": Findings,
    "frailty_study": FrailtyStudy,
    "gaussian_study": GaussianStudy,
    "limits": Limits,
    "linearised": Linearised,
    "notes": Notes,
    "posterior": Posterior,
    "priors": Priors,
    "regression": Regression,
    "sampling": Sampling,
    "settings": Settings,
    "structure": Structure,
    "value_study": ValueStudy,
    "window": Window,
}
_TAGS = {kind: tag for tag, kind in _RECORDS.items()}


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive, self._names = archive, dict[int, tuple[str, Any]]()

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
        if isinstance(value, str | int | None) or (
            isinstance(value, float) and math.isfinite(value)
        ):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        tag, fields = self._parts(value)
        return {"type": tag} | {name: self.encode(item) for name, item in fields.items()}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if type(value) in _TAGS:
            return _TAGS[type(value)], {
                f.name: getattr(value, f.name) for f in dataclasses.fields(value)
            }
        if isinstance(value, np.ndarray):
            return (
                ("objects", {"items": value.tolist()})
                if value.dtype.kind == "O"
                else ("array", {"file": self._file(value)})
            )
        if isinstance(value, pd.Categorical):
            return "categorical", {"codes": value.codes, "categories": value.categories}
        if isinstance(value, pd.Index):
            return "index", {"values": value.to_numpy(), "name": value.name}
        if isinstance(value, pd.DataFrame):
            cells = [
                c.array if isinstance(c.dtype, pd.CategoricalDtype) else c.to_numpy()
                for _, c in value.items()
            ]
            index = (
                len(value)
                if isinstance(value.index, pd.RangeIndex)
                and value.index.equals(pd.RangeIndex(len(value)))
                else value.index
            )
            return "table", {"index": index, "columns": value.columns, "cells": cells}
        if isinstance(value, Sites):
            return "sites", _site_fields(value)
        if isinstance(value, Statistic):
            return "statistic", stored_methods.statistic_fields(value)
        if isinstance(value, Windows):
            return "windows", stored_methods.windows_fields(value)
        if isinstance(value, dict):
            return "mapping", {"items": [list(pair) for pair in value.items()]}
        if isinstance(value, tuple):
            return "tuple", {"items": list(value)}
        for kind, tag in ((float, "float"), (datetime.date, "time")):
            if isinstance(value, kind):
                return tag, {"text": str(value)}
        return "text", {"text": str(value)}

    def _file(self, array: Any) -> str:
        """An array that several records share is written once."""
        if id(array) not in self._names:
            self._names[id(array)] = f"arrays/{len(self._names)}.npy", array
            with self._archive.open(self._names[id(array)][0], "w", force_zip64=True) as file:
                np.save(file, array, allow_pickle=False)
        return self._names[id(array)][0]


def _site_fields(sites: Sites) -> dict[str, Any]:
    import shapely

    shapes = None if sites.polygons is None else shapely.to_wkb(sites.polygons)
    return {
        "ids": sites.ids,
        "coordinates": sites.coordinates,
        "crs": None if sites.crs is None else sites.crs.to_wkt(),
        "areas": sites.areas,
        "wkb": None if shapes is None else np.frombuffer(b"".join(shapes), np.uint8),
        "wkb_lengths": None if shapes is None else np.array([len(shape) for shape in shapes]),
    }


def _sites(
    ids: Any, coordinates: Any, crs: str | None, areas: Any, wkb: Any, wkb_lengths: Any
) -> Sites:
    import pyproj
    import shapely

    polygons = None
    if wkb is not None:
        polygons = shapely.from_wkb(
            [part.tobytes() for part in np.split(wkb, np.cumsum(wkb_lengths)[:-1])]
        )
    return Sites(
        ids, coordinates, None if crs is None else pyproj.CRS.from_wkt(crs), areas, polygons
    )


def _table(index: Any, columns: pd.Index, cells: list[Any]) -> pd.DataFrame:
    index = pd.RangeIndex(index) if isinstance(index, int) else index
    return pd.DataFrame(dict(enumerate(cells)), index).set_axis(columns, axis=1)


def write_archive(state: dict[str, Any], path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        header = {"format": "bayescan", "format_version": FORMAT_VERSION, "written_by": __version__}
        document = header | {"result": _Writer(archive).encode(state)}
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))


def read_archive(path: Path, method: Any, windows: Any) -> dict[str, Any]:
    """The state that was saved. `method` and `windows` stand in for the user's own code."""
    try:
        with zipfile.ZipFile(existing_file(path)) as archive:
            check_unpacked(path, sum(member.file_size for member in archive.infolist()))
            document = json.loads(archive.read(_DOCUMENT))
            if document["format_version"] > FORMAT_VERSION:
                raise InputError(
                    f"{path} was saved by a newer bayescan "
                    f"({document.get('written_by')}), in format "
                    f"{document['format_version']}. Upgrade bayescan to open it."
                )
            builders: dict[str, Any] = _RECORDS | {
                "array": lambda file: np.load(archive.open(file), allow_pickle=False),
                "objects": lambda items: np.fromiter(items, object, len(items)),
                "categorical": lambda codes, categories: pd.Categorical.from_codes(
                    codes, categories
                ),
                "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
                "table": _table,
                "sites": _sites,
                "statistic": lambda **fields: stored_methods.statistic_from(method, **fields),
                "windows": lambda **fields: stored_methods.windows_from(windows, **fields),
                "design": lambda **fields: Design(**fields | {"is_loaded": True}),
                "mapping": lambda items: dict(items),
                "tuple": lambda items: tuple(items),
                "float": lambda text: float(text),
                "time": lambda text: pd.Timestamp(text),
                "text": lambda text: text,
            }
            return dict(_decode(document["result"], builders))
    except InputError:
        raise
    except Exception as error:  # A damaged file can fail in any library that reads a part of it.
        raise InputError(
            f"{path} is not a saved bayescan result, or is truncated or damaged "
            f"({type(error).__name__}: {error}). Copy it again, or run the scan again."
        ) from None


def _decode(value: Any, builders: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, builders) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _decode(item, builders) for name, item in value.items() if name != "type"}
    return builders[value["type"]](**fields)
