"""From a table of stays to checked histories, and from those to the rows of one transition."""

from __future__ import annotations

import difflib
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import id_key, id_order
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.events import Endings
from bayescan._survival.data.follow_up import (
    Spans,
    positive,
    read_spans,
    since,
    time_columns,
    time_label,
    time_unit,
)
from bayescan._survival.transitions.keywords import StateKeywords
from bayescan._survival.transitions.states import State, Transition, state_of
from bayescan._tables.columns.access import as_list, find_column, mapped, refuse_rows
from bayescan._tables.columns.checks import one_spelling

_CENSORED = {"", "cens", "censor", "censored", "censoring", "(censored)"}
# These often mean censoring, but could be states.
_PERHAPS_CENSORED = {
    "0", "alive", "living", "none", "lost", "lost to follow-up", "ltfu", "end", "end of study",
    "end of follow-up", "(s0)", "-", "censure", "censuré", "censurado", "censura",
}  # fmt: skip
_NO_TRANSITION = "no transition"
_ENTRY = "start of the stay"


@dataclass(frozen=True, eq=False)
class Stays:
    """Checked histories, with a value for each of the `spans` in every array.

    `origin` and `destination` are positions in `states`; a stay that ends without a transition has
    the destination -1. `patients` has the id of each stay's patient. `times` are the table's
    columns of time, by option.
    """

    table: pd.DataFrame
    spans: Spans
    states: list[State]
    origin: Array
    destination: Array
    patients: Array
    subject_col: Hashable
    to_col: Hashable
    times: dict[str, Hashable]
    unit: str | None
    clock: str

    @cached_property
    def n_events(self) -> dict[Transition, int]:
        """For each transition that some patient makes, in the order of the states."""
        moves = np.column_stack([self.origin, self.destination])[self.spans.event]
        pairs, counts = np.unique(moves, axis=0, return_counts=True)
        return {
            (self.states[origin], self.states[destination]): int(count)
            for (origin, destination), count in zip(pairs, counts, strict=True)
        }

    @cached_property
    def _arrives(self) -> Array:
        """Whether a row opens a visit to a state. Later rows of a visit only change covariates."""
        return ~self.spans.follows | np.roll(self.spans.event, 1)

    @cached_property
    def _visit_number(self) -> Array:
        """1 in a patient's first visit to a state, 2 in the second, and so on."""
        return pd.Series(self._arrives).groupby([self.spans.subject, self.origin]).cumsum().values

    def n_returns(self, state: State) -> int:
        is_there = self.origin == self.states.index(state)
        return int((is_there & self._arrives & (self._visit_number > 1)).sum())

    def _on_the_clock(self) -> tuple[Array, Array]:
        """Each row's entry and exit. A first visit counts from time zero under either clock."""
        spans = self.spans
        if self.clock == "forward":
            return spans.entry, spans.exit
        arrivals = np.where(spans.follows, spans.entry, 0)[self._arrives]
        zero = arrivals[np.cumsum(self._arrives) - 1]
        entry, exit_ = since(np.stack([spans.entry, spans.exit]), zero)
        return entry, exit_

    def at_risk_of(
        self, transition: Transition, names: CohortColumns
    ) -> tuple[pd.DataFrame, CohortColumns]:
        """The stays in a transition's first state, as a table of patients and its columns.

        A patient who returns to the state counts afresh, and so can make the transition again.
        """
        origin, destination = transition
        is_there = self.origin == self.states.index(origin)
        entry, exit_ = self._on_the_clock()
        exit_col = time_label(self.times, self.unit)
        if self.clock == "reset":
            exit_col = f"{self.unit or 'time'} in the state {origin}"
        endings = np.array([*self.states, _NO_TRANSITION], object)
        visitors = self.patients.copy()
        for row in np.flatnonzero(is_there & (self._visit_number > 1)):
            visitors[row] = f"{visitors[row]} (visit {self._visit_number[row]})"

        table = self.table.iloc[self.spans.row[is_there]].copy()
        table[_ENTRY] = entry[is_there]
        table[exit_col] = exit_[is_there]
        table[self.to_col] = endings[self.destination[is_there]]
        table[self.subject_col] = visitors[is_there]
        return table, replace(
            names,
            entry_col=_ENTRY,
            duration_col=exit_col,
            event_col=self.to_col,
            event_value=[destination],
            censored_value=[ending for ending in endings if ending != destination],
            time_unit=self.unit,
            start_col=None,
            end_col=None,
            closing_date=None,
            max_duration=None,
        )


