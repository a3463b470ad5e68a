"""From a table of cases with dates, categories or data sets, to a checked study of cells."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, listing
from bayescan._common.ids import id_key, id_order
from bayescan._common.limits import MAX_ROWS, check_count, check_memory
from bayescan._counts.cell_sizes import (
    Adjustments,
    CaseRows,
    adjusted,
    check_people,
    sizes_in_census,
    sizes_in_rows,
)
from bayescan._counts.cell_study import CellStudy
from bayescan._counts.indices import COMBINATIONS
from bayescan._counts.rates import TRENDS
from bayescan._counts.rows import CountColumns, check_counts, find_census, placed, placed_census
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._space.windows.periods import DAYS_IN, day_spans, periods_of
from bayescan._tables.columns.access import as_finite, check_table, find_column
from bayescan._tables.columns.checks import one_spelling, without_subtotals
from bayescan._tables.formula.design import build_design, covariate_table
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan._tables.parsing.calendar import warn_of_placeholder_dates
from bayescan.statistics._base import Statistic
from bayescan.statistics._counts import Bernoulli, SpaceTimePermutation
from bayescan.statistics._registry import check_shape, is_built_in

_MOST_LAYERS, _MOST_STRATA = 50, 5000


def needs_cells(names: CountColumns, adjustments: Adjustments, statistic: Statistic) -> bool:
    axes = names.date_col, names.category_col, names.dataset_col, names.census_date_col
    is_own = isinstance(statistic, SpaceTimePermutation) or "categories" in statistic.shapes
    return is_own or axes != (None,) * 4 or bool(adjustments.given)


def _check(names: CountColumns, adjustments: Adjustments, statistic: Statistic) -> None:
    name, is_permuted = statistic.name, isinstance(statistic, SpaceTimePermutation)
    has_categories, is_dated = names.category_col is not None, names.date_col is not None
    if "categories" in statistic.shapes and not has_categories:
        raise InputError(f"Method {name!r} needs category_col.")
    check_shape(statistic, "categories" if has_categories else "counts", "cases at sites")
    dated = [*adjustments.given, *["census_date_col"] * (names.census_date_col is not None)]
    if not is_dated and (dated or is_permuted):
        raise InputError(
            f"{dated[0] if dated else name} needs date_col, and windows=Cylinders(period=...)."
        )
    people = [*names.at_risk, *["population"] * (names.population is not None)]
    if not (people or has_categories or is_permuted):
        raise InputError(
            "Give population_col, expected_col, controls_col or population=. For cases "
            "alone, use method='space-time-permutation'."
        )
    refused = adjustments.given
    if has_categories:
        refused += people + [n for n in ("formula", "dataset_col") if getattr(names, n) is not None]
    elif is_permuted:
        refused = people + [option for option in refused if option != "adjust_weekday"]
    elif isinstance(statistic, Bernoulli):
        refused += [
            n for n in ("formula", "expected_col", "population") if getattr(names, n) is not None
        ]
    elif is_built_in(statistic):
        refused = []
    if names.dataset_col is not None and not is_built_in(statistic):
        refused.append("dataset_col")
    if refused:
        raise InputError(
            f"Method {name!r} takes no {listing(refused, quote=False)}. Leave that out, or "
            f"use method='poisson'."
        )


def cell_study(
    table: Any,
    sites: Any,
    names: CountColumns,
    adjustments: Adjustments,
    statistic: Statistic,
    cylinders: Cylinders | None,
    notes: Notes,
) -> tuple[CellStudy, Cylinders | None]:
    """The study, and the cylinders with their study period."""
    _check(names, adjustments, statistic)
    drop = choice("missing", names.missing, ("raise", "drop")) == "drop"
    table, sites, where = located(check_table(table, "table"), sites, names.where, drop, notes)
    site_name = site_column(table, sites, where.site_col).name
    has_people = bool(names.at_risk) or names.population is not None
    census = find_census(table, sites, names, site_name, notes) if has_people else None
    table = with_map_columns(
        table, sites, where, formula_names(names.formula, known_columns(table, sites)), notes
    )
    given = {
        o: n
        for o in ("cases_col", "date_col", "category_col", "dataset_col")
        if (n := getattr(names, o)) is not None
    }
    given = {
        o: find_column(table, n, o)
        for o, n in (given | (names.at_risk if census is None else {})).items()
    }
    if "cases_col" in given and site_name in table:
        table = without_subtotals(table, site_name, given["cases_col"], notes)
    people = None if census is None else placed_census(table, sites, where, census, names, notes)
    variables = formula_columns(table, names.formula) if people is None else people[5]
    sites, where = (sites, where) if people is None else (people[1], Where(where.site_col))
    table, sites, site = placed(table, sites, where, given, variables, drop, notes)
    rows, labels, cylinders = _rows(table, given, (site, len(sites)), cylinders, notes)
    cases, edges = rows.summed(rows.cases), cylinders._edges if cylinders else None
    combination = choice("combination", adjustments.combination, COMBINATIONS)
    study = CellStudy(
        sites,
        statistic,
        cases,
        0 * cases,
        np.zeros(len(sites)),
        labels,
        edges,
        names.formula,
        combination=combination,
    )
    if isinstance(statistic, SpaceTimePermutation):
        strata = _strata(table, variables, names.formula, notes)
        study = replace(
            study,
            individuals=listed_cases(rows.cells, rows.cases, strata, adjustments.adjust_weekday),
        )
    elif has_people:
        is_binomial = isinstance(statistic, Bernoulli)
        sizes, heads = (
            sizes_in_rows(rows, names, is_binomial, edges, notes)
            if people is None
            else sizes_in_census(rows, people, names, edges, notes)
        )
        study = replace(study, sizes=sizes, people=heads)
        check_people(study)
    if edges is not None and cylinders and isinstance(cylinders._in_space, WholeMap):
        if study.individuals is not None or adjustments.trend in TRENDS[2:]:
            raise InputError(
                "This model keeps each period's cases, so a purely temporal scan can find "
                "nothing. Use method='poisson' without that trend."
            )
    return adjusted(study, adjustments, cylinders), cylinders


def _rows(
    table: pd.DataFrame,
    given: dict[str, Hashable],
    places: tuple[Array, int],
    cylinders: Cylinders | None,
    notes: Notes,
) -> tuple[CaseRows, list[str], Cylinders | None]:
    cases, period, n_periods = np.ones(len(table)), np.zeros(len(table), np.int64), 1
    layer, labels = period, [""]
    if "cases_col" in given:
        check_counts(table[given["cases_col"]], cases := as_finite(table[given["cases_col"]]), True)
    else:
        notes.add(f"Each of the {len(table):,} rows counted as one case.")
    for option in given.keys() & {"category_col", "dataset_col"}:
        layer, labels = _layers(table[given[option]], cases, option == "category_col", notes)
    if cylinders:
        spans = day_spans(dates := table[given["date_col"]])
        warn_of_placeholder_dates(
            pd.Series(spans[0].astype("M8[D]"), dates.index, name=dates.name), notes
        )
        cylinders = cylinders._over(*spans, notes)
        period, n_periods = (
            periods_of(dates, spans, cylinders._edges, cases, "case"),
            len(cylinders._edges) - 1,
        )
        _refuse_coarse_dates(dates, spans[0], cylinders)
    check_cells(shape := (len(labels), places[1], n_periods))
    return CaseRows(table, given, (layer, places[0], period), shape, cases), labels, cylinders


def _refuse_coarse_dates(dates: pd.Series, days: Array, cylinders: Cylinders) -> None:
    """A month that is written as its first day would make that day a cluster."""
    distinct = pd.DatetimeIndex(np.unique(days).astype("M8[D]"))
    gaps = np.diff(np.unique(days))
    is_regular = distinct.day.nunique() == 1 or distinct.is_month_end.all() or not (gaps % 7).any()
    if (
        len(distinct) > 4
        and is_regular
        and gaps.min() > 1.2 * cylinders._length * DAYS_IN[cylinders._unit]
    ):
        raise InputError(
            f"The {len(dates):,} dates in {dates.name!r} are coarser than the periods of "
            f"{cylinders._period_words}: they come at steps of {gaps.min()} days or more. "
            f"Use longer periods, or finer dates."
        )


def check_cells(shape: tuple[int, int, int]) -> None:
    check_memory(
        f"A scan of {shape[1]:,} sites in {shape[2]:,} periods",
        80 * math.prod(shape),
        "Use longer periods, a shorter study period or larger areas.",
    )


def _layers(
    column: pd.Series, cases: Array, are_categories: bool, notes: Notes
) -> tuple[Array, list[str]]:
    """A category dtype gives the order; else numbers go by value, and text by the alphabet."""
    levels = (
        column.array
        if isinstance(column.dtype, pd.CategoricalDtype)
        else one_spelling(column, notes, id_key)
    )
    labels = np.array([id_key(level) for level in levels.categories])
    order = (
        np.arange(len(labels))
        if levels is column.array or column.dtype.name == "category"
        else id_order(labels)
    )
    order = order[
        np.bincount(levels.codes, cases if are_categories else None, len(labels))[order] > 0
    ]
    if not 2 <= len(order) <= _MOST_LAYERS:
        raise InputError(
            f"Column {column.name!r} has {counted(len(order), 'level')} with cases. It needs "
            f"2 to {_MOST_LAYERS}."
        )
    places = np.zeros(len(labels), np.int64)
    places[order] = np.arange(len(order))
    return places[levels.codes], labels[order].tolist()


def _strata(
    table: pd.DataFrame, variables: dict[str, Hashable], formula: str | None, notes: Notes
) -> Array:
    """Every combination of the formula's terms is a stratum."""
    design = build_design(covariate_table(table, variables, formula, notes), formula, notes).matrix
    strata = np.unique(
        np.insert(design, 0, 0, axis=1).astype(np.float32), axis=0, return_inverse=True
    )[1].ravel()
    if strata.max() >= min(_MOST_STRATA, max(20, len(strata) / 5)):
        raise InputError(
            f"The formula parts the cases into {strata.max() + 1:,} strata, too many to "
            f"permute within. Group its numbers into classes."
        )
    return strata


def listed_cases(
    cells: tuple[Array, Array, Array], cases: Array, strata: Array, by_weekday: bool
) -> Array:
    check_count("cases", int(cases.sum()), MAX_ROWS, "Use method='poisson'.")
    layer, site, period = cells
    rows = np.column_stack([layer, strata * 7 + period % 7 * by_weekday, site, period])
    return rows[order := np.lexsort(rows.T[::-1])].repeat(cases[order].astype(np.int64), axis=0)
