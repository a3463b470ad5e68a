"""The imputation models: regressions with random effects, and draws from their posteriors."""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import scipy.linalg
from scipy.special import expit

from bayescan._common.arrays import Array

_N_DONORS = 5
_RIDGE = 0.1  # The prior precision of standardised coefficients. It keeps a perfect fit finite.
_MOST_STEPS = 25


class Predictors(NamedTuple):
    """Standardised `columns` with a constant, and the rows' levels in some `groupings`."""

    columns: Array
    groupings: Sequence[Array]


class _Working(NamedTuple):
    """A fitted regression as a linear one: its rows' residuals and weights, and its precision."""

    coefficients: Array
    residuals: Array
    weights: Array
    precision: Array


def _linear(columns: Array, values: Array, rng: np.random.Generator) -> _Working:
    products = columns.T @ columns + _RIDGE * np.eye(columns.shape[1])
    coefficients = np.linalg.solve(products, columns.T @ values)
    residuals = values - columns @ coefficients
    degrees_of_freedom = max(len(values) - columns.shape[1], 1)
    variance = max(residuals @ residuals, 1e-12) / rng.chisquare(degrees_of_freedom)
    return _Working(
        coefficients, residuals, np.full(len(values), 1 / variance), products / variance
    )


def _logistic(columns: Array, is_yes: Array) -> _Working:
    coefficients = np.zeros(columns.shape[1])
    for _ in range(_MOST_STEPS):
        probabilities = expit(columns @ coefficients)
        weights = np.maximum(probabilities * (1 - probabilities), 1e-9)
        precision = (columns.T * weights) @ columns + _RIDGE * np.eye(len(coefficients))
        gradient = columns.T @ (is_yes - probabilities) - _RIDGE * coefficients
        step = np.linalg.solve(precision, gradient)
        coefficients = coefficients + step / max(1, np.abs(step).max() / 2)
        if step @ gradient < 0.01:
            break
    return _Working(coefficients, (is_yes - probabilities) / weights, weights, precision)


def _predictions(
    fit: _Working, predictors: Predictors, known: Array, rng: np.random.Generator
) -> tuple[Array, Array]:
    """Every row's linear predictor: the estimate, and a draw from its posterior.

    The groupings take their share of the residuals in turn. A level with the score S and the
    information I has an effect of mean S v and variance v = 1 / (I + 1 / τ²), and τ² is estimated
    from E[S² / I] = 1 + τ² I.
    """
    root = scipy.linalg.cholesky(fit.precision)
    noise = scipy.linalg.solve_triangular(root, rng.standard_normal(len(root)))
    estimate = predictors.columns @ fit.coefficients
    drawn = estimate + predictors.columns @ noise
    residuals = fit.residuals
    for levels in predictors.groupings:
        n_levels = levels.max() + 1
        information = np.bincount(levels[known], fit.weights, n_levels)
        scores = np.bincount(levels[known], fit.weights * residuals, n_levels)
        is_seen = information > 0
        excess = (scores[is_seen] ** 2 / information[is_seen] - 1).sum()
        between = max(excess / information.sum(), 1e-12)
        variances = 1 / (information + 1 / between)
        means = scores * variances
        estimate += means[levels]
        drawn += (means + np.sqrt(variances) * rng.standard_normal(n_levels))[levels]
        residuals = residuals - means[levels[known]]
    return estimate, drawn


def matched_numbers(
    values: Array, is_missing: Array, predictors: Predictors, rng: np.random.Generator
) -> Array:
    """Predictive mean matching: each gap takes the value of one of the five most similar rows."""
    known = np.flatnonzero(~is_missing)
    observed = values[known]
    standardised = (observed - observed.mean()) / (observed.std() or 1)
    fit = _linear(predictors.columns[known], standardised, rng)
    estimate, drawn = _predictions(fit, predictors, known, rng)

    # A little noise breaks ties, which would else give many gaps the same five donors.
    jitter = 1e-6 * rng.standard_normal(len(values))
    of_donors = (estimate + jitter)[known]
    of_gaps = (drawn + jitter)[is_missing]
    order = np.argsort(of_donors)
    width = min(2 * _N_DONORS, len(known))
    first = np.clip(np.searchsorted(of_donors[order], of_gaps) - _N_DONORS, 0, len(known) - width)
    nearby = order[first[:, None] + np.arange(width)]
    nearest_first = np.argsort(np.abs(of_donors[nearby] - of_gaps[:, None]), axis=1)
    gaps = np.arange(len(of_gaps))
    picks = nearest_first[gaps, rng.integers(min(_N_DONORS, width), size=len(gaps))]
    return observed[nearby[gaps, picks]]


def drawn_categories(
    values: Array, is_missing: Array, predictors: Predictors, rng: np.random.Generator
) -> Array:
    """One logistic regression for each level but the last: it, or else one of the later ones."""
    levels = np.unique(values[~is_missing])
    drawn = np.full(is_missing.sum(), levels[-1])
    is_open = np.ones(len(drawn), bool)
    for level in levels[:-1]:
        known = np.flatnonzero(~is_missing & (values >= level))
        fit = _logistic(predictors.columns[known], values[known] == level)
        _, log_odds = _predictions(fit, predictors, known, rng)
        is_chosen = is_open & (rng.random(len(drawn)) < expit(log_odds[is_missing]))
        drawn[is_chosen] = level
        is_open &= ~is_chosen
    return drawn
