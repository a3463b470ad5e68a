"""Choosing clusters among the windows of the observed data."""

import heapq
from collections.abc import Iterator

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.progress import Progress
from bayescan._common.threads import thread_map
from bayescan._engine.problem import tie_floor
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._space.windows.window_set import Window

_WORTH_THREADS = 64  # Sequences.


class ClusterSearch:
    """The best window, then the best one that shares no site with it, and so on.

    Taking sites away only lowers a sequence's best value, so a sequence is scanned again only
    while its old value could still lead. The queue holds the old values, negated.
    """

    def __init__(self, scanner: Scanner, resources: Resources) -> None:
        self._scanner, self._windows, self._resources = scanner, scanner.windows, resources
        count = self._windows.n_sequences
        self._found, self._taken = np.empty((count, 4)), scanner.no_sites()
        self._rescan(np.arange(count))
        live = np.flatnonzero(self._found[:, 1])
        live = live[np.argsort(-self._found[live, 0], kind="stable")]
        self._queue = list(zip((-self._found[live, 0]).tolist(), live.tolist(), strict=True))
        self._n_taken, self._scanned_at = 0, np.zeros(count, np.int64)

    def _rescan(self, sequences: Array) -> None:
        def scan(part: tuple[int, Array]) -> None:
            self._found[part[1]] = self._scanner.best_windows(*part, self._taken)

        parts = list(self._windows.locate(sequences))
        if (
            len(sequences) < _WORTH_THREADS
            and self._windows.is_kept
            and not self._windows.cylinders
        ):
            for part in parts:
                scan(part)
            return
        with Progress("Windows", len(parts), self._resources.progress) as bar:
            for done, _ in enumerate(thread_map(scan, parts, self._resources.n_threads)):
                bar.update(done + 1)

    def _leaders(self, least: float) -> list[int]:
        """The sequences that tie for the lead, up to date. They stay in the queue."""
        queue, leaders, batch, floor = self._queue, list[int](), 8, tie_floor(least)
        while queue and -queue[0][0] >= floor:
            if self._scanned_at[queue[0][1]] == self._n_taken:
                value, sequence = heapq.heappop(queue)
                floor = floor if leaders else max(floor, tie_floor(-value))
                leaders.append(sequence)
                continue
            stale = np.array([heapq.heappop(queue)[1] for _ in range(min(batch, len(queue)))])
            batch *= 4
            self._rescan(stale)
            self._scanned_at[stale] = self._n_taken
            self._enqueue(stale[self._found[stale, 1] > 0].tolist())
        self._enqueue(leaders)
        return leaders

    def _enqueue(self, sequences: list[int]) -> None:
        for sequence in sequences:
            heapq.heappush(self._queue, (-float(self._found[sequence, 0]), sequence))

    def next(self, least: float = -np.inf) -> tuple[float, Window] | None:
        """The next cluster and its statistic, unless none is left that reaches `least`."""
        if not (leaders := self._leaders(least)):
            return None
        tied = [
            (float(self._found[sequence, 0]), self._window(sequence))
            for sequence in sorted(leaders)
        ]
        value, window = min(tied, key=self._rank) if tied[1:] else tied[0]
        self._taken[np.searchsorted(self._windows.occupied, window.members)] = True
        self._n_taken += 1
        return value, window

    def _window(self, sequence: int) -> Window:
        length, *span = map(int, self._found[sequence, 1:])
        return self._windows.window(sequence, length, span if span[1] else None)

    def _rank(self, item: tuple[float, Window]) -> tuple[float, list[int], float]:
        """Fewest individuals, then the order of ids, then the smallest disc of that same set."""
        window, windows = item[1], self._windows
        count = windows.counts[np.searchsorted(windows.occupied, window.members)].sum()
        return float(f"{count:.12g}"), window.members.tolist(), float(f"{window.radius:.9g}")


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
