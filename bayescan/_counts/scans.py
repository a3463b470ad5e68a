"""The scan of case counts."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.keywords import checks_keywords
from bayescan._counts.cases import CountColumns, count_study
from bayescan._counts.presenter import CountPresenter
from bayescan._inference.options import check_neighbours, check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.joins import Where
from bayescan._space.sites import Sites
from bayescan._space.windows import Windows
from bayescan._tables.columns import (
    notes_of,
)
from bayescan.statistics._registry import Method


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
    population: Any = None,
    method: Method = "poisson",
    formula: str | None = None,
    missing: str = "raise",
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    weights: Any = None,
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
        A row for each site, or for each stratum of each site; or without `cases_col`, for each
        case. A column that it lacks is looked up on the map.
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
    population : DataFrame, Series or path, optional
        The people at risk in a table of their own, with the site's id and the formula's columns.
        `population_col` is then its column, by default ``population``. Its sites that have no
        row among the cases count as having none.
    method : {"poisson", "bernoulli"} or Statistic
    formula : str, optional
        Covariates of the rows. A Poisson regression on them gives the expected counts.
    missing : {"raise", "drop"}
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    weights : optional
        Which sites are neighbours, for ``calibrate=True``; as for `scan_survival`.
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
    check_neighbours(weights, settings)
    notes = notes_of(table)
    names = CountColumns(
        where=Where(site_col, x, y, crs),
        cases_col=cases_col,
        population_col=population_col,
        expected_col=expected_col,
        controls_col=controls_col,
        population=population,
        formula=formula,
        missing=missing,
        weights=weights,
    )
    study = count_study(table, sites, names, method, notes)
    return ScanResult(CountPresenter(search(study, settings, resources, notes)))
