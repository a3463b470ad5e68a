"""Tables of a model's estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import in_prose
from bayescan._report.text.wording import Section, ratio_text
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.effects import curved_terms, curves_of, without_curves
from bayescan._tables.formula.design import Design
from bayescan._tables.formula.syntax import term_label


def hazard_ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["mean", "lower", "upper"]])
    return ratios.set_axis(["hazard_ratio", "hr_lower", "hr_upper"], axis=1)


def covariate_sections(coefficients: pd.DataFrame, design: Design, check: str) -> list[Section]:
    if coefficients.empty:
        return []
    ratios = hazard_ratio_table(without_curves(coefficients, design))
    texts = ratios.map(lambda ratio: ratio_text(ratio, finer=True)).astype(str)
    columns = {
        "Hazard ratio": texts["hazard_ratio"],
        "95% interval": texts["hr_lower"] + " to " + texts["hr_upper"],
    }
    table = pd.DataFrame(columns).rename(index=term_label).rename_axis("Covariate").reset_index()
    curves = [
        f"The effect of {name} is a curve; the report's figures show it."
        for name in curves_of(design)
    ]
    parts: list[Any] = [table] if len(table) else []
    parts += curves
    averaged = [term.argument for term in design.written if term.kind.startswith("over_")]
    if averaged:
        parts.append(
            f"The ratio of {in_prose(dict.fromkeys(averaged))} is an average, since the model lets "
            "it vary; the report's figures show how."
        )
    if check:
        parts.append(check)
    return [Section("Covariates", parts)]


def releasable_terms(coefficients: pd.DataFrame, cohort: Cohort, least: int) -> pd.DataFrame:
    """Without the ratios of levels that only a few patients have."""
    is_rare = [
        len(np.unique(cohort.subject[column != np.median(column)])) < least
        for column in cohort.design.matrix.T
    ]
    curved = {j for terms in curved_terms(cohort.design).values() for j in terms}
    return coefficients.iloc[[j for j, rare in enumerate(is_rare) if j in curved or not rare]]
