"""The frailty model in PyMC, in the coordinates of `Coordinates`."""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.laplace.integration import LaplaceFit, hyper_at
from bayescan._field.laplace.latent import Latent
from bayescan._field.priors import sd_rate
from bayescan._survival.model.episodes import Episodes
from bayescan._survival.model.likelihood import Hazards
from bayescan._survival.model.outcomes import ExcessHazards
from bayescan._survival.sampling.coordinates import Coordinates, Scores


def build_model(fit: LaplaceFit, coords: dict[str, Any] | None = None) -> Any:
    """H0 with free coefficients, or H1 with fixed ones: whichever `fit` is."""
    latent, c, model = fit.latent, Coordinates.around(fit), _hazards(fit.latent).model
    cohort, timeline, place = model.cohort, model.timeline, latent.structure.place
    plain = {
        "site": range(cohort.n_sites),
        "interval": range(len(timeline)),
        "term": cohort.design.terms,
    }
    with pm.Model(coords=plain | (coords or {})) as built:
        sigma2, rho, tau = _hyperparameters(latent, fit.peak[0])
        scores = _standardised("frailty_raw", c.spatial, rho / sigma2, (1 - rho) / sigma2)
        frailty = _data(c.basis[place].astype(float)) @ scores
        if len(c.inside):
            centre, sd = c.alpha[0] - pt.sum(_data(c.coupling) * scores), c.alpha[1]
            prior_sd = np.sqrt(model.priors.cluster_variance)
            raw = pm.Normal("cluster_effect_raw", -centre / sd, prior_sd / sd, initval=0.0)
            frailty += pm.Deterministic("cluster_effect", centre + sd * raw) * _data(
                c.inside[place]
            )
        pm.Deterministic("frailty", frailty, dims="site")
        terms, drift = None, pt.sum(_data(c.shares[place]) * frailty)
        if latent.n_terms:
            terms = _terms(latent, c)
            drift += pt.sum(_data(c.slopes) * terms)
        log_hazard = _log_baseline(c, tau) - drift
        pm.Deterministic("log_baseline", log_hazard - np.log(timeline.unit), dims="interval")
        pm.Potential("log_likelihood", _log_likelihood(latent, frailty, log_hazard, terms))
    return built


def _data(values: Any) -> Any:
    """Numbers that stay out of the compiled code, which then serves every later data set."""
    return pytensor.shared(np.array(values, order="C"))


def _hazards(latent: Latent) -> Hazards:
    return cast(Hazards, latent.likelihood)


def _hyperparameters(latent: Latent, point: Array) -> tuple[Any, Any, Any]:
    priors, start = latent.priors, hyper_at(latent, point)
    if priors.frailty_sd is None:
        precision = pm.Gamma(
            "frailty_precision", *priors.frailty_precision, initval=1 / start.sigma2
        )
        sigma2 = 1 / precision
    else:
        sigma2 = (
            pm.Exponential("frailty_sd", sd_rate(priors.frailty_sd), initval=start.sigma2**0.5) ** 2
        )
    rho = latent.structure.fixed_rho
    return (
        pm.Deterministic("sigma2", sigma2),
        pm.Beta("rho", *priors.rho, initval=start.rho) if rho is None else rho,
        pm.Gamma("baseline_precision", *priors.baseline_precision, initval=start.tau),
    )


def _standardised(name: str, scores: Scores, slope: Any, level: Any) -> Any:
    """Normal with the precision `slope` × spectrum + `level`, on its approximate posterior's
    scale."""
    precision, pull = slope * _data(scores.spectrum) + level, _data(scores.pull)
    variance = 1 / (precision + _data(scores.information))
    sd, zeros = pt.sqrt(variance), np.zeros(len(scores.pull))
    raw = pm.Normal(name, -pull * sd, tau=precision * variance, shape=pull.shape, initval=zeros)
    return pull * variance + sd * raw


