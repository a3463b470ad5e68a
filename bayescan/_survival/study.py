"""What all scans of survival times share."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import Notes
from bayescan._inference.study import Study, high_or_low
from bayescan._survival.cohort import Cohort
from bayescan._survival.curves import median_survival
from bayescan._survival.regression import (
    cluster_hazard_ratio,
)


@dataclass(frozen=True, eq=False)
class SurvivalStudy(Study):
    cohort: Cohort

    nouns: ClassVar[tuple[str, str]] = "patient", "patients"

    @property
    def counts(self) -> Array:
        return self.cohort.counts

    @property
    def sites_are_people(self) -> bool:
        return self.sites.polygons is None and bool(np.median(self.counts[self.counts > 0]) == 1)

    def without(self, inside: Array) -> Self:
        cohort = self.cohort.take(~inside[self.cohort.site])
        cohort.check()
        return replace(self, cohort=cohort)

    def effect(self, inside: Array, excess: float, n_clusters: int, notes: Notes) -> dict[str, Any]:
        patients = inside[self.cohort.site]
        effect = cluster_hazard_ratio(self.cohort, patients, n_clusters, notes)
        return {
            "direction": high_or_low(excess),
            "n_events": int(self.cohort.event[patients].sum()),
            **dict(zip(("hazard_ratio", "hr_lower", "hr_upper"), effect, strict=True)),
        }

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        cohort, rows = self.cohort, inside[self.cohort.site]
        events, at_risk = cohort.event[rows].sum(), (cohort.exit - cohort.entry)[rows].sum()
        return {
            ("events", "number"): events,
            ("events", "per 1,000 units of time"): 1000 * ratio(events, at_risk),
            ("survival", "median"): median_survival(cohort, rows),
        }

    def by_site(self) -> pd.DataFrame:
        cohort, n_sites = self.cohort, len(self.sites)
        events = np.bincount(cohort.site[cohort.event], minlength=n_sites)
        at_risk = np.bincount(cohort.site, cohort.exit - cohort.entry, n_sites)
        return pd.DataFrame({"n_events": events, "event_rate": ratio(events, at_risk)})
