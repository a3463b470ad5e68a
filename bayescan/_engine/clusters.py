"""Choosing clusters among the windows of the observed data."""

from collections.abc import Iterator

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.progress import Progress
from bayescan._common.threads import thread_map
from bayescan._engine.problem import tie_floor
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.window_set import Window


class ClusterSearch:
    """The best window, then the best one that shares no site with it, and so on.

    Taking sites away only lowers a sequence's best value, so a sequence is scanned again only
    while its old value could still lead.
    """

    def __init__(self, scanner: Scanner, resources: Resources) -> None:
        self._scanner, self._windows, self._resources = scanner, scanner.windows, resources
        count = self._windows.n_sequences
        self._best, self._length = np.empty(count), np.empty(count, np.int64)
        self._is_current = np.zeros(count, dtype=bool)
        self._taken = scanner.no_sites()
        self._rescan(np.arange(count))

    def _rescan(self, sequences: Array) -> None:
        def scan(part: tuple[int, Array]) -> None:
            number, picked = part
            found = self._scanner.best_windows(number, picked, self._taken)
            self._best[picked], self._length[picked] = found

        parts = list(self._windows.locate(sequences))
        with Progress("Windows", len(parts), self._resources.progress) as bar:
            for done, _ in enumerate(thread_map(scan, parts, self._resources.n_threads)):
                bar.update(done + 1)
        self._is_current[sequences] = True

    def next(self, least: float = -np.inf) -> tuple[float, Window] | None:
        """The next cluster and its statistic, unless none is left that reaches `least`."""
        batch = 64
        while True:
            lead = self._best[self._is_current].max(initial=-np.inf)
            could_lead = (self._best >= tie_floor(max(lead, least))) & (self._length > 0)
            stale = np.flatnonzero(could_lead & ~self._is_current)
            if not len(stale):
                break
            self._rescan(stale[np.argsort(-self._best[stale])[:batch]])
            batch *= 4
        if not could_lead.any():
            return None
        sequence, window = self._break_tie(np.flatnonzero(could_lead))
        self._taken[np.searchsorted(self._windows.occupied, window.members)] = True
        self._is_current[:] = False
        return float(self._best[sequence]), window

    def _break_tie(self, sequences: Array) -> tuple[int, Window]:
        """Fewest individuals, then the order of ids, then the smallest disc of that same set."""
        windows = self._windows

        def rank(item: tuple[int, Window]) -> tuple[float, list[int], float]:
            window = item[1]
            count = windows.counts[np.searchsorted(windows.occupied, window.members)].sum()
            return float(f"{count:.12g}"), window.members.tolist(), float(f"{window.radius:.9g}")

        tied = ((int(s), windows.window(int(s), self._length[s])) for s in sequences)
        return min(tied, key=rank)


def leading_windows(scanner: Scanner, most: int, n_threads: int) -> Iterator[tuple[float, Window]]:
    """Up to `most` distinct windows, best first, whether they overlap or not."""
    windows = scanner.windows

    def leaders(number: int) -> Array:
        values, starts = scanner.values(number), windows.block(number).starts
        steps = np.flatnonzero(values > -np.inf)
        # A set can close in several sequences, so keep more than are wanted.
        steps = steps[np.argsort(-values[steps], kind="stable")[: 20 * most]]
        places = np.searchsorted(starts, steps, side="right") - 1
        sequences = windows.sequences(number)[places]
        return np.column_stack([values[steps], sequences, steps - starts[places] + 1])

    table = np.concatenate(list(thread_map(leaders, range(windows.n_blocks), n_threads)))
    seen: set[bytes] = set()
    for value, sequence, length in table[np.argsort(-table[:, 0], kind="stable")]:
        window = windows.window(int(sequence), int(length))
        if window.members.tobytes() not in seen:
            seen.add(window.members.tobytes())
            yield float(value), window
            if len(seen) == most:
                return
