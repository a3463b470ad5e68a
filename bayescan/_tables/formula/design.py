"""The checked design matrix of a formula's covariates, for the fitted rows and for new ones."""

from __future__ import annotations

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key
from bayescan._common.limits import check_memory
from bayescan._tables.columns.access import (
    as_numbers,
    find_column,
    mapped,
    refuse_rows,
)
from bayescan._tables.columns.checks import (
    level_key,
)
from bayescan._tables.formula.covariates import is_number
from bayescan._tables.formula.evaluation import evaluate
from bayescan._tables.formula.imputations import Imputations
from bayescan._tables.formula.parsing import Formula, FormulaTerm


@dataclass
class Design:
    """Covariate columns without an intercept, and what it takes to build them for new rows.

    `terms` name the columns of `matrix`. `formula` is the user's whole text. Of it, the
    `covariate_formula` made those columns, and the rest are the `written` terms, whose groupings
    are the columns of `groups`. With `imputations`, `matrix` and `covariates` are the first one's.
    """

    matrix: Array
    terms: list[str]
    formula: str | None
    covariates: pd.DataFrame
    covariate_formula: str | None
    written: list[FormulaTerm]
    groups: pd.DataFrame
    imputations: Imputations | None = None
    is_loaded: bool = False

    def take(self, rows: Array) -> Design:
        return replace(
            self,
            matrix=self.matrix[rows],
            covariates=self.covariates.iloc[rows].reset_index(drop=True),
            groups=self.groups.iloc[rows].reset_index(drop=True),
            imputations=self.imputations and self.imputations.take(rows),
        )

    @property
    def observed(self) -> pd.DataFrame:
        """The covariates, with gaps where they were imputed."""
        if self.imputations is None:
            return self.covariates
        nowhere = np.zeros(self.covariates.shape, bool)
        return self.covariates.mask(self.imputations.by_row(self.imputations.is_imputed, nowhere))

    def imputed_matrix(self, number: int) -> Array:
        assert self.imputations is not None
        return self.imputations.by_row(self.imputations.matrices[number], self.matrix)

    def with_imputations(
        self, tables: Sequence[pd.DataFrame], is_imputed: Array, absorbed: str | None
    ) -> Design:
        """`tables` are versions of `covariates`, and `is_imputed` has their shape."""
        rows = np.flatnonzero(is_imputed.any(axis=1))
        n_numbers = len(tables) * len(rows) * len(self.terms)
        check_memory("The imputations", 40 * n_numbers, "Use fewer of them.")
        stacked = pd.concat([table.iloc[rows] for table in tables], ignore_index=True)
        matrices = design_for(self, stacked, absorbed).reshape(len(tables), len(rows), -1)
        place = np.full(len(self.matrix), -1)
        place[rows] = np.arange(len(rows))
        return replace(self, imputations=Imputations(place, matrices, is_imputed[rows]))

    @property
    def group_codes(self) -> list[Array]:
        return [column.cat.codes.to_numpy() for _, column in self.groups.items()]

    def with_terms(self, formula: Formula, groups: pd.DataFrame) -> Design:
        """The design of a formula's covariates, with the rest of that formula."""
        written = [term.among(self.terms) for term in formula.terms]
        return replace(self, formula=formula.text, written=written, groups=groups)


def build_design(
    covariates: pd.DataFrame, formula: str | None, notes: Notes, absorbed: str | None = None
) -> Design:
    """Evaluate the formula. Gaps still in `covariates` get a category or an indicator.

    The main effect of an `absorbed` variable is the model's own business, and gets no column.
    """
    if formula is None:
        return _plain_design(pd.DataFrame(index=covariates.index), None, covariates)
    for name, n_missing in covariates.isna().sum().items():
        if n_missing == len(covariates):
            raise InputError(f"Covariate {name!r} is missing in every row. Leave it out.")
        if n_missing:
            how = "an indicator" if is_number(covariates[name]) else "a category of their own"
            notes.did(f"kept {n_missing:,} rows that lack {name!r}, through {how}")
    frame = evaluate(
        f"{absorbed} + {formula.lstrip('~ ')}" if absorbed else formula, covariates, covariates
    )
    frame = frame.drop(
        columns=[t for t in frame if absorbed and re.fullmatch(rf"{absorbed}\[[^\]]*\]", t)]
    )
    for term in frame:
        refuse_rows(
            frame[term], ~np.isfinite(frame[term]), "undefined values", "Change the formula."
        )
    design = _plain_design(frame, formula, covariates)
    check_rank(design.matrix, design.terms, "covariate", "Remove one of them from the formula.")
    return design


def _plain_design(frame: pd.DataFrame, formula: str | None, covariates: pd.DataFrame) -> Design:
    matrix = frame.to_numpy(dtype=float)
    no_groups = pd.DataFrame(index=covariates.index)
    return Design(matrix, list(frame.columns), formula, covariates, formula, [], no_groups)


def check_rank(matrix: Array, names: list[str], noun: str, way_out: str) -> None:
    """Refuse a constant column, or one that is a linear combination of earlier ones."""
    if not names:
        return
    centred = matrix - matrix.mean(axis=0)
    spread = np.linalg.norm(centred, axis=0)
    constant = spread <= 1e-13 * np.linalg.norm(matrix, axis=0)
    if constant.any():
        flat = [name for name, is_flat in zip(names, constant, strict=True) if is_flat]
        raise InputError(f"The {noun} {listing(flat)} is constant. Leave it out.")
    if len(matrix) <= len(names) + 1:
        raise InputError(
            f"{len(matrix)} rows are too few for {len(names)} {noun} columns. Use fewer of them."
        )
    triangle: Any = np.linalg.qr(centred / spread, mode="r")
    for j in np.flatnonzero(np.abs(np.diag(triangle)) < 1e-7)[:1]:
        weights = np.linalg.solve(triangle[:j, :j], triangle[:j, j])
        partners = [names[i] for i in np.flatnonzero(np.abs(weights) > 1e-6)]
        raise InputError(
            f"The {noun} {names[j]!r} is collinear with {listing(partners)}. {way_out}"
        )


def design_for(design: Design, table: pd.DataFrame, absorbed: str | None = None) -> Array:
    """The design matrix of new rows, with the knots and levels of a fitted one."""
    if design.covariate_formula is None:
        return np.empty((len(table), 0))
    rows = {}
    for name, fitted in design.covariates.items():
        column = table[find_column(table, name, "formula")]
        refuse_rows(
            column, column.isna() & (not fitted.hasnans), "missing values", "Complete them."
        )
        if is_number(fitted):
            numbers = as_numbers(column)
            rows[name] = (
                numbers.astype(int)
                if fitted.dtype.kind == "i" and not (numbers % 1).any()
                else numbers
            )
            continue
        levels = fitted.cat.categories
        spell = id_key if levels.map(level_key).has_duplicates else level_key
        codes = levels.map(spell).get_indexer(mapped(column, spell))
        refuse_rows(
            column, (codes < 0) & column.notna(), "unknown levels", f"Use {listing(levels)}."
        )
        rows[name] = pd.Categorical.from_codes(codes, levels)
    # A fit saved in format 1 read ^ as Python does, and its terms still show it.
    powers = not any(" ^ " in term for term in design.terms)
    formula = design.covariate_formula
    formula = f"{absorbed} + {formula.lstrip('~ ')}" if absorbed else formula
    matrix = evaluate(formula, design.covariates, pd.DataFrame(rows), powers=powers)[
        design.terms
    ].to_numpy()
    if len(undefined := table.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(f"The formula is undefined in rows {listing(undefined)}. Correct them.")
    return matrix
