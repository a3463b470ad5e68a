"""Tables in text files: their separator and their cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pyarrow as pa
import pyarrow.csv

from bayescan._common.errors import InputError, Notes, counted
from bayescan._tables.files.header import HEAD_ROWS, find_header, header_at, is_filled
from bayescan._tables.files.raw import RawTable
from bayescan._tables.files.text import read_text

_SEPARATORS = ("\t", ";", "|", ",")  # Of two that fit equally, the rarer character wins.


def _head(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(text[: 2**21]), delimiter=separator, skipinitialspace=True)
    rows = []
    lines = []
    try:
        for row in itertools.islice(reader, HEAD_ROWS):
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error:
        pass
    return rows, lines


def _fit(text: str, separator: str) -> float:
    """The share of rows that are as wide as the header, if that has several columns."""
    rows = [row for row in _head(text, separator)[0] if any(map(is_filled, row))]
    if not rows:
        return 0
    header = rows[find_header(rows)]
    if _width(header) < 2:
        return 0
    return sum(len(header) >= _width(row) and len(row) >= _width(header) for row in rows) / len(
        rows
    )


def _width(row: Sequence[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if is_filled(cell)), default=0)


def _likely_separator(text: str, path: Path) -> str:
    fits = {mark: _fit(text, mark) for mark in _SEPARATORS}
    best = max(fits, key=fits.__getitem__)
    if fits[best]:
        return best
    return " " if path.suffix.lower() in (".txt", ".dat") and _fit(text, " ") == 1 else "\t"


def read_delimited(
    path: Path, encoding: str | None, separator: str | None, header_row: int | None, notes: Notes
) -> RawTable:
    text = read_text(path, encoding, notes)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    declared = re.match(r'"?sep=(.)"?\n', text)
    if declared:
        separator = separator or declared[1]
        text = text[declared.end() - 1 :]
    if separator is None:
        separator = _likely_separator(text, path)
    separator = {"tab": "\t", "\\t": "\t"}.get(separator, separator)
    if len(separator) != 1:
        raise InputError(f"separator must be one character, or 'tab', not {separator!r}.")
    rows, lines = _head(text, separator)
    at, first_data = header_at(rows, header_row, path, notes)
    header = [""] * max(map(len, rows)) if at is None else rows[at]
    n_lines_above = lines[first_data - 1] if first_data else 0
    body = "".join(text.split("\n", n_lines_above)[n_lines_above:])
    columns = _by_arrow(body, separator, len(header))
    if not columns:
        columns = _row_by_row(body, separator, len(header), n_lines_above, path, notes)
    return RawTable(header, columns, first_data + 1, separator, above=rows[: at or 0])


def _by_arrow(body: str, separator: str, width: int) -> list[Any] | None:
    """The quick way, for rows that are all alike."""
    has_quotes = '"' in body
    if separator == " " or (has_quotes and (body.count('"') % 2 or f'{separator} "' in body)):
        return None
    names = [str(i) for i in range(width)]
    try:
        table = pyarrow.csv.read_csv(
            pa.BufferReader(body.encode()),
            pyarrow.csv.ReadOptions(column_names=names, block_size=2**22),
            pyarrow.csv.ParseOptions(
                delimiter=separator, newlines_in_values=has_quotes, ignore_empty_lines=False
            ),
            pyarrow.csv.ConvertOptions(
                column_types=dict.fromkeys(names, pa.string()), check_utf8=False
            ),
        )
    except pa.ArrowInvalid:
        return None
    return list(table.columns)


def _row_by_row(
    body: str, separator: str, width: int, skipped: int, path: Path, notes: Notes
) -> list[Any]:
    # Spaces after a closing quote are harmless, and the strict reader would refuse them.
    if separator != " ":
        body = re.sub(f'" +(?={re.escape(separator)}|$)', '"', body, flags=re.MULTILINE)
    reader = csv.reader(io.StringIO(body), delimiter=separator, skipinitialspace=True, strict=True)
    rows = []
    n_short = 0
    line = skipped + 1
    try:
        for row in reader:
            if len(row) > width and _width(row) > width:
                raise InputError(
                    f"Line {line} of {path.name} has {_width(row)} cells, and the header {width}. "
                    f"Quote any cell that holds {separator!r}, name every column, or give "
                    "separator= or header_row=."
                )
            if len(row) < width and _width(row) > 1:
                n_short += 1
            rows.append(row[:width] + [""] * (width - len(row)))
            line = skipped + reader.line_num + 1
    except csv.Error as error:
        raise InputError(
            f"Line {line} of {path.name} cannot be read ({error}). Look for a stray quote."
        ) from None
    if n_short:
        notes.add(
            f"{counted(n_short, 'row')} of {path.name} stopped short; the last cells "
            "count as missing."
        )
    return [pa.chunked_array([[row[j] for row in rows]], pa.string()) for j in range(width)]
