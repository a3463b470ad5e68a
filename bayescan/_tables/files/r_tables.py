"""R's data frames as tables. Each column is read as its class declares, or not at all."""

from __future__ import annotations

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._tables.files.r_objects import (
    Classed,
    as_floats,
    geometry_column,
    has_class,
    read_objects,
)
from bayescan._tables.files.raw import RawTable, chosen_part, from_labelled_frame, reading
from bayescan._tables.parsing.dates import from_epoch
from bayescan._tables.parsing.zones import from_unnamed_zone, needs_its_zone

# Classes that leave the meaning of the values as it is.
_PLAIN = {
    *("numeric", "double", "integer", "logical", "character", "matrix", "array", "table", "ts"),
    *("AsIs", "labelled", "glue", "noquote", "avector", "vctrs_vctr", "Surv"),
}


class _Unreadable(Exception):
    """What a column holds, which no column of a table can."""


def read_r(
    path: Path, name: str | None, encoding: str | None, reads_labels: bool, notes: Notes
) -> RawTable:
    frame = _chosen_frame(read_objects(path, encoding), name, path)
    columns: dict[str, Any] = {}
    labels = {}
    unread = {}
    with reading(path, "an R data frame"):
        if not len(frame.value):
            raise InputError(f"{path.name} has no columns. Check the export that made it.")
        if len(frame.value) < len(frame.attributes["names"]):
            raise InputError(f"Columns of {path.name} share a name. Rename them in R.")
        n_rows, row_names = _rows(frame)
        if row_names is not None:
            columns["row name" if "row" in frame.value else "row"] = row_names
        for key, value in frame.value.items():
            label = f"Column {str(key)!r} of {path.name}"
            try:
                columns |= _flat(str(key), _values(value, label, notes), value, n_rows)
            except _Unreadable as what:
                unread[str(key)] = (
                    f"{label} holds {what}, which cannot be read. In R, make it plain numbers, "
                    "text, a factor or a Date."
                )
                notes.add(f"{label} holds {what}, and was left out.")
            if str(key) in columns and _labels(value):
                labels[str(key)] = _labels(value)
        table = pd.DataFrame(columns)
    raw = from_labelled_frame(table, labels, reads_labels, path, notes)
    raw.unread = unread
    return raw


def _chosen_frame(objects: dict[str, Any], name: str | None, path: Path) -> Classed:
    first = next(iter(objects.values()), None)
    if len(objects) == 1 and isinstance(first, dict):  # A list of frames.
        objects = {str(key): value for key, value in first.items()}
    frames = [key for key, value in objects.items() if has_class(value, "data.frame")]
    if not frames:
        kinds = [value.classes[0] for value in objects.values() if isinstance(value, Classed)]
        held = f", only {', '.join(kinds[:5])}" if kinds else ""
        raise InputError(
            f"{path.name} has no data frame{held}. In R, convert it with as.data.frame, or a map "
            "with sf::st_as_sf."
        )
    return objects[chosen_part(frames, name, path, "data frames", "sheet")]


def _rows(frame: Classed) -> tuple[int, Any]:
    """The number of rows, and their names unless those are numbers."""
    names = frame.attributes["row.names"]
    if names.dtype.kind not in "iuf":
        return len(names), pd.Series(names, dtype=object)
    is_compact = len(names) == 2 and np.isnan(as_floats(names)[0])  # As c(NA, -n_rows).
    return abs(int(names[1])) if is_compact else len(names), None


def _flat(name: str, values: Any, original: Any, n_rows: int) -> dict[str, Any]:
    """One column, or as R's write.csv has it, one for each column of a matrix such as a Surv."""
    if np.ndim(values) > 2 or len(values) != n_rows:
        raise _Unreadable("an array")
    if np.ndim(values) == 1:
        return {name: values}
    if values.shape[1] == 1:
        return {name: values[:, 0]}
    matrix = original.value if isinstance(original, Classed) else original
    parts = range(1, values.shape[1] + 1)
    if hasattr(matrix, "coords") and matrix.dims[1] in matrix.coords:
        parts = matrix.coords[matrix.dims[1]].values
    return {f"{name}.{part}": values[:, place] for place, part in enumerate(parts)}


def _values(column: Any, label: str, notes: Notes) -> Any:
    if not isinstance(column, Classed):
        return _plain(column)
    # A class inherits from those after it, so the first that is known says how to read it.
    for name in column.classes:
        if name in _READERS:
            return _READERS[name](column, label, notes)
    if set(column.classes) <= _PLAIN:
        return _plain(column.value)
    raise _Unreadable(f"R's class {column.classes[0]!r}")


def _plain(values: Any) -> Any:
    if not hasattr(values, "dtype"):
        raise _Unreadable("a list")
    if isinstance(values, np.ma.MaskedArray):
        if values.dtype.kind == "b" and values.ndim == 1:
            return pd.arrays.BooleanArray(values.data.astype(bool), np.ma.getmaskarray(values))
        return as_floats(values)
    values = np.asarray(values)
    if values.dtype.kind == "f":
        return as_floats(values)
    return values.astype(object) if values.dtype.kind == "U" else values


