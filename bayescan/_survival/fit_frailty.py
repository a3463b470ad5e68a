"""The frailty model on its own."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import choice, listing
from bayescan._common.keywords import checks_keywords
from bayescan._common.threads import seed_of, serial_blas
from bayescan._field.algebra.structure import FRAILTIES
from bayescan._field.priors import Priors
from bayescan._inference.options import check_resources
from bayescan._space.sites.sites import Sites
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.model.options import ModelOptions
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.sampling.nuts import Sampling
from bayescan._tables.columns.access import notes_of


@checks_keywords
def fit_frailty(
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
    frailty: str = "leroux",
    weights: Any = None,
    engine: str = "pymc",
    priors: Priors | None = None,
    sampling: Sampling | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    progress: bool | None = None,
) -> FrailtyFit:
    """Fit the Cox model with spatial frailties, without a cluster effect or a scan.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`, and likewise all that describes the table:
    duration_col, event_col, site_col, formula, event_value, entry_col, start_col, end_col
    strata, missing, x, y, crs, subject_col, periods, max_duration, closing_date, time_unit
    competing_value, censored_value, recurrent, population_hazard_col, life_table
    age_col, sex_col, year_col
    frailty, weights, engine, priors, sampling, rng, n_jobs, progress
        As for `scan_survival`.

    Returns
    -------
    FrailtyFit

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Examples
    --------
    >>> sites = bs.simulate.grid(5, 5)
    >>> patients = bs.simulate.survival(sites, 500, coefficients={"age": 0.5}, rng=1)
    >>> fit = bs.fit_frailty(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     formula="age", engine="laplace",
    ... )
    >>> list(fit.coefficients.index), len(fit.frailties)
    (['age'], 25)
    """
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
    seed, resources = seed_of(rng), check_resources(n_jobs, None, progress)
    sites, cohort = read_cohort(patients, sites, names, notes := notes_of(patients))
    model = ModelOptions(weights, engine, priors, sampling)
    study = model.frailty_study(choice("frailty", frailty, FRAILTIES), sites, cohort, notes)
    if len(empty := sites.ids[cohort.counts == 0]):
        notes.add(f"The frailties of sites without patients come from the prior: {listing(empty)}.")
    with serial_blas():
        fitted, _ = study.fit_null((seed, 0), resources, notes)
    return FrailtyFit(fitted, sites._notes.merged(notes), seed)
