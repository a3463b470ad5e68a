"""The excess hazard: a patient's hazard is the population's plus the model's (Estève et al. 1990).

An event then adds ln(exp(η) + population) to the log-likelihood, in place of η. That is not
concave.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._field.algebra.curvature import Curvature
from bayescan._field.terms.normal import Toolkit
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.outcomes.outcome import Outcome

_POOLED_EVENTS = 5.0  # A site's share of excess deaths is shrunk as if by so many average ones.


class ExcessHazards(Hazards):
    @cached_property
    def _log_population(self) -> Array:
        known = self.model.cohort.population_hazard[self.events.rows] * self.model.timeline.unit
        return np.log(np.maximum(known, 1e-300))

    def _log_odds(self, point: Array) -> Array:
        """That each death is one of the population's."""
        return self._log_population - self.events.log_hazards(point)

    @cached_property
    def _event_gradients(self) -> tuple[Array, Array, Array, int]:
        """The gradient of each event's η, as `Curvature.add_outer_products` takes it."""
        events = self.events
        predictor = events.predictor
        return (
            np.column_stack([predictor.levels, predictor.baseline.start + events.bins]),
            np.column_stack([predictor.multipliers, np.ones(len(events.bins))]),
            np.column_stack([events.timed_columns, predictor.columns]),
            predictor.timed.start,
        )

    def evaluate(
        self, point: Array, curvature: Curvature | None = None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        value, gradient = super().evaluate(point, curvature)
        weights = self.events.weights
        log_odds = self._log_odds(point)
        of_population = expit(log_odds)
        if curvature is not None and not is_cautious:
            bend = weights * of_population * (1 - of_population)
            curvature.add_outer_products(-bend, *self._event_gradients)
        value += weights @ np.logaddexp(0, log_odds)
        return value, gradient - self.events.gradient(weights * of_population)

    def _informative_shares(self, point: Array) -> tuple[Array, Array]:
        """An expected excess death informs only by the share that it is seen to be one."""
        cohort = self.model.cohort
        bins = self.events.bins
        site = cohort.site[self.events.rows]
        n_intervals = len(self.model.timeline)
        shares = expit(-self._log_odds(point))
        overall = shares @ shares / shares.sum()
        squares = np.bincount(bins, shares**2, n_intervals)
        by_interval = (squares + overall) / (np.bincount(bins, shares, n_intervals) + 1)

        own = np.bincount(site, shares**2, cohort.n_sites) + _POOLED_EVENTS
        usual = np.bincount(site, shares * by_interval[bins], cohort.n_sites) + _POOLED_EVENTS
        by_site = np.minimum(own / usual, 1 / overall)
        return by_site[cohort.site], by_interval

    def added_in_pymc(self, toolkit: Toolkit) -> tuple[Any, Array | float]:
        return 0.0, self.model.cohort.population_hazard

    def by_patient(self, point: Array) -> Array:
        added = self._events_by_patient(np.logaddexp(0, self._log_odds(point)))
        return super().by_patient(point) + added


EXCESS = Outcome(
    hazard="excess hazard",
    model="excess-hazard model",
    ways=("shorter net survival", "longer net survival"),
    curve="net_survival",
    curve_label="Net survival",
    likelihood=ExcessHazards,
    methods=(
        "The hazard was the population's plus the modelled excess (Estève et al., 1990). Net "
        "survival needed a life table (Pohar Perme et al., 2012)."
    ),
    asked_by="an excess hazard (life_table or population_hazard_col)",
)
