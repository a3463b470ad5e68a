"""Cases in cells: by site, and perhaps by period, by category or by data set."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import TYPE_CHECKING, Any, Self, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import InputError, Notes, choice, listing
from bayescan._common.threads import stream
from bayescan._counts.background.margins import WEEK, Margins, Table
from bayescan._counts.model import intervals
from bayescan._counts.model.between_sites import variation_between_sites
from bayescan._counts.model.expected import expected_by_margins, expected_by_sizes, kept_parts
from bayescan._counts.model.indices import NO_RISK_LIMITS, CellIndex, own_problem
from bayescan._counts.model.nulls import Scattered, Shuffled
from bayescan._counts.model.rows import CountRows
from bayescan._engine.centres import CentreSearch
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.nulls import NullModel
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._space.windows.window_set import Window, WindowSet
from bayescan.statistics._base import Statistic
from bayescan.statistics._counts import Bernoulli, Poisson
from bayescan.statistics._registry import is_built_in

if TYPE_CHECKING:  # Only a calibrated scan loads these.
    from bayescan._counts.background.fitting import TimeBackground
    from bayescan._counts.field import CountField
    from bayescan._field.scan.anywhere import SummingScanner
    from bayescan._field.scan.window_posterior import WindowPosterior

_BACKGROUND_STREAM = 7  # Apart from those of the replicates.
_NULLS = {
    "total": "multinomial draws of the cases",
    "site": "multinomial draws of each site's cases",
    "period": "multinomial draws of each period's cases",
    "weekday": "multinomial draws of each weekday's cases",
}


@dataclass(frozen=True, eq=False)
class CountStudy(Study):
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

    @property
    def limited(self) -> str:
        return "expected cases" if self._limits_expected_cases else self.nouns[1]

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


@dataclass(frozen=True, eq=False)
class CountFit(Fit):
    """The `n_earlier` first periods are in no cylinder, nor is the next, so they join it.

    A calibrated scan has a `field` if it is purely spatial, and else a `background`. A saved file
    does not keep the `cylinders` here.
    """

    study: CountStudy
    n_earlier: int = 0
    field: CountField | None = None
    background: TimeBackground | None = None
    cylinders: Cylinders | None = None

    def _cells(self, by_period: Array) -> Array:
        """From (layers, sites, periods) to (layers, the cells that the engine scans)."""
        kept = by_period[:, self.study.extents > 0]
        folded = kept[..., self.n_earlier :].copy()
        folded[..., 0] += kept[..., : self.n_earlier].sum(axis=2)
        return folded.reshape(len(kept), -1)

    def problem(self, direction: int) -> Problem:
        study = self.study
        n_periods = study.cases.shape[2] - self.n_earlier
        cases = self._cells(study.cases)
        is_plain = study.rows is not None and not study.is_restricted
        takes_sizes = study.is_binomial or (is_plain and not study.formula)
        sizes = self._cells(study.sizes if takes_sizes else study.expected)
        if study.has_categories:
            return own_problem(
                study.statistic, cases.T, "categories", cases.sum(axis=0), direction, n_periods
            )
        if is_plain or not is_built_in(study.statistic):
            return own_problem(study.statistic, cases[0], "counts", sizes[0], direction, n_periods)
        index = self._index(sizes, direction, study.is_binomial)
        null = self._null(index, cases, n_periods)
        return index.problem(cases, null, n_periods, study.fixed == "period")

    def _index(self, sizes: Array, direction: int, is_binomial: bool) -> CellIndex:
        study = self.study
        return CellIndex(
            sizes,
            study.cases.sum(axis=(1, 2)),
            direction,
            study.combination == "adjustment",
            study.least_cases,
            is_binomial,
            study.risk_limits,
            has_outside=not study.has_cases_alone,
        )

    def _null(self, index: CellIndex, cases: Array, n_periods: int) -> NullModel:
        study = self.study
        occupied = study.extents > 0
        if study.individuals is None:
            return Scattered(index, cases, study.parts[occupied, self.n_earlier :].ravel())
        layer, stratum, site, period = study.individuals.T
        n_layers, n_cells = cases.shape
        place = np.cumsum(occupied) - 1
        return Shuffled(
            index,
            origins=layer * n_cells + place[site] * n_periods,
            periods=np.maximum(period - self.n_earlier, 0),
            strata=stratum * n_layers + layer,
        )

    def _places(self, table: Table) -> Array:
        return self.study.sites._cartesian[self.study.extents > 0][: len(table.cases)]

    def _means_on_map(self, table: Table) -> Array:
        """A table's baseline, in the shape of the study's cases."""
        study = self.study
        if len(table.cases) == 1:
            return study.expected * table.means / np.maximum(study.expected.sum(axis=1), 1e-300)
        means = np.zeros(study.cases.shape)
        means[0, study.extents > 0] = table.means
        return means

    def _against(
        self, table: Table, windows: WindowSet, direction: int, background: TimeBackground | None
    ) -> Scanner:
        """The likelihood ratio against a table's baseline, with the background's replicates."""
        study = self.study
        is_binomial = study.is_binomial and table.margins == Margins()
        sizes = study.sizes if is_binomial else self._means_on_map(table)
        index = self._index(self._cells(sizes), direction, is_binomial)
        cases = self._cells(study.cases)
        n_periods = study.cases.shape[2] - self.n_earlier
        if background is None:
            null = self._null(index, cases, n_periods)
        else:
            null = background.null(index, table, self._places(table), self.n_earlier)
        return scanner_of(index.problem(cases, null, n_periods, False), windows)

    def fitted_background(self, cylinders: Cylinders, context: Context) -> TimeBackground:
        from bayescan._counts.background.fitting import N_LEADERS, fit_background

        if cylinders._has_whole_time:
            raise InputError(
                "calibrate=True over time takes each site's own level as ordinary, so it cannot "
                "judge purely_spatial_too. Leave that out, and scan the sites' totals separately."
            )
        is_pooled = isinstance(cylinders._in_space, WholeMap)

        def leaders(table: Table) -> list[Array]:
            scanner = self._against(table, context.windows, context.direction, None)
            searcher = CentreSearch(scanner, context.resources)
            found = filter(None, (searcher.next(0.0) for _ in range(N_LEADERS)))
            return [self._in_table(self.study.within(window), table) for _, window in found]

        table = self.study.table(is_pooled)
        n_before = cylinders._first_searched
        rng = stream(*context.key, _BACKGROUND_STREAM)
        return fit_background(
            table, self._places(table), n_before, cylinders._may_be_daily, leaders, rng
        )

    def _in_table(self, inside: Array, table: Table) -> Array:
        if len(table.cases) == 1:
            return inside.any(axis=0, keepdims=True)
        return inside[self.study.extents > 0]

    @cached_property
    def baseline(self) -> Table:
        """What a calibrated scan over time compares the cases with."""
        background = cast("TimeBackground", self.background)
        return self.study.table(background.is_pooled).under(background.margins)

    def calibration(self, windows: WindowSet, direction: int) -> Scanner | None:
        if self.background is not None:
            return self._against(self.baseline, windows, direction, self.background)
        if self.field is None:
            return None
        from bayescan._counts.calibration import field_scanner

        return field_scanner(self.field, self.study.sites, self.study.trials, windows, direction)

    def window_posterior(self, calibration: Scanner) -> WindowPosterior | None:
        if self.field is None:
            return None
        from bayescan._field.scan.window_posterior import WindowPosterior

        expected = self.study.expected_by_site[calibration.windows.occupied]
        return WindowPosterior(cast("SummingScanner", calibration), expected)

    def background_p_value(self, groups: Array) -> float:
        study = self.study
        if study.rows is None:
            return math.nan
        return variation_between_sites(
            study.sites, study.observed_by_site, study.expected_by_site, study.trials, groups
        )

    def review(self, clusters: list[Any], notes: Notes) -> None:
        study = self.study
        cylinders = self.cylinders
        is_judged = any(cluster.verdict for cluster in clusters)
        if cylinders is None or self.background is not None or not is_judged:
            return
        if study.has_categories or not is_built_in(study.statistic):
            return
        from bayescan._counts.background.warning import warn_of_departures

        signals = np.zeros(study.cases.shape[1:], bool)
        for cluster in clusters:
            if cluster.is_significant:
                signals |= study.within(cluster.window)
        is_pooled = isinstance(cylinders._in_space, WholeMap)
        tables = [study.table(is_pooled, layer) for layer in range(len(study.labels))]
        warn_of_departures(
            [table.without(self._in_table(signals, table)) for table in tables],
            may_be_daily=cylinders._may_be_daily,
            may_adjust_weekday=study.individuals is not None,
            can_calibrate=not (study.has_data_sets or cylinders._has_whole_time),
            notes=notes,
        )

    def by_site(self) -> pd.DataFrame:
        table = self.study.by_site()
        return table if self.field is None else table.assign(smoothed_risk=self.field.risks[:, 0])

    def report(self, index: Array) -> Array:
        study = self.study
        if is_built_in(study.statistic) and (study.rows is None or study.is_restricted):
            return np.maximum(index, 0)  # The ratio of a data set without any window to report.
        return np.asarray(self.study.statistic.report(index), dtype=float)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study = self.study
        observed = study.sums(study.cases, inside)
        expected = study.sums(study.expected, inside)
        excess = observed - expected
        layers = study.by_layer(observed.astype(int).tolist(), expected.tolist())
        if study.has_categories:
            if not study.statistic.directed:
                return layers
            ranks = np.cumsum(study.cases.sum(axis=(1, 2)))
            return {"direction": high_or_low(direction or excess @ ranks)} | layers
        if not (direction and study.has_data_sets):
            # Each data set votes with about its own likelihood ratio.
            direction = excess @ ratio(np.abs(excess), expected + observed + 1e-300)
        columns = {
            "direction": high_or_low(direction),
            "observed": int(observed.sum()),
            "expected": float(expected.sum()),
        }
        dispersion = 1.0
        calibrated = {}
        if self.background is not None:
            table = self.baseline
            cells = self._in_table(inside, table)
            dispersion = self.background.dispersion(table, self._places(table), cells)
            calibrated["expected_calibrated"] = float(table.means[cells].sum())
            columns["direction"] = high_or_low(table.residuals[cells].sum())
        risk, limits = self._relative_risk(inside, observed.sum(), expected.sum(), dispersion)
        return columns | {"relative_risk": risk} | layers | limits | calibrated

    def _relative_risk(
        self, inside: Array, observed: float, expected: float, dispersion: float
    ) -> tuple[float, dict[str, float]]:
        """With the columns of its interval. Cases alone give observed over expected instead."""
        study = self.study
        if study.has_cases_alone:
            lower, upper = intervals.poisson_limits(observed, expected, dispersion)
            return math.nan, {
                "observed_over_expected": float(ratio(observed, expected)),
                "observed_over_expected_lower": lower,
                "observed_over_expected_upper": upper,
            }
        compared = study.cases[..., inside.any(axis=0)] if study.fixed == "period" else study.cases
        all_cases = compared.sum()
        if study.is_binomial and not study.has_data_sets:
            people = study.headcount(inside)
            lower, upper = intervals.risk_ratio_limits(
                observed, people, all_cases - observed, study.sizes.sum() - people, dispersion
            )
        else:
            lower, upper = intervals.rate_ratio_limits(observed, expected, all_cases, dispersion)
        risk = ratio(ratio(observed, expected), ratio(all_cases - observed, all_cases - expected))
        return float(risk), {"relative_risk_lower": lower, "relative_risk_upper": upper}

    def over_time(self, window: Window) -> tuple[str, Array, Array]:
        study = self.study
        observed = study.cases[:, window.members].sum(axis=1)
        expected = study.expected[:, window.members].sum(axis=1)
        if not study.has_categories:
            return "Cases", observed.sum(axis=0), expected.sum(axis=0)
        layer = int((observed - expected)[:, window.periods].sum(axis=1).argmax())
        return f"Cases in category {study.labels[layer]}", observed[layer], expected[layer]
