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


def _moment(parts: tuple[str, ...], order: str) -> datetime.datetime:
    year, month, day = (parts[order.index(letter)] for letter in "ymd")
    hour, minute, second, half, zone = parts[3:]
    century = 0 if len(year) == 4 else 1900 if int(year) >= _PIVOT else 2000
    hours = int(hour or 0) if half is None else int(hour) % 12 + 12 * (half == "pm")
    moment = datetime.datetime(
        century + int(year), _month(month), int(day), hours, int(minute or 0)
    )
    ahead = (
        0
        if zone in (None, "z", "utc")
        else int(zone[0] + "1") * (60 * int(zone[1:3]) + int(zone[3:].strip(":") or 0))
    )
    return moment + datetime.timedelta(seconds=float(second or 0), minutes=-ahead)


def as_moments(dates: list[Any]) -> Array:
    """In nanoseconds, unless a date such as 9999-12-31 does not fit those."""
    moments = np.array(
        [pd.Timestamp(d).tz_convert(None) if getattr(d, "tzinfo", None) else d for d in dates],
        "M8[us]",
    )
    years = moments[~np.isnat(moments)].astype("M8[Y]").astype(int) + 1970
    return moments.astype("M8[ns]") if ((years > 1677) & (years < 2262)).all() else moments


def _rough(parts: list[tuple[str, ...]], order: str) -> list[str] | None:
    dates = [[int(each[order.index(letter)]) for letter in "ymd"] for each in parts]
    if not any(99 in date[1:] or 0 in date[1:] for date in dates):
        return None
    fits = all(y > 99 and m % 99 <= 12 and d % 99 <= 31 for y, m, d in dates)
    return [f"{y:04}-{m:02}-{d:02}" for y, m, d in dates] if fits else None


def date_readings(cells: Any) -> tuple[dict[str, Any], bool]:
    """The column as dates under "dmy" and "mdy", where they fit, or under "" if it needs neither.

    Also whether a year has only two digits. All cells must be written in the same way.
    """
    first = next((cell.as_py() for cell in cells if cell.is_valid), "")
    form = next(
        (name for name, pattern in _FORMS.items() if pattern.fullmatch(_folded(first))), None
    )
    if form is None:
        return {}, False
    distinct = pc.unique(cells).drop_null()
    found = [_FORMS[form].fullmatch(_folded(text)) for text in distinct.to_pylist()]
    if not all(found):
        return {}, False
    parts, readings = [match.groups() for match in found if match], {}
    codes = pc.index_in(cells, distinct).fill_null(-1).to_numpy()
    for key, order in ({"dmy": "dmy", "mdy": "mdy"} if form == "either" else {"": form}).items():
        try:
            moments = as_moments([*(_moment(each, order) for each in parts), None])
        except (ValueError, OverflowError):
            # A day or a month of 00 or 99 is unknown. In ISO order, a scan can read such text.
            if form == "either" and (texts := _rough(parts, order)):
                readings[key] = np.array([*texts, None], object)[codes]
            continue
        readings[key] = moments[codes]
    if len(readings) == 2 and pd.Series(readings["dmy"]).equals(pd.Series(readings["mdy"])):
        readings = {"": readings["dmy"]}
    return readings, bool(readings) and form != "ymd" and any(len(each[2]) == 2 for each in parts)
