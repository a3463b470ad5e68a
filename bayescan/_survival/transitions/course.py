"""What a multi-state analysis keeps of the stays, beside the model of each transition."""

from __future__ import annotations

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import Any

import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import listing
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.transitions.states import State
from bayescan._survival.transitions.stays import Stays
from bayescan._tables.columns.access import matching_columns


@dataclass(frozen=True, eq=False)
class Course:
    """The first of the `states` is the one in which most patients start.

    `patients` has the covariates, groups and strata of each patient's first stay, with its `site`
    (a position on the map, or -1) and its `weight`. `history_terms` are the covariates that tell
    when a stay began.
    """

    states: list[State]
    clock: str
    history_terms: list[str]
    patients: pd.DataFrame
    site: Array
    weight: Array

    @classmethod
    def of(cls, stays: Stays, cohorts: Iterable[Cohort], site: Array, weight: Array) -> Course:
        """`site` and `weight` are those of the table's rows."""
        wanted: list[Any] = []
        for cohort in cohorts:
            wanted += [*cohort.design.covariates, *cohort.design.groups, *cohort.strata_cols]
        columns: dict[Hashable, None] = {}
        for name in wanted:
            columns |= dict.fromkeys(matching_columns(stays.table, name))
        starts = [stays.times.get(option) for option in ("entry_col", "start_col")]
        firsts = stays.spans.row[~stays.spans.follows]
        return cls(
            states=stays.states,
            clock=stays.clock,
            history_terms=[str(name) for name in starts if name in columns],
            patients=pd.DataFrame(
                {name: stays.table[name].array[firsts] for name in columns}
            ).reindex(range(len(firsts))),
            site=site[firsts],
            weight=weight[firsts],
        )

    def why_not_markov(self) -> str | None:
        """State probabilities need hazards that depend on the present state and time alone."""
        if self.clock == "reset":
            return (
                "With clock='reset', a hazard depends on when its state was entered. Give "
                "clock='forward'."
            )
        if self.history_terms:
            return (
                f"The formula uses {listing(self.history_terms)}, so a hazard depends on when its "
                "state was entered. Leave that out."
            )
        return None
