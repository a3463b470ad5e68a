"""The scan of spatial frailties: fit H0, choose H0 or H1, and scan the kept frailties."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._common.optimise import Z_95
from bayescan._common.threads import stream
from bayescan._engine.problem import Problem
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.hessian import Hyper
from bayescan._field.algebra.structure import FRAILTIES, Structure
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.scan.background import Background
from bayescan._field.scan.selection import Candidate, bayes_scanner, model_factors, select_window
from bayescan._field.scan.window_posterior import WindowPosterior
from bayescan._inference.findings import Cluster
from bayescan._inference.study import About, Context, Fit
from bayescan._space.windows.window_set import WindowSet
from bayescan._survival.classical.gaussian import BOOTSTRAP, GaussianFit, GaussianStudy
from bayescan._survival.data.cohort import COX_OUTCOMES, OUTCOMES
from bayescan._survival.data.doubts import warn_of_coarse_times, warn_of_few_events
from bayescan._survival.model.baseline import Timeline, baseline_edges
from bayescan._survival.model.episodes import Episodes
from bayescan._survival.model.likelihood import Hazards, Model
from bayescan._survival.model.outcomes import hazards_of
from bayescan._survival.model.posterior import Posterior, laplace_posterior
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.sampling.nuts import Sampling, sample_posterior


@dataclass(frozen=True, eq=False)
class FrailtyStudy(SurvivalStudy):
    """Without `sampling`, the engine is Laplace. `is_brief` skips what only a report needs."""

    structure: Structure
    priors: Priors
    sampling: Sampling | None
    threshold: float
    is_brief: bool = False

    calibrates_by_default: ClassVar[bool] = True

    @property
    def about(self) -> About:
        outcome = self.cohort.outcome
        kind = "survival scan" if outcome == "survival" else f"scan of the {OUTCOMES[outcome]}"
        title = f"{kind} with {FRAILTIES[self.structure.frailty]} frailties"
        sources = ("thesis",)
        return About("frailty", title, True, BOOTSTRAP, sources, self.cohort.design.formula)

    def why_not_calibrated(self) -> None:
        return None

    def revision(self) -> str:
        return "its baseline has intervals by events, and its calibration a wider background"

    def overview(self) -> dict[str, str]:
        return super().overview() | {"Links between neighbours": f"{len(self.structure.pairs):,}"}

    def model_on(self, edges: list[Array]) -> Model:
        timeline = Timeline(self.cohort, edges)
        episodes = Episodes.of(self.cohort, timeline, self.sites)
        return Model(self.cohort, self.structure, self.priors, timeline, episodes)

    def _posterior(
        self,
        model: Model,
        fit: LaplaceFit,
        key: tuple[int, ...],
        resources: Resources,
        notes: Notes,
    ) -> Posterior:
        if self.sampling is None:
            return laplace_posterior(model, fit, means_only=self.is_brief)
        seed = int(stream(*key, 2 + bool(len(fit.latent.inside))).integers(2**31))
        return sample_posterior(model, fit, self.sampling, seed, resources, notes)

    def fit_null(
        self, key: tuple[int, ...], resources: Resources, notes: Notes
    ) -> tuple[FittedModel, LaplaceFit]:
        """Step 1: the model without a cluster, and its Laplace approximation."""
        warn_of_coarse_times(self.cohort, notes)
        model = self.model_on(edges := baseline_edges(self.cohort))
        laplace = fit_laplace(Latent(hazards_of(model)))
        return FittedModel(
            self, edges, self._posterior(model, laplace, key, resources, notes)
        ), laplace

    def fit(self, context: Context) -> FrailtyScan:
        if len(context.windows.occupied) < 3:
            raise InputError("The frailty scan needs patients at three or more sites.")
        check_windows(context.windows)
        arguments = context.key, context.resources, context.notes
        kept, free = self.fit_null(*arguments)
        null = fit_laplace(Latent(kept.fixed_likelihood()), free) if free.latent.n_terms else free
        candidates, best = self._select(null, context)
        if candidates and candidates[0].log_bayes_factor >= math.log(self.threshold):
            posterior = self._posterior(kept.model, best, *arguments)
            posterior = posterior.with_coefficients_of(kept.posterior)
            evidence = free.log_evidence + candidates[0].log_bayes_factor
            kept = replace(kept, posterior=replace(posterior, log_evidence=evidence))
        linearised, background = Linearised.around(null, for_tails=True), Background.of(self.sites)
        return FrailtyScan(self, kept, candidates, float(free.log_evidence), linearised, background)

    def _select(self, null: LaplaceFit, context: Context) -> tuple[list[Candidate], LaplaceFit]:
        """Step 2. A brief study fits only the windows that could reach the threshold."""
        least = math.log(self.threshold) if self.is_brief else -math.inf
        if least == math.inf:
            return [], null
        scanner = bayes_scanner(null, context.windows, context.direction)
        return select_window(null, scanner, context.resources, context.notes, least)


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
        """With the terms held at their posterior means."""
        return hazards_of(self.model, self.posterior.terms(self.study.cohort.spread).mean(axis=0))

    def laplace_fit(self) -> LaplaceFit:
        """Its Laplace approximation, made again."""
        if self.posterior.window is None:
            return fit_laplace(Latent(hazards_of(self.model)))
        return fit_laplace(Latent(self.fixed_likelihood(), self.posterior.window))

    def ordinary_ratio(self, inside: Array) -> tuple[float, float, float]:
        """Inside against outside with its interval, by this likelihood without spatial
        frailties."""
        cohort, posterior = self.study.cohort, self.posterior
        if not (
            cohort.event[inside[cohort.site]].any() and cohort.event[~inside[cohort.site]].any()
        ):
            return (
                (math.inf if cohort.event[inside[cohort.site]].any() else 0.0),
                math.nan,
                math.nan,
            )
        latent = Latent(hazards_of(self.model), np.flatnonzero(inside))
        tau = float(np.median(posterior.flat("baseline_precision")))
        _, mode = latent.mode(Hyper(1e-9, 0.0, tau), latent.start())
        ratio, lower, upper = np.exp(
            mode[-1] + Z_95 * np.sqrt(latent.covariance_with(-1)[-1]) * np.array([0, -1, 1])
        )
        return float(ratio), float(lower), float(upper)


@dataclass(frozen=True, eq=False)
class FrailtyScan(Fit):
    """The kept model, with the leading windows, H0's evidence and H0's Gaussian approximation.

    A result saved in format 1 has no `background`: it was calibrated under its own model.
    """

    study: FrailtyStudy
    kept: FittedModel
    candidates: list[Candidate]
    null_evidence: float
    linearised: Linearised
    background: Background | None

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

    def calibration(self, windows: WindowSet, direction: int) -> Scanner:
        study = self.study
        if self.background is None:
            own = model_factors(self.linearised, study.structure, study.priors)
            return Scanner(own.problem(direction), windows)
        factors = self.background.factors(self.linearised, study.sites, study.structure)
        return SummingScanner(factors, windows, direction)

    def window_posterior(self, calibration: Scanner) -> WindowPosterior | None:
        if not isinstance(calibration, SummingScanner):
            return None
        return WindowPosterior(calibration, calibration.windows.counts)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        study, excess = self.study, self._gaussian.excess(inside)
        if study.cohort.outcome in COX_OUTCOMES:
            return study.effect(inside, excess, study.cox_ratio(inside, n_clusters, notes))
        return study.effect(inside, excess, self.kept.ordinary_ratio(inside))

    def review(self, clusters: list[Cluster], notes: Notes) -> None:
        warn_of_few_events(clusters, notes)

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
