"""A table's columns as a model's variables: numbers, categories and strata."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, id_order
from bayescan._common.limits import check_memory
from bayescan._tables.columns.access import (
    as_numbers,
    loosely_numbers,
    refuse_rows,
    refuse_withheld,
)
from bayescan._tables.columns.checks import (
    level_key,
    one_spelling,
    warn_of_placeholders,
    without_units,
)
from bayescan._tables.formula.syntax import is_categorical_in
from bayescan._tables.parsing.numbers import to_numbers

_MOST_LEVELS = 1000


def is_number(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype)


def covariate_table(
    table: pd.DataFrame, columns: dict[str, Hashable], formula: str | None, notes: Notes
) -> pd.DataFrame:
    """The formula's variables, each as floats or as categories."""
    variables = {name: _covariate(table[column], notes) for name, column in columns.items()}
    for name, values in variables.items():
        if isinstance(values, pd.Categorical) or is_categorical_in(formula, name):
            n_levels = pd.Series(values).nunique()
            if n_levels > min(_MOST_LEVELS, max(20, len(values) / 2)):
                raise InputError(
                    f"Covariate {name!r} has {n_levels:,} levels in {len(values):,} rows, like "
                    "an id. "
                    "Leave it out of the formula, or group its levels."
                )
            check_memory(f"Covariate {name!r}", 32 * n_levels * len(values), "Group its levels.")
        else:
            warn_of_placeholders(table[columns[name]], values, notes)
    return pd.DataFrame(variables, index=table.index)


def _covariate(column: pd.Series, notes: Notes) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        levels = column.cat.remove_unused_categories().array
        if len(alike := levels.categories[levels.categories.map(level_key).duplicated(keep=False)]):
            notes.warn(
                f"Covariate {column.name!r} has the separate levels {listing(alike)}. If they "
                "are one, spell them alike."
            )
        return levels
    if column.dtype.kind == "M":
        raise InputError(
            f"Covariate {column.name!r} holds dates. Make a number or a category of it, such as "
            "the year."
        )
    if column.dtype.kind in "biuf":
        return column.to_numpy(int if column.dtype.kind in "iu" else float)
    if column.dtype.kind == "m":
        return as_numbers(column)
    codes, found = pd.factorize(column)
    distinct = pd.Series(found, dtype=object)
    numbers = to_numbers(distinct).astype(float)
    if not numbers.hasnans and (numbers.nunique() > 10 or not distinct.map(type).eq(str).any()):
        return np.append(numbers, np.nan)[codes]
    if (measures := without_units(column, notes)) is not None:
        return measures
    if (loose := loosely_numbers(distinct)).nunique() > 10:
        # Read as categories, such a column would give one term for each number.
        refuse_withheld(column)
        words = distinct[loose.isna() if loose.hasnans else numbers.isna()]
        refuse_rows(
            column,
            column.isin(words),
            "text among numbers",
            "Correct it, or give the column a category dtype.",
        )
    return one_spelling(column, notes)


def stratum_labels(
    table: pd.DataFrame, columns: Sequence[Hashable], notes: Notes
) -> tuple[Array, list[str]]:
    """Each row's stratum, and the strata's names."""
    positions = np.zeros(len(table), np.int64)
    parts: list[list[str]] = [[]]
    for column in columns:
        refuse_rows(table[column], table[column].isna(), "no stratum", "Complete those rows.")
        categories = one_spelling(table[column], notes, id_key)
        levels = list(categories.categories)
        positions, pairs = pd.factorize(positions * len(levels) + categories.codes)
        parts = [[*parts[pair // len(levels)], str(levels[pair % len(levels)])] for pair in pairs]
    names = [", ".join(own) for own in parts]
    order = id_order(names)
    return np.argsort(order)[positions], [names[j] for j in order]


def described_covariates(covariates: pd.DataFrame) -> dict[str, str]:
    found = {}
    for name, column in covariates.items():
        if is_number(column):
            text = f"numbers from {column.min():.4g} to {column.max():.4g}"
        else:
            counts = [f"{level} ({n:,})" for level, n in column.value_counts(sort=False).items()]
            text = f"levels {listing(counts, 12, quote=False)}"
        if column.hasnans:
            text += f"; {column.isna().sum():,} missing"
        found[f"Covariate {name}"] = text
    return found
