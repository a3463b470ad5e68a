"""A model: a likelihood and its terms. Here is its mode, for given hyperparameters.

With x the effects of all terms, θ the hyperparameters and H the posterior precision at the mode x̂,
Laplace's approximation of the marginal likelihood is

    ln p(y | θ) = ln p(y | x̂) − x̂′Q(θ) x̂ / 2 + ln |Q(θ)| / 2 − ln |H| / 2
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.errors import InputError
from bayescan._common.jit import kernel
from bayescan._field.algebra.curvature import Curvature
from bayescan._field.algebra.hessian import Hessian
from bayescan._field.laplace.predictor import Predictor
from bayescan._field.terms.term import Term

# Newton's gain is twice the rise in the log posterior that its step promises. It stops at the
# first of these; and where only the density is wanted, at the second, which is right to 0.005.
_SETTLED_GAIN = 1e-6
_ROUGH_GAIN = 1e-4
_MOST_STEPS = 200
_MOST_HALVINGS = 40


class Likelihood(ABC):
    """The data, as a function of the latent vector of a `predictor`."""

    predictor: Predictor

    @abstractmethod
    def with_terms(self, terms: Sequence[Term]) -> Self:
        """The same data under other terms."""

    @abstractmethod
    def new_curvature(self) -> Curvature:
        """Room for what `evaluate` writes."""

    @abstractmethod
    def start(self) -> Array:
        """A first guess at the latent vector."""

    @abstractmethod
    def evaluate(
        self, point: Array, curvature: Curvature | None = None, is_cautious: bool = False
    ) -> tuple[float, Array]:
        """The log-likelihood and its gradient. Minus its Hessian goes into `curvature`.

        A likelihood that is not concave writes, if `is_cautious`, a positive stand-in.
        """

    @abstractmethod
    def information(self, point: Array, row_factors: Array | None = None) -> Curvature:
        """The expected information, with each row's share multiplied by a factor."""


class Precision:
    """The prior precision Q(θ) of some terms laid end to end, as its lower triangle's entries."""

    def __init__(self, terms: Sequence[Term]) -> None:
        self._terms = terms
        starts = offsets_of(np.array([term.prior.size for term in terms]))
        matrices = [
            (start + rows, start + columns, values)
            for term, start in zip(terms, starts, strict=False)
            for rows, columns, values in term.prior.entries
        ]
        self.rows, self.columns, self._values = map(np.concatenate, zip(*matrices, strict=True))
        self._lengths = np.array([len(values) for _, _, values in matrices])

        # One column of unit length for each group of effects that sums to zero.
        constraints = [np.empty((starts[-1], 0))]
        for term, start in zip(terms, starts, strict=False):
            groups = term.prior.constraints()
            for group in range(groups.max(initial=-1) + 1):
                members = start + np.flatnonzero(groups == group)
                constraints.append(np.zeros(starts[-1]))
                constraints[-1][members] = len(members) ** -0.5
        self.constraints = np.column_stack(constraints)

    def values(self, hyper: dict[Term, list[float]]) -> Array:
        weights = [weight for term in self._terms for weight in term.prior.weights(hyper[term])]
        return self._values * np.repeat(weights, self._lengths)

    def log_determinant(self, hyper: dict[Term, list[float]]) -> float:
        return sum(term.prior.log_determinant(hyper[term]) for term in self._terms)

    def add_log_prior(self, values: Array, point: Array, gradient: Array) -> float:
        """Return −x′Qx / 2, and add its gradient to `gradient`."""
        return _add_log_prior(self.rows, self.columns, values, point, gradient)


@kernel
def _add_log_prior(
    rows: Array, columns: Array, values: Array, point: Array, gradient: Array
) -> float:
    log_prior = 0.0
    for k in range(len(values)):
        row = rows[k]
        column = columns[k]
        product = values[k] * point[row] * point[column]
        gradient[row] -= values[k] * point[column]
        if row == column:
            log_prior -= product / 2
        else:
            log_prior -= product
            gradient[column] -= values[k] * point[row]
    return log_prior


