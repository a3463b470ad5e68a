"""The rows of a table of cases and of its census: their columns, sites and amounts."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._space.sites.joins import Where, known_columns, map_table, with_map_columns
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._space.sites.spread import warn_of_other_places
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    complete_rows,
    find_column,
    mapped,
    matching_columns,
    notes_of,
    refuse_rows,
)
from bayescan._tables.columns.checks import level_key, warn_of_repeated_rows, without_subtotals
from bayescan._tables.files.reading import read_table
from bayescan._tables.formula.syntax import formula_columns, formula_names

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
    date_col: Hashable | None = None
    category_col: Hashable | None = None
    dataset_col: Hashable | None = None
    census_date_col: Hashable | None = None

    @property
    def at_risk(self) -> dict[str, Hashable]:
        options = "population_col", "expected_col", "controls_col"
        return {option: name for option in options if (name := getattr(self, option)) is not None}


def placed(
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
        dropped = f"{counted(is_withheld.sum(), 'row')} without a count of cases"
        notes.warn(
            f"Dropped {dropped}. If those counts were suppressed for being small, the rest are too "
            "high, and that biases the scan. Get the true counts, or use larger areas.",
            methods=f"We dropped {dropped}.",
            excludes=True,
        )
    if ids.name in table and ("cases_col" in given or "date_col" not in given):
        # A row of a line list may well equal another at its site, and on its day.
        least = 0 if "cases_col" in given else 2 * ids.nunique()
        warn_of_repeated_rows(
            table, list(table.columns[:40]) if len(table) < 200_000 else needed, notes, least
        )
    kept = table[is_kept]
    sites, site = place_rows(kept, ids[is_kept], sites, where.coordinates, notes)
    if not is_kept.all():
        warn_of_other_places(ids, is_kept, sites, notes)
    return kept, sites, site


def find_census(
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
        notes.keep(*(note for note in notes_of(census).entries if not note.category))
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


def placed_census(
    table: pd.DataFrame,
    sites: Any,
    where: Where,
    census: pd.DataFrame,
    names: CountColumns,
    notes: Notes,
) -> tuple[
    pd.DataFrame, Sites, Array, dict[str, Hashable], dict[str, Hashable], dict[str, Hashable]
]:
    """The census, the sites and each row's site; its columns of people and of covariates; and the
    cases' columns of those covariates."""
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
    census, sites, site = placed(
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
    return census, sites, site, at_risk, variables, shared


def strata_of(
    sites: tuple[Array, Array], columns: list[tuple[pd.Series, pd.Series]]
) -> list[Array]:
    """Number the census's rows, and then the cases', by their site and their covariates."""
    keys = [
        np.concatenate(sites),
        *(np.concatenate([mapped(c, level_key) for c in pair]) for pair in columns),
    ]
    groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), sort=False)
    return np.split(groups.ngroup().to_numpy(), [len(sites[0])])


def check_counts(column: pd.Series, values: Array, are_whole: bool) -> None:
    refuse_rows(column, values < 0, "negative counts", "Correct them.")
    refuse_rows(
        column, (values % 1 != 0) & are_whole, "fractional counts", "Round them to whole people."
    )


def checked_amounts(
    columns: dict[str, pd.Series], is_bernoulli: bool
) -> tuple[Array, Array, Array]:
    """The cases, the population and the exposure."""
    amounts = {option: as_finite(column) for option, column in columns.items()}
    for option, values in amounts.items():
        check_counts(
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
