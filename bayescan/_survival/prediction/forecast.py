"""Draws of patients' cumulative hazards, from the terms of a fitted model."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._field.terms.designs import ByColumns, ByLevel, ByTime
from bayescan._field.terms.term import Draws, Rows, VaryingTerm
from bayescan._survival.data.cohort import Cohort, period_labels
from bayescan._survival.hazards.expected import distinct_rows
from bayescan._survival.model.terms import Model
from bayescan._tables.formula.design import design_for


@dataclass(frozen=True, eq=False)
class Subjects:
    """Patients to predict for: their strata, and their rows in each period of follow-up."""

    stratum: Array
    periods: list[Rows]

    @classmethod
    def of(
        cls, cohort: Cohort, table: pd.DataFrame, site: Array, stratum: Array, groups: pd.DataFrame
    ) -> Subjects:
        """`table` has the covariates. Each period has its own, and its own mean of them."""
        periods = []
        for label, centre in zip(period_labels(cohort.cuts), cohort.centres, strict=True):
            if len(cohort.cuts):
                matrix = design_for(cohort.design, table.assign(period=label), "period")
            else:
                matrix = design_for(cohort.design, table)
            periods.append(Rows(site, matrix, (matrix - centre) / cohort.spread, groups))
        return cls(stratum, periods)

    def __len__(self) -> int:
        return len(self.stratum)

    def take(self, rows: Array) -> Subjects:
        return Subjects(self.stratum[rows], [period.take(rows) for period in self.periods])

    def at_site(self, site: int) -> Subjects:
        moved = [replace(period, site=np.full(len(self), site)) for period in self.periods]
        return Subjects(self.stratum, moved)


class Forecast:
    """`draws` are some of the posterior's."""

    def __init__(self, model: Model, draws: Draws) -> None:
        self.model = model
        self.draws = draws
        self._effects = {term: term.effects_in(draws) for term in model.terms}

    @cached_property
    def _at_new_levels(self) -> dict[VaryingTerm, Array]:
        rng = np.random.default_rng(0)  # So that a prediction depends on the fit alone.
        varying = [term for term in self.model.terms if isinstance(term, VaryingTerm)]
        return {term: term.at_new_level(self.draws, rng) for term in varying}

    def log_risks(self, rows: Rows) -> Array:
        """Of shape (draws, rows): the part of the log hazard that does not change with time."""
        log_risks = np.zeros((len(self.draws["sigma2"]), len(rows)))
        for term, effects in self._effects.items():
            design = term.design(rows)
            if isinstance(design, ByColumns):
                log_risks += effects @ design.columns.T
            elif isinstance(design, ByLevel) and isinstance(term, VaryingTerm):
                new = self._at_new_levels[term][:, None]
                known = effects[:, design.levels]
                log_risks += np.where(design.levels < 0, new, known) * design.multipliers
        return log_risks

    def _in_time(self, rows: Rows) -> tuple[Array, Array]:
        """The rows' multipliers (rows, c) of the curves in time, (c, draws, intervals)."""
        multipliers = [np.empty((len(rows), 0))]
        curves = [np.empty((0, *self._effects[self.model.baseline].shape))]
        for term, effects in self._effects.items():
            design = term.design(rows)
            if isinstance(design, ByTime):
                by_covariate = effects.reshape(len(effects), -1, design.basis.shape[1])
                multipliers.append(design.multipliers)
                curves.append(np.swapaxes(by_covariate @ design.basis.T, 0, 1))
        return np.hstack(multipliers), np.concatenate(curves)

    def cumulative_hazards(self, subjects: Subjects, times: Array) -> Array:
        """From time zero, of shape (draws, subjects, times)."""
        timeline = self.model.timeline
        baseline = self._effects[self.model.baseline]
        cumulative = np.zeros((len(baseline), len(subjects), len(times)))
        ends = np.concatenate([[0], self.model.cohort.cuts, [np.inf]])
        for number, rows in enumerate(subjects.periods):
            reached = np.clip(np.append(0, times), ends[number], ends[number + 1])
            risks = np.exp(self.log_risks(rows))
            multipliers, curves = self._in_time(rows)
            firsts, kind = distinct_rows(np.column_stack([subjects.stratum, multipliers]))
            for own, first in enumerate(firsts):
                rates = np.exp(baseline + np.tensordot(multipliers[first], curves, 1))
                located = timeline.locate(reached, np.full(len(reached), subjects.stratum[first]))
                integrals = timeline.integral(rates, *located)
                growth = integrals[:, 1:] - integrals[:, :1]
                cumulative[:, kind == own] += risks[:, kind == own, None] * growth[:, None]
        return cumulative


def band(draws: Array) -> Array:
    """The mean and the central 95% of draws along the first axis, as three last columns."""
    return np.stack([draws.mean(axis=0), *np.quantile(draws, [0.025, 0.975], axis=0)], axis=-1)
