"""Counts on the latent field: a Poisson or binomial likelihood, and the smoothed risks."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import expit, logit

from bayescan._common.arrays import Array
from bayescan._field.algebra.hessian import Curvature
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.draws import laplace_draws
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent, Likelihood
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.priors import Priors
from bayescan._field.scan.background import Background
from bayescan._space.sites.sites import Sites


class Counts(Likelihood):
    """One level. With `trials` the cases are binomial, and effects are on the log odds."""

    def __init__(
        self, structure: Structure, cases: Array, expected: Array, trials: Array | None
    ) -> None:
        self.structure, self.priors, self.occupied = structure, Priors(), np.flatnonzero(expected)
        self.steps = self.variances = np.empty(0)
        self._cases, self._is_binomial = cases[structure.order], trials is not None
        self._sizes = (expected if trials is None else trials)[structure.order]

    def start(self) -> float:
        rate = self._cases.sum() / self._sizes.sum()
        return float(logit(rate)) if self._is_binomial else math.log(rate)

    def _moments(self, point: Array) -> tuple[Array, Array, Array]:
        """Each site's cumulant function, and its two derivatives."""
        linear = point[:-1] + point[-1]
        if not self._is_binomial:
            means = self._sizes * np.exp(linear)
            return means, means, means
        means = self._sizes * expit(linear)
        return self._sizes * np.logaddexp(0, linear), means, means * expit(-linear)

    def evaluate(
        self, point: Array, curvature: Curvature | None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        cumulants, means, variances = self._moments(point)
        if curvature:
            diagonal, border, corner = curvature
            diagonal[:], border[:, 0], corner[0, 0] = variances, variances, variances.sum()
        residuals = self._cases - means
        return self._cases @ (point[:-1] + point[-1]) - cumulants.sum(), np.append(
            residuals, residuals.sum()
        )

    def information(self, point: Array) -> Array:
        return self._moments(point)[2][:, None]


@dataclass(frozen=True, eq=False)
class CountField:
    """What is kept of the fit. `risks` has each site's ratio, its limits and P(ratio > 1).

    `means` are the fitted cases of the occupied sites.
    """

    structure: Structure
    background: Background
    linearised: Linearised
    means: Array
    risks: Array
    sigma2: float
    rho: float

    @classmethod
    def fit(
        cls, sites: Sites, structure: Structure, cases: Array, expected: Array, trials: Array | None
    ) -> "CountField":
        likelihood = Counts(structure, cases, expected, trials)
        fit = fit_laplace(Latent(likelihood))
        draws, _ = laplace_draws(fit)
        linear = draws[:, structure.place] + draws[:, -1:]
        ratios = np.exp(linear) if trials is None else expit(linear) * trials.sum() / cases.sum()
        risks = np.column_stack(
            [np.quantile(ratios, [0.5, 0.025, 0.975], axis=0).T, (ratios > 1).mean(axis=0)]
        )
        means = likelihood._moments(fit.peak[1])[1][structure.place[likelihood.occupied]]
        return cls(
            structure,
            Background.of(sites),
            Linearised.around(fit),
            means,
            risks,
            fit.sigma2,
            fit.rho,
        )

    def noise(self, trials: Array | None, rng: np.random.Generator, count: int) -> Array:
        """Few cases are skewed, and normal replicates would make every lucky site stand out."""
        size, variances = (count, len(self.means)), self.linearised.diagonal
        drawn = (
            rng.poisson(self.means, size)
            if trials is None
            else rng.binomial(trials.astype(np.int64), self.means / trials, size)
        )
        noise = drawn - self.means
        return noise - np.outer(noise.sum(axis=1), variances / variances.sum())
