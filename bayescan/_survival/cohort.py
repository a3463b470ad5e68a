"""Patients as checked arrays."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescan._common.arrays import Array, canonical_order, offsets_of
from bayescan._common.errors import InputError, listing
from bayescan._tables.design import Design, check_rank


@dataclass
class Cohort:
    """One entry for each patient, sorted by site. Times are in the user's unit; exits > 0."""

    site: Array
    entry: Array
    exit: Array
    event: Array
    stratum: Array
    strata: list[str]
    strata_cols: list[str]
    design: Design
    n_sites: int
    time_label: str
    site_label: str

    def __len__(self) -> int:
        return len(self.site)

    def take(self, rows: Array) -> "Cohort":
        names = ("site", "entry", "exit", "event", "stratum")
        return replace(
            self, design=self.design.take(rows), **{n: getattr(self, n)[rows] for n in names}
        )

    def sorted(self) -> "Cohort":
        # Spline columns may differ in their last bits with the order of rows.
        covariates = self.design.matrix.astype(np.float32)
        keys = self.exit, self.event, self.entry, self.stratum, covariates
        return self.take(canonical_order(self.site, *keys))

    def check(self) -> None:
        """Refuse a cohort that no model can be fitted to."""
        if not self.event.any():
            raise InputError("There are no events. Check event_col and event_value.")
        events = np.bincount(self.stratum[self.event], minlength=len(self.strata))
        if barren := [name for name, count in zip(self.strata, events, strict=True) if not count]:
            raise InputError(
                f"In {listing(self.strata_cols)}, the stratum {listing(barren)} has no events. "
                "Merge it with another, or remove its rows."
            )
        indicators = np.eye(len(self.strata))[self.stratum][:, 1:]
        names = [f"stratum {name}" for name in self.strata[1:]] + self.design.terms
        way_out = "Remove one of them from the formula."
        check_rank(np.column_stack([indicators, self.design.matrix]), names, "covariate", way_out)

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.site, minlength=self.n_sites)

    @property
    def slots(self) -> Array:
        return offsets_of(self.counts[self.counts > 0])

    @cached_property
    def centre(self) -> Array:
        return self.design.matrix.mean(axis=0)

    @cached_property
    def spread(self) -> Array:
        return self.design.matrix.std(axis=0)

    @cached_property
    def standardised(self) -> Array:
        return np.ascontiguousarray((self.design.matrix - self.centre) / self.spread)

    def risk_spans(self) -> tuple[Array, Array]:
        """Patient i is at risk at event times `first[i]:stop[i]`, numbered stratum by stratum."""
        first, stop, before = np.empty(len(self), np.int64), np.empty(len(self), np.int64), 0
        for stratum in range(len(self.strata)):
            own = self.stratum == stratum
            times = np.unique(self.exit[own & self.event])
            first[own] = before + np.searchsorted(times, self.entry[own], side="right")
            stop[own] = before + np.searchsorted(times, self.exit[own], side="right")
            before += len(times)
        return first, stop
