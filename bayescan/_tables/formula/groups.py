"""The groupings of a formula, such as hospitals, as categorical columns."""

from __future__ import annotations

from collections.abc import Hashable

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes
from bayescan._common.ids import id_key, id_order
from bayescan._tables.columns.access import find_column, mapped, matching_columns, refuse_rows
from bayescan._tables.columns.checks import one_spelling
from bayescan._tables.formula.parsing import Formula


def group_columns(table: pd.DataFrame, formula: Formula) -> dict[str, Hashable]:
    return {name: find_column(table, name, "formula") for name in formula.group_names}


def refuse_missing_groups(table: pd.DataFrame, columns: dict[str, Hashable]) -> None:
    for column in columns.values():
        refuse_rows(
            table[column],
            table[column].isna(),
            "no group",
            "Complete them, give them a label of their own, or give missing='drop' to leave them "
            "out. A group is never imputed.",
        )


def group_table(table: pd.DataFrame, columns: dict[str, Hashable], notes: Notes) -> pd.DataFrame:
    """The levels are in the order of ids, whatever the type of their labels."""
    refuse_missing_groups(table, columns)
    groups = {}
    for name, column in columns.items():
        values = table[column]
        if values.dtype.kind == "f" and (values % 1 != 0).any():
            raise InputError(
                f"The group {name!r} holds fractions, like a measurement. For a smooth effect of "
                f"it, write s({name}). For groups, give each a label or a whole number."
            )
        if values.dtype.kind in "iuf":
            levels = pd.Categorical(values.astype(np.int64))
        else:
            levels = one_spelling(values, notes, id_key)
        groups[name] = levels.reorder_categories(levels.categories[id_order(levels.categories)])
    return pd.DataFrame(groups, index=table.index)


def groups_for(fitted: pd.DataFrame, table: pd.DataFrame) -> pd.DataFrame:
    """The groups of new rows. A label that is new, missing or not given has the code -1."""
    groups = {}
    for name, known in fitted.items():
        levels = known.cat.categories
        codes = np.full(len(table), -1)
        if matching_columns(table, name):
            column = table[find_column(table, name, "formula")]
            codes = levels.map(id_key).get_indexer(mapped(column, id_key))
        groups[name] = pd.Categorical.from_codes(codes, levels)
    return pd.DataFrame(groups, index=range(len(table)))
