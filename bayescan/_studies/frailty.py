"""The scan of spatial frailties: with the Cox model that gives them, or on their own."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._common.threads import stream
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._space.window_set import WindowSet
from bayescan._studies.base import About, Context, Study, high_or_low
from bayescan._studies.survival import SurvivalStudy
from bayescan._survival.laplace import LaplaceFit, fit_laplace
from bayescan._survival.latent import Latent, Model
from bayescan._survival.posterior import Posterior, laplace_posterior
from bayescan._survival.priors import Priors
from bayescan._survival.sampling import Sampling, sample_posterior
from bayescan._survival.screening import BayesScreen, Linearised
from bayescan._survival.selection import Candidate, select_window
from bayescan._survival.structure import FRAILTIES, Structure
from bayescan.statistics._gaussian import gaussian_problem

_BOOTSTRAP = "draws of a parametric bootstrap"


@dataclass
class GaussianStudy(Study):
    """One value for each site whose size is above 0, correlated as Leroux frailties are."""

    values: Array
    sizes: Array
    structure: Structure
    rho: float

    @property
    def about(self) -> About:
        title = f"Gaussian scan of correlated values, at ρ = {self.rho:.3g}"
        return About("gaussian-frailty", title, True, _BOOTSTRAP, ("thesis",))

    @property
    def counts(self) -> Array:
        return self.sizes

    def prepared(self, context: Context) -> "GaussianStudy":
        if (self.sizes > 0).sum() < 3 or not np.ptp(self.values[self.sizes > 0]):
            raise InputError(
                "The scan needs three or more sites, with values that are not all equal."
            )
        return self

    def problem(self, direction: int) -> Problem:
        occupied = np.flatnonzero(self.sizes)
        precision = self.structure.scan_precision(self.rho, occupied)
        return gaussian_problem(self.values[occupied], precision, direction)

    def without(self, inside: Array) -> "GaussianStudy":
        return replace(self, sizes=self.sizes * ~inside)

    @cached_property
    def _scores(self) -> Array:
        return self.problem(0).features.rows[:, 0]

    def excess(self, inside: Array) -> float:
        """Positive if the mean inside, by generalised least squares, is the higher one."""
        return float(self._scores[inside[self.sizes > 0]].sum())

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        return {"direction": high_or_low(self.excess(inside))}

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        values = pd.Series(self.values[inside & (self.sizes > 0)])
        return {("frailty", "mean"): round(values.mean(), 12), ("frailty", "sd"): values.std()}

    def by_site(self) -> pd.DataFrame:
        return pd.DataFrame({"frailty": np.where(self.sizes > 0, self.values, np.nan)})


@dataclass
class Choice:
    """Step 2: the leading windows, H0's evidence, and the approximation that screened them."""

    candidates: list[Candidate]
    null_evidence: float
    linearised: Linearised


@dataclass
class FrailtyStudy(SurvivalStudy):
    """Without `sampling`, the engine is Laplace. `is_brief` skips what only a report needs."""

    structure: Structure
    priors: Priors
    sampling: Sampling | None
    threshold: float
    posterior: Posterior | None = None
    choice: Choice | None = None
    is_brief: bool = False

    @property
    def about(self) -> About:
        title = f"survival scan with {FRAILTIES[self.structure.frailty]} frailties"
        return About("frailty", title, True, _BOOTSTRAP, ("thesis",), self.cohort.design.formula)

    @cached_property
    def model(self) -> Model:
        return Model(self.cohort, self.structure, self.priors)

    def _posterior(
        self, fit: LaplaceFit, key: tuple[int, ...], progress: bool | None, notes: Notes
    ) -> Posterior:
        if self.sampling is None:
            return laplace_posterior(fit, means_only=self.is_brief)
        seed = int(stream(*key, 2 + bool(len(fit.latent.inside))).integers(2**31))
        return sample_posterior(fit, self.sampling, seed, progress, notes)

    def fitted(self, key: tuple[int, ...], progress: bool | None, notes: Notes) -> "FrailtyStudy":
        """The study with the fit of H0 alone."""
        return replace(
            self, posterior=self._posterior(fit_laplace(Latent(self.model)), key, progress, notes)
        )

    def prepared(self, context: Context) -> "FrailtyStudy":
        if len(context.windows.occupied) < 3:
            raise InputError("The frailty scan needs patients at three or more sites.")
        arguments = context.key, context.resources.progress, context.notes
        null = free = fit_laplace(Latent(self.model))
        posterior = self._posterior(free, *arguments)
        if free.latent.n_terms:
            null = fit_laplace(
                Latent(self.model, posterior.mean("coefficient") * self.cohort.spread), free
            )
        study = replace(self, choice=Choice([], float(free.log_evidence), Linearised.around(null)))
        scanner, least = (
            study.calibration(context.windows, context.direction),
            math.log(self.threshold),
        )
        candidates, best = select_window(
            null, scanner, context.resources, context.notes, least if self.is_brief else -math.inf
        )
        assert study.choice is not None
        study.choice.candidates = candidates
        if candidates and candidates[0].log_bayes_factor >= least:
            under_h1 = self._posterior(best, *arguments).with_coefficients_of(posterior)
            posterior = replace(
                under_h1, log_evidence=free.log_evidence + candidates[0].log_bayes_factor
            )
        study.posterior = posterior
        return study

    def laplace_fit(self) -> LaplaceFit:
        """The kept model's Laplace fit, made again."""
        assert self.posterior is not None
        if self.posterior.window is None:
            return fit_laplace(Latent(self.model))
        latent = Latent(self.model, self.posterior.mean("coefficient") * self.cohort.spread)
        return fit_laplace(latent.with_window(self.posterior.window))

    @cached_property
    def _scanners(self) -> dict[WindowSet, Scanner]:
        return {}

    def calibration(self, windows: WindowSet, direction: int) -> Scanner:
        assert self.choice is not None
        # The selection leaves its scanner here, with its dear terms, for the replicates to take.
        if (scanner := self._scanners.pop(windows, None)) is None:
            screen = BayesScreen(self.choice.linearised, self.structure, self.priors)
            scanner = Scanner(screen.problem(direction), windows)
            if self.posterior is None:
                self._scanners[windows] = scanner
        return scanner

    @cached_property
    def _gaussian(self) -> GaussianStudy:
        assert self.posterior is not None
        values = self.posterior.mean("frailty")
        return GaussianStudy(self.sites, values, self.counts, self.structure, self.posterior.rho)

    def problem(self, direction: int) -> Problem:
        return self._gaussian.problem(direction)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        return self._effect(inside, self._gaussian.excess(inside), n_clusters, notes)

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        return super().measures(inside) | self._gaussian.measures(inside)

    def by_site(self) -> pd.DataFrame:
        return super().by_site().join(self._gaussian.by_site())
