"""Case counts."""

from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import InputError, Notes
from bayescan._counts.field import CountField
from bayescan._counts.rates import fitted_rates
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.structure import Structure
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.scan.window_posterior import WindowPosterior
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan._inference.variation import general_variation
from bayescan._space.windows.window_set import WindowSet
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._registry import is_built_in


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
    neighbours: Any = field(default=None, kw_only=True)  # As the user gave them.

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
        return self._per_site(
            self.exposure * fitted_rates(self.cases, self.exposure, self.covariates)
        )

    def fit(self, context: Context) -> "CountFit":
        if not self.cases.any():
            raise InputError("There are no cases. Check cases_col.")
        if isinstance(self.statistic, Bernoulli) and (self.cases == self.population).all():
            raise InputError("Everyone is a case. The population must count the controls too.")
        if not context.calibrate:
            return CountFit(self)
        if len(context.windows.occupied) < 3:
            raise InputError("calibrate=True needs people at three or more sites.")
        check_windows(context.windows)
        structure = Structure.of("leroux", self.sites, self.neighbours, context.notes)
        return CountFit(
            self, CountField.fit(self.sites, structure, self.observed, self.expected, self.trials)
        )

    @property
    def n_cases(self) -> float:
        return float(self.cases.sum())

    @property
    def trials(self) -> Array | None:
        """The people at each site, if the cases are binomial."""
        return self.counts if isinstance(self.statistic, Bernoulli) else None

    def why_not_calibrated(self) -> str | None:
        if is_built_in(self.statistic):
            return None
        return (
            "The calibrated test replaces the index, so it cannot serve your own statistic. Use "
            "method='poisson' or 'bernoulli'."
        )

    def without(self, inside: Array) -> Self:
        names = ("site", "cases", "population", "exposure", "covariates")
        return replace(self, **{name: getattr(self, name)[~inside[self.site]] for name in names})

    def tallies(self, inside: Array) -> list[float]:
        people, cases = self.headcount(inside), self.observed[inside].sum()
        return [people, cases, people - cases]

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
    field: CountField | None = None

    def calibration(self, windows: WindowSet, direction: int) -> Scanner | None:
        if (field := self.field) is None:
            return None
        trials = None if self.study.trials is None else self.study.trials[windows.occupied]
        factors = field.background.factors(
            field.linearised, self.study.sites, field.structure, partial(field.noise, trials)
        )
        return SummingScanner(factors, windows, direction)

    def window_posterior(self, calibration: Scanner) -> WindowPosterior:
        return WindowPosterior(
            cast(SummingScanner, calibration), self.study.expected[calibration.windows.occupied]
        )

    def background_p_value(self, groups: Array) -> float:
        study, live = self.study, self.study.expected > 0
        observed, expected, groups = study.observed[live], study.expected[live], groups[live]
        means = (
            expected
            * (np.bincount(groups, observed) / np.maximum(np.bincount(groups, expected), 1e-300))[
                groups
            ]
        )
        risks = 0 * means if study.trials is None else means / study.trials[live]
        variances = np.maximum(means * (1 - risks), 1e-12)
        # Dean's score, which unlike Pearson's holds where sites expect few cases.
        excess = (observed - means) ** 2 - variances - (observed - means) * (1 - 2 * risks)
        residuals = (observed - means) / np.sqrt(variances)
        return general_variation(
            study.sites._cartesian[live],
            residuals[:, None],
            excess.sum() / np.sqrt(2 * variances @ variances),
        )

    def by_site(self) -> pd.DataFrame:
        table = self.study.by_site()
        return table if self.field is None else table.assign(smoothed_risk=self.field.risks[:, 0])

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
