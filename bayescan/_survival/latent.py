"""The model's Gaussian part, and its mode for given hyperparameters.

The latent vector holds the spatial effects X in band order, the log baseline, the coefficients
and the cluster effect α. With the coefficients fixed, the data are two tables of sites by
intervals, so the number of patients no longer matters.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.jit import vector_kernel
from bayescan._survival.banded import Factor, factorise, solve
from bayescan._survival.baseline import Timeline
from bayescan._survival.cohort import Cohort
from bayescan._survival.priors import Priors
from bayescan._survival.structure import Structure

# Keeps the ICAR precision positive on a group of sites that has no patients.
_JITTER = 1e-9


@dataclass(frozen=True)
class Hyper:
    sigma2: float
    rho: float
    tau: float


@dataclass
class Model:
    """What every fit to one cohort shares."""

    cohort: Cohort
    structure: Structure
    priors: Priors

    def __post_init__(self) -> None:
        self.timeline = Timeline(self.cohort)


@vector_kernel
def _time_at_risk(
    groups: Array,
    weights: Array,
    spans: tuple[Array, Array, Array, Array],
    widths: Array,
    n_groups: int,
) -> Array:
    """Sum each column of weights times the time spent in each interval, by group of patients."""
    exit_bin, exit_into, entry_bin, entry_into = spans
    count = weights.shape[1]
    table, leaving = (
        np.zeros((n_groups, len(widths), count)),
        np.zeros((n_groups, len(widths), count)),
    )
    for i in range(len(groups)):
        for c in range(count):
            table[groups[i], exit_bin[i], c] += weights[i, c] * exit_into[i]
            table[groups[i], entry_bin[i], c] -= weights[i, c] * entry_into[i]
            leaving[groups[i], exit_bin[i], c] += weights[i, c]
            leaving[groups[i], entry_bin[i], c] -= weights[i, c]
    for group in range(n_groups):
        for c in range(count):
            later = 0.0
            for j in range(len(widths) - 1, -1, -1):
                table[group, j, c] += later * widths[j]
                later += leaving[group, j, c]
    return table


@vector_kernel
def _evaluate(
    latent: Array,
    inside: Array,
    exposure: Array,
    score: Array,
    prior_band: Array,
    prior_corner: Array,
    factor: Factor,
    with_hessian: bool,
) -> tuple[float, Array]:
    """The log posterior and its gradient, but for what the coefficients add to the latter.

    `score` is the log-likelihood's linear part. `with_hessian` also fills `factor`.
    """
    n_sites, n_bins = exposure.shape
    width, n_dense = prior_band.shape[1] - 1, len(prior_corner)
    alpha = latent[-1] if len(inside) else 0.0
    pull, hazard, by_bin = np.zeros(len(latent)), np.empty(n_bins), np.zeros(n_bins)
    dense, gradient, value = latent[n_sites:], score.copy(), 0.0
    band, border, corner = factor.band, factor.border, factor.corner
    for j in range(n_bins):
        hazard[j] = math.exp(dense[j])
    for j in range(n_dense):
        total = 0.0
        for m in range(n_dense):
            total += prior_corner[j, m] * dense[m]
        pull[n_sites + j] = total
        if with_hessian:
            for m in range(n_dense):
                corner[j, m] = prior_corner[j, m]
    for k in range(n_sites):
        first = max(0, width - k)
        row, near, pulled = (
            prior_band[k, first:],
            latent[k - width + first :],
            pull[k - width + first :],
        )
        here, total = latent[k], 0.0
        for j in range(width - first):
            total += row[j] * near[j]
            pulled[j] += row[j] * here
        pull[k] += total + prior_band[k, width] * here
        is_inside = len(inside) > 0 and inside[k]
        risk, expected = math.exp(here + alpha * is_inside), 0.0
        for j in range(n_bins):
            cell = risk * exposure[k, j] * hazard[j]
            expected += cell
            by_bin[j] += cell
        value -= expected
        gradient[k] -= expected
        if is_inside:
            gradient[-1] -= expected
        if with_hessian:
            for j in range(width + 1):
                band[k, j] = prior_band[k, j]
            band[k, width] += expected
            border[k, -1] = expected * is_inside
            for j in range(n_bins):
                border[k, j] = risk * exposure[k, j] * hazard[j]
            if is_inside:
                corner[-1, -1] += expected
                for j in range(n_bins):
                    corner[-1, j] += border[k, j]
    for j in range(n_bins):
        gradient[n_sites + j] -= by_bin[j]
        if with_hessian:
            corner[j, j] += by_bin[j]
    for j in range(len(latent)):
        value += (score[j] - pull[j] / 2) * latent[j]
        gradient[j] -= pull[j]
    return value, gradient


class Latent:
    """H0 with free coefficients; or H0 or H1 with fixed, standardised `coefficients`."""

    def __init__(self, model: Model, coefficients: Array | None = None) -> None:
        cohort, timeline = model.cohort, model.timeline
        self.model, self.coefficients = model, coefficients
        self.order, self._laplacian = model.structure.banded
        self.n_sites, self.n_bins = cohort.n_sites, len(timeline)
        self.n_terms = cohort.standardised.shape[1] if coefficients is None else 0
        self.place = np.argsort(self.order)
        self._row = self.place[cohort.site]
        self._spans = timeline.exit_bin, timeline.exit_into, timeline.entry_bin, timeline.entry_into
        self._walk = timeline.walk()
        self.offset = (
            np.zeros(len(cohort)) if coefficients is None else cohort.standardised @ coefficients
        )
        self.exposure = self._exposure(np.exp(self.offset))
        self._constant = float(self.offset[cohort.event].sum())
        self._score = np.concatenate(
            [
                np.bincount(self._row[cohort.event], minlength=self.n_sites),
                np.bincount(timeline.exit_bin[cohort.event], minlength=self.n_bins),
                cohort.standardised[cohort.event, : self.n_terms].sum(axis=0),
            ]
        )
        self._set_window(np.empty(0, dtype=bool))

    def _set_window(self, inside: Array) -> None:
        priors, self.inside = self.model.priors, inside
        variances = [priors.coefficient_variance] * self.n_terms
        variances += [priors.cluster_variance] * bool(len(inside))
        self._variances = np.array(variances)
        self._fixed_corner = np.diag(np.append(np.zeros(self.n_bins), 1 / self._variances))
        groups = self.model.structure.constraint[self.order]
        self.factor = Factor.empty(self._laplacian.shape, len(self._fixed_corner), groups)

    def with_window(self, members: Array) -> "Latent":
        """H1, with the same fixed coefficients."""
        other = object.__new__(Latent)
        other.__dict__.update(self.__dict__)
        other._set_window(np.isin(self.order, members))
        other._score = np.append(self._score, self._score[: self.n_sites] @ other.inside)
        return other

    def _exposure(self, risks: Array) -> Array:
        widths = self.model.timeline.widths
        table = _time_at_risk(self._row, risks[:, None], self._spans, widths, self.n_sites)
        return np.maximum(table[:, :, 0], 0)

    def split(self, latent: Array) -> tuple[Array, Array, Array, Array]:
        """X, the log baseline, the coefficients, and α as an array of one entry or none."""
        a, b = self.n_sites, self.n_sites + self.n_bins
        return latent[:a], latent[a:b], latent[b : b + self.n_terms], latent[b + self.n_terms :]

    def frailties(self, latent: Array) -> Array:
        """X + α on the window, in band order, for a latent vector or columns of them."""
        spatial, _, _, alpha = self.split(latent)
        return spatial + np.multiply.outer(self.inside, alpha[0]) if len(alpha) else spatial

    def start(self) -> Array:
        latent = np.zeros(len(self._score))
        self.split(latent)[1][:] = math.log(self._score[: self.n_sites].sum() / self.exposure.sum())
        return latent

    def expected(self, latent: Array) -> Array:
        """Expected events by site and interval."""
        _, log_hazard, beta, _ = self.split(latent)
        covariates = self.model.cohort.standardised
        exposure = self._exposure(np.exp(covariates @ beta)) if self.n_terms else self.exposure
        return np.exp(self.frailties(latent))[:, None] * exposure * np.exp(log_hazard)

    def evaluate(
        self, latent: Array, prior: tuple[Array, Array], hessian: bool
    ) -> tuple[float, Array]:
        if not self.n_terms:
            return _evaluate(
                latent, self.inside, self.exposure, self._score, *prior, self.factor, hessian
            )
        spatial, log_hazard, beta, _ = self.split(latent)
        covariates, timeline = self.model.cohort.standardised, self.model.timeline
        risks, hazard = np.exp(covariates @ beta), np.exp(log_hazard)
        value, gradient = _evaluate(
            latent, self.inside, self._exposure(risks), self._score, *prior, self.factor, hessian
        )
        risks *= np.exp(spatial)[self._row]
        cumulative = timeline.integral(hazard, *self._spans[:2]) - timeline.integral(
            hazard, *self._spans[2:]
        )
        gradient[-self.n_terms :] -= (risks * cumulative) @ covariates
        if hessian:
            weighted, terms = covariates * risks[:, None], slice(self.n_bins, None)
            by_bin = _time_at_risk(
                np.zeros_like(self._row), weighted, self._spans, timeline.widths, 1
            )[0]
            weighted *= cumulative[:, None]
            self.factor.corner[terms, : self.n_bins] = by_bin.T * hazard
            self.factor.corner[terms, terms] += weighted.T @ covariates
            slots = self.model.cohort.slots[:-1]
            self.factor.border[:, terms] = 0
            self.factor.border[self._row[slots], terms] = np.add.reduceat(weighted, slots)
        return value, gradient

    def prior(self, hyper: Hyper) -> tuple[Array, Array]:
        """The prior precision, as a band and a corner."""
        band = self._laplacian * (hyper.rho / hyper.sigma2)
        band[:, -1] += max(1 - hyper.rho, _JITTER) / hyper.sigma2
        corner = self._fixed_corner.copy()
        corner[: self.n_bins, : self.n_bins] = hyper.tau * self._walk
        return band, corner

    def mode(self, hyper: Hyper, start: Array) -> tuple[float, Array]:
        """Laplace's log marginal likelihood and the mode. Leaves the Hessian's factor in `factor`.

        Newton's method reuses a factor for as long as it converges quickly.
        """
        prior, latent, previous, is_fresh = self.prior(hyper), start, math.inf, True
        value, gradient = self.evaluate(latent, prior, True)
        for _ in range(200):
            if is_fresh:
                log_det = factorise(self.factor)
            step = solve(self.factor, gradient)
            gain = float(step @ gradient)
            if gain < 1e-6 and is_fresh:
                return value + gain / 2 - log_det / 2 + self._log_normaliser(hyper), latent + step
            is_fresh = gain < 2e-5 or gain > 0.1 * previous or gain > 30
            for _ in range(40):
                with np.errstate(all="ignore"):
                    trial, gradient = self.evaluate(latent + step, prior, is_fresh)
                if trial >= value - 1e-7:
                    break
                step /= 2
            latent, value, previous = latent + step, trial, gain
        raise InputError(
            "The frailty model has no stable fit to these data. Look for covariates with extreme "
            "values or with levels that have no events, or give narrower priors."
        )

    def _log_normaliser(self, hyper: Hyper) -> float:
        """The priors' constants, without the 2π of each dimension that the integral cancels."""
        n_levels = len(self.model.timeline.edges)
        spatial = np.log(self.model.structure.spectrum(hyper.rho) / hyper.sigma2).sum()
        baseline = (self.n_bins - n_levels) * math.log(hyper.tau) + n_levels * math.log(2 * math.pi)
        return float(spatial + baseline - np.log(self._variances).sum()) / 2 + self._constant
