"""Fitting one model to one cohort: H0, the search for a window, and H1."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._common.progress import Progress
from bayescan._common.threads import stream
from bayescan._engine.replicates import Resources
from bayescan._field.laplace.draws import laplace_draws
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.scan.selection import Candidate, WindowSearch
from bayescan._field.terms.basic import ClusterEffect, Coefficients
from bayescan._field.terms.term import SiteTerm
from bayescan._inference.study import Context
from bayescan._survival.hazards.likelihood import Hazards, Held
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.model.terms import Model
from bayescan._survival.model.weighting import with_sandwich
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.sampling.nuts import sample, warn_of_poor_chains
from bayescan._survival.sampling.options import COMPILED, Sampling

# A covariate with more of its variance between sites than this competes with a cluster.
_MOSTLY_BY_SITE = 0.5


def likelihood_of(model: Model) -> Hazards:
    """That of H0, with all of the model's terms."""
    return outcome_of(model.cohort).likelihood(model)


@dataclass(frozen=True)
class Engine:
    """What turns a Laplace fit into a posterior: its own draws, or with `sampling`, NUTS's.

    `key` seeds the sampler. `n_draws` is the number of Laplace's draws, if not the usual one.
    """

    sampling: Sampling | None
    key: tuple[int, ...]
    resources: Resources
    notes: Notes
    n_draws: int | None = None

    def posterior(self, model: Model, fit: LaplaceFit) -> Posterior:
        posterior = self.unchecked_posterior(model, fit)
        self.check(posterior)
        return posterior

    def check(self, posterior: Posterior) -> None:
        if posterior.diagnostics:
            which = "without a cluster" if posterior.window is None else "with the cluster"
            warn_of_poor_chains(posterior.diagnostics, which, self.notes)

    def unchecked_posterior(self, model: Model, fit: LaplaceFit) -> Posterior:
        posterior = self._drawn(model, fit)
        if model.cohort.is_weighted and posterior.n_draws > 1:
            return with_sandwich(posterior, model, fit)
        return posterior

    def _drawn(self, model: Model, fit: LaplaceFit) -> Posterior:
        clusters = [term for term in fit.latent.terms if isinstance(term, ClusterEffect)]
        window = clusters[0].window if clusters else None
        frailty = model.frailty
        if self.sampling is None:
            draws = {name: each[None] for name, each in laplace_draws(fit, self.n_draws).items()}
            means = fit.rho(frailty), fit.sigma2(frailty)
            return Posterior("laplace", draws, *means, fit.log_evidence, window)

        seed = int(stream(*self.key, 3 if clusters else 2).integers(2**31))
        chains = sample(fit, self.sampling, seed, self.resources)
        rho = float(np.mean(frailty.prior.rho_of(frailty.values_in(chains.draws))))
        sigma2 = float(chains.draws["sigma2"].mean())
        sampled = Posterior("pymc", chains.draws, rho, sigma2, fit.log_evidence, window)
        return replace(sampled, sample_stats=chains.stats, diagnostics=chains.diagnostics)


class Fitting:
    """The steps of fitting a `model`, in which the clusters of one `term` are looked for."""

    def __init__(self, model: Model, term: SiteTerm, engine: Engine) -> None:
        self.model = model
        self.term = term
        self.engine = engine
        with Progress("Fitting the model", None, engine.resources.progress):
            self.laplace = fit_laplace(Latent(likelihood_of(model)))

    @property
    def log_evidence(self) -> float:
        """That of H0."""
        return self.laplace.log_evidence

    def null_posterior(self) -> Posterior:
        return self.engine.posterior(self.model, self.laplace)

    @cached_property
    def linearised(self) -> Linearised:
        """What the calibrated test sees of H0."""
        return Linearised.around(self.laplace, self.term, for_tails=True)

    def search(self, posterior: Posterior, context: Context, least: float) -> list[Candidate]:
        """The windows with the largest log Bayes factors, of those that could reach `least`."""
        self._holding = Holding(self.model, self.laplace, posterior)
        search = WindowSearch(self._holding.null, self.term, self.model.priors)
        candidates, self._best = search.run(
            context.windows, context.direction, context.resources, context.notes, least
        )
        return candidates

    def cluster_posterior(self, window: Array) -> Posterior:
        """That of H1, for the best `window` of the last search."""
        return self._holding.with_cluster(self._best, self.engine)


class Holding:
    """H0 with its coefficients held at their posterior means, as the thesis searches for a window.

    The data are then mostly a small table. A covariate that is nearly constant within sites stays
    free, since it could explain a cluster. A model with further terms, or with weights, holds
    nothing.
    """

    def __init__(self, model: Model, free: LaplaceFit, posterior: Posterior) -> None:
        self._model = model
        self._free = free
        self._posterior = posterior
        self._own_terms: Any = [term for term in free.latent.terms if term not in model.terms]
        self._is_held = _between_sites(model) < _MOSTLY_BY_SITE
        self._holds = model.cohort.is_plain and bool(self._is_held.any() or self._own_terms)

    @cached_property
    def null(self) -> LaplaceFit:
        if not self._holds:
            return self._free
        model = self._model
        draws = self._posterior.flattened
        coefficients = model.coefficients.effects_in(draws).mean(axis=0)
        held = Held(
            offset=model.rows.standardised @ (coefficients * self._is_held),
            effects={term.name: term.effects_in(draws).mean(axis=0) for term in self._own_terms},
        )
        still_free = Coefficients(model.setting, np.flatnonzero(~self._is_held))
        terms = [model.frailty, model.baseline, still_free]
        likelihood = outcome_of(model.cohort).likelihood(model, terms, held)
        return fit_laplace(Latent(likelihood), self._free)

    def with_cluster(self, best: LaplaceFit, engine: Engine) -> Posterior:
        """The posterior of H1, from its fit beside `null`."""
        if not self._holds:
            return engine.posterior(self._model, best)
        if engine.sampling is not None and engine.sampling.sampler != COMPILED:
            # The user's sampler gets the model that they can read, with nothing held.
            cluster = next(t for t in best.latent.terms if isinstance(t, ClusterEffect))
            whole = fit_laplace(self._free.latent.with_term(cluster), best)
            return engine.posterior(self._model, whole)

        # What was held gets H0's uncertainty, and the baseline gets the effect of that.
        null = self._posterior
        found = engine.posterior(self._model, best)
        coefficients = null.flat("coefficient").copy()
        deviations = (coefficients - null.mean("coefficient")) * self._is_held
        coefficients[:, ~self._is_held] = found.flat("coefficient")
        return found.with_draws(
            coefficient=coefficients,
            log_baseline=found.flat("log_baseline") + deviations @ null.baseline_slopes(),
            **{term.variable: null.flat(term.variable) for term in self._own_terms},
        )


def _between_sites(model: Model) -> Array:
    """For each covariate, the share of its variance that lies between sites, beyond chance."""
    site = model.cohort.site
    columns = model.rows.standardised
    sizes = np.bincount(site)
    n_within = len(site) - np.count_nonzero(sizes)
    if not n_within:  # With one patient at each site, every covariate is the patient's own.
        return np.zeros(columns.shape[1])
    firsts = np.flatnonzero(np.diff(site, prepend=-1))
    between = (np.add.reduceat(columns, firsts) ** 2 / sizes[site[firsts], None]).sum(axis=0)
    total = (columns**2).sum(axis=0)
    return 1 - (total - between) / n_within / (total / len(site))
