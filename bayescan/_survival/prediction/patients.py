"""Predicted curves for new patients."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import match_ids
from bayescan._field.terms.registry import check_safe, read_formula
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.model.terms import Model
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.forecast import Forecast, Subjects, band
from bayescan._tables.columns.access import (
    as_finite,
    check_table,
    find_column,
    matching_columns,
    refuse_rows,
)
from bayescan._tables.formula.covariates import stratum_labels
from bayescan._tables.formula.design import Design
from bayescan._tables.formula.groups import groups_for

_MOST_AT_ONCE = 5_000_000  # Draws times patients times times.


def predict_survival(
    fitted: FittedModel, patients: Any, times: Any, formula: str | None
) -> pd.DataFrame:
    cohort = fitted.study.cohort
    outcome = outcome_of(cohort)
    table = check_table(patients, "patients")
    check_formula(cohort.design, formula)
    site = np.full(len(table), -1)
    if matching_columns(table, cohort.site_label):
        column = table[find_column(table, cohort.site_label, "site_col")]
        site = match_ids(column, fitted.study.sites.ids, f"Column {column.name!r}", Notes())
    groups = groups_for(cohort.design.groups, table)
    subjects = Subjects.of(cohort, table, site, _strata(cohort, table), groups)
    at = checked_times(fitted.model, subjects.stratum, times)

    forecast = Forecast(fitted.model, fitted.posterior.flattened)
    step = max(1, _MOST_AT_ONCE // (fitted.posterior.n_draws * len(at)))
    bands = []
    for first in range(0, len(table), step):
        some = subjects.take(np.arange(first, min(first + step, len(table))))
        curves = outcome.from_cumulative(forecast.cumulative_hazards(some, at), forecast.draws)
        bands.append(band(curves).reshape(-1, 3))
    keys = pd.DataFrame({"patient": table.index.repeat(len(at)), "time": np.tile(at, len(table))})
    return keys.join(pd.DataFrame(np.concatenate(bands), columns=[outcome.curve, "lower", "upper"]))


def _strata(cohort: Cohort, table: pd.DataFrame) -> Array:
    columns = [find_column(table, name, "strata") for name in cohort.strata_cols]
    stratum, names = stratum_labels(table, columns, Notes())
    unknown = [name for name in names if name not in cohort.strata]
    if unknown:
        raise InputError(
            f"The model has no stratum {listing(unknown)}. It has {listing(cohort.strata)}."
        )
    return np.array([cohort.strata.index(name) for name in names])[stratum]


def checked_times(model: Model, strata: Array, times: Any) -> Array:
    """Times within the follow-up of all these strata; by default 101 across it."""
    last = min(model.timeline.edges[stratum][-1] for stratum in np.unique(strata))
    asked = np.linspace(0, last, 101) if times is None else np.atleast_1d(times)
    column = pd.Series(asked, name="times")
    if column.empty:
        raise InputError("times is empty. Give one or more times of follow-up.")
    at = as_finite(column)
    is_outside = (at < 0) | (at > last)
    refuse_rows(column, is_outside, "times outside the follow-up", f"Keep within 0 to {last:g}.")
    return at


def check_formula(design: Design, given: str | None) -> None:
    """A formula can hold any Python. One from a file runs if it is harmless, or is repeated."""
    if given is not None and "".join(given.split()) != "".join((design.formula or "").split()):
        raise InputError(f"formula must be that of the fit, {design.formula!r}.")
    if design.is_loaded:
        # What is evaluated is checked, unless it is the very text that the user repeated.
        is_vouched_for = given is not None and (
            design.covariate_formula == read_formula(design.formula).covariates
        )
        if not is_vouched_for:
            way_out = f"If you trust the file, give formula={design.formula!r}."
            check_safe(design.covariate_formula, design.covariates.columns, way_out)
