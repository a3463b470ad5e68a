"""The table of the patients' covariates, without any small count."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.export.moments import hides_counts
from bayescan._report.text.wording import alike, figure
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.text.table_one import (
    ABSENT,
    Rows,
    as_table,
    by_group,
    first_rows_in,
    headcounts,
    labelled_levels,
    share_text,
    shown_covariates,
)

WITHHELD = "withheld"


def released_table_one(cohort: Cohort, groups: Mapping[str, Array], least: int) -> pd.DataFrame:
    """`table_one`, with no count from 1 to `least` - 1. The first group holds everyone.

    It has means, since a quartile is one patient's value. A cell is withheld where it would give a
    small count away, alone or together with the cells above it and to its left.
    """
    first_rows = first_rows_in(cohort, groups)
    found = headcounts(first_rows)
    for name, column in shown_covariates(cohort):
        if column.dtype.name == "category":
            found |= _released_levels(name, column, first_rows, least)
        else:
            found |= _released_means(name, column, first_rows, least)
    return as_table(found, groups)


class _Patterns:
    """The distinct ways in which patients' levels appear in the groups, and how many have each.

    Any count that follows from the table by adding and subtracting is a sum of these counts.
    """

    def __init__(self, codes: Array, first_rows: Array, least: int) -> None:
        by_patient = np.where(first_rows == ABSENT, ABSENT, codes[first_rows])
        self._patterns, self._counts = np.unique(by_patient, axis=0, return_counts=True)
        self._least = least
        self._rarest_first = np.argsort(np.bincount(codes), kind="stable").tolist()

    def unsafe_levels(self, groups: list[int], pooled: set[int]) -> set[int]:
        """The levels of the small counts, if these groups are shown and some levels are as one."""
        patterns = self._patterns[:, groups]
        merged = np.where(np.isin(patterns, list(pooled)), len(self._rarest_first), patterns)
        _, which = np.unique(merged, axis=0, return_inverse=True)
        is_small = (np.bincount(which, self._counts) < self._least)[which]
        return set(patterns[is_small].ravel().tolist()) - {ABSENT}

    def pooling(self, groups: list[int], pooled: set[int]) -> set[int] | None:
        """Pool more levels until these groups are safe. None if no level would be left."""
        pooled = set(pooled)
        while len(pooled) < len(self._rarest_first):
            unsafe = self.unsafe_levels(groups, pooled)
            if not unsafe:
                return pooled
            rarest_left = next(level for level in self._rarest_first if level not in pooled)
            pooled |= unsafe - pooled or {rarest_left}
        return None


def _released_levels(name: str, column: pd.Series, first_rows: Array, least: int) -> Rows:
    n_groups = first_rows.shape[1]
    levels = list(column.cat.categories)
    missing_code = len(levels)
    codes = np.where(column.isna(), missing_code, column.cat.codes)
    patterns = _Patterns(codes, first_rows, least)
    pooled_overall = patterns.pooling([0], set())
    if pooled_overall is None:
        return {name: [WITHHELD] * n_groups}

    # The first group that can show anything decides which levels all the groups show.
    shown = [0]
    pooled = pooled_overall
    for group in range(1, n_groups):
        needed = patterns.pooling([*shown, group], pooled)
        if needed is not None and (len(shown) == 1 or needed == pooled):
            shown.append(group)
            pooled = needed

    parts = by_group(column, first_rows)

    def cells(code: int) -> list[str]:
        row = [WITHHELD] * n_groups
        for group in shown:
            hidden = pooled if group else pooled_overall
            part = parts[group]
            if code in hidden:
                continue
            if code == missing_code:
                row[group] = f"{part.isna().sum():,}"
            elif missing_code in hidden:
                # A share of those whose level is known would tell how many are missing.
                row[group] = f"{(part == levels[code]).sum():,}"
            else:
                row[group] = share_text(part, levels[code])
        return row

    found = {}
    for label, level in labelled_levels(name, column).items():
        if levels.index(level) not in pooled_overall:
            found[label] = cells(levels.index(level))
    if column.hasnans and missing_code not in pooled_overall:
        found[f"{name}: missing"] = cells(missing_code)
    if pooled_overall:
        found[f"{name}: other levels"] = [WITHHELD] * n_groups
    return found


def _released_means(name: str, column: pd.Series, first_rows: Array, least: int) -> Rows:
    n_groups = first_rows.shape[1]
    values = column.to_numpy(float)
    is_missing = np.isnan(values)
    possible = np.unique(values[~is_missing])
    missingness = _Patterns(is_missing.astype(int), first_rows, least)

    def are_safe(groups: list[int]) -> bool:
        # A mean of whole numbers can tell its own denominator, and so how many are missing.
        if missingness.unsafe_levels(groups, set()):
            return False
        rows = first_rows[:, groups]
        _, piece = np.unique(rows == ABSENT, axis=0, return_inverse=True)
        for number in range(piece.max() + 1):
            for own_rows in np.unique(rows[piece == number], axis=1).T:
                known = own_rows[(own_rows != ABSENT) & ~is_missing[own_rows]]
                if not hides_counts(values[known], possible, least):
                    return False
        return True

    shown: list[int] = []
    for group in range(n_groups):
        if are_safe([*shown, group]):
            shown.append(group)
        elif group == 0:
            break
    parts = by_group(column, first_rows)
    means = [WITHHELD] * n_groups
    n_missing = [WITHHELD] * n_groups
    for group in shown:
        means[group] = _mean_and_sd(parts[group])
        n_missing[group] = f"{parts[group].isna().sum():,}"
    found = {f"{name}, mean (sd)": means}
    if is_missing.any():
        found[f"{name}: missing"] = n_missing
    return found


def _mean_and_sd(part: pd.Series) -> str:
    (mean,) = alike([part.mean()], part.std())
    return f"{mean} ({figure(part.std(), 3)})".replace(",", "")
