"""When each row is at risk: from durations or dates, for one row a patient or several."""

from __future__ import annotations

import math
import re
from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._survival.data.cohort import pieces
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.events import Endings
from bayescan._survival.data.population import YEARS_PER_UNIT
from bayescan._tables.columns.access import as_finite, as_numbers, find_column, refuse_rows
from bayescan._tables.columns.checks import warn_of_placeholders
from bayescan._tables.parsing.calendar import holds_dates, rough_dates, warn_of_placeholder_dates
from bayescan._tables.parsing.packed import refuse_short_packed_dates

_CORRECT = "Correct those rows."


@dataclass(frozen=True, eq=False)
class Spans:
    """Times at risk on (entry, exit]. `row` is the table's row, and `last` the one that ends it.

    Spans are in order of patient and time.
    """

    row: Array
    last: Array
    subject: Array
    entry: Array
    exit: Array
    event: Array
    competing: Array

    def take(self, picks: Array) -> Spans:
        return Spans(**{name: values[picks] for name, values in vars(self).items()})

    @property
    def follows(self) -> Array:
        """Whether the span before is the same patient's."""
        return np.diff(self.subject, prepend=-1) == 0

    def until(self, ends: Array, notes: Notes, name: str) -> Spans:
        """Censored at a time for each span."""
        is_cut = self.exit > ends
        is_kept = (self.entry < ends) | ~is_cut
        if not is_kept.any():
            raise InputError(f"Every patient enters after follow-up is cut at {name}. Check that.")
        if is_cut.any():
            n_cut = len(np.unique(self.subject[is_cut]))
            n_gone = len(np.unique(self.subject)) - len(np.unique(self.subject[is_kept]))
            text = (
                f"Follow-up was cut at {name} for {counted(n_cut, 'patient')}, "
                f"which leaves out {counted((self.event & is_cut).sum(), 'later event')}"
            )
            if n_gone:
                text += f", and excludes {counted(n_gone, 'patient')} who entered later"
            text += "."
            notes.add(text, methods=text, excludes=n_gone > 0)
        censored = replace(
            self,
            exit=np.minimum(self.exit, ends),
            event=self.event & ~is_cut,
            competing=self.competing & ~is_cut,
        )
        return censored.take(is_kept)

    def joined(self, continues: Array) -> Spans:
        """With each span that `continues` added to the one before."""
        if not continues.any():
            return self
        ends = self.take(~np.append(continues[1:], False))
        return replace(ends, row=self.row[~continues], entry=self.entry[~continues])

    def cut(self, cuts: Array) -> Spans:
        picks, entry, exit_ = pieces(self.entry, self.exit, cuts)
        whole = self.take(picks)
        return replace(whole, entry=entry, exit=exit_, event=whole.event & (exit_ == whole.exit))


def time_columns(table: pd.DataFrame, names: CohortColumns) -> dict[str, Hashable]:
    # Beside a duration, a start only places the patient on the calendar.
    needs_calendar = names.life_table is not None or names.closing_date is not None
    may_have_both = names.end_col is None and needs_calendar
    has_dates = names.start_col is not None or names.end_col is not None
    if has_dates and names.duration_col is not None and not may_have_both:
        raise InputError("Give duration_col, or start_col and end_col, but not both.")
    if names.closing_date is not None and names.start_col is None:
        raise InputError("closing_date needs start_col, the date from which each patient counts.")
    options = ["start_col"] if has_dates else []
    options.append("end_col" if has_dates and names.duration_col is None else "duration_col")
    if names.entry_col is not None:
        options.append("entry_col")
    return {option: find_column(table, getattr(names, option), option) for option in options}


def time_unit(table: pd.DataFrame, times: dict[str, Hashable], names: CohortColumns) -> str | None:
    """The unit of time, where the user, the dates or the column's name say it."""
    column = table[times.get("duration_col", times.get("end_col"))]
    if column.dtype.kind == "m" or ("end_col" in times and holds_dates(table[times["start_col"]])):
        if names.time_unit not in (None, "days"):
            raise InputError("Times between dates are in days. Leave time_unit out.")
        return "days"
    words = re.split(r"[\W_]+", str(column.name).lower())
    return names.time_unit or next((unit for unit in YEARS_PER_UNIT if unit in words), None)


def time_label(times: dict[str, Hashable], unit: str | None) -> str:
    if "end_col" in times:
        return f"{unit or 'time'} since {times['start_col']}"
    name = str(times["duration_col"])
    return name if unit is None or unit in name.lower() else f"{name} ({unit})"


