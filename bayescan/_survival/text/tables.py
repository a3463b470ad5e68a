"""Tables of a model's estimates."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import in_prose
from bayescan._report.text.wording import Section, Table, ratio_text
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.effects import curves_of, without_curves
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._tables.formula.words import term_label


def hazard_ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["mean", "lower", "upper"]])
    return ratios.set_axis(["hazard_ratio", "hr_lower", "hr_upper"], axis=1)


def covariate_sections(
    coefficients: pd.DataFrame, cohort: Cohort, check: str, kind: str
) -> list[Section]:
    """`check` tells of proportional hazards. The intervals' `kind` is credible or confidence."""
    if coefficients.empty:
        return []
    design = cohort.design
    ratio_name = f"{outcome_of(cohort).hazard} ratio"
    ratios = hazard_ratio_table(without_curves(coefficients, design))
    texts = ratios.map(lambda ratio: ratio_text(ratio, finer=True)).astype(str)
    columns = {
        ratio_name.capitalize(): texts["hazard_ratio"],
        "95% interval": texts["hr_lower"] + " to " + texts["hr_upper"],
    }
    table = pd.DataFrame(columns).rename(index=term_label).rename_axis("Covariate").reset_index()
    curves = [
        f"The effect of {name} is a curve; the report's figures show it."
        for name in curves_of(design)
    ]
    caption = (
        f"The {ratio_name} of each covariate, for one unit or against its reference level, "
        f"adjusted for the rest of the model. The intervals are {kind} intervals."
    )
    parts: list[Any] = [Table(table, caption)] if len(table) else []
    parts += curves
    averaged = [
        term.argument
        for term in design.written
        if any(design.terms[column] in ratios.index for column in term.columns)
    ]
    if averaged:
        parts.append(
            f"The ratio of {in_prose(dict.fromkeys(averaged))} is an average, since the model lets "
            "it vary; the report's figures show how."
        )
    if check:
        parts.append(check)
    return [Section("Covariates", parts, ["hazard_ratios", "effect"])]
