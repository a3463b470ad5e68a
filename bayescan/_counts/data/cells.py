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
from bayescan._counts.data.adjustments import adjusted
from bayescan._counts.data.census import find_census, placed_census
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.placing import checked_counts, placed
from bayescan._counts.data.sizes import CaseRows, check_people, sizes_in_census, sizes_in_rows
from bayescan._counts.keywords import Adjustments
from bayescan._counts.model.indices import COMBINATIONS
from bayescan._counts.model.rates import LEVEL_FOR_EACH_PERIOD
from bayescan._counts.study import CountStudy
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._space.windows.periods import NUMBERED, Period
from bayescan._tables.columns.access import check_table, find_column
from bayescan._tables.columns.checks import one_spelling, without_subtotals
from bayescan._tables.formula.covariates import covariate_table
from bayescan._tables.formula.design import build_design
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan.statistics._base import Statistic
from bayescan.statistics._counts import Bernoulli, SpaceTimePermutation
from bayescan.statistics._registry import check_shape, is_built_in

_MOST_LAYERS = 50
_MOST_STRATA = 5000


def needs_cells(names: CountColumns, adjustments: Adjustments, statistic: Statistic) -> bool:
    if isinstance(statistic, SpaceTimePermutation) or "categories" in statistic.shapes:
        return True
    axes = names.given("date_col", "category_col", "dataset_col", "census_date_col")
    return bool(axes or adjustments.given)


def _check(names: CountColumns, adjustments: Adjustments, statistic: Statistic) -> None:
    """Refuse the options that the method cannot use."""
    is_permuted = isinstance(statistic, SpaceTimePermutation)
    has_categories = names.category_col is not None
    if "categories" in statistic.shapes and not has_categories:
        raise InputError(f"Method {statistic.name!r} needs category_col.")
    check_shape(statistic, "categories" if has_categories else "counts", "cases at sites")
    needing_dates = [*adjustments.given, *names.given("census_date_col")]
    if is_permuted:
        needing_dates.append(statistic.name)
    if needing_dates and names.date_col is None:
        raise InputError(f"{needing_dates[0]} needs date_col, and windows=Cylinders(period=...).")
    people = [*names.at_risk, *names.given("population")]
    if not (people or has_categories or is_permuted):
        raise InputError(
            "Give population_col, expected_col, controls_col or population=. For cases "
            "alone, use method='space-time-permutation'."
        )
    if has_categories:
        refused = adjustments.given + people + names.given("formula", "dataset_col")
    elif is_permuted:
        refused = people + [option for option in adjustments.given if option != "adjust_weekday"]
    elif isinstance(statistic, Bernoulli):
        refused = adjustments.given + names.given("formula", "expected_col", "population")
    elif is_built_in(statistic):
        refused = []
    else:
        refused = adjustments.given
    if not is_built_in(statistic):
        refused += names.given("dataset_col")
    if refused:
        raise InputError(
            f"Method {statistic.name!r} takes no {listing(refused, quote=False)}. Leave that out, "
            f"or use method='poisson'."
        )


def cell_study(
    table: Any,
    sites: Any,
    names: CountColumns,
    adjustments: Adjustments,
    statistic: Statistic,
    cylinders: Cylinders | None,
    notes: Notes,
) -> tuple[CountStudy, Cylinders | None]:
    """The study, and the cylinders with their study period."""
    _check(names, adjustments, statistic)
    drop = names.drops_missing
    table, sites, where = located(check_table(table, "table"), sites, names.where, drop, notes)
    site_name = site_column(table, sites, where.site_col).name
    people = find_census(table, sites, names, site_name, notes) if names.has_people else None
    in_formula = formula_names(names.formula, known_columns(table, sites))
    table = with_map_columns(table, sites, where, in_formula, notes)
    options = names.given("cases_col", "date_col", "category_col", "dataset_col")
    if people is None:
        options += names.at_risk
    given = {option: find_column(table, getattr(names, option), option) for option in options}
    if "cases_col" in given and site_name in table:
        table = without_subtotals(table, site_name, given["cases_col"], notes)
    if people is None:
        census = None
        variables = formula_columns(table, names.formula)
    else:
        census = placed_census(table, sites, where, people, names, notes)
        variables = census.shared
        sites = census.sites
        where = Where(where.site_col)
    table, sites, site = placed(table, sites, where, given, variables, drop, notes)
    rows, labels, cylinders = _rows(table, given, site, len(sites), cylinders, notes)
    study = CountStudy(
        sites,
        statistic,
        cases=rows.summed(rows.cases),
        sizes=np.zeros(rows.shape),
        people=np.zeros(len(sites)),
        labels=labels,
        edges=None if cylinders is None else cylinders._edges,
        formula=names.formula,
        combination=choice("combination", adjustments.combination, COMBINATIONS),
    )
    if isinstance(statistic, SpaceTimePermutation):
        strata = _strata(table, variables, names.formula, notes)
        cells = rows.layer, rows.site, rows.period
        individuals = listed_cases(cells, rows.cases, strata, adjustments.adjust_weekday)
        study = replace(study, individuals=individuals)
    elif names.has_people:
        if census is None:
            sizes, heads = sizes_in_rows(rows, names, study.is_binomial, cylinders, notes)
        else:
            sizes, heads = sizes_in_census(rows, census, names, cylinders, notes)
        study = replace(study, sizes=sizes, people=heads)
        check_people(study)
    keeps_periods = study.individuals is not None or adjustments.trend in LEVEL_FOR_EACH_PERIOD
    if keeps_periods and cylinders is not None and isinstance(cylinders._in_space, WholeMap):
        raise InputError(
            "This model keeps each period's cases, so a purely temporal scan can find "
            "nothing. Use method='poisson' without that trend."
        )
    return adjusted(study, adjustments, cylinders), cylinders