class Calendar:
    """A table's starts, ends and entries on one axis: dates as days, or numbers as they are."""

    def __init__(self, table: pd.DataFrame, times: dict[str, Hashable], notes: Notes) -> None:
        self._notes = notes
        on_axis = [table[times[option]] for option in ("start_col", "end_col") if option in times]
        self.has_dates = any(
            holds_dates(column.dropna()) for column in on_axis if column.notna().any()
        )

    def read(self, column: pd.Series) -> tuple[Array, Array]:
        """The points on the axis, and by how much each may be off. A note gives their range."""
        if not self.has_dates:
            refuse_short_packed_dates(column)
            numbers = as_numbers(column)
            self._notes.add(
                f"The times in {column.name!r} were read as plain numbers, from "
                f"{np.nanmin(numbers, initial=np.inf):.10g} to "
                f"{np.nanmax(numbers, initial=-np.inf):.10g}."
            )
            return numbers, np.zeros(len(column))
        dates, slack = rough_dates(column, self._notes)
        warn_of_placeholder_dates(dates, self._notes)
        if dates.notna().any():
            span = f"from {dates.min():%Y-%m-%d} to {dates.max():%Y-%m-%d}"
            self._notes.add(
                f"The dates in {column.name!r} run {span}.",
                methods=f"The dates in the variable {column.name} ran {span}.",
            )
        return _in_days(dates), slack

    def closing(self, value: object) -> float:
        column = pd.Series([value], name="closing_date")
        if self.has_dates:
            return float(_in_days(rough_dates(column, self._notes)[0])[0])
        if holds_dates(column):
            raise InputError(
                f"closing_date={value!r} is a date, but start_col holds plain numbers. Give both "
                "as dates, or both as numbers on one scale."
            )
        return float(as_numbers(column)[0])


def _in_days(dates: pd.Series) -> Array:
    return (dates.to_numpy() - np.datetime64("1970-01-01")) / np.timedelta64(1, "D")


def since(ends: Array, starts: Array) -> Array:
    """Rounded, so that durations which tie on paper tie here."""
    return np.round(ends - starts, 12 - int(np.ceil(np.log10(np.abs(ends).max() + 1e-30))))


def read_spans(
    table: pd.DataFrame,
    times: dict[str, Hashable],
    names: CohortColumns,
    subject: Array,
    endings: Endings,
    notes: Notes,
) -> tuple[Spans, Array | None]:
    """Each row's span, and where the starts are dates, each row's time zero in days since 1970."""
    columns = {option: table[name] for option, name in times.items()}
    calendar = Calendar(table, times, notes)
    entry = np.zeros(len(table))
    origin = np.zeros(len(table))
    closing = math.inf
    if "start_col" in columns:
        starts, start_slack = calendar.read(columns["start_col"])
        refuse_rows(columns["start_col"], ~np.isfinite(starts), "infinite values", _CORRECT)
        origin = pd.Series(starts).groupby(subject).transform("min").to_numpy()
        if names.closing_date is not None:
            closing = calendar.closing(names.closing_date)
    if "end_col" in columns:
        ends, end_slack = calendar.read(columns["end_col"])
        ends = np.where(np.isnan(ends), np.maximum(closing, starts), ends)
        refuse_rows(columns["end_col"], ~np.isfinite(ends), "infinite values", _CORRECT)
        problem = f"an end before the start in {times['start_col']!r}"
        refuse_rows(columns["end_col"], ends + start_slack + end_slack < starts, problem, _CORRECT)
        entry = since(starts, origin)
        exit_ = since(np.maximum(ends, starts), origin)
    else:
        exit_ = as_finite(columns["duration_col"])
        if np.median(exit_) > 10**6 and holds_dates(columns["duration_col"]):
            raise InputError(
                f"Column {times['duration_col']!r} holds dates written as digits, such as "
                f"{exit_[0]:.0f}, and no durations. Give start_col and end_col."
            )
        refuse_rows(columns["duration_col"], exit_ < 0, "negative times", _CORRECT)
        warn_of_placeholders(columns["duration_col"], exit_, notes)
    if "entry_col" in columns:
        column = columns["entry_col"]
        if "end_col" in columns and holds_dates(column) == calendar.has_dates:
            given = since(calendar.read(column)[0], origin)
        else:
            given = as_finite(column)
        refuse_rows(column, given < 0, "entries before time zero", "Set them to the start.")
        entry = np.maximum(entry, given)
        is_only_row = np.bincount(subject)[subject] == 1
        is_late = (entry > exit_) | ((entry == exit_) & (entry > 0) & is_only_row)
        refuse_rows(column, is_late, "entry at or after exit", "Correct or remove those rows.")

    rows = np.arange(len(table))
    spans = Spans(rows, rows, subject, entry, exit_, endings.event, endings.competing)
    if subject.max() + 1 < len(table):
        spans = spans.take(np.lexsort((spans.event | spans.competing, exit_, entry, subject)))
        spans = _checked_histories(spans, table.index, names.recurrent, notes)
    if names.closing_date is not None:
        time_left = closing - origin
        if calendar.has_dates:
            unit = time_unit(table, times, names) or "days"
            time_left = time_left * (YEARS_PER_UNIT["days"] / YEARS_PER_UNIT[unit])
        spans = spans.until(time_left[spans.row], notes, "the closing date")
    if names.max_duration is not None:
        ends = np.full(len(spans.row), float(names.max_duration))
        spans = spans.until(ends, notes, f"{names.max_duration:g}")
    if not spans.exit.any():
        raise InputError(f"Every duration is zero. Check {listing(list(times.values()))}.")
    return spans, origin if calendar.has_dates else None


