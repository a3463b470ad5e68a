"""Tables of a model's estimates."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._report.wording import Section, ratio_text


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


def covariate_sections(coefficients: pd.DataFrame, check: str) -> list[Section]:
    if coefficients.empty:
        return []
    table = hazard_ratio_table(coefficients).map(lambda ratio: ratio_text(ratio, finer=True))
    table = table.rename(index=term_label).reset_index()
    return [
        Section(
            "Covariates",
            [table.set_axis(["term", "hazard ratio", "95% from", "to"], axis=1), check],
        )
    ]
