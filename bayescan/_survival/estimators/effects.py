"""The effect of a covariate that has several terms of its own, such as a spline, as a curve."""

import re

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, listing
from bayescan._field.terms.registry import TERMS
from bayescan._tables.formula.design import Design
from bayescan._tables.formula.evaluation import MISSING_LEVEL
from bayescan._tables.formula.syntax import is_categorical_in


def curved_terms(design: Design) -> dict[str, list[int]]:
    """Each such covariate's terms."""
    numbers = [
        name for name, column in design.covariates.items() if column.dtype.name != "category"
    ]
    found: dict[str, list[int]] = {}
    for j, term in enumerate(design.terms):
        names = [
            n for n in design.covariates if re.search(rf"(?<![\w.]){re.escape(n)}(?![\w(=])", term)
        ]
        if (
            len(names) == 1
            and names[0] in numbers
            and MISSING_LEVEL not in term
            and not is_categorical_in(term, names[0])
        ):
            found.setdefault(names[0], []).append(j)
    return {name: terms for name, terms in found.items() if len(terms) > 1}


def curves_of(design: Design) -> dict[str, list[int]]:
    """`curved_terms`, and the covariates whose coefficient is only a part of a written term."""
    partial_effects = {
        term.argument: term.columns
        for term in design.written
        if not TERMS[term.kind].shows_main_effect
    }
    return curved_terms(design) | partial_effects


def without_curves(table: pd.DataFrame, design: Design) -> pd.DataFrame:
    """A table by term, without the terms that mean nothing one by one."""
    curved = [design.terms[j] for terms in curves_of(design).values() for j in terms]
    return table.drop(index=curved, errors="ignore")


def effect_curve(design: Design, draws: Array, covariate: str) -> pd.DataFrame:
    """The hazard ratio against the covariate's median. The design's own rows give the basis."""
    curved = curved_terms(design)
    terms = curved.get(covariate) or [j for j, term in enumerate(design.terms) if term == covariate]
    if not terms:
        raise InputError(
            f"{covariate!r} is no number with terms of its own. The terms are "
            f"{listing(design.terms, 12)}."
        )
    values = design.covariates[covariate].to_numpy(float)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    rows = order[(np.linspace(0.01, 0.99, 99) * len(order)).astype(int)]
    basis = design.matrix[np.ix_(rows, terms)] - design.matrix[rows[49], terms]
    bands = np.exp(np.quantile(draws[:, terms] @ basis.T, [0.5, 0.025, 0.975], axis=0))
    table = pd.DataFrame(
        bands.T, pd.Index(values[rows], name=covariate), ["hazard_ratio", "hr_lower", "hr_upper"]
    )
    return table[~table.index.duplicated()]
