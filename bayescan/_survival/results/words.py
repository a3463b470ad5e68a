"""The frailty model and its data, in words."""

import math

import pandas as pd

from bayescan._common.errors import counted, listing
from bayescan._field.algebra.structure import FRAILTIES
from bayescan._report.presenter import headcount_text
from bayescan._report.text.sources import cited
from bayescan._report.text.wording import excess_text, figure
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.follow_up import headline_time, time_text
from bayescan._survival.estimators.follow_up import unit_in as unit_in
from bayescan._survival.estimators.observed import CURVES
from bayescan._survival.model.frailty import FittedModel, FrailtyScan
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.model.study import SurvivalStudy

MODELS = {
    "survival": "Cox model",
    "cause-specific": "cause-specific Cox model",
    "competing": "Fine-Gray model",
    "excess": "excess-hazard model",
    "recurrent": "recurrent-event model",
}
# What a high and a low hazard mean.
WAYS = {
    "survival": ("shorter survival", "longer survival"),
    "cause-specific": ("a higher cause-specific hazard", "a lower cause-specific hazard"),
    "competing": ("higher cumulative incidence", "lower cumulative incidence"),
    "excess": ("shorter net survival", "longer net survival"),
    "recurrent": ("more frequent events", "less frequent events"),
}
_OUTCOME_METHODS = {
    "cause-specific": " Other events counted as censoring.",
    "competing": (
        " After a competing event, patients stayed at risk with weights from their site's "
        "Kaplan-Meier curve of censoring (Fine and Gray, 1999)."
    ),
    "excess": (
        " The hazard was the population's plus the modelled excess (Estève et al., 1990). Net "
        "survival needed a life table (Pohar Perme et al., 2012)."
    ),
    "recurrent": (
        " Each patient also had a normal frailty, with a standard normal prior on the logarithm of "
        "its standard deviation."
    ),
}
_MEANINGS = {
    "patient_sd": "Standard deviation of the patients' own frailties",
    "sigma2": "Frailty variance σ² (how much sites differ beyond the covariates)",
    "rho": "Spatial correlation ρ (0: sites are independent; 1: they follow their neighbours)",
    "cluster_effect": "Cluster effect α (the log hazard ratio of the best window)",
}


def cohort_text(study: SurvivalStudy) -> str:
    cohort = study.cohort
    text = f"{headcount_text(study)}, with {counted(cohort.event.sum(), 'event')}"
    if cohort.outcome == "competing":
        text += f" and {counted(cohort.competing.sum(), 'competing event')}"
    if cohort.outcome != "recurrent":
        text += f" ({1 - (cohort.event | cohort.competing).sum() / cohort.n_patients:.0%} censored)"
    if cohort.strata_cols:
        text += f", stratified by {listing(cohort.strata_cols, 9, quote=False)}"
    return text


def impact_sentence(cohort: Cohort, row: pd.Series) -> str:
    """One row of `impact`, at the summary's time."""
    when = time_text(cohort, headline_time(cohort))
    form = "{:.2f}" if cohort.outcome == "recurrent" else "{:.1%}"
    inside = form.format(row["survival_inside"])
    outside = form.format(row["survival_outside"])
    limits = row["excess_events_lower"], row["excess_events_upper"]
    return (
        f"By {when}, standardised {CURVES[cohort.outcome][1].lower()} is {inside} there and "
        f"{outside} outside, which comes to {excess_text(row['excess_events'], *limits, 'events')}."
    )


def factor_text(log_factor: float) -> str:
    return f"exp({log_factor:.1f})" if log_factor > 20 else figure(math.exp(log_factor), 3)


def selection_sentence(scan: FrailtyScan) -> str:
    kept = "so the model with a cluster there (H1) was kept"
    if scan.kept.posterior.window is None:
        kept = "so the model without a cluster (H0) was kept"
    if not scan.candidates:
        return f"No window goes in the direction asked for, {kept}."
    best = scan.candidates[0]
    return (
        f"The best window, of {counted(len(best.members), 'site')}, has a Bayes factor of "
        f"{factor_text(best.log_bayes_factor)} against a threshold of "
        f"{scan.study.threshold:g}, {kept}."
    )


def model_points(posterior: Posterior, parameters: pd.DataFrame) -> list[str]:
    points = [
        "{}: {} (95% interval {} to {}).".format(
            _MEANINGS[name], *(figure(row[part], 2) for part in ("mean", "lower", "upper"))
        )
        for name, row in parameters.iterrows()
        if name in _MEANINGS
    ]
    engine = "nested Laplace approximation"
    if found := posterior.diagnostics:
        engine = (
            f"PyMC, {len(posterior.flat('sigma2')):,} draws: "
            f"{counted(found['divergences'], 'divergence')}, R-hat at most "
            f"{found['max_r_hat']:.3f}, effective sample size at least {found['min_ess']:,.0f}"
        )
    return [*points, f"Engine: {engine}."]


def model_paragraph(fitted: FittedModel) -> str:
    study = fitted.study
    priors = study.priors
    sampling = study.sampling
    scale = f"Gamma{priors.frailty_precision} on the frailties' precision"
    if priors.frailty_sd:
        scale = "an exponential law on σ with P(σ > {:g}) = {:g}".format(*priors.frailty_sd)
    engine = "a nested Laplace approximation"
    if sampling:
        engine = (
            f"NUTS ({sampling.chains} chains of {sampling.draws:,} draws, after "
            f"{sampling.tune:,} for tuning)"
        )
    return (
        f"The model was the {MODELS[study.cohort.outcome]} with "
        f"{FRAILTIES[study.structure.frailty]} "
        f"frailties{cited({study.structure.frailty} - {'iid'})} shared "
        f"within sites, which had {len(study.structure.pairs):,} pairs of neighbours, and a "
        f"baseline hazard constant on "
        f"{counted(len(fitted.model.timeline), 'interval')} "
        f"whose logarithm follows a random walk. The priors were {scale}, "
        + (f"Beta{priors.rho} on ρ, " if study.structure.fixed_rho is None else "")
        + f"Gamma{priors.baseline_precision} on the walk's precision, and centred normal laws of "
        f"variance {priors.coefficient_variance:g} on standardised coefficients and "
        f"{priors.cluster_variance:g} on a cluster effect. It was fitted by {engine}."
        + _OUTCOME_METHODS.get(study.cohort.outcome, "")
    )


def libraries_of(study: SurvivalStudy) -> list[str]:
    return ["lifelines", *(["pymc", "nutpie", "arviz"] if getattr(study, "sampling", None) else [])]
