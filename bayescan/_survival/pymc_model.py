"""The frailty model in PyMC.

The spatial effects live in the eigenbasis of the Laplacian, and the log baseline in that of its
random walk, where both priors are diagonal. Each coordinate is then standardised by its
approximate posterior given the variance, taken from the Laplace fit. That is the non-centred form
where data are few and the centred form where they are many. It is a change of variables, so the
posterior stays exact.
"""

from __future__ import annotations

from typing import Any, cast

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
import scipy.linalg

from bayescan._common.arrays import Array
from bayescan._field.banded import correlate
from bayescan._field.laplace import LaplaceFit, hyper_at
from bayescan._field.latent import Latent
from bayescan._field.linearised import Linearised
from bayescan._field.priors import sd_rate
from bayescan._survival.episodes import Episodes
from bayescan._survival.likelihood import Hazards
from bayescan._survival.outcomes import ExcessHazards


def build_model(fit: LaplaceFit, coords: dict[str, Any] | None = None) -> Any:
    """H0 with free coefficients, or H1 with fixed ones: whichever `fit` is."""
    latent, (point, mode) = fit.latent, fit.peak
    model, peak = _hazards(latent).model, hyper_at(latent, point)
    cohort, timeline = model.cohort, model.timeline
    _, mode = latent.mode(peak, mode)
    spatial_mode, baseline_mode, beta_mode, alpha_mode = latent.split(mode)
    expected = latent.likelihood.information(latent.point(mode))[latent.structure.place]
    plain = {
        "site": range(cohort.n_sites),
        "interval": range(len(timeline)),
        "term": cohort.design.terms,
    }
    with pm.Model(coords=plain | (coords or {})) as built:
        sigma2, rho, tau = _hyperparameters(latent, point)
        spatial, alpha_shift = _spatial_effects(
            fit, spatial_mode[latent.structure.place], sigma2, rho
        )
        frailty = spatial
        if len(alpha_mode):
            centre, sd = _data(alpha_mode[0]) - alpha_shift[0], _data(alpha_shift[1])
            prior_sd = np.sqrt(model.priors.cluster_variance)
            raw = pm.Normal("cluster_effect_raw", -centre / sd, prior_sd / sd, initval=0.0)
            alpha = pm.Deterministic("cluster_effect", centre + sd * raw)
            frailty = spatial + alpha * _data(latent.inside[latent.structure.place].astype(float))
        pm.Deterministic("frailty", frailty, dims="site")
        # The level moves against the mean frailty and covariates, which the data cannot separate.
        shares = expected.sum(axis=1) / expected.sum()
        drift = pt.sum(_data(shares) * frailty) - _data(
            shares @ latent.frailties(mode)[latent.structure.place]
        )
        beta = None
        if latent.n_terms:
            beta, beta_drift = _coefficients(latent, mode, beta_mode)
            drift = drift + beta_drift
        log_hazard = (
            _log_baseline(latent, baseline_mode, expected.sum(axis=0), peak.tau, tau) - drift
        )
        pm.Deterministic("log_baseline", log_hazard - np.log(timeline.unit), dims="interval")
        pm.Potential("log_likelihood", _log_likelihood(latent, frailty, log_hazard, beta))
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


def _standardised(name: str, prior_precision: Any, information: Any, linear: Array) -> Any:
    """Normal(0, 1 / prior_precision), sampled on the scale of its approximate posterior."""
    variance = 1 / (prior_precision + information)
    sd, pull = pt.sqrt(variance), _data(linear)
    raw = pm.Normal(
        name,
        mu=-pull * sd,
        tau=prior_precision * variance,
        shape=pull.shape,
        initval=np.zeros(len(linear)),
    )
    return pull * variance + sd * raw


def _spatial_effects(
    fit: LaplaceFit, mode: Array, sigma2: Any, rho: Any
) -> tuple[Any, tuple[Any, float]]:
    """X; and under H1, how α's conditional mean moves with X, and its conditional sd."""
    latent, data = fit.latent, Linearised.around(fit)
    structure, peak = latent.structure, hyper_at(latent, fit.peak[0])
    vectors, information = structure.eigenbasis[1], data.information
    coupling = information @ data.window
    own = coupling @ data.window + 1 / latent.priors.cluster_variance
    information = information - np.outer(coupling, coupling) / own
    # Where the prior is round, as for independent frailties, the likelihood chooses the axes.
    vectors, is_round = vectors.copy(), structure.eigenbasis[0] < 1e-9
    seen = vectors[data.occupied][:, is_round]
    vectors[:, is_round] = vectors[:, is_round] @ np.linalg.eigh(seen.T @ information @ seen)[1]
    seen = vectors[data.occupied]
    diagonal = np.maximum(np.einsum("ij,ij->j", seen, information @ seen), 0)
    pull = (diagonal + structure.spectrum(peak.rho) / peak.sigma2) * (mode @ vectors)
    spectrum = rho * _data(structure.eigenbasis[0]) + (1 - rho)
    scores = _standardised("frailty_raw", spectrum / sigma2, _data(diagonal), pull)
    shift = pt.sum(_data(coupling @ seen / own) * (scores - _data(mode @ vectors)))
    return _data(vectors) @ scores, (shift, own**-0.5)


def _coefficients(latent: Latent, mode: Array, centre: Array) -> tuple[Any, Any]:
    """The likelihood's terms, and how far they move the mean linear predictor."""
    cohort, n = _hazards(latent).model.cohort, _hazards(latent).n_free
    unit_noise = np.eye(len(mode), latent.n_terms, latent.n_terms - len(mode))
    root = _data(latent.split(correlate(latent.factor, unit_noise))[2])
    change = root @ pm.Flat("coefficient_raw", shape=root.shape[1:])
    terms = _data(centre) + change
    pm.Potential(
        "coefficient_prior", -pt.sum(terms * terms * _data(0.5 / latent.likelihood.variances))
    )
    if n < latent.n_terms:
        pm.Deterministic("patient_sd", pt.exp(terms[-1]))
    if not n:
        return terms, 0.0
    pm.Deterministic("coefficient", terms[:n] / cohort.spread, dims="term")
    return terms, pt.sum(_data(cohort.standardised[cohort.event].mean(axis=0)) * change[:n])


def _log_baseline(latent: Latent, mode: Array, expected: Array, peak_tau: float, tau: Any) -> Any:
    timeline = _hazards(latent).model.timeline
    n_strata = len(timeline.edges)
    # These axes make the information the identity and the walk diagonal.
    expected = np.maximum(expected, 1e-3)
    roughness, axes = scipy.linalg.eigh(timeline.walk(), np.diag(expected))
    roughness, axes = roughness[n_strata:], axes[:, n_strata:]
    at_mode = (mode * expected) @ axes
    level_axes = np.eye(n_strata)[timeline.stratum] / np.sqrt(
        np.bincount(timeline.stratum, expected)
    )
    levels = _data(level_axes)
    log_hazard = _data(mode - axes @ at_mode) + levels @ pm.Flat(
        "level_raw", shape=levels.shape[1:]
    )
    if len(roughness):
        pull = (1 + peak_tau * roughness) * at_mode
        log_hazard += _data(axes) @ _standardised("baseline_raw", tau * _data(roughness), 1, pull)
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
        own = _standardised("patient_raw", pt.exp(-2 * terms[-1]), _data(n_events), 0 * n_events)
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
