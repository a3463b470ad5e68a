"""From a table of cases, and perhaps one of the population, to a purely spatial study."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._counts.data.census import Census, find_census, placed_census, strata_of
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.placing import checked_amounts, checked_counts, placed
from bayescan._counts.model.rows import CountRows
from bayescan._counts.study import CountStudy
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import (
    check_table,
    find_column,
    refuse_rows,
)
from bayescan._tables.columns.checks import without_subtotals
from bayescan._tables.formula.covariates import covariate_table
from bayescan._tables.formula.design import build_design
from bayescan._tables.formula.groups import group_columns, group_table
from bayescan._tables.formula.parsing import Formula
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._registry import Method, check_shape, resolve


def count_study(
    table: Any, sites: Any, names: CountColumns, method: Method, notes: Notes
) -> CountStudy:
    table = check_table(table, "table")
    statistic = resolve(method)
    check_shape(statistic, "counts", "cases at sites")
    is_bernoulli = isinstance(statistic, Bernoulli)
    drop = names.drops_missing
    if names.at_risk.keys() >= {"population_col", "controls_col"} or not names.has_people:
        raise InputError(
            "Give one of population_col and controls_col, or give expected_col, or a table in "
            "population=."
        )
    if is_bernoulli and (names.formula or names.expected_col is not None):
        raise InputError(
            "The Bernoulli scan takes no formula or expected counts. Use method='poisson'."
        )
    formula = _parsed(names.formula)
    names = replace(names, formula=formula.variables)
    table, sites, where = located(table, sites, names.where, drop, notes)
    wanted = formula_names(names.formula, known_columns(table, sites))
    ids = site_column(table, sites, where.site_col)
    if names.cases_col is not None and ids.name in table:
        cases_name = find_column(table, names.cases_col, "cases_col")
        table = without_subtotals(table, ids.name, cases_name, notes)
    census = find_census(table, sites, names, ids.name, notes)
    table = with_map_columns(table, sites, where, wanted, notes)
    if census is None:
        given = {"cases_col": names.cases_col} | names.at_risk
        given = {option: find_column(table, name, option) for option, name in given.items()}
        variables = formula_columns(table, names.formula)
        table, sites, site = placed(table, sites, where, given, variables, drop, notes)
        columns = {option: table[name] for option, name in given.items()}
    else:
        people = placed_census(table, sites, where, census, names, notes)
        sites = people.sites
        site, table, columns = _joined(table, where, people, names, notes)
    cases, population, exposure = checked_amounts(columns, is_bernoulli)
    has_people = exposure > 0
    site = site[has_people]
    cases = cases[has_people]
    population = population[has_people]
    table = table[has_people]
    covariates = covariate_table(
        table, formula_columns(table, formula.covariates), formula.covariates, notes
    )
    groups = group_table(table, group_columns(table, formula), notes)
    if census is None:
        _note_rows_of_sites(site, cases, sites, names, notes)
        strata = pd.concat([covariates, groups], axis=1)
        _warn_of_repeated_population(site, population, strata, names, notes)
    design = build_design(covariates, formula.covariates, notes).with_terms(formula, groups)
    rows = CountRows.of(site, cases, population, exposure[has_people], design)
    return CountStudy.of_rows(sites, statistic, rows, formula.text, names.weights)


def _parsed(formula: str | None) -> Formula:
    if formula is None:
        return Formula(None, None)
    from bayescan._field.terms.registry import read_formula  # A plain scan loads no model.

    return read_formula(formula)


def _joined(
    table: pd.DataFrame, where: Where, census: Census, names: CountColumns, notes: Notes
) -> tuple[Array, pd.DataFrame, dict[str, pd.Series]]:
    """For each site and stratum of the census: its site, its first row, and its amounts."""
    sites = census.sites
    given = {}
    if names.cases_col is not None:
        given["cases_col"] = find_column(table, names.cases_col, "cases_col")
    table, _, case_site = placed(
        table, sites, Where(where.site_col), given, census.shared, names.drops_missing, notes
    )
    if given:
        cases_column = table[given["cases_col"]]
    else:
        notes.add(f"Each of the {len(table):,} rows counted as one case.")
        cases_column = pd.Series(1, table.index, name="cases")
    stratum, case_stratum = strata_of(census.site, case_site, census.covariate_pairs(table))
    cases = checked_counts(cases_column, are_whole=True)
    refuse_rows(
        site_column(table, sites, where.site_col),
        (case_stratum > stratum.max()) & (cases > 0),
        "cases at a site, or in a stratum, that the population lacks",
        "Add it to the population.",
    )
    first_rows = np.unique(stratum, return_index=True)[1]
    n_strata = len(first_rows)
    if n_strata < len(stratum):
        notes.add(f"Added up the population's {len(stratum):,} rows into {n_strata:,}.")
    site = census.site[first_rows]
    ids = sites.ids[site]
    case_totals = np.bincount(case_stratum, cases, n_strata)[:n_strata]
    columns = {"cases_col": pd.Series(case_totals, ids, name=cases_column.name)}
    for option, name in census.at_risk.items():
        amounts = checked_counts(census.table[name], are_whole=False)
        columns[option] = pd.Series(np.bincount(stratum, amounts), ids, name=name)
    return site, census.table.iloc[first_rows], columns


def _note_rows_of_sites(
    site: Array, cases: Array, sites: Sites, names: CountColumns, notes: Notes
) -> None:
    """A table of cases onto which a population was merged lacks the sites without a case."""
    observed = np.bincount(site, cases, len(sites))
    n_rows = np.bincount(site, minlength=len(sites))
    if n_rows.max() > 1 and not names.formula:
        notes.add(f"Added up {len(site):,} rows into {np.count_nonzero(n_rows):,} sites.")
    absent = sites.ids[n_rows == 0]
    fewest = observed[n_rows > 0].min()
    zeros_are_likely = 0 < fewest <= 2 and (observed <= 3).sum() > len(absent) + 1
    if len(absent) and zeros_are_likely:
        notes.warn(
            f"No row has zero cases, and {counted(len(absent), 'site')} of the map have no row: "
            f"{listing(absent)}. If they had no case, leaving them out changes the result. Give "
            "everyone at risk in population=."
        )


def _warn_of_repeated_population(
    site: Array, population: Array, covariates: pd.DataFrame, names: CountColumns, notes: Notes
) -> None:
    """A merge also repeats a site's population in each of its rows."""
    if names.population_col is None or np.bincount(site).max() == 1:
        return
    keys = [site, *(column.to_numpy() for _, column in covariates.items())]
    groups = pd.Series(population).groupby(keys)
    n_rows = groups.size()
    is_level = groups.min() == groups.max()
    if n_rows.nunique() > 1 and is_level[n_rows > 1].mean() > 0.9:
        notes.warn(
            f"Column {names.population_col!r} repeats in all rows of a site, and sites have from "
            f"{n_rows.min()} to {n_rows.max()} rows, so adding the rows up gives them false "
            "populations. Give one row for each site in a table of its own, with population=."
        )
