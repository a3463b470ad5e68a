"""A table of the people at risk, apart from that of the cases."""

import os
from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.placing import placed
from bayescan._space.sites.joins import Where, known_columns, map_table, with_map_columns
from bayescan._space.sites.placing import site_column
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import (
    check_table,
    find_column,
    mapped,
    matching_columns,
    notes_of,
)
from bayescan._tables.columns.checks import level_key, without_subtotals
from bayescan._tables.columns.source import user_index
from bayescan._tables.files.reading import read_used
from bayescan._tables.formula.syntax import formula_columns, formula_names


@dataclass(frozen=True, eq=False)
class Census:
    """The complete rows, with each one's `site`.

    `at_risk` names the columns of people, by option. `variables` names the formula's columns
    here, and `shared` names those of them that the cases' table has too.
    """

    table: pd.DataFrame
    sites: Sites
    site: Array
    at_risk: dict[str, Hashable]
    variables: dict[str, Hashable]
    shared: dict[str, Hashable]

    def covariate_pairs(self, cases: pd.DataFrame) -> list[tuple[pd.Series, pd.Series]]:
        """Each shared covariate, here and among the cases."""
        return [
            (self.table[self.variables[name]], cases[column])
            for name, column in self.shared.items()
        ]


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
            read_used(given, id_cols=[site_name]) if isinstance(given, str | os.PathLike) else given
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


def _site_key(census: pd.DataFrame, cases_key: Hashable, sites: Any) -> Hashable:
    """The name of the census's column, or index, of site ids."""
    index_name = user_index(census).name
    map_key = sites.ids.name if hasattr(sites, "ids") else index_name
    for name in (cases_key, map_key, index_name, "site"):
        if name is not None and (matching_columns(census, name) or name == index_name):
            return name
    raise InputError(
        f"population needs a column of site ids called {cases_key!r}. Its columns are "
        f"{listing(census.columns, 15)}."
    )


def placed_census(
    table: pd.DataFrame,
    sites: Any,
    where: Where,
    census: pd.DataFrame,
    names: CountColumns,
    notes: Notes,
) -> Census:
    key = _site_key(census, site_column(table, sites, where.site_col).name, sites)
    if not matching_columns(census, key):
        census = census.reset_index()
    key = find_column(census, key, "site_col")
    wanted = names.at_risk or {"population_col": "population"}
    at_risk = {option: find_column(census, name, option) for option, name in wanted.items()}
    census = without_subtotals(census, key, next(iter(at_risk.values())), notes)
    in_formula = formula_names(names.formula, known_columns(census, sites))
    census = with_map_columns(census, sites, Where(key), in_formula, notes)
    variables = formula_columns(census, names.formula)
    census, sites, site = placed(
        census, sites, replace(where, site_col=key), at_risk, variables, names.drops_missing, notes
    )
    # A covariate that the cases lack must be the same throughout a site.
    shared = {name: found[0] for name in variables if (found := matching_columns(table, name))}
    for name in variables.keys() - shared.keys():
        if (census[variables[name]].groupby(site).nunique() > 1).any():
            raise InputError(
                f"The population differs by {name!r} within sites, so the cases need that column "
                "too."
            )
    return Census(census, sites, site, at_risk, variables, shared)


def strata_of(
    census_site: Array, case_site: Array, pairs: list[tuple[pd.Series, pd.Series]]
) -> tuple[Array, Array]:
    """Number the census's rows, and then the cases', by their site and their covariates."""
    keys = [np.concatenate([census_site, case_site])]
    for pair in pairs:
        keys.append(np.concatenate([mapped(column, level_key) for column in pair]))
    groups = pd.DataFrame(dict(enumerate(keys))).groupby(list(range(len(keys))), sort=False)
    numbers = groups.ngroup().to_numpy()
    return numbers[: len(census_site)], numbers[len(census_site) :]
