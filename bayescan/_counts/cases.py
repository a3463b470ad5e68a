"""From a table of cases, and perhaps one of the population, to checked counts."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, canonical_order
from bayescan._common.errors import InputError, Notes, choice, counted, listing
from bayescan._counts.rows import (
    CountColumns,
    check_counts,
    checked_amounts,
    find_census,
    placed,
    placed_census,
    strata_of,
)
from bayescan._counts.study import CountStudy
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    find_column,
    refuse_rows,
)
from bayescan._tables.columns.checks import without_subtotals
from bayescan._tables.formula.design import build_design, covariate_table
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._registry import Method, check_shape, resolve


def count_study(
    table: Any, sites: Any, names: CountColumns, method: Method, notes: Notes
) -> CountStudy:
    table, statistic = check_table(table, "table"), resolve(method)
    check_shape(statistic, "counts", "cases at sites")
    is_bernoulli, drop = (
        isinstance(statistic, Bernoulli),
        choice("missing", names.missing, ("raise", "drop")) == "drop",
    )
    if names.at_risk.keys() >= {"population_col", "controls_col"} or (
        not names.at_risk and names.population is None
    ):
        raise InputError(
            "Give one of population_col and controls_col, or give expected_col, or a table in "
            "population=."
        )
    if is_bernoulli and (names.formula or names.expected_col is not None):
        raise InputError(
            "The Bernoulli scan takes no formula or expected counts. Use method='poisson'."
        )
    table, sites, where = located(table, sites, names.where, drop, notes)
    wanted = formula_names(names.formula, known_columns(table, sites))
    ids = site_column(table, sites, where.site_col)
    if names.cases_col is not None and ids.name in table:
        table = without_subtotals(
            table, ids.name, find_column(table, names.cases_col, "cases_col"), notes
        )
    census = find_census(table, sites, names, ids.name, notes)
    table = with_map_columns(table, sites, where, wanted, notes)
    if census is None:
        given = {"cases_col": names.cases_col} | names.at_risk
        given = {option: find_column(table, name, option) for option, name in given.items()}
        variables = formula_columns(table, names.formula)
        table, sites, site = placed(table, sites, where, given, variables, drop, notes)
        columns = {option: table[name] for option, name in given.items()}
    else:
        sites, site, table, columns = _joined(table, sites, where, census, names, notes)
        variables = formula_columns(table, names.formula)
    cases, population, exposure = checked_amounts(columns, is_bernoulli)
    live = exposure > 0
    covariates = covariate_table(table[live], variables, names.formula, notes)
    if census is None:
        _warn_of_lost_denominators(
            site[live], cases[live], population[live], covariates, sites, names, notes
        )
    parts = (
        site[live],
        cases[live],
        population[live],
        exposure[live],
        build_design(covariates, names.formula, notes).matrix,
    )
    order = canonical_order(*parts)
    site, cases, population, exposure, matrix = (part[order] for part in parts)
    return CountStudy(
        sites,
        statistic,
        site,
        cases,
        population,
        exposure,
        matrix,
        names.formula,
        neighbours=names.weights,
    )


def _joined(
    table: pd.DataFrame,
    sites: Any,
    where: Where,
    census: pd.DataFrame,
    names: CountColumns,
    notes: Notes,
) -> tuple[Sites, Array, pd.DataFrame, dict[str, pd.Series]]:
    """The cases, added up in each site and stratum of the census."""
    census, sites, site, at_risk, variables, shared = placed_census(
        table, sites, where, census, names, notes
    )
    drop = names.missing == "drop"
    counts = (
        {}
        if names.cases_col is None
        else {"cases_col": find_column(table, names.cases_col, "cases_col")}
    )
    table, _, case_site = placed(table, sites, Where(where.site_col), counts, shared, drop, notes)
    if not counts:
        notes.add(f"Each of the {len(table):,} rows counted as one case.")
    cell, case_cell = strata_of(
        (site, case_site), [(census[variables[n]], table[c]) for n, c in shared.items()]
    )
    cases = table[counts["cases_col"]] if counts else pd.Series(1, table.index, name="cases")
    check_counts(cases, values := as_finite(cases), True)
    problem = "cases at a site, or in a stratum, that the population lacks"
    refuse_rows(
        site_column(table, sites, where.site_col),
        (case_cell > cell.max()) & (values > 0),
        problem,
        "Add it to the population.",
    )
    firsts = np.unique(cell, return_index=True)[1]
    if len(firsts) < len(cell):
        notes.add(f"Added up the population's {len(cell):,} rows into {len(firsts):,}.")
    totals = {"cases_col": np.bincount(case_cell, values, len(firsts))[: len(firsts)]}
    for option, column in at_risk.items():
        check_counts(census[column], amounts := as_finite(census[column]), False)
        totals[option] = np.bincount(cell, amounts)
    called = {"cases_col": cases.name} | at_risk
    columns = {
        o: pd.Series(total, sites.ids[site[firsts]], name=called[o]) for o, total in totals.items()
    }
    return sites, site[firsts], census.iloc[firsts], columns


def _warn_of_lost_denominators(
    site: Array,
    cases: Array,
    population: Array,
    covariates: pd.DataFrame,
    sites: Sites,
    names: CountColumns,
    notes: Notes,
) -> None:
    """What goes wrong when a population is merged onto a table of cases."""
    observed, n_rows = np.bincount(site, cases, len(sites)), np.bincount(site, minlength=len(sites))
    if n_rows.max() > 1 and not names.formula:
        notes.add(f"Added up {len(site):,} rows into {np.count_nonzero(n_rows):,} sites.")
    if (
        (absent := sites.ids[n_rows == 0]).size
        and 0 < observed[n_rows > 0].min() <= 2
        and (observed <= 3).sum() > len(absent) + 1
    ):
        notes.warn(
            f"No row has zero cases, and {counted(len(absent), 'site')} of the map have no row: "
            f"{listing(absent)}. "
            "If they had no case, leaving them out changes the result. Give everyone at risk in "
            "population=."
        )
    if names.population_col is None or n_rows.max() == 1:
        return
    groups = pd.Series(population).groupby([site, *(c.to_numpy() for _, c in covariates.items())])
    sizes, is_level = groups.size(), groups.min() == groups.max()
    if sizes.nunique() > 1 and is_level[sizes > 1].mean() > 0.9:
        notes.warn(
            f"Column {names.population_col!r} repeats in all rows of a site, and sites have from "
            f"{sizes.min()} to "
            f"{sizes.max()} rows, so adding the rows up gives them false populations. Give one "
            "row for "
            "each site in a table of its own, with population=."
        )
