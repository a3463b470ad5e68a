"""Scanning one cohort with several models."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import InputError, choice, listing
from bayescan._common.keywords import checks_keywords
from bayescan._field.algebra.structure import FRAILTIES
from bayescan._field.priors import Priors
from bayescan._inference.options import check_options, check_resources
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._survival.classical.scans import CLASSICAL
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.model.options import ModelOptions
from bayescan._survival.results.comparison import FrailtyComparison
from bayescan._survival.sampling.nuts import Sampling
from bayescan._survival.scans import scanned
from bayescan._tables.columns.access import notes_of


@checks_keywords
def compare_frailties(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    duration_col: Hashable | None = None,
    event_col: Hashable | None = None,
    site_col: Hashable | None = None,
    formula: str | None = None,
    event_value: Any = None,
    entry_col: Hashable | None = None,
    start_col: Hashable | None = None,
    end_col: Hashable | None = None,
    strata: Hashable | Sequence[Hashable] | None = None,
    missing: str = "raise",
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    subject_col: Hashable | None = None,
    periods: Sequence[float] | None = None,
    max_duration: float | None = None,
    closing_date: Any = None,
    time_unit: str | None = None,
    competing_value: Any = None,
    censored_value: Any = None,
    recurrent: bool = False,
    population_hazard_col: Hashable | None = None,
    life_table: Any = None,
    age_col: Hashable | None = None,
    sex_col: Hashable | None = None,
    year_col: Hashable | None = None,
    frailties: Sequence[str] = ("leroux", "icar", "iid"),
    classical: bool | Sequence[str] = False,
    weights: Any = None,
    engine: str = "pymc",
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    bayes_factor_threshold: float = 30,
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
) -> FrailtyComparison:
    """Scan the same data with each kind of frailty, and set the results side by side.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`, and likewise all that describes the table:
    duration_col, event_col, site_col, formula, event_value, entry_col, start_col, end_col
    strata, missing, x, y, crs, subject_col, periods, max_duration, closing_date, time_unit
    competing_value, censored_value, recurrent, population_hazard_col, life_table
    age_col, sex_col, year_col
    frailties : list of str
    classical : bool or list of str
        Add the exponential, Weibull and log-rank scans, or those named.
    weights, engine, priors, sampling, bayes_factor_threshold
        As for `scan_survival`.
    windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate
        What is searched and how it is tested; see `ScanOptions`.
    rng, n_jobs, executor, progress
        The seed, and where the work runs. All models share one seed; see `ScanOptions`.

    Returns
    -------
    FrailtyComparison

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> patients = bs.simulate.survival(sites, 500, cluster=[0, 1, 5], effect=1, rng=1)
    >>> comparison = bs.compare_frailties(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     engine="laplace", n_replicates=99, rng=1,
    ... )
    >>> list(comparison.results)
    ['leroux', 'icar', 'iid']
    """
    settings = check_options(
        windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate, rng
    )
    resources = check_resources(n_jobs, executor, progress)
    names = CohortColumns(
        duration_col=duration_col,
        event_col=event_col,
        site_col=site_col,
        formula=formula,
        event_value=event_value,
        entry_col=entry_col,
        start_col=start_col,
        end_col=end_col,
        strata=strata,
        missing=missing,
        x=x,
        y=y,
        crs=crs,
        subject_col=subject_col,
        periods=periods,
        max_duration=max_duration,
        closing_date=closing_date,
        time_unit=time_unit,
        competing_value=competing_value,
        censored_value=censored_value,
        recurrent=recurrent,
        population_hazard_col=population_hazard_col,
        life_table=life_table,
        age_col=age_col,
        sex_col=sex_col,
        year_col=year_col,
    )
    extra = classical if isinstance(classical, Sequence) else list(CLASSICAL) * bool(classical)
    models = [choice("frailties", name, FRAILTIES) for name in _listed(frailties)]
    if not models:
        raise InputError(f"frailties is empty. Name some of {listing(FRAILTIES)}.")
    models += [choice("classical", name, CLASSICAL) for name in _listed(extra)]
    model = ModelOptions(weights, engine, priors, sampling, bayes_factor_threshold)
    sites, cohort = read_cohort(patients, sites, names, shared := notes_of(patients))
    notes = {name: shared.merged() for name in models}
    studies = {name: model.study(name, sites, cohort, notes[name]) for name in models}
    as_published = replace(settings, calibrate=False)
    return FrailtyComparison(
        {
            name: scanned(
                study, as_published if name in CLASSICAL else settings, resources, notes[name]
            )
            for name, study in studies.items()
        }
    )


def _listed(names: str | Sequence[str]) -> list[str]:
    return [names] if isinstance(names, str) else list(names)