def _labels(column: Any) -> dict[Any, str]:
    """haven keeps them as a vector of codes, named by their labels."""
    codes = column.attributes.get("labels") if isinstance(column, Classed) else None
    if codes is None or not hasattr(codes, "coords"):
        return {}
    words = codes.coords[codes.dims[0]].values
    pairs = zip(as_floats(codes), words, strict=True)
    return {code: str(word) for code, word in pairs if not np.isnan(code)}


def _factor(column: Classed, label: str, notes: Notes) -> Any:
    levels = pd.Categorical(column.attributes["levels"].astype(object))
    known = [level for level in dict.fromkeys(levels) if not pd.isna(level)]
    levels = levels.set_categories(known, ordered=has_class(column, "ordered"))
    codes = np.nan_to_num(as_floats(column)).astype(np.int64) - 1
    return levels.take(codes, allow_fill=True)


def _with_declared_missing(column: Classed, label: str, notes: Notes) -> Any:
    values = pd.Series(_plain(column.value))
    is_missing = values.isin(np.asarray(column.attributes.get("na_values", [])))
    if "na_range" in column.attributes:
        is_missing |= values.between(*as_floats(column.attributes["na_range"]))
    if is_missing.any():
        notes.add(f"{label} has {is_missing.sum():,} values that it declares missing.")
    return values.mask(is_missing).to_numpy()


def _integer64(column: Classed, label: str, notes: Notes) -> Any:
    """bit64 keeps each integer in the bits of a double, and the least integer means NA."""
    integers = np.asarray(column.value).astype(np.float64).view(np.int64)
    is_missing = integers == np.iinfo(np.int64).min
    if not is_missing.any():
        return integers
    if np.abs(integers[~is_missing]).max(initial=0) < 2**53:
        return np.where(is_missing, np.nan, integers)
    return pd.Series(integers.astype(str), dtype=object).mask(
        is_missing
    )  # Floats would round such ids.


def _posixct(column: Classed, label: str, notes: Notes) -> Any:
    universal = pd.Series(from_epoch(as_floats(column), "1970-01-01", "s"))
    zone = column.text("tzone")
    if not zone:
        return from_unnamed_zone(universal, label, notes)
    try:
        zoned = universal.dt.tz_localize("UTC").dt.tz_convert(zone)
    except (KeyError, ValueError):
        raise _Unreadable(f"times in the unknown zone {zone!r}") from None
    local = zoned.dt.tz_localize(None)
    return zoned if needs_its_zone(local, universal.nunique()) else local


def _posixlt(column: Classed, label: str, notes: Notes) -> Any:
    """The local clock's fields, with years from 1900 and months from 0."""
    part = {key: as_floats(column.value[key]) for key in "year mon mday hour min sec".split()}
    months = from_epoch(12 * part["year"] + part["mon"], "1900-01-01", "M")
    seconds = ((24 * (part["mday"] - 1) + part["hour"]) * 60 + part["min"]) * 60 + part["sec"]
    return months + np.nan_to_num(seconds).astype(np.int64).astype("m8[s]")


def _part_of_year(n_parts: int, form: str) -> Callable[..., Any]:
    """zoo counts months and quarters in fractions of a year. As text, a scan reads each whole."""

    def read(column: Classed, label: str, notes: Notes) -> Any:
        years, parts = np.divmod(np.round(as_floats(column) * n_parts), n_parts)
        texts = [form.format(year, part + 1) for year, part in zip(years, parts, strict=True)]
        return pd.Series(texts, dtype=object).mask(np.isnan(years))

    return read


def _with_unit(column: Classed, label: str, notes: Notes) -> Any:
    unit = column.text("units")
    if has_class(column, "units"):
        symbols = column.attributes["units"].value
        above, below = ("·".join(symbols[side]) for side in ("numerator", "denominator"))
        unit = f"{above or 1}/{below}" if below else above
    notes.add(f"{label} is in {unit}.")
    return as_floats(column)


_READERS: dict[str, Callable[[Classed, str, Notes], Any]] = {
    "factor": _factor,
    "haven_labelled": _with_declared_missing,
    "labelled_spss": _with_declared_missing,
    "integer64": _integer64,
    "Date": lambda column, *_: from_epoch(as_floats(column), "1970-01-01", "D"),
    "date": lambda column, *_: from_epoch(as_floats(column), "1960-01-01", "D"),
    "POSIXct": _posixct,
    "POSIXlt": _posixlt,
    "yearmon": _part_of_year(12, "{:.0f}-{:02.0f}"),
    "yearqtr": _part_of_year(4, "{:.0f}-Q{:.0f}"),
    "difftime": _with_unit,
    "units": _with_unit,
    "sfc": lambda column, *_: geometry_column(column),
}
