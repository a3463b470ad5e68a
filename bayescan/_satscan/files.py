"""SaTScan's input files, for purely spatial analyses."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, counted, listing, number_within
from bayescan._common.keywords import checks_keywords
from bayescan._satscan.records import (
    FileName,
    axes,
    census_days,
    check_censuses,
    extras,
    field_of,
    full_year,
    individuals,
    note_short_years,
    plain_lines,
    read_coordinates,
    read_rows,
    warn_of_unused_fields,
)
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_list

_ATTRIBUTES = {
    "poisson": [],
    "bernoulli": [],
    "exponential": ["time"],
    "normal": ["value"],
}


@checks_keywords
def read_satscan(
    cases: FileName,
    coordinates: FileName,
    *,
    coordinates_type: str,
    model: str | None = None,
    population: FileName | None = None,
    controls: FileName | None = None,
    has_dates: bool = False,
    years: float | tuple[float, float] | None = None,
) -> tuple[pd.DataFrame, Sites]:
    """Read SaTScan's files as a table and its sites.

    The table has ``site``, and by model: ``cases``, ``population`` and, with covariates,
    ``stratum`` (Poisson); ``cases`` and ``controls`` (Bernoulli); ``time`` and ``event``
    (exponential); or ``value`` and perhaps ``weight`` (normal).

    Parameters
    ----------
    cases, coordinates, population, controls : path
    coordinates_type : {"latlong", "cartesian"}
        The file does not say. With "latlong", latitude comes first.
    model : {"poisson", "bernoulli", "exponential", "normal"}
        By default, Poisson with a population file and Bernoulli with a control file.
    has_dates : bool
        Whether a date follows each count of cases or controls. All dates are kept.
    years : float or (first, last), optional
        For a population given in several years: the year to use, or the period to average over.

    Returns
    -------
    DataFrame, Sites

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("demo.cas").write_text("a 1 12.5 0\\nb 2 30 1\\n")
    >>> _ = Path("demo.geo").write_text("a 0 0\\nb 1 0\\n")
    >>> table, sites = bs.read_satscan(
    ...     "demo.cas", "demo.geo", coordinates_type="cartesian", model="exponential"
    ... )
    >>> table["event"].tolist()
    [1, 0, 0]
    """
    if not model and (population or controls):
        model = "poisson" if population else "bernoulli"
    model = choice("model", model, _ATTRIBUTES)
    has_right_population = (model == "poisson") == (population is not None)
    has_right_controls = (model == "bernoulli") == (controls is not None)
    if not (has_right_population and has_right_controls):
        raise InputError(
            "The Poisson model, and no other, takes population=; the Bernoulli model "
            "takes controls=."
        )
    is_latlong = choice("coordinates_type", coordinates_type, ("latlong", "cartesian")) == "latlong"
    notes = Notes()
    places = plain_lines(coordinates, ["site", *axes(is_latlong)], notes)
    sites = read_coordinates(places, is_latlong, notes)

    def read(path: FileName, names: list[str]) -> pd.DataFrame:
        return read_rows(plain_lines(path, names, notes), names, sites, notes)

    lead = ["site", "count", "date"] if has_dates else ["site", "count"]
    rows = read(cases, lead + _ATTRIBUTES[model])
    if population is not None:
        people = read(population, ["site", "year", "population"])
        note_short_years(field_of(people, "year"), notes)
        table = _poisson(rows, people, years, sites, notes)
    elif controls is not None:
        counts = {"cases": rows, "controls": read(controls, lead)}
        for each in counts.values():
            warn_of_unused_fields(each, notes)
        totals = {name: each.groupby("site")["count"].sum() for name, each in counts.items()}
        table = pd.DataFrame(totals).fillna(0).reset_index()
    else:
        table = individuals(rows, model, notes).drop(columns="date", errors="ignore")
    table["site"] = sites.ids[table["site"].to_numpy()]
    return table, replace(sites, _notes=sites._notes.merged(notes))


def _poisson(
    cases: pd.DataFrame, people: pd.DataFrame, years: Any, sites: Sites, notes: Notes
) -> pd.DataFrame:
    asked = [full_year(number_within("years", year, 0, 9998), 1990) for year in as_list(years)]
    days, _ = census_days(people, float(np.mean(asked or 1990)))
    check_censuses(cases, people, days, sites)
    dates = pd.DatetimeIndex(days.astype("datetime64[D]"))
    when = dates.year + (dates.dayofyear - 182 - dates.is_leap_year) / 365.25  # 1 July is 0.
    keys = ["site", *extras(cases)]
    census = people.assign(year=when).pivot_table("population", keys, "year", "sum", fill_value=0)
    if census.shape[1] > 1 and not asked:
        raise InputError(
            f"The population file has the years {listing(dates.year.unique())}. Choose with years=."
        )
    first = min(asked or census.columns)
    last = max(asked or census.columns)
    knots = np.unique(np.clip([first, last, *census.columns], first, last))
    levels = np.array([np.interp(knots, census.columns, row) for row in census.to_numpy()])
    mean = np.trapezoid(levels, knots) / (last - first) if last > first else levels[:, 0]
    columns = {
        "cases": cases.groupby(keys)["count"].sum(),
        "population": pd.Series(mean, census.index),
    }
    table = pd.DataFrame(columns).fillna(0).reset_index()
    if keys[1:]:
        table["stratum"] = pd.Categorical(table[keys[1:]].agg(" ".join, axis=1))
        _keep_cases_of_empty_strata(table, notes)
    return table.drop(columns=keys[1:])


def _keep_cases_of_empty_strata(table: pd.DataFrame, notes: Notes) -> None:
    """A census can miss the few people of a stratum at a site. Their cases still count there."""
    people = table["population"]
    at_site = people.groupby(table["site"]).transform("sum")
    in_stratum = people.groupby(table["stratum"], observed=True).transform("sum")
    is_empty = (people == 0) & (table["cases"] > 0) & (at_site > 0) & (in_stratum > 0)
    if is_empty.any():
        table.loc[is_empty, "population"] = 1e-12 * at_site  # A scan refuses cases among nobody.
        notes.add(
            f"{counted(table['cases'][is_empty].sum(), 'case')} in strata where their site has no "
            "population still count at that site."
        )
