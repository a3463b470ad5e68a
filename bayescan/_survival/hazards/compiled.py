"""Two fast paths for the expected events. Tests hold both equal to `ExpectedEvents`.

Each is one kernel with its arguments, so the sampler can call it without the interpreter. Both
give the Poisson log-likelihood, constant + score · x − Σ μ_i, and its gradient.

- If nothing but the site tells rows apart, the data are a table of sites by intervals, and the
  number of patients no longer matters. That path also gives the curvature.
- Otherwise, episodes with the same covariates and groups, a *pattern*, share one exponential.
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, kernel, vector_kernel
from bayescan._survival.hazards.expected import ExpectedEvents, distinct_rows
from bayescan._survival.model.episodes import Spans


class Table(NamedTuple):
    """`exposure` (sites, intervals) has the time at risk, weighted by the offset's hazard ratio.

    `columns` (sites, p) are the covariates of each site.
    """

    score: Array
    constant: float
    exposure: Array
    columns: Array
    first_interval: int

    @classmethod
    def of(cls, expected: ExpectedEvents, score: Array, constant: float) -> Table | None:
        """The table, if the model allows one."""
        predictor = expected.predictor
        if predictor.levels.shape[1] != 1 or predictor.time_multipliers.size:
            return None
        site = predictor.levels[:, 0]
        columns = np.zeros((predictor.terms[0].prior.n_effects, predictor.columns.shape[1]))
        columns[site] = predictor.columns
        if (columns[site] != predictor.columns).any():
            return None

        risks = expected.risks(np.zeros(predictor.size))[:, None]
        table = np.zeros((len(columns), 1, 1, expected.widths.shape[1]))
        expected.by_interval(expected.grouping(site), risks, np.ones(expected.widths.shape), table)
        exposure = np.maximum(table[:, 0, 0], 0)
        return cls(score, constant, exposure, columns, predictor.baseline.start)


@helper
def _total(values: Array) -> float:
    total = 0.0
    for j in range(len(values)):
        total += values[j]
    return total


@kernel
def table_with_curvature(
    point: Array, table: Table, diagonal: Array, border: Array, corner: Array
) -> tuple[float, Array]:
    """The curvature is written unless `diagonal` is empty."""
    n_sites, n_intervals = table.exposure.shape
    n_columns = table.columns.shape[1]
    first_column = table.first_interval + n_intervals
    has_curvature = len(diagonal) > 0
    if has_curvature:
        corner[n_intervals:] = 0.0

    rates = np.exp(point[table.first_interval : first_column])
    by_interval = np.zeros(n_intervals)
    cells = np.empty(n_intervals)
    gradient = table.score.copy()
    value = table.constant
    for k in range(n_sites):
        log_risk = point[k]
        for a in range(n_columns):
            log_risk += table.columns[k, a] * point[first_column + a]
        risk = math.exp(log_risk)
        for j in range(n_intervals):
            cells[j] = risk * table.exposure[k, j] * rates[j]
            by_interval[j] += cells[j]
        expected = _total(cells)
        value -= expected
        gradient[k] -= expected
        for a in range(n_columns):
            gradient[first_column + a] -= table.columns[k, a] * expected
        if not has_curvature:
            continue

        diagonal[k] = expected
        for j in range(n_intervals):
            border[k, j] = cells[j]
        for a in range(n_columns):
            covariate = table.columns[k, a]
            border[k, n_intervals + a] = covariate * expected
            if covariate != 0:
                for j in range(n_intervals):
                    corner[n_intervals + a, j] += covariate * cells[j]
                for b in range(a + 1):
                    product = covariate * table.columns[k, b]
                    corner[n_intervals + a, n_intervals + b] += product * expected

    for j in range(n_intervals):
        gradient[table.first_interval + j] -= by_interval[j]
        if has_curvature:
            corner[j, j] = by_interval[j]
    for entry in range(len(point)):
        value += table.score[entry] * point[entry]
    return value, gradient


@kernel
def by_table(point: Array, table: Table) -> tuple[float, Array]:
    return table_with_curvature(point, table, np.empty(0), np.empty((0, 0)), np.empty((0, 0)))


class Patterns(NamedTuple):
    """The episodes by pattern. Unsigned indices spare numba a check for negative ones.

    By episode: `site`, `pattern`, `weight` with the offset in it, the `spans`, and `track_start`,
    the flat position of its track's first interval. The site is the first indexed term.
    By pattern: the other indexed terms' `levels` and `multipliers`, and the `columns`, all with the
    patterns along their last axis.
    """

    score: Array
    constant: float
    site: Array
    pattern: Array
    weight: Array
    track_start: Array
    spans: Spans
    any_late: bool
    levels: Array
    multipliers: Array
    columns: Array
    widths: Array
    profiles: Array
    time_bases: Array
    first_interval: int

    @classmethod
    def of(cls, expected: ExpectedEvents, score: Array, constant: float) -> Patterns:
        predictor = expected.predictor
        exit_bin, exit_into, entry_bin, entry_into = expected.episodes.spans
        parts = predictor.levels[:, 1:], predictor.multipliers[:, 1:], predictor.columns
        firsts, pattern = distinct_rows(np.column_stack(parts))
        levels, multipliers, columns = (np.ascontiguousarray(part[firsts].T) for part in parts)
        return cls(
            score=score,
            constant=constant,
            site=predictor.levels[:, 0].astype(np.uint32),
            pattern=pattern.astype(np.uint32),
            weight=expected.episodes.weight * np.exp(predictor.offset),
            track_start=(expected.track * expected.widths.shape[1]).astype(np.uint32),
            spans=Spans(
                exit_bin.astype(np.uint32), exit_into, entry_bin.astype(np.uint32), entry_into
            ),
            any_late=bool(entry_bin.any() or entry_into.any()),
            levels=levels,
            multipliers=multipliers,
            columns=columns,
            widths=expected.widths,
            profiles=expected.profiles,
            time_bases=predictor.time_bases,
            first_interval=predictor.baseline.start,
        )


@helper
def _pattern_risks(point: Array, data: Patterns, first_column: int) -> Array:
    log_risks = np.zeros(data.columns.shape[1])
    for a in range(len(data.levels)):
        for p in range(len(log_risks)):
            log_risks[p] += data.multipliers[a, p] * point[data.levels[a, p]]
    for a in range(len(data.columns)):
        coefficient = point[first_column + a]
        column = data.columns[a]
        for p in range(len(log_risks)):
            log_risks[p] += coefficient * column[p]
    return np.exp(log_risks)


@helper
def _track_rates(point: Array, data: Patterns) -> Array:
    """Of shape (tracks × intervals,)."""
    n_curves, n_intervals, n_timed = data.time_bases.shape
    first_timed = data.first_interval + n_intervals
    curves = np.zeros((n_curves, n_intervals))
    for c in range(n_curves):
        for j in range(n_intervals):
            for k in range(n_timed):
                curves[c, j] += data.time_bases[c, j, k] * point[first_timed + k]

    baseline = np.exp(point[data.first_interval : first_timed])
    rates = np.empty(data.widths.size)
    for t in range(len(data.widths)):
        for j in range(n_intervals):
            log_ratio = 0.0
            for c in range(n_curves):
                log_ratio += data.profiles[t, 1 + c] * curves[c, j]
            rates[t * n_intervals + j] = baseline[j] * (math.exp(log_ratio) if n_curves else 1.0)
    return rates


@helper
def _subtract_in_time(
    data: Patterns, rates: Array, leaving: Array, partial: Array, gradient: Array
) -> float:
    """Take the expected events by interval off the gradient, and return their sum."""
    n_curves, n_intervals, n_timed = data.time_bases.shape
    by_curve = np.zeros((1 + n_curves, n_intervals))
    for t in range(len(data.widths)):
        leaving_later = 0.0
        for j in range(n_intervals - 1, -1, -1):
            cell = t * n_intervals + j
            expected = (partial[cell] + leaving_later * data.widths[t, j]) * rates[cell]
            leaving_later += leaving[cell]
            for c in range(1 + n_curves):
                by_curve[c, j] += data.profiles[t, c] * expected

    first_timed = data.first_interval + n_intervals
    for j in range(n_intervals):
        gradient[data.first_interval + j] -= by_curve[0, j]
        for c in range(n_curves):
            for k in range(n_timed):
                gradient[first_timed + k] -= data.time_bases[c, j, k] * by_curve[1 + c, j]
    return by_curve[0].sum()


@vector_kernel
def by_pattern(point: Array, data: Patterns) -> tuple[float, Array]:
    """One pass over the episodes, in which those of a site stand together."""
    n_tracks, n_intervals = data.widths.shape
    first_column = data.first_interval + n_intervals + data.time_bases.shape[2]
    pattern_risks = _pattern_risks(point, data, first_column)
    rates = _track_rates(point, data)
    before = np.empty(len(rates))
    for t in range(n_tracks):
        running = 0.0
        for j in range(n_intervals):
            before[t * n_intervals + j] = running
            running += data.widths[t, j] * rates[t * n_intervals + j]

    gradient = data.score.copy()
    of_pattern = np.zeros(len(pattern_risks))
    leaving = np.zeros(len(rates))
    partial = np.zeros(len(rates))
    exit_bin, exit_into, entry_bin, entry_into = data.spans
    sites = data.site
    pattern = data.pattern
    weight = data.weight
    track_start = data.track_start
    site = sites[0]
    site_risk = math.exp(point[site])
    of_site = 0.0
    for i in range(len(sites)):
        if sites[i] != site:
            gradient[site] -= of_site
            site = sites[i]
            site_risk = math.exp(point[site])
            of_site = 0.0
        risk = weight[i] * pattern_risks[pattern[i]] * site_risk
        cell = track_start[i] + exit_bin[i]
        integral = before[cell] + rates[cell] * exit_into[i]
        leaving[cell] += risk
        partial[cell] += risk * exit_into[i]
        if data.any_late:
            cell = track_start[i] + entry_bin[i]
            integral -= before[cell] + rates[cell] * entry_into[i]
            leaving[cell] -= risk
            partial[cell] -= risk * entry_into[i]
        of_site += risk * integral
        of_pattern[pattern[i]] += risk * integral
    gradient[site] -= of_site

    for a in range(len(data.levels)):
        for p in range(len(of_pattern)):
            gradient[data.levels[a, p]] -= data.multipliers[a, p] * of_pattern[p]
    for a in range(len(data.columns)):
        column = data.columns[a]
        total = 0.0
        for p in range(len(of_pattern)):
            total += of_pattern[p] * column[p]
        gradient[first_column + a] -= total

    value = data.constant - _subtract_in_time(data, rates, leaving, partial, gradient)
    for entry in range(len(point)):
        value += data.score[entry] * point[entry]
    return value, gradient
