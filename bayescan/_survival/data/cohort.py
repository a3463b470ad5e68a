"""Patients as checked arrays."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, canonical_order, offsets_of
from bayescan._common.errors import InputError, listing
from bayescan._survival.data.population import Population
from bayescan._tables.formula.design import Design, check_rank

_BY_ROW = (
    "site", "entry", "exit", "event", "stratum", "subject", "competing", "population_hazard",
    "weight", "source", "labels",
)  # fmt: skip


@dataclass(frozen=True, eq=False)
class Cohort:
    """Rows at risk on (entry, exit], sorted by site. Times are in the user's unit; exits > 0.

    `subject` numbers the patients from 0. `competing` marks the rows that end in a competing event.
    `population_hazard` is that at each row's exit, and is 0 unless the outcome is "excess".
    No row spans one of the `cuts`, which part the periods of follow-up. `weight` is each row's
    sampling weight, with a mean of 1. `source` is its position in the user's table, and `labels`
    has its label there, or its patient's id. `outcome` is a key of `OUTCOMES`.
    `event_words` is a sentence on how the outcome was coded, for a paper's methods.
    """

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
    outcome: str
    subject: Array
    competing: Array
    population_hazard: Array
    population: Population | None
    cuts: Array
    weight: Array
    source: Array
    labels: pd.Index
    event_words: str = ""

    def __len__(self) -> int:
        return len(self.site)

    @property
    def is_weighted(self) -> bool:
        return bool((self.weight != self.weight[0]).any())

    @property
    def is_plain(self) -> bool:
        """Whether an ordinary regression on the design's columns fits what the user asked for."""
        return not (self.design.written or self.is_weighted or self.design.imputations)

    def take(self, rows: Array) -> Cohort:
        parts = {name: getattr(self, name)[rows] for name in _BY_ROW}
        parts["subject"] = pd.factorize(parts["subject"])[0]
        population = None if self.population is None else self.population.take(rows)
        return replace(self, design=self.design.take(rows), population=population, **parts)

    def sorted(self) -> Cohort:
        """In an order that the user's order of rows and names of patients do not touch."""
        # Spline columns may differ in their last bits with the order of rows.
        keys = [self.exit, self.event, self.entry, self.stratum]
        keys += [self.design.matrix.astype(np.float32)]
        keys += self.design.group_codes
        if self.design.imputations:
            keys += [self.design.imputations.mean_by_row().astype(np.float32)]
        if self.competing.any() or self.population_hazard.any():
            keys += [self.competing, self.population_hazard]
        if self.is_weighted:
            keys += [self.weight.astype(np.float32)]
        if self.n_patients < len(self):
            # Rows that look alike are told apart by their patients' other rows.
            flat = pd.DataFrame(np.column_stack([self.site, *keys]))
            hashes = pd.util.hash_pandas_object(flat, index=False).to_numpy() % 2**40
            keys += [np.bincount(self.subject, hashes)[self.subject]]
        return self.take(canonical_order(self.site, *keys))

    def split(self, cuts: Array) -> tuple[Cohort, Array]:
        """The cohort with its rows cut at some times, and the row that each piece comes from."""
        rows, entry, exit_ = pieces(self.entry, self.exit, cuts)
        whole = self.take(rows)
        is_last = exit_ == self.exit[rows]
        event = whole.event & is_last
        competing = whole.competing & is_last
        return replace(whole, entry=entry, exit=exit_, event=event, competing=competing), rows

    @cached_property
    def n_patients(self) -> int:
        return int(self.subject.max(initial=-1)) + 1

    @cached_property
    def _visits(self) -> tuple[Array, Array]:
        """Each distinct pair of a patient and a site."""
        return np.divmod(np.unique(self.subject * self.n_sites + self.site), self.n_sites)

    @property
    def has_movers(self) -> bool:
        return len(self._visits[0]) > self.n_patients

    def headcount(self, inside: Array) -> int:
        """The patients who were ever at these sites."""
        patients, sites = self._visits
        return int(np.count_nonzero(np.bincount(patients[inside[sites]])))

    def check(self) -> None:
        """Refuse a cohort that no model can be fitted to."""
        if not self.event.any():
            raise InputError("There are no events. Check event_col and event_value.")
        events = np.bincount(self.stratum[self.event], minlength=len(self.strata))
        barren = [name for name, count in zip(self.strata, events, strict=True) if not count]
        if barren:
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
        """The patients at each site. One who moves is shared equally between the sites."""
        patients, sites = self._visits
        shares = 1 / np.bincount(patients)[patients] if self.has_movers else None
        return np.bincount(sites, shares, self.n_sites)

    @property
    def slots(self) -> Array:
        return offsets_of(self.counts[self.counts > 0])

    @property
    def period(self) -> Array:
        return np.searchsorted(self.cuts, self.exit)

    @cached_property
    def centres(self) -> Array:
        """The mean covariates in each period, so that no effect's change looks like the
        baseline's."""
        matrix = self.design.matrix
        period = self.period
        centres = np.zeros((len(self.cuts) + 1, matrix.shape[1]))
        for number in np.unique(period):
            centres[number] = matrix[period == number].mean(axis=0)
        return centres

    @cached_property
    def spread(self) -> Array:
        return self.design.matrix.std(axis=0)

    @cached_property
    def standardised(self) -> Array:
        return self.standardise(self.design.matrix)

    def standardise(self, matrix: Array) -> Array:
        return np.ascontiguousarray((matrix - self.centres[self.period]) / self.spread)

    def risk_spans(self) -> tuple[Array, Array]:
        """Row i is at risk at event times `first[i]:stop[i]`, numbered stratum by stratum."""
        first = np.empty(len(self), np.int64)
        stop = np.empty(len(self), np.int64)
        n_earlier = 0
        for stratum in range(len(self.strata)):
            in_stratum = self.stratum == stratum
            times = np.unique(self.exit[in_stratum & self.event])
            first[in_stratum] = n_earlier + np.searchsorted(times, self.entry[in_stratum], "right")
            stop[in_stratum] = n_earlier + np.searchsorted(times, self.exit[in_stratum], "right")
            n_earlier += len(times)
        return first, stop


def pieces(entry: Array, exit_: Array, cuts: Array) -> tuple[Array, Array, Array]:
    """Spans cut at some times: each piece's span, its start and its end."""
    first_period = np.searchsorted(cuts, entry, "right")
    last_period = np.searchsorted(cuts, exit_, "left")
    n_pieces = last_period - first_period + 1
    rows = np.repeat(np.arange(len(entry)), n_pieces)
    place_in_span = np.arange(len(rows)) - offsets_of(n_pieces)[rows]
    period = first_period[rows] + place_in_span
    edges = np.concatenate([[0], cuts, [np.inf]])
    starts = np.maximum(entry[rows], edges[period])
    ends = np.minimum(exit_[rows], edges[period + 1])
    return rows, starts, ends


def period_labels(cuts: Array) -> list[str]:
    starts = [f"{cut:.10g}" for cut in (0, *cuts)]
    closed = [f"{start}-{end}" for start, end in itertools.pairwise(starts)]
    return [*closed, f"{starts[-1]}+"]