class Latent:
    """The posterior of the terms' effects. `like` is a model that lacks only some last columns.

    The hyperparameters of all terms form one vector of coordinates, in the order of the terms.
    `axes` has each term's positions in it.
    """

    def __init__(self, likelihood: Likelihood, like: Latent | None = None) -> None:
        self.likelihood = likelihood
        self.predictor = likelihood.predictor
        self.terms = self.predictor.terms
        self.hyperparameters = [each for term in self.terms for each in term.prior.hyperparameters]
        starts = offsets_of(np.array([len(term.prior.hyperparameters) for term in self.terms]))
        self.axes = {
            term: list(range(start, stop))
            for term, start, stop in zip(self.terms, starts, starts[1:], strict=False)
        }
        self.precision = Precision(self.terms)
        self.hessian: Hessian = Hessian(
            likelihood.new_curvature(),
            self.precision.rows,
            self.precision.columns,
            self.precision.constraints,
            like.hessian.elimination if like else None,
        )

    def with_term(self, term: Term) -> Latent:
        """The model with a further term of columns, such as a cluster's effect."""
        return Latent(self.likelihood.with_terms([*self.terms, term]), like=self)

    def hyper_at(self, coordinates: Array) -> dict[Term, list[Any]]:
        """By term, the values of its hyperparameters. Several points may stand in rows."""
        return {
            term: [self.hyperparameters[axis].value_at(coordinates[..., axis]) for axis in axes]
            for term, axes in self.axes.items()
        }

    def log_density(
        self, coordinates: Array, start: Array, *, is_warm: bool = False
    ) -> tuple[float, Array]:
        """ln p(y | θ) + ln p(θ) at these coordinates, and the latent mode there."""
        log_marginal, mode = self.mode(
            self.hyper_at(coordinates), start, _ROUGH_GAIN, is_warm=is_warm
        )
        for hyperparameter, coordinate in zip(self.hyperparameters, coordinates, strict=True):
            log_marginal += hyperparameter.log_density(coordinate)
        return float(log_marginal), mode

    def mode(
        self,
        hyper: dict[Term, list[float]],
        start: Array,
        settled_gain: float = _SETTLED_GAIN,
        *,
        is_warm: bool = False,
    ) -> tuple[float, Array]:
        """ln p(y | θ) and the mode, by Newton's method. It leaves `hessian` factorised there.

        A factor is used again for as long as the steps converge quickly. With `is_warm`, the first
        step takes the likelihood's curvature from the last mode, which must be near.
        """
        prior_values = self.precision.values(hyper)

        def log_posterior(point: Array, with_curvature: bool) -> tuple[float, Array]:
            curvature = self.hessian.curvature if with_curvature else None
            value, gradient = self.likelihood.evaluate(point, curvature)
            return value + self.precision.add_log_prior(prior_values, point, gradient), gradient

        point = start
        previous_gain = math.inf
        is_fresh = not is_warm  # Whether the curvature is that at `point`.
        value, gradient = log_posterior(point, is_fresh)
        if is_warm:
            self._factorise(point, prior_values)
        for _ in range(_MOST_STEPS):
            if is_fresh:
                log_determinant = self._factorise(point, prior_values)
            step = self.hessian.solve(gradient)
            gain = float(step @ gradient)
            if gain < settled_gain and is_fresh:
                log_ratio = self.precision.log_determinant(hyper) - log_determinant
                return value + gain / 2 + log_ratio / 2, point + step

            # The curvature is renewed for the last step, and when the old one no longer serves.
            is_fresh = gain < 20 * settled_gain or gain > 0.1 * previous_gain or gain > 30
            # Near the mode, a likelihood by quadrature may not rise where its gradient says.
            least_value = value - (0.01 if gain < 0.01 else 1e-7)
            for _ in range(_MOST_HALVINGS):
                with np.errstate(all="ignore"):
                    value, gradient = log_posterior(point + step, is_fresh)
                if value >= least_value:
                    break
                step /= 2
            point = point + step
            previous_gain = gain
        raise InputError(
            "The frailty model has no stable fit to these data. Look for covariates with extreme "
            "values or with levels that have no events, or give narrower priors."
        )

    def _factorise(self, point: Array, prior_values: Array) -> float:
        log_determinant = self.hessian.factorise(prior_values)
        if not math.isfinite(log_determinant):
            self.likelihood.evaluate(point, self.hessian.curvature, is_cautious=True)
            log_determinant = self.hessian.factorise(prior_values)
        return log_determinant

    def covariances_with(self, entries: slice) -> Array:
        """Those of every entry (rows) with some of them, at the last mode."""
        n_entries = entries.stop - entries.start
        return self.hessian.solve(np.eye(self.predictor.size, n_entries, k=-entries.start))
