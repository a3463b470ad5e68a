"""How many cases each cell should expect, from its people and the adjustments."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.days import census_day
from bayescan._common.errors import InputError, Notes, choice, counted, listing, number_within
from bayescan._counts.cell_study import CellStudy
from bayescan._counts.rates import TRENDS, fitted_rates, period_years, trend_words, with_trend
from bayescan._counts.rows import CountColumns, check_counts, checked_amounts, strata_of
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.periods import census_weights, day_spans
from bayescan._tables.columns.access import (
    as_finite,
    find_column,
    mapped,
    matching_columns,
    refuse_rows,
)
from bayescan._tables.columns.checks import level_key
from bayescan._tables.formula.design import build_design, covariate_table
from bayescan._tables.formula.syntax import formula_columns


@dataclass(frozen=True, kw_only=True)
class Adjustments:
    """See `scan_counts`."""

    trend: str | float | None = None
    adjust_weekday: bool = False
    adjust_place: bool = False
    combination: str = "multivariate"

    @property
    def given(self) -> list[str]:
        flags = {
            "trend": self.trend is not None,
            "adjust_weekday": self.adjust_weekday,
            "adjust_place": self.adjust_place,
        }
        return [name for name, is_given in flags.items() if is_given]


@dataclass(frozen=True, eq=False)
class CaseRows:
    """The complete rows, with each one's layer, site and period, and their `shape`."""

    table: pd.DataFrame
    columns: dict[str, Hashable]
    cells: tuple[Array, Array, Array]
    shape: tuple[int, int, int]
    cases: Array

    def summed(self, values: Array) -> Array:
        flat = np.ravel_multi_index(self.cells, self.shape)
        return np.bincount(flat, values, math.prod(self.shape)).reshape(self.shape)


def _rates(layer: Array, cases: Array, exposure: Array, design: Array) -> Array:
    rates = np.zeros(len(cases))
    for own in (layer == each for each in np.unique(layer[cases > 0])):
        rows = np.flatnonzero(own & (exposure > 0))
        if len(rows):
            rates[rows] = fitted_rates(cases[rows], exposure[rows], design[rows])
    return rates


def sizes_in_rows(
    rows: CaseRows, names: CountColumns, is_binomial: bool, edges: Array | None, notes: Notes
) -> tuple[Array, Array]:
    """The cells' sizes and the sites' people, where each row has its own people at risk."""
    columns = {
        o: rows.table[n] for o, n in rows.columns.items() if o in ("cases_col", *names.at_risk)
    }
    cases, population, exposure = checked_amounts(columns, is_binomial)
    heads, (layer, site, period) = population, rows.cells
    if edges is not None and not is_binomial and "expected_col" not in columns:
        # A period's people are the mean over its dates, and are at risk for all its days.
        days = day_spans(rows.table[rows.columns["date_col"]])[0]
        n_dates = np.bincount(period[np.unique(days, return_index=True)[1]])
        exposure, heads = (
            exposure * np.diff(edges)[period] / n_dates[period],
            population / n_dates.sum(),
        )
        n_rows = rows.summed(np.ones(len(cases))).sum(axis=0)
        if n_absent := (
            n_rows[n_rows.any(axis=1)]
            < np.append(n_dates, np.ones(len(edges)))[: len(edges) - 1].clip(1)
        ).sum():
            notes.warn(
                f"In {counted(n_absent, 'period')} of a site, a date has no row, so nobody "
                f"counts as at risk on it. If it had no case, give the people at risk in a "
                f"table of their own, with population=."
            )
    if names.formula:
        variables = formula_columns(rows.table, names.formula)
        design = build_design(
            covariate_table(rows.table, variables, names.formula, notes), names.formula, notes
        )
        exposure = exposure * _rates(layer, cases, exposure, design.matrix)
    return rows.summed(exposure), np.bincount(site, heads, rows.shape[1])


def _census_dates(census: pd.DataFrame, names: CountColumns, notes: Notes) -> Array:
    usual = (names.date_col, "year", "date") if names.date_col is not None else ()
    name = names.census_date_col or next(
        (name for name in usual if matching_columns(census, name)), None
    )
    if name is None:
        return np.zeros(len(census), np.int64)
    column = census[find_column(census, name, "census_date_col")]
    refuse_rows(column, column.isna(), "no date", "Complete those rows.")
    notes.add(f"The population was interpolated between the dates in its column {column.name!r}.")
    return census_day(*day_spans(column))


