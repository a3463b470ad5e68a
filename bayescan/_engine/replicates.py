"""The null distribution: running the replicates."""

import contextlib
import math
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.limits import check_memory
from bayescan._common.progress import Progress
from bayescan._common.threads import serial_blas
from bayescan._engine.executors import run_tasks, worker_count
from bayescan._engine.lanes import LANES
from bayescan._engine.problem import tie_floor
from bayescan._engine.scanner import Scanner
from bayescan._engine.tiles import tile_bytes

_TILE_BYTES = 600 * 2**20  # For all threads together, when tiles share a pass over the windows.
_CACHED_BYTES = 2**22  # The tiles of a small task should stay in the processor's cache.
_MOST_TILES = 8  # In a small task.
_TASKS_PER_WORKER = 4  # At least, so that workers finish at about the same time.
_FIRST_TILES = 4  # Before an early stop can spare a further pass that makes the windows again.


@dataclass(frozen=True)
class Resources:
    """Where the work runs. None of it changes a result."""

    n_threads: int = 1
    executor: Any = None
    progress: bool | None = False


@dataclass(frozen=True)
class EarlyStop:
    """Stop at the `n_reaching`-th replicate that reaches the `observed` statistic.

    If the h-th such replicate is the L-th drawn, the p-value is h / L. It is as valid as one from
    all the replicates (Besag and Clifford 1991, Sequential Monte Carlo p-values).

    Only the L − 1 replicates before that one are kept. Of those, h − 1 reach the statistic, so
    the usual (1 + those that reach it) / (1 + replicates) is h / L, and needs no special case.
    """

    observed: float
    n_reaching: int = 50

    def n_kept(self, maxima: Array) -> int | None:
        """How many of these first replicates to keep; None if it is too early to stop."""
        reaching = np.flatnonzero(maxima >= tie_floor(self.observed))
        if len(reaching) < self.n_reaching:
            return None
        return int(reaching[self.n_reaching - 1])


def null_distribution(
    scanner: Scanner,
    n_replicates: int,
    key: tuple[int, ...],
    resources: Resources,
    early_stop: EarlyStop | None = None,
) -> Array:
    """The largest statistic in each of `n_replicates` data sets drawn under the null.

    A replicate's value depends on `key` and on its number alone. After an early stop the result is
    shorter, and is the start of what the full run gives, on any threads or workers.
    """
    if resources.executor is None:
        n_workers = resources.n_threads
    else:
        n_workers = worker_count(resources.executor)
    tasks = _tasks(scanner, n_replicates, n_workers, may_stop=early_stop is not None)
    maxima = np.empty(n_replicates)
    progress = dict.fromkeys(tasks, 0.0)  # In replicates.
    stop = np.zeros(1, dtype=bool)  # An array, so that running kernels see it change.

    def run_locally(_: None, replicates: range) -> Array:
        def advance(amount: float) -> None:
            progress[replicates] += amount

        return scanner.null_maxima(key, replicates, stop, advance)

    with contextlib.ExitStack() as cleanup:
        bar = cleanup.enter_context(Progress("Replicates", n_replicates, resources.progress))

        def tick() -> None:
            bar.update(sum(progress.values()))

        if resources.executor is None:
            # Even one thread is a worker, so that the main thread stays free to hear Ctrl-C.
            pool = ThreadPoolExecutor(n_workers)
            cleanup.callback(pool.shutdown, wait=False, cancel_futures=True)
            cleanup.callback(stop.fill, True)
            results = run_tasks(pool, run_locally, None, tasks, tick)
        else:
            results = run_tasks(resources.executor, _run_remotely, (scanner, key), tasks, tick)
        cleanup.callback(results.close)

        # Tasks finish in any order, but only an unbroken run from the first may decide a stop.
        finished: dict[int, range] = {}
        n_unbroken = 0
        for task, values in results:
            maxima[task.start : task.stop] = values
            progress[task] = len(task)
            finished[task.start] = task
            while n_unbroken in finished:
                n_unbroken = finished.pop(n_unbroken).stop
            if early_stop is not None:
                n_kept = early_stop.n_kept(maxima[:n_unbroken])
                if n_kept is not None:
                    return maxima[:n_kept].copy()
    return maxima


def _run_remotely(shared: tuple[Scanner, tuple[int, ...]], replicates: range) -> Array:
    scanner, key = shared
    with serial_blas():
        return scanner.null_maxima(key, replicates)


def _tiles_per_task(scanner: Scanner, n_tiles: int, n_workers: int) -> int:
    """Many small tasks if the windows are kept; else few, since each makes all windows again."""
    one_tile = tile_bytes(scanner.problem)
    check_memory(
        "Drawing the replicates",
        2 * one_tile * min(n_workers, n_tiles),
        "Lower n_jobs, or use fewer sites, times or variables.",
    )
    if scanner.windows.is_kept:
        balanced = n_tiles // (_TASKS_PER_WORKER * n_workers)
        most = min(balanced, _CACHED_BYTES // one_tile, _MOST_TILES)
    else:
        most = _TILE_BYTES // (one_tile * n_workers)
    tasks_per_worker = math.ceil(n_tiles / max(1, most) / n_workers)
    return math.ceil(n_tiles / max(1, tasks_per_worker * n_workers))


def _tasks(scanner: Scanner, n_replicates: int, n_workers: int, may_stop: bool) -> list[range]:
    """The replicates of each task, in whole tiles.

    If the run may stop early, the tasks start small and grow with the work already done, so that
    what is drawn in vain stays a share of that.
    """
    n_tiles = math.ceil(n_replicates / LANES)
    full_size = _tiles_per_task(scanner, n_tiles, n_workers)
    tasks = []
    first = 0
    while first < n_tiles:
        if not may_stop:
            size = full_size
        elif scanner.windows.is_kept:
            size = max(1, first // (_TASKS_PER_WORKER * n_workers))
        else:
            size = max(_FIRST_TILES, first // n_workers)
        end = first + min(size, full_size)
        tasks.append(range(first * LANES, min(end * LANES, n_replicates)))
        first = end
    return tasks
