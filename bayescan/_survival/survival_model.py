"""The frailty model as a PyMC model, not yet sampled."""

from __future__ import annotations

from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, choice
from bayescan._common.keywords import check_switch, spells_out_keywords
from bayescan._field.priors import Priors
from bayescan._field.terms.registry import FRAILTIES
from bayescan._space.sites.sites import Sites
from bayescan._survival.checks import checked_model
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.keywords import CohortKeywords, FrailtyKeywords, ModelKeywords
from bayescan._survival.model.fitting import likelihood_of
from bayescan._survival.sampling.loading import pymc_model_of
from bayescan._tables.columns.access import notes_of


@spells_out_keywords
def survival_model(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    columns: CohortKeywords,
    kind: FrailtyKeywords,
    weights: Any = None,
    priors: Priors | None = None,
    centred: bool = False,
) -> Any:
    """Write the Cox model with spatial frailties in PyMC, for you to read, change or sample.

    It is the model that `fit_frailty` fits, and that ``fit.model`` returns.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`.
    {columns}
    {kind}
    weights : libpysal Graph or W, table of pairs, or path, optional
        Which sites are neighbours; by default from the geometry.
    priors : Priors, optional
        For a prior predictive check, give ``Priors.weakly_informative()``.
    centred : bool
        Let a sampler move the random effects themselves, and not those over their scale. That can
        be quicker where every site has hundreds of events. The model is the same.

    Returns
    -------
    pymc.Model

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Examples
    --------
    >>> sites = bs.simulate.grid(4, 4)
    >>> patients = bs.simulate.survival(sites, 200, rng=1)
    >>> model = bs.survival_model(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site"
    ... )
    >>> [variable.name for variable in model.observed_RVs]
    ['survival']
    """
    check_switch("centred", centred)
    options = checked_model(
        ModelKeywords(weights=weights, engine="laplace", priors=priors), patients
    )
    frailty = choice("frailty", kind.frailty, FRAILTIES)
    if columns.missing == "impute" or columns.imputation_col is not None:
        raise InputError(
            "One PyMC model cannot hold several imputations. Give survival_model one completed "
            "table at a time, or let fit_frailty pool them."
        )
    notes = notes_of(patients)
    sites, cohort = read_cohort(patients, sites, CohortColumns(**vars(columns)), notes)
    study = options.frailty_study(frailty, sites, cohort, notes)
    return pymc_model_of(likelihood_of(study.model), is_centred=centred)
