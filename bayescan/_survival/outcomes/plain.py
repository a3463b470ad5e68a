"""The outcomes whose likelihood is that of weighted episodes and nothing more."""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.terms.term import Draws
from bayescan._survival.outcomes.outcome import Outcome

SURVIVAL = Outcome(
    hazard="hazard",
    model="Cox model",
    ways=("shorter survival", "longer survival"),
)

CAUSE_SPECIFIC = Outcome(
    hazard="cause-specific hazard",
    model="cause-specific Cox model",
    ways=("a higher cause-specific hazard", "a lower cause-specific hazard"),
    curve_label="Cause-specific survival",
    methods="Other events counted as censoring.",
)


def _incidence(cumulative: Array, draws: Draws) -> Array:
    return -np.expm1(-cumulative)


COMPETING = Outcome(
    hazard="subdistribution hazard",
    model="Fine-Gray model",
    ways=("higher cumulative incidence", "lower cumulative incidence"),
    curve="cumulative_incidence",
    curve_label="Cumulative incidence",
    is_rising=True,
    from_cumulative=_incidence,
    methods=(
        "After a competing event, patients stayed at risk with weights from their site's "
        "Kaplan-Meier curve of censoring (Fine and Gray, 1999)."
    ),
    asked_by="competing risks (competing_value)",
    not_generative="Fine and Gray's model says nothing of when the competing events happen",
)
