"""The likelihood of a cohort: the log hazards at its events, minus its expected events.

    ln L = Σ_events w_e η_e − Σ_episodes μ_i

That is a Poisson likelihood on the baseline's intervals. Its first sum is linear in the latent
vector, so it is one fixed `score`.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.algebra.curvature import Curvature, Links
from bayescan._field.laplace.latent import Likelihood
from bayescan._field.laplace.predictor import Predictor
from bayescan._field.priors import Priors
from bayescan._field.terms.normal import Toolkit
from bayescan._field.terms.term import Term
from bayescan._survival.hazards import compiled
from bayescan._survival.hazards.expected import ExpectedEvents
from bayescan._survival.model.terms import Model

Kernel = tuple[Callable[..., tuple[float, Array]], Any]


@dataclass(frozen=True, eq=False)
class Held:
    """What a model holds fixed: an `offset` for each row, and `effects` of its outcome's terms."""

    offset: Array | None = None
    effects: dict[str, Array] = field(default_factory=dict)


class Events:
    """The rows that end in an event: their `predictor`, their intervals and their weights."""

    def __init__(self, predictor: Predictor, model: Model) -> None:
        self.rows = np.flatnonzero(model.cohort.event)
        self.predictor = predictor.take(self.rows)
        self.bins = model.timeline.exit_bin[self.rows]
        self.weights = model.weights[self.rows]

    @cached_property
    def timed_columns(self) -> Array:
        """The derivatives of each event's η in the timed entries."""
        predictor = self.predictor
        return np.einsum(
            "ec,cek->ek", predictor.time_multipliers, predictor.time_bases[:, self.bins]
        )

    def log_hazards(self, point: Array) -> Array:
        predictor = self.predictor
        in_time = point[predictor.baseline][self.bins] + self.timed_columns @ point[predictor.timed]
        return predictor.by_row(point) + in_time

    def gradient(self, slopes: Array) -> Array:
        """That of a function with these derivatives in the events' log hazards."""
        predictor = self.predictor
        gradient = predictor.gradient_by_row(slopes)
        n_intervals = predictor.time_bases.shape[1]
        gradient[predictor.baseline] = np.bincount(self.bins, slopes, n_intervals)
        gradient[predictor.timed] = slopes @ self.timed_columns
        return gradient


class Hazards(Likelihood):
    """By default the terms are the model's, with those that the outcome has of its own."""

    # Whether the curvature has entries between two of the baseline's intervals.
    links_intervals: ClassVar[bool] = False

    def __init__(
        self, model: Model, terms: Sequence[Term] | None = None, held: Held | None = None
    ) -> None:
        self.model = model
        self.held = held or Held()
        if terms is None:
            terms = [*model.terms, *self.own_terms(model.priors)]
        self.predictor = Predictor(terms, model.rows, self.held.offset)

        episodes = model.episodes
        is_by_row = len(episodes.row) == len(model.cohort)
        by_episode = self.predictor if is_by_row else self.predictor.take(episodes.row)
        self.expected = ExpectedEvents(by_episode, episodes)
        self.events = Events(self.predictor, model)
        self._score = self.events.gradient(self.events.weights)
        self._constant = float(self.events.weights @ self.events.predictor.offset)

    @classmethod
    def own_terms(cls, priors: Priors) -> list[Term]:
        """Terms of this likelihood that are not in the linear predictor."""
        return []

    def with_terms(self, terms: Sequence[Term]) -> Self:
        return type(self)(self.model, terms, self.held)

    @cached_property
    def _links(self) -> Links:
        return Links.among(self.predictor.levels, self.predictor.n_indexed)

    def new_curvature(self) -> Curvature:
        n_wide = self.predictor.size - self.predictor.n_indexed
        return Curvature(
            self._links, n_wide, 0 if self.links_intervals else len(self.model.timeline)
        )

    def start(self) -> Array:
        """A constant hazard."""
        point = np.zeros(self.predictor.size)
        exposure = self._expected_by_episode(point).sum()
        point[self.predictor.baseline] = math.log(self.events.weights.sum() / exposure)
        return point

    @cached_property
    def _table(self) -> compiled.Table | None:
        return compiled.Table.of(self.expected, self._score, self._constant)

    @cached_property
    def _kernel(self) -> Kernel:
        if self._table is not None:
            return compiled.by_table, self._table
        return compiled.by_pattern, compiled.Patterns.of(self.expected, self._score, self._constant)

    def kernel(self) -> Kernel | None:
        """`evaluate` as a compiled function and its data, unless a subclass adds to it."""
        return self._kernel if type(self).evaluate is Hazards.evaluate else None

    def evaluate(
        self, point: Array, curvature: Curvature | None = None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        if not self.predictor.n_indexed:  # The kernels need the sites' effects.
            return self.poisson(point, curvature)
        if curvature is None:
            function, data = self._kernel
            return function(point, data)
        if self._table is None:
            return self.poisson(point, curvature)
        # The kernel assigns all that the data touch, and what lies between stays zero.
        parts = curvature.diagonal, curvature.border, curvature.corner
        return compiled.table_with_curvature(point, self._table, *parts)

    def poisson(
        self, point: Array, curvature: Curvature | None, episode_factors: Array | float = 1.0
    ) -> tuple[float, Array]:
        """`evaluate` by the general path, with each episode's expected events times a factor."""
        risks = self.expected.risks(point) * episode_factors
        total, gradient = self.expected.total(risks, self.expected.rates(point), curvature)
        return self._constant + float(self._score @ point) - total, self._score - gradient

    def information(self, point: Array, row_factors: Array | None = None) -> Curvature:
        by_row, by_interval = self._informative_shares(point)
        if row_factors is not None:
            by_row = by_row * row_factors
        risks = self.expected.risks(point) * by_row[self.model.episodes.row]
        curvature = self.new_curvature()
        self.expected.total(risks, self.expected.rates(point) * by_interval, curvature)
        return curvature

    def _informative_shares(self, point: Array) -> tuple[Array, Array]:
        """What one expected event is worth, as a factor by row times a factor by interval."""
        return np.ones(len(self.model.cohort)), np.ones(len(self.model.timeline))

    def added_in_pymc(self, toolkit: Toolkit) -> tuple[Any, Array | float]:
        """What the PyMC model adds to each row's log hazard, and to its hazard."""
        return 0.0, 0.0

    def by_patient(self, point: Array) -> Array:
        """Each patient's share of the log-likelihood."""
        at_events = self._events_by_patient(self.events.log_hazards(point))
        return at_events - self._expected_by_patient(point)

    def _events_by_patient(self, values: Array) -> Array:
        cohort = self.model.cohort
        weighted = values * self.events.weights
        return np.bincount(cohort.subject[self.events.rows], weighted, cohort.n_patients)

    def _expected_by_episode(self, point: Array) -> Array:
        return self.expected.risks(point) * self.expected.integrals(self.expected.rates(point))

    def _expected_by_patient(self, point: Array) -> Array:
        patient = self.model.cohort.subject[self.model.episodes.row]
        return np.bincount(patient, self._expected_by_episode(point))
