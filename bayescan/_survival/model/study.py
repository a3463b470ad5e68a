"""What all scans of survival times share."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import Notes, counted, listing
from bayescan._inference.study import Study, high_or_low
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.observed import landmark
from bayescan._survival.estimators.regression import cluster_hazard_ratio
from bayescan._tables.formula.covariates import described_covariates


@dataclass(frozen=True, eq=False)
class SurvivalStudy(Study):
    cohort: Cohort

    nouns: ClassVar[tuple[str, str]] = "patient", "patients"

    @property
    def counts(self) -> Array:
        return self.cohort.counts

    def rows(self, inside: Array) -> Array:
        """Which of the cohort's rows are inside."""
        return inside[self.cohort.site]

    def headcount(self, inside: Array) -> float:
        if inside.ndim == 1:
            return self.cohort.headcount(inside)
        return len(np.unique(self.cohort.subject[self.rows(inside)]))

    def overview(self) -> dict[str, str]:
        cohort = self.cohort
        events = f"{cohort.event.sum():,}"
        if cohort.competing.any():
            events += f", and {cohort.competing.sum():,} competing"
        ends = pd.Series(cohort.exit).groupby(cohort.subject).max()
        follow_up = (
            f"{ends.min():.4g} to {ends.max():.5g}, median {ends.median():.4g} "
            f"({cohort.time_label}), in {counted(len(cohort), 'row')}"
        )
        found = {"Events": events, "Follow-up": follow_up}
        if cohort.strata_cols:
            found["Strata"] = listing(cohort.strata, 12)
        if cohort.design.written:
            found["Terms"] = listing([term.name for term in cohort.design.written], 12, quote=False)
        return found | described_covariates(cohort.design.observed)

    @property
    def sites_are_people(self) -> bool:
        return self.sites.polygons is None and bool(np.median(self.counts[self.counts > 0]) == 1)

    @property
    def shows_individuals(self) -> bool:
        return bool((self.counts == 1).any())

    def tallies(self, inside: Array) -> list[float]:
        cohort = self.cohort
        rows = self.rows(inside)
        n_patients = self.headcount(inside)
        n_with_event = len(np.unique(cohort.subject[rows & cohort.event]))
        n_with_competing = len(np.unique(cohort.subject[rows & cohort.competing]))
        return [
            n_patients,
            n_with_event,
            n_with_competing,
            n_patients - n_with_event,
            n_patients - n_with_event - n_with_competing,
            cohort.event[rows].sum(),
        ]

    def without(self, inside: Array) -> Self:
        cohort = self.cohort.take(~inside[self.cohort.site])
        cohort.check()
        return replace(self, cohort=cohort)

    def cox_ratio(self, inside: Array, n_clusters: int, notes: Notes) -> tuple[float, float, float]:
        return cluster_hazard_ratio(self.cohort, self.rows(inside), n_clusters, notes)

    def effect(
        self, inside: Array, excess: float, ratio: tuple[float, float, float]
    ) -> dict[str, Any]:
        hazard_ratio, lower, upper = ratio
        return {
            "direction": high_or_low(excess),
            "n_events": int(self.cohort.event[self.rows(inside)].sum()),
            "hazard_ratio": hazard_ratio,
            "hr_lower": lower,
            "hr_upper": upper,
        }

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        cohort = self.cohort
        rows = self.rows(inside)
        n_events = cohort.event[rows].sum()
        time_at_risk = (cohort.exit - cohort.entry)[rows].sum()
        landmark_name, landmark_value = landmark(cohort, rows)
        return {
            ("events", "number"): n_events,
            ("events", "per 1,000 units of time"): 1000 * ratio(n_events, time_at_risk),
            landmark_name: landmark_value,
        }

    def by_site(self) -> pd.DataFrame:
        cohort = self.cohort
        n_sites = len(self.sites)
        n_events = np.bincount(cohort.site[cohort.event], minlength=n_sites)
        time_at_risk = np.bincount(cohort.site, cohort.exit - cohort.entry, n_sites)
        return pd.DataFrame({"n_events": n_events, "event_rate": ratio(n_events, time_at_risk)})
