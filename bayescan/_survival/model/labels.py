"""A cohort's rows and patients, in the user's order and under the user's labels."""

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._survival.data.cohort import Cohort


def patients_of(cohort: Cohort) -> tuple[Array, pd.Index]:
    """The patients' numbers in the order of the user's table, and their labels there."""
    in_order = np.argsort(cohort.source, kind="stable")
    first_rows = in_order[np.sort(np.unique(cohort.subject[in_order], return_index=True)[1])]
    return cohort.subject[first_rows], _distinct(cohort.labels[first_rows]).rename("patient")


def observations_of(cohort: Cohort) -> tuple[Array, pd.Index]:
    """The rows in the order of the user's table, and their labels."""
    order = np.lexsort([cohort.exit, cohort.source])
    name = "patient" if cohort.n_patients == len(cohort) else "row"
    return order, _distinct(cohort.labels[order]).rename(name)


def _distinct(labels: pd.Index) -> pd.Index:
    """Labels that repeat, as a patient's do over several rows, get a number each: "17.2"."""
    if labels.is_unique:
        return labels
    numbers = pd.Series(0, labels).groupby(level=0).cumcount() + 1
    return pd.Index([f"{label}.{number}" for label, number in numbers.items()])
