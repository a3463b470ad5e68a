"""The expected events of a cohort's episodes, with their derivatives, for any list of terms.

Episode i spends the weighted time t_ij in interval j, and expects

    μ_i = risk_i Σ_j t_ij rate_pj,    risk_i = weight_i exp(the row's part of η)

events. `rate` is exp(the part of η that changes with time). It depends on the episode only through
its *profile* p, the values of the covariates whose effects change with time, and most models have
one profile. Episodes with the same profile and the same curve of weights share a *track*. Running
sums along a track make the cost linear in the episodes, where a sum over i and j would not be.
"""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._common.limits import check_memory
from bayescan._field.algebra.curvature import Curvature
from bayescan._field.laplace.predictor import Predictor
from bayescan._survival.model.episodes import Episodes, Spans


def distinct_rows(matrix: Array) -> tuple[Array, Array]:
    """The first row of each distinct kind, and each row's kind."""
    if not matrix.shape[1]:
        return np.zeros(1, np.int64), np.zeros(len(matrix), np.int64)
    kind, _ = pd.factorize(pd.util.hash_pandas_object(pd.DataFrame(matrix), index=False))
    return np.unique(kind, return_index=True)[1], kind


class ExpectedEvents:
    """`predictor` has a row for each episode.

    Attributes
    ----------
    track : (episodes,)
    widths : (tracks, intervals)
    profiles : (tracks, 1 + c)
        What multiplies the baseline, which is 1, and each curve in time.
    """

    def __init__(self, predictor: Predictor, episodes: Episodes) -> None:
        self.predictor = predictor
        self.episodes = episodes
        multipliers = predictor.time_multipliers
        if multipliers.size or len(episodes.widths) > 1:
            firsts, self.track = distinct_rows(np.column_stack([episodes.curve, multipliers]))
        else:
            firsts, self.track = distinct_rows(multipliers)
        check_memory(
            "Effects that change with time",
            32 * len(firsts) * episodes.widths.shape[1],
            "Round their covariates, so that patients share values.",
        )
        self.widths = episodes.widths[episodes.curve[firsts]]
        self.profiles = np.column_stack([np.ones(len(firsts)), multipliers[firsts]])

    def grouping(self, groups: Array) -> tuple[Array, Array]:
        """What `by_interval` needs to know of some groups of episodes."""
        return groups, np.argsort(groups * len(self.widths) + self.track, kind="stable")

    @cached_property
    def _all_together(self) -> tuple[Array, Array]:
        return self.grouping(np.zeros_like(self.track))

    @cached_property
    def _by_level(self) -> list[tuple[Array, Array]]:
        return [self.grouping(levels.copy()) for levels in self.predictor.levels.T]

    def risks(self, point: Array) -> Array:
        return self.episodes.weight * np.exp(self.predictor.by_row(point))

    def rates(self, point: Array) -> Array:
        """Of shape (tracks, intervals)."""
        predictor = self.predictor
        curves = predictor.time_bases @ point[predictor.timed]
        return np.exp(point[predictor.baseline] + self.profiles[:, 1:] @ curves)

    def integrals(self, rates: Array) -> Array:
        """Σ_j t_ij rate_pj for each episode."""
        return _integrals(self.track, self.episodes.spans, self.widths, rates)

    def by_interval(
        self, grouping: tuple[Array, Array], weights: Array, rates: Array, table: Array
    ) -> Array:
        """Add to `table` the sums of weights[i, q] × profile_c × t_ij × rate_pj over each group.

        `table` has the shape (groups, q, 1 + c, intervals), and is returned.
        """
        spans = self.episodes.spans
        _by_interval(
            *grouping, weights, self.track, spans, self.widths, self.profiles, rates, table
        )
        return table

    def in_timed_entries(self, table: Array) -> Array:
        """Derivatives in the curves' values, of shape (..., 1 + c, intervals), in their effects."""
        return np.tensordot(table[..., 1:, :], self.predictor.time_bases, 2)

    def total(self, risks: Array, rates: Array, curvature: Curvature | None) -> tuple[float, Array]:
        """Σ μ_i and its gradient. Its Hessian, Σ μ_ij (∂η_ij)(∂η_ij)′, goes into `curvature`."""
        predictor = self.predictor
        expected = risks * self.integrals(rates)
        gradient = predictor.gradient_by_row(expected)

        # Sparse columns get their curvature apart, and stay out of the dense sums.
        is_sparse = predictor.column_algebra.departures is not None
        dense_columns = predictor.columns[:, :0] if is_sparse else predictor.columns
        weights = risks[:, None]
        if curvature is not None:
            further = np.column_stack([predictor.time_multipliers, dense_columns])
            weights = np.column_stack([risks, further * weights])
        table = np.zeros((1, weights.shape[1], self.profiles.shape[1], rates.shape[1]))
        table = self.by_interval(self._all_together, weights, rates, table)[0]
        gradient[predictor.baseline] = table[0, 0]
        gradient[predictor.timed] = self.in_timed_entries(table[0])

        if curvature is not None:
            curvature.clear()
            scattered = predictor.levels, predictor.multipliers
            curvature.add_outer_products(
                expected, *scattered, dense_columns, predictor.columned.start
            )
            if is_sparse:
                self._write_sparse_columns(expected, curvature)
                table = np.concatenate([table, self._columns_by_interval(risks, rates, table[0])])
            self._write_border_in_time(risks, rates, curvature)
            self._write_corner_in_time(table, curvature)
        return float(expected.sum()), gradient

    @cached_property
    def _multipliers_by_entry(self) -> Any:
        """The design of the indexed terms, as a sparse matrix of shape (indexed, episodes)."""
        predictor = self.predictor
        n_episodes, width = predictor.levels.shape
        places = predictor.levels.ravel(), np.arange(n_episodes).repeat(width)
        shape = predictor.n_indexed, n_episodes
        return scipy.sparse.csr_array((predictor.multipliers.ravel(), places), shape)

    def _write_sparse_columns(self, expected: Array, curvature: Curvature) -> None:
        columns = self.predictor.column_algebra
        own = curvature.wide(self.predictor.columned)
        curvature.corner[own, own] = columns.products(expected)
        curvature.border[:, own] = columns.sums(
            self._multipliers_by_entry.multiply(expected).tocsr()
        )

    @cached_property
    def _departures(self) -> tuple[Any, Array, Spans]:
        """Each departure from a column's usual value, with the track and spans of its episode."""
        departures = self.predictor.column_algebra.departures.tocoo()
        order = np.lexsort((self.track[departures.row], departures.col))
        departures = (
            departures.row[order],
            departures.col[order].astype(int),
            departures.data[order],
        )
        episode = departures[0]
        spans = Spans(*(part[episode] for part in self.episodes.spans))
        return departures, self.track[episode], spans

    def _columns_by_interval(self, risks: Array, rates: Array, of_all: Array) -> Array:
        """`by_interval` of each column times the risks. `of_all` is that of the risks alone."""
        (episode, column, values), track, spans = self._departures
        usual = self.predictor.column_algebra.usual
        table = usual[:, None, None, None] * of_all
        weights = (risks[episode] * values)[:, None]
        in_order = np.arange(len(episode))
        _by_interval(
            column, in_order, weights, track, spans, self.widths, self.profiles, rates, table
        )
        return table[:, 0]

    def _write_border_in_time(self, risks: Array, rates: Array, curvature: Curvature) -> None:
        predictor = self.predictor
        table = np.zeros((predictor.n_indexed, 1, self.profiles.shape[1], rates.shape[1]))
        for grouping, multipliers in zip(self._by_level, predictor.multipliers.T, strict=True):
            self.by_interval(grouping, (risks * multipliers)[:, None], rates, table)
        curvature.border[:, curvature.wide(predictor.baseline)] = table[:, 0, 0]
        curvature.border[:, curvature.wide(predictor.timed)] = self.in_timed_entries(table[:, 0])

    def _write_corner_in_time(self, table: Array, curvature: Curvature) -> None:
        """The first axis of `table` has the baseline, the curves in time, and the columns."""
        predictor = self.predictor
        bases = predictor.time_bases
        corner = curvature.corner
        baseline = curvature.wide(predictor.baseline)
        timed = curvature.wide(predictor.timed)
        columned = curvature.wide(predictor.columned)
        of_curves = table[1 : 1 + len(bases)]
        of_columns = table[1 + len(bases) :]

        np.fill_diagonal(corner[baseline, baseline], table[0, 0])
        corner[columned, baseline] = of_columns[:, 0]
        if len(bases):
            corner[timed, baseline] = np.einsum("cj,cjk->kj", of_curves[:, 0], bases)
            weighted = np.einsum("cdj,djl->cjl", of_curves[:, 1:], bases)
            corner[timed, timed] = np.tensordot(bases, weighted, axes=([0, 1], [0, 1]))
            corner[columned, timed] = self.in_timed_entries(of_columns)


