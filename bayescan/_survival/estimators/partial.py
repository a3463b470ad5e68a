"""Cox's partial likelihood with Efron's ties, in time linear in the patients."""

from typing import Any

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array, at_each_time, while_at_risk
from bayescan._common.columns import Columns
from bayescan._survival.data.cohort import Cohort


class PartialLikelihood:
    """The likelihood of the coefficients β of `columns` x, of shape (rows, coefficients).

    Row i has the relative risk r_i = exp(β′x_i + offset_i). Of d events at one time, Efron's rule
    gives the k-th (from 0) a risk set that has lost the share k/d of each of those d rows. With
    Σ_e for a sum over the risk set of event e, and w_e for that event's weight:

        log-likelihood = Σ over events of w_e (ln r_e − ln Σ_e r)
        score          = Σ over events of w_e (x_e − m_e),  where m_e = Σ_e r x / Σ_e r
        information    = Σ over events of w_e (Σ_e r x x′ / Σ_e r − m_e m_e′)
    """

    def __init__(self, cohort: Cohort, columns: Array, offset: Array | float = 0.0) -> None:
        self._columns = Columns(columns)
        self._offset = offset
        self._is_event = cohort.event
        # Event times are numbered, and a row is at risk at those from `first` up to `stop`.
        self._first, self._stop = cohort.risk_spans()
        self._time_of_event = self._stop[cohort.event] - 1
        n_tied = np.bincount(self._time_of_event)
        n_earlier = np.cumsum(n_tied) - n_tied
        rank = np.argsort(np.argsort(self._time_of_event, kind="stable"))
        rank_in_tie = rank - n_earlier[self._time_of_event]
        self._share_removed = rank_in_tie / n_tied[self._time_of_event]

    def _risk_set_sums(self, values: Array) -> Array:
        """Σ_e of values of shape (rows,), for each event e."""
        time = self._time_of_event
        at_risk = at_each_time(self._first, self._stop, values, time.max() + 1)
        tied = np.bincount(time, values[self._is_event])
        return at_risk[time] - self._share_removed * tied[time]

    def _risk_set_column_sums(self, risks: Array) -> Array:
        """Σ_e r x, of shape (events, coefficients)."""
        time = self._time_of_event
        rows = np.arange(len(risks))
        shape = time.max() + 2, len(risks)

        def by_time(times: Array, values: Array) -> Any:
            return scipy.sparse.csr_array((values, (times, rows)), shape)

        steps = by_time(self._first, risks) - by_time(self._stop, risks)
        at_risk = np.cumsum(self._columns.sums(steps), axis=0)
        tied = self._columns.sums(by_time(self._stop, risks * self._is_event))[1:]
        return at_risk[time] - self._share_removed[:, None] * tied[time]

    def _cumulative_baseline(self, risk_totals: Array, weights: Array | float) -> Array:
        """For each row, the sum of w_e / Σ_e r over the risk sets, by its share in each."""
        time = self._time_of_event
        jumps = np.bincount(time, weights / risk_totals)
        baseline = while_at_risk(self._first, self._stop, jumps)
        removed = np.bincount(time, weights * self._share_removed / risk_totals)
        baseline[self._is_event] -= removed[time]
        return baseline

    def __call__(
        self, coefficients: Array, weights: Array | float = 1.0
    ) -> tuple[float, Array, Array]:
        """The log-likelihood, the score and the information, with a weight on each event's term."""
        columns = self._columns
        log_risks = columns.times(coefficients) + self._offset
        risks = np.exp(log_risks)
        risk_totals = self._risk_set_sums(risks)
        means = self._risk_set_column_sums(risks) / risk_totals[:, None]
        event_weights = np.broadcast_to(weights, len(means))
        row_weights = np.zeros(len(risks))
        row_weights[self._is_event] = event_weights
        log_likelihood = event_weights @ (log_risks[self._is_event] - np.log(risk_totals))
        score = columns.sums(row_weights) - event_weights @ means
        # Summing r x x′ by row and not by event needs no matrix for each risk set.
        expected_events = risks * self._cumulative_baseline(risk_totals, weights)
        information = columns.products(expected_events) - (means.T * event_weights) @ means
        return float(log_likelihood), score, information
