"""From a table of cases, and perhaps one of the population, to checked counts."""

from __future__ import annotations

import os
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, canonical_order
from bayescan._common.errors import InputError, Notes, choice, counted, listing
from bayescan._counts.study import CountStudy
from bayescan._space.joins import Where, known_columns, located, map_table, with_map_columns
from bayescan._space.placing import place_rows, site_column
from bayescan._space.sites import Sites
from bayescan._space.spread import warn_of_other_places
from bayescan._tables.checks import level_key, warn_of_repeated_rows, without_subtotals
from bayescan._tables.columns import (
    as_finite,
    check_table,
    complete_rows,
    find_column,
    mapped,
    matching_columns,
    notes_of,
    refuse_rows,
)
from bayescan._tables.design import build_design, covariate_table
from bayescan._tables.formulas import formula_columns, formula_names
from bayescan._tables.reading import read_table
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._registry import Method, check_shape, resolve

_MOST_PEOPLE = 10**9  # NumPy's hypergeometric sampler stops here.
_DROP = "Give missing='drop' to leave those rows out."


@dataclass(frozen=True, kw_only=True)
class CountColumns:
    """See `scan_counts`."""

    where: Where = field(default_factory=Where)
    cases_col: Hashable | None = None
    population_col: Hashable | None = None
    expected_col: Hashable | None = None
    controls_col: Hashable | None = None
    population: Any = None
    formula: str | None = None
    missing: str = "raise"
    weights: Any = None

    @property
    def at_risk(self) -> dict[str, Hashable]:
        options = "population_col", "expected_col", "controls_col"
        return {option: name for option in options if (name := getattr(self, option)) is not None}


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
    census = _census(table, sites, names, ids.name, notes)
    table = with_map_columns(table, sites, where, wanted, notes)
    if census is None:
        given = {"cases_col": names.cases_col} | names.at_risk
        given = {option: find_column(table, name, option) for option, name in given.items()}
        variables = formula_columns(table, names.formula)
        table, sites, site = _placed(table, sites, where, given, variables, drop, notes)
        columns = {option: table[name] for option, name in given.items()}
    else:
        sites, site, table, columns = _joined(table, sites, where, census, names, notes)
        variables = formula_columns(table, names.formula)
    cases, population, exposure = _amounts(columns, is_bernoulli)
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


def _placed(
    table: pd.DataFrame,
    sites: Any,
    where: Where,
    given: dict[str, Hashable],
    variables: dict[str, Hashable],
    drop: bool,
    notes: Notes,
) -> tuple[pd.DataFrame, Sites, Array]:
    """The complete rows, the sorted sites, and each row's site."""
    ids = site_column(table, sites, where.site_col)
    needed = [
        name
        for name in dict.fromkeys([*given.values(), *variables.values(), ids.name])
        if name in table
    ]
    is_kept = complete_rows(table[needed].isna(), drop, _DROP, notes)
    if (
        "cases_col" in given
        and (is_withheld := table[given["cases_col"]].isna() & ids.notna()).any()
    ):
        notes.warn(
            f"Dropped {counted(is_withheld.sum(), 'row')} without a count of cases. If those "
            "counts were "
            "suppressed for being small, the rest are too high, and that biases the scan. Get the "
            "true counts, or use larger areas."
        )
    if ids.name in table:
        # A row of a line list may well equal another at its site.
        least = 0 if "cases_col" in given else 2 * ids.nunique()
        warn_of_repeated_rows(
            table, list(table.columns[:40]) if len(table) < 200_000 else needed, notes, least
        )
    kept = table[is_kept]
    sites, site = place_rows(kept, ids[is_kept], sites, where.coordinates, notes)
    if not is_kept.all():
        warn_of_other_places(ids, is_kept, sites, notes)
    return kept, sites, site


def _census(
    table: pd.DataFrame, sites: Any, names: CountColumns, site_name: Hashable, notes: Notes
) -> pd.DataFrame | None:
    """The table of the people at risk, unless the cases' own rows hold them."""
    if isinstance(given := names.population, pd.Series):
        return pd.DataFrame(
            {site_name: given.index, names.population_col or "population": given.to_numpy()}
        )
    if given is not None:
        census = (
            read_table(given, id_cols=[site_name])
            if isinstance(given, str | os.PathLike)
            else given
        )
        notes.remarks += notes_of(census).remarks
        return check_table(census, "population")
    on_map = map_table(sites)
    if all(
        matching_columns(on_map, n) and not matching_columns(table, n)
        for n in names.at_risk.values()
    ):
        notes.add(f"Took {listing(names.at_risk.values())} from the map.")
        return on_map.reset_index(drop=True).assign(**{str(site_name): sites.ids})
    if names.cases_col is None:
        raise InputError(
            "cases_col is needed. If each row is one case, give the people at risk in population=, "
            "or on the map, so that sites without a case count too. The columns are "
            f"{listing(table.columns, 15)}."
        )
    return None


