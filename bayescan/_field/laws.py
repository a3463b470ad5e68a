"""The prior laws of single numbers, such as a standard deviation or a correlation.

Both engines work on the whole real line. So a law gives the density of its *coordinate* t, with the
Jacobian in it: t = ln(x − lower) for a number without an upper bound, and else the logit of its
place between the bounds.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import expit

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError

_N_NODES = 2001
_NEGLIGIBLE = 60.0  # A table ends where the log density is this far below its peak.
_WIDEST = 30.0  # The coordinates within which a PyMC distribution is examined.


class Law(ABC):
    lower: float = 0.0
    upper: float = math.inf

    @abstractmethod
    def log_density(self, coordinate: Any) -> Any: ...

    @abstractmethod
    def in_pymc(self, name: str) -> Any:
        """A new variable of the PyMC model that is being built."""

    def number_at(self, coordinate: Any) -> Any:
        return _number_at(coordinate, self.lower, self.upper)

    def log_density_of_number(self, number: Array) -> Array:
        """The density of the number itself. Outside the bounds, it is that just inside them."""
        above = np.maximum(number - self.lower, 1e-100)
        coordinate = np.log(above)
        if math.isfinite(self.upper):
            coordinate -= np.log(np.maximum(self.upper - number, 1e-100))
        log_density = self.log_density(coordinate)
        log_density -= _log_jacobian(coordinate, self.lower, self.upper)
        is_inside = (number > self.lower) & (number < self.upper)
        return np.where(is_inside, log_density, -2 * _NEGLIGIBLE)


def _number_at(coordinate: Any, lower: float, upper: float) -> Any:
    if math.isinf(upper):
        return lower + np.exp(coordinate)
    return lower + (upper - lower) * expit(coordinate)


def _log_jacobian(coordinate: Array, lower: float, upper: float) -> Array:
    if math.isinf(upper):
        return coordinate
    return math.log(upper - lower) - np.logaddexp(0, coordinate) - np.logaddexp(0, -coordinate)


@dataclass(frozen=True)
class Gamma(Law):
    shape: float
    rate: float

    def log_density(self, coordinate: Any) -> Any:
        normaliser = self.shape * math.log(self.rate) - math.lgamma(self.shape)
        return normaliser + self.shape * coordinate - self.rate * np.exp(coordinate)

    def in_pymc(self, name: str) -> Any:
        import pymc as pm

        return pm.Gamma(name, alpha=self.shape, beta=self.rate)

    def __str__(self) -> str:
        return f"Gamma({self.shape:g}, {self.rate:g})"


@dataclass(frozen=True)
class Exponential(Law):
    """The penalised-complexity prior of a scale: it exceeds `bound` with this `probability`."""

    bound: float
    probability: float

    @property
    def rate(self) -> float:
        return -math.log(self.probability) / self.bound

    def log_density(self, coordinate: Any) -> Any:
        return math.log(self.rate) + coordinate - self.rate * np.exp(coordinate)

    def in_pymc(self, name: str) -> Any:
        import pymc as pm

        return pm.Exponential(name, lam=self.rate)

    def __str__(self) -> str:
        return f"an exponential law with a probability of {self.probability:g} above {self.bound:g}"


@dataclass(frozen=True)
class Beta(Law):
    a: float
    b: float

    upper = 1.0

    def log_density(self, coordinate: Any) -> Any:
        normaliser = math.lgamma(self.a + self.b) - math.lgamma(self.a) - math.lgamma(self.b)
        log_number = -np.logaddexp(0, -coordinate)
        log_complement = -np.logaddexp(0, coordinate)
        return normaliser + self.a * log_number + self.b * log_complement

    def in_pymc(self, name: str) -> Any:
        import pymc as pm

        return pm.Beta(name, alpha=self.a, beta=self.b)

    def __str__(self) -> str:
        return f"Beta({self.a:g}, {self.b:g})"


@dataclass(frozen=True, eq=False)
class Tabulated(Law):
    """Any law, as its log density at evenly spaced coordinates from `first` to `last`.

    A cubic spline joins the nodes, and straight lines go on beyond them. So a saved file needs
    only numbers, and fitting needs no PyMC. `source` is the user's distribution, until it is saved.
    """

    text: str
    lower: float = field()
    upper: float = field()
    first: float
    last: float
    log_densities: Array = field(repr=False)
    source: Any = field(default=None, repr=False, compare=False)

    @property
    def nodes(self) -> Array:
        return np.linspace(self.first, self.last, len(self.log_densities))

    @cached_property
    def spline(self) -> Any:
        from scipy.interpolate import CubicSpline

        return CubicSpline(self.nodes, self.log_densities)

    def log_density(self, coordinate: Any) -> Any:
        inside = np.clip(coordinate, self.first, self.last)
        return self.spline(inside) + self.spline(inside, 1) * (coordinate - inside)

    def in_pymc(self, name: str) -> Any:
        import pymc as pm

        if self.source is not None:
            from pymc.distributions.shape_utils import change_dist_size

            # A copy, so that one distribution can serve several variables and models.
            copy = change_dist_size(self.source, new_size=())
            return pm.modelcontext(None).register_rv(copy, name)
        numbers, distinct = np.unique(self.number_at(self.nodes), return_index=True)
        log_densities = self.log_densities - _log_jacobian(self.nodes, self.lower, self.upper)
        return pm.Interpolated(name, x_points=numbers, pdf_points=np.exp(log_densities[distinct]))

    def __str__(self) -> str:
        return self.text

    @classmethod
    def of(cls, text: str, log_density: Any, lower: float, upper: float) -> Tabulated:
        """From a function that gives the log density of numbers between the bounds."""

        def at(coordinates: Array) -> Array:
            with np.errstate(all="ignore"):
                values = log_density(_number_at(coordinates, lower, upper))
            values = values + _log_jacobian(coordinates, lower, upper)
            return np.where(np.isfinite(values), values, -np.inf)

        nodes = np.linspace(-_WIDEST, _WIDEST, 10 * _N_NODES)
        values = at(nodes)
        relevant = nodes[values > values.max() - _NEGLIGIBLE]
        nodes = np.linspace(relevant[0], relevant[-1], _N_NODES)
        return cls(text, lower, upper, float(nodes[0]), float(nodes[-1]), at(nodes))


def is_pymc_distribution(value: Any) -> bool:
    return type(value).__module__.startswith("pytensor.")


def law_of_distribution(name: str, distribution: Any, most: float = math.inf) -> Tabulated:
    """A PyMC distribution of one number between 0 and `most`. `name` is the prior's, for errors."""
    import pymc as pm
    import pytensor
    import pytensor.tensor as pt

    example = "pm.HalfNormal.dist(0.5)" if math.isinf(most) else "pm.Beta.dist(2, 2)"
    way_out = f"Give one such as {example}."
    if distribution.ndim or not distribution.dtype.startswith("float") or not distribution.owner:
        raise InputError(f"The prior {name} must be the law of one real number. {way_out}")
    numbers = pt.dvector()
    try:
        graph = pm.logp(distribution, numbers, warn_rvs=False)
        log_density = pytensor.function([numbers], graph, mode="FAST_COMPILE")
        log_density(np.array([0.5]))
    except (NotImplementedError, ValueError, RuntimeError) as error:
        raise InputError(f"The prior {name} has no density ({error}). {way_out}") from None

    lower, upper = _support(log_density)
    if not 0 <= lower < upper <= most:
        allowed = "above 0" if math.isinf(most) else f"between 0 and {most:g}"
        raise InputError(f"The prior {name} must allow only numbers {allowed}. {way_out}")
    law = Tabulated.of(_text_of(distribution), log_density, lower, upper)
    # A vague Gamma law has most of its mass beyond any table, so only an excess is telling.
    mass = np.trapezoid(np.exp(law.log_densities), law.nodes)
    if not (np.isfinite(law.log_densities).all() and 0 < mass < 1.01):
        raise InputError(f"The prior {name} must be a proper law without gaps. {way_out}")
    return Tabulated(law.text, lower, upper, law.first, law.last, law.log_densities, distribution)


