"""The frailty model on its own."""

from __future__ import annotations

import pandas as pd

from bayescan._common.errors import choice, listing
from bayescan._common.keywords import spells_out_keywords
from bayescan._common.threads import seed_of, serial_blas
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.keywords import ScanRunKeywords
from bayescan._inference.options import check_resources
from bayescan._space.sites.sites import Sites
from bayescan._survival.checks import checked_model
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.keywords import (
    CohortKeywords,
    FrailtyKeywords,
    ModelKeywords,
)
from bayescan._survival.results.fit import FrailtyFit
from bayescan._tables.columns.access import notes_of


@spells_out_keywords
def fit_frailty(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    columns: CohortKeywords,
    kind: FrailtyKeywords,
    model: ModelKeywords,
    run: ScanRunKeywords,
) -> FrailtyFit:
    """Fit the Cox model with spatial frailties, without a cluster effect or a scan.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`.
    {columns}
    {kind}
    {model}
    {run}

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
    seed = seed_of(run.rng)
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    options = checked_model(model, patients)
    frailty = choice("frailty", kind.frailty, FRAILTIES)
    notes = notes_of(patients)

    sites, cohort = read_cohort(patients, sites, CohortColumns(**vars(columns)), notes)
    study = options.frailty_study(frailty, sites, cohort, notes)
    empty = sites.ids[cohort.counts == 0]
    if len(empty):
        notes.add(f"The frailties of sites without patients come from the prior: {listing(empty)}.")
    with serial_blas():
        fitting = study.fitting(study.engine((seed, 0), resources, notes))
        fitted = study.fitted(fitting.null_posterior())
    return FrailtyFit(fitted, sites._notes.merged(notes), seed)
