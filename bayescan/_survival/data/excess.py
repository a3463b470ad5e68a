"""Giving each row the population's hazard, from a column or from a life table."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.follow_up import Spans
from bayescan._survival.data.life_files import names_a_birth
from bayescan._survival.data.life_table import LifeTable, read_life_table
from bayescan._survival.data.population import YEARS_PER_UNIT, Population
from bayescan._tables.columns.access import as_finite, find_column, plain_name, refuse_rows
from bayescan._tables.parsing.calendar import holds_dates, rough_dates

# The deaths that the population's hazard predicts, over those observed, if its unit is right.
_PLAUSIBLE = (0.002, 1.5)


def life_table_of(names: CohortColumns) -> LifeTable | None:
    if names.life_table is None:
        return None
    life = names.life_table
    if not isinstance(life, LifeTable):
        life = read_life_table(life)
    if names.sex_col is not None and "sex" not in life.table:
        life = replace(life, _notes=life._notes.merged())
        life._notes.warn(
            "sex_col was not used, since the life table has no column for the sex, so everyone "
            "has the same rates. Give a table by sex, or leave sex_col out."
        )
    return life


def life_table_keys(
    life: LifeTable, names: CohortColumns, site_col: Hashable
) -> dict[Hashable, Hashable]:
    """The patients' column for each column by which the life table differs."""
    special = {"sex": names.sex_col, "site": site_col}
    return {name: special.get(plain_name(name), name) for name in life._by}


def population_columns(
    table: pd.DataFrame, names: CohortColumns, life: LifeTable | None, site_col: Hashable
) -> dict[Hashable, Hashable]:
    """The columns that the population's hazard needs, by option or by the life table's name."""
    if life is None:
        name = names.population_hazard_col
        return {} if name is None else {"hazard": find_column(table, name, "population_hazard_col")}
    found: dict[Hashable, Hashable] = {"age": find_column(table, names.age_col, "age_col")}
    for key, name in life_table_keys(life, names, site_col).items():
        found[key] = find_column(table, name, "sex_col" if key == "sex" else "The life table")
    if "year" in life.table and (names.year_col is not None or names.start_col is None):
        found["year"] = find_column(table, names.year_col, "year_col (or start_col)")
    return found


def population_of(
    table: pd.DataFrame,
    columns: dict[Hashable, Hashable],
    life: LifeTable,
    spans: Spans,
    calendar: tuple[Array | None, str | None],
    notes: Notes,
) -> Population:
    """`calendar` has each row's time zero in days since 1970, and the unit of time, if known."""
    origin, unit = calendar
    if unit is None:
        unit = _likely_unit(spans.exit.max(), has_dates=origin is not None)
        notes.warn(
            f"The life table needs the unit of time, which was taken to be {unit}. Give "
            "time_unit= to settle it."
        )
    age_column = table[columns["age"]]
    ages = as_finite(age_column)
    refuse_rows(age_column, (ages < 0) | (ages > 130), "impossible ages", "Give them in years.")
    if "year" in columns and names_a_birth(columns["year"]) and np.median(ages) >= 1:
        raise InputError(
            f"year_col={columns['year']!r} seems to be the birth. Give the year or the date of "
            "time zero, such as the diagnosis."
        )
    has_years = "year" in life.table
    years = _years(table, columns, origin, notes) if has_years else np.zeros(len(table))
    # A patient's age and year are those of the first row.
    first_span = np.maximum.accumulate(np.where(spans.follows, 0, np.arange(len(spans.row))))
    first_row = spans.row[first_span]
    keys = {name: table[columns[name]].iloc[spans.row] for name in life._by}
    population = life._population(keys, ages[first_row], years[first_row], YEARS_PER_UNIT[unit])

    _, n_years, n_ages = population.rates.shape
    elapsed = spans.exit * population.years_per_unit
    is_beyond = (population.age < 0) | (population.age + elapsed > n_ages)
    if has_years:
        is_beyond |= (population.year < 0) | (population.year + elapsed > n_years)
    n_beyond = len(np.unique(spans.subject[is_beyond]))
    if n_beyond:
        notes.add(
            f"For {counted(n_beyond, 'patient')} with an age or a year beyond the life table, "
            "its nearest row was used."
        )
    notes.keep(*life._notes.entries)
    return population


def _likely_unit(longest: float, has_dates: bool) -> str:
    if has_dates or longest > 600:
        return "days"
    return "months" if longest > 40 else "years"


def _years(
    table: pd.DataFrame, columns: dict[Hashable, Hashable], origin: Array | None, notes: Notes
) -> Array:
    """Each row's time zero, as a year with its fraction."""
    if "year" in columns and not holds_dates(table[columns["year"]]):
        column = table[columns["year"]]
        years = as_finite(column)
        refuse_rows(
            column, (years < 1800) | (years > 2200), "impossible years", "Give them as in 2015."
        )
        if (years % 1).any():
            return years
        notes.add(f"Each year in {column.name!r} stands for its middle.")
        return years + 0.5
    if "year" in columns:
        dates = pd.DatetimeIndex(rough_dates(table[columns["year"]], notes)[0])
    elif origin is not None:
        dates = pd.to_datetime(origin, unit="D")
    else:
        raise InputError("The life table needs the calendar. Give year_col, or dates in start_col.")
    return (dates.year + (dates.dayofyear - 1) / (365 + dates.is_leap_year)).to_numpy()


def warn_of_implausible_rates(cohort: Cohort, notes: Notes) -> None:
    time_at_risk = cohort.exit - cohort.entry
    if cohort.population is None:
        hazards = cohort.population_hazard
    else:
        hazards = cohort.population.hazard(cohort.exit - time_at_risk / 2)
    expected = hazards @ time_at_risk
    least, most = _PLAUSIBLE
    if not least < expected / cohort.event.sum() < most:
        notes.warn(
            f"The population's rates predict about {expected:,.3g} deaths, where there are "
            f"{cohort.event.sum():,}. That is implausible. A life table's rates are per year, with "
            "time_unit= for the times; those in population_hazard_col are per unit of the times."
        )