def _joined(
    table: pd.DataFrame,
    sites: Any,
    where: Where,
    census: pd.DataFrame,
    names: CountColumns,
    notes: Notes,
) -> tuple[Sites, Array, pd.DataFrame, dict[str, pd.Series]]:
    """The cases, added up in each site and stratum of the census."""
    labels = [
        site_column(table, sites, where.site_col).name,
        getattr(sites, "ids", census.index).name,
        census.index.name,
        "site",
    ]
    key = next(
        (
            name
            for name in labels
            if name is not None and (matching_columns(census, name) or name == census.index.name)
        ),
        None,
    )
    if key is None:
        raise InputError(
            f"population needs a column of site ids called {labels[0]!r}. Its columns are "
            f"{listing(census.columns, 15)}."
        )
    census = census if matching_columns(census, key) else census.reset_index()
    key = find_column(census, key, "site_col")
    at_risk = {
        o: find_column(census, n, o)
        for o, n in (names.at_risk or {"population_col": "population"}).items()
    }
    census = without_subtotals(census, key, next(iter(at_risk.values())), notes)
    census = with_map_columns(
        census, sites, Where(key), formula_names(names.formula, known_columns(census, sites)), notes
    )
    variables, drop = formula_columns(census, names.formula), names.missing == "drop"
    census, sites, site = _placed(
        census, sites, replace(where, site_col=key), at_risk, variables, drop, notes
    )
    # A covariate that the cases lack must be the same throughout a site.
    shared = {name: found[0] for name in variables if (found := matching_columns(table, name))}
    for name in variables.keys() - shared.keys():
        if (census[variables[name]].groupby(site).nunique() > 1).any():
            raise InputError(
                f"The population differs by {name!r} within sites, so the cases need that column "
                "too."
            )
    counts = (
        {}
        if names.cases_col is None
        else {"cases_col": find_column(table, names.cases_col, "cases_col")}
    )
    table, _, case_site = _placed(table, sites, Where(where.site_col), counts, shared, drop, notes)
    if not counts:
        notes.add(f"Each of the {len(table):,} rows counted as one case.")
    keys = [np.append(site, case_site)]
    keys += [
        np.append(mapped(census[variables[n]], level_key), mapped(table[c], level_key))
        for n, c in shared.items()
    ]
    cell, case_cell = np.split(
        pd.DataFrame(dict(enumerate(keys)))
        .groupby(list(range(len(keys))), sort=False)
        .ngroup()
        .to_numpy(),
        [len(site)],
    )
    cases = table[counts["cases_col"]] if counts else pd.Series(1, table.index, name="cases")
    _check_counts(cases, values := as_finite(cases), True)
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
        _check_counts(census[column], amounts := as_finite(census[column]), False)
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


def _check_counts(column: pd.Series, values: Array, are_whole: bool) -> None:
    refuse_rows(column, values < 0, "negative counts", "Correct them.")
    refuse_rows(
        column, (values % 1 != 0) & are_whole, "fractional counts", "Round them to whole people."
    )


def _amounts(columns: dict[str, pd.Series], is_bernoulli: bool) -> tuple[Array, Array, Array]:
    """The cases, the population and the exposure."""
    amounts = {option: as_finite(column) for option, column in columns.items()}
    for option, values in amounts.items():
        _check_counts(
            columns[option], values, is_bernoulli or option in ("cases_col", "controls_col")
        )
    cases = amounts["cases_col"]
    if "controls_col" in amounts:
        amounts["population_col"] = cases + amounts["controls_col"]
    population = amounts.get("population_col", amounts.get("expected_col", cases))
    exposure = amounts.get("expected_col", population) * (population > 0)
    problem = "cases where the population or the expected count is zero"
    refuse_rows(
        columns["cases_col"],
        (cases > 0) & (exposure == 0),
        problem,
        "Correct it, or merge those rows with others.",
    )
    if not cases.any():
        raise InputError(f"Column {columns['cases_col'].name!r} has no cases. Check cases_col.")
    if is_bernoulli:
        refuse_rows(
            columns["cases_col"],
            cases > population,
            "more cases than people",
            "The population must include the cases.",
        )
        if population.sum() >= _MOST_PEOPLE:
            raise InputError(
                f"The Bernoulli scan takes under {_MOST_PEOPLE:,} people. Use method='poisson'."
            )
    return cases, population, exposure
