"""What a paper's methods say of a cohort: its outcome, its follow-up and its covariates."""

import math
import re

import numpy as np

from bayescan._common.errors import in_prose
from bayescan._report.text.wording import Paragraph, figure, p_text
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.data.restating import last_seen, reverse_kaplan_meier_median
from bayescan._survival.estimators.follow_up import unit_in
from bayescan._tables.formula.syntax import is_categorical_in


def outcome_paragraph(cohort: Cohort, is_release: bool) -> str:
    """A release has no median follow-up, which is one patient's time."""
    _, units = unit_in(cohort.time_label)
    origin = f"Time was counted in {cohort.time_label}."
    if " since " not in cohort.time_label:
        origin = (
            f"Time was the variable {cohort.time_label}, counted from each patient's time zero."
        )
    entry = ""
    if (np.unique(cohort.subject[cohort.entry == 0]).size) < cohort.n_patients:
        entry = "Patients who entered later were at risk only from their entry."
    total = float(f"{(cohort.exit - cohort.entry).sum():.3g}")
    at_risk = f"{figure(total)} {units if 'unit' in units else f'person-{units}'}"
    follow_up = f"The time at risk came to about {at_risk}."
    median = math.nan if is_release else reverse_kaplan_meier_median(*last_seen(cohort))
    if not math.isnan(median):
        follow_up += (
            f" The median follow-up was {figure(median, 3)} {units} (reverse Kaplan-Meier)."
        )
    censoring = "Censoring was taken to be independent of the outcome, given the model's terms."
    return Paragraph.on("Outcome", cohort.event_words, origin, entry, follow_up, censoring)


def handling_paragraph(cohort: Cohort) -> str:
    """For a release, which has none of the notes that tell of this with their counts."""
    design = cohort.design
    sentences = []
    if cohort.is_weighted:
        sentences.append(
            "Patients had sampling weights. The likelihood was weighted, and the coefficients had "
            "a sandwich covariance."
        )
    if design.imputations:
        sentences.append(
            f"Missing covariates were imputed {design.imputations.count} times, and the fits were "
            "pooled by Rubin's rules."
        )
    elif design.covariates.isna().any(axis=None):
        sentences.append("Missing covariates had a category or an indicator of their own.")
    return Paragraph.on("Weights and missing values", *sentences)


def covariates_paragraph(cohort: Cohort) -> str:
    """How the variables entered the model, unless they have terms of their own."""
    design = cohort.design
    covariates = design.observed
    if covariates.columns.empty:
        return ""
    varying = {term.argument for term in design.written}
    references = []
    numbers = []
    for name, column in covariates.items():
        if column.dtype == "category" or is_categorical_in(design.covariate_formula, name):
            references.append(name)
        elif _enters_once(name, design.terms) and name not in varying and column.nunique() > 2:
            numbers.append(name)
    sentences = []
    if numbers:
        sentences.append(f"The log hazard was linear in {in_prose(numbers)}.")
    if references:
        sentences.append(f"The levels of {in_prose(references)} were compared with a reference.")
    return Paragraph.on("Covariates", *sentences)


def _enters_once(name: str, terms: list[str]) -> bool:
    """Whether a variable has its plain column, and is in no power, spline or interaction."""
    holding = [term for term in terms if re.search(rf"(?<![\w.]){re.escape(name)}(?![\w.])", term)]
    return holding == [name]


def proportionality_paragraph(p_value: float, is_release: bool) -> str:
    if math.isnan(p_value):
        return ""
    found = "" if is_release else f" ({p_text(p_value)} for all together)"
    return Paragraph.on(
        "Proportional hazards",
        "Each covariate's effect was tested for a trend or a bend in the rank of time, by score "
        f"tests on Schoenfeld residuals{found}. A p-value under 0.01 counted as a failure.",
    )
