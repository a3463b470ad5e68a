"""Periods of diagnosis, as strata. Patients are then compared only with those followed as long."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._common.ids import id_key
from bayescan._space.windows.cylinders import Cylinders, WholeMap
from bayescan._survival.data.columns import CohortColumns
from bayescan._tables.columns.access import (
    as_list,
    check_table,
    complete_rows,
    find_column,
    mapped,
    refuse_rows,
)

_COLUMN = "period of diagnosis"


def by_diagnosis(
    patients: Any, names: CohortColumns, date_col: Hashable, cylinders: Cylinders, notes: Notes
) -> tuple[pd.DataFrame, CohortColumns, Cylinders]:
    """The table and its description with the period as the first stratum, and the study period."""
    if isinstance(cylinders._in_space, WholeMap):
        raise InputError(
            "Each period of diagnosis has its own baseline, so a purely temporal scan can "
            "find nothing. Put the period in formula."
        )
    table = check_table(patients, "patients")
    dates = table[find_column(table, date_col, "date_col")]
    is_known = complete_rows(
        dates.to_frame().isna(),
        names.missing == "drop",
        "Give missing='drop' to leave those rows out.",
        notes,
    )
    table = table[is_known]
    dates = dates[is_known]
    cylinders, period = cylinders._placed(dates, np.ones(len(dates)), "patient", notes)
    if names.subject_col is not None:
        subject = mapped(table[find_column(table, names.subject_col, "subject_col")], id_key)
        differs = pd.Series(period).groupby(subject).transform("nunique") > 1
        refuse_rows(
            dates,
            differs,
            "several periods for one patient",
            "Give all a patient's rows the date of diagnosis.",
        )
    starts = np.array([cylinders._time_text(day) for day in cylinders._edges])
    strata = [_COLUMN, *as_list(names.strata)]
    return table.assign(**{_COLUMN: starts[period]}), replace(names, strata=strata), cylinders


def stratum_periods(strata: list[str], cylinders: Cylinders) -> Array:
    """Each stratum's period, which starts its name, and then the number of periods."""
    starts = [cylinders._time_text(day) for day in cylinders._edges]
    return np.array([*(starts.index(name.split(",")[0]) for name in strata), len(starts) - 1])
