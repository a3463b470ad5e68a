"""The kinds of outcome, by the name that a cohort has for its own. A new kind is one line here."""

from bayescan._survival.data.cohort import Cohort
from bayescan._survival.outcomes.excess import EXCESS
from bayescan._survival.outcomes.outcome import Outcome
from bayescan._survival.outcomes.plain import CAUSE_SPECIFIC, COMPETING, SURVIVAL
from bayescan._survival.outcomes.recurrent import RECURRENT

OUTCOMES = {
    "survival": SURVIVAL,
    "cause-specific": CAUSE_SPECIFIC,
    "competing": COMPETING,
    "excess": EXCESS,
    "recurrent": RECURRENT,
}


def outcome_of(cohort: Cohort) -> Outcome:
    return OUTCOMES[cohort.outcome]


def why_not_generative(cohort: Cohort) -> str | None:
    """Why PyMC cannot draw new data from the cohort's model, if it cannot."""
    if cohort.is_weighted:
        return "a likelihood with sampling weights is no law of the survival times"
    return outcome_of(cohort).not_generative
