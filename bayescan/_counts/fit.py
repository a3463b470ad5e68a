"""What a scan of counts gives the engine, and what it says of each cluster."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import InputError, Notes
from bayescan._common.threads import stream
from bayescan._counts.background.margins import Margins, Table
from bayescan._counts.model import intervals
from bayescan._counts.model.between_sites import variation_between_sites
from bayescan._counts.model.cells import CountCells
from bayescan._counts.model.indices import CellIndex, own_problem
from bayescan._counts.model.nulls import Scattered, Shuffled
from bayescan._engine.centres import CentreSearch
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.nulls import NullModel
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._inference.study import Context, Fit, high_or_low
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._space.windows.window_set import Window, WindowSet
from bayescan.statistics._registry import is_built_in

if TYPE_CHECKING:  # Only a calibrated scan loads these.
    from bayescan._counts.background.fitting import TimeBackground
    from bayescan._counts.field import CountField
    from bayescan._field.scan.anywhere import SummingScanner
    from bayescan._field.scan.window_posterior import WindowPosterior

_BACKGROUND_STREAM = 7  # Apart from those of the replicates.


@dataclass(frozen=True, eq=False)
class CountFit(Fit):
    """The `n_earlier` first periods are in no cylinder, nor is the next, so they join it.

    A calibrated scan has a `field` if it is purely spatial, and else a `background`. A saved file
    does not keep the `cylinders` here.
    """

    study: CountCells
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
