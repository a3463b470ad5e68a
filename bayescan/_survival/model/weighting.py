"""Sampling weights: making a weighted likelihood claim only what the sample knows.

With weights w and martingale residuals M, a site's score Σ w M has the variance Σ w² M², but the
weighted likelihood claims the information Σ w M². Dividing the site's weights by the ratio

    d = Σ w² M² / Σ w M²

makes the two equal. The likelihood can then stand for a true one in the fit, in Bayes factors and
in the scan. A factor that depends on the site alone biases nothing, since the model has the sites'
effects, and the scale of the weights drops out. Coefficients get the sandwich covariance besides.
"""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.laplace.latent import Latent
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.model.terms import Model
from bayescan._survival.outcomes.registry import outcome_of

_STEP = 1e-4
_PILOT_WALK_SD = 0.3


def _scores(likelihood: Hazards, point: Array, direction: Array) -> Array:
    """The derivative of each patient's share of the log-likelihood, along a direction."""
    length = _STEP / np.abs(direction).max()
    ahead = likelihood.by_patient(point + length * direction)
    behind = likelihood.by_patient(point - length * direction)
    return (ahead - behind) / (2 * length)


def _weighted_residuals(model: Model) -> Array:
    """Each patient's w M, under the baseline and the coefficients alone."""
    likelihood = outcome_of(model.cohort).likelihood(model, [model.baseline, model.coefficients])
    hyper = {model.baseline: [_PILOT_WALK_SD], model.coefficients: []}
    _, mode = Latent(likelihood).mode(hyper, likelihood.start())
    level = np.zeros(len(mode))
    level[likelihood.predictor.baseline] = 1
    return _scores(likelihood, mode, level)


def _reliability(log_weights: Array, site: Array) -> Array:
    """For each site, how far its weights speak of its design and not of who fell into the sample.

    It is τ² / (τ² + σ² / n), from a one-way analysis of variance. Without it, a site of one patient
    would undo that patient's weight.
    """
    sizes = np.bincount(site)
    n_within = len(site) - len(sizes)
    if not n_within or len(sizes) < 2:
        return np.zeros(len(sizes))
    means = np.bincount(site, log_weights) / sizes
    within = ((log_weights - means[site]) ** 2).sum() / n_within
    excess = sizes @ (means - log_weights.mean()) ** 2 - (len(sizes) - 1) * within
    between = max(excess / (len(site) - sizes @ sizes / len(site)), 0)
    return between / np.maximum(between + within / sizes, 1e-300)


def with_effective_weights(model: Model) -> Model:
    """The model of a weighted cohort, with the weights divided by each site's d."""
    cohort = model.cohort
    first_rows = np.unique(cohort.subject, return_index=True)[1]
    site_of_row = np.unique(cohort.site[first_rows], return_inverse=True)[1][cohort.subject]
    site = site_of_row[first_rows]  # A patient who moves counts at one site.
    weights = np.bincount(cohort.subject, cohort.weight) / np.bincount(cohort.subject)
    squares = (_weighted_residuals(model) / weights) ** 2 + 1e-12

    log_own = np.log(np.bincount(site, weights**2 * squares) / np.bincount(site, weights * squares))
    log_typical = np.average(log_own, weights=np.bincount(site))
    reliability = _reliability(np.log(weights), site)
    by_site = np.exp(reliability * log_own + (1 - reliability) * log_typical)

    # One more factor makes the equation hold for the whole map.
    scaled = weights / by_site[site]
    overall = (scaled**2 @ squares) / (scaled @ squares)
    return replace(model, effective_weights=cohort.weight / (overall * by_site[site_of_row]))


def with_sandwich(posterior: Posterior, model: Model, fit: LaplaceFit) -> Posterior:
    """Stretch the draws of the coefficients to their sandwich covariance.

    Let C be the covariances of all effects with the coefficients, I the information that the
    likelihood claims, and U_i patient i's score. The part C′IC of the coefficients' covariance that
    comes from the data is replaced by Σ_i (C′U_i)(C′U_i)′.
    """
    latent = fit.latent
    term = model.coefficients
    if not term.prior.size:
        return posterior
    entries = latent.predictor.entries[term]
    _, mode = latent.log_density(fit.peak.point, fit.peak.mode)
    covariances = latent.covariances_with(entries)
    claimed = covariances.T @ (latent.hessian.curvature.matrix() @ covariances)
    likelihood = latent.likelihood
    assert isinstance(likelihood, Hazards)
    influences = np.array([_scores(likelihood, mode, column) for column in covariances.T])
    naive = covariances[entries]
    robust = naive - claimed + influences @ influences.T

    stretch = _power(naive, -0.5) @ _power(robust, 0.5)
    draws = term.effects_in(posterior.flattened)
    mean = draws.mean(axis=0)
    return posterior.with_draws(coefficient=term.named_effects(mean + (draws - mean) @ stretch))


def _power(covariance: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(covariance)
    return vectors * np.maximum(values, 1e-300) ** exponent @ vectors.T
