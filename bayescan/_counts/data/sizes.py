"""How many cases each cell should expect, from its people and their covariates."""

import math
from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.days import census_day
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._counts.data.census import Census, strata_of
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.placing import checked_amounts, checked_counts
from bayescan._counts.model.rates import fitted_rates
from bayescan._counts.study import CountStudy
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.periods import census_weights, has_one_for_each_period, period_weights
from bayescan._tables.columns.access import (
    find_column,
    mapped,
    matching_columns,
    refuse_rows,
)
from bayescan._tables.columns.checks import level_key
from bayescan._tables.formula.covariates import covariate_table
from bayescan._tables.formula.design import build_design
from bayescan._tables.formula.syntax import formula_columns


@dataclass(frozen=True, eq=False)
class CaseRows:
    """The complete rows, with each one's cell in a table of this `shape`.

    `columns` has the names of the table's columns, by option.
    """

    table: pd.DataFrame
    columns: dict[str, Hashable]
    layer: Array
    site: Array
    period: Array
    shape: tuple[int, int, int]
    cases: Array

    def column(self, option: str) -> pd.Series:
        return self.table[self.columns[option]]

    def summed(self, values: Array) -> Array:
        flat = np.ravel_multi_index((self.layer, self.site, self.period), self.shape)
        return np.bincount(flat, values, math.prod(self.shape)).reshape(self.shape)


def _rates(cases: Array, exposure: Array, covariates: Array) -> Array:
    rates = np.zeros(len(cases))
    has_people = exposure > 0
    if cases.any() and has_people.any():
        rates[has_people] = fitted_rates(
            cases[has_people], exposure[has_people], covariates[has_people]
        )
    return rates


def _design_matrix(
    table: pd.DataFrame, variables: dict[str, Hashable], formula: str | None, notes: Notes
) -> Array:
    return build_design(covariate_table(table, variables, formula, notes), formula, notes).matrix


def sizes_in_rows(
    rows: CaseRows,
    names: CountColumns,
    is_binomial: bool,
    cylinders: Cylinders | None,
    notes: Notes,
) -> tuple[Array, Array]:
    """The cells' sizes and the sites' people, where each row has its own people at risk."""
    options = [option for option in rows.columns if option in ("cases_col", *names.at_risk)]
    columns = {option: rows.column(option) for option in options}
    cases, people, exposure = checked_amounts(columns, is_binomial)
    if cylinders is not None and not is_binomial and "expected_col" not in columns:
        # A period's people are the mean over its dates, and are at risk for all its days.
        days = cylinders._period.spans(rows.column("date_col"))[0]
        first_rows = np.unique(days, return_index=True)[1]
        n_dates = np.bincount(rows.period[first_rows], minlength=rows.shape[2])
        exposure = exposure * np.diff(cylinders._edges)[rows.period] / n_dates[rows.period]
        people = people / n_dates.sum()
        _warn_of_absent_dates(rows, n_dates, notes)
    if names.formula:
        variables = formula_columns(rows.table, names.formula)
        covariates = _design_matrix(rows.table, variables, names.formula, notes)
        exposure = exposure.copy()
        for layer in range(rows.shape[0]):
            own = rows.layer == layer
            exposure[own] *= _rates(cases[own], exposure[own], covariates[own])
    return rows.summed(exposure), np.bincount(rows.site, people, rows.shape[1])


def _warn_of_absent_dates(rows: CaseRows, n_dates: Array, notes: Notes) -> None:
    n_rows = rows.summed(np.ones(len(rows.cases))).sum(axis=0)
    is_short = n_rows[n_rows.any(axis=1)] < np.maximum(n_dates, 1)
    if is_short.any():
        notes.warn(
            f"In {counted(is_short.sum(), 'period')} of a site, a date has no row, so nobody "
            f"counts as at risk on it. If it had no case, give the people at risk in a "
            f"table of their own, with population=."
        )


