"""Covariates: from a formula and a table to a checked design matrix."""

import warnings
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, id_order
from bayescan._tables.columns import as_numbers, find_column, loosely_numbers, refuse_rows

MISSING_LEVEL = "(missing)"


@dataclass
class Design:
    """Covariate columns without an intercept, and what it takes to build them for new rows."""

    matrix: Array
    terms: list[str]
    formula: str | None
    covariates: pd.DataFrame
    is_loaded: bool = False

    def take(self, rows: Array) -> "Design":
        covariates = self.covariates.iloc[rows].reset_index(drop=True)
        return replace(self, matrix=self.matrix[rows], covariates=covariates)


def formula_columns(table: pd.DataFrame, formula: str | None) -> dict[str, Hashable]:
    """The table's column for each variable that the formula names."""
    if formula is None:
        return {}
    if not isinstance(formula, str) or "~" in formula.strip().lstrip("~"):
        raise InputError(f"formula={formula!r} must list covariates alone, as in 'age + sex'.")
    from formulaic import Formula
    from formulaic.errors import FormulaicError

    try:
        names = _variables(Formula(formula))
    except (FormulaicError, SyntaxError) as error:
        raise InputError(
            f"formula={formula!r} cannot be read: {str(error).splitlines()[0]} "
            "Put `backticks` around a name with spaces or signs."
        ) from None
    return {name: find_column(table, name, "formula") for name in names}


def _variables(formula: Any) -> list[str]:
    """Names used as data. formulaic's own list leaves out a column called `scale` or `lag`."""
    import ast

    from formulaic.transforms import TRANSFORMS
    from formulaic.utils.code import sanitize_variable_names

    names = set()
    for factor in (factor for term in formula for factor in term.factors):
        if factor.eval_method.value == "lookup":
            names.add(factor.expr)
        elif factor.eval_method.value == "python":
            aliases: dict[str, str] = {}
            nodes = list(ast.walk(ast.parse(sanitize_variable_names(factor.expr, {}, aliases))))
            called = {node.func for node in nodes if isinstance(node, ast.Call)}
            used = {node.id for node in nodes if isinstance(node, ast.Name) and node not in called}
            names |= {aliases.get(name, name) for name in used if name not in TRANSFORMS}
    return sorted(names)


def covariate_table(table: pd.DataFrame, columns: dict[str, Hashable]) -> pd.DataFrame:
    """The formula's variables, each as floats or as categories."""
    variables = {name: _covariate(table[column]) for name, column in columns.items()}
    return pd.DataFrame(variables, index=table.index)


def _covariate(column: pd.Series) -> Any:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.cat.remove_unused_categories().array
    if column.dtype.kind == "M":
        raise InputError(
            f"Covariate {column.name!r} holds dates. Make a number or a category of it, "
            "such as the year."
        )
    numbers = column if column.dtype.kind in "biuf" else pd.to_numeric(column, errors="coerce")
    text = numbers.isna() & column.notna()
    if not text.any() and not column.dtype.kind.startswith("O"):
        is_whole = column.dtype.kind in "iu" and not column.hasnans
        return numbers.to_numpy(int) if is_whole else numbers.to_numpy(float, na_value=np.nan)
    distinct = column.drop_duplicates()
    if text.any() and (loose := loosely_numbers(distinct)).nunique() > 10:
        # Read as categories, such a column would give one term for each number.
        words = text & column.isin(distinct[loose.isna()])
        way_out = "Correct it, or give the column a category dtype."
        refuse_rows(column, words if words.any() else text, "text among numbers", way_out)
    if not text.any() and (numbers.nunique() > 10 or not column.map(type).eq(str).any()):
        return numbers.to_numpy(dtype=float, na_value=np.nan)
    return pd.Categorical(column.astype(object).map(str, na_action="ignore"))


def build_design(covariates: pd.DataFrame, formula: str | None, notes: Notes) -> Design:
    """Evaluate the formula. Gaps still in `covariates` get a category or an indicator."""
    if formula is None:
        return Design(np.empty((len(covariates), 0)), [], None, covariates)
    for name, n_missing in covariates.isna().sum().items():
        if n_missing == len(covariates):
            raise InputError(f"Covariate {name!r} is missing in every row. Leave it out.")
        if n_missing:
            how = "an indicator" if _is_number(covariates[name]) else "a category of their own"
            notes.add(f"Kept {n_missing:,} rows that lack {name!r}, through {how}.")
    frame = evaluate(formula, covariates, covariates)
    for term in frame:
        refuse_rows(
            frame[term], ~np.isfinite(frame[term]), "undefined values", "Change the formula."
        )
    design = Design(frame.to_numpy(dtype=float), list(frame.columns), formula, covariates)
    check_rank(design.matrix, design.terms, "covariate", "Remove one of them from the formula.")
    return design


def _is_number(column: pd.Series) -> bool:
    return not isinstance(column.dtype, pd.CategoricalDtype)


def evaluate(formula: str, fitted: pd.DataFrame, rows: pd.DataFrame) -> pd.DataFrame:
    """The design for `rows`, with the knots, levels and indicators learnt on `fitted`."""
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning, FormulaicError

    filled, indicators = _filled(rows, fitted)
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            spec = ModelSpec(formula=formula.strip().lstrip("~") + " + 1", na_action="ignore")
            frame = spec.get_model_matrix(_filled(fitted, fitted)[0], context={})
            if rows is not fitted:
                frame = frame.model_spec.get_model_matrix(filled, context={})
    except (FormulaicError, DataMismatchWarning, ValueError) as error:
        raise InputError(f"formula={formula!r} cannot be evaluated: {error}") from None
    columns = {term: np.asarray(frame[term], float) for term in frame if term != "Intercept"}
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


def stratum_labels(table: pd.DataFrame, columns: Sequence[Hashable]) -> tuple[Array, list[str]]:
    """Each row's stratum, and the strata's names."""
    if not columns:
        return np.zeros(len(table), np.int64), [""]
    parts = [table[column].astype(object).map(id_key) for column in columns]
    positions, names = pd.factorize(
        parts[0].str.cat(parts[1:], sep=", ") if parts[1:] else parts[0]
    )
    order = id_order(names)
    return np.argsort(order)[positions], list(names[order])


def design_for(design: Design, table: pd.DataFrame) -> Array:
    """The design matrix of new rows, with the knots and levels of a fitted one."""
    if design.formula is None:
        return np.empty((len(table), 0))
    rows = {}
    for name, fitted in design.covariates.items():
        column = table[find_column(table, name, "formula")]
        refuse_rows(
            column, column.isna() & (not fitted.hasnans), "missing values", "Complete them."
        )
        if _is_number(fitted):
            rows[name] = as_numbers(column)
            continue
        levels = fitted.cat.categories
        codes = levels.map(id_key).get_indexer(column.astype(object).map(id_key))
        refuse_rows(
            column, (codes < 0) & column.notna(), "unknown levels", f"Use {listing(levels)}."
        )
        rows[name] = pd.Categorical.from_codes(codes, levels)
    matrix = evaluate(design.formula, design.covariates, pd.DataFrame(rows))[
        design.terms
    ].to_numpy()
    if len(undefined := table.index[~np.isfinite(matrix).all(axis=1)]):
        raise InputError(f"The formula is undefined in rows {listing(undefined)}. Correct them.")
    return matrix
