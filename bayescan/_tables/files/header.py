"""Finding the header among the first rows of a text file or a sheet."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._tables.files.cells import MISSING
from bayescan._tables.parsing.numbers import to_numbers

HEAD_ROWS = 200
_Rows = Sequence[Sequence[Any]]
_TIME = re.compile(r"(18|19|20)\d\d($|\D|\d\d)|\d\d?[/.-]\d\d?[/.-]")


def is_filled(cell: Any) -> bool:
    return cell is not None and bool(str(cell).strip())


def _is_word(cell: Any) -> bool:
    if not isinstance(cell, str) or cell.strip() in MISSING:
        return False
    return not re.fullmatch(r"[\d\s.,/:+-]*", cell)


def find_header(rows: _Rows) -> int:
    """The first row that is as full as the data's rows, since titles above it are emptier; or a
    row before it, if that is a header with blank names."""
    fills = [sum(map(is_filled, row)) for row in rows[:HEAD_ROWS]]
    tally = Counter(fill for fill in fills if fill)
    if not tally:
        return 0
    usual = max(tally, key=lambda fill: (fill > 1, tally[fill], fill))
    first = next(place for place, fill in enumerate(fills) if fill >= usual)
    if not first or all(_is_word(cell) for cell in rows[first] if is_filled(cell)):
        return first

    # The rows between the title and the first full row, from the nearest upwards.
    nearer = []
    for place in reversed(range(first)):
        is_title = fills[place] == 1 and is_filled(rows[place][0])
        if is_title or (fills[place] and len(rows[place]) < usual):
            break
        if fills[place]:
            nearer.append(place)
    if not nearer:
        return first
    named = _names_above_numbers(rows, first, nearer, usual)
    if named is not None:
        return named

    # The names are numbers themselves, or they repeat.
    place = nearer[0]
    row = rows[place]
    if _is_like_the_rest(rows[first:], below_names=True):
        if fills[place] >= usual - 1 or _names_one_end(row, rows[first]):
            return place
    return place if place == first - 1 and fills[place] >= usual - 1 else first


def _names_above_numbers(rows: _Rows, first: int, nearer: list[int], usual: int) -> int | None:
    """The row that gives the columns of numbers distinct words or times, with only data below it.

    One name may be blank, as above an index. Statistical offices leave blank all the columns that
    say what a row is. The first rows of data may lack some cells.
    """
    full = rows[first]
    numeric = [j for j, cell in enumerate(full) if is_filled(cell) and not _is_word(cell)]
    # Times above other numbers head a wide table. Times above times are data.
    has_times = [
        all(j < len(row) and _TIME.match(str(row[j])) for j in numeric)
        for row in rows[first : first + 3]
    ]
    if has_times[0] and not (len(has_times) > 1 and all(has_times)):
        return None
    for place in nearer:
        row = rows[place]
        cells = [row[j] for j in numeric if j < len(row) and is_filled(row[j])]
        cells = [cell for cell in cells if cell not in MISSING]
        are_times = len(cells) > 1 and all(_TIME.match(str(cell)) for cell in cells)
        if cells and (are_times or all(map(_is_word, cells))):
            is_wide = sum(map(is_filled, row)) >= usual - 1 or _names_one_end(row, full)
            return place if is_wide and len(set(cells)) == len(cells) else None
        if not cells and not is_filled(row[0]):
            break
    return None


def _names_one_end(row: Sequence[Any], data: Sequence[Any]) -> bool:
    """Whether a row's cells stand together over the first or the last columns of the data."""
    named = [place for place, cell in enumerate(row) if is_filled(cell)]
    used = [place for place, cell in enumerate(data) if is_filled(cell)]
    is_unbroken = named[-1] - named[0] + 1 == len(named)
    return is_unbroken and (named[0] == used[0] or named[-1] >= used[-1])


def _is_like_the_rest(rows: _Rows, *, below_names: bool = False) -> bool:
    """Whether the first row has numbers wherever the others do, and not as a wide table's times.

    Where another row could be the header, the first may lack its id, and its numbers pass for
    times only if they rise evenly. Otherwise any rising numbers do.
    """
    first = rows[0]
    rest = [row for row in rows[1:HEAD_ROWS] if len(row) == len(first)]
    columns = [[cell for cell in column if is_filled(cell)] for column in zip(*rest, strict=True)]
    gaps = [j for j, cells in enumerate(columns) if cells and not is_filled(first[j])]
    if gaps and not (below_names or is_filled(first[0])):
        return False
    numeric = [j for j, cells in enumerate(columns) if cells and not any(map(_is_word, cells))]
    numeric = [j for j in numeric if j not in gaps]
    if not numeric or any(_is_word(first[j]) for j in numeric):
        return False
    if any(first[j] in cells for j, cells in enumerate(columns) if j not in numeric):
        return True
    heads = [str(first[j]).strip() for j in numeric]
    are_times = all(_TIME.match(head) for head in heads)
    numbers = to_numbers(pd.Series(heads))
    steps = numbers.diff().iloc[1:]
    are_rising = (steps > 0).all() and (len(heads) > 2 or numbers.max() <= len(heads))
    if below_names and steps.round(9).nunique() > 1:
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
