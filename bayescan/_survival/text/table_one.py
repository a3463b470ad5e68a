"""The patients' covariates in several groups, as a paper's first table has them."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.ids import id_key
from bayescan._report.text.wording import Section, Table, alike
from bayescan._survival.data.cohort import Cohort
from bayescan._tables.formula.syntax import is_categorical_in

Rows = dict[str, list[str]]  # By label, a cell for each group.
ABSENT = -1  # In place of a patient's row, or of their level, in a group that they are not in.


def table_one(cohort: Cohort, groups: Mapping[str, Array]) -> pd.DataFrame:
    """`groups` are masks of the rows; a patient counts with their first row in each."""
    first_rows = first_rows_in(cohort, groups)
    found = headcounts(first_rows)
    for name, column in shown_covariates(cohort):
        parts = by_group(column, first_rows)
        if column.dtype.name == "category":
            for label, level in labelled_levels(name, column).items():
                found[label] = [share_text(part, level) for part in parts]
        else:
            found[f"{name}, median (quartiles)"] = [_quartiles(part) for part in parts]
        if column.hasnans:
            found[f"{name}: missing"] = [f"{part.isna().sum():,}" for part in parts]
    return as_table(found, groups)


def table_one_section(rows: pd.DataFrame) -> Section:
    caption = (
        "The patients' covariates overall, inside each leading cluster and outside it. Shares are "
        "of those whose value is known, and are not weighted."
    )
    return Section("The patients' covariates", [Table(rows, caption)])


def first_rows_in(cohort: Cohort, groups: Mapping[str, Array]) -> Array:
    """Shape (patients, groups): each patient's first row in each group."""
    by_entry = np.argsort(cohort.entry, kind="stable")
    first_rows = np.full((cohort.n_patients, len(groups)), ABSENT)
    for group, is_member in enumerate(groups.values()):
        rows = by_entry[is_member[by_entry]]
        patients, firsts = np.unique(cohort.subject[rows], return_index=True)
        first_rows[patients, group] = rows[firsts]
    return first_rows


def shown_covariates(cohort: Cohort) -> Iterator[tuple[str, pd.Series]]:
    """Each covariate, as a category if it is to be shown by level."""
    for name, column in cohort.design.observed.items():
        if name == "period" and len(cohort.cuts):
            continue
        if column.nunique() <= 2 or is_categorical_in(cohort.design.formula, name):
            yield name, column.astype("category")
        else:
            yield name, column


def headcounts(first_rows: Array) -> Rows:
    return {"Patients": [f"{count:,}" for count in (first_rows != ABSENT).sum(axis=0)]}


def by_group(column: pd.Series, first_rows: Array) -> list[pd.Series]:
    return [column.iloc[rows[rows != ABSENT]] for rows in first_rows.T]


def labelled_levels(name: str, column: pd.Series) -> dict[str, Any]:
    levels = list(column.cat.categories)
    if levels == [0, 1]:
        return {name: 1}
    return {f"{name}: {id_key(level)}": level for level in levels}


def share_text(part: pd.Series, level: Any) -> str:
    """The patients at a level, among those whose level is known."""
    is_at_level = part.dropna() == level
    if is_at_level.empty:
        return "-"
    return f"{is_at_level.sum():,} ({is_at_level.mean():.1%})"


def _quartiles(part: pd.Series) -> str:
    median, lower, upper = alike(part.quantile([0.5, 0.25, 0.75]))
    return f"{median} ({lower}; {upper})".replace(",", "")


def as_table(found: Rows, groups: Mapping[str, Array]) -> pd.DataFrame:
    return pd.DataFrame.from_dict(found, "index", columns=list(groups)).rename_axis("covariate")
