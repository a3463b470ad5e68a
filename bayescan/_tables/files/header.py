"""Finding the header among the first rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._tables.parsing.numbers import to_numbers

HEAD_ROWS = 200
_Rows = Sequence[Sequence[Any]]
_TIME = re.compile(r"(18|19|20)\d\d($|\D|\d\d)|\d\d?[/.-]\d\d?[/.-]")


def is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _is_word(cell: Any) -> bool:
    return isinstance(cell, str) and not re.fullmatch(r"[\d\s.,/:+-]*", cell)


def find_header(rows: _Rows) -> int:
    """The first row that is as full as the data's rows, since titles above it are emptier; or the
    row before, if that is a header with blank names."""
    fills = [sum(map(is_filled, row)) for row in rows[:HEAD_ROWS]]
    tally = Counter(fill for fill in fills if fill)
    if not tally:
        return 0
    usual = max(tally, key=lambda fill: (fill > 1, tally[fill], fill))
    first = next(place for place, fill in enumerate(fills) if fill >= usual)
    if not first or all(_is_word(cell) for cell in rows[first] if is_filled(cell)):
        return first
    above = rows[first - 1]
    if len(above) < usual:
        return first
    # One name may be blank, as above an index. A lone cell at the left is a title.
    n_names = fills[first - 1]
    is_title = n_names <= (1 if is_filled(above[0]) else 0)
    if not is_title and n_names >= usual - 1:
        return first - 1
    # Statistical offices leave blank all the columns that say what a row is.
    last = len(rows[first]) - 1 - [is_filled(cell) for cell in rows[first]][::-1].index(True)
    reaches_the_end = last < len(above) and is_filled(above[last])
    if reaches_the_end and _is_like_the_rest(rows[first:], may_rise=True):
        return first - 1
    return first


def _is_like_the_rest(rows: _Rows, *, may_rise: bool = False) -> bool:
    """Whether the first row has numbers wherever the others do, and not as a wide table's times.

    Rising numbers pass for times. With `may_rise`, only those that rise evenly do.
    """
    first = rows[0]
    rest = [row for row in rows[1:HEAD_ROWS] if len(row) == len(first)]
    columns = [[cell for cell in column if is_filled(cell)] for column in zip(*rest, strict=True)]
    numeric = [j for j, cells in enumerate(columns) if cells and not any(map(_is_word, cells))]
    has_gap = any(cells and not is_filled(first[j]) for j, cells in enumerate(columns))
    if not numeric or has_gap or any(_is_word(first[j]) for j in numeric):
        return False
    if any(first[j] in cells for j, cells in enumerate(columns) if j not in numeric):
        return True
    heads = [str(first[j]).strip() for j in numeric]
    are_times = all(_TIME.match(head) for head in heads)
    numbers = to_numbers(pd.Series(heads))
    steps = numbers.diff().iloc[1:]
    are_rising = (steps > 0).all() and (len(heads) > 2 or numbers.max() <= len(heads))
    if may_rise and steps.round(9).nunique() > 1:
        are_rising = False
    # Ids head a matrix of distances or of neighbours.
    are_ids = set(heads) <= {str(row[0]).strip() for row in rest}
    if len(set(heads)) == len(heads) > 3:
        are_ids |= {str(cell).strip() for j in numeric for cell in columns[j]} <= {"0", "1"}
    return not (are_times or are_rising or are_ids)


def header_at(
    rows: _Rows, header_row: int | None, path: Path, notes: Notes
) -> tuple[int | None, int]:
    """The places among the rows of the header, if there is one, and of the first row of data."""
    at = find_header(rows) if header_row is None else header_row - 1
    if at >= len(rows) or not rows or (at >= 0 and not any(map(is_filled, rows[at]))):
        raise InputError(
            f"{path.name} is empty, or has no header in row {at + 1}. Check it, or header_row=."
        )
    if header_row is not None:
        return (at if header_row else None), at + 1
    if _is_like_the_rest(rows[at:]):
        which = f"Row {at + 1}" if at else "The first row"
        way_out = "" if at else ", or header_row=0 if not"
        notes.warn(
            f"{which} of {path.name} looks like data, so it was kept, and the columns are called "
            f"'column 1' and so on. Give header_row={at + 1} if it is a header{way_out}."
        )
        return None, at
    if any(any(map(is_filled, row)) for row in rows[:at]):
        notes.add(f"The header of {path.name} is row {at + 1}; the title above it was skipped.")
    return at, at + 1