def _terms(latent: Latent, c: Coordinates) -> Any:
    cohort, n = _hazards(latent).model.cohort, _hazards(latent).n_free
    terms = _data(c.centre) + _data(c.root) @ pm.Flat("coefficient_raw", shape=len(c.centre))
    pm.Potential(
        "coefficient_prior", -pt.sum(terms * terms * _data(0.5 / latent.likelihood.variances))
    )
    if n < latent.n_terms:
        pm.Deterministic("patient_sd", pt.exp(terms[-1]))
    if n:
        pm.Deterministic("coefficient", terms[:n] / cohort.spread, dims="term")
    return terms


def _log_baseline(c: Coordinates, tau: Any) -> Any:
    axes, n_strata = (
        scipy.sparse.csr_array(c.axes[::-1]).toarray(),
        len(c.offset) - len(c.walk.pull),
    )
    log_hazard = _data(c.offset) + _data(axes[:, :n_strata]) @ pm.Flat("level_raw", shape=n_strata)
    if len(c.walk.pull):
        log_hazard += _data(axes[:, n_strata:]) @ _standardised("baseline_raw", c.walk, tau, 0)
    return log_hazard


def _log_likelihood(latent: Latent, frailty: Any, log_hazard: Any, terms: Any) -> Any:
    likelihood = _hazards(latent)
    cohort, episodes = likelihood.model.cohort, likelihood.model.episodes
    site, bins, covariates = (
        part[cohort.event]
        for part in (cohort.site, likelihood.model.timeline.exit_bin, cohort.standardised)
    )
    terms = _data(likelihood.fixed) if likelihood.fixed is not None else terms
    n, hazard = likelihood.n_covariates, pt.exp(log_hazard)

    def effects(matrix: Array) -> Any:
        return _data(matrix) @ terms[:n] if n else 0.0

    def tally(groups: Array, count: int) -> Any:
        return _data(np.bincount(groups, minlength=count).astype(float))

    if isinstance(likelihood, ExcessHazards):
        logs = frailty[_data(site)] + log_hazard[_data(bins)] + effects(covariates)
        value = pt.sum(pt.logaddexp(logs, _data(likelihood.log_population)))
    else:
        value = pt.sum(tally(site, cohort.n_sites) * frailty)
        value += pt.sum(tally(bins, likelihood.n_bins) * log_hazard)
        value += pt.sum(_data(covariates.sum(axis=0)) * terms[:n]) if n else 0.0
    if not latent.n_terms and cohort.outcome != "recurrent":
        exposure = _data(likelihood.exposure[latent.structure.place])
        return value - pt.sum(pt.exp(frailty) * (exposure @ hazard))
    linear = frailty[_data(cohort.site[episodes.row])] + effects(likelihood.covariates)
    if cohort.outcome == "recurrent":
        n_events = np.bincount(cohort.subject, cohort.event)
        own = _standardised(
            "patient_raw", Scores(0 * n_events, n_events, 0 * n_events), 0, pt.exp(-2 * terms[-1])
        )
        value += pt.sum(_data(n_events) * own)
        linear += own[_data(cohort.subject[episodes.row])]
    return value - pt.sum(pt.exp(linear) * _weighted_integrals(episodes, hazard))


def _weighted_integrals(episodes: Episodes, hazard: Any) -> Any:
    """`Episodes.integrals` times the weights, as a graph."""
    (exit_bin, exit_into, entry_bin, entry_into), n_bins = episodes.spans, episodes.widths.shape[1]
    if len(episodes.widths) == 1:
        before = _data(np.tril(np.tile(episodes.widths, (n_bins, 1)), -1)) @ hazard
    else:
        whole = _data(episodes.widths) * hazard
        before = (pt.cumsum(whole, axis=1) - whole).ravel()

    def integral(bins: Array, into: Array) -> Any:
        return before[_data(episodes.curve * n_bins + bins)] + hazard[_data(bins)] * _data(into)

    cumulative = integral(exit_bin, exit_into)
    if entry_bin.any() or entry_into.any():
        cumulative -= integral(entry_bin, entry_into)
    return cumulative * _data(episodes.weight)