def _rows(
    table: pd.DataFrame,
    given: dict[str, Hashable],
    site: Array,
    n_sites: int,
    cylinders: Cylinders | None,
    notes: Notes,
) -> tuple[CaseRows, list[str], Cylinders | None]:
    """The rows in their cells, the layers' labels, and the cylinders with their study period."""
    if "cases_col" in given:
        cases = checked_counts(table[given["cases_col"]], are_whole=True)
    else:
        cases = np.ones(len(table))
        notes.add(f"Each of the {len(table):,} rows counted as one case.")
    layer = np.zeros(len(table), np.int64)
    labels = [""]
    for option in given.keys() & {"category_col", "dataset_col"}:
        layer, labels = _layers(table[given[option]], cases, option == "category_col", notes)
    period = np.zeros(len(table), np.int64)
    n_periods = 1
    if cylinders is not None:
        dates = table[given["date_col"]]
        spans = cylinders._period.spans(dates)
        cylinders, period = cylinders._placed(dates, cases, "case", notes, spans)
        n_periods = cylinders._n_periods
        _refuse_coarse_dates(dates, spans[0], cylinders._period)
    shape = len(labels), n_sites, n_periods
    check_cells(shape)
    return CaseRows(table, given, layer, site, period, shape, cases), labels, cylinders


def _refuse_coarse_dates(dates: pd.Series, times: Array, period: Period) -> None:
    """A month that is written as its first day would make that day a cluster."""
    times = np.unique(times)
    gaps = np.diff(times)
    if len(times) <= 4 or gaps.min() <= 1.2 * period.days:
        return
    if period.is_numbered:
        is_regular = not (gaps % gaps.min()).any()
    else:
        days = pd.DatetimeIndex(times.astype("M8[D]"))
        is_regular = days.day.nunique() == 1 or days.is_month_end.all() or not (gaps % 7).any()
    if is_regular:
        step = Period(NUMBERED if period.is_numbered else "D", int(gaps.min()))
        raise InputError(
            f"The {len(dates):,} dates in {dates.name!r} are coarser than the periods of "
            f"{period.words}: they come at steps of {step.words} or more. "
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
    is_ordered = isinstance(column.dtype, pd.CategoricalDtype)
    levels = column.array if is_ordered else one_spelling(column, notes, id_key)
    labels = np.array([id_key(level) for level in levels.categories])
    order = np.arange(len(labels)) if is_ordered else id_order(labels)
    totals = np.bincount(levels.codes, cases if are_categories else None, len(labels))
    order = order[totals[order] > 0]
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
    keys = np.insert(design, 0, 0, axis=1).astype(np.float32)  # At least one column.
    strata = np.unique(keys, axis=0, return_inverse=True)[1].ravel()
    if strata.max() >= min(_MOST_STRATA, max(20, len(strata) / 5)):
        raise InputError(
            f"The formula parts the cases into {strata.max() + 1:,} strata, too many to "
            f"permute within. Group its numbers into classes."
        )
    return strata


def listed_cases(
    cells: tuple[Array, Array, Array], cases: Array, strata: Array, by_weekday: bool
) -> Array:
    """A sorted row for each case: its layer, stratum, site and period."""
    check_count("cases", int(cases.sum()), MAX_ROWS, "Use method='poisson'.")
    layer, site, period = cells
    strata = 7 * strata
    if by_weekday:
        strata = strata + period % 7
    rows = np.column_stack([layer, strata, site, period])
    order = np.lexsort(rows.T[::-1])
    return rows[order].repeat(cases[order].astype(np.int64), axis=0)
