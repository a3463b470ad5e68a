"""What a fitted model predicts: for new patients, and for its own cohort."""

from __future__ import annotations

import itertools
import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import match_ids
from bayescan._survival.data.cohort import COX_OUTCOMES, Cohort, period_labels
from bayescan._survival.estimators import curves
from bayescan._survival.estimators.observed import CURVES
from bayescan._survival.model.frailty import FittedModel
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    find_column,
    matching_columns,
    refuse_rows,
)
from bayescan._tables.formula.design import Design, design_for, stratum_labels

_CALLS_NOTHING = re.compile(r"([\w\s+*:~-]|`[^`]*`)*")


def predict_survival(
    fitted: FittedModel, patients: Any, times: Any, formula: str | None
) -> pd.DataFrame:
    study = fitted.study
    table, cohort, posterior = check_table(patients, "patients"), study.cohort, fitted.posterior
    _check_formula(cohort.design, formula)
    site = np.full(len(table), -1)
    if matching_columns(table, cohort.site_label):
        column = table[find_column(table, cohort.site_label, "site_col")]
        site = match_ids(column, study.sites.ids, f"Column {column.name!r}", Notes())
    stratum, names = stratum_labels(
        table, [find_column(table, c, "strata") for c in cohort.strata_cols], Notes()
    )
    if unknown := [name for name in names if name not in cohort.strata]:
        raise InputError(
            f"The model has no stratum {listing(unknown)}. It has {listing(cohort.strata)}."
        )
    strata = np.array([cohort.strata.index(name) for name in names])[stratum]
    last = min(fitted.model.timeline.edges[own][-1] for own in strata)
    grid = pd.Series(
        np.linspace(0, last, 101) if times is None else np.atleast_1d(times), name="times"
    )
    at = as_finite(grid)
    refuse_rows(
        grid, (at < 0) | (at > last), "times outside the follow-up", f"Keep within 0 to {last:g}."
    )
    # A period of follow-up has its own covariates, and adds its own part of the cumulative hazard.
    edges, risks, baselines = np.concatenate([[0], cohort.cuts, [np.inf]]), [], []
    for number, centre in enumerate(cohort.centres):
        rows = (
            table.assign(period=period_labels(cohort.cuts)[number]) if len(cohort.cuts) else table
        )
        centred = design_for(cohort.design, rows, "period" if len(cohort.cuts) else None) - centre
        risks.append(np.exp(curves.log_risks(posterior, centred, site, slice(None))))
        reach = np.clip(np.append(0, at), *edges[number : number + 2])
        baselines.append({own: _growth(fitted, reach, own) for own in np.unique(strata)})
    bands = []
    for patient, own in enumerate(strata):
        cumulative = np.sum(
            [r[:, [patient]] * b[own] for r, b in zip(risks, baselines, strict=True)], axis=0
        )
        bands.append(_band(_on_scale(fitted, cumulative)))
    keys = pd.DataFrame({"patient": table.index.repeat(len(at)), "time": np.tile(at, len(table))})
    columns = [CURVES[cohort.outcome][0], "lower", "upper"]
    return keys.join(pd.DataFrame(np.concatenate(bands), columns=columns))


def _growth(fitted: FittedModel, times: Array, stratum: int) -> Array:
    """Draws of the cumulative baseline, from the first time to each of the others."""
    draws = fitted.posterior.flat("log_baseline")
    levels = curves.cumulative_baseline(fitted.model, draws, times, np.full(len(times), stratum))
    return levels[:, 1:] - levels[:, :1]


def _on_scale(fitted: FittedModel, cumulative: Array) -> Array:
    """The outcome's own curve, from the cumulative hazard."""
    outcome = fitted.study.cohort.outcome
    if outcome == "recurrent":
        return cumulative * np.exp(fitted.posterior.flat("patient_sd")[:, None] ** 2 / 2)
    return -np.expm1(-cumulative) if outcome == "competing" else np.exp(-cumulative)


def can_replicate(cohort: Cohort) -> bool:
    """Other models leave out what new data would need: the covariates' paths, or other events."""
    return (
        cohort.outcome in COX_OUTCOMES and cohort.n_patients == len(cohort) and not len(cohort.cuts)
    )


def _band(draws: Array) -> Array:
    return np.column_stack([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)])


def _check_formula(design: Design, given: str | None) -> None:
    """A formula can hold any Python, so one from a file runs only with the user's word."""
    if given is not None and "".join(given.split()) != "".join((design.formula or "").split()):
        raise InputError(f"formula must be that of the fit, {design.formula!r}.")
    if design.is_loaded and given is None and not _CALLS_NOTHING.fullmatch(design.formula or ""):
        raise InputError(
            "This fit was loaded from a file, and its formula calls functions. If you trust it, "
            f"give formula={design.formula!r}."
        )


def predictive_check(fitted: FittedModel, n_draws: int, rng: np.random.Generator) -> pd.DataFrame:
    study = fitted.study
    cohort, everyone = study.cohort, np.ones(len(study.cohort), dtype=bool)
    if not can_replicate(cohort):
        raise InputError(
            "The predictive check needs one row for each patient and a plain or cause-specific "
            "hazard. Compare predict_survival with observed_curve."
        )
    times = np.unique(np.quantile(cohort.exit[cohort.event], np.linspace(0, 1, 200)))
    picks = rng.integers(len(fitted.posterior.flat("sigma2")), size=n_draws)
    replicates = (
        curves.replicated_cohort(fitted.model, fitted.posterior, pick, rng) for pick in picks
    )
    observed, *drawn = (
        curves.survival_at(each, everyone, times) for each in itertools.chain([cohort], replicates)
    )
    table = np.column_stack([observed, _band(np.array(drawn))])
    return pd.DataFrame(
        table, pd.Index(times, name="time"), ["observed", "predicted", "lower", "upper"]
    )