def sizes_in_census(
    rows: CaseRows, people: Any, names: CountColumns, edges: Array | None, notes: Notes
) -> tuple[Array, Array]:
    """The same from a table of the people at risk, which may hold several censuses."""
    census, sites, site, at_risk, variables, shared = people
    option = "expected_col" if "expected_col" in at_risk else "population_col"
    if option not in at_risk:
        raise InputError(
            "Controls need rows of their own in the table of cases, with their dates and data sets."
        )
    check_counts(census[at_risk[option]], amounts := as_finite(census[at_risk[option]]), False)
    days, moment = np.unique(_census_dates(census, names, notes), return_inverse=True)
    seen = pd.Series(moment).groupby(site).nunique()
    if len(lacking := sites.ids[seen.index[seen < len(days)]]):
        raise InputError(
            f"The population lacks sites {listing(lacking)} at some of its dates. Give every "
            f"site at each, with 0 if nobody lived there."
        )
    pairs = [(census[variables[name]], rows.table[column]) for name, column in shared.items()]
    own_sets = matching_columns(census, names.dataset_col) if names.dataset_col is not None else []
    pairs += [(census[column], rows.table[rows.columns["dataset_col"]]) for column in own_sets]
    unit, case_unit = strata_of((site, rows.cells[1]), pairs)
    is_lost = (case_unit > unit.max()) & (rows.cases > 0)
    refuse_rows(
        pd.Series(sites.ids[rows.cells[1]], rows.table.index, name="site"), is_lost,
        f"{counted(rows.cases[is_lost].sum(), 'case')} at a site, or in a stratum, without "
        f"population,",
        "Add it to the population, or remove those rows.",
    )  # fmt: skip
    firsts, edges = np.unique(unit, return_index=True)[1], np.arange(2) if edges is None else edges
    levels = np.bincount(unit * len(days) + moment, amounts, len(firsts) * len(days)).reshape(
        len(firsts), -1
    )
    weights, sizes = census_weights(days, edges), np.zeros(rows.shape)
    design = build_design(
        covariate_table(census.iloc[firsts], variables, names.formula, notes), names.formula, notes
    ).matrix
    for layer, own in enumerate(sizes):
        is_own, exposure = rows.cells[0] == layer, levels @ weights.sum(axis=1)
        for column in own_sets:
            label = level_key(rows.table[rows.columns["dataset_col"]][is_own].iloc[0])
            exposure = exposure * (mapped(census[column].iloc[firsts], level_key) == label)
        cases = np.bincount(case_unit[is_own], rows.cases[is_own], len(firsts))[: len(firsts)]
        rates = _rates(0 * firsts, cases, exposure, design)
        np.add.at(
            by_site := np.zeros((len(sites), len(days))), site[firsts], levels * rates[:, None]
        )
        own[:] = by_site @ weights
    return sizes, np.bincount(
        site[firsts], levels @ weights.sum(axis=1) / weights.sum(), len(sites)
    )


def check_people(study: CellStudy) -> None:
    if (is_lost := (study.cases > 0) & (study.sizes == 0)).any():
        raise InputError(
            f"{counted(study.cases[is_lost].sum(), 'case')} lie where or when there is no "
            f"population, at sites {listing(study.sites.ids[is_lost.any(axis=(0, 2))])}. Add "
            f"it to the population, or remove those cases."
        )


def adjusted(study: CellStudy, adjustments: Adjustments, cylinders: Cylinders | None) -> CellStudy:
    """Replicates keep the totals that an adjustment fits one by one."""
    if cylinders is None:
        return study
    trend, sizes = adjustments.trend, study.sizes
    if adjustments.adjust_weekday and (cylinders._unit, cylinders._length) != ("D", 1):
        raise InputError("adjust_weekday needs periods of one day.")
    if trend is not None:
        trend = (
            choice("trend", trend, TRENDS)
            if isinstance(trend, str)
            else number_within("trend", trend, -100, 1e4, ends="(]")
        )
        years = period_years(cylinders)
        sizes = np.array(
            [with_trend(*pair, trend, years) for pair in zip(study.cases, sizes, strict=True)]
        )
    parts = {
        "period": trend in TRENDS[2:],
        "site": adjustments.adjust_place,
        "weekday": adjustments.adjust_weekday and study.individuals is None,
    }
    fixed = [part for part, is_fixed in parts.items() if is_fixed]
    if len(fixed) > 1 and fixed != ["period", "weekday"]:
        raise InputError(
            "adjust_place cannot join adjust_weekday or a level for each period. "
            "method='space-time-permutation' adjusts for all three."
        )
    if parts["period"] and len(sizes) > 1:
        raise InputError(
            "A level for each period cannot join several data sets. Give another trend."
        )
    words = [trend_words(trend)] if trend is not None else []
    words += ["place"] * adjustments.adjust_place + [
        "the day of the week"
    ] * adjustments.adjust_weekday
    return replace(study, sizes=sizes, fixed=(*fixed, "total")[0], adjustments=words)
