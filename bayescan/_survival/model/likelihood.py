"""The likelihood of a cohort, with a baseline hazard that is constant on intervals.

With the coefficients fixed, the data are two tables of sites by intervals, so the number of
patients no longer matters.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel, vector_kernel
from bayescan._field.algebra.hessian import Curvature
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.latent import Likelihood
from bayescan._field.priors import Priors
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.baseline import Timeline
from bayescan._survival.model.episodes import Episodes


@dataclass(frozen=True, eq=False)
class Model:
    """What every fit to one cohort shares."""

    cohort: Cohort
    structure: Structure
    priors: Priors
    timeline: Timeline
    episodes: Episodes


@vector_kernel
def _poisson_table(
    point: Array,
    exposure: Array,
    score: Array,
    room: tuple[Array, Array, Array],
    with_hessian: bool,
) -> tuple[float, Array]:
    """The log-likelihood and its derivatives, but for the terms' share of the expected events.

    `score` is its linear part.
    """
    n_sites, n_bins = exposure.shape
    diagonal, border, corner = room
    hazard, by_bin = np.exp(point[n_sites : n_sites + n_bins]), np.zeros(n_bins)
    gradient, value = score.copy(), 0.0
    for k in range(n_sites):
        risk, expected = math.exp(point[k]), 0.0
        for j in range(n_bins):
            cell = risk * exposure[k, j] * hazard[j]
            expected += cell
            by_bin[j] += cell
        value -= expected
        gradient[k] -= expected
        if with_hessian:
            diagonal[k] = expected
            for j in range(n_bins):
                border[k, j] = risk * exposure[k, j] * hazard[j]
    for j in range(n_bins):
        gradient[n_sites + j] -= by_bin[j]
        if with_hessian:
            corner[j, j] = by_bin[j]
    for j in range(len(point)):
        value += score[j] * point[j]
    return value, gradient


@vector_kernel
def _by_episode(
    point: Array,
    score: Array,
    patterns: Array,
    rows: tuple[Array, ...],
    spans: tuple[Array, ...],
    widths: Array,
    any_late: bool,
) -> tuple[float, Array]:
    """The log-likelihood and its gradient, for free coefficients, in one pass.

    `patterns` has the distinct covariates in columns, and `rows` each episode's site, pattern,
    curve and weight. A site's episodes stand together.
    """
    (place, pattern, curve, weight), (exit_bin, exit_into, entry_bin, entry_into) = rows, spans
    n_bins, n_terms = widths.shape[1], len(patterns)
    n_sites, gradient = len(point) - n_bins - n_terms, score.copy()
    scales, risks = np.exp(point[: n_sites + n_bins]), np.zeros(patterns.shape[1])
    hazard, before = scales[n_sites:], np.empty(widths.size)
    for j in range(n_terms):
        effect, column = point[n_sites + n_bins + j], patterns[j]
        for i in range(len(risks)):
            risks[i] += effect * column[i]
    risks = np.exp(risks)
    for k in range(len(widths)):
        running = 0.0
        for j in range(n_bins):
            before[k * n_bins + j], running = running, running + widths[k, j] * hazard[j]
    by_pattern, leaving, partial = np.zeros(len(risks)), np.zeros(widths.size), np.zeros(n_bins)
    site, scale, expected = place[0], scales[place[0]], 0.0
    for i in range(len(place)):
        if place[i] != site:
            gradient[site] -= expected
            site, scale, expected = place[i], scales[place[i]], 0.0
        risk, j = weight[i] * risks[pattern[i]] * scale, exit_bin[i]
        cumulative = before[curve[i] + j] + hazard[j] * exit_into[i]
        leaving[curve[i] + j] += risk
        partial[j] += risk * exit_into[i]
        if any_late:
            j = entry_bin[i]
            cumulative -= before[curve[i] + j] + hazard[j] * entry_into[i]
            leaving[curve[i] + j] -= risk
            partial[j] -= risk * entry_into[i]
        expected += risk * cumulative
        by_pattern[pattern[i]] += risk * cumulative
    gradient[site] -= expected
    for k in range(len(widths)):
        later = 0.0
        for j in range(n_bins - 1, -1, -1):
            partial[j], later = partial[j] + later * widths[k, j], later + leaving[k * n_bins + j]
    value = 0.0
    for j in range(len(point)):
        value += score[j] * point[j]
    for j in range(n_bins):
        gradient[n_sites + j] -= partial[j] * hazard[j]
        value -= partial[j] * hazard[j]
    for j in range(n_terms):
        total, column = 0.0, patterns[j]
        for i in range(len(risks)):
            total += by_pattern[i] * column[i]
        gradient[n_sites + n_bins + j] -= total
    return value, gradient


@kernel
def _by_table(point: Array, exposure: Array, score: Array, constant: float) -> tuple[float, Array]:
    """The same without free coefficients."""
    no_room = np.empty(0), np.empty((0, 0)), np.empty((0, 0))
    value, gradient = _poisson_table(point, exposure, score, no_room, False)
    return value + constant, gradient


_NO_ROOM = np.empty(0), np.empty((0, 0)), np.empty((0, 0))
Compiled = tuple[Callable[..., tuple[float, Array]], tuple[Any, ...]]


class Hazards(Likelihood):
    """The log hazards at the events, minus the weighted episodes' cumulative hazards.

    The terms are the standardised coefficients and then any of a subclass's own. They are free,
    unless they are given as `fixed`.
    """

    def __init__(self, model: Model, fixed: Array | None = None) -> None:
        cohort, timeline, episodes = model.cohort, model.timeline, model.episodes
        self.model, self.structure, self.priors = model, model.structure, model.priors
        self.occupied, self.fixed = np.flatnonzero(cohort.counts), fixed
        self.steps = timeline.steps
        self.n_sites, self.n_bins = cohort.n_sites, len(timeline)
        self.n_covariates = cohort.standardised.shape[1]
        self.n_free = self.n_covariates if fixed is None else 0
        variances = [self.priors.coefficient_variance] * self.n_covariates + self._own_variances()
        self.variances = np.array(variances if fixed is None else [], dtype=float)
        self._place = self.structure.place[cohort.site[episodes.row]]
        self._firsts = np.flatnonzero(np.diff(self._place, prepend=-1))
        self.covariates = cohort.standardised[episodes.row]
        self._events = (
            self.structure.place[cohort.site[cohort.event]],
            timeline.exit_bin[cohort.event],
            cohort.standardised[cohort.event],
        )
        known = np.zeros(self.n_covariates) if fixed is None else fixed[: self.n_covariates]
        self._risks, self._offsets = (
            episodes.weight * np.exp(self.covariates @ known),
            self._events[2] @ known,
        )
        self.exposure, self._score = (
            self._exposure(self._risks),
            self._tally(np.ones(len(self._offsets))),
        )
        self._constant = float(self._offsets.sum())

    def _own_variances(self) -> list[float]:
        return []

    def _tally(self, weights: Array) -> Array:
        """The gradient of a weighted sum of the events' log hazards."""
        places, bins, covariates = self._events
        return np.concatenate(
            [
                np.bincount(places, weights, self.n_sites),
                np.bincount(bins, weights, self.n_bins),
                weights @ covariates[:, : self.n_free],
                np.zeros(len(self.variances) - self.n_free),
            ]
        )

    def _exposure(self, risks: Array) -> Array:
        return np.maximum(
            self.model.episodes.times(self._place, self.n_sites, risks[:, None])[..., 0], 0
        )

    def split(self, point: Array) -> tuple[Array, Array, Array]:
        """The frailties, the log baseline and the free coefficients."""
        a, b = self.n_sites, self.n_sites + self.n_bins
        return point[:a], point[a:b], point[b : b + self.n_free]

    def risks(self, point: Array) -> Array:
        """Each episode's weight times its covariates' hazard ratio."""
        return (
            self._risks * np.exp(self.covariates @ self.split(point)[2])
            if self.n_free
            else self._risks
        )

    def start(self) -> float:
        return math.log(len(self._offsets) / self.exposure.sum())

    def information(self, point: Array) -> Array:
        return self._expected(
            point, self._exposure(self.risks(point)) if self.n_free else self.exposure
        )

    def _expected(self, point: Array, exposure: Array) -> Array:
        frailties, log_hazard, _ = self.split(point)
        return np.exp(frailties)[:, None] * exposure * np.exp(log_hazard)

    def evaluate(
        self, point: Array, curvature: Curvature | None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        if curvature:
            return self._poisson(point, curvature, self.risks(point))
        function, arguments = self._plain
        return function(point, *arguments)

    @cached_property
    def _plain(self) -> Compiled:
        if self.n_free:
            return _by_episode, (self._score, *self._merged())
        return _by_table, (self.exposure, self._score, self._constant)

    def compiled(self) -> Compiled | None:
        """`evaluate` as a kernel and its further arguments, unless a subclass adds to it."""
        return self._plain if type(self).evaluate is Hazards.evaluate else None

    def _merged(self) -> tuple[Any, ...]:
        """Episodes with equal covariates share an exponential. Unsigned indices need no check."""
        episodes, table = self.model.episodes, pd.DataFrame(self.covariates)
        pattern = table.groupby(list(table.columns), sort=False).ngroup().to_numpy()
        patterns = self.covariates[np.unique(pattern, return_index=True)[1]].T.copy()
        exit_bin, exit_into, entry_bin, entry_into = episodes.spans
        whole = [
            each.astype(np.uint32)
            for each in (self._place, pattern, episodes.curve * self.n_bins, exit_bin, entry_bin)
        ]
        spans = whole[3], exit_into, whole[4], entry_into
        return (
            patterns,
            (*whole[:3], episodes.weight),
            spans,
            episodes.widths,
            bool(entry_bin.any() or entry_into.any()),
        )

    def _poisson(
        self, point: Array, curvature: Curvature | None, risks: Array
    ) -> tuple[float, Array]:
        exposure = self.exposure if risks is self._risks else self._exposure(risks)
        room = curvature or _NO_ROOM, curvature is not None
        value, gradient = _poisson_table(point, exposure, self._score, *room)
        if self.n_free:
            self._add_coefficients(point, risks, gradient, curvature)
        return value + self._constant, gradient

    def _add_coefficients(
        self, point: Array, risks: Array, gradient: Array, curvature: Curvature | None
    ) -> None:
        (frailties, log_hazard, _), episodes = self.split(point), self.model.episodes
        risks, hazard = risks * np.exp(frailties)[self._place], np.exp(log_hazard)
        cumulative = episodes.integrals(hazard)
        self.split(gradient)[2][:] -= (risks * cumulative) @ self.covariates
        if curvature:
            _, border, corner = curvature
            weighted = self.covariates * risks[:, None]
            terms = slice(self.n_bins, self.n_bins + self.n_free)
            by_bin = episodes.times(np.zeros_like(self._place), 1, weighted)[0]
            weighted *= cumulative[:, None]
            corner[terms, : self.n_bins] = by_bin.T * hazard
            corner[terms, terms] = weighted.T @ self.covariates
            border[:, terms] = 0
            border[self._place[self._firsts], terms] = np.add.reduceat(weighted, self._firsts)

    def by_patient(self, point: Array) -> Array:
        """Each patient's share of the log-likelihood."""
        cohort = self.model.cohort
        at_events = np.bincount(
            cohort.subject[cohort.event], self._at_events(point), cohort.n_patients
        )
        return at_events - self._cumulative(point)

    def _at_events(self, point: Array) -> Array:
        """The log hazard at each event."""
        (frailties, log_hazard, beta), (places, bins, covariates) = self.split(point), self._events
        return (
            frailties[places]
            + log_hazard[bins]
            + self._offsets
            + covariates[:, : self.n_free] @ beta
        )

    def _cumulative(self, point: Array) -> Array:
        """Each patient's cumulative hazard."""
        (frailties, log_hazard, _), episodes = self.split(point), self.model.episodes
        each = (
            self.risks(point)
            * np.exp(frailties)[self._place]
            * episodes.integrals(np.exp(log_hazard))
        )
        return np.bincount(self.model.cohort.subject[episodes.row], each)
