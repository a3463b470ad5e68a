"""How a fitted frailty model is told and drawn. `fit` is a `FrailtyFit`."""

from functools import partial
from typing import Any

import pandas as pd

from bayescan._common.errors import Notes
from bayescan._field.algebra.structure import FRAILTIES
from bayescan._inference.findings import Findings
from bayescan._report.base import Page, Release
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.release import release_section
from bayescan._report.presenter import Figures, data_sentence
from bayescan._report.tables import by_id, on_map
from bayescan._report.text import methods
from bayescan._report.text.wording import Section, capitalised, with_notes
from bayescan._survival.data.cohort import OUTCOMES
from bayescan._survival.estimators import prediction
from bayescan._survival.estimators.effects import covariate_figures
from bayescan._survival.estimators.proportional import Proportionality
from bayescan._survival.results import words
from bayescan._survival.results.tables import covariate_sections, releasable_terms


def fit_sections(fit: Any, points: list[str], check: Proportionality) -> list[Section]:
    model = Section("Model", [[*points, *words.model_points(fit._posterior, fit.parameters)]])
    return [model, *covariate_sections(fit.coefficients, fit._study.cohort.design, check.text)]


def fit_figures(fit: Any, findings: Findings | None = None) -> Figures:
    cohort, figures = fit._study.cohort, Figures()

    def mapped(kind: str) -> Any:
        return fit._map(fit._layer(kind), findings)

    if not fit._study.sites_are_people:
        figures["frailties"] = (
            "The frailty of each site, as a log hazard ratio.",
            partial(mapped, "mean"),
        )
        figures["exceedance"] = (
            "How sure it is that a site's hazard is raised.",
            partial(mapped, "probability"),
        )
    figures |= covariate_figures(
        cohort.design, fit.hazard_ratios, fit._posterior.flat("coefficient")
    )
    caption = f"The {OUTCOMES[cohort.outcome]} for average covariates and no frailty."
    figures["baseline_hazard"] = caption, fit.plot_baseline_hazard
    if prediction.can_replicate(cohort):
        caption = "If the model fits, the observed curve stays in the band."
        figures["predictive_check"] = caption, fit.plot_posterior_predictive
    caption = "The posteriors of the frailties' variance and correlation."
    return figures | {"posteriors": (caption, fit.plot_posteriors)}


def _page(fit: Any, sections: list[Section], figures: Figures, notes: Notes | None) -> Page:
    study = fit._study
    return Page(
        capitalised(
            f"{words.MODELS[study.cohort.outcome]} with {FRAILTIES[fit.frailty]} frailties"
        ),
        sections,
        [
            methods.data_paragraph(words.cohort_text(study), study, notes),
            words.model_paragraph(fit._fitted),
            methods.software_sentence(fit._versions, fit.seed),
        ],
        figures,
    )


def fit_page(fit: Any) -> Page:
    data = data_sentence(words.cohort_text(fit._study), fit._study)
    sections = with_notes(fit_sections(fit, [data], fit._proportionality), fit._notes)
    return _page(fit, sections, fit_figures(fit), fit._notes)


def released_fit(fit: Any, least: int) -> Release:
    study = fit._study
    Disclosure.of(study, [], least)
    terms = releasable_terms(fit.coefficients, study.cohort, least)
    sections = [
        Section("Model", [words.model_points(fit._posterior, fit.parameters)]),
        *covariate_sections(terms, study.cohort.design, ""),
        release_section(least, fit._notes),
    ]
    tables = {"covariates": terms.join(fit.hazard_ratios).reset_index()}
    if study.sites_are_people:
        return Release(_page(fit, sections, {}, None), tables, None)
    layer = fit._without_small_sites(fit._layer("mean"), least)
    sites = by_id(pd.DataFrame({"frailty": layer.values.round(3)}), study)
    page = _page(fit, sections, {"frailties": (f"{layer.label}.", partial(fit._map, layer))}, None)
    return Release(page, tables | {"sites": sites.reset_index()}, on_map(sites, study))
