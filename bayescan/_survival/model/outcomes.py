"""What the excess hazard and recurrent events add to the likelihood of weighted episodes."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel, vector_kernel
from bayescan._field.algebra.hessian import Curvature
from bayescan._survival.model.likelihood import Hazards, Model

LOG_SD_VARIANCE = 1.0  # Of the centred normal prior on the log of the patients' frailty sd.
_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_POOLED_EVENTS = 5.0  # A site's share of excess deaths is shrunk as if by so many average ones.


def hazards_of(model: Model, fixed: Array | None = None) -> Hazards:
    kinds = {"excess": ExcessHazards, "recurrent": RecurrentHazards}
    return kinds.get(model.cohort.outcome, Hazards)(model, fixed)


class ExcessHazards(Hazards):
    """An event's hazard is the population's plus the model's. The likelihood is not concave."""

    def __init__(self, model: Model, fixed: Array | None = None) -> None:
        super().__init__(model, fixed)
        known = model.cohort.population_hazard[model.cohort.event] * model.timeline.unit
        self.log_population = np.log(np.maximum(known, 1e-300))

    def evaluate(
        self, point: Array, curvature: Curvature | None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        value, gradient = super().evaluate(point, curvature)
        log_odds = self.log_population - self._at_events(point)
        others = expit(log_odds)  # The probability that a death is one of the population's.
        if curvature and not is_cautious:
            places, bins, covariates = self._events
            _take_off(
                *curvature,
                places,
                bins,
                covariates,
                self.n_bins,
                self.n_free,
                others * (1 - others),
            )
        return value + np.logaddexp(0, log_odds).sum(), gradient - self._tally(others)

    def information(self, point: Array) -> Array:
        """An expected excess death informs only by the share that it is seen to be one."""
        (places, bins, _), shares = (
            self._events,
            expit(self._at_events(point) - self.log_population),
        )
        overall = shares @ shares / shares.sum()
        by_bin = (np.bincount(bins, shares**2, self.n_bins) + overall) / (
            np.bincount(bins, shares, self.n_bins) + 1
        )
        own, usual = (
            np.bincount(places, shares * w, self.n_sites) + _POOLED_EVENTS
            for w in (shares, by_bin[bins])
        )
        return super().information(point) * np.minimum(np.outer(own / usual, by_bin), 1)

    def by_patient(self, point: Array) -> Array:
        cohort, added = (
            self.model.cohort,
            np.logaddexp(0, self.log_population - self._at_events(point)),
        )
        return super().by_patient(point) + np.bincount(
            cohort.subject[cohort.event], added, cohort.n_patients
        )


@vector_kernel
def _take_off(
    diagonal: Array,
    border: Array,
    corner: Array,
    places: Array,
    bins: Array,
    covariates: Array,
    n_bins: int,
    n_free: int,
    weights: Array,
) -> None:
    """Subtract from the curvature each event's weight times its gradient's outer product."""
    for i in range(len(places)):
        k, j, weight = places[i], bins[i], weights[i]
        diagonal[k] -= weight
        border[k, j] -= weight
        corner[j, j] -= weight
        for a in range(n_free):
            part = weight * covariates[i, a]
            border[k, n_bins + a] -= part
            corner[n_bins + a, j] -= part
            for b in range(n_free):
                corner[n_bins + a, n_bins + b] -= part * covariates[i, b]


class RecurrentHazards(Hazards):
    """Each patient has a normal frailty, which is integrated out. The last term is its log sd."""

    links_levels = True

    def __init__(self, model: Model, fixed: Array | None = None) -> None:
        super().__init__(model, fixed)
        cohort = model.cohort
        self._patient = cohort.subject[model.episodes.row]
        self._n_events = np.bincount(cohort.subject, cohort.event)
        self._home = self._place[np.unique(self._patient, return_index=True)[1]]
        self._homes = np.flatnonzero(np.diff(self._home, prepend=-1))

    def _own_variances(self) -> list[float]:
        return [LOG_SD_VARIANCE]

    def _moments(self, point: Array) -> tuple[Array, Array]:
        cumulative, log_sd = (
            self._cumulative(point),
            (point if self.fixed is None else self.fixed)[-1],
        )
        return cumulative, _integrated(
            self._n_events, cumulative, np.exp(2 * log_sd), _NODES, _WEIGHTS
        )

    def evaluate(
        self, point: Array, curvature: Curvature | None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        cumulative, (log_mass, mean, variance, slope, bend, cross) = self._moments(point)
        if curvature:
            curvature[2][:] = 0
        value, gradient = self._poisson(point, curvature, self.risks(point) * mean[self._patient])
        if self.fixed is None:
            gradient[-1] = slope.sum()
        if curvature:
            (diagonal, border, corner), slopes = curvature, self._slopes(point)
            homes, n = self._home[self._homes], slopes.shape[1]
            weighted = slopes * variance[:, None]
            diagonal[homes] -= np.add.reduceat(variance * cumulative**2, self._homes)
            border[homes, :n] -= np.add.reduceat(weighted * cumulative[:, None], self._homes)
            corner[:n, :n] -= weighted.T @ slopes
            if self.fixed is None:
                cross = cross * (not is_cautious)
                border[:, n] = np.bincount(self._home, cross * cumulative, self.n_sites)
                corner[n, :n], corner[n, n] = (
                    cross @ slopes,
                    slope @ slope if is_cautious else bend.sum(),
                )
        return value + mean @ cumulative + log_mass.sum(), gradient

    def _slopes(self, point: Array) -> Array:
        """The gradient of each patient's cumulative hazard in the levels and the coefficients."""
        (frailties, log_hazard, _), episodes = self.split(point), self.model.episodes
        risks, hazard = self.risks(point) * np.exp(frailties)[self._place], np.exp(log_hazard)
        by_bin = episodes.times(self._patient, len(self._home), risks[:, None])[..., 0] * hazard
        each = risks * episodes.integrals(hazard)
        columns = [np.bincount(self._patient, each * z) for z in self.covariates.T[: self.n_free]]
        return np.column_stack([by_bin, *columns])

    def information(self, point: Array) -> Array:
        cumulative, (_, mean, variance, *_) = self._moments(point)
        left = np.maximum(mean - variance * cumulative, 0)
        return self._expected(point, self._exposure(self.risks(point) * left[self._patient]))

    def by_patient(self, point: Array) -> Array:
        cumulative, moments = self._moments(point)
        return super().by_patient(point) + cumulative + moments[0]


@kernel
def _integrated(
    n_events: Array, cumulative: Array, variance: float, nodes: Array, weights: Array
) -> Array:
    """Integrate exp(n u - H exp(u)) over each patient's frailty u, on nodes around its mode.

    The rows are the log integral; the posterior mean and variance of exp(u); and for the log sd,
    the first derivative, minus the second, and minus the mixed one with H.
    """
    found = np.empty((6, len(n_events)))
    for i in range(len(n_events)):
        n, h = n_events[i], max(cumulative[i], 1e-300)
        # From the right of the mode, Newton's method cannot overshoot.
        mode = min(n * variance, max(math.log(max(n, 1.0) / h), 0.0))
        for _ in range(100):
            precision = h * math.exp(mode) + 1 / variance
            step = (n - h * math.exp(mode) - mode / variance) / precision
            mode += step
            if abs(step) < 1e-8:
                break
        top = n * mode - h * math.exp(mode) - mode * mode / (2 * variance)
        mass = ratio = ratio2 = square = square2 = mixed = 0.0
        for k in range(len(nodes)):
            u = mode + nodes[k] / math.sqrt(precision)
            e, s = math.exp(u), u * u / variance
            w = weights[k] * math.exp(n * u - h * e - s / 2 - top + nodes[k] ** 2 / 2)
            mass, ratio, ratio2 = mass + w, ratio + w * e, ratio2 + w * e * e
            square, square2, mixed = square + w * s, square2 + w * s * s, mixed + w * s * e
        ratio, square = ratio / mass, square / mass
        found[0, i] = top + math.log(mass / math.sqrt(2 * math.pi * precision * variance))
        found[1, i], found[2, i] = ratio, ratio2 / mass - ratio * ratio
        found[3, i], found[4, i] = square - 1, 2 * square - (square2 / mass - square * square)
        found[5, i] = mixed / mass - square * ratio
    return found