def read_stays(
    table: pd.DataFrame, names: CohortColumns, keywords: StateKeywords, notes: Notes
) -> Stays:
    from_col = find_column(table, keywords.from_col, "from_col")
    to_col = find_column(table, keywords.to_col, "to_col")
    subject_col = find_column(table, names.subject_col, "subject_col")
    if from_col == to_col:
        raise InputError("from_col and to_col must be different columns.")
    times = time_columns(table, names)
    end_col = times.get("end_col", times.get("duration_col"))
    states, origin, destination = _read_states(table[from_col], table[to_col], names, notes)
    moves = destination >= 0
    for column in (subject_col, from_col, *times.values()):
        is_missing = table[column].isna().to_numpy()
        way_out = "Complete them, or remove those patients. A history cannot do without one stay."
        if column == times.get("end_col"):
            way_out += " If follow-up goes on, give closing_date=."
            if names.closing_date is not None:
                is_missing = is_missing & moves
        refuse_rows(table[column], is_missing, "missing values", way_out)

    patients = mapped(table[subject_col], state_of)
    subject = pd.factorize(patients)[0]
    has_starts = "entry_col" in times or "end_col" in times
    if not has_starts and subject.max() + 1 < len(table):
        raise InputError(
            "Patients have several stays, so each needs its start. Give entry_col beside "
            "duration_col, both counted from time zero; or give start_col and end_col."
        )
    is_repeated = pd.DataFrame({"who": subject, "when": table[end_col].array})[moves].duplicated()
    _refuse(
        patients[moves][is_repeated.to_numpy()],
        "two transitions happen at the same time. Remove a row that is there twice. If both "
        "happened on one day, move the first a little earlier.",
    )

    # The reader of recurrent events puts rows in order, refuses overlaps, and cuts follow-up.
    endings = Endings(moves, np.zeros(len(table), bool), "recurrent", "", "", "")
    by_patient = table.set_axis(pd.Index(patients))
    spans, _ = read_spans(
        by_patient, times, replace(names, recurrent=True), subject, endings, notes
    )
    spans = positive(spans, notes)
    _refuse(
        patients[spans.row[origin[spans.row] != origin[spans.last]]],
        "a stay without length is in another state than the one before it. Correct the states.",
    )
    origin = origin[spans.row]
    destination = np.where(spans.event, destination[spans.last], -1)
    _check_joins(spans, origin, destination, states, patients[spans.row])
    if not spans.event.any():
        raise InputError(f"No stay ends in a transition. Check {to_col!r} and censored_value.")
    if keywords.clock == "reset":
        _warn_of_unknown_arrivals(spans, origin, destination, notes)

    order = _flow_order(spans, origin, destination, states)
    position = np.full(len(states) + 1, -1)
    position[order] = np.arange(len(order))
    return Stays(
        table=table,
        spans=spans,
        states=[states[state] for state in order],
        origin=position[origin],
        destination=position[destination],
        patients=patients[spans.row],
        subject_col=subject_col,
        to_col=to_col,
        times=times,
        unit=time_unit(table, times, names),
        clock=keywords.clock,
    )


def _refuse(patients: Array, problem: str) -> None:
    distinct = pd.unique(patients)
    if len(distinct):
        raise InputError(
            f"For {counted(len(distinct), 'patient')} ({listing(distinct)}), {problem}"
        )


