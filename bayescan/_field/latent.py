"""A likelihood on the field, and its mode for given hyperparameters.

The latent vector holds the spatial effects X in band order, then the likelihood's own parameters
(levels, such as a log baseline, and terms, such as coefficients), then the cluster effect α.
"""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.jit import vector_kernel
from bayescan._field.banded import Factor, factorise, solve
from bayescan._field.priors import Priors
from bayescan._field.structure import Structure

# Keeps the ICAR precision positive on a group of sites that has no data.
_JITTER = 1e-9

Curvature = tuple[Array, Array, Array]


@dataclass(frozen=True)
class Hyper:
    sigma2: float
    rho: float
    tau: float


class Likelihood(ABC):
    """The data, as a function of the frailties (in band order), the levels and the terms.

    `walk` is the structure of the levels' random walk, which leaves `n_flat` directions free.
    The terms have centred normal priors with these `variances`. `occupied` are the sites with data.
    """

    structure: Structure
    priors: Priors
    occupied: Array
    walk: Array
    n_flat: int
    variances: Array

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
def _with_priors(
    latent: Array,
    inside: Array,
    own_gradient: Array,
    diagonal: Array,
    prior: tuple[Array, Array],
    hessian: tuple[Array, Array, Array],
    with_hessian: bool,
) -> tuple[float, Array]:
    """The log prior, and the log posterior's gradient. `with_hessian` completes `hessian`."""
    (prior_band, prior_corner), (band, border, corner) = prior, hessian
    n_sites, width, n_dense = len(prior_band), prior_band.shape[1] - 1, len(prior_corner)
    pull, gradient, value = np.zeros(len(latent)), np.zeros(len(latent)), 0.0
    dense = latent[n_sites:]
    if with_hessian and len(inside):
        for m in range(n_dense):
            corner[-1, m] = 0.0
    for j in range(n_dense):
        total = 0.0
        for m in range(n_dense):
            total += prior_corner[j, m] * dense[m]
        pull[n_sites + j] = total
        for m in range(j + 1 if with_hessian else 0):
            corner[j, m] += prior_corner[j, m]
    for k in range(n_sites):
        first = max(0, width - k)
        row, near, pulled = (
            prior_band[k, first:],
            latent[k - width + first :],
            pull[k - width + first :],
        )
        here, total = latent[k], 0.0
        for j in range(width - first):
            total += row[j] * near[j]
            pulled[j] += row[j] * here
        pull[k] += total + prior_band[k, width] * here
        if with_hessian:
            for j in range(width + 1):
                band[k, j] = prior_band[k, j]
            band[k, width] += diagonal[k]
    for k in range(len(inside)):
        # α moves the frailties inside, so its derivatives are sums of theirs.
        gradient[-1] += own_gradient[k] * inside[k]
        if with_hessian:
            border[k, -1] = diagonal[k] * inside[k]
            for j in range(n_dense if inside[k] else 0):
                corner[-1, j] += border[k, j]
    for j in range(len(own_gradient)):
        gradient[j] += own_gradient[j]
    for j in range(len(latent)):
        value -= pull[j] / 2 * latent[j]
        gradient[j] -= pull[j]
    return value, gradient


class Latent:
    """H0; or H1, with a cluster effect on the sites at the positions `window`."""

    def __init__(self, likelihood: Likelihood, window: Array | None = None) -> None:
        self.likelihood, self.window = likelihood, window
        self.structure, self.priors = likelihood.structure, likelihood.priors
        self.order, self._laplacian = self.structure.banded
        self.n_sites, self.n_levels = len(self.order), len(likelihood.walk)
        self.n_terms = len(likelihood.variances)
        self.inside = np.empty(0, bool) if window is None else np.isin(self.order, window)
        self._variances = np.append(
            likelihood.variances, [self.priors.cluster_variance] * (window is not None)
        )
        self._fixed_corner = np.diag(np.append(np.zeros(self.n_levels), 1 / self._variances))
        groups = self.structure.constraint[self.order]
        self.factor = Factor.empty(self._laplacian.shape, len(self._fixed_corner), groups)
        self._diagonal = np.zeros(self.n_sites)

    def with_window(self, members: Array) -> "Latent":
        return Latent(self.likelihood, members)

    def split(self, latent: Array) -> tuple[Array, Array, Array, Array]:
        """X, the levels, the terms, and α as an array of one entry or none."""
        a, b = self.n_sites, self.n_sites + self.n_levels
        return latent[:a], latent[a:b], latent[b : b + self.n_terms], latent[b + self.n_terms :]

    def frailties(self, latent: Array) -> Array:
        """X + α on the window, in band order, for a latent vector or columns of them."""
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
        latent = np.zeros(self.n_sites + len(self._fixed_corner))
        self.split(latent)[1][:] = self.likelihood.start()
        return latent

    def evaluate(
        self, latent: Array, prior: tuple[Array, Array], hessian: bool, is_cautious: bool = False
    ) -> tuple[float, Array]:
        """The log posterior and its gradient. `hessian` also fills `factor`."""
        parts = self.factor[:3]
        room = (self._diagonal, *parts[1:]) if hessian else None
        value, own = self.likelihood.evaluate(self.point(latent), room, is_cautious)
        added, gradient = _with_priors(
            latent, self.inside, own, self._diagonal, prior, parts, hessian
        )
        return value + added, gradient

    def prior(self, hyper: Hyper) -> tuple[Array, Array]:
        """The prior precision, as a band and a corner."""
        band = self._laplacian * (hyper.rho / hyper.sigma2)
        band[:, -1] += max(1 - hyper.rho, _JITTER) / hyper.sigma2
        corner = self._fixed_corner.copy()
        corner[: self.n_levels, : self.n_levels] = hyper.tau * self.likelihood.walk
        return band, corner

    def mode(self, hyper: Hyper, start: Array) -> tuple[float, Array]:
        """Laplace's log marginal likelihood and the mode. Leaves the Hessian's factor in `factor`.

        Newton's method reuses a factor for as long as it converges quickly.
        """
        prior, latent, previous, is_fresh = self.prior(hyper), start, math.inf, True
        value, gradient = self.evaluate(latent, prior, True)
        for _ in range(200):
            if is_fresh and not math.isfinite(log_det := factorise(self.factor)):
                self.evaluate(latent, prior, True, is_cautious=True)
                log_det = factorise(self.factor)
            step = solve(self.factor, gradient)
            gain = float(step @ gradient)
            if gain < 1e-6 and is_fresh:
                return value + gain / 2 - log_det / 2 + self._log_normaliser(hyper), latent + step
            is_fresh = gain < 2e-5 or gain > 0.1 * previous or gain > 30
            for _ in range(40):
                with np.errstate(all="ignore"):
                    trial, gradient = self.evaluate(latent + step, prior, is_fresh)
                if trial >= value - 1e-7:
                    break
                step /= 2
            latent, value, previous = latent + step, trial, gain
        raise InputError(
            "The frailty model has no stable fit to these data. Look for covariates with extreme "
            "values or with levels that have no events, or give narrower priors."
        )

    def _log_normaliser(self, hyper: Hyper) -> float:
        """The priors' constants, without the 2π of each dimension that the integral cancels."""
        n_flat = self.likelihood.n_flat
        spatial = self.structure.log_determinant(hyper.rho, hyper.sigma2)
        levels = (self.n_levels - n_flat) * math.log(hyper.tau) + n_flat * math.log(2 * math.pi)
        return float(spatial + levels - np.log(self._variances).sum()) / 2
