"""Fitting and scanning the transitions: in turn, on threads, or on an executor's workers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace

from bayescan._common.errors import BayescanWarning, DataWarning, InputError, Note, Notes
from bayescan._common.progress import Progress
from bayescan._common.threads import serial_blas, thread_map
from bayescan._engine.executors import run_tasks
from bayescan._engine.replicates import Resources
from bayescan._inference.findings import Findings
from bayescan._inference.options import Settings
from bayescan._inference.search import search
from bayescan._survival.model.frailty import FittedModel, FrailtyStudy
from bayescan._survival.sampling.options import COMPILED
from bayescan._survival.transitions.states import Transition, label


class HeldNotes(Notes):
    """Notes whose warnings wait, so that the caller can give them under the transition's name."""

    def warn(
        self,
        text: str,
        category: type[BayescanWarning] = DataWarning,
        *,
        methods: str = "",
        excludes: bool = False,
    ) -> None:
        self.keep(Note(text, category.__name__, methods, excludes))


@contextmanager
def naming(transition: Transition) -> Iterator[None]:
    """Say in an error which transition it is about."""
    try:
        yield
    except InputError as error:
        raise type(error)(f"In the transition {label(transition)}: {error}") from None


@dataclass(frozen=True, eq=False)
class Job:
    transition: Transition
    study: FrailtyStudy
    notes: HeldNotes
    is_scanned: bool


Done = Findings | tuple[FittedModel, Notes]
_Work = tuple[list[Job], Settings, Resources]


def _run(work: _Work, number: int) -> Done:
    jobs, settings, resources = work
    job = jobs[number]
    with naming(job.transition):
        if job.is_scanned:
            return search(job.study, settings, resources, job.notes)
        with serial_blas():
            engine = job.study.engine((settings.seed, 0), resources, job.notes)
            posterior = job.study.fitting(engine).null_posterior()
        return job.study.fitted(posterior), job.notes.merged()


def run_jobs(jobs: list[Job], settings: Settings, resources: Resources) -> list[Done]:
    """Every transition has the same seed, so its result is the one that it would have alone."""
    numbers = range(len(jobs))
    sampling = jobs[0].study.sampling
    # PyTensor cannot compile in two threads at once.
    needs_pytensor = sampling is not None and sampling.sampler != COMPILED
    n_threads = min(resources.n_threads, len(jobs))
    if len(jobs) == 1 or needs_pytensor or (resources.executor is None and n_threads == 1):
        return [_run((jobs, settings, resources), number) for number in numbers]

    finishing: Iterable[tuple[int, Done]]
    if resources.executor is None:
        each = replace(resources, n_threads=-(-resources.n_threads // n_threads), progress=False)
        results = thread_map(lambda n: _run((jobs, settings, each), n), numbers, n_threads)
        finishing = zip(numbers, results, strict=True)
    else:
        finishing = run_tasks(resources.executor, _run, (jobs, settings, Resources()), numbers)
    done: dict[int, Done] = {}
    # Threads that silence a library's warnings may leave each other's filters behind.
    with warnings.catch_warnings(), Progress("Transitions", len(jobs), resources.progress) as bar:
        for number, result in finishing:
            done[number] = result
            bar.update(len(done))
    return [done[number] for number in numbers]
