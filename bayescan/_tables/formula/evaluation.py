"""Evaluating a formula with formulaic, on rows that may have gaps."""

from __future__ import annotations

import re
import warnings

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._tables.formula.covariates import is_number
from bayescan._tables.formula.syntax import functions, translated, unmistakable

MISSING_LEVEL = "(missing)"


def evaluate(
    formula: str, fitted: pd.DataFrame, rows: pd.DataFrame, *, powers: bool = True
) -> pd.DataFrame:
    """The design for `rows`, with the knots, levels and indicators learnt on `fitted`."""
    from formulaic import ModelSpec
    from formulaic.errors import DataMismatchWarning, FormulaicError

    text, marked = unmistakable(translated(formula, fitted.columns, powers=powers))
    aliases = {name: alias for alias, name in marked.items()}
    is_new = rows is not fitted
    filled, indicators = _filled(rows, fitted)
    known = _filled(fitted, fitted)[0] if is_new else filled
    known = known.rename(columns=aliases)
    context = functions()
    try:
        with warnings.catch_warnings(), np.errstate(all="ignore"):
            warnings.simplefilter("error", DataMismatchWarning)
            specification = ModelSpec(formula=text + " + 1", na_action="ignore")
            learnt = specification.get_model_matrix(known, context=context)
            frame = learnt
            if is_new:
                both = pd.concat([known, filled.rename(columns=aliases)], ignore_index=True)
                frame = learnt.model_spec.get_model_matrix(both, context=context)
    except (FormulaicError, DataMismatchWarning, ValueError) as error:
        reason = str(error)
        if unknown := re.search(r"NameError: name '(\w+)' is not defined", reason):
            reason = (
                f"{unknown[1]!r} is no column, term or function. Check its spelling; terms are "
                "written as in s(age), over_time(stage) and (1 | hospital)."
            )
        raise InputError(f"formula={formula!r} cannot be evaluated: {reason}") from None
    if is_new and not np.allclose(
        np.asarray(frame, float)[: len(known)], np.asarray(learnt, float)
    ):
        raise InputError(
            f"In formula={formula!r}, a row's terms depend on the other rows, so it cannot predict "
            "for new ones. Fit again with center(x) or scale(x), or with a fixed number for the "
            "mean."
        )
    columns = {}
    for term in frame:
        if term != "Intercept":
            name = re.sub(r"__\d+`", "`", term) if marked else term
            columns[name] = np.asarray(frame[term], float)[-len(rows) :]
    return pd.DataFrame(columns | indicators, index=rows.index)


def _filled(rows: pd.DataFrame, fitted: pd.DataFrame) -> tuple[pd.DataFrame, dict[str, Array]]:
    filled = rows.reset_index(drop=True)
    indicators: dict[str, Array] = {}
    incomplete = [name for name in fitted if fitted[name].hasnans]
    patterns: set[bytes] = set()
    for name in sorted(incomplete, key=lambda name: is_number(fitted[name])):
        # Variables missing in the very same rows share one term, or they would be collinear.
        pattern = fitted[name].isna().to_numpy().tobytes()
        is_new = pattern not in patterns
        patterns.add(pattern)
        if is_number(fitted[name]):
            if is_new:
                indicators[f"{name}[{MISSING_LEVEL}]"] = filled[name].isna().to_numpy(float)
            filled[name] = filled[name].fillna(fitted[name].quantile(0.5, interpolation="lower"))
        else:
            levels = [*fitted[name].cat.categories, *([MISSING_LEVEL] if is_new else [])]
            cells = filled[name].astype(object)
            cells = cells.where(cells.notna(), levels[-1] if is_new else levels[0])
            filled[name] = pd.Categorical(cells, levels)
    return filled, indicators
