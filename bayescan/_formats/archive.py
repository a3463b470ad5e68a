"""The container: a zip of one JSON document and plain arrays. Reading it runs no code."""

import datetime
import functools
import json
import math
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError
from bayescan._common.version import __version__
from bayescan._tables.files.text import check_unpacked, existing_file

_DOCUMENT = "bayescan.json"


@dataclass(eq=False)
class Record:
    """A part of a saved result, under the format's own names."""

    tag: str
    fields: dict[str, Any]

    def __getitem__(self, name: str) -> Any:
        return self.fields[name]


class _Writer:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._archive = archive
        self._names: dict[int, tuple[str, Any]] = {}

    def encode(self, value: Any) -> Any:
        if isinstance(value, np.generic):
            value = pd.Timestamp(value) if isinstance(value, np.datetime64) else value.item()
        if isinstance(value, str | int | None):
            return value
        if isinstance(value, float) and math.isfinite(value):
            return value
        if isinstance(value, list):
            return [self.encode(item) for item in value]
        tag, fields = self._parts(value)
        return {"type": tag} | {name: self.encode(item) for name, item in fields.items()}

    def _parts(self, value: Any) -> tuple[str, dict[str, Any]]:
        if isinstance(value, Record):
            return value.tag, value.fields
        if isinstance(value, np.ndarray):
            if value.dtype.kind == "O":
                return "objects", {"items": value.tolist()}
            return "array", {"file": self._file(value)}
        if isinstance(value, pd.Categorical):
            return "categorical", {"codes": value.codes, "categories": value.categories}
        if isinstance(value, pd.Index):
            return "index", {"values": value.to_numpy(), "name": value.name}
        if isinstance(value, pd.DataFrame):
            return "table", _table_fields(value)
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


def _table_fields(table: pd.DataFrame) -> dict[str, Any]:
    cells = [
        column.array if isinstance(column.dtype, pd.CategoricalDtype) else column.to_numpy()
        for _, column in table.items()
    ]
    index: Any = table.index
    if isinstance(index, pd.RangeIndex) and index.equals(pd.RangeIndex(len(table))):
        index = len(table)
    return {"index": index, "columns": table.columns, "cells": cells}


def _table(index: Any, columns: pd.Index, cells: list[Any]) -> pd.DataFrame:
    index = pd.RangeIndex(index) if isinstance(index, int) else index
    return pd.DataFrame(dict(enumerate(cells)), index).set_axis(columns, axis=1)


def write_archive(result: Record, version: int, path: Path) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        header = {"format": "bayescan", "format_version": version, "written_by": __version__}
        document = header | {"result": _Writer(archive).encode(result)}
        archive.writestr(_DOCUMENT, json.dumps(document, allow_nan=False))


def read_archive(path: Path, newest: int) -> tuple[int, Any]:
    """The file's format version, and its content as records and plain values."""
    with zipfile.ZipFile(existing_file(path)) as archive:
        check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        document = json.loads(archive.read(_DOCUMENT))
        version = document["format_version"]
        if version > newest:
            raise InputError(
                f"{path} was saved by a newer bayescan ({document.get('written_by')}), in format "
                f"{version}. Upgrade bayescan to open it."
            )
        builders: dict[str, Any] = {
            "array": functools.cache(lambda file: np.load(archive.open(file), allow_pickle=False)),
            "objects": lambda items: np.fromiter(items, object, len(items)),
            "categorical": lambda codes, categories: pd.Categorical.from_codes(codes, categories),
            "index": lambda values, name: pd.Index(values, name=name, tupleize_cols=False),
            "table": _table,
            "mapping": lambda items: dict(items),
            "tuple": lambda items: tuple(items),
            "float": lambda text: float(text),
            "time": lambda text: pd.Timestamp(text),
            "text": lambda text: text,
        }
        return version, _decode(document["result"], builders)


def _decode(value: Any, builders: dict[str, Any]) -> Any:
    if isinstance(value, list):
        return [_decode(item, builders) for item in value]
    if not isinstance(value, dict):
        return value
    fields = {name: _decode(item, builders) for name, item in value.items() if name != "type"}
    tag = value["type"]
    return builders[tag](**fields) if tag in builders else Record(tag, fields)
