"""The scan of case counts."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from bayescan._common.errors import InputError, in_prose, listing
from bayescan._common.keywords import spells_out_keywords
from bayescan._counts.data.adjustments import with_least_cases, with_risk_limits
from bayescan._counts.data.cells import cell_study, needs_cells
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.spatial import count_study
from bayescan._counts.keywords import Adjustments, CountKeywords, RestrictionKeywords
from bayescan._counts.presenter import CountPresenter
from bayescan._counts.study import CountStudy
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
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

if TYPE_CHECKING:
    from bayescan._field.priors import Priors


@spells_out_keywords
def scan_counts(
    table: pd.DataFrame,
    sites: Sites | None = None,
    *,
    site_col: Hashable | None = None,
    columns: CountKeywords,
    population: Any = None,
    date_col: Hashable | None = None,
    method: Method = "poisson",
    adjustments: Adjustments,
    restrictions: RestrictionKeywords,
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    weights: Any = None,
    frailty: str = "leroux",
    priors: Priors | None = None,
    windows: Windows | None = None,
    options: SearchKeywords,
    run: ScanRunKeywords,
) -> ScanResult:
    """Find where cases are more or less common.

    Parameters
    ----------
    table : DataFrame
        A row for each site, or for each stratum of each site; or without `cases_col`, for each
        case. A column that it lacks is looked up on the map.
    sites : Sites, optional
        The map; without it, the table's own coordinates.
    site_col : str
    {columns}
    population : DataFrame, Series or path, optional
        The people at risk in a table of their own, with the site's id and the formula's columns.
        `population_col` is then its column, by default ``population``. Its sites that have no
        row among the cases count as having none.
    date_col : str, optional
        Each row's day, week, month, year or numbered time. It goes with
        ``windows=Cylinders(...)``.
    method : str or Statistic
        ``"poisson"``, ``"bernoulli"``, ``"space-time-permutation"``, ``"ordinal"`` or
        ``"multinomial"``.
    {adjustments}
    {restrictions}
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    weights : optional
        Which sites are neighbours, for ``calibrate=True``; as for `scan_survival`.
    frailty, priors : optional
        The kind of field, and the priors, of the model that ``calibrate=True`` fits to a purely
        spatial scan; as for `scan_survival`.
    windows : Windows, optional
        The candidate clusters; by default ``Circular()``.
    {options}
    {run}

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
    settings = check_options(windows, rng=run.rng, **vars(options))
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    check_neighbours(weights, settings)
    if weights is not None and date_col is not None:
        raise InputError("A scan over time needs no neighbours to calibrate. Leave weights out.")
    notes = notes_of(table)
    names = CountColumns(
        where=Where(site_col, x, y, crs),
        population=population,
        weights=weights,
        date_col=date_col,
        **vars(columns),
    )
    cylinders = check_dates(settings.windows, date_col)
    statistic = resolve(method)
    if needs_cells(names, adjustments, statistic):
        study, cylinders = cell_study(table, sites, names, adjustments, statistic, cylinders, notes)
        settings = replace(settings, windows=cylinders or settings.windows)
    else:
        study = count_study(table, sites, names, statistic, notes)
    study = _with_model(study, frailty, priors, bool(settings.calibrate))
    study = with_risk_limits(study, restrictions.min_relative_risk, restrictions.max_relative_risk)
    study = with_least_cases(study, restrictions.min_cases)
    if statistic.directed and study.has_categories:
        notes.add(f"The categories, from low to high, were {listing(study.labels, 50)}.")
    return ScanResult(CountPresenter(search(study, settings, resources, notes)))


def _with_model(
    study: CountStudy, frailty: str, priors: Priors | None, calibrate: bool
) -> CountStudy:
    """Only a calibrated spatial scan has a model of terms."""
    asked = [f"the term {term.name!r}" for term in (study.rows.written if study.rows else [])]
    if frailty != "leroux":
        asked.append(f"frailty={frailty!r}")
    if priors is not None:
        asked.append("priors")
    if asked and (study.rows is None or not calibrate):
        raise InputError(
            f"A scan of counts takes {in_prose(asked)} only if it is purely spatial, with "
            "calibrate=True."
        )
    return replace(study, frailty=frailty, priors=priors)
