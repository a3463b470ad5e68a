"""The Gaussian scan of frailties that were fitted elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import InputError, Notes, number_within
from bayescan._common.ids import check_unique, match_ids
from bayescan._common.keywords import checks_keywords
from bayescan._field.algebra.structure import Structure
from bayescan._inference.options import check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.sites.sites import Sites, check_sites
from bayescan._space.windows.families import Windows
from bayescan._survival.classical.gaussian import GaussianStudy
from bayescan._survival.results.presenter import GaussianPresenter
from bayescan._tables.columns.access import as_finite, refuse_rows


@checks_keywords
def scan_frailties(
    values: pd.Series,
    sites: Sites,
    *,
    rho: float,
    sizes: pd.Series | None = None,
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
    """The Gaussian scan of spatially correlated values, such as frailties fitted elsewhere.

    Its bootstrap treats the values as data. For estimated frailties that raises false alarms,
    and it warns of this. `scan_model` and `scan_survival` give a calibrated p-value.

    Parameters
    ----------
    values : Series
        One value for each site, indexed by id. Sites that are left out have no data.
    rho : float
        The Leroux correlation, from 0 (independent) to 1 (intrinsic CAR, scanned at 0.999).
    sizes : Series, optional
        The individuals at each site, indexed by id, for the limits on windows. By default 1.
    weights : optional
        As for `scan_survival`.
    windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate
        What is searched and how it is tested; see `ScanOptions`.
    rng, n_jobs, executor, progress
        The seed, and where the work runs; see `ScanOptions`.

    Returns
    -------
    ScanResult

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> values = pd.Series(np.random.default_rng(1).normal(size=25), sites.ids)
    >>> values[[0, 1, 5]] += 5
    >>> bs.scan_frailties(values, sites, rho=0.3, rng=1).clusters["sites"].iloc[0]
    [0, 1, 5]
    """
    settings = check_options(
        windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate, rng
    )
    resources = check_resources(n_jobs, executor, progress)
    sites = check_sites(sites)
    rho = number_within("rho", rho, 0, 1)
    notes = Notes()
    on_map = _by_site(values, sites, "values", notes)
    counts = np.isfinite(on_map).astype(float)
    if sizes is not None:
        given = _by_site(sizes, sites, "sizes", notes)
        refuse_rows(
            pd.Series(given, sites.ids, name="sizes"),
            (counts > 0) & ~(given >= 0),
            "negative or missing sizes",
            "Give one for each value.",
        )
        counts *= np.nan_to_num(given)
    if settings.n_replicates:
        notes.warn(
            "The p-value of scan_frailties is not calibrated: it treats the values as data, so "
            "estimated frailties give far more false alarms than its level says. scan_model tests "
            "the PyMC model that they come from, and scan_survival fits one."
        )
    structure = Structure.at(rho, sites, weights, notes)
    study = GaussianStudy(sites, np.nan_to_num(on_map), counts, structure, rho)
    return ScanResult(GaussianPresenter(search(study, settings, resources, notes)))


def _by_site(values: Any, sites: Sites, option: str, notes: Notes) -> Any:
    if not isinstance(values, pd.Series | Mapping):
        raise InputError(
            f"{option} must be a pandas Series indexed by site id, not {type(values).__name__}."
        )
    column = pd.Series(values, name=option)
    placed = np.full(len(sites), np.nan)
    check_unique(column.index, f"The index of {option}", "Keep one value for each site.")
    placed[match_ids(column.index, sites.ids, f"The index of {option}", notes)] = as_finite(column)
    return placed
