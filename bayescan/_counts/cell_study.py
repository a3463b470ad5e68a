"""Cases in cells: by period, by category or by data set, besides by site."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
import scipy.sparse

from bayescan._common.arrays import Array, offsets_of, ratio
from bayescan._common.errors import InputError, Notes, choice, listing
from bayescan._counts.indices import CellIndex
from bayescan._counts.nulls import Scattered, Shuffled
from bayescan._engine.nulls import NullModel
from bayescan._engine.problem import Problem
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan._space.windows.window_set import Window
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._counts import Bernoulli, Poisson
from bayescan.statistics._registry import is_built_in

_NULLS = {
    "total": "multinomial draws of the cases",
    "site": "multinomial draws of each site's cases",
    "period": "multinomial draws of each period's cases",
    "weekday": "multinomial draws of each weekday's cases",
}


@dataclass(frozen=True, eq=False)
class CellStudy(Study):
    """`cases` and `sizes` are by layer, site and period. A layer is a data set or a category.

    Sizes are people (Bernoulli), or proportional to the expected cases (Poisson). Categories have
    none. Replicates keep
    the cases of each `fixed` part. The permutation model lists its `individuals`, by layer,
    stratum, site and period. Under SaTScan's conventions every site is a centre, and limits on
    windows count expected cases.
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
    is_satscan: bool = False

    def __post_init__(self) -> None:
        choice("fixed", self.fixed, _NULLS)

    @cached_property
    def has_categories(self) -> bool:
        return self.individuals is None and not self.sizes.any()

    @property
    def has_cases_alone(self) -> bool:
        return self.has_categories or self.individuals is not None

    @property
    def nouns(self) -> tuple[str, str]:  # type: ignore[override]
        return ("case", "cases") if self.has_cases_alone else ("person", "people")

    @property
    def about(self) -> About:
        statistic, null_model, is_timed = self.statistic, _NULLS[self.fixed], self.edges is not None
        if not statistic._sources:
            null_model = "draws from the statistic's own null model"
        elif self.has_cases_alone:
            null_model = (
                f"permutations of the cases' {'categories' if self.has_categories else 'dates'}"
            )
        elif isinstance(statistic, Bernoulli):
            null_model = "hypergeometric draws of the cases"
        is_plain = not is_timed or self.individuals is not None
        sources = *statistic._sources, *["space-time"] * (not is_plain)
        sources += ("data sets",) * (len(self.labels) > 1 and not self.has_categories)
        adjusted = ", ".join([*filter(None, [self.formula]), *self.adjustments]) or None
        title = statistic.title + " over time" * (not is_plain)
        return About(statistic.name, title, statistic.directed, null_model, sources, adjusted)

    @cached_property
    def counts(self) -> Array:
        return self.cases.sum(axis=(0, 2)) if self.has_cases_alone else self.people

    @cached_property
    def extents(self) -> Array:
        if not self.is_satscan:
            return self.counts
        is_poisson = type(self.statistic) is Poisson
        return np.maximum(self.expected.sum(axis=(0, 2)) if is_poisson else self.counts, 1e-200)

    @property
    def limited(self) -> str:
        return (
            "expected cases"
            if self.is_satscan and type(self.statistic) is Poisson
            else self.nouns[1]
        )

    @cached_property
    def groups(self) -> Array:
        """By site and period, the part whose cases the replicates keep."""
        sites, periods = np.meshgrid(*map(np.arange, self.cases.shape[1:]), indexing="ij")
        return {"total": 0 * sites, "site": sites, "period": periods, "weekday": periods % 7}[
            self.fixed
        ]

    @cached_property
    def expected(self) -> Array:
        if self.individuals is not None:
            return _of_both_margins(self.individuals, self.cases.shape)
        if self.has_categories:
            return np.multiply.outer(
                self.cases.sum(axis=(1, 2)) / self.cases.sum(), self.cases.sum(axis=0)
            )
        groups = self.groups.ravel()
        rates = [
            np.bincount(groups, cases.ravel())
            / np.maximum(np.bincount(groups, sizes.ravel()), 1e-300)
            for cases, sizes in zip(self.cases, self.sizes, strict=True)
        ]
        return self.sizes * np.array(rates)[:, self.groups]

    def within(self, window: Window) -> Array:
        inside = np.zeros(self.cases.shape[1:], bool)
        inside[window.members, window.periods] = True
        return inside

    def headcount(self, inside: Array) -> float:
        if self.has_cases_alone:
            return self.cases[:, inside].sum()
        if isinstance(self.statistic, Bernoulli):
            return self.sizes[:, inside].sum()
        return self.people[inside if inside.ndim == 1 else inside.any(axis=1)].sum().round()

    @property
    def n_cases(self) -> float | None:
        return None if self.has_periods or self.has_categories else float(self.cases.sum())

    @property
    def lists_all(self) -> bool:
        return self.is_satscan

    @property
    def has_periods(self) -> bool:
        return self.edges is not None

    def why_not_calibrated(self) -> str:
        return (
            "The background model has neither time nor categories. Add the cases up by site, and "
            "use method='poisson' or 'bernoulli' without them."
        )

    def fit(self, context: Context) -> CellFit:
        totals = self.cases.sum(axis=(1, 2))
        if barren := [
            label or "the data"
            for label, total in zip(self.labels, totals, strict=True)
            if not total
        ]:
            raise InputError(
                f"There are no cases in {listing(barren, quote=False)}. Leave that out."
            )
        if isinstance(self.statistic, Bernoulli) and (totals == self.sizes.sum(axis=(1, 2))).any():
            raise InputError("Everyone is a case. The population must count the controls too.")
        cylinders = context.windows.cylinders
        n_earlier = 0 if cylinders is None else max(int(cylinders._runs()[:, 1].min()) - 1, 0)
        return CellFit(self, n_earlier * (is_built_in(self.statistic) and self.fixed != "weekday"))

    def without(self, inside: Array) -> Self:
        kept, listed = ~inside[:, None], self.individuals
        return replace(
            self,
            cases=self.cases * kept,
            sizes=self.sizes * kept,
            people=self.people * ~inside,
            individuals=None if listed is None else listed[~inside[listed[:, 2]]],
        )

    def tallies(self, inside: Array) -> list[float]:
        cases = self.cases[:, inside].sum(axis=1)
        controls = (
            self.sizes[:, inside].sum(axis=1) - cases
            if isinstance(self.statistic, Bernoulli)
            else []
        )
        return [self.headcount(inside), *cases, *controls]

    def overview(self) -> dict[str, str]:
        totals = self.cases.sum(axis=(1, 2))
        found = {
            "Cases": ", ".join(
                f"{n:,.0f} {label}".strip() for n, label in zip(totals, self.labels, strict=True)
            )
        }
        if self.edges is not None:
            by_period = self.cases.sum(axis=(0, 1))
            found["Periods"] = (
                f"{len(by_period):,}, with {by_period.min():,.0f} to {by_period.max():,.0f} "
                f"cases each"
            )
        return found

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        found = {}
        for label, cases, means in zip(self.labels, self.cases, self.expected, strict=True):
            observed, expected, name = cases[inside].sum(), means[inside].sum(), label or "cases"
            found[name, "observed"], found[name, "expected"] = observed, expected
            found[name, "observed / expected"] = ratio(observed, expected)
        return found

    def by_site(self) -> pd.DataFrame:
        observed, expected = (each.sum(axis=2) for each in (self.cases, self.expected))
        table = pd.DataFrame(
            {"observed": observed.sum(axis=0).astype(int), "expected": expected.sum(axis=0)}
        )
        table["observed_over_expected"] = ratio(table["observed"], table["expected"])
        table = table.iloc[:, : 1 if self.has_cases_alone else None]
        return table.assign(**self.by_layer(observed.astype(int), expected))

    def by_layer(self, observed: Array, expected: Array) -> dict[str, Any]:
        parts = zip(self.labels, observed, expected, strict=True) if self.labels[1:] else ()
        return {
            f"{kind}_{label}": value
            for label, *pair in parts
            for kind, value in zip(("observed", "expected"), pair, strict=True)
        }


