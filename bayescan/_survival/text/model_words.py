"""The frailty model in words: its estimates for a summary, and its paragraph of the methods."""

import pandas as pd

from bayescan._common.errors import counted, in_prose
from bayescan._field.priors import baseline_law, frailty_law
from bayescan._report.text.sources import cited
from bayescan._report.text.wording import figure
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.sampling.options import COMPILED, OWN, Sampling, sampler_name

_MEANINGS = {
    "patient_sd": "Standard deviation of the patients' own frailties",
    "sigma2": "Frailty variance σ² (how much sites differ beyond the covariates)",
}


def _sampler_words(sampling: Sampling) -> str:
    name = sampler_name(sampling)
    if name == COMPILED:
        return "nutpie's NUTS, on a compiled copy of the model's density"
    if name == OWN:
        return "a sampler of the authors' choice, on the PyMC model"
    return f"{'PyMC' if name == 'pymc' else name}'s NUTS, on the PyMC model"


def model_points(fitted: FittedModel, parameters: pd.DataFrame) -> list[str]:
    meanings = _MEANINGS | {"rho": fitted.model.frailty.prior.rho_meaning}
    points = []
    if fitted.posterior.window is not None:
        meanings["sigma2"] = meanings["sigma2"].replace(")", " and the best window's effect)")
    for name, row in parameters.iterrows():
        if name in meanings:
            mean, lower, upper = (figure(row[part], 2) for part in ("mean", "lower", "upper"))
            points.append(f"{meanings[name]}: {mean} (95% interval {lower} to {upper}).")
    engine = "nested Laplace approximation"
    sampling = fitted.study.sampling
    found = fitted.posterior.diagnostics
    if found and sampling is not None:
        engine = (
            f"{_sampler_words(sampling)}; {fitted.posterior.n_draws:,} draws, "
            f"{counted(found['divergences'], 'divergence')}, R-hat at most "
            f"{found['max_r_hat']:.3f}, effective sample size at least {found['min_ess']:,.0f}"
        )
    return [*points, f"Engine: {engine}."]


def model_paragraph(fitted: FittedModel) -> str:
    study = fitted.study
    model = fitted.model
    outcome = outcome_of(study.cohort)
    sentences = [
        f"The model was the {outcome.model} with {model.frailty.prior.title} frailties"
        f"{cited(model.frailty.prior.sources)}, which are random effects shared within sites. The "
        f"sites had {len(study.structure.pairs):,} pairs of neighbours. The baseline hazard was "
        f"constant on {counted(len(model.timeline), 'interval')}, and its logarithm followed a "
        "random walk."
    ]
    if model.written:
        sentences.append(f"The model also had {in_prose(term.words for term in model.written)}.")
    sentences += [outcome.methods, _priors_sentence(fitted), _engine_sentence(fitted)]
    return " ".join(filter(None, sentences))


def _priors_sentence(fitted: FittedModel) -> str:
    priors = fitted.study.priors
    quantity, law = frailty_law(priors)
    scale = "precision" if quantity == "precision" else "standard deviation σ"
    laws = [f"{law} on the frailties' {scale}"]
    laws += [f"{each.law} on ρ" for each in fitted.model.frailty.prior.hyperparameters[1:]]
    laws.append(f"{baseline_law(priors)} on the walk's precision")
    for term in fitted.model.written:
        laws.append(f"{term.scale.law} on the standard deviation of {term.name}")
    for own in outcome_of(fitted.study.cohort).likelihood.own_terms(priors):
        law_words = getattr(own, "law", None) or "LogNormal(0, 1)"
        laws.append(f"{law_words} on the standard deviation of the patients' frailties")
    return (
        f"The priors were {in_prose(laws)}. Centred normal priors had the variance "
        f"{priors.coefficient_variance:g} for standardised coefficients, "
        f"{priors.baseline_variance:g} for the walk's start, and {priors.cluster_variance:g} for a "
        "cluster effect."
    )


def _engine_sentence(fitted: FittedModel) -> str:
    sampling = fitted.study.sampling
    if sampling is None:
        return "It was fitted by a nested Laplace approximation."
    n_chains, n_draws = fitted.posterior.draws["sigma2"].shape
    tuning = "" if sampler_name(sampling) == OWN else f", after {sampling.tune:,} for tuning"
    return (
        f"It was sampled by {_sampler_words(sampling)} ({n_chains} chains of {n_draws:,} draws"
        f"{tuning}). Bayes factors came from a nested Laplace approximation."
    )


def libraries_of(study: SurvivalStudy) -> list[str]:
    """Those that ran, for the methods to cite."""
    libraries = ["lifelines"] if outcome_of(study.cohort).is_cox and study.cohort.is_plain else []
    sampling = getattr(study, "sampling", None)
    if sampling is not None:
        name = sampler_name(sampling)
        samplers = {COMPILED: ["nutpie"], OWN: ["pymc"], "pymc": ["pymc"]}
        libraries += [*samplers.get(name, ["pymc", name]), "arviz"]
    return libraries
