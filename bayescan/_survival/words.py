"""The frailty model and its data, in words."""

import math

import pandas as pd

from bayescan._common.errors import counted, listing
from bayescan._field.structure import FRAILTIES
from bayescan._report.presenter import headcount_text
from bayescan._report.wording import figure
from bayescan._survival.frailty import FittedModel, FrailtyScan
from bayescan._survival.posterior import Posterior
from bayescan._survival.study import SurvivalStudy

_MEANINGS = {
    "sigma2": "Frailty variance σ² (how much sites differ beyond the covariates)",
    "rho": "Spatial correlation ρ (0: sites are independent; 1: they follow their neighbours)",
    "cluster_effect": "Cluster effect α (the log hazard ratio of the best window)",
}


def cohort_text(study: SurvivalStudy) -> str:
    cohort = study.cohort
    text = (
        f"{headcount_text(study)}, with {counted(cohort.event.sum(), 'event')} "
        f"({1 - cohort.event.mean():.0%} censored)"
    )
    if cohort.strata_cols:
        text += f", stratified by {listing(cohort.strata_cols, 9, quote=False)}"
    return text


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
        f"{_MEANINGS[name]}: {row['mean']:.3g} (95% interval {row['lower']:.3g} to "
        f"{row['upper']:.3g})."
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
    priors, sampling = study.priors, study.sampling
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
        f"The model was a Cox model with {FRAILTIES[study.structure.frailty]} frailties shared "
        "within sites, and a baseline hazard constant on "
        f"{counted(len(fitted.model.timeline), 'interval')} "
        f"whose logarithm follows a random walk. The priors were {scale}, "
        + (f"Beta{priors.rho} on ρ, " if study.structure.fixed_rho is None else "")
        + f"Gamma{priors.baseline_precision} on the walk's precision, and centred normal laws of "
        f"variance {priors.coefficient_variance:g} on standardised coefficients and "
        f"{priors.cluster_variance:g} on a cluster effect. It was fitted by {engine}."
    )


def libraries_of(study: SurvivalStudy) -> list[str]:
    return ["lifelines", *(["pymc", "nutpie", "arviz"] if getattr(study, "sampling", None) else [])]
