"""Cox's partial likelihood with Efron's ties, in time linear in the patients."""

import numpy as np

from bayescan._common.arrays import Array, at_each_time, while_at_risk
from bayescan._survival.data.cohort import Cohort


class PartialLikelihood:
    def __init__(self, cohort: Cohort, columns: Array, offset: Array | float = 0.0) -> None:
        self._columns, self._offset, self._event = columns, offset, cohort.event
        self._spans = cohort.risk_spans()
        self._time = self._spans[1][cohort.event] - 1
        tied = np.bincount(self._time)
        place = (
            np.argsort(np.argsort(self._time, kind="stable")) - (np.cumsum(tied) - tied)[self._time]
        )
        self._gone = place / tied[self._time]  # The share of a tie that has left the risk set.

    def _sums(self, values: Array) -> Array:
        """For each event, the sum over its risk set."""
        at_risk = at_each_time(*self._spans, values, self._time.max() + 1)
        return (
            at_risk[self._time]
            - self._gone * np.bincount(self._time, values[self._event])[self._time]
        )

    def __call__(
        self, coefficients: Array, weights: Array | float = 1.0
    ) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information, with a weight on each event's term."""
        columns, event = self._columns, self._event
        linear = columns @ coefficients + self._offset
        risks = np.exp(linear)
        totals = self._sums(risks)
        means = np.array([self._sums(risks * column) / totals for column in columns.T])
        hazards = while_at_risk(*self._spans, np.bincount(self._time, weights / totals))
        hazards[event] -= np.bincount(self._time, weights * self._gone / totals)[self._time]
        return (
            float((weights * (linear[event] - np.log(totals))).sum()),
            (weights * (columns[event].T - means)).sum(axis=1),
            (columns.T * (risks * hazards)) @ columns - (weights * means) @ means.T,
        )
