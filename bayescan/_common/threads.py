"""Threads and seeds."""

import contextlib
import functools
import os
import secrets
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

import numpy as np

from bayescan._common.arrays import Seed
from bayescan._common.errors import whole_number
from bayescan._common.limits import check_option

Item = TypeVar("Item")
Outcome = TypeVar("Outcome")
_MOST_JOBS = 1024


def thread_count(n_jobs: int | None) -> int:
    if n_jobs is not None and n_jobs != -1:
        n_jobs = whole_number("n_jobs", n_jobs, 1)
        check_option("n_jobs", n_jobs, _MOST_JOBS, "Leave it out, for one on each core.")
        return n_jobs
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def seed_of(rng: Seed) -> int:
    """The one integer from which all of a run's random numbers derive."""
    if rng is None:
        return secrets.randbits(32)
    if isinstance(rng, np.random.Generator):
        return int(rng.integers(2**32))
    return whole_number("rng (a seed or a numpy Generator)", rng)


def stream(seed: int, *key: int) -> np.random.Generator:
    """An independent generator for one piece of work, whoever runs it."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=key))


def thread_map(
    function: Callable[[Item], Outcome], items: Iterable[Item], n_threads: int
) -> Iterator[Outcome]:
    """Like `map`, on threads. An interruption drops the items that have not started."""
    items = list(items)
    if n_threads == 1 or len(items) < 2:
        yield from map(function, items)
        return
    pool = ThreadPoolExecutor(n_threads)
    try:
        yield from pool.map(function, items)
    finally:
        pool.shutdown(wait=False, cancel_futures=True)


@functools.cache
def _blas() -> Any:
    import scipy.linalg  # noqa: F401  Loads SciPy's own BLAS, so that it is found too.
    import threadpoolctl

    return threadpoolctl.ThreadpoolController()


_lock = threading.Lock()
_holders: list[Any] = []


@contextlib.contextmanager
def serial_blas() -> Iterator[None]:
    """Keep BLAS on one thread.

    Our matrices are small and our own threads fill the cores, so BLAS threads only spin; and
    their number would change the rounding.
    """
    with _lock:
        _holders.append(None if _holders else _blas().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            limiter = _holders.pop()
            if limiter is not None:
                limiter.restore_original_limits()
