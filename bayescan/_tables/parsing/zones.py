"""Times with a zone. A case belongs to its local day, whatever the day in Greenwich."""

from __future__ import annotations

import pandas as pd

from bayescan._common.errors import Notes

_HOUR = pd.Timedelta(1, "h")


def needs_its_zone(local: pd.Series, n_instants: int) -> bool:
    """Whether the local clock gives two instants one time, as when it goes back in autumn."""
    return local.nunique() < n_instants and (local - local.dt.normalize()).nunique() > 1


def _fixed_hours(times: pd.Series) -> tuple[pd.Timedelta, pd.Timedelta] | None:
    """The earliest and latest time of day, if these can be a midnight in summer and winter."""
    clock = (times - times.dt.normalize()).dropna().drop_duplicates()
    if clock.empty or len(clock) > 2 or (clock % (_HOUR / 4)).any():
        return None
    earliest = clock.min()
    latest = clock.max()
    if earliest == 0 * _HOUR and latest == 23 * _HOUR:  # Britain and Portugal.
        return latest, 24 * _HOUR
    return (earliest, latest) if latest - earliest in (0 * _HOUR, _HOUR) else None


def from_unnamed_zone(universal: pd.Series, label: str, notes: Notes) -> pd.Series:
    """R often saves a time in UTC without the zone in which it was shown. Midnights betray it."""
    hours = _fixed_hours(universal)
    if hours is None:
        notes.add(f"{label} names no time zone, so its times are in UTC.")
        return universal
    if hours[1] < 12 * _HOUR or hours[0] == 12 * _HOUR == hours[1]:
        return universal.dt.normalize()
    notes.warn(
        f"{label} names no time zone. All its times are midnight in a zone east of Greenwich, so "
        "they were read as the dates there. To settle it, save the column as a Date."
    )
    return universal.dt.ceil("D")


def warn_of_shifted_midnights(column: pd.Series, label: str, notes: Notes) -> None:
    """Dates that were exported in UTC from Europe or Africa stand late on the day before."""
    if str(column.dt.tz) not in ("None", "UTC") or _fixed_hours(column.iloc[:100]) is None:
        return
    hours = _fixed_hours(column)
    if hours is not None and hours[0] >= 21 * _HOUR and column.nunique() > 2:
        notes.warn(
            f"{label} has times such as {column[column.dt.hour > 20].iloc[0]}, which look like "
            "local midnights written in UTC. If so, those dates are a day early. Export them "
            "again as plain dates."
        )
