"""The study of counts: how it describes itself, and which fit it takes."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any, Self, cast

import numpy as np

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import InputError, choice, listing
from bayescan._counts.fit import CountFit
from bayescan._counts.model.cells import CountCells
from bayescan._counts.model.rows import CountRows
from bayescan._inference.study import About, Context
from bayescan._space.sites.sites import Sites
from bayescan.statistics._base import Statistic
from bayescan.statistics._registry import is_built_in

_NULLS = {
    "total": "multinomial draws of the cases",
    "site": "multinomial draws of each site's cases",
    "period": "multinomial draws of each period's cases",
    "weekday": "multinomial draws of each weekday's cases",
}


@dataclass(frozen=True, eq=False)
class CountStudy(CountCells):
    """Counts in cells, as a scan reads and reports them."""

    def __post_init__(self) -> None:
        choice("fixed", self.fixed, _NULLS)

    @classmethod
    def of_rows(
        cls,
        sites: Sites,
        statistic: Statistic,
        rows: CountRows,
        formula: str | None,
        neighbours: Any,
    ) -> Self:
        n_sites = len(sites)
        return cls(
            sites,
            statistic,
            cases=rows.by_site(rows.cases, n_sites).reshape(1, -1, 1),
            sizes=rows.by_site(rows.exposure, n_sites).reshape(1, -1, 1),
            people=rows.by_site(rows.population, n_sites),
            labels=[""],
            edges=None,
            formula=formula,
            rows=rows,
            neighbours=neighbours,
        )

    @property
    def nouns(self) -> tuple[str, str]:  # type: ignore[override]
        return ("case", "cases") if self.has_cases_alone else ("person", "people")

    @property
    def about(self) -> About:
        statistic = self.statistic
        title = statistic.title
        sources = list(statistic._sources)
        if self.has_periods and self.individuals is None:
            title += " over time"
            sources.append("space-time")
        if self.has_data_sets:
            sources.append("data sets")
        adjusted_for = ", ".join(filter(None, [self.formula, *self.adjustments]))
        return About(
            statistic.name,
            title,
            statistic.directed,
            self._null_words(),
            tuple(sources),
            adjusted_for or None,
        )

    def _null_words(self) -> str:
        if not self.statistic._sources:
            return "draws from the statistic's own null model"
        if self.has_categories:
            return "permutations of the cases' categories"
        if self.individuals is not None:
            return "permutations of the cases' dates"
        if self.is_binomial:
            return "hypergeometric draws of the cases"
        return _NULLS[self.fixed]

    @property
    def limited(self) -> str:
        return "expected cases" if self._limits_expected_cases else self.nouns[1]

    @property
    def n_cases(self) -> float | None:
        return None if self.has_periods or self.has_categories else float(self.cases.sum())

    @property
    def lists_all(self) -> bool:
        return self.is_satscan

    def why_not_calibrated(self) -> str | None:
        if not is_built_in(self.statistic):
            return (
                "The calibrated test replaces the index, so it cannot serve your own statistic. "
                "Use method='poisson' or 'bernoulli'."
            )
        if self.has_categories or self.has_data_sets:
            return "It has neither categories nor several data sets. Scan each on its own."
        if self.has_periods:
            return None
        if self.rows is None:
            return "For a purely spatial scan, give read_satscan's table to scan_counts."
        if self.is_restricted:
            return "The calibrated spatial test has no limits on risk or cases. Leave them out."
        return None

    def revision(self) -> str | None:
        return self.statistic._revision()

    def _check_cases(self) -> None:
        totals = self.cases.sum(axis=(1, 2))
        if len(totals) == 1 and not totals[0]:
            raise InputError("There are no cases. Check cases_col.")
        if barren := [label for label, total in zip(self.labels, totals, strict=True) if not total]:
            raise InputError(
                f"There are no cases in {listing(barren, quote=False)}. Leave that out."
            )
        if self.is_binomial and (totals == self.sizes.sum(axis=(1, 2))).any():
            raise InputError("Everyone is a case. The population must count the controls too.")

    def fit(self, context: Context) -> CountFit:
        self._check_cases()
        cylinders = context.windows.cylinders
        n_earlier = 0
        if cylinders is not None and is_built_in(self.statistic) and self.fixed != "weekday":
            n_earlier = max(cylinders._first_searched - 1, 0)
        plain = CountFit(self, n_earlier, cylinders=cylinders)
        if not context.calibrate:
            return plain
        if cylinders is not None:
            return replace(plain, background=plain.fitted_background(cylinders, context))
        from bayescan._counts.calibration import FieldOptions, fitted_field

        rows = cast(CountRows, self.rows)
        options = FieldOptions(self.neighbours, self.frailty, self.priors)
        spatial = fitted_field(self.sites, rows, self.is_binomial, options, context)
        return CountFit(self, field=spatial)

    def without(self, inside: Array) -> Self:
        is_kept = ~inside
        individuals = self.individuals
        if individuals is not None:
            individuals = individuals[is_kept[individuals[:, 2]]]
        rows = self.rows
        if rows is not None:
            rows = rows.take(np.flatnonzero(is_kept[rows.site]))
        return replace(
            self,
            cases=self.cases * is_kept[:, None],
            sizes=self.sizes * is_kept[:, None],
            people=self.people * is_kept,
            individuals=individuals,
            rows=rows,
        )

    def tallies(self, inside: Array) -> list[float]:
        people = self.headcount(inside)
        cases = self.sums(self.cases, inside)
        if self.rows is not None:
            return [people, *cases, *(people - cases)]
        if self.is_binomial:
            return [people, *cases, *(self.sums(self.sizes, inside) - cases)]
        return [people, *cases]

    def cases_by_level(self) -> Array | None:
        """The totals of cases on which adjusted expected counts rest, if they are known.

        They are those at each level of each covariate, and in each combination of levels.
        """
        if self.rows is None:
            return None
        covariates = self.rows.covariates
        totals = []
        for keys in (covariates, *covariates.T) if covariates.size else ():
            level = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
            totals.append(np.bincount(level, self.rows.cases))
        return np.concatenate([[self.rows.cases.sum()], *totals])

    def overview(self) -> dict[str, str]:
        totals = zip(self.cases.sum(axis=(1, 2)), self.labels, strict=True)
        found = {"Cases": ", ".join(f"{total:,.0f} {label}".strip() for total, label in totals)}
        if self.rows is not None:
            by_site = self.observed_by_site[self.counts > 0]
            found["Cases"] += f"; from {by_site.min():,.0f} to {by_site.max():,.0f} at a site"
        if self.has_periods:
            by_period = self.cases.sum(axis=(0, 1))
            found["Periods"] = (
                f"{len(by_period):,}, with {by_period.min():,.0f} to {by_period.max():,.0f} "
                f"cases each"
            )
        return found

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        observed = self.sums(self.cases, inside)
        expected = self.sums(self.expected, inside)
        found = {}
        for layer, label in enumerate(self.labels):
            name = label or "cases"
            found[name, "observed"] = observed[layer]
            found[name, "expected"] = expected[layer]
            found[name, "observed / expected"] = ratio(observed[layer], expected[layer])
        return found
