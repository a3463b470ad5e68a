"""A user's own imputations, stacked in one table: telling them apart and matching their rows."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing
from bayescan._common.ids import id_key, id_order
from bayescan._common.limits import MAX_IMPUTATIONS, check_count
from bayescan._tables.columns.access import codes_of, mapped, refuse_rows

_ORIGINAL = "0"  # As in mice, Stata and SPSS: the data before imputation.


class Stack(NamedTuple):
    """Positions in the stacked table, a patient's in one column.

    `imputed` has the shape (imputations, rows). `original` is None without the unimputed data.
    """

    imputed: Array
    original: Array | None

    def take(self, rows: Array) -> Stack:
        return Stack(self.imputed[:, rows], None if self.original is None else self.original[rows])


def unstacked(
    table: pd.DataFrame, number_col: Hashable, fixed: Sequence[Hashable], covariates: list[Hashable]
) -> Stack:
    """Match the imputations' rows. They must agree in the `fixed` columns, and where observed."""
    refuse_rows(table[number_col], table[number_col].isna(), "no imputation", "Number every row.")
    version, found = pd.factorize(mapped(table[number_col], id_key))
    order = id_order(found)
    names = [found[number] for number in order]
    sizes = np.bincount(version)[order]
    if (sizes != sizes[0]).any():
        tally = listing(
            [f"{n}: {size:,}" for n, size in zip(names, sizes, strict=True)], quote=False
        )
        raise InputError(
            f"The imputations in {number_col!r} have different numbers of rows ({tally}). Each "
            "needs all the rows, the complete ones too."
        )
    rows = np.array([np.flatnonzero(version == number) for number in order])
    has_original = names[0] == _ORIGINAL and table[covariates].iloc[rows[0]].isna().any(axis=None)
    count = len(rows) - int(has_original)
    if count < 2:
        raise InputError(
            f"{number_col!r} numbers only one imputation, and pooling needs at least two. Stack "
            "them all in one table, or give missing='impute'."
        )
    check_count("imputations", count, MAX_IMPUTATIONS, "A few dozen are enough.")

    rows = _matched(table, rows, [name for name in fixed if name in table], names)
    if not has_original:
        return Stack(rows, None)
    for name in covariates:
        codes = pd.factorize(table[name])[0][rows]
        changed = ((codes[1:] != codes[0]) & (codes[0] >= 0)).any(axis=0)
        refuse_rows(
            table[name].iloc[rows[0]],
            changed,
            "observed values that an imputation changes",
            "Imputations may differ only where a value was missing. If their rows are in different "
            "orders, add a column of patients' ids.",
        )
    return Stack(rows[1:], rows[0])


def _matched(table: pd.DataFrame, rows: Array, fixed: list[Hashable], names: list[str]) -> Array:
    """Sort each imputation's `rows` by every column that all share, and then as the first stood."""
    kind = np.zeros(len(table), np.int64)
    for name in dict.fromkeys([*fixed, *table.columns]):
        codes = codes_of(table[name])
        if codes is None:
            continue
        finer = pd.factorize(kind * (codes.max() + 2) + codes + 1)[0]
        in_order = np.sort(finer[rows], axis=1)
        differs = (in_order != in_order[0]).any(axis=1)
        if not differs.any():
            kind = finer
        elif name in fixed:
            raise InputError(
                f"Imputations {names[0]} and {names[differs.argmax()]} differ in {name!r}. They "
                "may differ only in covariates that were missing: outcomes, places, strata, groups "
                "and weights are never imputed."
            )
    rows = np.take_along_axis(rows, np.argsort(kind[rows], axis=1, kind="stable"), axis=1)
    return rows[:, np.argsort(rows[0])]
