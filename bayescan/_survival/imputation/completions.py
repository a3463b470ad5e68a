"""The covariates of a table: as they stand, or in several completed versions."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes, counted, in_prose
from bayescan._space.sites.sites import Sites
from bayescan._survival.imputation.chained import Known, imputed_tables
from bayescan._survival.imputation.stacked import Stack
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.formula.covariates import covariate_table

_POOLING = "The fits to the imputations were pooled by Rubin's rules, and scanned once."


@dataclass(frozen=True, eq=False)
class Completions:
    """One table of covariates for each imputation, and which of their cells were imputed."""

    tables: list[pd.DataFrame]
    is_imputed: Array

    @classmethod
    def single(cls, covariates: pd.DataFrame) -> Completions:
        return cls([covariates], np.zeros(covariates.shape, bool))

    @classmethod
    def of_stack(
        cls,
        stacked: pd.DataFrame,
        stack: Stack,
        columns: dict[str, Hashable],
        formula: str | None,
        notes: Notes,
    ) -> Completions:
        """From the user's own imputations."""
        count, n_rows = stack.imputed.shape
        rows = stacked.iloc[stack.imputed.ravel()]
        for name in columns.values():
            refuse_rows(rows[name], rows[name].isna(), "gaps", "Impute those too, or drop them.")
        together = covariate_table(rows, columns, formula, notes)
        tables = [together.iloc[k * n_rows : (k + 1) * n_rows] for k in range(count)]
        if stack.original is None:
            differences = [table.to_numpy() != tables[0].to_numpy() for table in tables[1:]]
            is_imputed = np.any(differences, axis=0)
        else:
            is_imputed = stacked[list(columns.values())].iloc[stack.original].isna().to_numpy()
        if not is_imputed.any():
            notes.warn(f"The {count} imputations are alike in the formula's covariates.")
            return cls.single(tables[0])
        completions = cls(tables, is_imputed)
        notes.add(
            f"{counted(count, 'imputation')} were given, of {completions._tally}.",
            methods=f"The data had {count} imputations of {completions._tally}. {_POOLING}",
        )
        return completions

    def take(self, rows: Array) -> Completions:
        return Completions([table.iloc[rows] for table in self.tables], self.is_imputed[rows])

    def imputed(
        self, formula: str | None, known: Known, sites: Sites, count: int, notes: Notes
    ) -> Completions:
        """With the gaps of a single table filled, so many times."""
        covariates = self.tables[0]
        is_missing = covariates.isna().to_numpy()
        if not is_missing.any():
            notes.add("No covariate has a missing value, so nothing was imputed.")
            return self
        completions = Completions(
            imputed_tables(covariates, formula, known, sites, count), is_missing
        )
        notes.add(
            f"{count} imputations were made of {completions._tally}. They assume that a value's "
            "being missing says nothing of it, given the outcome, the place and the other "
            "covariates.",
            methods=(
                f"We made {count} imputations of {completions._tally} by chained equations, from "
                "the other covariates, the event, the Nelson-Aalen hazard and random effects of "
                "regions and sites, with predictive mean matching for numbers and logistic "
                f"regressions for categories. {_POOLING}"
            ),
        )
        return completions

    @property
    def _tally(self) -> str:
        counts = zip(self.tables[0], self.is_imputed.sum(axis=0), strict=True)
        return in_prose([f"{name!r} in {counted(n, 'row')}" for name, n in counts if n])
