"""Dates packed into digits with the year last, such as 31052020. As numbers they lose a first 0.

Many an id or a count looks like one, so a column is read in this way only where it is used as a
date, or where the user gave an order of dates.
"""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._tables.parsing.numbers import to_numbers

ORDERS = ("dmy", "mdy")
_UNKNOWN = 99  # A day or a month of 99 or 00 is unknown.


def _parts(numbers: Array, order: str) -> tuple[Array, Array, Array]:
    """The year, the month and the day."""
    first = numbers // 10**6
    second = numbers // 10**4 % 100
    year = numbers % 10**4
    return (year, second, first) if order == "dmy" else (year, first, second)


def fits_order(numbers: Array, order: str) -> Array:
    """Which numbers are dates in this order. No number is that and also a date as in 20200531."""
    with np.errstate(invalid="ignore"):
        year, month, day = _parts(numbers, order)
        is_whole = (numbers % 1 == 0) & (numbers >= 10**6) & (numbers < 10**8)
    is_month = (month <= 12) | (month == _UNKNOWN)
    is_day = (day <= 31) | (day == _UNKNOWN)
    return is_whole & (year >= 1850) & (year < 2200) & is_month & is_day


def in_iso_order(numbers: Array, order: str) -> list[str | None]:
    """Each number as in '2020-05-31', and None for one that does not fit the order."""
    fits = fits_order(numbers, order)
    parts = _parts(np.where(fits, numbers, 0).astype(np.int64), order)
    return [
        f"{year}-{month:02}-{day:02}" if is_date else None
        for is_date, year, month, day in zip(fits, *parts, strict=True)
    ]


def unpacked_dates(cells: list[object], name: object) -> list[object]:
    """A column's distinct cells, with the year put first if most are packed dates."""
    numbers = to_numbers(pd.Series([cell if isinstance(cell, str) else None for cell in cells]))
    digits = numbers.to_numpy(float)
    n_fitting = {order: fits_order(digits, order).sum() for order in ORDERS}
    most = max(n_fitting.values())
    if 2 * most < len(cells) or not most:
        return cells
    first, *others = (in_iso_order(digits, order) for order in ORDERS if n_fitting[order] == most)
    if others and others[0] != first:
        example = next(cell for cell, a, b in zip(cells, first, others[0], strict=True) if a != b)
        raise InputError(
            f"Column {name!r} has dates such as {example}, which could be day first or month "
            "first. Read the file with date_order='dmy' or date_order='mdy', or write the dates "
            "as in 2020-05-31."
        )
    return [date or cell for cell, date in zip(cells, first, strict=True)]


def refuse_short_packed_dates(column: pd.Series) -> None:
    """Six digits, as in 310520, leave open both the order and the century."""
    numbers = to_numbers(column).dropna().unique()
    # A spreadsheet's day numbers fit by chance only while they stay within about 1,200.
    if numbers.dtype.kind not in "iuf" or len(numbers) < 10 or np.ptp(numbers) < 2000:
        return
    if (numbers % 1).any() or numbers.min() < 0 or numbers.max() >= 10**6:
        return
    first = numbers // 10**4
    second = numbers // 100 % 100
    third = numbers % 100
    for month, day in ((second, first), (first, second), (second, third)):
        if ((month >= 1) & (month <= 12) & (day >= 1) & (day <= 31)).all():
            raise InputError(
                f"Column {column.name!r} seems to hold dates of six digits, such as "
                f"{int(numbers[0]):06}, whose order and century are open. Write them as in "
                "2020-05-31."
            )
