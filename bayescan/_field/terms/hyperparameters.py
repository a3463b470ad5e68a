"""Hyperparameters: the scales and correlations of the terms' priors."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

from bayescan._field.laws import Law


class Quantity(NamedTuple):
    """What a prior law is of, and how the engines see it.

    The engines' coordinate u is the log variance for a scale, and the logit for a correlation. The
    law's own coordinate is `rate` × u. The term's standard deviation or correlation is the law's
    number to the `power`. A lattice in u keeps within ±`bound`, in steps of at most `widest_step`.
    """

    rate: float
    power: float
    bound: float
    widest_step: float


QUANTITIES = {
    "sd": Quantity(rate=0.5, power=1.0, bound=25.0, widest_step=0.9),
    "precision": Quantity(rate=-1.0, power=-0.5, bound=25.0, widest_step=0.9),
    "correlation": Quantity(rate=1.0, power=1.0, bound=14.0, widest_step=1.4),
}


@dataclass(frozen=True, eq=False)
class Hyperparameter:
    """`name` is that of its variable in PyMC. A search for its mode begins at the `start`."""

    name: str
    kind: str
    law: Law
    start: float = 0.0

    @property
    def quantity(self) -> Quantity:
        return QUANTITIES[self.kind]

    def value_at(self, coordinate: Any) -> Any:
        """The standard deviation, or the correlation."""
        return self.law.number_at(self.quantity.rate * coordinate) ** self.quantity.power

    def log_density(self, coordinate: Any) -> Any:
        rate = self.quantity.rate
        return self.law.log_density(rate * coordinate) + math.log(abs(rate))

    def in_pymc(self) -> Any:
        """The standard deviation or correlation, from a new variable of the current PyMC model."""
        variable = self.law.in_pymc(self.name)
        return variable if self.quantity.power == 1 else variable**self.quantity.power
