"""The lines of a file that a parameter file names, as SaTScan's import wizard maps them."""

import csv
import datetime
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._common.ids import id_key
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import Lines, plain_lines
from bayescan._tables.files.reading import read_table
from bayescan._tables.files.text import read_text

_WIZARD_KEYS = ("Type", "FieldMap", "Delimiter", "Grouper", "Skip", "FirstRowHeader")
_TEXT = 0
_DBASE = 1
_CONSTANT_FIELDS = {"oneCount": "1", "unspecifiedPopDate": "unspecified"}
_BLANK_FIELDS = ("", "0")


def lines_of(parameters: Parameters, name: str, fields: list[str], notes: Notes) -> Lines:
    """The cells of each line, in the order of the `fields`, which further ones may follow."""
    path = parameters.file(name)
    if not any(parameters.text(f"{name}-Source{key}") for key in _WIZARD_KEYS):
        return plain_lines(path, fields, notes)
    kind = f"{name}-SourceType"
    if parameters.text(kind) and parameters.option(kind, {_TEXT: False, _DBASE: True}):
        rows = enumerate(read_table(path).itertuples(index=False), 1)
        cells = {number: list(map(_as_text, row)) for number, row in rows}
    else:
        cells = _delimited(parameters, name)
    lines = Lines(path.name, cells)
    return _mapped(lines, parameters, f"{name}-SourceFieldMap", fields)


def _as_text(value: Any) -> str:
    if pd.isna(value):
        return ""
    return f"{value:%Y/%m/%d}" if isinstance(value, datetime.date) else id_key(value)


def _delimited(parameters: Parameters, name: str) -> dict[int, list[str]]:
    delimiter = parameters.text(f"{name}-SourceDelimiter")
    quote = parameters.text(f"{name}-SourceGrouper") or '"'
    if len(delimiter) > 1 or len(quote) > 1 or delimiter == quote:
        raise InputError(
            f"{parameters.said(f'{name}-SourceDelimiter', f'{name}-SourceGrouper')} must be two "
            "different characters."
        )
    n_skipped = int(parameters.number(f"{name}-SourceSkip", default=0))
    if parameters.is_on(f"{name}-SourceFirstRowHeader"):
        n_skipped += 1
    path = parameters.file(name)
    cells = {}
    for number, line in enumerate(read_text(path).splitlines()[n_skipped:], n_skipped + 1):
        if not delimiter:  # Any run of blanks and tabs then parts two cells.
            line = " ".join(line.split())
        reader = csv.reader(
            [line], delimiter=delimiter or " ", quotechar=quote, skipinitialspace=True
        )
        try:
            row = [cell.strip() for cell in next(reader, [])]
        except csv.Error as error:
            raise InputError(f"Line {number} of {path.name} cannot be read: {error}.") from None
        if any(row):
            cells[number] = row
    return cells


def _mapped(lines: Lines, parameters: Parameters, key: str, fields: list[str]) -> Lines:
    entries = [entry.strip() for entry in parameters.text(key).split(",")]
    while entries and entries[-1] in _BLANK_FIELDS:
        entries.pop()
    if not entries:
        return lines
    has_no_date = fields[:2] == ["site", "count"] and "date" not in fields
    if has_no_date and entries[2:] and entries[2] in _BLANK_FIELDS:
        del entries[2]  # The wizard leaves the place of the date empty.
    columns = [_column(lines, entry, f"{parameters.said(key)} has {entry!r}") for entry in entries]
    rows = map(list, zip(*columns, strict=True))
    return Lines(lines.file, dict(zip(lines.cells, rows, strict=True)))


def _column(lines: Lines, entry: str, said: str) -> list[str]:
    rows = lines.cells
    if entry in _CONSTANT_FIELDS:
        return [_CONSTANT_FIELDS[entry]] * len(rows)
    if entry == "generatedId":
        return [f"location{number}" for number in range(1, len(rows) + 1)]
    if not (entry.isascii() and entry.isdigit() and int(entry) > 0):
        raise InputError(f"{said}, which is not the number of a column. Columns count from 1.")
    place = int(entry) - 1
    for number, row in rows.items():
        if place >= len(row):
            raise InputError(
                f"{said}, but line {number} of {lines.file} has no column beyond {len(row)}. "
                "Check the map of columns, and the delimiter."
            )
    return [row[place] for row in rows.values()]
