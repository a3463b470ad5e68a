"""Recurrent events: each patient has a normal frailty u, which quadrature integrates out.

For a patient with n events who expects H without a frailty, that adds to the Poisson log-likelihood

    H + ln ∫ exp(n u − H eᵘ) N(u; 0, s²) du

Its derivative in H is 1 − E[eᵘ], and its second Var[eᵘ], under the patient's posterior of u.
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.jit import kernel
from bayescan._field.algebra.curvature import Curvature, Links
from bayescan._field.laws import Law
from bayescan._field.priors import Priors, term_law
from bayescan._field.terms.basic import SingleNumber
from bayescan._field.terms.designs import Apart
from bayescan._field.terms.normal import NEARLY_ZERO, Toolkit
from bayescan._field.terms.term import Draws, Rows, Term
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.outcomes.outcome import Outcome

_NODES, _WEIGHTS = np.polynomial.hermite_e.hermegauss(11)
_DIFFERENCE = 1e-3


class PatientSd(SingleNumber):
    """ln s. Its prior is standard normal, unless the user gives s a `law`."""

    name = "patient"
    variable = "patient_sd"

    def __init__(self, priors: Priors) -> None:
        super().__init__(variance=1.0)
        self.law: Law | None = None
        if self.name in priors.terms:
            self.law = term_law(priors, self.name)
            if self.law.lower > 0 or math.isfinite(self.law.upper):
                raise InputError(
                    "The prior of 'patient' must allow every number above 0, as "
                    "pm.HalfNormal.dist(1) does."
                )

    def design(self, rows: Rows) -> Apart:
        return Apart()

    def named_effects(self, effects: Array) -> Array:
        return np.exp(effects[..., 0])

    def effects_in(self, draws: Draws) -> Any:
        return np.log(draws["patient_sd"])[..., None]

    def in_pymc(self, name: str, toolkit: Toolkit) -> Any:
        import pymc as pm

        return self.law.in_pymc(name) if self.law else pm.LogNormal(name, 0, 1)

    def change_of_prior(self, log_sd: float) -> tuple[float, float, float]:
        """The log of the user's prior over the standard one, its slope, and minus its bend."""
        if self.law is None:
            return 0.0, 0.0, 0.0
        near = log_sd + _DIFFERENCE * np.array([-1, 0, 1])
        low, middle, high = self.law.log_density(near) + (near**2 + math.log(2 * math.pi)) / 2
        return middle, (high - low) / (2 * _DIFFERENCE), (2 * middle - low - high) / _DIFFERENCE**2


class _Moments(NamedTuple):
    """By patient: the log of the integral; the mean and variance of eᵘ; and in ln s, the integral's
    first derivative, minus its second, and minus its mixed one with H."""

    log_integral: Array
    mean: Array
    variance: Array
    slope: Array
    bend: Array
    cross: Array


