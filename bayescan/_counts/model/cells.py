"""Cases in cells: by site, and perhaps by period, by category or by data set."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._counts.background.margins import WEEK, Margins, Table
from bayescan._counts.model.expected import expected_by_margins, expected_by_sizes, kept_parts
from bayescan._counts.model.indices import NO_RISK_LIMITS
from bayescan._counts.model.rows import CountRows
from bayescan._inference.study import Study
from bayescan._space.windows.window_set import Window
from bayescan.statistics._base import Statistic
from bayescan.statistics._counts import Bernoulli, Poisson


@dataclass(frozen=True, eq=False)
class CountCells(Study):
    """Counts in cells. A mask `inside` is of the sites, or of the sites by the periods.

    Attributes
    ----------
    cases, sizes : (layers, sites, periods)
        A layer is a data set or a category, and has one of the `labels`. Sizes are people
        (Bernoulli), or person-time with any adjustments (Poisson). Cases alone have none.
    people : (sites,)
    edges : (periods + 1,), or None without a time axis
    adjustments : what the sizes are adjusted for besides the formula, in words
    fixed : the parts of the table whose totals the replicates keep
    individuals : (cases, 4)
        Under the permutation model, each case's layer, stratum, site and period.
    least_cases : the fewest cases in a high cluster, and in a low one
    risk_limits : the least relative risk of a high cluster, and the most of a low one
    is_satscan : whether every site is a centre, and limits on windows count expected cases
    rows : the table's rows, where the scan is purely spatial and has one layer
    neighbours, frailty, priors : for the field of a calibrated spatial scan, as the user gave them
    """

    statistic: Statistic
    cases: Array
    sizes: Array
    people: Array
    labels: list[str]
    edges: Array | None
    formula: str | None = None
    adjustments: list[str] = field(default_factory=list)
    fixed: str = "total"
    individuals: Array | None = None
    combination: str = "multivariate"
    least_cases: Sequence[float] = (0, 0)
    risk_limits: Sequence[float] = NO_RISK_LIMITS
    is_satscan: bool = False
    rows: CountRows | None = None
    neighbours: Any = None
    frailty: str = "leroux"
    priors: Any = None

    @property
    def is_binomial(self) -> bool:
        return isinstance(self.statistic, Bernoulli)

    @cached_property
    def has_categories(self) -> bool:
        return self.individuals is None and not self.sizes.any()

    @property
    def has_data_sets(self) -> bool:
        return len(self.labels) > 1 and not self.has_categories

    @property
    def has_cases_alone(self) -> bool:
        return self.has_categories or self.individuals is not None

    @property
    def has_periods(self) -> bool:
        return self.edges is not None

    @cached_property
    def counts(self) -> Array:
        return self.cases.sum(axis=(0, 2)) if self.has_cases_alone else self.people

    @property
    def _limits_expected_cases(self) -> bool:
        return self.is_satscan and type(self.statistic) is Poisson

    @cached_property
    def extents(self) -> Array:
        if not self.is_satscan:
            return self.counts
        extents = self.expected.sum(axis=(0, 2)) if self._limits_expected_cases else self.counts
        return np.maximum(extents, 1e-200)  # So that a site without data is still a centre.

    @cached_property
    def parts(self) -> Array:
        """By site and period, the number of the part whose cases the replicates keep."""
        return kept_parts(self.fixed, *self.cases.shape[1:])

    @cached_property
    def expected(self) -> Array:
        """The cases under the null, in the shape of `cases`."""
        if self.rows is not None:
            return self.rows.by_site(self.rows.expected(), len(self.sites)).reshape(1, -1, 1)
        if self.individuals is not None:
            return expected_by_margins(self.individuals, self.cases.shape)
        if self.has_categories:
            shares = self.cases.sum(axis=(1, 2)) / self.cases.sum()
            return np.multiply.outer(shares, self.cases.sum(axis=0))
        return expected_by_sizes(self.cases, self.sizes, self.parts)

    @cached_property
    def observed_by_site(self) -> Array:
        return self.cases.sum(axis=(0, 2))

    @cached_property
    def expected_by_site(self) -> Array:
        return self.expected.sum(axis=(0, 2))

    @property
    def trials(self) -> Array | None:
        """The people at each site, if the cases are binomial."""
        return self.counts if self.is_binomial else None

    def within(self, window: Window) -> Array:
        if not self.has_periods:
            return super().within(window)
        inside = np.zeros(self.cases.shape[1:], bool)
        inside[window.members, window.periods] = True
        return inside

    def sums(self, by_cell: Array, inside: Array) -> Array:
        """For each layer, the sum over the sites or the cells that are inside."""
        return by_cell[:, inside].reshape(len(by_cell), -1).sum(axis=1)

    def headcount(self, inside: Array) -> float:
        if self.rows is not None:
            return super().headcount(inside)
        if self.has_cases_alone:
            return self.cases[:, inside].sum()
        if self.is_binomial:
            return self.sizes[:, inside].sum()
        at_sites = inside if inside.ndim == 1 else inside.any(axis=1)
        return self.people[at_sites].sum().round()

    @property
    def is_restricted(self) -> bool:
        return any(self.least_cases) or tuple(self.risk_limits) != NO_RISK_LIMITS

    @property
    def margins(self) -> Margins:
        """The totals that the plain replicates keep."""
        if self.individuals is None:
            return Margins(int(self.fixed == "site"), self.fixed == "period")
        _, stratum, _, period = self.individuals.T
        has_weekdays = (stratum % WEEK).any() and (stratum % WEEK == period % WEEK).all()
        return Margins(WEEK if has_weekdays else 1, by_period=True)

    def table(self, is_pooled: bool, layer: int = 0) -> Table:
        """One layer's cases at the sites that have data, or on the whole map as one site."""
        occupied = self.extents > 0
        cases = self.cases[layer, occupied]
        if self.is_binomial:
            table = Table(cases, np.ones(cases.shape), self.sizes[layer, occupied], self.margins)
        else:
            table = Table(cases, self.expected[layer, occupied], None, self.margins)
        return table.pooled().under(Margins(site_cycle=1)) if is_pooled else table

    def by_site(self) -> pd.DataFrame:
        table = pd.DataFrame({"observed": self.observed_by_site.astype(int)})
        if not self.has_cases_alone:
            table["expected"] = self.expected_by_site
            table["observed_over_expected"] = ratio(self.observed_by_site, self.expected_by_site)
        layers = self.by_layer(self.cases.sum(axis=2).astype(int), self.expected.sum(axis=2))
        return table.assign(**layers)

    def by_layer(self, observed: Any, expected: Any) -> dict[str, Any]:
        """Columns for each layer, if there are several."""
        columns = {}
        if len(self.labels) > 1:
            for layer, label in enumerate(self.labels):
                columns[f"observed_{label}"] = observed[layer]
                columns[f"expected_{label}"] = expected[layer]
        return columns
