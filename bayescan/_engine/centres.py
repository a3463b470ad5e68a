"""Choosing clusters as SaTScan does: among each centre's best windows alone."""

import heapq
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._engine.clusters import ClusterSearch
from bayescan._engine.cylinders import CylinderScanner
from bayescan._engine.problem import tie_floor
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.windows.overlap import OVERLAPS, Overlap
from bayescan._space.windows.window_set import Window


class _Offer(NamedTuple):
    """A centre's best window within the periods `first:end`.

    Offers sort best first. Ties go to the fewest sites, and then to the centre that comes first
    as text.
    """

    negated_value: float
    length: int
    name: str
    start: int
    stop: int
    value: float
    centre: int
    sequence: int
    first: int
    end: int


class _Chosen(NamedTuple):
    """`holds` is a mask of the centres, where the rule needs it."""

    offer: _Offer
    window: Window
    holds: Array


class CentreSearch(ClusterSearch):
    """A centre offers its best window, and then its best before and after that one's periods.

    A window is left out if it meets a better cluster: if they share a site, or else as `overlap`
    says. Cylinders meet only if their periods also overlap or adjoin.
    """

    def __init__(
        self, scanner: Scanner, resources: Resources, overlap: Overlap | None = None
    ) -> None:
        super().__init__(scanner, resources)
        windows = self._windows
        self._overlap = overlap
        self._chosen: list[_Chosen] = []
        self._offers: list[_Offer] = []
        n_periods = windows.cylinders._n_periods if windows.cylinders else 1
        self._is_covered = np.zeros((windows.occupied[-1] + 1, n_periods), bool)
        order = np.argsort(windows.centres, kind="stable")
        centres, firsts = np.unique(windows.centres[order], return_index=True)
        self._sequences = dict(zip(centres.tolist(), np.split(order, firsts[1:]), strict=True))
        for centre, sequences in self._sequences.items():
            self._offer(centre, self._found[sequences], 0, n_periods)

    def _offer(self, centre: int, by_sequence: Array, first: int, end: int) -> None:
        best = int(by_sequence[:, 0].argmax())
        value, length, start, stop = by_sequence[best].tolist()
        if not length:
            return
        offer = _Offer(
            -float(f"{value:.10g}"),
            int(length),
            str(self._windows.centre_ids[centre]),
            int(start),
            int(stop),
            value,
            centre,
            int(self._sequences[centre][best]),
            first,
            end,
        )
        heapq.heappush(self._offers, offer)

    def next(self, least: float = -np.inf) -> tuple[float, Window] | None:
        while self._offers and -self._offers[0].negated_value >= tie_floor(least):
            offer = heapq.heappop(self._offers)
            if isinstance(self._scanner, CylinderScanner):
                sequences = self._sequences[offer.centre]
                for first, end in ((offer.first, offer.start - 1), (offer.stop + 1, offer.end)):
                    found = self._scanner.best_between(sequences, first, end)
                    self._offer(offer.centre, found, first, end)
            span = [offer.start, offer.stop] if offer.stop else None
            window = self._windows.window(offer.sequence, offer.length, span)
            if self._takes(offer, window):
                return offer.value, window
        return None

    def _takes(self, offer: _Offer, window: Window) -> bool:
        """Record the window as a cluster, unless it meets a better one."""
        if self._overlap is None:
            if self._is_covered[window.members, max(offer.start - 1, 0) : offer.stop + 1].any():
                return False
            self._is_covered[window.members, window.periods] = True
            return True
        holds = self._windows.centres_within(offer.sequence, window)
        # SaTScan lists a set of sites again for each centre that finds it.
        lists_repeats = self._windows.has_one_for_each_centre
        for better in self._chosen:
            if offer.stop < better.offer.start or offer.start > better.offer.stop:
                continue
            if self._overlap.excludes(better.holds[offer.centre], holds[better.offer.centre]):
                return False
            if not lists_repeats and _are_same(window, better.window):
                return False
        self._chosen.append(_Chosen(offer, window, holds))
        return True


def _are_same(one: Window, other: Window) -> bool:
    return one.span == other.span and np.array_equal(one.members, other.members)


def search_of(scanner: Scanner, resources: Resources, secondary: str) -> ClusterSearch:
    """The search that suits the family of windows, and the rule for secondary clusters."""
    windows = scanner.windows
    if secondary not in OVERLAPS:
        kind = CentreSearch if windows.has_one_for_each_centre else ClusterSearch
        return kind(scanner, resources)
    if windows.centres.min() < 0:
        raise InputError(f"secondary={secondary!r} needs windows with centres. Leave it out.")
    return CentreSearch(scanner, resources, OVERLAPS[secondary])
