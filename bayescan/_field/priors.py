"""The priors of the frailty model."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.errors import InputError, number_within


@dataclass(frozen=True, kw_only=True)
class Priors:
    """The priors of the frailty model, for both engines.

    Parameters
    ----------
    rho : (a, b)
        Beta prior on the spatial correlation ρ.
    frailty_precision : (shape, rate)
        Gamma prior on 1/σ².
    frailty_sd : (bound, probability), optional
        In place of that, a penalised-complexity prior: σ is exponential, and exceeds the bound
        with this probability.
    cluster_variance : float
        Variance of the normal prior on the cluster effect α. Bayes factors depend on it.
    coefficient_variance : float
        Variance of the normal prior on the coefficient of each standardised covariate.
    baseline_precision : (shape, rate)
        Gamma prior on the precision of the log baseline hazard's random walk.

    Examples
    --------
    >>> bs.Priors(frailty_sd=(1, 0.01)).cluster_variance
    1000.0
    """

    rho: tuple[float, float] = (1.0, 1.0)
    frailty_precision: tuple[float, float] = (0.001, 0.001)
    frailty_sd: tuple[float, float] | None = None
    cluster_variance: float = 1000.0
    coefficient_variance: float = 1000.0
    baseline_precision: tuple[float, float] = (0.001, 0.001)

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if name.endswith("variance"):
                number_within(name, value, 0, math.inf, ends="()")
            elif value is not None or name != "frailty_sd":
                if np.shape(value) != (2,):
                    raise InputError(f"The prior {name} needs two numbers, not {value!r}.")
                pair = tuple(number_within(name, part, 0, math.inf, ends="()") for part in value)
                object.__setattr__(self, name, pair)
        if self.frailty_sd is not None:
            number_within("The probability in frailty_sd", self.frailty_sd[1], 0, 1, ends="()")
            if self.frailty_precision != Priors.frailty_precision:
                raise InputError("Give frailty_sd or frailty_precision, not both.")


def sd_rate(frailty_sd: tuple[float, float]) -> float:
    return -math.log(frailty_sd[1]) / frailty_sd[0]


def log_precision_density(log_precision: Any, gamma: tuple[float, float]) -> Any:
    shape, rate = gamma
    normaliser = shape * math.log(rate) - math.lgamma(shape)
    return normaliser + shape * log_precision - rate * np.exp(log_precision)


def log_variance_density(log_variance: Any, priors: Priors) -> Any:
    """The log density of log σ²."""
    if priors.frailty_sd is None:
        return log_precision_density(-log_variance, priors.frailty_precision)
    rate = sd_rate(priors.frailty_sd)
    return math.log(rate / 2) + log_variance / 2 - rate * np.exp(log_variance / 2)


def logit_rho_density(logit: Any, priors: Priors) -> Any:
    """The log density of logit ρ."""
    a, b = priors.rho
    normaliser = math.lgamma(a + b) - math.lgamma(a) - math.lgamma(b)
    return normaliser - a * np.logaddexp(0, -logit) - b * np.logaddexp(0, logit)
