"""The priors that a user chooses for the frailty model."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from bayescan._common.errors import InputError, number_within
from bayescan._common.version import ADDED_LATER
from bayescan._field.laws import (
    Beta,
    Exponential,
    Gamma,
    Law,
    is_pymc_distribution,
    law_of_distribution,
)

_VAGUE_PRECISION = (0.001, 0.001)
_TERM_SD = (1.0, 0.01)


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the frailty model, for both engines. The defaults are the thesis's.

    Each scale and correlation takes a pair of numbers, as described, or any PyMC distribution of
    one number, such as ``pm.HalfNormal.dist(0.5)``.

    Parameters
    ----------
    rho : (a, b) or distribution
        Beta prior on the spatial correlation ρ.
    frailty_precision : (shape, rate) or distribution
        Gamma prior on 1/σ².
    frailty_sd : (bound, probability) or distribution, optional
        In place of that, a penalised-complexity prior: σ is exponential, and exceeds the bound
        with this probability.
    cluster_variance : float
        Variance of the normal prior on the cluster effect α. Bayes factors depend on it.
    coefficient_variance : float
        Variance of the normal prior on the coefficient of each standardised covariate.
    baseline_precision : (shape, rate) or distribution
        Gamma prior on the precision of the log baseline hazard's random walk.
    baseline_variance : float
        Variance of the normal prior on the first interval's log hazard, which is centred on one
        event in the mean time at risk.
    terms : mapping, optional
        By the name of a term of the formula, such as ``"hospital"``, the prior of its standard
        deviation: (bound, probability) as for `frailty_sd`, or a distribution. The default is
        (1, 0.01). A slope's is that for a standardised covariate. ``"patient"`` names the
        patients' own frailties in recurrent events.

    Examples
    --------
    >>> bs.Priors(frailty_sd=(1, 0.01)).cluster_variance
    1000.0
    """

    rho: Any = (1.0, 1.0)
    frailty_precision: Any = _VAGUE_PRECISION
    frailty_sd: Any = None
    cluster_variance: float = 1000.0
    coefficient_variance: float = 1000.0
    baseline_precision: Any = _VAGUE_PRECISION
    baseline_variance: float = field(default=1000.0, metadata=ADDED_LATER)
    terms: Mapping[str, Any] = field(default_factory=dict, hash=False, metadata=ADDED_LATER)

    def __post_init__(self) -> None:
        for name in ("cluster_variance", "coefficient_variance", "baseline_variance"):
            number_within(name, getattr(self, name), 0, math.inf, ends="()")
        if not isinstance(self.terms, Mapping):
            raise InputError(
                f"terms must map the names of terms to priors, as in {{'hospital': (1, 0.01)}}, "
                f"not {self.terms!r}."
            )
        checked = {
            "rho": _checked("rho", self.rho, most=1.0),
            "frailty_precision": _checked("frailty_precision", self.frailty_precision),
            "baseline_precision": _checked("baseline_precision", self.baseline_precision),
            "terms": {name: _checked_sd(f"of {name!r}", sd) for name, sd in self.terms.items()},
        }
        if self.frailty_sd is not None:
            checked["frailty_sd"] = _checked_sd("frailty_sd", self.frailty_sd)
            if checked["frailty_precision"] != _VAGUE_PRECISION:
                raise InputError("Give frailty_sd or frailty_precision, not both.")
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    @classmethod
    def weakly_informative(cls, **changes: Any) -> Self:
        """Priors under which simulated cohorts look like survival data. Keywords replace some.

        Sites seldom differ by more than a factor of 3, one standard deviation of a covariate
        seldom multiplies the hazard by more than 7, and the baseline changes gradually.

        Examples
        --------
        >>> bs.Priors.weakly_informative().coefficient_variance
        1.0
        """
        chosen: dict[str, Any] = {
            "frailty_sd": (1.0, 0.01),
            "cluster_variance": 1.0,
            "coefficient_variance": 1.0,
            "baseline_precision": (2.0, 0.05),
            "baseline_variance": 2.0,
        }
        if "frailty_precision" in changes:
            del chosen["frailty_sd"]
        return cls(**chosen | changes)


def _checked(name: str, prior: Any, most: float = math.inf) -> tuple[float, ...] | Law:
    if isinstance(prior, Law):
        return prior
    if is_pymc_distribution(prior):
        return law_of_distribution(name, prior, most)
    if np.shape(prior) != (2,):
        raise InputError(
            f"The prior {name} needs two numbers or a PyMC distribution, not {prior!r}."
        )
    return tuple(number_within(name, part, 0, math.inf, ends="()") for part in prior)


def _checked_sd(name: str, prior: Any) -> tuple[float, ...] | Law:
    checked = _checked(name, prior)
    if isinstance(checked, tuple):
        number_within(f"The probability in the prior {name}", checked[1], 0, 1, ends="()")
    return checked


def _law(prior: Any, family: type[Gamma | Beta | Exponential]) -> Law:
    return prior if isinstance(prior, Law) else family(*prior)


def frailty_law(priors: Priors) -> tuple[str, Law]:
    """Whether the prior is on the frailties' "sd" or on their "precision", and its law."""
    if priors.frailty_sd is None:
        return "precision", _law(priors.frailty_precision, Gamma)
    return "sd", _law(priors.frailty_sd, Exponential)


def with_frailty_law(priors: Priors, quantity: str, law: Law) -> Priors:
    """The inverse of `frailty_law`."""
    if quantity == "sd":
        return replace(priors, frailty_sd=law, frailty_precision=_VAGUE_PRECISION)
    return replace(priors, frailty_sd=None, frailty_precision=law)


def rho_law(priors: Priors) -> Law:
    return _law(priors.rho, Beta)


def baseline_law(priors: Priors) -> Law:
    return _law(priors.baseline_precision, Gamma)


def term_law(priors: Priors, name: str) -> Law:
    """That of the standard deviation of a term of the formula."""
    return _law(priors.terms.get(name, _TERM_SD), Exponential)


def log_variance_density(log_variance: Any, priors: Priors) -> Any:
    """The log density of log σ²."""
    quantity, law = frailty_law(priors)
    exponent = 0.5 if quantity == "sd" else -1.0
    log_number = exponent * log_variance
    if law.lower == 0 and math.isinf(law.upper):
        return law.log_density(log_number) + math.log(abs(exponent))
    return law.log_density_of_number(np.exp(log_number)) + log_number + math.log(abs(exponent))
