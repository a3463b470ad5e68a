"""Dates as they are written in different countries."""

from __future__ import annotations

import datetime
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from bayescan._common.arrays import Array
from bayescan._tables.parsing.zones import needs_its_zone

_NAMES = (
    "january janvier enero", "february fevrier febrero", "march mars marzo", "april avril abril",
    "may mai mayo", "june juin junio", "july juillet julio", "august aout agosto",
    "september septembre septiembre", "october octobre octubre", "november novembre noviembre",
    "december decembre diciembre",
)  # fmt: skip
_CLOCK = (
    r"(?:,?[ t:]+(\d{1,2}):(\d\d)(?::(\d\d(?:\.\d+)?))? ?([ap]m)? ?(z|utc|[+-]\d\d(?::?\d\d)?)?)?"
)
_GAP = r"(?: de |[ ./,-]*)"
_FORMS = {
    "ymd": re.compile(rf"(\d{{4}})[/.-](\d\d?)[/.-](\d\d?){_CLOCK}"),
    "either": re.compile(rf"(\d\d?)[/.-](\d\d?)[/.-](\d{{4}}|\d\d){_CLOCK}"),
    "dmy": re.compile(
        rf"(?:[a-z]+,? )?(\d\d?)(?:st|nd|rd|th|er)?{_GAP}([a-z]{{3,}}){_GAP}(\d{{4}}|\d\d){_CLOCK}"
    ),
    "mdy": re.compile(
        rf"(?:[a-z]+,? )?([a-z]{{3,}}){_GAP}(\d\d?)(?:st|nd|rd|th)?[ ,/-]+(\d{{4}}|\d\d){_CLOCK}"
    ),
}
_PIVOT = 69  # As in POSIX: 69 to 99 are the 1900s.


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKD", text.lower()).encode("ascii", "ignore").decode()


def _month(text: str) -> int:
    if text.isdigit():
        return int(text)
    (number,) = {
        n for n, names in enumerate(_NAMES, 1) for name in names.split() if name.startswith(text)
    }
    return number


def _zone(text: str | None) -> datetime.tzinfo | None:
    if text is None:
        return None
    if text in ("z", "utc"):
        return datetime.UTC
    ahead = datetime.timedelta(hours=int(text[1:3]), minutes=int(text[3:].strip(":") or 0))
    return datetime.timezone(ahead if text[0] == "+" else -ahead)


def _moment(parts: tuple[str, ...], order: str) -> datetime.datetime:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    hour, minute, second, half, zone = parts[3:]
    full_year = int(year)
    if len(year) == 2:
        full_year += 1900 if full_year >= _PIVOT else 2000
    hours = int(hour or 0)
    if half is not None:
        hours = hours % 12 + (12 if half == "pm" else 0)
    moment = datetime.datetime(
        full_year, _month(month), int(day), hours, int(minute or 0), tzinfo=_zone(zone)
    )
    return moment + datetime.timedelta(seconds=float(second or 0))


def as_moments(dates: list[Any]) -> Array:
    """Local times without their zones. They are in nanoseconds, unless a date such as 9999-12-31
    does not fit those."""
    local = [date.replace(tzinfo=None) if getattr(date, "tzinfo", None) else date for date in dates]
    moments = np.array(local, "M8[us]")
    years = moments[~np.isnat(moments)].astype("M8[Y]").astype(int) + 1970
    return moments.astype("M8[ns]") if ((years > 1677) & (years < 2262)).all() else moments


def _rough(parts: list[tuple[str, ...]], order: str) -> list[str] | None:
    """A day or a month of 00 or 99 is unknown. In ISO order, a scan can read such text."""
    dates = [[int(each[order.index(letter)]) for letter in "ymd"] for each in parts]
    if not any(99 in date[1:] or 0 in date[1:] for date in dates):
        return None
    if not all(year > 99 and month % 99 <= 12 and day % 99 <= 31 for year, month, day in dates):
        return None
    return [f"{year:04}-{month:02}-{day:02}" for year, month, day in dates]


def _reading(parts: list[tuple[str, ...]], order: str, form: str) -> Array | None:
    """The distinct cells in one order, followed by a missing value; None if they do not fit it."""
    try:
        moments = [_moment(each, order) for each in parts]
        local = as_moments([*moments, None])
    except (ValueError, OverflowError):
        texts = _rough(parts, order) if form == "either" else None
        return None if texts is None else np.array([*texts, None], object)
    if moments[0].tzinfo is not None and needs_its_zone(pd.Series(local), len(set(moments))):
        return np.array([*(moment.isoformat() for moment in moments), None], object)
    return local


def date_readings(cells: Any) -> tuple[dict[str, Any], bool]:
    """The column as dates under "dmy" and "mdy", where they fit, or under "" if it needs neither.

    Also whether a year has only two digits. All cells must be written in the same way.
    """
    first = _folded(next((cell.as_py() for cell in cells if cell.is_valid), ""))
    form = next((name for name, pattern in _FORMS.items() if pattern.fullmatch(first)), None)
    if form is None:
        return {}, False
    distinct = pc.unique(cells).drop_null()
    found = [_FORMS[form].fullmatch(_folded(text)) for text in distinct.to_pylist()]
    if not all(found):
        return {}, False
    parts = [match.groups() for match in found if match]
    codes = pc.index_in(cells, distinct).fill_null(-1).to_numpy()
    orders = {"dmy": "dmy", "mdy": "mdy"} if form == "either" else {"": form}
    readings = {}
    for key, order in orders.items():
        dates = _reading(parts, order, form)
        if dates is not None:
            readings[key] = dates[codes]
    if len(readings) == 2 and pd.Series(readings["dmy"]).equals(pd.Series(readings["mdy"])):
        readings = {"": readings["dmy"]}
    has_short_years = form != "ymd" and any(len(each[2]) == 2 for each in parts)
    return readings, bool(readings) and has_short_years


def from_epoch(numbers: Any, epoch: str, unit: str) -> Array:
    """Counts of days, months or smaller units as dates; none where a count is beyond any
    calendar."""
    numbers = np.asarray(numbers, float)
    is_date = np.abs(numbers) < {"D": 4e6, "M": 1e5, "s": 4e11, "ms": 4e14}[unit]
    counts = np.floor(np.where(is_date, numbers, 0)).astype(np.int64).astype(f"m8[{unit}]")
    dates = (np.datetime64(epoch).astype(f"M8[{unit}]") + counts).astype("M8[ms]")
    return np.where(is_date, dates, np.datetime64("NaT", "ms"))
