"""A likelihood on the field, and its mode for given hyperparameters.

The latent vector holds the spatial effects X in the order of `Structure.order`, then the
likelihood's own parameters
(levels, such as a log baseline, and terms, such as coefficients), then the cluster effect α.
"""

import math
from abc import ABC, abstractmethod

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.jit import vector_kernel
from bayescan._field.algebra.hessian import Curvature, Hessian, Hyper, LevelsFirst
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors


class Likelihood(ABC):
    """The data, as a function of the frailties (in that order), the levels and the terms.

    The levels follow a random walk, which takes a step wherever `steps` is 1 and else starts anew.
    The terms have centred normal priors with these `variances`. `occupied` are the sites with data.
    """

    structure: Structure
    priors: Priors
    occupied: Array
    steps: Array
    variances: Array
    links_levels = False  # Whether the curvature has entries between two levels.

    @abstractmethod
    def start(self) -> float:
        """A first guess at the levels."""

    @abstractmethod
    def evaluate(
        self, point: Array, curvature: Curvature | None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        """The log-likelihood and its gradient at a point of frailties, levels and terms.

        `curvature` has room for minus the Hessian: its diagonal in the frailties, the border of
        frailties by the rest, and the corner's lower triangle. The last two may have a spare
        column. A likelihood that is not concave gives, if `is_cautious`, a positive stand-in.
        """

    @abstractmethod
    def information(self, point: Array) -> Array:
        """The expected information in each cell of sites by levels."""


@vector_kernel
def _add_priors(
    latent: Array,
    gradient: Array,
    laplacian: tuple[Array, Array, Array],
    steps: Array,
    precisions: Array,
    hyper: tuple[float, float, float],
) -> float:
    """Add the log prior's gradient, and return its value."""
    (indptr, indices, data), (sigma2, rho, tau) = laplacian, hyper
    n_sites, value = len(indptr) - 1, 0.0
    for k in range(n_sites):
        pull = (1 - rho) * latent[k]
        for p in range(indptr[k], indptr[k + 1]):
            pull += rho * data[p] * latent[indices[p]]
        gradient[k] -= pull / sigma2
        value -= pull / sigma2 * latent[k] / 2
    for j in range(n_sites, n_sites + len(steps)):
        rise = latent[j + 1] - latent[j]
        pull = tau * steps[j - n_sites] * rise
        gradient[j] += pull
        gradient[j + 1] -= pull
        value -= pull * rise / 2
    for j in range(len(precisions)):
        place = len(latent) - len(precisions) + j
        gradient[place] -= precisions[j] * latent[place]
        value -= precisions[j] * latent[place] ** 2 / 2
    return value


class Latent:
    """H0; or H1, with a cluster effect on the sites at the positions `window`."""

    def __init__(self, likelihood: Likelihood, window: Array | None = None) -> None:
        self.likelihood, self.window = likelihood, window
        self.structure, self.priors = likelihood.structure, likelihood.priors
        self.order, ordered = self.structure.order, self.structure.ordered
        self._laplacian = (
            ordered.indptr.astype(np.int64),
            ordered.indices.astype(np.int64),
            ordered.data.astype(float),
        )
        self.n_sites, self.n_levels = len(self.order), len(likelihood.steps) + 1
        self.n_terms = len(likelihood.variances)
        self.inside = np.empty(0, bool) if window is None else np.isin(self.order, window)
        variances = [*likelihood.variances, *[self.priors.cluster_variance] * (window is not None)]
        self._precisions = 1 / np.array(variances, float)
        has_many_levels = self.n_levels > max(self.n_sites, 100) and not likelihood.links_levels
        kind = LevelsFirst if has_many_levels else Hessian
        self.hessian = kind(self.structure, likelihood.steps, self._precisions)

    def with_window(self, members: Array) -> "Latent":
        return Latent(self.likelihood, members)

    def split(self, latent: Array) -> tuple[Array, Array, Array, Array]:
        """X, the levels, the terms, and α as an array of one entry or none."""
        a, b = self.n_sites, self.n_sites + self.n_levels
        return latent[:a], latent[a:b], latent[b : b + self.n_terms], latent[b + self.n_terms :]

    def frailties(self, latent: Array) -> Array:
        """X + α on the window, for a latent vector or columns of them."""
        spatial, _, _, alpha = self.split(latent)
        return spatial + np.multiply.outer(self.inside, alpha[0]) if len(alpha) else spatial

    def point(self, latent: Array) -> Array:
        """What the likelihood depends on."""
        if self.window is None:
            return latent
        point = latent[:-1].copy()
        point[: self.n_sites] += latent[-1] * self.inside
        return point

    def start(self) -> Array:
        latent = np.zeros(self.n_sites + self.n_levels + len(self._precisions))
        self.split(latent)[1][:] = self.likelihood.start()
        return latent

    def evaluate(
        self, latent: Array, hyper: Hyper, with_curvature: bool, is_cautious: bool = False
    ) -> tuple[float, Array]:
        """The log posterior, up to `log_normaliser`, and its gradient."""
        room = self.hessian.curvature if with_curvature else None
        value, gradient = self.likelihood.evaluate(self.point(latent), room, is_cautious)
        if self.window is not None:
            # α moves the frailties inside, so its derivatives are sums of theirs.
            gradient = np.append(gradient, gradient[: self.n_sites] @ self.inside)
            if room:
                diagonal, border, corner = room
                border[:, -1] = diagonal * self.inside
                corner[-1] = border[self.inside].sum(axis=0)
        parts = self._laplacian, self.likelihood.steps, self._precisions
        return value + _add_priors(
            latent, gradient, *parts, (hyper.sigma2, hyper.rho, hyper.tau)
        ), gradient

    def covariance_with(self, entry: int) -> Array:
        """That of every entry with one of them, at the last mode."""
        unit = np.zeros(self.n_sites + self.n_levels + len(self._precisions))
        unit[entry] = 1
        return self.hessian.solve(unit)

    def mode(self, hyper: Hyper, start: Array) -> tuple[float, Array]:
        """Laplace's log marginal likelihood and the mode. Leaves `hessian` factorised there.

        Newton's method reuses a factor for as long as it converges quickly.
        """
        latent, previous, is_fresh = start, math.inf, True
        value, gradient = self.evaluate(latent, hyper, True)
        for _ in range(200):
            if is_fresh and not math.isfinite(log_det := self.hessian.factorise(hyper)):
                self.evaluate(latent, hyper, True, is_cautious=True)
                log_det = self.hessian.factorise(hyper)
            step = self.hessian.solve(gradient)
            gain = float(step @ gradient)
            if gain < 1e-6 and is_fresh:
                return value + gain / 2 - log_det / 2 + self.log_normaliser(hyper), latent + step
            is_fresh = gain < 2e-5 or gain > 0.1 * previous or gain > 30
            for _ in range(40):
                with np.errstate(all="ignore"):
                    trial, gradient = self.evaluate(latent + step, hyper, is_fresh)
                # Near the mode, a likelihood by quadrature may not rise where its gradient says.
                if trial >= value - (0.01 if gain < 0.01 else 1e-7):
                    break
                step /= 2
            latent, value, previous = latent + step, trial, gain
        raise InputError(
            "The frailty model has no stable fit to these data. Look for covariates with extreme "
            "values or with levels that have no events, or give narrower priors."
        )

    def log_normaliser(self, hyper: Hyper) -> float:
        """The priors' constants, without the 2π of each dimension that the integral cancels."""
        n_flat = self.n_levels - self.likelihood.steps.sum()
        spatial = self.structure.log_determinant(hyper.rho, hyper.sigma2)
        levels = (self.n_levels - n_flat) * math.log(hyper.tau) + n_flat * math.log(2 * math.pi)
        return float(spatial + levels + np.log(self._precisions).sum()) / 2
