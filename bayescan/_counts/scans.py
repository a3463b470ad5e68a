"""The scan of case counts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import listing
from bayescan._common.keywords import checks_keywords
from bayescan._counts.data.adjustments import Adjustments
from bayescan._counts.data.cells import cell_study, needs_cells
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.spatial import count_study
from bayescan._counts.presenter import CountPresenter
from bayescan._inference.options import check_neighbours, check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.sites.joins import Where
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import check_dates
from bayescan._space.windows.families import Windows
from bayescan._tables.columns.access import (
    notes_of,
)
from bayescan.statistics._registry import Method, resolve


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
    date_col: Hashable | None = None,
    census_date_col: Hashable | None = None,
    category_col: Hashable | None = None,
    dataset_col: Hashable | None = None,
    combination: str = "multivariate",
    trend: str | float | None = None,
    adjust_weekday: bool = False,
    adjust_place: bool = False,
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
    date_col : str, optional
        Each row's day, week, month or year. It goes with ``windows=Cylinders(...)``.
    census_date_col : str, optional
        The dates in `population`, between which it is interpolated. By default its column that is
        called as `date_col`, ``year`` or ``date``.
    category_col : str, optional
        For the ordinal and multinomial scans. A category dtype gives the order; else numbers go by
        value, and text by the alphabet.
    dataset_col : str, optional
        Parts the rows into data sets, each with its own rates, which are scanned at once.
    combination : {"multivariate", "adjustment"}
        Add the ratios of the data sets that go one way; or subtract those that go the other.
    trend : {"linear", "quadratic", "stratified"} or float, optional
        Adjust the Poisson model for a fitted trend in the log rate, for each period's own level
        (also called ``"nonparametric"``), or for a given percentage a year.
    adjust_weekday, adjust_place : bool
        Adjust for the day of the week; or for each site's level over the whole time.
    method : str or Statistic
        ``"poisson"``, ``"bernoulli"``, ``"space-time-permutation"``, ``"ordinal"`` or
        ``"multinomial"``.
    formula : str, optional
        Covariates of the rows. A Poisson regression on them gives the expected counts. The
        permutation model takes each combination of them as a stratum.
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

    Kulldorff, M., Heffernan, R., Hartman, J., Assunção, R. and Mostashari, F. (2005). A space-time
    permutation scan statistic for disease outbreak detection. PLoS Medicine, 2, e59.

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
        date_col=date_col,
        category_col=category_col,
        dataset_col=dataset_col,
        census_date_col=census_date_col,
    )
    adjustments = Adjustments(
        trend=trend,
        adjust_weekday=adjust_weekday,
        adjust_place=adjust_place,
        combination=combination,
    )
    cylinders = check_dates(settings.windows, date_col)
    statistic = resolve(method)
    if needs_cells(names, adjustments, statistic):
        study, cylinders = cell_study(table, sites, names, adjustments, statistic, cylinders, notes)
        settings = replace(settings, windows=cylinders or settings.windows)
    else:
        study = count_study(table, sites, names, statistic, notes)
    if statistic.directed and study.has_categories:
        notes.add(f"The categories, from low to high, were {listing(study.labels, 50)}.")
    return ScanResult(CountPresenter(search(study, settings, resources, notes)))
