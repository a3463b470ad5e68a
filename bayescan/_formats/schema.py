"""Checking records against a schema.

A schema gives, for each tag, the type of each field:

    int, float, str, bool, index, table, any    a plain value
    f[n,p], i[n], b[n]    an array of reals, integers or booleans; equal names are equal sizes
    i[n]<k, index[n], table[n]    positions below a size; an index or a table of that length
    int=k    a whole number that is the size k
    @a|b    a record with one of these tags
    list:T, map:T, T?    a list, or a mapping from text, of T; a T or nothing
    {a: T}    a mapping that may have these keys alone

A size holds throughout one analysis, and `_` is any size.
"""

import re
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import listing
from bayescan._formats.archive import Record

Schema = dict[str, dict[str, Any]]
_PLAIN: dict[str, Any] = {
    "int": int,
    "float": (int, float),
    "str": str,
    "bool": bool,
    "index": pd.Index,
    "table": pd.DataFrame,
    "any": object,
}
_KINDS = {"f": "fiub", "i": "iu", "b": "b"}
_SIZED = re.compile(r"(\w+)(?:\[([\w,]*)\])?(?:([<=])(\w+))?")
_ANALYSES = {"findings", "fit"}  # Records in which the sizes start afresh.


class Damage(Exception):
    """A record does not follow its schema."""


class _Checker:
    def __init__(self, schema: Schema) -> None:
        self._schema = schema
        self._sizes: dict[str, int] = {}
        self._bounds: list[tuple[Array, str, str]] = []

    def record(self, value: Record, path: str) -> None:
        wanted = self._schema[value.tag]
        odd = value.fields.keys() ^ wanted.keys()
        if odd:
            raise Damage(f"{path} lacks, or should not have, {listing(sorted(odd))}")
        for name, kind in wanted.items():
            self.value(value[name], kind, f"{path}.{name}")

    def finish(self) -> None:
        for positions, size, path in self._bounds:
            if positions.size and not 0 <= positions.min() <= positions.max() < self._sizes[size]:
                raise Damage(f"{path} points beyond the {size}")

    def value(self, value: Any, kind: Any, path: str) -> None:
        if isinstance(kind, dict):
            self._require(
                isinstance(value, dict) and value.keys() <= kind.keys(), path, "known keys"
            )
            for name, item in value.items():
                self.value(item, kind[name], f"{path}.{name}")
        elif value is None and kind.endswith("?"):
            return
        elif kind.startswith(("list:", "map:")):
            container, _, each = kind.partition(":")
            self._require(
                isinstance(value, dict if container == "map" else list | tuple), path, kind
            )
            for item in value.values() if container == "map" else value:
                self.value(item, each, f"{path}[]")
        elif kind.endswith("?"):
            self.value(value, kind[:-1], path)
        elif kind.startswith("@"):
            self._require(
                isinstance(value, Record) and value.tag in kind[1:].split("|"), path, kind
            )
            if value.tag in _ANALYSES:
                check(value, self._schema)
            else:
                self.record(value, path)
        else:
            self._sized(value, kind, path)

    def _sized(self, value: Any, kind: str, path: str) -> None:
        name, shape, relation, size = cast(re.Match[str], _SIZED.fullmatch(kind)).groups()
        if name in _KINDS:
            is_right = isinstance(value, np.ndarray) and value.dtype.kind in _KINDS[name]
            self._require(is_right and value.ndim == len(shape.split(",")), path, kind)
        else:
            self._require(isinstance(value, _PLAIN[name]), path, kind)
        sizes = list(zip(shape.split(","), value.shape, strict=False)) if shape else []
        if relation == "=":
            sizes.append((size, value))
        for label, found in sizes:
            if label not in ("_", "") and self._sizes.setdefault(label, found) != found:
                raise Damage(f"{path} has {found} {label}, and the rest has {self._sizes[label]}")
        if relation == "<":
            self._bounds.append((value, size, path))

    @staticmethod
    def _require(is_met: bool, path: str, kind: str) -> None:
        if not is_met:
            raise Damage(f"{path} is not of the type {kind}")


def check(record: Record, schema: Schema) -> None:
    checker = _Checker(schema)
    checker.record(record, record.tag)
    checker.finish()
