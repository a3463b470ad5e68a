"""Data sets of a Gaussian approximation, one in each lane. `factors.py` defines the symbols."""

from collections.abc import Callable

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.lanes import aligned_zeros
from bayescan._field.scan.summing import LOG2_E, Summands, add_field_factors, on_lanes


def normalised(log_weights: Array) -> Array:
    """So that the weights in each row sum to 1."""
    return log_weights - np.logaddexp.reduce(log_weights, axis=-1, keepdims=True)


class FieldTile:
    """`residuals` are Py, of shape (lanes, points, sites), and `log_weights` those of the points.

    `precision_times` gives Pu, in the same shape, for one u in each lane. `effect_variances` are
    the prior variances a of a cluster's effect, one for each point.
    """

    def __init__(
        self,
        residuals: Array,
        log_weights: Array,
        precision_times: Callable[[Array], Array],
        effect_variances: Array,
        direction: int,
    ) -> None:
        self._residuals = residuals.astype(np.float32)
        self._log_weights = normalised(log_weights)
        self._precision_times = precision_times
        self._effect_variances = effect_variances
        self._direction = direction
        self._updates: list[tuple[Array, Array]] = []
        self._zero = aligned_zeros((1,), np.float32)
        self._lay_out()

    def _lay_out(self) -> None:
        self._scaled = on_lanes(self._residuals)
        scales = np.sqrt(self._effect_variances * LOG2_E / 2)
        self._scaled *= scales.astype(np.float32)[:, None, None]
        self._log2_weights = on_lanes(self._log_weights * LOG2_E)

    def sides(self) -> Array:
        if not self._direction:
            return np.ones_like(self._residuals[:, 0])
        return self._direction * (np.exp(self._log_weights)[:, None] @ self._residuals)[:, 0]

    def add_factors(self, windows: Summands, factors: Array) -> None:
        add_field_factors(windows, self._scaled, self._log2_weights, self._zero, factors)

    def condition(self, inside: Array) -> None:
        """With u the cluster's indicator, P becomes P - v Pu u'P, where v = a / (1 + a u'Pu).

        The weights are multiplied by the cluster's Bayes factors. The other windows keep their F,
        of which a disjoint cluster takes little, and so all lanes can go on sharing it.
        """
        column = inside[:, :, None].astype(np.float32)
        pushed = self._precision_times(inside).astype(np.float32)
        for earlier, earlier_variance in self._updates:
            pushed -= earlier * (earlier_variance * (earlier @ column))
        information = np.maximum(pushed @ column, 0)
        score = self._residuals @ column
        prior_variance = self._effect_variances[:, None].astype(np.float32)
        variance = prior_variance / (1 + prior_variance * information)
        log_factors = (np.log(variance / prior_variance) + variance * score**2) / 2
        self._log_weights = normalised(self._log_weights + log_factors[:, :, 0])
        self._residuals -= pushed * (variance * score)
        self._updates.append((pushed, variance))
        self._lay_out()
