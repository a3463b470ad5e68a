"""The scans of measurements and curves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bayescan._common.keywords import spells_out_keywords
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
from bayescan._inference.options import check_neighbours, check_options, check_resources
from bayescan._inference.search import search as search_study
from bayescan._report.result import ScanResult
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._tables.columns.access import notes_of
from bayescan._values.presenter import ValuePresenter
from bayescan._values.reading import value_study
from bayescan._values.records import Layout
from bayescan._values.smoothing import Smoothing
from bayescan.statistics._registry import Method


@spells_out_keywords
def scan(
    data: Any,
    sites: Sites | None = None,
    *,
    method: Method | None = None,
    site_col: Hashable | None = None,
    value_cols: Hashable | Sequence[Hashable] | None = None,
    time_col: Hashable | None = None,
    subject_col: Hashable | None = None,
    weight_col: Hashable | None = None,
    formula: str | None = None,
    smoothing: str | Smoothing | None = None,
    times: Any = None,
    site_ids: Any = None,
    covariates: pd.DataFrame | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    weights: Any = None,
    windows: Windows | None = None,
    search: SearchKeywords,
    run: ScanRunKeywords,
) -> ScanResult:
    """Find where measurements or curves differ.

    Parameters
    ----------
    data : DataFrame, Series, array or xarray object
        A long table has a row for each individual and time. A wide table has a row for each
        individual. An array has shape (n,), (n, p), (n, t) or (n, p, t), in the sites' order.
        Several columns are times if `times` is given or the method is for curves alone, and
        else variables.
    sites : Sites, optional
        The map; without it, the table's own coordinates.
    method : str, Statistic or function, optional
        A name from `bayescan.statistics.names`, a statistic, or a function of the values and a
        window's mask. By default, the rank-based scan for the data's shape.
    site_col : str, optional
        The column, or xarray coordinate, of site ids; by default the index.
    value_cols : str or list of str
        The variables, or a wide table's times.
    time_col : str, optional
        A long table's dates or numbers.
    subject_col : str, optional
        What tells several curves at one site apart.
    weight_col : str, optional
        Each individual's weight, inverse to its variance, such as the population behind a rate. One
        variable then takes ``"weighted-normal"``; other shapes keep their methods.
    formula : str, optional
        Covariates to regress out, at each time for curves.
    smoothing : str or Smoothing, optional
        Put curves with gaps, or on different grids, on one grid.
    times : sequence, optional
        The times of an array or a wide table. By default, headers that are all numbers or dates,
        and else equal steps.
    site_ids : sequence, optional
        The site of each row of an array, where a site has several rows or none.
    covariates : DataFrame, optional
        For an array, the columns that `formula` and `weight_col` name, row by row.
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    weights : optional
        Which sites are neighbours, for ``calibrate=True``; as for `scan_survival`.
    windows : Windows, optional
        The candidate clusters; by default ``Circular()``.
    {search}
    {run}

    Returns
    -------
    ScanResult

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapters 3 and 4. PhD thesis, Université de Lille. HAL tel-03889127.

    Smida, Z., Cucala, L., Gannoun, A. and Durif, G. (2022). A Wilcoxon-Mann-Whitney spatial
    scan statistic for functional data. doi:10.1016/j.csda.2021.107378.

    Smida, Z., Laurent, T. and Cucala, L. (2024). A Hotelling spatial scan statistic for
    functional data. HAL hal-04734861.

    Examples
    --------
    >>> sites = bs.simulate.grid(6, 6)
    >>> curves = bs.simulate.curves(sites, cluster=[0, 1, 6, 7], effect=8, rng=1)
    >>> bs.scan(curves, sites, method="dffss", rng=1).clusters["significant"].tolist()
    [True]
    """
    settings = check_options(windows, rng=run.rng, **vars(search))
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    layout = Layout(
        method=method,
        site_col=site_col,
        value_cols=value_cols,
        time_col=time_col,
        subject_col=subject_col,
        weight_col=weight_col,
        formula=formula,
        smoothing=smoothing,
        times=times,
        site_ids=site_ids,
        covariates=covariates,
        x=x,
        y=y,
        crs=crs,
        weights=weights,
    )
    check_neighbours(weights, settings)
    notes = notes_of(data)
    study = value_study(data, sites, layout, notes)
    return ScanResult(ValuePresenter(search_study(study, settings, resources, notes)))
