"""From the arguments of `state_probabilities` to a chain, its patients and its areas."""

from __future__ import annotations

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing, number_within
from bayescan._common.ids import match_ids
from bayescan._common.threads import serial_blas
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.prediction.patients import check_formula
from bayescan._survival.transitions.chain import Chain
from bayescan._survival.transitions.course import Course
from bayescan._survival.transitions.probabilities import by_patient, standardised
from bayescan._survival.transitions.running import naming
from bayescan._survival.transitions.states import Transition, by_transition, find_state, reachable
from bayescan._tables.columns.access import as_list, check_table, find_column, matching_columns

_N_TIMES = 41
_DRAWS_BY_PATIENT = 2000
# Standardised probabilities use so many draws and stand-ins; for many areas, half as many of each.
_DRAWS_STANDARDISED = 500
_N_STAND_INS = 100
_MANY_AREAS = 30


class Predictor:
    def __init__(self, models: dict[Transition, FittedModel], course: Course) -> None:
        self._models = models
        self._course = course
        study = next(iter(models.values())).study
        self._site_ids = study.sites.ids
        self._site_label = study.cohort.site_label

    def table(
        self,
        patients: Any,
        times: Any,
        by: Any,
        from_state: Any = None,
        from_time: float = 0,
        formula: Any = None,
    ) -> pd.DataFrame:
        """`by` is None, "site", or a mapping from the names of areas to their sites."""
        areas = self._areas(by)
        thinning = 2 if areas is not None and len(areas[1]) > _MANY_AREAS else 1
        is_by_patient = patients is not None and areas is None
        n_draws = _DRAWS_BY_PATIENT if is_by_patient else _DRAWS_STANDARDISED // thinning
        chain = self._chain(from_state, from_time, formula, n_draws)
        if patients is None:
            is_known = self.is_predictable(chain.models)
            if not is_known.any():
                raise InputError(
                    "No patient's first stay has every covariate that the transitions need. Give "
                    "a table of patients to predict for."
                )
            table = self._course.patients[is_known]
            site = self._course.site[is_known]
            weights = self._course.weight[is_known]
        else:
            table = self._checked(patients)
            site = self._sites_of(table)
            weights = np.ones(len(table))
        with serial_blas():
            subjects = chain.patients(table, site)
            at = chain.checked_times(subjects, times, _N_TIMES)
            if is_by_patient:
                return by_patient(chain, subjects, table.index, at)
            return standardised(chain, subjects, weights, at, _N_STAND_INS // thinning, areas)

    def is_predictable(self, models: Mapping[Transition, FittedModel] | None = None) -> Array:
        """Which of the cohort's patients lack nothing that the models need."""
        table = self._course.patients
        is_known = self._course.site >= 0
        for fitted in (models or self._models).values():
            cohort = fitted.study.cohort
            needed = [
                name for name, column in cohort.design.covariates.items() if not column.hasnans
            ]
            for name in [*needed, *cohort.strata_cols]:
                is_known &= table[matching_columns(table, name)].notna().all(axis=1).to_numpy(bool)
        return is_known

    def _chain(self, from_state: Any, from_time: float, formula: Any, n_draws: int) -> Chain:
        states = self._course.states
        if reason := self._course.why_not_markov():
            raise InputError(f"This model has no state probabilities. {reason}")
        start = states[0] if from_state is None else find_state(from_state, states, "from_state")
        since = number_within("from_time", from_time, 0, math.inf, ends="[)")
        models = {each: self._models[each] for each in reachable(start, self._models)}
        if not models:
            raise InputError(f"No patient leaves the state {start!r}. Give another from_state.")
        formulas = by_transition(formula, list(self._models), "formula")
        for transition, fitted in models.items():
            with naming(transition):
                check_formula(fitted.study.cohort.design, formulas[transition])
        return Chain(models, states, start, since, n_draws)

    @staticmethod
    def _checked(patients: Any) -> pd.DataFrame:
        if isinstance(patients, pd.DataFrame) and len(patients) and patients.columns.empty:
            return patients  # A model without covariates needs no columns.
        return check_table(patients, "patients")

    def _sites_of(self, table: pd.DataFrame) -> Array:
        """Without the column of sites, patients have no frailty."""
        if not matching_columns(table, self._site_label):
            return np.full(len(table), -1)
        column = table[find_column(table, self._site_label, "site_col")]
        return match_ids(column, self._site_ids, f"Column {column.name!r}", Notes())

    def _areas(self, by: Any) -> tuple[str, dict[Any, Array]] | None:
        if by is None:
            return None
        if isinstance(by, Mapping) and by:
            return "area", {name: self._shares(name, ids) for name, ids in by.items()}
        if isinstance(by, str) and by in ("site", self._site_label):
            positions = np.arange(len(self._site_ids))
            return "site", {
                name: 1.0 * (positions == own) for own, name in enumerate(self._site_ids)
            }
        raise InputError(
            "by must be 'site', 'cluster', or a mapping from the names of areas to their sites, "
            f"not {by!r}."
        )

    def _shares(self, name: Any, ids: Any) -> Array:
        """Each site's share of an area's patients; equal shares if the area has none."""
        course = self._course
        if not as_list(ids):
            raise InputError(f"The area {listing([name])} has no sites. Give it some.")
        is_inside = np.zeros(len(self._site_ids))
        is_inside[match_ids(as_list(ids), self._site_ids, f"The area {name!r}", Notes())] = 1
        is_placed = course.site >= 0
        sizes = np.bincount(course.site[is_placed], course.weight[is_placed], len(is_inside))
        shares = is_inside * sizes if is_inside @ sizes else is_inside
        return shares / shares.sum()
