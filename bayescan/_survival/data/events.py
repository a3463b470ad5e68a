"""Reading the column of events, and making sure that it is not read backwards."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, id_order
from bayescan._survival.data.columns import CohortColumns
from bayescan._tables.columns.access import TRUTH_WORDS, as_list, refuse_rows
from bayescan._tables.columns.labels import Labels, plain_words, with_labels

_TRUTH = {true: "1" for true, _ in TRUTH_WORDS} | {false: "0" for _, false in TRUTH_WORDS}

# What a column's name or a code's label says of a patient. CNSR is the flag of clinical trials.
_SPARED = re.compile(
    r"\b((is)?alive|living|lived|surviv(ed|ing|ors?)|(is)?censored|cnsr|(event|disease|relapse"
    r"|progression|recurrence) free|vivante?s?|en vie|viv[oa]s?|censurad[oa]s?|lebend|lebt)\b"
)
_STRUCK = re.compile(
    r"\b(dead|died|deaths?|deceased|event(?! free)|fail(ed|ure)|decedee?|deces|morte?|morto"
    r"|muert[oae]|fallecid[oa]|obito|tot|verstorben)\b"
)
_NEGATION = re.compile(r"\b(not|no|non|never|without) $")
# Names that are coded both ways. `cens` is left out, since R's data sets give it 1 for the event.
_EITHER_WAY = re.compile(r"\b(vital( ?stat(us)?)?|censor(ing)?|censure|censura)\b")


@dataclass(frozen=True)
class Endings:
    """How each row ends, the name of the outcome, and which codes say so, in words."""

    event: Array
    competing: Array
    outcome: str
    event_codes: str
    competing_codes: str
    censored_codes: str

    def in_words(self, column: object) -> str:
        text = f"The event was {self.event_codes} in the variable {column}"
        if self.competing_codes:
            text += f", and a competing event was {self.competing_codes}"
        if self.censored_codes:
            text += f"; {self.censored_codes} was censoring"
        return f"{text}."


def _code(value: Any) -> str:
    key = id_key(value).casefold()
    return _TRUTH.get(key, key)


def read_endings(column: pd.Series, labels: Labels, names: CohortColumns, notes: Notes) -> Endings:
    """`labels` are the file's for this column. An option may name a code or its label."""
    positions, distinct = pd.factorize(column)
    codes = np.array([_code(value) for value in distinct])
    by_label = {label.casefold(): code for code, label in labels.items()}

    def in_words(is_chosen: Array) -> str:
        chosen = distinct[is_chosen]
        return with_labels(chosen[id_order(chosen)], labels)

    all_codes = in_words(np.ones(len(codes), bool))

    def code_of(value: Any) -> str:
        key = id_key(value).casefold()
        return key if key in codes else _code(by_label.get(key, key))

    def having(option: str, *, must_occur: bool = True) -> Array:
        wanted = as_list(getattr(names, option))
        absent = [value for value in wanted if code_of(value) not in codes]
        if must_occur and absent:
            raise InputError(
                f"Column {column.name!r} has no events of {option}={listing(absent)}. "
                f"Its codes are {all_codes}."
            )
        return np.isin(codes, [code_of(value) for value in wanted])

    is_event = codes == "1" if names.event_value is None else having("event_value")
    competes = having("competing_value")
    is_censored = having("censored_value", must_occur=False)
    if (is_event.astype(int) + competes + is_censored > 1).any():
        raise InputError(
            "event_value (by default 1), competing_value and censored_value must differ."
        )
    unexplained = ~(is_event | competes | is_censored)
    if names.censored_value is None:
        # Beside competing events, a single word such as "alive" can only mean censoring.
        is_only_word = unexplained & (unexplained.sum() == 1) & ~np.char.isdigit(codes)
        unexplained &= (codes != "0") & ~(is_only_word & competes.any())
    if competes.any() or names.censored_value is not None:
        problem = "codes that are neither the event, a competing one nor censoring"
        way_out = "List each in event_value, competing_value or censored_value."
        refuse_rows(column, unexplained[positions], problem, way_out)
    elif names.event_value is None:
        problem = "events coded other than 0/1 or true/false"
        way_out = f"Its codes are {all_codes}. Say which is the event with event_value=."
        refuse_rows(column, unexplained[positions], problem, way_out)
    if is_coding_assumed(names):
        _check_that_1_is_the_event(column.name, labels, all_codes, notes)
    if not is_event.any():
        raise InputError(f"Column {column.name!r} has no events. Check it, or give event_value=.")

    outcome = _outcome(names, bool(competes.any()))
    is_other = ~is_event & ~competes
    if names.censored_value is None and len(set(codes[is_other])) > 1:
        others = sorted(set(map(id_key, distinct[is_other])))
        text = (
            f"The hazard is specific to {listing(as_list(names.event_value))}: codes "
            f"{listing(others)} count as censored."
        )
        notes.add(text, methods=text)
        if outcome == "survival":
            outcome = "cause-specific"
    return Endings(
        event=is_event[positions],
        competing=competes[positions],
        outcome=outcome,
        event_codes=in_words(is_event),
        competing_codes=in_words(competes),
        censored_codes=in_words(is_other),
    )


def is_coding_assumed(names: CohortColumns) -> bool:
    """Whether 1 is the event by default alone."""
    return names.event_value is None and names.censored_value is None


def _outcome(names: CohortColumns, has_competing: bool) -> str:
    if names.recurrent:
        return "recurrent"
    if has_competing:
        return "competing"
    return "excess" if names.is_excess else "survival"


def _says_event(text: object) -> bool | None:
    """True for 'Dead' or 'not censored', False for 'Alive' or 'no event', else None."""
    words = plain_words(text)
    readings = set()
    for pattern, is_event in ((_STRUCK, True), (_SPARED, False)):
        for match in pattern.finditer(words):
            is_negated = bool(_NEGATION.search(words[: match.start()]))
            readings.add(is_event != is_negated)
    return readings.pop() if len(readings) == 1 else None


def _check_that_1_is_the_event(name: object, labels: Labels, all_codes: str, notes: Notes) -> None:
    """The labels decide; failing those, the column's name. A wrong guess would count survivors as
    deaths, so nothing is turned round without the user's word."""
    one = labels.get("1", "")
    zero = labels.get("0", "")
    is_event = _says_event(one)
    if is_event is None and _says_event(zero) is not None:
        is_event = not _says_event(zero)
    if is_event is None:
        is_event = _says_event(name)
    if _code(one) == "0":  # As in `died`, labelled 0 Yes and 1 No.
        is_event = is_event is False
    way_out = "Say which is the event, with event_value=0 or event_value=1."
    if is_event is False:
        raise InputError(
            f"In column {name!r}, 1 or true seems to mean that a patient had no event, and by "
            f"default it is the event. Its codes are {all_codes}. {way_out}"
        )
    words = plain_words(name)
    if is_event is None and (_EITHER_WAY.search(words) or _SPARED.search(words)):
        notes.warn(
            f"In column {name!r}, 1 was taken to be the event, but columns with such a name are "
            f"often coded the other way round. {way_out}"
        )
