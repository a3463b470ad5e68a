"""States and transitions: what they are called, and how a user names them."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping
from typing import Any

from bayescan._common.errors import InputError, listing
from bayescan._common.ids import id_key

State = int | str
Transition = tuple[State, State]

_ARROW = re.compile(r"->|→")
_WHOLE = re.compile(r"0|-?[1-9][0-9]{0,17}")
THE_REST = "*"


def state_of(value: Any) -> State:
    """One spelling for 2, 2.0 and "2"."""
    key = id_key(value)
    return int(key) if _WHOLE.fullmatch(key) else key


def label(transition: Transition) -> str:
    return f"{transition[0]} → {transition[1]}"


def as_typed(transitions: Collection[Transition]) -> str:
    return listing([f"{origin} -> {destination}" for origin, destination in transitions], 12)


def _spelling(value: Any) -> str:
    return id_key(value).casefold()


def find_state(value: Any, states: Collection[State], option: str) -> State:
    for state in states:
        if _spelling(state) == _spelling(value):
            return state
    raise InputError(f"{option}: there is no state {value!r}. They are {listing(states, 12)}.")


def lookup(name: Any, transitions: Collection[Transition]) -> Transition | None:
    """The transition that a pair or a text such as "ill -> dead" names, if any."""
    ends = _ARROW.split(name) if isinstance(name, str) else name
    if not isinstance(ends, tuple | list):
        return None
    wanted = list(map(_spelling, ends))
    return next((each for each in transitions if list(map(_spelling, each)) == wanted), None)


def find_transition(name: Any, transitions: Collection[Transition], option: str) -> Transition:
    found = lookup(name, transitions)
    if found is None:
        raise InputError(
            f"{option}: no patient makes a transition {name!r}. The data have "
            f"{as_typed(transitions)}."
        )
    return found


def chosen(names: Any, transitions: list[Transition]) -> list[Transition]:
    """The transitions to scan, in the order of all of them."""
    if names is None:
        return transitions
    if isinstance(names, str) or not isinstance(names, Collection) or lookup(names, transitions):
        names = [names]
    wanted = {find_transition(name, transitions, "transitions") for name in names}
    if not wanted:
        raise InputError(f"transitions is empty. Name some of {as_typed(transitions)}.")
    return [transition for transition in transitions if transition in wanted]


def by_transition(value: Any, transitions: list[Transition], option: str) -> dict[Transition, Any]:
    """An option that is one value for all, or a mapping from transitions."""
    if not isinstance(value, Mapping):
        return dict.fromkeys(transitions, value)
    given: dict[Transition, Any] = {}
    for name in (name for name in value if name != THE_REST):
        transition = find_transition(name, transitions, option)
        if transition in given:
            raise InputError(f"{option} names {as_typed([transition])} twice. Keep one.")
        given[transition] = value[name]
    absent = [transition for transition in transitions if transition not in given]
    if absent and THE_REST not in value:
        raise InputError(
            f"{option} says nothing of {as_typed(absent)}. Give each transition a value, which "
            f"may be None, or give one for the rest under {THE_REST!r}."
        )
    return {transition: given.get(transition, value.get(THE_REST)) for transition in transitions}


def reachable(start: State, transitions: Collection[Transition]) -> list[Transition]:
    """The transitions that a patient in one state may come to make."""
    reached = {start}
    for _ in transitions:
        reached |= {destination for origin, destination in transitions if origin in reached}
    return [transition for transition in transitions if transition[0] in reached]
