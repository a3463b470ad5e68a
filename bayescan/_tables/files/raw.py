"""A table as its file holds it, before blank rows go and text gets its types."""

from __future__ import annotations

import contextlib
import datetime
import decimal
import zipfile
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa

from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key
from bayescan._tables.columns.access import check_table
from bayescan._tables.columns.labels import Labels
from bayescan._tables.files.cells import MISSING
from bayescan._tables.files.text import check_unpacked
from bayescan._tables.parsing.dates import as_moments
from bayescan._tables.parsing.numbers import to_numbers


@dataclass
class RawTable:
    """Each of the `columns` is a typed Series, or Arrow text that is yet to be typed.

    `first_row` is the file's number for the first row of data, and `above` are the rows above the
    header. `labels` are those of the columns that keep their codes. `unread` says, for each column
    that was left out, why.
    """

    header: list[Any]
    columns: list[Any]
    first_row: int = 1
    separator: str = ""
    above: Sequence[Sequence[Any]] = ()
    labels: dict[str, Labels] = field(default_factory=dict)
    unread: dict[str, str] = field(default_factory=dict)


@contextlib.contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn whatever a library raises on a damaged or misnamed file into a plain error."""
    try:
        check_unpacked(path, path.stat().st_size)
        if zipfile.is_zipfile(path):
            with zipfile.ZipFile(path) as archive:
                check_unpacked(path, sum(member.file_size for member in archive.infolist()))
        yield
    except InputError:
        raise
    except Exception as error:
        raise InputError(
            f"{path} cannot be read as {kind}: {error} Check its extension, or export it again."
        ) from None


def chosen_part(
    names: list[str], given: str | None, path: Path, kinds: str, option: str = ""
) -> str:
    """The sheet, frame or layer to read: the one that is named, or the only one."""
    if given is None and len(names) == 1:
        return names[0]
    if given in names:
        return str(given)
    if not names:
        raise InputError(f"{path.name} has no {kinds}. Check the export that made it.")
    absent = "" if given is None else f", and not {given!r}"
    other_way = f" Where the file is the main table or map, {option}= does too." if option else ""
    raise InputError(
        f"{path.name} has the {kinds} [{listing(names, 10)}]{absent}. Name one after the file, "
        f"as in '{path.name}#{names[0]}'.{other_way}"
    )


def from_frame(table: pd.DataFrame) -> RawTable:
    table = check_table(table, "The file")
    return RawTable(list(table.columns), [column_of(column) for _, column in table.items()])


def from_labelled_frame(
    table: pd.DataFrame,
    labels: dict[str, dict[Any, str]],
    reads_labels: bool,
    path: Path,
    notes: Notes,
) -> RawTable:
    """`labels` has the label of each code, by column. Where the user asks for them, a column whose
    values all have labels becomes categories, in the order of its codes."""
    coded = {}
    for name, words in labels.items():
        if reads_labels and set(table[name].dropna()) <= words.keys():
            in_order = sorted(words, key=lambda code: (isinstance(code, str), code))
            levels = list(dict.fromkeys(words[code] for code in in_order))
            table[name] = pd.Categorical(table[name].map(words), levels)
            continue
        coded[name] = {id_key(code): str(word) for code, word in words.items()}
        if reads_labels:
            examples = [f"{code} is {word!r}" for code, word in coded[name].items()]
            notes.add(
                f"Column {name!r} keeps its codes, since only some have labels: "
                f"{listing(examples, 3, quote=False)}."
            )
    if coded and not reads_labels:
        notes.add(
            f"Columns {listing(coded)} of {path.name} were read as codes, not labels. In a "
            "formula, C(name) makes categories of them; labels=True reads the labels."
        )
    raw = from_frame(table)
    raw.labels = coded
    return raw


def column_of(column: pd.Series) -> Any:
    """A typed column as it is; a column with any text, as Arrow text that is yet to be typed."""
    column = column.reset_index(drop=True)
    if column.dtype.name in ("category", "geometry"):
        return column
    if column.dtype.kind == "f" and (column % 1 == 0).all() and (column.abs() < 2**53).all():
        return column.astype("int64")
    if column.dtype.kind != "O":
        return column
    cells = [None if pd.api.types.is_scalar(cell) and pd.isna(cell) else cell for cell in column]
    given = pd.Series(
        [None if isinstance(c, str) and c.strip() in MISSING else c for c in cells], dtype=object
    )
    kinds = set(map(type, given.dropna()))
    if kinds and kinds <= {int, float, decimal.Decimal}:
        if decimal.Decimal in kinds:
            given = given.map(float, na_action="ignore")
        return column_of(to_numbers(given))
    if kinds and all(issubclass(kind, datetime.date) for kind in kinds):
        return pd.Series(as_moments(given.tolist()))
    return pa.chunked_array([["" if cell is None else str(cell) for cell in cells]], pa.string())
