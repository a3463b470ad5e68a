"""Tables of a model's estimates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.text.wording import Section, ratio_text
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.effects import curved_terms, without_curves
from bayescan._tables.formula.design import Design


def summarised(draws: Array, index: Any) -> pd.DataFrame:
    lower, upper = np.quantile(draws, [0.025, 0.975], axis=0) if draws.size else ([], [])
    return pd.DataFrame(
        {"mean": draws.mean(axis=0), "sd": draws.std(axis=0), "lower": lower, "upper": upper}, index
    )


def hazard_ratio_table(coefficients: pd.DataFrame) -> pd.DataFrame:
    with np.errstate(over="ignore"):
        ratios = np.exp(coefficients[["mean", "lower", "upper"]])
    return ratios.set_axis(["hazard_ratio", "hr_lower", "hr_upper"], axis=1)


def term_label(term: str) -> str:
    """A term as a journal prints it: "stage: II" for formulaic's "C(stage)[T.II]"."""
    term = re.sub(r"\bC\(([^(),]*)[^\[]*\)(?=\[)", r"\1", term).replace("]:", "] × ")
    term = re.sub(r":(?=period\[)", " × ", term)
    return re.sub(r"\[(?:T\.)?([^\]]*)\]", r": \1", term).replace("`", "")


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
        for name in curved_terms(design)
    ]
    return [Section("Covariates", [*[table] * bool(len(table)), *curves, *filter(None, [check])])]


def releasable_terms(coefficients: pd.DataFrame, cohort: Cohort, least: int) -> pd.DataFrame:
    """Without the ratios of levels that only a few patients have."""
    is_rare = [
        len(np.unique(cohort.subject[column != np.median(column)])) < least
        for column in cohort.design.matrix.T
    ]
    curved = {j for terms in curved_terms(cohort.design).values() for j in terms}
    return coefficients.iloc[[j for j, rare in enumerate(is_rare) if j in curved or not rare]]
