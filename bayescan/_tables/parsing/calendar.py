"""Columns of dates, among them dates that lack their day or their month."""

from __future__ import annotations

import datetime
import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted
from bayescan._common.ids import id_key
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.columns.source import rows_text
from bayescan._tables.parsing.numbers import to_numbers
from bayescan._tables.parsing.packed import ORDERS, fits_order, unpacked_dates

_UNKNOWN = r"00|99|unk?|uu|xx|nk|\?\?|--|\.\."
_ROUGH = (
    re.compile(rf"(?P<year>\d{{4}})(?:[-/.]?(?P<month>\d\d|{_UNKNOWN})(?:[-/.]?(?:{_UNKNOWN}))?)?"),
    re.compile(rf"(?:(?:{_UNKNOWN})[-/.])?(?P<month>\d\d?|{_UNKNOWN})[-/.](?P<year>\d{{4}})"),
    re.compile(r"(?P<year>\d{4})[-/ ]?[qt](?P<quarter>[1-4])"),
    re.compile(r"[qt](?P<quarter>[1-4])[-/ ]?(?P<year>\d{4})"),
    re.compile(r"(?P<year>\d{4})-?w(?P<week>\d\d?)"),
)
_ZONE = re.compile(r"(?<=\d)([T ]\d\d[\d:.]*) ?(?:Z|[+-]\d\d(?::?\d\d)?)$")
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
    """Whether times are dates: typed as such, as text, or as digits such as 20200531, 202005 or
    31052020."""
    if column.dtype.kind in "mMb":
        return bool(column.dtype.kind == "M")
    sample = to_numbers(column.iloc[:: max(1, len(column) // 2000)])
    if sample.isna().mean() > 0.5:
        return True
    numbers = sample.dropna().to_numpy(float)
    if not len(numbers):
        return False
    with np.errstate(invalid="ignore"):
        with_day = np.where(numbers < 10**6, numbers * 100, numbers)
        month = with_day // 100 % 100
        day = with_day % 100
        fits = (numbers % 1 == 0) & (with_day >= 1800e4) & (with_day < 2200e4)
    fits &= ((month <= 12) | (month == 99)) & ((day <= 31) | (day == 99))
    for order in ORDERS:
        fits |= fits_order(numbers, order)
    is_placeholder = (with_day >= 9999e4) | (with_day == 0) | (numbers % 10**4 == 9999)
    return bool(fits.mean() > 0.5 and (fits | is_placeholder).mean() > 0.9)


def _span(cell: Any) -> tuple[datetime.date, int] | None:
    """The first day and the length of a year, quarter, month or week; None for anything else."""
    text = cell.strip().lower() if isinstance(cell, str) else ""
    match = next(filter(None, (form.fullmatch(text) for form in _ROUGH)), None)
    if match is None:
        return None
    found = match.groupdict()
    year = int(found["year"])
    if "quarter" in found:
        first_month = 3 * int(found["quarter"]) - 2
        n_months = 3
    elif found.get("month") and not re.fullmatch(_UNKNOWN, found["month"]):
        first_month = int(found["month"])
        n_months = 1
    else:
        first_month = 1
        n_months = 12
    try:
        if "week" in found:
            return datetime.date.fromisocalendar(year, int(found["week"]), 1), 7
        start = datetime.date(year, first_month, 1)
        years_on, months_on = divmod(first_month - 1 + n_months, 12)
        return start, (datetime.date(year + years_on, months_on + 1, 1) - start).days
    except ValueError:
        return None


def _without_zone(cell: Any) -> Any:
    if isinstance(cell, datetime.datetime):
        return cell.replace(tzinfo=None)
    return _ZONE.sub(r"\1", cell) if isinstance(cell, str) else cell


def _parsed(column: pd.Series, in_utc: bool) -> tuple[pd.Series, Array]:
    """As `dates_and_lengths`, with NaT for what is no date."""
    if column.dtype.kind == "M":
        dates = pd.to_datetime(column, utc=in_utc)
        return dates.dt.tz_localize(None), np.ones(len(column))
    codes, distinct = pd.factorize(column)
    cells: list[Any] = [c if isinstance(c, datetime.date) else id_key(c) for c in distinct]
    if column.dtype.kind in "iufb" and not holds_dates(column.dropna()):
        cells = [None] * len(cells)
    cells = unpacked_dates(cells, column.name)
    if not in_utc:
        cells = [_without_zone(cell) for cell in cells]
    spans = [_span(cell) for cell in cells]
    starts = [span[0] if span else cell for cell, span in zip(cells, spans, strict=True)]
    lengths = [span[1] if span else 1 for span in spans]
    # The code of a missing cell is -1, which picks the entry that is added at the end.
    found = pd.to_datetime(
        pd.Series([*starts, None], dtype=object), errors="coerce", format="ISO8601", utc=True
    )
    dates = pd.Series(found.dt.tz_localize(None).to_numpy()[codes], column.index, name=column.name)
    return dates, np.array([*lengths, 1])[codes]


def dates_and_lengths(column: pd.Series) -> tuple[pd.Series, Array]:
    """Timestamps without a zone, and how many days each stands for.

    A time with a zone keeps its local date and hour. Text must have the year first, the one order
    that cannot mislead, unless it is packed digits that fit one order alone.
    """
    if isinstance(column.dtype, pd.PeriodDtype):
        dates = column.dt.to_timestamp()
        lengths = ((column + 1).dt.to_timestamp() - dates).dt.days
        return dates, lengths.fillna(1).clip(1).to_numpy()
    dates, lengths = _parsed(column, in_utc=False)
    is_wrong = column.notna().to_numpy() & ~dates.dt.year.between(1678, 2261).to_numpy()
    if is_wrong.any():
        wrong = column[is_wrong]
        is_placeholder = wrong.astype(str).str.contains("9999|^0001|^0+(?:[-.]|$)|^[2-9]999|^8888")
        way_out = (
            "Read it as missing with na_values=, and if it means 'still alive', give closing_date=."
        )
        refuse_rows(wrong, is_placeholder, "what looks like a placeholder, not a date,", way_out)
        way_out = (
            "Write them all in one way, best as 2020-05-31; bayescan.read_table knows the "
            "usual others."
        )
        refuse_rows(column, is_wrong, "values that are not dates", way_out)
    return dates, lengths


def as_dates(column: pd.Series) -> pd.Series:
    """Times for the axis of a curve. A month or a week stands at its first day.

    Clocks that go back repeat an hour, so zoned times of day are all put in winter time.
    """
    local = dates_and_lengths(column)[0]
    if (local - local.dt.normalize()).nunique() <= 1 or isinstance(column.dtype, pd.PeriodDtype):
        return local
    universal = _parsed(column, in_utc=True)[0]
    return universal + (local - universal).min()


def rough_dates(column: pd.Series, notes: Notes) -> tuple[pd.Series, Array]:
    """A date without its day stands in the middle. Also return by how many days each may be off."""
    dates, lengths = dates_and_lengths(column)
    n_rough = (lengths > 1).sum()
    if not n_rough:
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
    others = dates[~is_epoch].dropna()
    if not is_epoch.any() or others.empty:
        return
    margin = pd.Timedelta(5 * 365, "D")
    rows = dates[is_epoch & ~dates.between(others.min() - margin, others.max() + margin)]
    if len(rows):
        notes.warn(
            f"Column {dates.name!r} has {rows.iloc[0]:%Y-%m-%d}, far from its other dates, in "
            f"{counted(len(rows), 'row')}: {rows_text(rows.index)}. It is likely a placeholder. "
            "If so, find the true dates, or read it as missing with "
            f"na_values=['{rows.iloc[0]:%Y-%m-%d}']."
        )