@vector_kernel
def _integrals(track: Array, spans: Spans, widths: Array, rates: Array) -> Array:
    before = np.empty(rates.shape)  # The integral up to the start of each interval.
    for t in range(len(rates)):
        running = 0.0
        for j in range(rates.shape[1]):
            before[t, j] = running
            running += widths[t, j] * rates[t, j]

    integrals = np.empty(len(track))
    for i in range(len(track)):
        t = track[i]
        last = spans.exit_bin[i]
        first = spans.entry_bin[i]
        to_exit = before[t, last] + rates[t, last] * spans.exit_into[i]
        to_entry = before[t, first] + rates[t, first] * spans.entry_into[i]
        integrals[i] = to_exit - to_entry
    return integrals


@vector_kernel
def _by_interval(
    groups: Array,
    order: Array,
    weights: Array,
    track: Array,
    spans: Spans,
    widths: Array,
    profiles: Array,
    rates: Array,
    table: Array,
) -> None:
    """An episode is at risk for all of each interval before its exit, and for a part of that one.

    So a run of episodes in one group and track needs only the weights that leave in each interval,
    and their partial times. An entry is an exit with the opposite sign.
    """
    n_intervals = rates.shape[1]
    n_weights = weights.shape[1]
    leaving = np.zeros((n_intervals, n_weights))
    partial = np.zeros((n_intervals, n_weights))
    latest = 0
    for place in range(len(order)):
        i = order[place]
        last = spans.exit_bin[i]
        first = spans.entry_bin[i]
        latest = max(latest, last)
        for q in range(n_weights):
            leaving[last, q] += weights[i, q]
            partial[last, q] += weights[i, q] * spans.exit_into[i]
        if first > 0 or spans.entry_into[i] > 0:
            for q in range(n_weights):
                leaving[first, q] -= weights[i, q]
                partial[first, q] -= weights[i, q] * spans.entry_into[i]

        t = track[i]
        if place + 1 < len(order):
            following = order[place + 1]
            if groups[following] == groups[i] and track[following] == t:
                continue
        for q in range(n_weights):
            leaving_later = 0.0
            for j in range(latest, -1, -1):
                cell = (partial[j, q] + leaving_later * widths[t, j]) * rates[t, j]
                leaving_later += leaving[j, q]
                leaving[j, q] = 0.0
                partial[j, q] = 0.0
                for c in range(profiles.shape[1]):
                    table[groups[i], q, c, j] += profiles[t, c] * cell
        latest = 0
