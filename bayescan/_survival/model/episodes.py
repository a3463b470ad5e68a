"""A cohort as weighted episodes on the baseline's intervals."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel
from bayescan._space.sites.sites import Sites
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.baseline import Timeline


@dataclass(frozen=True, eq=False)
class Episodes:
    """Spans at risk, each from a `row` of the cohort, and in the order of those.

    An episode's weight is its constant `weight` times one of some curves in time. `widths` has each
    `curve`'s integral over each interval. Curve 0 is level, and curve k + 1 belongs to site k.
    `spans` are the interval of each exit and the curve's integral into it, then those of each
    entry.
    """

    row: Array
    weight: Array
    curve: Array
    widths: Array
    spans: tuple[Array, Array, Array, Array]

    @classmethod
    def of(cls, cohort: Cohort, timeline: Timeline, sites: Sites) -> Episodes:
        spans = timeline.exit_bin, timeline.exit_into, timeline.entry_bin, timeline.entry_into
        n = len(cohort)
        parts: list[tuple[Array, ...]] = [(np.arange(n), np.ones(n), np.zeros(n, np.int64), *spans)]
        widths = np.tile(timeline.widths, (1 + cohort.n_sites * bool(cohort.competing.any()), 1))
        if cohort.competing.any():
            censoring = _Censoring(cohort, sites)
            for site in np.unique(cohort.site[cohort.competing]):
                widths[site + 1], tails = _tails(cohort, timeline, site, *censoring.curve(site))
                parts.append(tails)
        joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        row, weight, curve, a, b, c, d = (column[order] for column in joined)
        return cls(row, weight, curve, widths, (a, b, c, d))

    def integrals(self, hazards: Array) -> Array:
        """Each episode's integral of its curve times hazards that are constant on the intervals."""
        whole = hazards * self.widths
        before, (exit_bin, exit_into, entry_bin, entry_into) = (
            np.cumsum(whole, axis=1) - whole,
            self.spans,
        )
        return (
            before[self.curve, exit_bin]
            - before[self.curve, entry_bin]
            + hazards[exit_bin] * exit_into
            - hazards[entry_bin] * entry_into
        )

    def times(self, groups: Array, n_groups: int, weights: Array) -> Array:
        """By group, interval and column of `weights`: their sums times the time at risk."""
        return _time_at_risk(groups, n_groups, weights, self.spans, self.curve, self.widths)


@vector_kernel
def _time_at_risk(
    groups: Array,
    n_groups: int,
    weights: Array,
    spans: tuple[Array, Array, Array, Array],
    curves: Array,
    widths: Array,
) -> Array:
    """A group's episodes on one curve share a running sum of those who leave later."""
    exit_bin, exit_into, entry_bin, entry_into = spans
    n_bins, count = widths.shape[1], weights.shape[1]
    table = np.zeros((n_groups, n_bins, count))
    leaving = np.zeros((n_groups + len(widths) - 1, n_bins, count))
    owners = np.arange(len(leaving)) % n_groups
    for i in range(len(groups)):
        slot = n_groups + curves[i] - 1 if curves[i] else groups[i]
        owners[slot] = groups[i]
        for c in range(count):
            table[groups[i], exit_bin[i], c] += weights[i, c] * exit_into[i]
            table[groups[i], entry_bin[i], c] -= weights[i, c] * entry_into[i]
            leaving[slot, exit_bin[i], c] += weights[i, c]
            leaving[slot, entry_bin[i], c] -= weights[i, c]
    for slot in range(len(leaving)):
        own = widths[max(0, slot - n_groups + 1)]
        for c in range(count):
            later = 0.0
            for j in range(n_bins - 1, -1, -1):
                table[owners[slot], j, c] += later * own[j]
                later += leaving[slot, j, c]
    return table


class _Censoring:
    """Each site's Kaplan-Meier curve of censoring, so that shorter follow-up makes no cluster.

    Beyond a site's last patient, it goes on as that of the nearest site that is followed longer.
    """

    def __init__(self, cohort: Cohort, sites: Sites) -> None:
        self._cohort, self._sites = cohort, sites
        self._starts = np.searchsorted(cohort.site, np.arange(cohort.n_sites + 1))
        self._last = np.zeros(cohort.n_sites)
        np.maximum.at(self._last, cohort.site, cohort.exit)

    def curve(self, site: int) -> tuple[Array, Array]:
        """The times at which the curve steps down, and its level before the first and after
        each."""
        cohort, order = (
            self._cohort,
            np.argsort(self._sites.distances(np.array([site]))[0], kind="stable"),
        )
        order = np.append(site, order)
        reached = np.maximum.accumulate(np.append(0, self._last[order]))
        times, factors = [], [np.ones(1)]
        for place in np.flatnonzero(np.diff(reached)):
            own = slice(*self._starts[order[place] : order[place] + 2])
            exits, is_lost = cohort.exit[own], ~(cohort.event[own] | cohort.competing[own])
            steps, lost = np.unique(exits[is_lost & (exits > reached[place])], return_counts=True)
            # At a tie, events come first and are no longer there to be censored.
            staying = len(exits) - np.searchsorted(np.sort(exits), steps, "right")
            times.append(steps)
            factors.append(staying / (staying + lost))
        return np.concatenate(times), np.cumprod(np.concatenate(factors))


def _tails(
    cohort: Cohort, timeline: Timeline, site: int, steps: Array, levels: Array
) -> tuple[Array, tuple[Array, ...]]:
    """After a competing event at T, a patient stays at risk with the weight G(t-) / G(T-).

    Return the integral of a site's G over each interval, and the fields of its episodes.
    """
    knots = np.concatenate([[0], steps, [2 * cohort.exit.max()]])
    areas = np.append(0, np.cumsum(levels * np.diff(knots))) / timeline.unit
    at_edges = [np.interp(edges, knots, areas) for edges in timeline.edges]
    widths, starts = (
        np.concatenate([np.diff(a) for a in at_edges]),
        np.concatenate([a[:-1] for a in at_edges]),
    )
    rows = np.flatnonzero(cohort.competing & (cohort.site == site))
    times, first, last = (
        cohort.exit[rows],
        timeline.exit_bin[rows],
        timeline.firsts[cohort.stratum[rows] + 1] - 1,
    )
    weights, into = (
        1 / levels[np.searchsorted(steps, times)],
        np.interp(times, knots, areas) - starts[first],
    )
    return widths, (rows, weights, np.full(len(rows), site + 1), last, widths[last], first, into)