def positive(spans: Spans, notes: Notes) -> Spans:
    """The spans, with each duration of zero made half the smallest positive one."""
    n_zero = (spans.exit == 0).sum()
    if not n_zero:
        return spans
    half = spans.exit[spans.exit > 0].min() / 2
    notes.did(
        f"counted {counted(n_zero, 'zero duration')} as {half:.3g}, half the smallest positive one"
    )
    is_next = spans.follows & (np.roll(spans.exit, 1) == 0) & (spans.entry == 0)
    return replace(
        spans,
        exit=np.where(spans.exit > 0, spans.exit, half),
        entry=np.where(is_next, half, spans.entry),
    )


def _checked_histories(spans: Spans, labels: pd.Index, is_recurrent: bool, notes: Notes) -> Spans:
    """Refuse patients whose rows contradict each other, and fold in rows without length."""

    def refuse(bad: Array, problem: str) -> None:
        patients = labels[spans.row[bad]].unique()
        if len(patients):
            raise InputError(
                f"For {counted(len(patients), 'patient')} ({listing(patients)}), {problem}"
            )

    follows = spans.follows
    previous = np.roll(spans.exit, 1)
    refuse(
        follows & (spans.entry < previous - 1e-9 * spans.exit.max()),
        "rows overlap. Each row needs its own start, in entry_col or start_col, at or after the "
        "end of the row before.",
    )
    if not is_recurrent:
        is_twice = np.bincount(spans.subject, spans.event)[spans.subject] > 1
        refuse(is_twice, "there is a second event. Give recurrent=True, or keep the first alone.")
        refuse(
            follows & np.roll(spans.event | spans.competing, 1),
            "rows follow the event. Remove them, or give recurrent=True.",
        )
    touches = follows & (np.abs(spans.entry - previous) <= 1e-9 * spans.exit.max())
    spans = replace(spans, entry=np.where(touches, np.minimum(previous, spans.exit), spans.entry))
    is_empty = spans.entry == spans.exit
    has_ending = spans.event | spans.competing
    has_other_rows = follows | np.append(follows[1:], False)
    is_idle = is_empty & ~has_ending & has_other_rows
    n_patients = len(np.unique(spans.subject))
    spans = spans.take(~is_idle)
    n_gone = n_patients - len(np.unique(spans.subject))
    if n_gone:
        action = f"left out {counted(n_gone, 'patient')} whose rows all have no length and no event"
        notes.did(action, excludes=True)
    elif is_idle.any():
        notes.add(f"Skipped {counted(is_idle.sum(), 'row')} without length and without an event.")

    # The rows without length that remain have an ending, which goes to the row before.
    is_empty = spans.entry == spans.exit
    previous = np.roll(spans.exit, 1)
    joins = is_empty & spans.follows & (spans.entry == previous) & ~np.roll(spans.event, 1)
    refuse(
        is_empty & ~joins & (spans.follows | (spans.entry > 0)),
        "an event has no time at risk before it. Keep one event for each time.",
    )
    if joins.any():
        notes.add(
            f"Gave {counted(joins.sum(), 'event')} in a row without length to the row before."
        )
    return spans.joined(joins)
