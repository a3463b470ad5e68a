"""What the package needs to know of a kind of outcome."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.terms.term import Draws
from bayescan._survival.hazards.likelihood import Hazards


def _survival(cumulative: Array, draws: Draws) -> Array:
    return np.exp(-cumulative)


@dataclass(frozen=True, kw_only=True)
class Outcome:
    """
    Attributes
    ----------
    hazard, model : str
        What the modelled hazard and the model are called.
    ways : (str, str)
        What a high and a low hazard mean.
    curve, curve_label : str
        The name of a predicted curve, in tables and in plots. It `is_rising` or it falls.
    from_cumulative : function
        That curve, from draws of cumulative hazards and the posterior's other draws.
    methods : str
        What the methods of a report add.
    asked_by : str or None
        The keywords that choose the outcome, unless a plain Cox model fits it.
    not_generative : str or None
        Why PyMC cannot draw new data from the model, if it cannot.
    """

    hazard: str
    model: str
    ways: tuple[str, str]
    curve: str = "survival"
    curve_label: str = "Survival"
    is_rising: bool = False
    from_cumulative: Callable[[Array, Draws], Array] = _survival
    likelihood: type[Hazards] = Hazards
    methods: str = ""
    asked_by: str | None = None
    not_generative: str | None = None

    @property
    def is_cox(self) -> bool:
        """Whether a partial likelihood fits it as it is."""
        return self.asked_by is None
