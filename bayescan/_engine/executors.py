"""Spreading tasks that share one large input over threads, processes or a Dask cluster."""

import concurrent.futures
import itertools
import pickle
import threading
import uuid
from collections.abc import Callable, Generator, Iterable
from typing import Any

from bayescan._common.errors import InputError

_POLL_SECONDS = 0.1
_TASKS_AHEAD = 3  # For each worker, so that none waits for its next task.
_unpacked: dict[str, Any] = {}  # In a worker's process: the latest shared input, by its name.


def _is_dask(executor: Any) -> bool:
    return hasattr(executor, "scheduler_info")


def check_executor(executor: Any) -> None:
    if executor is not None and not hasattr(executor, "submit"):
        raise InputError(
            f"executor must be a Dask client or a concurrent.futures executor, not {executor!r}."
        )


def worker_count(executor: Any) -> int:
    if _is_dask(executor):
        return max(1, sum(executor.nthreads().values()))
    return int(getattr(executor, "_max_workers", 4))


def _run_packed(function: Callable[..., Any], name: str, packed: bytes, task: Any) -> Any:
    """Unpack the shared input once in each process, so that it keeps what it has computed."""
    shared = _unpacked.get(name)
    if shared is None:
        _unpacked.clear()
        shared = pickle.loads(packed)
        _unpacked[name] = shared
    return function(shared, task)


def _submitter(executor: Any, function: Callable[..., Any], shared: Any) -> Callable[[Any], Any]:
    """A function that starts one task, and returns its future."""
    if isinstance(executor, concurrent.futures.ThreadPoolExecutor):
        return lambda task: executor.submit(function, shared, task)
    import cloudpickle

    name = uuid.uuid4().hex
    packed = cloudpickle.dumps(shared)  # Unlike pickle, it carries a notebook's own statistic.
    if not _is_dask(executor):
        return lambda task: executor.submit(_run_packed, function, name, packed, task)
    # As a task, and not scattered, the input can be made again if the workers that hold it die.
    held = executor.submit(bytes, packed, key=f"bayescan-input-{name}")
    return lambda task: executor.submit(_run_packed, function, name, held, task, pure=False)


def run_tasks(
    executor: Any,
    function: Callable[[Any, Any], Any],
    shared: Any,
    tasks: Iterable[Any],
    tick: Callable[[], None] = lambda: None,
) -> Generator[tuple[Any, Any], None, None]:
    """Yield each task with `function(shared, task)`, as they finish.

    Only a few tasks are under way at a time, so that memory does not grow with their number.
    `tick` is called several times a second.
    """
    submit = _submitter(executor, function, shared)
    waiting = iter(tasks)
    running: dict[Any, Any] = {}
    # Dask's futures and the standard library's share callbacks, but no way to wait for several.
    some_finished = threading.Event()
    try:
        while True:
            n_wanted = max(0, _TASKS_AHEAD * worker_count(executor) - len(running))
            for task in itertools.islice(waiting, n_wanted):
                future = submit(task)
                running[future] = task
                future.add_done_callback(lambda _: some_finished.set())
            if not running:
                return
            some_finished.wait(_POLL_SECONDS)
            some_finished.clear()
            for future in [future for future in running if future.done()]:
                yield running.pop(future), future.result()
            tick()
    finally:
        for future in running:
            future.cancel()
