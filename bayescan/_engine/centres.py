"""Choosing clusters as SaTScan does: among each centre's best windows alone."""

import heapq
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.clusters import ClusterSearch
from bayescan._engine.cylinders import CylinderScanner
from bayescan._engine.problem import tie_floor
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.windows.window_set import Window


class CentreSearch(ClusterSearch):
    """A centre offers its best window, and then its best before and after that one's periods.

    A window is left out if it meets a better cluster. Cylinders meet if they share a site, and
    their periods overlap or adjoin.
    """

    def __init__(self, scanner: Scanner, resources: Resources) -> None:
        super().__init__(scanner, resources)
        n_sites, cylinders = len(self._taken), self._windows.cylinders
        n_periods = len(cylinders._edges) - 1 if cylinders else 1
        self._cells = np.zeros((self._windows.occupied[-1] + 1, n_periods), bool)
        self._offers: list[tuple[Any, ...]] = []
        for centre in range(min(n_sites, len(self._found))):
            self._offer(centre, self._found[centre::n_sites], 0, n_periods)

    def _offer(self, centre: int, by_shape: Array, first: int, end: int) -> None:
        """Ties go to the fewest sites, and then to the centre that comes first as text."""
        value, length, start, stop = by_shape[shape := int(by_shape[:, 0].argmax())].tolist()
        if length:
            rank = -float(f"{value:.10g}"), length, str(self._windows.sites.ids[centre])
            heapq.heappush(
                self._offers, (*rank, int(start), int(stop), value, centre, shape, first, end)
            )

    def next(self, least: float = -np.inf) -> tuple[float, Window] | None:
        scanner, n_sites = self._scanner, len(self._taken)
        while self._offers and -self._offers[0][0] >= tie_floor(least):
            _, length, _, start, stop, value, centre, shape, first, end = heapq.heappop(
                self._offers
            )
            if isinstance(scanner, CylinderScanner):
                sequences = np.arange(centre, self._windows.n_sequences, n_sites)
                for piece in ((first, start - 1), (stop + 1, end)):
                    self._offer(centre, scanner.best_between(sequences, *piece), *piece)
            window = self._windows.window(
                centre + shape * n_sites, int(length), [start, stop] if stop else None
            )
            if not self._cells[window.members, max(start - 1, 0) : stop + 1].any():
                self._cells[window.members, start : stop or 1] = True
                return value, window
        return None


def search_of(scanner: Scanner, resources: Resources, secondary: str) -> ClusterSearch:
    """The search that suits the family of windows, and the rule for secondary clusters."""
    if scanner.windows.has_one_for_each_centre:
        return CentreSearch(scanner, resources)
    return ClusterSearch(scanner, resources)
