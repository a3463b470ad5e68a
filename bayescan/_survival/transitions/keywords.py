"""The keywords of `scan_transitions`. The command line reads them, so no large library loads."""

# ruff: noqa: RUF009  (`keyword` returns a dataclass field.)

from __future__ import annotations

import dataclasses
import functools
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

from bayescan._common.errors import InputError
from bayescan._common.keywords import Flag, keyword
from bayescan._survival.keywords import CohortKeywords

Returned = TypeVar("Returned")

_NO_EXCESS = (
    "Every transition has a hazard of its own, without a population's part. For the excess hazard "
    "of death, use scan_survival."
)
NO_IMPUTATION = (
    "State probabilities cannot be pooled over imputations. Give missing='indicator', or scan each "
    "transition with scan_survival and imputation_col."
)
_BY_TO_COL = "The state in to_col says how each stay ends."
# Keywords of `scan_survival` that have no meaning here, each with its reason.
REFUSED = {
    "event_col": _BY_TO_COL,
    "event_value": f"{_BY_TO_COL} To scan only some transitions, give transitions=.",
    "competing_value": (
        "The transitions from one state compete already, and state_probabilities gives their "
        "cumulative incidences. For Fine and Gray's model, use scan_survival."
    ),
    "recurrent": (
        "A patient may return to a state without it. For a frailty of each patient, use "
        "scan_survival."
    ),
    "population_hazard_col": _NO_EXCESS,
    "life_table": _NO_EXCESS,
    "age_col": _NO_EXCESS,
    "sex_col": _NO_EXCESS,
    "year_col": _NO_EXCESS,
    "imputation_col": NO_IMPUTATION,
    "n_imputations": NO_IMPUTATION,
    "method": "Only the frailty scan allows for delayed entry and for the map's own variation.",
    "date_col": "The frailty scan has no time axis.",
}


@dataclass(frozen=True, kw_only=True)
class StateKeywords:
    """How a table describes states, and which transitions are scanned."""

    from_col: Hashable | None = keyword(None, "The state in which each stay is spent.")
    to_col: Hashable | None = keyword(None, "The state that follows the stay, or its censoring.")
    transitions: Any = keyword(
        None,
        'The transitions to scan, as ``("ill", "dead")`` or ``"ill -> dead"``; by default all. The '
        "others are fitted without a scan, for the state probabilities.",
        takes="list of transitions",
        flag=Flag.TEXTS,
        help="Those to scan, with commas, as in 'well -> dead, ill -> dead'; by default all.",
    )
    clock: str = keyword(
        "forward",
        'Whether time runs on from the start of follow-up, or is "reset" to zero in each new '
        "state. State probabilities need the first.",
        help="forward, or reset for time since entering the state.",
        choices=("forward", "reset"),
    )


_REWORDED = {
    "duration_col": keyword(None, "The time at which each stay ends, counted from time zero."),
    "entry_col": keyword(None, "The time at which each stay starts, on the same scale."),
    "start_col": keyword(
        None,
        "With `end_col`, the dates of each stay in place of times. Time is then in days since the "
        "patient's first start.",
    ),
    "end_col": keyword(None, "The date on which each stay ends."),
    "subject_col": keyword(None, "Whose each stay is."),
    "formula": keyword(
        None,
        'Covariates: one formula for all, or a mapping from transitions to formulas, with ``"*"`` '
        "for the rest. `strata`, `periods`, `priors` and `scan_term` take such mappings too.",
        takes="str or mapping",
        help="Covariates for every transition, as in 'age + sex'.",
    ),
    "censored_value": keyword(
        None,
        "The codes in `to_col` that mean no transition. By default, an empty cell or a word such "
        'as "censored".',
        takes="code or list of codes",
        flag=Flag.TEXTS,
    ),
}


def _for_stays() -> type:
    """The keywords of a cohort that suit stays, so that a new one serves transitions too."""
    fields = []
    for field in dataclasses.fields(CohortKeywords):
        if field.name not in REFUSED:
            model = _REWORDED.get(field.name, field)
            own = dataclasses.field(default=model.default, metadata=model.metadata)
            fields.append((field.name, field.type, own))
    return dataclasses.make_dataclass("StayKeywords", fields, frozen=True, kw_only=True)


if TYPE_CHECKING:
    StayKeywords = CohortKeywords
else:
    StayKeywords = _for_stays()


def explains_refusals(function: Callable[..., Returned]) -> Callable[..., Returned]:
    """Answer a keyword of `REFUSED` with its reason."""

    @functools.wraps(function)
    def checked(*arguments: Any, **keywords: Any) -> Returned:
        for name in keywords:
            if name in REFUSED:
                raise InputError(f"{name} cannot be combined with transitions. {REFUSED[name]}")
        return function(*arguments, **keywords)

    return checked