def _support(log_density: Any) -> tuple[float, float]:
    """The bounds of a law, by bisection from the numbers at which its density is not zero."""

    def is_possible(numbers: Any) -> Array:
        with np.errstate(all="ignore"):
            return log_density(np.atleast_1d(numbers)) > -np.inf

    positive = np.exp(np.linspace(-_WIDEST, _WIDEST, 10 * _N_NODES))
    tried = np.concatenate([-positive[::-1], positive])
    possible = np.flatnonzero(is_possible(tried))
    if not len(possible) or tried[possible[0]] < 0:
        return -math.inf, math.inf

    def edge(inside: float, outside: float) -> float | None:
        for _ in range(50):
            middle = (inside + outside) / 2
            if is_possible(middle)[0]:
                inside = middle
            else:
                outside = middle
        with np.errstate(all="ignore"):
            has_underflowed = log_density(np.array([inside]))[0] < -500
        return None if has_underflowed else float(f"{inside:.12g}")

    first = possible[0]
    last = possible[-1]
    lower = edge(tried[first], tried[first - 1]) if tried[first - 1] > 0 else None
    upper = edge(tried[last], tried[last + 1]) if last + 1 < len(tried) else None
    return lower or 0.0, upper or math.inf


def _text_of(distribution: Any) -> str:
    """As PyMC prints it, such as "HalfNormal(0, 0.5)"."""
    from pymc.printing import str_for_dist

    try:
        return str(str_for_dist(distribution))
    except (AttributeError, TypeError, ValueError):  # It knows only PyMC's own distributions.
        return "a law written in PyMC"
