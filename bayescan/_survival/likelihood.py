"""The likelihood of a cohort, with a baseline hazard that is constant on intervals.

With the coefficients fixed, the data are two tables of sites by intervals, so the number of
patients no longer matters.
"""

import math
from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._field.latent import Likelihood
from bayescan._field.priors import Priors
from bayescan._field.structure import Structure
from bayescan._survival.baseline import Timeline
from bayescan._survival.cohort import Cohort


@dataclass(frozen=True, eq=False)
class Model:
    """What every fit to one cohort shares."""

    cohort: Cohort
    structure: Structure
    priors: Priors
    timeline: Timeline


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
    if with_hessian:
        corner[:] = 0.0
    for j in range(n_bins):
        gradient[n_sites + j] -= by_bin[j]
        if with_hessian:
            corner[j, j] = by_bin[j]
    for j in range(len(point)):
        value += score[j] * point[j]
    return value, gradient


_NO_ROOM = np.empty(0), np.empty((0, 0)), np.empty((0, 0))


class Hazards(Likelihood):
    """The terms are the standardised coefficients, unless those are given and so fixed."""

    def __init__(self, model: Model, coefficients: Array | None = None) -> None:
        cohort, timeline = model.cohort, model.timeline
        self.model, self.structure, self.priors = model, model.structure, model.priors
        self.occupied = np.flatnonzero(cohort.counts)
        self.walk, self.n_flat = timeline.walk(), len(timeline.edges)
        self.n_sites, self.n_bins = cohort.n_sites, len(timeline)
        self.n_free = cohort.standardised.shape[1] if coefficients is None else 0
        self.variances = np.full(self.n_free, self.priors.coefficient_variance)
        self._row = self.structure.place[cohort.site]
        self._spans = timeline.exit_bin, timeline.exit_into, timeline.entry_bin, timeline.entry_into
        self.offset = (
            np.zeros(len(cohort)) if coefficients is None else cohort.standardised @ coefficients
        )
        self.exposure = self._exposure(np.exp(self.offset))
        self._constant = float(self.offset[cohort.event].sum())
        self._score = np.concatenate(
            [
                np.bincount(self._row[cohort.event], minlength=self.n_sites),
                np.bincount(timeline.exit_bin[cohort.event], minlength=self.n_bins),
                cohort.standardised[cohort.event, : self.n_free].sum(axis=0),
            ]
        )

    def _exposure(self, risks: Array) -> Array:
        widths = self.model.timeline.widths
        table = _time_at_risk(self._row, risks[:, None], self._spans, widths, self.n_sites)
        return np.maximum(table[:, :, 0], 0)

    def split(self, point: Array) -> list[Array]:
        """The frailties, the log baseline and the terms."""
        return np.split(point, [self.n_sites, self.n_sites + self.n_bins])

    def start(self) -> float:
        return math.log(self._score[: self.n_sites].sum() / self.exposure.sum())

    def information(self, point: Array) -> Array:
        frailties, log_hazard, beta = self.split(point)
        covariates = self.model.cohort.standardised
        exposure = self._exposure(np.exp(covariates @ beta)) if self.n_free else self.exposure
        return np.exp(frailties)[:, None] * exposure * np.exp(log_hazard)

    def evaluate(
        self, point: Array, curvature: tuple[Array, Array, Array] | None
    ) -> tuple[float, Array]:
        room = curvature or _NO_ROOM, curvature is not None
        if not self.n_free:
            value, gradient = _poisson_table(point, self.exposure, self._score, *room)
            return value + self._constant, gradient
        frailties, log_hazard, beta = self.split(point)
        covariates, timeline = self.model.cohort.standardised, self.model.timeline
        risks, hazard = np.exp(covariates @ beta), np.exp(log_hazard)
        value, gradient = _poisson_table(point, self._exposure(risks), self._score, *room)
        risks *= np.exp(frailties)[self._row]
        cumulative = timeline.integral(hazard, *self._spans[:2]) - timeline.integral(
            hazard, *self._spans[2:]
        )
        gradient[-self.n_free :] -= (risks * cumulative) @ covariates
        if curvature:
            _, border, corner = curvature
            weighted, terms = covariates * risks[:, None], slice(self.n_bins, None)
            by_bin = _time_at_risk(
                np.zeros_like(self._row), weighted, self._spans, timeline.widths, 1
            )[0]
            weighted *= cumulative[:, None]
            corner[terms, : self.n_bins] = by_bin.T * hazard
            corner[terms, terms] = weighted.T @ covariates
            slots = self.model.cohort.slots[:-1]
            border[:, terms] = 0
            border[self._row[slots], terms] = np.add.reduceat(weighted, slots)
        return value, gradient
