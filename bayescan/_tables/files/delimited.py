"""The shape of a table in a text file or a sheet: its separator, its header and its cells."""

from __future__ import annotations

import csv
import io
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.csv

from bayescan._common.errors import InputError, Notes, counted
from bayescan._tables.files.text import read_text
from bayescan._tables.parsing.numbers import to_numbers

_SEPARATORS = ("\t", ";", "|", ",")  # Of two that fit equally, the rarer character wins.
_HEAD_ROWS = 200
_Rows = Sequence[Sequence[Any]]


def is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not re.fullmatch(r"[\d\s.,/:+-]*", cell)


def find_header(rows: _Rows) -> int:
    """The first row that is as full as the data's rows. Titles above it are emptier."""
    fills = [sum(map(is_filled, row)) for row in rows[:_HEAD_ROWS]]
    if not any(fills):
        return 0
    usual = max(Counter(filter(None, fills)).items(), key=lambda item: (item[0] > 1, *item[::-1]))[
        0
    ]
    first = next(i for i, fill in enumerate(fills) if fill >= usual)
    if first and not all(_is_word(cell) for cell in rows[first] if is_filled(cell)):
        # The header may have a blank name, as above an index.
        above = rows[first - 1]
        fewest = max(usual - 1, 1 + is_filled(above[0])) if len(above) >= usual else usual
        if fills[first - 1] >= fewest:
            return first - 1
    return first


def _is_like_the_rest(rows: _Rows) -> bool:
    """Whether the first row has numbers wherever the others do, and not as a wide table's times."""
    first, rest = rows[0], [row for row in rows[1:_HEAD_ROWS] if len(row) == len(rows[0])]
    columns = [[cell for cell in column if is_filled(cell)] for column in zip(*rest, strict=True)]
    numeric = [j for j, cells in enumerate(columns) if cells and not any(map(_is_word, cells))]
    if not numeric or not all(map(is_filled, first)) or any(_is_word(first[j]) for j in numeric):
        return False
    if any(first[j] in cells for j, cells in enumerate(columns) if j not in numeric):
        return True
    heads = [str(first[j]).strip() for j in numeric]
    are_times = all(
        re.match(r"(18|19|20)\d\d($|\D|\d\d)|\d\d?[/.-]\d\d?[/.-]", head) for head in heads
    )
    numbers = to_numbers(pd.Series(heads))
    are_rising = (numbers.diff().iloc[1:] > 0).all() and (
        len(heads) > 2 or numbers.max() <= len(heads)
    )
    return not (are_times or are_rising or set(heads) <= {str(row[0]).strip() for row in rest})


def _head(text: str, separator: str) -> tuple[list[list[str]], list[int]]:
    """The first rows, and the line on which each ends."""
    reader = csv.reader(io.StringIO(text[: 2**21]), delimiter=separator, skipinitialspace=True)
    rows, lines = [], []
    try:
        for row in itertools.islice(reader, _HEAD_ROWS):
            rows.append(row)
            lines.append(reader.line_num)
    except csv.Error:
        pass
    return rows, lines


def _fit(text: str, separator: str) -> float:
    """The share of rows that are as wide as the header, if that has several columns."""
    rows = [row for row in _head(text, separator)[0] if any(map(is_filled, row))]
    if not rows or _width(header := rows[find_header(rows)]) < 2:
        return 0
    return sum(len(header) >= _width(row) and len(row) >= _width(header) for row in rows) / len(
        rows
    )


def _width(row: Sequence[Any]) -> int:
    return max((i + 1 for i, cell in enumerate(row) if is_filled(cell)), default=0)


def read_delimited(
    path: Path, encoding: str | None, separator: str | None, header_row: int | None, notes: Notes
) -> tuple[list[str], list[Any], str]:
    """The header, each column's cells as text, and the separator."""
    text = read_text(path, encoding, notes)
    if "\r" in text:
        text = text.replace("\r\n", "\n").replace("\r", "\n")
    if declared := re.match(r'"?sep=(.)"?\n', text):
        separator, text = separator or declared[1], text[declared.end() - 1 :]
    if separator is None:
        fits = {mark: _fit(text, mark) for mark in _SEPARATORS}
        separator = max(fits, key=fits.__getitem__)
        if not fits[separator]:
            separator = (
                " " if path.suffix.lower() in (".txt", ".dat") and _fit(text, " ") == 1 else "\t"
            )
    separator = {"tab": "\t", "\\t": "\t"}.get(separator, separator)
    if len(separator) != 1:
        raise InputError(f"separator must be one character, or 'tab', not {separator!r}.")
    rows, lines = _head(text, separator)
    at = header_at(rows, header_row, path, notes)
    header, skipped = (rows[at], lines[at]) if at >= 0 else ([""] * max(map(len, rows)), 0)
    body = "".join(text.split("\n", skipped)[skipped:])
    columns = _by_arrow(body, separator, len(header))
    return (
        header,
        columns or _row_by_row(body, separator, len(header), skipped, path, notes),
        separator,
    )


def header_at(rows: _Rows, header_row: int | None, path: Path, notes: Notes) -> int:
    """The header's place among the rows, or -1 if there is none."""
    at = find_header(rows) if header_row is None else header_row - 1
    if at >= len(rows) or not rows or (at >= 0 and not any(map(is_filled, rows[at]))):
        raise InputError(
            f"{path.name} is empty, or has no header in row {at + 1}. Check it, or header_row=."
        )
    if header_row is None and not at and _is_like_the_rest(rows):
        notes.warn(
            f"The first row of {path.name} looks like data, so it was kept, and the columns are "
            "called 'column 1' and so on. Give header_row=1 if it is a header, or header_row=0 "
            "if not."
        )
        return -1
    if header_row is None and any(any(map(is_filled, row)) for row in rows[:at]):
        notes.add(f"The header of {path.name} is row {at + 1}; the title above it was skipped.")
    return at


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
            pyarrow.csv.ParseOptions(delimiter=separator, newlines_in_values=has_quotes),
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
    tidy = (
        re.sub(f'" +(?={re.escape(separator)}|$)', '"', body, flags=re.MULTILINE)
        if separator != " "
        else body
    )
    reader = csv.reader(io.StringIO(tidy), delimiter=separator, skipinitialspace=True, strict=True)
    rows, n_short, line = [], 0, skipped + 1
    try:
        for row in reader:
            if len(row) > width and _width(row) > width:
                raise InputError(
                    f"Line {line} of {path.name} has {_width(row)} cells, and the header "
                    f"{width}. Quote "
                    f"any cell that holds {separator!r}, name every column, or give separator= or "
                    "header_row=."
                )
            n_short += len(row) < width and _width(row) > 1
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
