"""Maximising a smooth likelihood."""

from collections.abc import Callable

import numpy as np

from bayescan._common.arrays import Array

Z_95 = 1.959963984540054
_Objective = Callable[[Array], tuple[float, Array, Array]]


def maximise(objective: _Objective, start: Array) -> tuple[Array, Array]:
    """Newton's method with halved steps. Return the maximum and the information there.

    At a point of shape (p,), `objective` gives the log likelihood, its gradient g of shape (p,),
    and the information I of shape (p, p), which is minus the Hessian. A step is I⁻¹g, and the
    search ends when the Newton decrement gᵀI⁻¹g, twice the gain that it promises, is negligible.
    """
    point = start
    value, gradient, information = objective(start)
    for _ in range(100):
        step = np.linalg.lstsq(information, gradient, rcond=1e-14)[0]
        decrement = float(step @ gradient)
        for _ in range(50):
            with np.errstate(all="ignore"):
                trial = objective(point + step)
            if trial[0] >= value - 1e-9 * abs(value):
                break
            step /= 2
        if not all(np.isfinite(part).all() for part in trial):
            break  # The maximum is at infinity, and the information so far shows it.
        point = point + step
        value, gradient, information = trial
        if abs(decrement) < 1e-10:
            break
    return point, information