def _censuses(
    census: pd.DataFrame, names: CountColumns, cylinders: Cylinders | None, notes: Notes
) -> tuple[Array, Array]:
    """Each row's census; and by census and period, the time at risk of one person."""
    if cylinders is None:
        return np.zeros(len(census), np.int64), np.ones((1, 1))
    edges = cylinders._edges
    name = names.census_date_col
    if name is None:
        usual = (names.date_col, "year", "date")
        name = next((each for each in usual if matching_columns(census, each)), None)
    if name is None:
        return np.zeros(len(census), np.int64), np.diff(edges)[None].astype(float)
    column = census[find_column(census, name, "census_date_col")]
    refuse_rows(column, column.isna(), "no date", "Complete those rows.")
    first, last = cylinders._period.spans(column)
    days, first_rows, moment = np.unique(
        census_day(first, last), return_index=True, return_inverse=True
    )
    if has_one_for_each_period(days, edges):
        notes.add(f"Each period has its own population, by the column {column.name!r}.")
        return moment, period_weights(days, edges)
    notes.add(f"The population was interpolated between the dates in its column {column.name!r}.")
    return moment, census_weights(days, (first == last)[first_rows], edges)


def sizes_in_census(
    rows: CaseRows, census: Census, names: CountColumns, cylinders: Cylinders | None, notes: Notes
) -> tuple[Array, Array]:
    """The same from a table of the people at risk, which may hold several censuses."""
    table = census.table
    sites = census.sites
    option = "expected_col" if "expected_col" in census.at_risk else "population_col"
    if option not in census.at_risk:
        raise InputError(
            "Controls need rows of their own in the table of cases, with their dates and data sets."
        )
    amounts = checked_counts(table[census.at_risk[option]], are_whole=False)
    moment, weights = _censuses(table, names, cylinders, notes)
    n_censuses = len(weights)
    n_seen = pd.Series(moment).groupby(census.site).nunique()
    if len(lacking := sites.ids[n_seen.index[n_seen < n_censuses]]):
        raise InputError(
            f"The population lacks sites {listing(lacking)} at some of its dates. Give every "
            f"site at each, with 0 if nobody lived there."
        )
    set_columns = [] if names.dataset_col is None else matching_columns(table, names.dataset_col)
    pairs = census.covariate_pairs(rows.table)
    pairs += [(table[column], rows.column("dataset_col")) for column in set_columns]
    stratum, case_stratum = strata_of(census.site, rows.site, pairs)
    is_lost = (case_stratum > stratum.max()) & (rows.cases > 0)
    refuse_rows(
        pd.Series(sites.ids[rows.site], rows.table.index, name="site"),
        is_lost,
        f"{counted(rows.cases[is_lost].sum(), 'case')} at a site, or in a stratum, without "
        f"population,",
        "Add it to the population, or remove those rows.",
    )
    first_rows = np.unique(stratum, return_index=True)[1]
    n_strata = len(first_rows)
    site = census.site[first_rows]
    people = np.zeros((n_strata, n_censuses))
    np.add.at(people, (stratum, moment), amounts)
    person_days = people @ weights.sum(axis=1)
    covariates = _design_matrix(table.iloc[first_rows], census.variables, names.formula, notes)
    sizes = np.zeros(rows.shape)
    for layer in range(len(sizes)):
        is_own = rows.layer == layer
        exposure = person_days
        for column in set_columns:
            label = level_key(rows.column("dataset_col")[is_own].iloc[0])
            is_of_set = mapped(table[column].iloc[first_rows], level_key) == label
            exposure = np.where(is_of_set, exposure, 0)
        cases = np.bincount(case_stratum[is_own], rows.cases[is_own], n_strata)[:n_strata]
        daily_cases = np.zeros((len(sites), n_censuses))
        np.add.at(daily_cases, site, people * _rates(cases, exposure, covariates)[:, None])
        sizes[layer] = daily_cases @ weights
    return sizes, np.bincount(site, person_days / weights.sum(), len(sites))


def check_people(study: CountStudy) -> None:
    if (is_lost := (study.cases > 0) & (study.sizes == 0)).any():
        raise InputError(
            f"{counted(study.cases[is_lost].sum(), 'case')} lie where or when there is no "
            f"population, at sites {listing(study.sites.ids[is_lost.any(axis=(0, 2))])}. Add "
            f"it to the population, or remove those cases."
        )
