"""The scan of spatial frailties: fit H0, choose H0 or H1, and scan the kept frailties."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.optimise import Z_95
from bayescan._engine.problem import Problem
from bayescan._engine.replicates import Resources
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.latent import Latent
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.scan.background import Background
from bayescan._field.scan.gaussian import gaussian_problem
from bayescan._field.scan.selection import Candidate, model_factors
from bayescan._field.scan.window_posterior import WindowPosterior
from bayescan._field.terms.basic import ClusterEffect
from bayescan._field.terms.registry import FRAILTIES
from bayescan._field.terms.term import SiteTerm, same_name
from bayescan._inference.findings import Cluster
from bayescan._inference.study import About, Context, Fit
from bayescan._space.windows.window_set import WindowSet
from bayescan._survival.classical.gaussian import BOOTSTRAP, GaussianStudy
from bayescan._survival.data.doubts import warn_of_coarse_times, warn_of_few_events
from bayescan._survival.estimators.follow_up import warn_of_uneven_follow_up
from bayescan._survival.hazards.likelihood import Hazards
from bayescan._survival.imputation.fitting import PooledFitting
from bayescan._survival.model.baseline import baseline_edges
from bayescan._survival.model.fitting import Engine, Fitting, likelihood_of
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.model.terms import Model
from bayescan._survival.model.weighting import with_effective_weights
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.sampling.options import Sampling

_NO_FRAILTY_SD = 3e-5


@dataclass(frozen=True, eq=False)
class FrailtyStudy(SurvivalStudy):
    """Without `sampling`, the engine is Laplace. `is_brief` skips what only a report needs.

    `scan_term` names the term over the map in which a cluster is looked for. `earlier` is a
    posterior of this very model, which need not be drawn again.
    """

    structure: Structure
    priors: Priors
    sampling: Sampling | None
    threshold: float
    is_brief: bool = False
    scan_term: str = "site"
    earlier: Posterior | None = None

    calibrates_by_default: ClassVar[bool] = True

    @property
    def about(self) -> About:
        hazard = outcome_of(self.cohort).hazard
        kind = "survival scan" if hazard == "hazard" else f"scan of the {hazard}"
        if self.scan_term != "site":
            kind = f"scan of the slope {self.scan_term} on the {hazard},"
        title = f"{kind} with {FRAILTIES[self.structure.frailty]} frailties"
        return About("frailty", title, True, BOOTSTRAP, ("thesis",), self.cohort.design.formula)

    def why_not_calibrated(self) -> None:
        return None

    def why_not_sequential(self) -> str | None:
        if self.scan_term == "site":
            return None
        return "A slope is scanned on the scale of its covariate, which each removal would change."

    def revision(self) -> str:
        return (
            "its calibration integrates the coefficients out, and looks ahead to further clusters"
        )

    def overview(self) -> dict[str, str]:
        return super().overview() | {"Links between neighbours": f"{len(self.structure.pairs):,}"}

    def model_on(self, edges: list[Array]) -> Model:
        model = Model(self.sites, self.cohort, self.structure, self.priors, edges)
        return with_effective_weights(model) if self.cohort.is_weighted else model

    @cached_property
    def model(self) -> Model:
        return self.model_on(baseline_edges(self.cohort))

    def scanned_in(self, model: Model) -> SiteTerm:
        return _terms_over_the_map(model)[self.scan_term]

    def scanning(self, name: str) -> Self:
        """The study that looks for clusters in the term of this name."""
        known = list(_terms_over_the_map(self.model))
        found = [own for own in known if same_name(own, name)]
        if not found:
            raise InputError(
                f"scan_term={name!r} is no term of the model that varies over the map. It has "
                f"{listing(known)}; over_space(x) in the formula adds one."
            )
        return self if found[0] == self.scan_term else replace(self, scan_term=found[0])

    def engine(self, key: tuple[int, ...], resources: Resources, notes: Notes) -> Engine:
        return Engine(self.sampling, key, resources, notes, 1 if self.is_brief else None)

    def fitting(self, engine: Engine) -> Fitting:
        warn_of_coarse_times(self.cohort, engine.notes)
        kind = PooledFitting if self.cohort.design.imputations else Fitting
        return kind(self.model, self.scanned_in(self.model), engine)

    def fitted(self, posterior: Posterior) -> FittedModel:
        return FittedModel(self, self.model.edges, posterior)

    def without(self, inside: Array) -> Self:
        return replace(super().without(inside), earlier=None)

    def fit(self, context: Context) -> FrailtyScan:
        if len(context.windows.occupied) < 3:
            raise InputError("The frailty scan needs patients at three or more sites.")
        check_windows(context.windows)

        # Step 1: the model without a cluster.
        fitting = self.fitting(self.engine(context.key, context.resources, context.notes))
        posterior = self.earlier or fitting.null_posterior()

        # Step 2: H0 or H1. A brief study fits only the windows that could reach the threshold.
        log_threshold = math.log(self.threshold)
        least = log_threshold if self.is_brief else -math.inf
        candidates = fitting.search(posterior, context, least) if least < math.inf else []
        if candidates and candidates[0].log_bayes_factor >= log_threshold:
            best = candidates[0]
            if posterior.window is None or not np.array_equal(posterior.window, best.members):
                posterior = fitting.cluster_posterior(best.members)
            posterior = replace(
                posterior, log_evidence=fitting.log_evidence + best.log_bayes_factor
            )
        elif posterior.window is not None:
            posterior = fitting.null_posterior()
        if self.earlier and posterior.draws is self.earlier.draws:
            fitting.engine.check(posterior)

        kept = self.fitted(posterior)
        background = Background.of(self.sites)
        return FrailtyScan(
            self, kept, candidates, fitting.log_evidence, fitting.linearised, background
        )


def _terms_over_the_map(model: Model) -> dict[str, SiteTerm]:
    return {term.name: term for term in model.terms if isinstance(term, SiteTerm)}


@dataclass(frozen=True, eq=False)
class FittedModel:
    """The posterior of H0 or H1. `edges` are those of the baseline's intervals, by stratum."""

    study: FrailtyStudy
    edges: list[Array]
    posterior: Posterior

    @cached_property
    def model(self) -> Model:
        is_the_study_s = "model" in vars(self.study) and self.study.model.edges is self.edges
        return self.study.model if is_the_study_s else self.study.model_on(self.edges)

    @cached_property
    def scanned(self) -> SiteTerm:
        return self.study.scanned_in(self.model)

    @cached_property
    def likelihood(self) -> Hazards:
        """Without a term for the cluster, whose effect the scanned term's draws include."""
        return likelihood_of(self.model)

    def likelihood_with(self, window: Array | None) -> Hazards:
        """That of H0, or of H1 for a window."""
        if window is None:
            return self.likelihood
        cluster = ClusterEffect(self.scanned, window, self.study.priors)
        return self.likelihood.with_terms([*self.likelihood.predictor.terms, cluster])

    def ordinary_ratio(self, inside: Array, imputation: int = 0) -> tuple[float, float, float]:
        """Inside against outside, with its interval, by this model without the scanned field."""
        cohort = self.study.cohort
        has_events_inside = cohort.event[inside[cohort.site]].any()
        if not (has_events_inside and cohort.event[~inside[cohort.site]].any()):
            return (math.inf if has_events_inside else 0.0), math.nan, math.nan

        likelihood = (
            likelihood_of(self.model.imputed(imputation)) if imputation else self.likelihood
        )
        cluster = ClusterEffect(self.scanned, np.flatnonzero(inside), self.study.priors)
        latent = Latent(likelihood.with_terms([*likelihood.predictor.terms, cluster]))
        draws = self.posterior.flattened
        hyper = {
            term: [float(np.median(values)) for values in term.values_in(draws)]
            for term in latent.terms
        }
        hyper[self.scanned][0] = _NO_FRAILTY_SD
        means = {name: each.mean(axis=0)[None] for name, each in draws.items()}
        start = latent.predictor.vectors(means | {cluster.variable: np.zeros(1)})[0]
        start[latent.predictor.entries[self.scanned]] = 0
        _, mode = latent.mode(hyper, start)
        entry = latent.predictor.entries[cluster]
        sd = math.sqrt(latent.covariances_with(entry)[entry].item())
        ratio, lower, upper = np.exp(
            (mode[entry] + Z_95 * sd * np.array([0, -1, 1])) / cluster.unit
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
    def _means(self) -> GaussianStudy:
        """Step 3 scans the posterior means of the scanned term, as correlated values."""
        study = self.study
        term = self.kept.scanned
        draws = self.kept.posterior.flattened
        rho = self.kept.posterior.rho
        if term is not self.kept.model.frailty:
            rho = float(np.mean(term.prior.rho_of(term.values_in(draws))))
        means = draws[term.variable].mean(axis=0)
        return GaussianStudy(study.sites, means, study.counts, study.structure, rho)

    def problem(self, direction: int) -> Problem:
        term = self.kept.scanned
        precision = term.prior.scan_precision(self._means.rho, term.occupied)
        return gaussian_problem(self._means.values[term.occupied], precision, direction)

    @cached_property
    def _scores(self) -> Array:
        """Their sum over a window is positive if its mean, by least squares, is the higher one."""
        return self.problem(0).features.rows[:, 0]

    def shown(self, ratio: float) -> float:
        """A slope is scanned per standard deviation of its covariate, and read per unit."""
        return ratio ** (1 / self.kept.scanned.unit)

    def calibration(self, windows: WindowSet, direction: int) -> Scanner:
        study = self.study
        if self.background is None:
            own = model_factors(self.linearised, self.kept.scanned.prior, study.priors)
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
        study = self.study
        cohort = study.cohort
        excess = float(self._scores[inside[self.kept.scanned.occupied]].sum())
        if cohort.design.imputations:
            return study.effect(inside, excess, self._pooled_ratio(inside))
        if outcome_of(cohort).is_cox and cohort.is_plain:
            return study.effect(inside, excess, study.cox_ratio(inside, n_clusters, notes))
        return study.effect(inside, excess, self.kept.ordinary_ratio(inside))

    def _pooled_ratio(self, inside: Array) -> tuple[float, float, float]:
        """The ordinary ratio by Rubin's rules, over the imputations' own."""
        imputations = self.study.cohort.design.imputations
        assert imputations is not None
        own = np.array([self.kept.ordinary_ratio(inside, k) for k in range(imputations.count)])
        if np.isnan(own).any():
            return tuple(own[0])
        means, lowers, _ = np.log(own).T
        within = np.mean(((means - lowers) / Z_95) ** 2)
        sd = math.sqrt(within + (1 + 1 / len(own)) * means.var(ddof=1))
        return tuple(np.exp(means.mean() + Z_95 * sd * np.array([0, -1, 1])).tolist())

    def review(self, clusters: list[Cluster], notes: Notes) -> None:
        warn_of_few_events(clusters, notes)
        warn_of_uneven_follow_up(self.study.cohort, clusters, notes)

    def measures(self, inside: Array) -> dict[tuple[str, str], float]:
        measures = self._means.measures(inside)
        if self.kept.scanned is self.kept.model.frailty:
            return measures
        return {
            ("departure of the slope", measure): value
            for (variable, measure), value in measures.items()
            if variable == "frailty"
        }

    def estimates(self) -> dict[str, float]:
        posterior = self.kept.posterior
        found = {"h1_share": float(posterior.window is not None), "mean_rho": posterior.rho}
        if posterior.window is not None:
            found["mean_cluster_effect"] = float(posterior.mean("cluster_effect"))
        return found

    def by_site(self) -> pd.DataFrame:
        return self.study.by_site().join(self._means.by_site())