class RecurrentHazards(Hazards):
    links_intervals = True

    @classmethod
    def own_terms(cls, priors: Priors) -> list[Term]:
        return [PatientSd(priors)]

    @cached_property
    def _free_sd(self) -> PatientSd | None:
        """The last term, unless it is held."""
        last = self.predictor.terms[-1]
        return last if isinstance(last, PatientSd) else None

    @cached_property
    def _n_events(self) -> Array:
        return np.bincount(self.model.cohort.subject, self.model.cohort.event)

    @cached_property
    def _patient_levels(self) -> tuple[Array, Array]:
        """The distinct indexed entries of each patient, and where each row's stand among those.

        The first has the shape (patients, width), and repeats a patient's first entry to fill it.
        """
        patient = self.model.cohort.subject
        n_indexed = self.predictor.n_indexed
        pairs, pair_of = np.unique(
            patient[:, None] * n_indexed + self.predictor.levels, return_inverse=True
        )
        owner, entry = np.divmod(pairs, n_indexed)
        firsts = np.searchsorted(owner, np.arange(len(self._n_events)))
        place = np.arange(len(pairs)) - firsts[owner]
        entries = np.tile(entry[firsts, None], place.max() + 1)
        entries[owner, place] = entry
        return entries, (owner * entries.shape[1] + place)[pair_of.ravel()]

    @cached_property
    def _links(self) -> Links:
        return Links.among(self._patient_levels[0], self.predictor.n_indexed)

    @cached_property
    def _by_patient(self) -> tuple[Array, Array]:
        return self.expected.grouping(self.model.cohort.subject)

    def _moments(self, point: Array, expected: Array) -> _Moments:
        log_sd = point[-1] if self._free_sd else self.held.effects[PatientSd.name][0]
        variance = np.exp(2 * log_sd)
        return _Moments(*_integrated(self._n_events, expected, variance, _NODES, _WEIGHTS))

    def evaluate(
        self, point: Array, curvature: Curvature | None = None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        expected = self._expected_by_patient(point)
        moments = self._moments(point, expected)
        value, gradient = self.poisson(point, curvature, moments.mean[self.model.cohort.subject])
        value += moments.mean @ expected + moments.log_integral.sum()
        if curvature is not None:
            entries, values, columns = self._gradients_of_expected(point)
            first_column = self.predictor.baseline.start
            curvature.add_outer_products(-moments.variance, entries, values, columns, first_column)
        if self._free_sd is None:
            return value, gradient

        prior, prior_slope, prior_bend = self._free_sd.change_of_prior(point[-1])
        gradient[-1] = moments.slope.sum() + prior_slope
        if curvature is not None and is_cautious:
            curvature.corner[-1, -1] = moments.slope @ moments.slope
        elif curvature is not None:
            crossed = (moments.cross[:, None] * values).ravel()
            curvature.border[:, -1] = np.bincount(entries.ravel(), crossed, curvature.n_indexed)
            curvature.corner[-1, :-1] = moments.cross @ columns
            curvature.corner[-1, -1] = moments.bend.sum() + prior_bend
        return value + prior, gradient

    def _gradients_of_expected(self, point: Array) -> tuple[Array, Array, Array]:
        """Of each patient's H, as `Curvature.add_outer_products` takes them."""
        predictor = self.predictor
        patient = self.model.cohort.subject
        risks = self.expected.risks(point)
        rates = self.expected.rates(point)
        by_row = risks * self.expected.integrals(rates)

        entries, places = self._patient_levels
        weighted = (predictor.multipliers * by_row[:, None]).ravel()
        values = np.bincount(places, weighted, entries.size).reshape(entries.shape)

        table = np.zeros((len(entries), 1, self.expected.profiles.shape[1], rates.shape[1]))
        table = self.expected.by_interval(self._by_patient, risks[:, None], rates, table)[:, 0]
        in_columns = [np.bincount(patient, by_row * column) for column in predictor.columns.T]
        columns = np.column_stack([table[:, 0], self.expected.in_timed_entries(table), *in_columns])
        return entries, values, columns

    def _informative_shares(self, point: Array) -> tuple[Array, Array]:
        """A patient's own frailty explains a part of every event."""
        expected = self._expected_by_patient(point)
        moments = self._moments(point, expected)
        left = np.maximum(moments.mean - moments.variance * expected, 0)
        return left[self.model.cohort.subject], np.ones(len(self.model.timeline))

    def added_in_pymc(self, toolkit: Toolkit) -> tuple[Any, Array | float]:
        """The patients' frailties, which PyMC samples where we integrate."""
        import pymc as pm

        cohort = self.model.cohort
        sd = pm.modelcontext(None)["patient_sd"]
        transform = None if toolkit.is_centred else toolkit.scaled()
        own = pm.Normal(
            "patient_frailty", NEARLY_ZERO, sd, shape=cohort.n_patients, default_transform=transform
        )
        return own[cohort.subject], 0.0

    def by_patient(self, point: Array) -> Array:
        at_events = self._events_by_patient(self.events.log_hazards(point))
        return at_events + self._moments(point, self._expected_by_patient(point)).log_integral


@kernel
def _integrated(
    n_events: Array, expected: Array, variance: float, nodes: Array, weights: Array
) -> Array:
    """The rows of `_Moments`, by Gauss-Hermite quadrature around each patient's mode of u."""
    moments = np.empty((6, len(n_events)))
    node_weights = weights * np.exp(nodes**2 / 2)
    for i in range(len(n_events)):
        count = n_events[i]
        hazard = max(expected[i], 1e-300)
        # From the right of the mode, Newton's method cannot overshoot.
        mode = min(count * variance, max(math.log(max(count, 1.0) / hazard), 0.0))
        for _ in range(100):
            at_mode = hazard * math.exp(mode)
            precision = at_mode + 1 / variance
            step = (count - at_mode - mode / variance) / precision
            mode += step
            if abs(step) < 1e-8:
                break
        top = count * mode - hazard * math.exp(mode) - mode * mode / (2 * variance)
        sd = 1 / math.sqrt(precision)

        # Sums of 1, r = eᵘ, r², z = u² / s², z² and z r under the integrand.
        mass = sum_r = sum_r2 = sum_z = sum_z2 = sum_zr = 0.0
        for k in range(len(nodes)):
            u = mode + sd * nodes[k]
            r = math.exp(u)
            z = u * u / variance
            weight = node_weights[k] * math.exp(count * u - hazard * r - z / 2 - top)
            mass += weight
            sum_r += weight * r
            sum_r2 += weight * r * r
            sum_z += weight * z
            sum_z2 += weight * z * z
            sum_zr += weight * z * r
        mean_r = sum_r / mass
        mean_z = sum_z / mass
        moments[0, i] = top + math.log(mass * sd / math.sqrt(2 * math.pi * variance))
        moments[1, i] = mean_r
        moments[2, i] = sum_r2 / mass - mean_r**2
        moments[3, i] = mean_z - 1
        moments[4, i] = 2 * mean_z - (sum_z2 / mass - mean_z**2)
        moments[5, i] = sum_zr / mass - mean_z * mean_r
    return moments


def _mean_events(cumulative: Array, draws: Draws) -> Array:
    """Averaged over the patients' frailties, whose mean ratio is exp(s² / 2)."""
    mean_ratio = np.exp(draws["patient_sd"] ** 2 / 2)
    return cumulative * mean_ratio.reshape(-1, *[1] * (cumulative.ndim - 1))


RECURRENT = Outcome(
    hazard="event rate",
    model="recurrent-event model",
    ways=("more frequent events", "less frequent events"),
    curve="mean_events",
    curve_label="Mean number of events",
    is_rising=True,
    from_cumulative=_mean_events,
    likelihood=RecurrentHazards,
    methods="Each patient also had a normal frailty.",
    asked_by="recurrent events (recurrent=True)",
)
