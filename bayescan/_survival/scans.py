"""The scans of survival times."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import fields, replace
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, listing
from bayescan._common.keywords import spells_out_keywords
from bayescan._engine.replicates import Resources
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
from bayescan._inference.options import Settings, check_options, check_resources
from bayescan._inference.search import search as search_study
from bayescan._report.result import ScanResult
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import check_dates
from bayescan._space.windows.families import Windows
from bayescan._survival.checks import checked_model
from bayescan._survival.classical.scans import CLASSICAL, ClassicalStudy
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.diagnosis import by_diagnosis, stratum_periods
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.keywords import (
    CohortKeywords,
    FrailtyKeywords,
    ScanModelKeywords,
)
from bayescan._survival.model.frailty import FrailtyStudy
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.results.frailty_presenter import FrailtyPresenter
from bayescan._survival.results.presenter import ClassicalPresenter
from bayescan._tables.columns.access import notes_of


@spells_out_keywords
def scan_survival(
    patients: pd.DataFrame | FrailtyFit,
    sites: Sites | None = None,
    *,
    columns: CohortKeywords,
    date_col: Hashable | None = None,
    method: str = "frailty",
    kind: FrailtyKeywords,
    model: ScanModelKeywords,
    windows: Windows | None = None,
    search: SearchKeywords,
    run: ScanRunKeywords,
) -> ScanResult:
    """Find where patients survive longer or shorter.

    Parameters
    ----------
    patients : DataFrame or FrailtyFit
        One row for each patient, or with `subject_col` several. A column that it lacks is looked
        up on the map. Rows with coordinates and no `site_col` are placed in the map's polygons.
        A fit, such as an earlier ``result.fit``, brings its own data and model, and is not sampled
        again. Then give only what concerns the scan.
    sites : Sites, optional
        The map. Without it, the rows' own coordinates are used: those of each site if there is
        a `site_col`, and else those of each patient.
    {columns}
    date_col : str, optional
        The date of diagnosis, for a classical scan with ``windows=Cylinders(...)``. Each period has
        its own baseline, so a cluster differs from the rest of the map in the same periods.
    method : {"frailty", "exponential", "weibull", "logrank"}
        The classical three assume that patients at a site are independent.
    {kind}
    {model}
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
    data, Chapter 5. PhD thesis, Université de Lille. HAL tel-03889127.

    Fine, J. P. and Gray, R. J. (1999). A proportional hazards model for the subdistribution of a
    competing risk. Journal of the American Statistical Association, 94, 496-509.

    Estève, J., Benhamou, E., Croasdale, M. and Raymond, L. (1990). Relative survival and the
    estimation of net survival. Statistics in Medicine, 9, 529-538.

    Examples
    --------
    >>> sites = bs.simulate.grid(6, 6)
    >>> patients = bs.simulate.survival(sites, 720, cluster=[0, 1, 6, 7], effect=1.5, rng=1)
    >>> result = bs.scan_survival(
    ...     patients, sites, duration_col="time", event_col="event", site_col="site",
    ...     engine="laplace", rng=1,
    ... )
    >>> result.selection.hypothesis, result.clusters["direction"].iloc[0]
    ('H1', 'high')
    """
    settings = check_options(windows, rng=run.rng, **vars(search))
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    if isinstance(patients, FrailtyFit):
        check_dates(settings.windows, None)
        is_given = {
            "sites": sites is not None,
            "date_col": date_col is not None,
            "method": method != "frailty",
        }
        given = [name for name in is_given if is_given[name]]
        _refuse_with_fit(given + _changed_keywords(columns, kind, model))
        study_of_fit = _study_of_fit(patients, model)
        return scanned(study_of_fit, settings, resources, patients._notes.without_scan())

    names = CohortColumns(**vars(columns))
    options = checked_model(model, patients)
    method = choice("method", method, ("frailty", *CLASSICAL))
    frailty = choice("frailty", kind.frailty, FRAILTIES)
    notes = notes_of(patients)

    cylinders = check_dates(settings.windows, date_col)
    if cylinders:
        if method not in CLASSICAL:
            raise InputError(
                "The frailty scan has no time axis. With date_col, use method='logrank', "
                "'exponential' or 'weibull'."
            )
        patients, names, cylinders = by_diagnosis(patients, names, date_col, cylinders, notes)
        settings = replace(settings, windows=cylinders)

    sites, cohort = read_cohort(patients, sites, names, notes)
    name = frailty if method == "frailty" else method
    study = options.study(name, sites, cohort, notes)
    if cylinders and isinstance(study, ClassicalStudy):
        study = replace(study, stratum_periods=stratum_periods(study.cohort.strata, cylinders))
    return scanned(study, settings, resources, notes)


def _refuse_with_fit(given: list[str]) -> None:
    refused = [name for name in given if name not in ("bayes_factor_threshold", "scan_term")]
    if refused:
        raise InputError(
            f"A fit brings its own data and model, so {listing(refused)} cannot be given with it. "
            "To change them, give the table of patients."
        )


def _study_of_fit(fit: FrailtyFit, model: ScanModelKeywords) -> FrailtyStudy:
    """The study of a scan that starts from a fit's draws."""
    threshold = float(checked_model(model, None).bayes_factor_threshold)
    study = replace(fit._study, threshold=threshold).scanning(model.scan_term)
    has_other_cluster = fit.cluster_effect is not None and study.scan_term != fit._study.scan_term
    return replace(study, earlier=None if has_other_cluster else fit._posterior)


def _changed_keywords(*groups: Any) -> list[str]:
    changed = []
    for group in groups:
        for field in fields(group):
            value = getattr(group, field.name)
            if type(value) is not type(field.default) or value != field.default:
                changed.append(field.name)
    return changed


def scanned(
    study: SurvivalStudy, settings: Settings, resources: Resources, notes: Notes
) -> ScanResult:
    presenter = FrailtyPresenter if isinstance(study, FrailtyStudy) else ClassicalPresenter
    return ScanResult(presenter(search_study(study, settings, resources, notes)))
