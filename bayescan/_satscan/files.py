"""SaTScan's input files, for purely spatial analyses."""

import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, listing
from bayescan._common.ids import match_ids
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._space.sites import Sites
from bayescan._tables.columns import as_finite, refuse_rows
from bayescan._tables.text import read_text

FileName = str | os.PathLike[str]
_ATTRIBUTES = {
    "poisson": [],
    "bernoulli": [],
    "exponential": ["time", "censored"],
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
    model = choice(
        "model",
        model or ("poisson" if population else "bernoulli" if controls else None),
        _ATTRIBUTES,
    )
    if (model == "poisson") != (population is not None) or (model == "bernoulli") != (
        controls is not None
    ):
        raise InputError(
            "The Poisson model, and no other, takes population=; the Bernoulli model "
            "takes controls=."
        )
    sites, notes = (
        _sites(coordinates, choice("coordinates_type", coordinates_type, ("latlong", "cartesian"))),
        Notes(),
    )
    lead = ["site", "count", *["date"] * has_dates]
    rows = _rows(cases, lead + _ATTRIBUTES[model], sites, notes)
    if population is not None:
        table = _poisson(
            rows, _rows(population, ["site", "year", "population"], sites, notes), years
        )
    elif controls is not None:
        counts = {"cases": rows, "controls": _rows(controls, lead, sites, notes)}
        table = (
            pd.DataFrame({n: _plain(t).groupby("site")["count"].sum() for n, t in counts.items()})
            .fillna(0)
            .reset_index()
        )
    else:
        table = _individuals(rows, model)
    table["site"] = sites.ids[table["site"].to_numpy()]
    return table, replace(sites, _notes=sites._notes.merged(notes))


def _split(path: FileName, names: list[str]) -> pd.DataFrame:
    """The named fields, then any others as `extra 1` and so on, indexed by line."""
    file, fields = Path(path), {}
    for number, line in enumerate(read_text(file).splitlines(), 1):
        if "," in line and len(line.split()) < len(names):
            cells = [cell.strip().strip('"') for cell in line.split(",")]
        else:
            cells = [quoted or bare for quoted, bare in re.findall(r'"([^"]*)"|(\S+)', line)]
        if cells:
            fields[number] = cells
    width = max(len(names), len(next(iter(fields.values()), [])))
    if not fields or (odd := [number for number, cells in fields.items() if len(cells) != width]):
        where = (
            f"Lines {listing(odd)} of {file.name} do not have"
            if fields
            else f"{file.name} is empty. It needs"
        )
        raise InputError(
            f"{where} {width} fields, starting with {listing(names, 9, quote=False)}. Check the "
            "model and has_dates."
        )
    extra = [f"extra {j}" for j in range(1, width - len(names) + 1)]
    table = pd.DataFrame.from_dict(fields, "index", columns=names + extra)
    for name in set(names) - {"site", "date"}:
        table[name] = as_finite(table[name].rename(f"{name} in {file.name}"))
    table.attrs["file"] = file.name
    return table


def _sites(path: FileName, kind: str) -> Sites:
    table = _split(path, ["site", "lat", "lon"] if kind == "latlong" else ["site", "x", "y"])
    if "extra 1" in table:
        raise InputError(f"{Path(path).name} has more than two coordinates for a site. Keep two.")
    return Sites.from_frame(table.drop_duplicates(), "site")


def _rows(path: FileName, names: list[str], sites: Sites, notes: Notes) -> pd.DataFrame:
    table = _split(path, names)
    table["site"] = match_ids(table["site"], sites.ids, Path(path).name, notes)
    for name in {"count", "population"} & set(names):
        column = table[name].rename(f"{name} in {Path(path).name}")
        refuse_rows(
            column,
            (column < 0) | ((column % 1 != 0) & (name == "count")),
            "negative or fractional counts",
            "Correct them.",
        )
    return table


def _extras(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith("extra")]


def _plain(table: pd.DataFrame) -> pd.DataFrame:
    if _extras(table):
        raise InputError(
            f"{table.attrs['file']} has more fields than this model reads. If it has dates, give "
            "has_dates=True."
        )
    return table


def _individuals(rows: pd.DataFrame, model: str) -> pd.DataFrame:
    if model == "exponential":
        refuse_rows(
            rows["censored"],
            ~_plain(rows)["censored"].isin([0, 1]),
            "codes other than 0 and 1",
            "1 means censored.",
        )
        rows["event"] = 1 - rows.pop("censored").astype(int)
    elif "extra 1" in rows:
        if rows["value"].between(1900, 2100).all() and not (rows["value"] % 1).any():
            raise InputError(
                f"The values in {rows.attrs['file']} look like years. If they are, give "
                "has_dates=True."
            )
        rows["weight"] = as_finite(rows.pop("extra 1"))
    check_count("individuals", int(rows["count"].sum()), MAX_ROWS, "Check the counts.")
    kept = _plain(rows).drop(columns=["count", "date"], errors="ignore")
    return kept.loc[rows.index.repeat(rows["count"].astype(int))].reset_index(drop=True)


def _poisson(cases: pd.DataFrame, people: pd.DataFrame, years: Any) -> pd.DataFrame:
    if _extras(cases) != _extras(people):
        raise InputError(
            f"The case file has {len(_extras(cases))} covariates, and the population file "
            f"{len(_extras(people))}. If the cases have dates, give has_dates=True."
        )
    keys = ["site", *_extras(cases)]
    census = people.pivot_table("population", keys, "year", aggfunc="sum")
    if census.shape[1] > 1 and years is None:
        raise InputError(
            f"The population file has the years {listing(census.columns)}. Choose with years=."
        )
    first, last = np.resize(census.columns[0] if years is None else years, 2).astype(float)
    knots = np.unique(np.clip([first, last, *census.columns], first, last))
    levels = np.array(
        [
            np.interp(knots, census.columns[~np.isnan(row)], row[~np.isnan(row)])
            for row in census.to_numpy()
        ]
    )
    mean = np.trapezoid(levels, knots) / (last - first) if last > first else levels[:, 0]
    columns = {
        "cases": cases.groupby(keys)["count"].sum(),
        "population": pd.Series(mean, census.index),
    }
    table = pd.DataFrame(columns).fillna(0).reset_index()
    if keys[1:]:
        table["stratum"] = pd.Categorical(table[keys[1:]].agg(" ".join, axis=1))
    return table.drop(columns=keys[1:])
