"""The rows of a table of cases or of people: their sites, and their checked amounts."""

from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted
from bayescan._space.sites.joins import Where
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._space.sites.spread import warn_of_other_places
from bayescan._tables.columns.access import (
    as_finite,
    complete_rows,
    refuse_rows,
)
from bayescan._tables.columns.checks import warn_of_repeated_rows

_MOST_PEOPLE = 10**9  # NumPy's hypergeometric sampler stops here.
_DROP = "Give missing='drop' to leave those rows out."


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
    used = dict.fromkeys([*given.values(), *variables.values(), ids.name])
    needed = [name for name in used if name in table]
    is_kept = complete_rows(table[needed].isna(), drop, _DROP, notes)
    n_withheld = 0
    if "cases_col" in given:
        n_withheld = (table[given["cases_col"]].isna() & ids.notna()).sum()
    if n_withheld:
        dropped = f"{counted(n_withheld, 'row')} without a count of cases"
        notes.warn(
            f"Dropped {dropped}. If those counts were suppressed for being small, the rest are too "
            "high, and that biases the scan. Get the true counts, or use larger areas.",
            methods=f"We dropped {dropped}.",
            excludes=True,
        )
    if ids.name in table and ("cases_col" in given or "date_col" not in given):
        # A row of a line list may well equal another at its site, and on its day.
        least = 0 if "cases_col" in given else 2 * ids.nunique()
        compared = list(table.columns[:40]) if len(table) < 200_000 else needed
        warn_of_repeated_rows(table, compared, notes, least)
    kept = table[is_kept]
    sites, site = place_rows(kept, ids[is_kept], sites, where.coordinates, notes)
    if not is_kept.all():
        warn_of_other_places(ids, is_kept, sites, notes)
    return kept, sites, site


def check_counts(column: pd.Series, values: Array, are_whole: bool) -> None:
    refuse_rows(column, values < 0, "negative counts", "Correct them.")
    if are_whole:
        refuse_rows(column, values % 1 != 0, "fractional counts", "Round them to whole people.")


def checked_counts(column: pd.Series, *, are_whole: bool) -> Array:
    values = as_finite(column)
    check_counts(column, values, are_whole)
    return values


def checked_amounts(
    columns: dict[str, pd.Series], is_bernoulli: bool
) -> tuple[Array, Array, Array]:
    """The cases, the population and the exposure."""
    amounts = {option: as_finite(column) for option, column in columns.items()}
    for option, values in amounts.items():
        are_whole = is_bernoulli or option in ("cases_col", "controls_col")
        check_counts(columns[option], values, are_whole)
    cases = amounts["cases_col"]
    if "controls_col" in amounts:
        amounts["population_col"] = cases + amounts["controls_col"]
    population = amounts.get("population_col", amounts.get("expected_col", cases))
    exposure = np.where(population > 0, amounts.get("expected_col", population), 0)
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
