"""The rows of a purely spatial scan, from which its expected cases are fitted."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from bayescan._common.arrays import Array, canonical_order
from bayescan._counts.model.rates import fitted_rates
from bayescan._tables.formula.design import Design
from bayescan._tables.formula.parsing import FormulaTerm


@dataclass(frozen=True, eq=False)
class CountRows:
    """A row is a site, or a stratum within a site.

    `exposure` is the population, or the expected count that the user gave. `covariates` is the
    matrix of the formula's `design`, which older files did not keep.
    """

    site: Array
    cases: Array
    population: Array
    exposure: Array
    covariates: Array
    design: Design | None = field(default=None, kw_only=True)

    @classmethod
    def of(
        cls, site: Array, cases: Array, population: Array, exposure: Array, design: Design
    ) -> Self:
        """The rows with their design, in an order that does not depend on the user's."""
        rows = cls(site, cases, population, exposure, design.matrix, design=design)
        keys = cases, population, exposure, design.matrix, *design.group_codes
        return rows.take(canonical_order(site, *keys))

    def take(self, rows: Array) -> Self:
        return type(self)(
            self.site[rows],
            self.cases[rows],
            self.population[rows],
            self.exposure[rows],
            self.covariates[rows],
            design=None if self.design is None else self.design.take(rows),
        )

    @property
    def written(self) -> list[FormulaTerm]:
        """The formula's terms beside its covariates."""
        return [] if self.design is None else self.design.written

    def by_site(self, values: Array, n_sites: int) -> Array:
        return np.bincount(self.site, values, n_sites)

    def expected(self) -> Array:
        """Each row's cases under the null, from a Poisson regression on the covariates."""
        return self.exposure * fitted_rates(self.cases, self.exposure, self.covariates)
