"""Counts on the latent field: a Poisson or binomial likelihood, and the smoothed risks."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy.special import expit, logit

from bayescan._common.arrays import Array
from bayescan._counts.model.rows import CountRows
from bayescan._field.algebra.curvature import Curvature, Links
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.draws import laplace_draws
from bayescan._field.laplace.integration import LaplaceFit, fit_laplace
from bayescan._field.laplace.latent import Latent, Likelihood
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.laplace.predictor import Predictor
from bayescan._field.priors import Priors
from bayescan._field.scan.background import Background
from bayescan._field.terms.basic import Coefficients, Frailty, Intercept
from bayescan._field.terms.registry import FIELDS, check_terms, written_terms
from bayescan._field.terms.term import Rows, Setting, Term, WrittenTerm
from bayescan._space.sites.sites import Sites


class Counts(Likelihood):
    """Poisson cases with the mean size × exp(η); or binomial ones, with η the log odds.

    With b the cumulant function, the log-likelihood is Σ cases × η − size × b(η).
    """

    def __init__(
        self, terms: Sequence[Term], rows: Rows, cases: Array, sizes: Array, is_binomial: bool
    ) -> None:
        self.predictor = Predictor(terms, rows)
        self._cases = cases
        self._sizes = sizes
        self._is_binomial = is_binomial

    def with_terms(self, terms: Sequence[Term]) -> Self:
        return type(self)(terms, self.predictor.rows, self._cases, self._sizes, self._is_binomial)

    def new_curvature(self) -> Curvature:
        predictor = self.predictor
        links = Links.among(predictor.levels, predictor.n_indexed)
        return Curvature(links, predictor.size - predictor.n_indexed)

    def start(self) -> Array:
        rate = self._cases.sum() / self._sizes.sum()
        point = np.zeros(self.predictor.size)
        for term, entries in self.predictor.entries.items():
            if isinstance(term, Intercept):
                point[entries] = logit(rate) if self._is_binomial else math.log(rate)
        return point

    def moments(self, linear: Array) -> tuple[Array, Array, Array]:
        """By row, size × b(η) and its two derivatives, the mean and the variance."""
        if not self._is_binomial:
            means = self._sizes * np.exp(linear)
            return means, means, means
        means = self._sizes * expit(linear)
        return self._sizes * np.logaddexp(0, linear), means, means * expit(-linear)

    def evaluate(
        self, point: Array, curvature: Curvature | None = None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        linear = self.predictor.by_row(point)
        cumulants, means, variances = self.moments(linear)
        if curvature is not None:
            self._write(variances, curvature)
        gradient = self.predictor.gradient_by_row(self._cases - means)
        return float(self._cases @ linear - cumulants.sum()), gradient

    def information(self, point: Array, row_factors: Array | None = None) -> Curvature:
        _, _, variances = self.moments(self.predictor.by_row(point))
        curvature = self.new_curvature()
        self._write(variances if row_factors is None else variances * row_factors, curvature)
        return curvature

    def _write(self, variances: Array, curvature: Curvature) -> None:
        predictor = self.predictor
        scattered = predictor.levels, predictor.multipliers
        curvature.clear()
        curvature.add_outer_products(variances, *scattered, predictor.columns, predictor.n_indexed)


@dataclass(frozen=True, eq=False)
class CountModel:
    """The terms of a model of counts: the sites' field, a level, and the formula's."""

    sites: Sites
    structure: Structure
    rows: CountRows
    is_binomial: bool
    priors: Priors

    @cached_property
    def setting(self) -> Setting:
        rows = self.rows
        matrix = rows.covariates
        spread = matrix.std(axis=0)
        standardised = (matrix - matrix.mean(axis=0)) / spread
        groups = pd.DataFrame(index=range(len(matrix)))
        names = [f"column {number}" for number in range(matrix.shape[1])]
        if rows.design is not None:
            groups = rows.design.groups
            names = rows.design.terms
        return Setting(
            rows=Rows(rows.site, matrix, standardised, groups),
            column_names=names,
            spread=spread,
            individual=None,
            site_ids=self.sites.ids,
            structure=self.structure,
            field=FIELDS[self.structure.frailty],
            priors=self.priors,
        )

    @cached_property
    def frailty(self) -> Frailty:
        return Frailty(self.setting)

    @cached_property
    def written(self) -> list[WrittenTerm]:
        return written_terms(self.rows.written, self.setting)

    def fit(self) -> tuple[LaplaceFit, Counts]:
        rows = self.rows
        check_terms(rows.written, self.setting, [])
        coefficients = Coefficients(self.setting, np.arange(rows.covariates.shape[1]))
        level = Intercept(self.priors.baseline_variance)
        # Poisson sizes are expected cases, so that the level's prior is centred whatever the unit.
        sizes = rows.exposure * rows.cases.sum() / rows.exposure.sum()
        likelihood = Counts(
            [self.frailty, level, coefficients, *self.written],
            self.setting.rows,
            rows.cases,
            rows.population if self.is_binomial else sizes,
            self.is_binomial,
        )
        return fit_laplace(Latent(likelihood)), likelihood

    def relative_risks(self, draws: dict[str, Array]) -> Array:
        """Draws of each site's risk against the whole map's, with the formula allowed for."""
        rows = self.rows
        linear = draws["frailty"] + draws["intercept"][:, None]
        if self.is_binomial:
            return expit(linear) * rows.population.sum() / rows.cases.sum()
        if not rows.covariates.size and not self.written:
            return np.exp(linear)
        expected = rows.by_site(rows.expected(), len(self.sites))
        ratios = np.exp(draws["frailty"])
        return ratios * (expected.sum() / (ratios @ expected))[:, None]


@dataclass(frozen=True, eq=False)
class CountField:
    """What is kept of the fit. `risks` has each site's ratio, its limits and P(ratio > 1).

    `means` are the fitted cases of the occupied sites. Older files have no `priors`.
    """

    structure: Structure
    background: Background
    linearised: Linearised
    means: Array
    risks: Array
    sigma2: float
    rho: float
    priors: Priors | None = None

    @classmethod
    def of(cls, model: CountModel) -> CountField:
        fit, likelihood = model.fit()
        frailty = model.frailty
        ratios = model.relative_risks(laplace_draws(fit))
        limits = np.quantile(ratios, [0.5, 0.025, 0.975], axis=0).T
        _, means, _ = likelihood.moments(likelihood.predictor.by_row(fit.peak.mode))
        return cls(
            structure=model.structure,
            background=Background.of(model.sites),
            linearised=Linearised.around(fit, frailty),
            means=np.bincount(model.rows.site, means)[frailty.occupied],
            risks=np.column_stack([limits, (ratios > 1).mean(axis=0)]),
            sigma2=fit.sigma2(frailty),
            rho=fit.rho(frailty),
            priors=model.priors,
        )

    def noise(self, trials: Array | None, rng: np.random.Generator, count: int) -> Array:
        """Few cases are skewed, and normal replicates would make every lucky site stand out."""
        size = count, len(self.means)
        if trials is None:
            drawn = rng.poisson(self.means, size)
        else:
            drawn = rng.binomial(trials.astype(np.int64), self.means / trials, size)
        return self.linearised.unexplained(drawn - self.means)
