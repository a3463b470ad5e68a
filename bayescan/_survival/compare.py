"""Scanning one cohort with several models."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, choice, listing
from bayescan._common.keywords import check_switch, spells_out_keywords
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
from bayescan._inference.options import check_options, check_resources
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._survival.checks import checked_model
from bayescan._survival.classical.scans import CLASSICAL
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.keywords import (
    CohortKeywords,
    ScanModelKeywords,
)
from bayescan._survival.results.comparison import FrailtyComparison
from bayescan._survival.scans import scanned
from bayescan._tables.columns.access import notes_of


@spells_out_keywords
def compare_frailties(
    patients: pd.DataFrame,
    sites: Sites | None = None,
    *,
    columns: CohortKeywords,
    frailties: Sequence[str] = ("leroux", "icar", "iid"),
    classical: bool | Sequence[str] = False,
    model: ScanModelKeywords,
    windows: Windows | None = None,
    search: SearchKeywords,
    run: ScanRunKeywords,
) -> FrailtyComparison:
    """Scan the same data with each kind of frailty, and set the results side by side.

    Parameters
    ----------
    patients, sites
        As for `scan_survival`.
    {columns}
    frailties : list of str
        The kinds of frailty to compare. All the models share one seed.
    classical : bool or list of str
        Add the exponential, Weibull and log-rank scans, or those named.
    {model}
    windows : Windows, optional
        The candidate clusters; by default ``Circular()``.
    {search}
    {run}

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
    settings = check_options(windows, rng=run.rng, **vars(search))
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    options = checked_model(model, patients)
    models = _model_names(frailties, classical)
    shared_notes = notes_of(patients)

    sites, cohort = read_cohort(patients, sites, CohortColumns(**vars(columns)), shared_notes)
    # Every study is made before any is scanned, so that a refusal comes at once.
    notes = {name: shared_notes.merged() for name in models}
    studies = {name: options.study(name, sites, cohort, notes[name]) for name in models}

    as_published = replace(settings, calibrate=False)
    results = {}
    for name, study in studies.items():
        own_settings = as_published if name in CLASSICAL else settings
        results[name] = scanned(study, own_settings, resources, notes[name])
    return FrailtyComparison(results)


def _model_names(frailties: Sequence[str], classical: bool | Sequence[str]) -> list[str]:
    """The kinds of frailty that were asked for, and then the classical scans."""
    names = [choice("frailties", name, FRAILTIES) for name in _listed(frailties)]
    if not names:
        raise InputError(f"frailties is empty. Name some of {listing(FRAILTIES)}.")
    if isinstance(classical, Sequence):
        return names + [choice("classical", name, CLASSICAL) for name in _listed(classical)]
    check_switch("classical", classical)
    if classical:
        names += CLASSICAL
    return names


def _listed(names: Any) -> list[Any]:
    if isinstance(names, str) or not isinstance(names, Iterable):
        return [names]
    return list(names)
