"""The fitted transitions as one Markov chain, in draws from their posteriors."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.threads import stream
from bayescan._field.terms.term import SiteTerm
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.prediction.forecast import Forecast, Subjects
from bayescan._survival.transitions.occupancy import occupancy
from bayescan._survival.transitions.running import naming
from bayescan._survival.transitions.states import State, Transition
from bayescan._tables.columns.access import as_finite, find_column, refuse_rows
from bayescan._tables.formula.covariates import stratum_labels
from bayescan._tables.formula.groups import groups_for

# The same patients, as each transition's model sees them.
Patients = list[Subjects]


class Chain:
    """From the state `start` at the time `since`. `models` are of the transitions within reach."""

    def __init__(
        self,
        models: Mapping[Transition, FittedModel],
        states: list[State],
        start: State,
        since: float,
        most_draws: int,
    ) -> None:
        self.models = models
        self.states = states
        self.since = since
        self.n_draws = min(most_draws, *(each.posterior.n_draws for each in models.values()))
        self._start = np.array([state == start for state in states], float)
        self._pairs = np.array([[states.index(state) for state in pair] for pair in models])
        self._forecasts = []
        for pair, fitted in zip(self._pairs, models.values(), strict=True):
            # The posteriors are independent, but their draws came from one seed. Each is shuffled.
            picks = stream(0, *pair.tolist()).permutation(fitted.posterior.n_draws)[: self.n_draws]
            draws = {name: each[picks] for name, each in fitted.posterior.flattened.items()}
            self._forecasts.append(Forecast(fitted.model, draws))

    def patients(self, table: pd.DataFrame, site: Array) -> Patients:
        found = []
        for transition, fitted in self.models.items():
            cohort = fitted.study.cohort
            with naming(transition):
                columns = [find_column(table, name, "strata") for name in cohort.strata_cols]
                positions, names = stratum_labels(table, columns, Notes())
                stratum = pd.Index(cohort.strata).get_indexer(names)
                if (stratum < 0).any():
                    unknown = [name for name in names if name not in cohort.strata]
                    raise InputError(
                        f"No stay was in the stratum {listing(unknown)}. The model has "
                        f"{listing(cohort.strata)}."
                    )
                groups = groups_for(cohort.design.groups, table)
                found.append(Subjects.of(cohort, table, site, stratum[positions], groups))
        return found

    def checked_times(self, patients: Patients, times: Any, n_default: int) -> Array:
        """Times within the follow-up of every transition; by default evenly spread over it."""
        last = math.inf
        for fitted, subjects in zip(self.models.values(), patients, strict=True):
            last = min(last, *(fitted.edges[own][-1] for own in np.unique(subjects.stratum)))
        if self.since >= last:
            raise InputError(f"from_time must be under {last:g}, where follow-up ends.")
        asked = np.linspace(self.since, last, n_default) if times is None else np.atleast_1d(times)
        column = pd.Series(asked, name="times")
        if column.empty:
            raise InputError("times is empty. Give one or more times of follow-up.")
        at = as_finite(column)
        way_out = f"Keep within {self.since:g} to {last:g}, where every transition is observed."
        refuse_rows(column, (at < self.since) | (at > last), "times outside the follow-up", way_out)
        return at

    def knots(self, times: Array, most: int | None = None) -> Array:
        """The ends of the steps: the times, and wherever some hazard changes before the last.

        With `most`, only so many of the latter are kept, half of them evenly spaced in time. The
        cumulative hazards stay exact, and only their order within a step is lost.
        """
        edges = np.concatenate([own for fitted in self.models.values() for own in fitted.edges])
        changes = np.unique(edges[(edges > self.since) & (edges < times.max())])
        if most is not None and len(changes) > most:
            by_events = changes[np.linspace(0, len(changes) - 1, most // 2).astype(int)]
            changes = np.union1d(by_events, np.linspace(self.since, times.max(), most // 2))
        return np.unique(np.concatenate([[self.since], changes, times]))

    def hazards(self, patients: Patients, knots: Array) -> Array:
        """Of shape (draws, patients, steps, transitions). The first step has no length."""
        steps = np.zeros((self.n_draws, len(patients[0]), len(knots), len(patients)))
        for move, (forecast, subjects) in enumerate(zip(self._forecasts, patients, strict=True)):
            steps[:, :, 1:, move] = np.diff(forecast.cumulative_hazards(subjects, knots))
        return np.maximum(steps, 0, out=steps)

    def typical_hazards(self, patients: Patients, times: Array) -> Array:
        """At the posterior means: the cumulative hazards, in a row for each patient."""
        columns = []
        for forecast, subjects in zip(self._forecasts, patients, strict=True):
            means = {name: draws.mean(axis=0)[None] for name, draws in forecast.draws.items()}
            columns.append(Forecast(forecast.model, means).cumulative_hazards(subjects, times)[0])
        return np.hstack(columns)

    def ratios_in(self, shares: Array, patients: Patients) -> Array:
        """How the hazards of patients at the first site change when they move to an area.

        The area has the mean effects of its sites, weighted by `shares`.
        """
        members = np.flatnonzero(shares)
        log_ratios = np.zeros((self.n_draws, len(patients[0]), len(patients)))
        for move, (forecast, subjects) in enumerate(zip(self._forecasts, patients, strict=True)):
            for term in forecast.model.terms:
                if isinstance(term, SiteTerm):
                    effects = term.effects_in(forecast.draws)
                    change = effects[:, members] @ shares[members] - effects[:, 0]
                    multipliers = term.design(subjects.periods[0]).multipliers
                    log_ratios[:, :, move] += change[:, None] * multipliers
        return np.exp(log_ratios)

    def follow(
        self, hazards: Array, knots: Array, times: Array, ratios: Array | None = None
    ) -> Array:
        """Draws of probabilities and times in states: (draws, patients, times, states, 2)."""
        if ratios is None:
            ratios = np.ones((*hazards.shape[:2], hazards.shape[3]))
        distinct, positions = np.unique(times, return_inverse=True)
        widths = np.diff(knots, prepend=knots[0])
        is_asked = np.isin(knots, distinct)
        found = occupancy(hazards, ratios, self._pairs, self._start, widths, is_asked)
        return found[:, :, positions]
