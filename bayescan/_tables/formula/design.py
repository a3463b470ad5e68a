"""Covariates: from a formula and a table to a checked design matrix."""

from __future__ import annotations

import re
import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, id_order
from bayescan._common.limits import check_memory
from bayescan._tables.columns.access import (
    as_numbers,
    find_column,
    loosely_numbers,
    mapped,
    refuse_rows,
    refuse_withheld,
)
from bayescan._tables.columns.checks import (
    level_key,
    one_spelling,
    warn_of_placeholders,
    without_units,
)
from bayescan._tables.formula.imputations import Imputations
from bayescan._tables.formula.parsing import Formula, FormulaTerm
from bayescan._tables.formula.syntax import functions, is_categorical_in, translated, unmistakable
from bayescan._tables.parsing.numbers import to_numbers

MISSING_LEVEL = "(missing)"
_MOST_LEVELS = 1000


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
            how = "an indicator" if _is_number(covariates[name]) else "a category of their own"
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


def _is_number(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype)


def evaluate(
    formula: str, fitted: pd.DataFrame, rows: pd.DataFrame, *, powers: bool = True
) -> pd.DataFrame:
    """The design for `rows`, with the knots, levels and indicators learnt on `fitted`."""
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning, FormulaicError

    (filled, indicators), context = _filled(rows, fitted), functions()
    text, marked = unmistakable(translated(formula, fitted.columns, powers=powers))
    aliases = {name: alias for alias, name in marked.items()}
    known = (filled if rows is fitted else _filled(fitted, fitted)[0]).rename(columns=aliases)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            frame = learnt = ModelSpec(formula=text + " + 1", na_action="ignore").get_model_matrix(
                known, context=context
            )
            if rows is not fitted:
                both = pd.concat([known, filled.rename(columns=aliases)], ignore_index=True)
                frame = learnt.model_spec.get_model_matrix(both, context=context)
    except (FormulaicError, DataMismatchWarning, ValueError) as error:
        raise InputError(f"formula={formula!r} cannot be evaluated: {error}") from None
    if rows is not fitted and not np.allclose(
        np.asarray(frame, float)[: len(known)], np.asarray(learnt, float)
    ):
        raise InputError(
            f"In formula={formula!r}, a row's terms depend on the other rows, so it cannot predict "
            "for new ones. Fit again with center(x) or scale(x), or with a fixed number for the "
            "mean."
        )
    columns = {
        re.sub(r"__\d+`", "`", term) if marked else term: np.asarray(frame[term], float)[
            -len(rows) :
        ]
        for term in frame
        if term != "Intercept"
    }
    return pd.DataFrame(columns | indicators, index=rows.index)


def _filled(rows: pd.DataFrame, fitted: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Array]]:
    filled = rows.reset_index(drop=True)
    indicators: dict[str, Array] = {}
    incomplete = [name for name in fitted if fitted[name].hasnans]
    patterns: set[bytes] = set()
    for name in sorted(incomplete, key=lambda name: _is_number(fitted[name])):
        # Variables missing in the very same rows share one term, or they would be collinear.
        pattern = fitted[name].isna().to_numpy().tobytes()
        is_new = pattern not in patterns
        patterns.add(pattern)
        if _is_number(fitted[name]):
            if is_new:
                indicators[f"{name}[{MISSING_LEVEL}]"] = filled[name].isna().to_numpy(float)
            filled[name] = filled[name].fillna(fitted[name].quantile(0.5, interpolation="lower"))
        else:
            levels = [*fitted[name].cat.categories, *([MISSING_LEVEL] if is_new else [])]
            cells = filled[name].astype(object)
            cells = cells.where(cells.notna(), levels[-1] if is_new else levels[0])
            filled[name] = pd.Categorical(cells, levels)
    return filled, indicators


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


def stratum_labels(
    table: pd.DataFrame, columns: Sequence[Hashable], notes: Notes
) -> tuple[Array, list[str]]:
    """Each row's stratum, and the strata's names."""
    positions, names = np.zeros(len(table), np.int64), [""]
    for number, column in enumerate(columns):
        refuse_rows(table[column], table[column].isna(), "no stratum", "Complete those rows.")
        part = one_spelling(table[column], notes, id_key)
        levels = list(part.categories)
        positions, pairs = pd.factorize(positions * len(levels) + part.codes)
        names = [
            f"{names[pair // len(levels)]}{', ' * bool(number)}{levels[pair % len(levels)]}"
            for pair in pairs
        ]
    order = id_order(names)
    return np.argsort(order)[positions], [names[j] for j in order]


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
        if _is_number(fitted):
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


def described_covariates(covariates: pd.DataFrame) -> dict[str, str]:
    found = {}
    for name, column in covariates.items():
        if _is_number(column):
            text = f"numbers from {column.min():.4g} to {column.max():.4g}"
        else:
            counts = [f"{level} ({n:,})" for level, n in column.value_counts(sort=False).items()]
            text = f"levels {listing(counts, 12, quote=False)}"
        found[f"Covariate {name}"] = text + f"; {column.isna().sum():,} missing" * column.hasnans
    return found
