"""How a fitted frailty model is told and drawn. `fit` is a `FrailtyFit`."""

from functools import partial
from typing import Any

import pandas as pd

from bayescan._common.errors import Notes
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.findings import Findings
from bayescan._report.base import Page, Release
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.release import release_section
from bayescan._report.presenter import Figures, data_sentence
from bayescan._report.tables import by_id, on_map
from bayescan._report.text import methods
from bayescan._report.text.wording import (
    InReport,
    Paragraph,
    Part,
    Section,
    capitalised,
    with_notes,
)
from bayescan._survival.estimators.proportional import Proportionality
from bayescan._survival.figures.covariates import covariate_figures
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.replicates import can_replicate
from bayescan._survival.release.scans import Parts, add_covariates, add_terms
from bayescan._survival.text import words
from bayescan._survival.text.cohort_methods import handling_paragraph, outcome_paragraph
from bayescan._survival.text.model_words import model_paragraph, model_points
from bayescan._survival.text.tables import covariate_sections


def _predictive_sentence(fit: Any) -> str:
    return words.predictive_sentence(fit._study.cohort, fit._predictive)


def fit_sections(fit: Any, points: list[str], check: Proportionality) -> list[Section]:
    cohort = fit._study.cohort
    parts: list[Part] = [[*points, *model_points(fit._fitted, fit.parameters)]]
    if can_replicate(cohort):
        parts.append(InReport(partial(_predictive_sentence, fit)))
    model = Section("Model", parts, ["predictive_check", "baseline_hazard", "posteriors"])
    covariates = covariate_sections(fit.coefficients, cohort, check.text, "credible")
    return [model, *fit._term_sections(), *covariates]


def fit_figures(fit: Any, findings: Findings | None = None) -> Figures:
    cohort = fit._study.cohort
    outcome = outcome_of(cohort)
    high, low = outcome.ways
    figures = Figures()

    def mapped(kind: str) -> Any:
        return fit._map(fit._layer(kind), findings)

    if not fit._study.sites_are_people:
        caption = (
            f"The frailty of each site, which is its log {outcome.hazard} ratio after adjustment, "
            "as a posterior mean."
        )
        figures["frailties"] = caption, partial(mapped, "mean")
        caption = (
            f"The posterior probability that a site has {high} than the whole map. Near 0, it "
            f"surely has {low}; near 0.5, the data cannot tell."
        )
        figures["exceedance"] = caption, partial(mapped, "above")
    draws = fit._posterior.flat("coefficient")
    figures |= covariate_figures(cohort.design, fit.hazard_ratios, draws, "credible")
    figures |= fit._term_figures()
    caption = (
        f"The baseline {outcome.hazard} over follow-up, for average covariates at an average site, "
        "with its 95% credible band."
    )
    figures["baseline_hazard"] = caption, fit.plot_baseline_hazard
    if can_replicate(cohort):
        caption = (
            "A check of the model: the observed Kaplan-Meier curve, and the band that holds 95% of "
            "the curves of cohorts simulated from the fit."
        )
        figures["predictive_check"] = caption, fit.plot_posterior_predictive
    caption = (
        "The posterior distributions of the frailties' variance σ², which says how much sites "
        "differ, and of ρ, which says how far they follow their neighbours."
    )
    return figures | {"posteriors": (caption, fit.plot_posteriors)}


def _page(fit: Any, sections: list[Section], figures: Figures, notes: Notes | None) -> Page:
    """A release gives no `notes`."""
    study = fit._study
    is_release = notes is None
    paragraphs = [
        methods.data_paragraph(words.cohort_text(study), study, notes),
        outcome_paragraph(study.cohort, is_release),
        handling_paragraph(study.cohort) if is_release else "",
        Paragraph.on("Model", model_paragraph(fit._fitted)),
        Paragraph.on("Intervals", "All intervals are 95% credible intervals."),
        methods.software_sentence(fit._versions, fit.seed),
    ]
    title = f"{outcome_of(study.cohort).model} with {FRAILTIES[fit.frailty]} frailties"
    return Page(capitalised(title), sections, list(filter(None, paragraphs)), figures)


def fit_page(fit: Any) -> Page:
    data = data_sentence(words.cohort_text(fit._study), fit._study)
    points = list(filter(None, [data, fit.variation_by_term()]))
    sections = with_notes(fit_sections(fit, points, fit._proportionality), fit._notes)
    return _page(fit, sections, fit_figures(fit), fit._notes)


def released_fit(fit: Any, least: int) -> Release:
    study = fit._study
    disclosure = Disclosure.of(study, [], least)
    parts = Parts([], {}, {}, {})
    add_covariates(parts, fit.coefficients, study.cohort, least, "", "credible")
    add_terms(parts, fit, disclosure)
    sections = [
        Section("Model", [model_points(fit._fitted, fit.parameters)]),
        *fit._term_sections(),
        *parts.sections,
        release_section(least, fit._notes),
    ]
    if study.sites_are_people:
        return Release(_page(fit, sections, parts.figures, None), parts.tables, None)
    layer = fit._without_small_sites(fit._layer("mean"), least)
    sites = by_id(pd.DataFrame({"frailty": layer.values.round(3)}), study)
    figures: Figures = {"frailties": (f"{layer.label}.", partial(fit._map, layer))}
    page = _page(fit, sections, figures | parts.figures, None)
    return Release(page, parts.tables | {"sites": sites.reset_index()}, on_map(sites, study))
