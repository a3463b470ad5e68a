"""A cohort as weighted episodes on the baseline's intervals."""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._space.sites.sites import Sites
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.baseline import Timeline


class Spans(NamedTuple):
    """The interval of each exit and entry, and the integral of the episode's curve into it."""

    exit_bin: Array
    exit_into: Array
    entry_bin: Array
    entry_into: Array


@dataclass(frozen=True, eq=False)
class Episodes:
    """Spans at risk, each from a `row` of the cohort, and in the order of those.

    An episode's weight is its constant `weight` times one of some curves in time. `widths`, of
    shape (curves, intervals), has each `curve`'s integral over each interval. Curve 0 is level.
    Curve k + 1 is site k's curve of censoring, which Fine and Gray's model needs.
    """

    row: Array
    weight: Array
    curve: Array
    widths: Array
    spans: Spans

    @classmethod
    def of(cls, cohort: Cohort, timeline: Timeline, sites: Sites, weights: Array) -> Episodes:
        spans = Spans(
            timeline.exit_bin, timeline.exit_into, timeline.entry_bin, timeline.entry_into
        )
        rows = np.arange(len(cohort))
        own = cls(rows, weights, np.zeros_like(rows), timeline.widths[None], spans)
        if not cohort.competing.any():
            return own

        censoring = _Censoring(cohort, sites)
        widths = np.tile(timeline.widths, (1 + cohort.n_sites, 1))
        parts = [(own.row, own.weight, own.curve, *own.spans)]
        for site in np.unique(cohort.site[cohort.competing]):
            tails = _tails(cohort, timeline, site, *censoring.curve(site))
            widths[site + 1] = tails.widths
            parts.append((tails.row, tails.weight * weights[tails.row], tails.curve, *tails.spans))
        joined = [np.concatenate(column) for column in zip(*parts, strict=True)]
        order = np.argsort(joined[0], kind="stable")
        row, weight, curve, *ends = (column[order] for column in joined)
        return cls(row, weight, curve, widths, Spans(*ends))


class _Censoring:
    """Each site's Kaplan-Meier curve of censoring, so that shorter follow-up makes no cluster.

    Beyond a site's last patient, it goes on as that of the nearest site that is followed longer.
    """

    def __init__(self, cohort: Cohort, sites: Sites) -> None:
        self._cohort = cohort
        self._sites = sites
        self._starts = np.searchsorted(cohort.site, np.arange(cohort.n_sites + 1))
        self._last = np.zeros(cohort.n_sites)
        np.maximum.at(self._last, cohort.site, cohort.exit)

    def curve(self, site: int) -> tuple[Array, Array]:
        """The times at which the curve steps down, and its level before and after each."""
        cohort = self._cohort
        nearest_first = np.argsort(self._sites.distances(np.array([site]))[0], kind="stable")
        order = np.append(site, nearest_first)
        reached = np.maximum.accumulate(np.append(0, self._last[order]))
        times = []
        factors = [np.ones(1)]
        for place in np.flatnonzero(np.diff(reached)):
            own = slice(*self._starts[order[place] : order[place] + 2])
            exits = cohort.exit[own]
            weights = cohort.weight[own]
            is_lost = ~(cohort.event[own] | cohort.competing[own]) & (exits > reached[place])
            steps, step_of = np.unique(exits[is_lost], return_inverse=True)
            lost = np.bincount(step_of, weights[is_lost])
            # At a tie, events come first and are no longer there to be censored.
            by_exit = np.argsort(exits)
            from_here_on = np.append(np.cumsum(weights[by_exit][::-1])[::-1], 0)
            staying = from_here_on[np.searchsorted(exits[by_exit], steps, "right")]
            times.append(steps)
            factors.append(staying / (staying + lost))
        return np.concatenate(times), np.cumprod(np.concatenate(factors))


def _tails(cohort: Cohort, timeline: Timeline, site: int, steps: Array, levels: Array) -> Episodes:
    """After a competing event at T, a patient stays at risk with the weight G(t−) / G(T−).

    G is the site's curve of censoring (Fine and Gray 1999). `widths` are those of G alone.
    """
    knots = np.concatenate([[0], steps, [2 * cohort.exit.max()]])
    areas = np.append(0, np.cumsum(levels * np.diff(knots))) / timeline.unit
    at_edges = [np.interp(edges, knots, areas) for edges in timeline.edges]
    widths = np.concatenate([np.diff(own) for own in at_edges])
    areas_before = np.concatenate([own[:-1] for own in at_edges])

    rows = np.flatnonzero(cohort.competing & (cohort.site == site))
    times = cohort.exit[rows]
    first_bin = timeline.exit_bin[rows]
    last_bin = timeline.firsts[cohort.stratum[rows] + 1] - 1
    into_first = np.interp(times, knots, areas) - areas_before[first_bin]
    return Episodes(
        row=rows,
        weight=1 / levels[np.searchsorted(steps, times)],
        curve=np.full(len(rows), site + 1),
        widths=widths,
        spans=Spans(last_bin, widths[last_bin], first_bin, into_first),
    )