def _read_states(
    origins: pd.Series, destinations: pd.Series, names: CohortColumns, notes: Notes
) -> tuple[list[State], Array, Array]:
    """The states, and each row's two positions among them. Censoring is -1."""
    both = pd.concat([origins.astype(object), destinations.astype(object)], ignore_index=True)
    spelled = one_spelling(both.rename(f"{origins.name} and {destinations.name}"), notes, id_key)
    states = [state_of(name) for name in spelled.categories]
    words = np.array([str(state).casefold() for state in states], object)
    origin, destination = np.split(spelled.codes.astype(np.int64), 2)
    is_occupied = np.isin(np.arange(len(states)), origin)

    if names.censored_value is None:
        means_censoring = np.isin(words, list(_CENSORED))
        misspelt = difflib.get_close_matches("censored", list(words), len(words), cutoff=0.8)
        is_doubtful = np.isin(words, [*_PERHAPS_CENSORED, *misspelt])
        is_doubtful &= ~is_occupied & ~means_censoring
        if is_doubtful.any():
            code = states[is_doubtful.argmax()]
            raise InputError(
                f"In column {destinations.name!r}, {code!r} may mean censoring or a state. Give "
                f"censored_value={code!r}; or if it is a state, name the code of censoring there."
            )
    else:
        given = [id_key(code).casefold() for code in as_list(names.censored_value)]
        means_censoring = np.isin(words, given)
    way_out = "Each stay is spent in a state, and censoring has a code of its own."
    refuse_rows(origins, np.append(means_censoring, False)[origin], "censoring's code", way_out)
    refuse_rows(
        destinations,
        (origin == destination) & (origin >= 0),
        "a transition from a state to itself",
        "If the row ends with follow-up, or because a covariate changes, mark it as censored. For "
        "events that repeat, use scan_survival with recurrent=True.",
    )

    codes = [repr(states[state]) for state in np.flatnonzero(means_censoring)]
    if (destination < 0).any():
        codes.append("an empty cell")
    if codes:
        notes.add(f"In {destinations.name!r}, censoring is marked by {' or '.join(codes)}.")
    else:
        notes.warn(
            f"No stay is censored: all of {listing(states, 12)} were taken to be states. If one of "
            "them means censoring, name it in censored_value."
        )
    return states, origin, np.where(means_censoring[destination], -1, destination)


def _check_joins(
    spans: Spans, origin: Array, destination: Array, states: list[State], patients: Array
) -> None:
    """Each stay must start when and where the one before it ended."""
    ended = np.roll(spans.exit, 1)
    has_gap = spans.follows & (spans.entry > ended)
    if has_gap.any():
        first = has_gap.argmax()
        _refuse(
            patients[has_gap],
            f"stays do not join up in time: one ends at {ended[first]:.10g}, and the next starts "
            f"at {spans.entry[first]:.10g}. Start each stay when the one before ends, or add the "
            "stay that is missing.",
        )
    left_in = np.roll(np.where(spans.event, destination, origin), 1)
    jumps = spans.follows & (origin != left_in)
    if jumps.any():
        first = jumps.argmax()
        _refuse(
            patients[jumps],
            f"stays do not join up: one leaves the patient in {states[left_in[first]]!r}, and the "
            f"next is spent in {states[origin[first]]!r}. Correct the states, or add the stay "
            "that is missing.",
        )


def _warn_of_unknown_arrivals(
    spans: Spans, origin: Array, destination: Array, notes: Notes
) -> None:
    n_unknown = (~spans.follows & (spans.entry > 0) & np.isin(origin, destination)).sum()
    if n_unknown:
        notes.warn(
            f"Follow-up starts late for {counted(n_unknown, 'patient')}, in a state that they may "
            "have entered after time zero. With clock='reset', they count as having been in it "
            "since time zero. Add their earlier stays, or give clock='forward'."
        )


def _flow_order(spans: Spans, origin: Array, destination: Array, states: list[State]) -> list[int]:
    """The commonest first state, the others as they are reached, and then the final ones."""
    n_starting = np.bincount(origin[~spans.follows], minlength=len(states))

    def rank(state: int) -> tuple[bool, int, float]:
        arrivals = spans.exit[destination == state]
        is_final = state not in origin[spans.event]
        return is_final, -n_starting[state], np.median(arrivals) if len(arrivals) else 0

    used = [state for state in id_order(states) if state in origin or state in destination]
    return sorted(used, key=rank)
