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
_FIRST_BATCH = 8  # Stale sequences scanned again at once; each further batch is larger.
_BATCH_GROWTH = 4
_COPIES = 20  # Windows kept from each block, for each distinct one that is wanted.

# The columns of `Scanner.best_windows`.
_VALUE = 0
_LENGTH = 1


class ClusterSearch:
    """The best window, then the best one that shares no site with it, and so on.

    Taking sites away only lowers a sequence's best value, so a sequence is scanned again only
    while its old value could still lead. The queue is a heap of the old values, negated, each with
    its sequence.
    """

    def __init__(self, scanner: Scanner, resources: Resources) -> None:
        self._scanner = scanner
        self._windows = scanner.windows
        self._resources = resources
        n_sequences = self._windows.n_sequences
        self._found = np.empty((n_sequences, 4))
        self._taken = scanner.no_sites()
        self._n_clusters = 0
        # How many clusters had been taken when each sequence was last scanned.
        self._scanned_at = np.zeros(n_sequences, np.int64)
        self._rescan(np.arange(n_sequences))

        live = np.flatnonzero(self._found[:, _LENGTH])
        negated = -self._found[live, _VALUE]
        order = np.argsort(negated, kind="stable")  # A sorted list is a heap.
        self._queue = list(zip(negated[order].tolist(), live[order].tolist(), strict=True))

    def _rescan(self, sequences: Array) -> None:
        """Find these sequences' best windows among the sites that are still free."""

        def scan(part: tuple[int, Array]) -> None:
            block, own = part
            self._found[own] = self._scanner.best_windows(block, own, self._taken)

        parts = list(self._windows.locate(sequences))
        are_quick = self._windows.is_kept and not self._windows.cylinders
        if are_quick and len(sequences) < _WORTH_THREADS:
            for part in parts:
                scan(part)
            return
        with Progress("Windows", len(parts), self._resources.progress) as bar:
            for n_done, _ in enumerate(thread_map(scan, parts, self._resources.n_threads), 1):
                bar.update(n_done)

    def _leaders(self, least: float) -> list[int]:
        """The sequences that tie for the lead, up to date. They stay in the queue."""
        queue = self._queue
        leaders: list[int] = []
        floor = tie_floor(least)
        batch_size = _FIRST_BATCH
        while queue:
            negated_value, sequence = queue[0]
            if not -negated_value >= floor:
                break
            if self._scanned_at[sequence] == self._n_clusters:
                heapq.heappop(queue)
                if not leaders:
                    floor = max(floor, tie_floor(-negated_value))
                leaders.append(sequence)
            else:
                self._refresh(min(batch_size, len(queue)))
                batch_size *= _BATCH_GROWTH
        self._enqueue(leaders)
        return leaders

    def _refresh(self, count: int) -> None:
        """Scan the first sequences of the queue again, and drop those with no window left."""
        stale = np.array([heapq.heappop(self._queue)[1] for _ in range(count)])
        self._rescan(stale)
        self._scanned_at[stale] = self._n_clusters
        self._enqueue(stale[self._found[stale, _LENGTH] > 0].tolist())

    def _enqueue(self, sequences: list[int]) -> None:
        for sequence in sequences:
            heapq.heappush(self._queue, (-float(self._found[sequence, _VALUE]), sequence))

    def next(self, least: float = -np.inf) -> tuple[float, Window] | None:
        """The next cluster and its statistic, unless none is left that reaches `least`."""
        leaders = self._leaders(least)
        if not leaders:
            return None
        tied = [self._best_of(sequence) for sequence in sorted(leaders)]
        value, window = min(tied, key=self._rank) if len(tied) > 1 else tied[0]
        self._taken[np.searchsorted(self._windows.occupied, window.members)] = True
        self._n_clusters += 1
        return value, window

    def _best_of(self, sequence: int) -> tuple[float, Window]:
        value, length, first_period, end_period = self._found[sequence]
        span = [int(first_period), int(end_period)] if end_period else None
        return float(value), self._windows.window(sequence, int(length), span)

    def _rank(self, candidate: tuple[float, Window]) -> tuple[float, list[int], float]:
        """Fewest individuals, then the order of ids, then the smallest disc of that same set."""
        _, window = candidate
        places = np.searchsorted(self._windows.occupied, window.members)
        count = self._windows.counts[places].sum()
        # Dropping the last digits keeps rounding from deciding a tie.
        return float(f"{count:.12g}"), window.members.tolist(), float(f"{window.radius:.9g}")


def leading_windows(scanner: Scanner, most: int, n_threads: int) -> Iterator[tuple[float, Window]]:
    """Up to `most` distinct windows, best first, whether they overlap or not."""
    windows = scanner.windows

    def leaders(number: int) -> Array:
        """Rows of a statistic, a sequence and a number of sites, for one block's best windows."""
        values = scanner.values(number)
        starts = windows.block(number).starts
        steps = np.flatnonzero(values > -np.inf)
        # A set can close in several sequences, so keep more than are wanted.
        steps = steps[np.argsort(-values[steps], kind="stable")[: _COPIES * most]]
        places = np.searchsorted(starts, steps, side="right") - 1
        lengths = steps - starts[places] + 1
        return np.column_stack([values[steps], windows.sequences(number)[places], lengths])

    table = np.concatenate(list(thread_map(leaders, range(windows.n_blocks), n_threads)))
    seen: set[bytes] = set()
    for value, sequence, length in table[np.argsort(-table[:, 0], kind="stable")]:
        window = windows.window(int(sequence), int(length))
        members = window.members.tobytes()
        if members in seen:
            continue
        seen.add(members)
        yield float(value), window
        if len(seen) == most:
            return
