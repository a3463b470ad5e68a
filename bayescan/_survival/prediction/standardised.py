"""Standardised curves: the mean of a cohort's predicted curves, had all its patients one value.

That gives absolute effects in which the covariates are allowed for. The cohort is held fixed, so
the intervals are for these patients.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key, match_ids
from bayescan._common.optimise import Z_95
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.frailty import FittedModel
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.prediction.forecast import Forecast, Subjects, band
from bayescan._survival.prediction.patients import check_formula, checked_times
from bayescan._tables.columns.access import as_list
from bayescan._tables.formula.groups import groups_for

_N_DRAWS = 500
_N_PATIENTS = 300  # A larger cohort is stood in for by so many, evenly spaced in their risk.
_MANY_VALUES = 30  # With more, there are a third as many draws and patients.
_N_PANELS = 8
_MOST_DEFAULT_VALUES = 12


class _Standard:
    """Patients who stand for some of a cohort's, as each was at the start of follow-up."""

    def __init__(self, fitted: FittedModel, is_wanted: Array, thinning: int = 1) -> None:
        cohort = fitted.study.cohort
        self.cohort = cohort
        self.forecast = Forecast(fitted.model, fitted.posterior.thinned(_N_DRAWS // thinning))
        by_entry = np.flatnonzero(is_wanted)[np.argsort(cohort.entry[is_wanted], kind="stable")]
        rows = by_entry[np.unique(cohort.subject[by_entry], return_index=True)[1]]
        self.n_patients = len(rows)
        weights = cohort.weight[rows]

        most = _N_PATIENTS // thinning
        if len(rows) > most:
            means = {name: d.mean(axis=0)[None] for name, d in self.forecast.draws.items()}
            risks = Forecast(fitted.model, means).log_risks(fitted.model.rows.take(rows))[0]
            order = np.lexsort([risks, cohort.stratum[rows]])
            marks = (np.arange(most) + 0.5) / most * weights.sum()
            rows = rows[order[np.searchsorted(np.cumsum(weights[order]), marks)]]
            weights = np.ones(most)
        self.rows = rows
        self.shares = weights / weights.sum()

    def subjects(self, changes: dict[str, Any]) -> Subjects:
        """The patients, with some covariates or groups set to one value for all."""
        cohort = self.cohort
        design = cohort.design
        groups = design.groups.iloc[self.rows].reset_index(drop=True)
        if changes.keys() & set(groups):
            groups = groups_for(design.groups, groups.astype(object).assign(**changes))
        site = cohort.site[self.rows]
        stratum = cohort.stratum[self.rows]
        if not changes.keys() & set(design.covariates) and not len(cohort.cuts):
            own = self.forecast.model.rows.take(self.rows)
            return Subjects(stratum, [replace(own, groups=groups)])
        table = design.covariates.iloc[self.rows].assign(**changes)
        return Subjects.of(cohort, table, site, stratum, groups)

    def curves(self, cumulative: Array) -> Array:
        """Draws of the mean curve, from cumulative hazards of shape (draws, patients, times)."""
        curves = outcome_of(self.cohort).from_cumulative(cumulative, self.forecast.draws)
        return np.tensordot(curves, self.shares, (1, 0))


class _Grid:
    """The times that were asked for, among the nodes of Simpson's rule up to each of them.

    Panels end at quantiles of the event times, where a curve bends, and at evenly spaced times.
    """

    def __init__(self, cohort: Cohort, times: Array) -> None:
        last = times.max()
        event_times = np.minimum(cohort.exit[cohort.event], last)
        shares = np.linspace(0, 1, _N_PANELS + 1)
        ends = np.unique(np.concatenate([np.quantile(event_times, shares), last * shares, times]))
        self._widths = np.diff(ends)
        self._asked = np.searchsorted(ends, times)
        self.nodes = np.concatenate([ends, ends[:-1] + self._widths / 2])

    def values(self, curves: Array) -> Array:
        return curves[:, self._asked]

    def areas(self, curves: Array) -> Array:
        """The area under each curve up to each time: for survival, the restricted mean."""
        at_ends, in_middles = np.split(curves, [len(self._widths) + 1], axis=1)
        panels = self._widths * (at_ends[:, :-1] + 4 * in_middles + at_ends[:, 1:]) / 6
        return np.cumsum(np.column_stack([np.zeros(len(curves)), panels]), axis=1)[:, self._asked]


def standardised_survival(
    fitted: FittedModel, variable: str, times: Any, values: Any, formula: str | None
) -> pd.DataFrame:
    cohort = fitted.study.cohort
    site_ids = fitted.study.sites.ids
    known = [*cohort.design.covariates, *cohort.design.groups]
    if len(cohort.cuts):
        known.remove("period")
    is_by_site = variable not in known and variable in ("site", cohort.site_label)
    if not is_by_site and variable not in known:
        raise InputError(
            f"The model has no variable {variable!r}. It has {listing(['site', *known], 12)}."
        )
    check_formula(cohort.design, formula)
    if values is None:
        values = site_ids if is_by_site else _default_values(cohort, variable)
    values = as_list(values)
    if not values:
        raise InputError("values is empty. Give one or more.")

    standard = _Standard(fitted, np.ones(len(cohort), bool), 3 if len(values) > _MANY_VALUES else 1)
    at = checked_times(fitted.model, cohort.stratum, times)
    grid = _Grid(cohort, at)
    if is_by_site:
        sites = match_ids(pd.Series(values), site_ids, "values", Notes())
        anywhere = standard.subjects({})
        scenarios = (anywhere.at_site(site) for site in sites)
    else:
        _refuse_unknown_groups(cohort, variable, values)
        scenarios = (standard.subjects({variable: value}) for value in values)

    tables = []
    for subjects in scenarios:
        curves = standard.curves(standard.forecast.cumulative_hazards(subjects, grid.nodes))
        tables.append(np.hstack([band(grid.values(curves)), band(grid.areas(curves))]))
    columns = [outcome_of(cohort).curve, "lower", "upper"]
    columns += ["restricted_mean", "restricted_mean_lower", "restricted_mean_upper"]
    keys = pd.DataFrame(
        {variable: pd.Index(values).repeat(len(at)), "time": np.tile(at, len(values))}
    )
    return pd.concat([keys, pd.DataFrame(np.vstack(tables), columns=columns)], axis=1)


def _default_values(cohort: Cohort, variable: str) -> list[Any]:
    """All levels; or for a measurement, its quartiles."""
    design = cohort.design
    column = design.groups[variable] if variable in design.groups else design.covariates[variable]
    if column.dtype == "category" or column.nunique() <= _MOST_DEFAULT_VALUES:
        return list(column.dropna().drop_duplicates().sort_values())
    return list(column.quantile([0.25, 0.5, 0.75], interpolation="lower").unique())


def _refuse_unknown_groups(cohort: Cohort, variable: str, values: list[Any]) -> None:
    if variable in cohort.design.groups:
        levels = cohort.design.groups[variable].cat.categories
        unknown = [value for value in values if id_key(value) not in levels.map(id_key)]
        if unknown:
            raise InputError(
                f"The group {variable!r} has no level {listing(unknown)}. It has {listing(levels)}."
            )


def impact(
    fitted: FittedModel,
    areas: Sequence[Array],
    times: Any,
    ratios: Sequence[Sequence[float]] | None = None,
) -> pd.DataFrame:
    """For the patients of each area, their curve there against that in the rest of the map.

    `areas` are masks of the sites. `ratios` are their hazard ratios against the rest, each with its
    95% limits; without them, they come from the fit's frailties.
    """
    cohort = fitted.study.cohort
    outcome = outcome_of(cohort)
    if fitted.scanned is not fitted.model.frailty:
        raise InputError(
            "The areas of this scan differ in a slope, which has no one effect on survival. Use "
            "fit.predict_survival for patients inside and outside them."
        )
    if len(cohort.cuts):  # The formula then gives the patients' covariates in every period.
        check_formula(cohort.design, None)
    at = checked_times(fitted.model, cohort.stratum, times)
    grid = _Grid(cohort, at)
    shares = np.bincount(cohort.site, cohort.weight, cohort.n_sites) / cohort.weight.sum()
    frailties = fitted.posterior.thinned(_N_DRAWS)["frailty"]
    if ratios is None:
        log_ratios = _contrasts(frailties, shares, areas)
    else:
        log_ratios = [_draws_like(ratio, len(frailties)) for ratio in ratios]
    # The map's mean frailty is well known, and the areas and the rest must average to it.
    outside = frailties @ shares
    for area, log_ratio in zip(areas, log_ratios, strict=True):
        outside = outside - shares[area].sum() * log_ratio

    tables = []
    for area, log_ratio in zip(areas, log_ratios, strict=True):
        standard = _Standard(fitted, area[cohort.site])
        without = standard.forecast.cumulative_hazards(
            standard.subjects({}).at_site(-1), grid.nodes
        )
        here = standard.curves(without * np.exp(outside + log_ratio)[:, None, None])
        there = standard.curves(without * np.exp(outside)[:, None, None])
        difference = grid.values(here - there)
        excess = standard.n_patients * (difference if outcome.is_rising else -difference)
        effects = [_median_band(draws) for draws in (difference, grid.areas(here - there), excess)]
        # Medians go with the ratio, which is one too. The three curves must still add up.
        curve_outside = np.median(grid.values(there), axis=0)
        curve_inside = curve_outside + effects[0][:, 0]
        tables.append(np.column_stack([curve_inside, curve_outside, *effects]))

    columns = ["survival_inside", "survival_outside"]
    for name in ("difference", "restricted_mean_difference", "excess_events"):
        columns += [name, f"{name}_lower", f"{name}_upper"]
    numbers = np.arange(1, len(areas) + 1)
    keys = pd.DataFrame({"cluster": numbers.repeat(len(at)), "time": np.tile(at, len(areas))})
    values = np.vstack([np.empty((0, len(columns))), *tables])
    return keys.join(pd.DataFrame(values, columns=columns))


def _median_band(draws: Array) -> Array:
    return np.quantile(draws, [0.5, 0.025, 0.975], axis=0).T


def _contrasts(frailties: Array, shares: Array, areas: Sequence[Array]) -> list[Array]:
    def mean_over(sites: Array) -> Array:
        return frailties[:, sites] @ shares[sites] / shares[sites].sum()

    rest = ~np.any(areas, axis=0)
    has_rest = shares[rest].sum() > 0 if len(areas) else False
    return [mean_over(area) - mean_over(rest if has_rest else ~area) for area in areas]


def _draws_like(ratio_and_limits: Sequence[float], n_draws: int) -> Array:
    """Log ratios with this median and these limits: the quantiles of two half-normal laws."""
    from scipy.special import ndtri

    middle, low, high = np.log(ratio_and_limits)
    standard = np.random.default_rng(0).permutation(ndtri((np.arange(n_draws) + 0.5) / n_draws))
    return middle + standard / Z_95 * np.where(standard < 0, middle - low, high - middle)
