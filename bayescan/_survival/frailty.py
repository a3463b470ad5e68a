"""The scan of spatial frailties: fit H0, choose H0 or H1, and scan the kept frailties."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._common.threads import stream
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._field.laplace import LaplaceFit, fit_laplace
from bayescan._field.latent import Latent
from bayescan._field.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.screening import model_screen
from bayescan._field.selection import Candidate, select_window
from bayescan._field.structure import FRAILTIES, Structure
from bayescan._inference.study import About, Context, Fit
from bayescan._survival.baseline import Timeline, baseline_edges
from bayescan._survival.gaussian import BOOTSTRAP, GaussianFit, GaussianStudy
from bayescan._survival.likelihood import Hazards, Model
from bayescan._survival.posterior import Posterior, laplace_posterior
from bayescan._survival.sampling import Sampling, sample_posterior
from bayescan._survival.study import SurvivalStudy


@dataclass(frozen=True, eq=False)
class FrailtyStudy(SurvivalStudy):
    """Without `sampling`, the engine is Laplace. `is_brief` skips what only a report needs."""

    structure: Structure
    priors: Priors
    sampling: Sampling | None
    threshold: float
    is_brief: bool = False

    @property
    def about(self) -> About:
        title = f"survival scan with {FRAILTIES[self.structure.frailty]} frailties"
        return About("frailty", title, True, BOOTSTRAP, ("thesis",), self.cohort.design.formula)

    def why_not_calibrated(self) -> None:
        return None

    def revision(self) -> str:
        return "its baseline has intervals by events, and its calibration a wider background"

    def model_on(self, edges: list[Array]) -> Model:
        return Model(self.cohort, self.structure, self.priors, Timeline(self.cohort, edges))

    def _posterior(
        self,
        model: Model,
        fit: LaplaceFit,
        key: tuple[int, ...],
        progress: bool | None,
        notes: Notes,
    ) -> Posterior:
        if self.sampling is None:
            return laplace_posterior(model, fit, means_only=self.is_brief)
        seed = int(stream(*key, 2 + bool(len(fit.latent.inside))).integers(2**31))
        return sample_posterior(fit, self.sampling, seed, progress, notes)

    def fit_null(
        self, key: tuple[int, ...], progress: bool | None, notes: Notes
    ) -> tuple["FittedModel", LaplaceFit]:
        """Step 1: the model without a cluster, and its Laplace approximation."""
        model = self.model_on(edges := baseline_edges(self.cohort))
        laplace = fit_laplace(Latent(Hazards(model)))
        return FittedModel(
            self, edges, self._posterior(model, laplace, key, progress, notes)
        ), laplace

    def fit(self, context: Context) -> "FrailtyScan":
        if len(context.windows.occupied) < 3:
            raise InputError("The frailty scan needs patients at three or more sites.")
        arguments = context.key, context.resources.progress, context.notes
        kept, free = self.fit_null(*arguments)
        null = (
            fit_laplace(Latent(kept.fixed_likelihood()), free) if self.cohort.design.terms else free
        )
        linearised, least = Linearised.around(null), math.log(self.threshold)
        screen = model_screen(linearised, self.structure, self.priors)
        scanner = Scanner(screen.problem(context.direction), context.windows)
        candidates, best = select_window(
            null, scanner, context.resources, context.notes, least if self.is_brief else -math.inf
        )
        if candidates and candidates[0].log_bayes_factor >= least:
            posterior = self._posterior(kept.model, best, *arguments).with_coefficients_of(
                kept.posterior
            )
            evidence = free.log_evidence + candidates[0].log_bayes_factor
            kept = replace(kept, posterior=replace(posterior, log_evidence=evidence))
        return FrailtyScan(self, kept, candidates, float(free.log_evidence), linearised)


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The posterior of H0 or H1. `edges` are those of the baseline's intervals, by stratum."""

    study: FrailtyStudy
    edges: list[Array]
    posterior: Posterior

    @cached_property
    def model(self) -> Model:
        return self.study.model_on(self.edges)

    def fixed_likelihood(self) -> Hazards:
        """With the coefficients held at their posterior means."""
        return Hazards(self.model, self.posterior.mean("coefficient") * self.study.cohort.spread)

    def laplace_fit(self) -> LaplaceFit:
        """Its Laplace approximation, made again."""
        if self.posterior.window is None:
            return fit_laplace(Latent(Hazards(self.model)))
        return fit_laplace(Latent(self.fixed_likelihood(), self.posterior.window))


@dataclass(frozen=True, eq=False)
class FrailtyScan(Fit):
    """The kept model, with the leading windows, H0's evidence and H0's Gaussian approximation."""

    study: FrailtyStudy
    kept: FittedModel
    candidates: list[Candidate]
    null_evidence: float
    linearised: Linearised

    keeps_published: ClassVar[bool] = True

    @cached_property
    def _gaussian(self) -> GaussianFit:
        study, posterior = self.study, self.kept.posterior
        values = posterior.mean("frailty")
        return GaussianFit(
            GaussianStudy(study.sites, values, study.counts, study.structure, posterior.rho)
        )

    def problem(self, direction: int) -> Problem:
        return self._gaussian.problem(direction)

    def calibration(self, direction: int) -> Problem:
        return model_screen(self.linearised, self.study.structure, self.study.priors).problem(
            direction
        )

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        return self.study.effect(inside, self._gaussian.excess(inside), n_clusters, notes)

    def measures(self, inside: Array) -> dict[tuple[str, str], float]:
        return self._gaussian.study.measures(inside)

    def estimates(self) -> dict[str, float]:
        posterior = self.kept.posterior
        found = {"h1_share": float(posterior.window is not None), "mean_rho": posterior.rho}
        if posterior.window is not None:
            found["mean_cluster_effect"] = float(posterior.mean("cluster_effect"))
        return found

    def by_site(self) -> pd.DataFrame:
        return self.study.by_site().join(self._gaussian.by_site())