def _of_both_margins(individuals: Array, shape: tuple[int, ...]) -> Array:
    expected = np.zeros(shape)
    for layer, own in enumerate(expected):
        _, stratum, site, period = individuals[individuals[:, 0] == layer].T
        if len(stratum):
            by_site, by_period = (
                scipy.sparse.csr_array((weights, (stratum, place)), (stratum.max() + 1, size))
                for weights, place, size in (
                    (np.ones(len(site)), site, shape[1]),
                    (1 / np.bincount(stratum)[stratum], period, shape[2]),
                )
            )
            own[:] = (by_site.T @ by_period).toarray()
    return expected


@dataclass(frozen=True, eq=False)
class CellFit(Fit):
    """The `n_earlier` first periods are in no cylinder, nor is the next, so they join it."""

    study: CellStudy
    n_earlier: int

    def _cells(self, by_period: Array) -> Array:
        kept = by_period[:, self.study.extents > 0]
        folded = kept[..., self.n_earlier :].copy()
        folded[..., 0] += kept[..., : self.n_earlier].sum(axis=2)
        return folded.reshape(len(kept), -1)

    def problem(self, direction: int) -> Problem:
        study, occupied = self.study, self.study.extents > 0
        n_periods, is_binomial = (
            study.cases.shape[2] - self.n_earlier,
            isinstance(study.statistic, Bernoulli),
        )
        cases, sizes = (
            self._cells(study.cases),
            self._cells(study.sizes if is_binomial else study.expected),
        )
        if study.has_categories or not is_built_in(study.statistic):
            return replace(self._own_problem(cases, sizes, direction), n_periods=n_periods)
        is_adjusting = study.combination == "adjustment"
        index = CellIndex(
            sizes, cases.sum(axis=1), direction, is_adjusting, study.least_cases, is_binomial
        )
        null: NullModel = Scattered(index, cases, study.groups[occupied, self.n_earlier :].ravel())
        if study.individuals is not None:
            layer, stratum, site, period = study.individuals.T
            origins = layer * cases.shape[1] + (np.cumsum(occupied) - 1)[site] * n_periods
            null = Shuffled(
                index, origins, np.maximum(period - self.n_earlier, 0), stratum * len(cases) + layer
            )
        return index.problem(cases, null, n_periods, study.fixed == "period")

    def _own_problem(self, cases: Array, sizes: Array, direction: int) -> Problem:
        """A statistic's own features and replicates, on the cells that hold anyone."""
        values, shape = (
            (cases.T, "categories") if self.study.has_categories else (cases[0], "counts")
        )
        sizes = cases.sum(axis=0) if self.study.has_categories else sizes[0]
        data = Observations(values[sizes > 0], shape, sizes[sizes > 0], np.ones(1), None, direction)
        problem = self.study.statistic._problem(data, np.arange(len(data.sizes) + 1))
        return replace(problem, slots=offsets_of(sizes > 0), sizes=sizes)

    def report(self, index: Array) -> Array:
        if is_built_in(self.study.statistic):
            return np.maximum(index, 0)  # The ratio of a data set without any window to report.
        return np.asarray(self.study.statistic.report(index), dtype=float)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study = self.study
        observed, expected = (each[:, inside].sum(axis=1) for each in (study.cases, study.expected))
        layers = study.by_layer(observed.astype(int).tolist(), expected.tolist())
        if study.has_categories:
            lean = direction or (observed - expected) @ np.cumsum(study.cases.sum(axis=(1, 2)))
            return ({"direction": high_or_low(lean)} if study.statistic.directed else {}) | layers
        cases, mean, everyone = observed.sum(), expected.sum(), study.cases.sum()
        if study.fixed == "period":
            everyone = study.cases[..., inside.any(axis=0)].sum()
        risk = (
            math.nan
            if study.has_cases_alone
            else ratio(ratio(cases, mean), ratio(everyone - cases, everyone - mean))
        )
        lean = (observed - expected) @ ratio(
            np.abs(observed - expected), expected + observed + 1e-300
        )
        return {
            "direction": high_or_low(direction or lean),
            "observed": int(cases),
            "expected": float(mean),
            "relative_risk": float(risk),
        } | layers

    def over_time(self, window: Window) -> tuple[str, Array, Array]:
        study = self.study
        observed, expected = (
            each[:, window.members].sum(axis=1) for each in (study.cases, study.expected)
        )
        if not study.has_categories:
            return "Cases", observed.sum(axis=0), expected.sum(axis=0)
        j = int((observed - expected)[:, window.periods].sum(axis=1).argmax())
        return f"Cases in category {study.labels[j]}", observed[j], expected[j]
