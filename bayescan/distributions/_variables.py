"""What the distributions share, and all that differs between PyMC 5 and 6."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph import Variable

from bayescan._common.errors import InputError


def standard_draws(distribution: Any, shape: Any, rng: Any) -> tuple[Any, Any]:
    """The generator's next state, and draws of a PyMC distribution with a scale of 1."""
    if pm.__version__.startswith("5."):
        return tuple(distribution.dist(size=shape, rng=rng).owner.outputs)
    return distribution.dist(size=shape, rng=rng, return_next_rng=True)


def as_floats(values: Any) -> Any:
    if not isinstance(values, Variable):
        values = np.asarray(values, dtype=float)
    return pt.as_tensor(values).astype("float64")


def require(name: str, values: Any, is_valid: Any, rule: str) -> None:
    """Check plain numbers now. Symbolic ones are checked by the log density."""
    if isinstance(values, Variable):
        return
    try:
        numbers = np.asarray(values, dtype=float)
    except (TypeError, ValueError):
        raise InputError(f"{name} must be numbers, {rule}.") from None
    if (wrong := numbers[~is_valid(numbers)]).size:
        raise InputError(f"{name} must be {rule}, not {wrong[0]:g}.")
