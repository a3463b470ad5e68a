"""Fitting one model to each imputation of a cohort, and pooling the fits."""

from __future__ import annotations

import contextlib
import itertools
import math
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._common.progress import Progress
from bayescan._common.threads import serial_blas
from bayescan._engine.clusters import leading_windows
from bayescan._engine.executors import run_tasks
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.draws import default_draw_count
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.laplace.pooling import pooled
from bayescan._field.scan.selection import Candidate, WindowSearch
from bayescan._field.terms.basic import ClusterEffect
from bayescan._field.terms.term import SiteTerm
from bayescan._inference.study import Context
from bayescan._survival.imputation.rubin import pooled_posterior
from bayescan._survival.model.fitting import Engine, Fitting, likelihood_of
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.model.terms import Model
from bayescan._survival.sampling.options import COMPILED

_FEWEST_DRAWS = 100  # Of one imputation, in each chain.
_N_LEADERS = 5


@dataclass(frozen=True, eq=False)
class _Job:
    """What the fits share. Each starts from `near`. Without an `engine`, they make no draws."""

    model: Model
    term: SiteTerm
    near: LaplaceFit
    engine: Engine | None
    window: Array | None


class _Part(NamedTuple):
    """One imputation's fit. `effects` is the scanned term's mode, at the occupied sites."""

    posterior: Posterior | None
    linearised: Linearised
    effects: Array
    log_evidence: float


def _fit_one(job: _Job, number: int) -> _Part:
    with serial_blas():
        model = job.model.imputed(number)
        likelihood = likelihood_of(model)
        if job.window is not None:
            cluster = ClusterEffect(job.term, job.window, model.priors)
            likelihood = likelihood.with_terms([*likelihood.predictor.terms, cluster])
        fit = fit_laplace(Latent(likelihood), job.near)
        posterior = None
        if job.engine is not None:
            engine = replace(job.engine, key=(*job.engine.key, number), notes=Notes())
            posterior = engine.unchecked_posterior(model, fit)
        linearised = Linearised.around(fit, job.term, for_tails=True)
    effects = fit.latent.predictor.effects_of(job.term, fit.peak.mode)[job.term.occupied]
    return _Part(posterior, linearised, effects, fit.log_evidence)


class PooledFitting(Fitting):
    """`laplace` is the first imputation's fit.

    A Bayes factor has no rule of pooling, so those of windows come from the pooled normal
    approximation, and not from fits of their own.
    """

    _null_parts: list[_Part] | None = None

    @property
    def _count(self) -> int:
        imputations = self.model.cohort.design.imputations
        assert imputations is not None
        return imputations.count

    @cached_property
    def _engine_of_one(self) -> Engine:
        """The imputations share the draws between them."""
        engine = replace(self.engine, resources=Resources())
        if engine.sampling is None:
            n_draws = engine.n_draws or default_draw_count(self.laplace.latent)
            fewest = min(n_draws, _FEWEST_DRAWS)
            return replace(engine, n_draws=max(math.ceil(n_draws / self._count), fewest))
        wanted = engine.sampling.draws * engine.sampling.chains
        draws = max(math.ceil(wanted / (2 * self._count)), _FEWEST_DRAWS)
        return replace(engine, sampling=replace(engine.sampling, chains=2, draws=draws))

    def _parts(self, engine: Engine | None, window: Array | None = None) -> list[_Part]:
        resources = self.engine.resources
        job = _Job(self.model, self.term, self.laplace, engine, window)
        sampling = self.engine.sampling
        # PyTensor cannot compile in two threads at once.
        needs_pytensor = sampling is not None and sampling.sampler != COMPILED
        found = {}
        with contextlib.ExitStack() as stack:
            # Threads that silence a library's warnings may leave each other's filters behind.
            stack.enter_context(warnings.catch_warnings())
            bar = stack.enter_context(Progress("Imputations", self._count, resources.progress))
            executor = resources.executor or stack.enter_context(
                ThreadPoolExecutor(1 if needs_pytensor else resources.n_threads)
            )
            for number, part in run_tasks(executor, _fit_one, job, range(self._count)):
                found[number] = part
                bar.update(len(found))
        return [found[number] for number in range(self._count)]

    def _pooled(self, parts: list[_Part]) -> Posterior:
        effects = [term.variable for term in self.laplace.latent.terms] + [ClusterEffect.variable]
        posteriors = [part.posterior for part in parts if part.posterior is not None]
        posterior = pooled_posterior(posteriors, effects, int(self.model.cohort.event.sum()))
        self.engine.check(posterior)
        return posterior

    def _null(self) -> list[_Part]:
        if self._null_parts is None:
            self._null_parts = self._parts(None)
        return self._null_parts

    @property
    def log_evidence(self) -> float:
        return float(np.mean([part.log_evidence for part in self._null()]))

    def null_posterior(self) -> Posterior:
        self._null_parts = self._parts(self._engine_of_one)
        return self._pooled(self._null_parts)

    @cached_property
    def linearised(self) -> Linearised:
        parts = self._null()
        effects = np.mean([part.effects for part in parts], axis=0)
        return pooled([part.linearised for part in parts], effects)

    def search(self, posterior: Posterior, context: Context, least: float) -> list[Candidate]:
        search = WindowSearch(self.laplace, self.term, self.model.priors)
        scanner = search.screen(self.laplace, context.windows, context.direction, self.linearised)
        leaders = leading_windows(scanner, _N_LEADERS, context.resources.n_threads)
        return [
            Candidate(window.members, value, value)
            for value, window in itertools.islice(leaders, _N_LEADERS)
        ]

    def cluster_posterior(self, window: Array) -> Posterior:
        return self._pooled(self._parts(self._engine_of_one, window))
