"""Reading the patients' weights: sampling weights, or counts of identical patients."""

from __future__ import annotations

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted
from bayescan._common.limits import MAX_ROWS, check_count, check_memory
from bayescan._tables.columns.access import as_finite, refuse_rows

_HEAVY = 0.05  # A share of all the weight that one patient should not have.


def weighted_rows(column: pd.Series, kind: str, notes: Notes) -> Array:
    """The positions of the rows whose weight is not 0. Frequencies repeat theirs."""
    weights = as_finite(column)
    refuse_rows(column, weights < 0, "negative weights", "Correct them.")
    if not weights.any():
        raise InputError(f"All the weights in {column.name!r} are 0. Check case_weight_col.")
    if not weights.all():
        notes.did(f"left out {counted((weights == 0).sum(), 'row')} of weight 0", excludes=True)
    if kind == "sampling":
        return np.flatnonzero(weights)

    way_out = "Frequencies count patients. For sampling weights, leave case_weights out."
    refuse_rows(column, weights % 1 != 0, "fractions", way_out)
    n_patients = int(weights.sum())
    check_count(f"patients, by the frequencies in {column.name!r},", n_patients, MAX_ROWS, way_out)
    check_memory("Repeating the rows", 600 * n_patients, way_out)
    n_rows = np.count_nonzero(weights)
    notes.did(
        f"read {column.name!r} as frequencies, so that {counted(n_rows, 'row')} stood for "
        f"{counted(n_patients, 'patient')}"
    )
    return np.repeat(np.arange(len(column)), weights.astype(int))


def sampling_weights(column: pd.Series, notes: Notes) -> Array:
    """The weights, with a mean of 1."""
    weights = as_finite(column)
    if weights.min() == weights.max():
        notes.add(f"All the weights in {column.name!r} are equal, so they change nothing.")
        return np.ones(len(column))

    n_effective = weights.sum() ** 2 / (weights**2).sum()
    notes.add(
        f"The rows have sampling weights from {weights.min():.3g} to {weights.max():.3g} in "
        f"{column.name!r}, and are worth about {n_effective:,.0f} rows of equal weight. The model "
        "and Kaplan-Meier curves of survival use them. Counts of patients and events, other "
        "observed curves, follow-up and the table of covariates describe the sample, unweighted.",
        methods=(
            "Patients had sampling weights. The likelihood was weighted, the coefficients had a "
            "sandwich covariance, and each site's information was scaled to its score's variance."
        ),
    )
    heaviest = weights.max() / weights.sum()
    if heaviest > max(_HEAVY, 10 / len(weights)):
        notes.warn(
            f"One row has {heaviest:.0%} of all the weight in {column.name!r}, so the result can "
            "turn on it. Check the largest weights, and consider trimming them."
        )
    return weights / weights.mean()
