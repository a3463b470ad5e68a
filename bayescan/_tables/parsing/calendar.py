"""Columns of dates, among them dates that lack their day or their month."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted, listing
from bayescan._common.ids import id_key
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.parsing.numbers import to_numbers

_UNKNOWN = r"00|99|unk?|uu|xx|nk|\?\?|--|\.\."
_ROUGH = (
    re.compile(rf"(?P<year>\d{{4}})(?:[-/.]?(?P<month>\d\d|{_UNKNOWN})(?:[-/.]?(?:{_UNKNOWN}))?)?"),
    re.compile(rf"(?:(?:{_UNKNOWN})[-/.])?(?P<month>\d\d?|{_UNKNOWN})[-/.](?P<year>\d{{4}})"),
    re.compile(r"(?P<year>\d{4})[-/ ]?[qt](?P<quarter>[1-4])"),
    re.compile(r"[qt](?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4})-?w(?P<week>\d\d?)"),
)
_EPOCHS = (
    "1753-01-01",
    "1800-01-01",
    "1899-12-30",
    "1899-12-31",
    "1900-01-01",
    "1901-01-01",
    "1904-01-01",
    "1960-01-01",
    "1970-01-01",
    "2099-12-31",
    "2100-01-01",
)


def holds_dates(column: pd.Series) -> bool:
    """Whether times are dates: typed as such, as text, or as numbers such as 20200531 or 202005."""
    if column.dtype.kind in "mMb":
        return bool(column.dtype.kind == "M")
    cells = column.iloc[:: max(1, len(column) // 2000)]
    numbers = to_numbers(cells)
    if numbers.isna().mean() > 0.5:
        return True
    numbers = numbers.dropna().to_numpy(float)
    with np.errstate(invalid="ignore"):
        full = np.where(numbers < 10**6, numbers * 100, numbers)
        month, day = full // 100 % 100, full % 100
        fits = (numbers % 1 == 0) & (full >= 1800e4) & (full < 2200e4)
    fits &= ((month <= 12) | (month == 99)) & ((day <= 31) | (day == 99))
    return bool(
        len(fits) and fits.mean() > 0.5 and (fits | (full >= 9999e4) | (full == 0)).mean() > 0.9
    )


def _span(cell: Any) -> tuple[datetime.date, int] | None:
    """The first day and the length of a year, quarter, month or week; None for anything else."""
    text = cell.strip().lower() if isinstance(cell, str) else ""
    found = next((m.groupdict() for form in _ROUGH if (m := form.fullmatch(text))), None)
    if found is None:
        return None
    year, month = int(found["year"]), found.get("month")
    try:
        if "week" in found:
            return datetime.date.fromisocalendar(year, int(found["week"]), 1), 7
        first, months = (3 * int(found["quarter"]) - 2, 3) if "quarter" in found else (1, 12)
        if month and not re.fullmatch(_UNKNOWN, month):
            first, months = int(month), 1
        start, (years, last) = datetime.date(year, first, 1), divmod(first - 1 + months, 12)
        return start, (datetime.date(year + years, last + 1, 1) - start).days
    except ValueError:
        return None


def dates_and_lengths(column: pd.Series) -> tuple[pd.Series, Array]:
    """Timestamps without a zone, and how many days each stands for.

    Text must have the year first, the one order that cannot mislead.
    """
    if isinstance(column.dtype, pd.PeriodDtype):
        dates = column.dt.to_timestamp()
        return dates, ((column + 1).dt.to_timestamp() - dates).dt.days.fillna(1).clip(1).to_numpy()
    if column.dtype.kind == "M":
        dates, lengths = pd.to_datetime(column, utc=True).dt.tz_localize(None), np.ones(len(column))
    else:
        codes, distinct = pd.factorize(column)
        cells = [cell if isinstance(cell, datetime.date) else id_key(cell) for cell in distinct]
        are_digits = column.dtype.kind in "iufb" and not holds_dates(column.dropna())
        spans = [None if are_digits else _span(cell) for cell in cells]
        readable = [
            None if are_digits else span[0] if span else cell
            for cell, span in zip(cells, spans, strict=True)
        ]
        found = pd.to_datetime(
            pd.Series([*readable, None], dtype=object), errors="coerce", format="ISO8601", utc=True
        )
        dates = pd.Series(
            found.dt.tz_localize(None).to_numpy()[codes], column.index, name=column.name
        )
        lengths = np.array([*(span[1] if span else 1 for span in spans), 1])[codes]
    if (
        is_wrong := column.notna().to_numpy() & ~dates.dt.year.between(1678, 2261).to_numpy()
    ).any():
        placeholders = (
            column[is_wrong].astype(str).str.contains("9999|^0001|^0+(?:[-.]|$)|^[2-9]999|^8888")
        )
        refuse_rows(
            column[is_wrong], placeholders, "what looks like a placeholder, not a date,",
            "Read it as missing with na_values=, and if it means 'still alive', give "
            "closing_date=.",
        )  # fmt: skip
        way_out = (
            "Write them all in one way, best as 2020-05-31; bayescan.read_table knows the "
            "usual others."
        )
        refuse_rows(column, is_wrong, "values that are not dates", way_out)
    return dates, lengths


def as_dates(column: pd.Series) -> pd.Series:
    """A month or a week stands at its first day."""
    return dates_and_lengths(column)[0]


def rough_dates(column: pd.Series, notes: Notes) -> tuple[pd.Series, Array]:
    """A date without its day stands in the middle. Also return by how many days each may be off."""
    dates, lengths = dates_and_lengths(column)
    if not (n_rough := (lengths > 1).sum()):
        return dates, np.zeros(len(dates))
    notes.add(
        f"In {column.name!r}, {counted(n_rough, 'date')} without a day stood for the middle of "
        "the month, or of the period that was given."
    )
    shifts = np.where((lengths >= 28) & (lengths <= 31), 14, (lengths - 1) // 2)
    return dates + pd.to_timedelta(shifts, "D"), lengths - 1.0 - shifts


def warn_of_placeholder_dates(dates: pd.Series, notes: Notes) -> None:
    """Systems write their epoch for an unknown date. It shows by lying years from all others."""
    is_epoch = dates.isin(pd.to_datetime(_EPOCHS))
    if is_epoch.any() and len(others := dates[~is_epoch].dropna()):
        margin = pd.Timedelta(days=5 * 365)
        if len(
            rows := dates[is_epoch & ~dates.between(others.min() - margin, others.max() + margin)]
        ):
            notes.warn(
                f"Column {dates.name!r} has {rows.iloc[0]:%Y-%m-%d}, far from its other dates, in "
                f"{counted(len(rows), 'row')}: {listing(rows.index)}. It is likely a placeholder. "
                "If so, find the true dates, or read it as missing with "
                f"na_values=['{rows.iloc[0]:%Y-%m-%d}']."
            )
