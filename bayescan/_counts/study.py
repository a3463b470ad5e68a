"""Case counts."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import InputError, Notes
from bayescan._common.optimise import maximise
from bayescan._engine.problem import Problem
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._transforms import centred


@dataclass(frozen=True, eq=False)
class CountStudy(Study):
    """Rows of sites, or of strata within sites. `exposure` is the population or the expectation."""

    statistic: Statistic
    site: Array
    cases: Array
    population: Array
    exposure: Array
    covariates: Array
    formula: str | None

    nouns: ClassVar[tuple[str, str]] = "person", "people"

    @property
    def about(self) -> About:
        statistic = self.statistic
        law = "hypergeometric" if isinstance(statistic, Bernoulli) else "multinomial"
        null_model = (
            f"{law} draws of the cases"
            if statistic._sources
            else "draws from the statistic's own null model"
        )
        return About(
            statistic.name,
            statistic.title,
            statistic.directed,
            null_model,
            statistic._sources,
            self.formula,
        )

    def _per_site(self, values: Array) -> Array:
        return np.bincount(self.site, values, len(self.sites))

    @cached_property
    def counts(self) -> Array:
        return self._per_site(self.population)

    @cached_property
    def observed(self) -> Array:
        return self._per_site(self.cases)

    @cached_property
    def expected(self) -> Array:
        """Each site's cases under the null, from a Poisson regression on the covariates."""
        base = self.exposure * self.cases.sum() / self.exposure.sum()
        if not self.formula:
            return self._per_site(base)
        columns = centred(self.covariates)
        columns = np.insert(columns / (columns.std(axis=0) + 1e-300), 0, 1.0, axis=1)

        def objective(point: Array) -> tuple[float, Array, Array]:
            means = base * np.exp(columns @ point)
            value = self.cases @ columns @ point - means.sum()
            return value, (self.cases - means) @ columns, (columns.T * means) @ columns

        return self._per_site(
            base * np.exp(columns @ maximise(objective, np.zeros(columns.shape[1]))[0])
        )

    def fit(self, context: Context) -> "CountFit":
        if not self.cases.any():
            raise InputError("There are no cases. Check cases_col.")
        if isinstance(self.statistic, Bernoulli) and (self.cases == self.population).all():
            raise InputError("Everyone is a case. The population must count the controls too.")
        return CountFit(self)

    def without(self, inside: Array) -> Self:
        names = ("site", "cases", "population", "exposure", "covariates")
        return replace(self, **{name: getattr(self, name)[~inside[self.site]] for name in names})

    def revision(self) -> str | None:
        return self.statistic._revision()

    def overview(self) -> dict[str, str]:
        observed = self.observed[self.counts > 0]
        return {
            "Cases": f"{observed.sum():,.0f}; from {observed.min():,.0f} to {observed.max():,.0f} "
            "at "
            "a site"
        }

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        observed, expected = self.observed[inside].sum(), self.expected[inside].sum()
        return {
            ("cases", "observed"): observed,
            ("cases", "expected"): expected,
            ("cases", "observed / expected"): ratio(observed, expected),
        }

    def by_site(self) -> pd.DataFrame:
        columns = {"observed": self.observed.astype(int), "expected": self.expected}
        return pd.DataFrame(
            columns | {"observed_over_expected": ratio(self.observed, self.expected)}
        )


@dataclass(frozen=True, eq=False)
class CountFit(Fit):
    study: CountStudy

    def problem(self, direction: int) -> Problem:
        occupied = self.study.counts > 0
        sizes = (
            self.study.expected if self.study.formula else self.study._per_site(self.study.exposure)
        )
        data = Observations(
            self.study.observed[occupied], "counts", sizes[occupied], np.ones(1), None, direction
        )
        return self.study.statistic._problem(data, np.arange(occupied.sum() + 1))

    def report(self, index: Array) -> Array:
        return np.asarray(self.study.statistic.report(index), dtype=float)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        observed, expected = self.study.observed[inside].sum(), self.study.expected[inside].sum()
        outside = ratio(self.study.observed[~inside].sum(), self.study.expected[~inside].sum())
        return {
            "direction": high_or_low(observed - expected),
            "observed": int(observed),
            "expected": float(expected),
            "relative_risk": float(ratio(observed / expected, outside)),
        }
