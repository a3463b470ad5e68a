"""The null distribution: running the replicates."""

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
from bayescan._engine.scanner import Scanner
from bayescan._engine.tiles import tile_bytes

_TILE_BYTES = 600 * 2**20  # For all threads together, when tiles share a pass over the windows.


@dataclass(frozen=True)
class Resources:
    """Where the work runs. None of it changes a result."""

    n_threads: int = 1
    executor: Any = None
    progress: bool | None = False


def _remote(shared: tuple[Scanner, tuple[int, ...]], replicates: range) -> Array:
    with serial_blas():
        return shared[0].null_maxima(shared[1], replicates)


def null_distribution(
    scanner: Scanner, n_replicates: int, key: tuple[int, ...], resources: Resources
) -> Array:
    """The largest statistic in each of `n_replicates` data sets drawn under the null."""
    executor, maxima = resources.executor, np.empty(n_replicates)
    n_workers = resources.n_threads if executor is None else worker_count(executor)
    tasks = _tasks(scanner, n_replicates, n_workers)
    stop, done = np.zeros(1, dtype=bool), dict.fromkeys(tasks, 0.0)

    def local(_: None, replicates: range) -> Array:
        def advance(amount: float) -> None:
            done[replicates] += amount

        return scanner.null_maxima(key, replicates, stop, advance)

    # Even one thread is a worker, so that the main thread stays free to hear Ctrl-C.
    pool = ThreadPoolExecutor(n_workers)
    plan: tuple[Any, Any, Any] = (
        (pool, local, None) if executor is None else (executor, _remote, (scanner, key))
    )
    try:
        with Progress("Replicates", n_replicates, resources.progress) as bar:
            for task, values in run_tasks(*plan, tasks, lambda: bar.update(sum(done.values()))):
                maxima[task.start : task.stop], done[task] = values, len(task)
    finally:
        stop[0] = True
        pool.shutdown(wait=False, cancel_futures=True)
    return maxima


def _tasks(scanner: Scanner, n_replicates: int, n_workers: int) -> list[range]:
    """Many small tasks if the windows are kept; else few, since each makes all windows again."""
    n_tiles, one_tile = math.ceil(n_replicates / LANES), tile_bytes(scanner.problem)
    check_memory(
        "Drawing the replicates",
        2 * one_tile * min(n_workers, n_tiles),
        "Lower n_jobs, or use fewer sites, times or variables.",
    )
    if scanner.windows.is_kept:
        most = min(max(1, n_tiles // (4 * n_workers)), 2**22 // one_tile, 8)
    else:
        most = _TILE_BYTES // (one_tile * n_workers)
    n_tasks = math.ceil(n_tiles / max(1, most) / n_workers) * n_workers
    size = LANES * math.ceil(n_tiles / n_tasks) if n_tiles else 1
    return [range(first, min(first + size, n_replicates)) for first in range(0, n_replicates, size)]
