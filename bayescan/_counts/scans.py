"""The scan of case counts."""

from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed, canonical_order
from bayescan._common.errors import InputError, Notes, choice
from bayescan._common.keywords import checks_keywords
from bayescan._counts.presenter import CountPresenter
from bayescan._counts.study import CountStudy
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.placing import place_rows, site_column
from bayescan._space.sites import Sites
from bayescan._space.windows import Windows
from bayescan._tables.columns import (
    as_finite,
    check_table,
    find_column,
    notes_of,
    refuse_rows,
    without_missing,
)
from bayescan._tables.design import build_design, covariate_table, formula_columns
from bayescan.statistics._counts import Bernoulli
from bayescan.statistics._registry import Method, check_shape, resolve

_MOST_PEOPLE = 10**9  # NumPy's hypergeometric sampler stops here.


@checks_keywords
def scan_counts(
    table: pd.DataFrame,
    sites: Sites | None = None,
    *,
    site_col: Hashable | None = None,
    cases_col: Hashable | None = None,
    population_col: Hashable | None = None,
    expected_col: Hashable | None = None,
    controls_col: Hashable | None = None,
    method: Method = "poisson",
    formula: str | None = None,
    missing: str = "raise",
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    windows: Windows | None = None,
    n_replicates: int = 999,
    alpha: float = 0.05,
    secondary: str = "disjoint",
    max_clusters: int | None = None,
    direction: str = "both",
    gumbel: bool = False,
    calibrate: bool | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Find where cases are more or less common.

    Parameters
    ----------
    table : DataFrame
        A row for each site, or for each stratum of each site.
    sites : Sites, optional
        The map; without it, the table's own coordinates.
    site_col, cases_col : str
    population_col : str, optional
        The people at risk, cases included.
    expected_col : str, optional
        Expected counts, for the Poisson model. They are scaled to the number of cases. Limits
        on windows apply to the population if it is given too, and else to these.
    controls_col : str, optional
        The people who are not cases, in place of a population.
    method : {"poisson", "bernoulli"} or Statistic
    formula : str, optional
        Covariates of the rows. A Poisson regression on them gives the expected counts.
    missing : {"raise", "drop"}
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate
        What is searched and how it is tested; see `ScanOptions`.
    rng, n_jobs, executor, progress
        The seed, and where the work runs; see `ScanOptions`.

    Returns
    -------
    ScanResult

    References
    ----------
    Kulldorff, M. (1997). A spatial scan statistic. Communications in Statistics - Theory and
    Methods, 26, 1481-1496.

    Examples
    --------
    >>> sites = bs.simulate.grid(6, 6)
    >>> table = bs.simulate.counts(sites, cluster=[0, 1, 6], effect=1, rng=1)
    >>> result = bs.scan_counts(
    ...     table, sites, site_col="site", cases_col="cases", population_col="population", rng=1
    ... )
    >>> result.clusters["sites"].iloc[0]
    [0, 1, 6]
    """
    settings = check_options(
        windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate, rng
    )
    resources = check_resources(n_jobs, executor, progress)
    notes = notes_of(table)
    names = {
        "cases_col": cases_col,
        "population_col": population_col,
        "expected_col": expected_col,
        "controls_col": controls_col,
    }
    study = count_study(table, sites, site_col, names, method, formula, missing, (x, y, crs), notes)
    return ScanResult(CountPresenter(search(study, settings, resources, notes)))


def count_study(
    table: Any,
    sites: Any,
    site_col: Hashable | None,
    names: Mapping[str, Hashable | None],
    method: Method,
    formula: str | None,
    missing: str,
    coordinates: tuple[Any, Any, Any],
    notes: Notes,
) -> CountStudy:
    table, statistic = check_table(table, "table"), resolve(method)
    check_shape(statistic, "counts", "cases at sites")
    given = {
        o: find_column(table, n, o) for o, n in names.items() if n is not None or o == "cases_col"
    }
    is_bernoulli = isinstance(statistic, Bernoulli)
    if len(given) == 1 or given.keys() >= {"population_col", "controls_col"}:
        raise InputError("Give one of population_col and controls_col, or give expected_col.")
    if is_bernoulli and (formula or "expected_col" in given):
        raise InputError(
            "The Bernoulli scan takes no formula or expected counts. Use method='poisson'."
        )
    variables, drop = (
        formula_columns(table, formula),
        choice("missing", missing, ("raise", "drop")) == "drop",
    )
    needed = [*given.values(), *variables.values(), site_column(table, sites, site_col).name]
    table = without_missing(
        table,
        [c for c in needed if c in table],
        drop,
        "Give missing='drop' to leave those rows out.",
        notes,
    )
    cases, population, exposure = _amounts(
        {o: table[name] for o, name in given.items()}, is_bernoulli
    )
    sites, site = place_rows(table, site_column(table, sites, site_col), sites, coordinates, notes)
    if len(np.unique(site)) < len(site) and not formula:
        notes.add(f"Added up {len(site):,} rows into {len(np.unique(site)):,} sites.")
    live = exposure > 0
    covariates = build_design(covariate_table(table[live], variables), formula, notes).matrix
    columns = site[live], cases[live], population[live], exposure[live], covariates
    order = canonical_order(*columns)
    site, cases, population, exposure, covariates = (column[order] for column in columns)
    return CountStudy(sites, statistic, site, cases, population, exposure, covariates, formula)


def _amounts(columns: dict[str, pd.Series], is_bernoulli: bool) -> tuple[Array, Array, Array]:
    """The cases, the population and the exposure."""
    amounts = {option: as_finite(column) for option, column in columns.items()}
    for option, values in amounts.items():
        refuse_rows(columns[option], values < 0, "negative counts", "Correct them.")
        if is_bernoulli or option in ("cases_col", "controls_col"):
            refuse_rows(
                columns[option], values % 1 != 0, "fractional counts", "Round them to whole people."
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
