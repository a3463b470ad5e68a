"""The classical scans of survival times, which permute individuals."""

from __future__ import annotations

from collections.abc import Iterator
from itertools import pairwise
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, at_each_time, while_at_risk
from bayescan._common.jit import helper, inline
from bayescan._engine.features import Features
from bayescan._engine.lanes import smaller
from bayescan._engine.nulls import Permutation
from bayescan._engine.problem import Problem, Screen
from bayescan.statistics._counts import poisson_ratio
from bayescan.statistics._screens import count_margin, farthest, same_threshold

_N_AXES = 5  # Of the log-rank variance, that its screen follows in each stretch of time.
_MOST_DENSE_TIMES = 50  # Up to this many event times, a dense eigensolver is quicker.


def exposure_problem(events: Array, exposure: Array, slots: Array, direction: int) -> Problem:
    """The Poisson ratio on events and on each individual's cumulative hazard.

    A row has the individual's excess of events, and its expected events. The constants are the
    number of events, and its reciprocal.
    """
    n_events = events.sum()
    expected = exposure * n_events / exposure.sum()
    rows = np.column_stack([events - expected, expected])
    return Problem(
        features=Features(rows, np.array([n_events, 1 / n_events]), screened=rows[:, None]),
        slots=slots,
        sizes=np.diff(slots).astype(float),
        null=Permutation(len(rows)),
        index=exposure_ratio,
        screen=Screen(same_threshold, exposure_test, exposure_leap),
        direction=direction,
    )


def exposure_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    excess = sums[0]
    expected = sums[1]
    n_events = constants[0]
    return poisson_ratio(excess + expected, expected / n_events, n_events)


@inline
def _twice_variance(expected: Any, constants: Any) -> Any:
    """2 e (1 − e / E), for a window that expects e of the E events."""
    # 1.9998, not 2, covers the rounding of a window that holds nearly all the exposure.
    return expected * (1.9998 - expected * (2 * constants[1]))


def exposure_test(
    sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any
) -> Any:
    """`count_margin`, sharpened: |excess| counts only by the share of the side with more events."""
    excess = sums[0]
    expected = sums[1]
    share = expected * constants[1]
    # That is |excess| × share for an excess, and |excess| × (1 − share) for a deficit.
    skew = excess * share - smaller(excess, 0.0)
    return excess * excess + cut * (skew - _twice_variance(expected, constants))


def exposure_leap(
    lowest: Any, highest: Any, width: int, cut: Any, spread: float, constants: Any
) -> Any:
    # The variance is concave in the expected events, so it is least at one of their bounds.
    least = smaller(_twice_variance(lowest[1], constants), _twice_variance(highest[1], constants))
    return count_margin(farthest(lowest[0], highest[0]), least, cut)


def logrank_features(first: Array, stop: Array, events: Array, risks: Array) -> Features:
    """The Cox score test. Episode i is at risk at the event times `first[i]:stop[i]`.

    At the time t, d_t of the N_t episodes at risk have the event, and their relative risks r add up
    to R_t, of which a window holds the share p_t. The statistic is U² / V:

        U = Σ over the window's episodes of (event − r Σ_t d_t / R_t),  over their times at risk
        V = Σ_t v_t p_t (1 − p_t),  where v_t = d_t (N_t − d_t) / (N_t − 1)

    A sparse row holds the episode's part of U, and its risk as a step up and a step down in time.
    So adding it to a window costs three additions, however long it is at risk. The constants are
    each v_t, and then each 1 / R_t.
    """
    n_times = int(stop.max())
    n_tied = np.bincount(stop[events] - 1, minlength=n_times).astype(float)
    n_at_risk = at_each_time(first, stop, np.ones(len(risks)), n_times)
    inverse_risk = 1 / at_each_time(first, stop, risks, n_times)
    tie_variance = n_tied * (n_at_risk - n_tied) / np.maximum(n_at_risk - 1, 1)
    scores = events - risks * while_at_risk(first, stop, n_tied * inverse_risk)
    bound = _variance_bound(first, stop, risks, tie_variance, inverse_risk)
    return Features(
        rows=np.column_stack([scores, risks, -risks]),
        constants=np.concatenate([tie_variance, inverse_risk]),
        screened=np.column_stack([scores, bound])[:, None],
        columns=np.column_stack([np.zeros_like(first), 1 + first, 1 + stop]).astype(np.int32),
    )


def logrank_problem(episodes: Features, subject: Array, slots: Array, direction: int) -> Problem:
    """A patient's row has the sum of the episodes' scores, and then all their steps."""
    n_patients = subject.max() + 1
    n_earlier = pd.Series(subject).groupby(subject).cumcount().to_numpy()
    most_episodes = n_earlier.max() + 1
    rows = np.zeros((n_patients, 1 + 2 * most_episodes))
    columns = np.zeros(rows.shape, np.int32)
    rows[:, 0] = np.bincount(subject, episodes.rows[:, 0])
    step_entries = 2 * n_earlier[:, None] + [1, 2]
    rows[subject[:, None], step_entries] = episodes.rows[:, 1:]
    columns[subject[:, None], step_entries] = episodes.columns[:, 1:]
    by_episode = cast(Array, episodes.screened)[:, 0]
    screened = np.column_stack([np.bincount(subject, column) for column in by_episode.T])
    return Problem(
        features=Features(rows, episodes.constants, screened[:, None], columns=columns),
        slots=slots,
        sizes=np.diff(slots).astype(float),
        null=Permutation(n_patients),
        index=logrank,
        screen=Screen(same_threshold, logrank_test),
        direction=direction,
    )


@helper
def _score_variance(sums: Array, constants: Array) -> float:
    """V of `logrank_features`. The window's risk at each time is the sum of the steps so far."""
    n_times = len(constants) // 2
    risk_inside = 0.0
    variance = 0.0
    for time in range(n_times):
        risk_inside += sums[1 + time]
        share = risk_inside * constants[n_times + time]
        variance += constants[time] * share * (1 - share)
    return variance


def logrank(sums: Array, size: float, total: float, constants: Array) -> float:
    variance = _score_variance(sums, constants)
    return sums[0] ** 2 / variance if variance > 1e-9 else 0.0


def logrank_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    """U² against the cut times the lower bound on V from `_variance_bound`."""
    least_variance = sums[1]
    for column in range(2, width):
        least_variance = least_variance - sums[column] * sums[column]
    return sums[0] * sums[0] - cut * least_variance


def _variance_bound(
    first: Array, stop: Array, risks: Array, tie_variance: Array, inverse_risk: Array
) -> Array:
    """Columns (a, y...) such that a window's variance is at least Σa − ‖Σy‖².

    V needs a pass over all event times, and this bound only a few sums. For the window's indicator
    x, V = x′Dx − ‖B′x‖². D is diagonal, with D_i = r_i Σ_t v_t / R_t, and B_it = r_i √v_t / R_t,
    both over the times at which i is at risk.

    Let B′D⁻¹B have the eigenpairs (λ_k, u_k), of which the leading ones are kept, and let λ be the
    largest of the rest. Then V ≥ (1 − λ) x′Dx − Σ_k (1 − λ / λ_k) (x′B u_k)².
    """
    time_scales = np.sqrt(tie_variance) * inverse_risk
    diagonal = risks * while_at_risk(first, stop, tie_variance * inverse_risk)
    weights = risks**2 / np.maximum(diagonal, 1e-300)
    is_used = diagonal > 0
    kept: list[tuple[float, Array]] = []
    largest_left = 0.0
    for eigenvalues, axes in _leading_axes(
        first[is_used], stop[is_used], weights[is_used], time_scales
    ):
        kept += zip(eigenvalues[:_N_AXES], axes.T, strict=False)
        largest_left = max(largest_left, eigenvalues[_N_AXES:].max(initial=0))
    columns = [diagonal * (1 - largest_left - 1e-4)]  # 1e-4 covers the rounding of the difference.
    for eigenvalue, axis in kept:
        if eigenvalue > largest_left + 1e-9:
            along_axis = risks * while_at_risk(first, stop, time_scales * axis)
            columns.append(along_axis * np.sqrt(1 - largest_left / eigenvalue))
    return np.column_stack(columns)


def _leading_axes(
    first: Array, stop: Array, weights: Array, time_scales: Array
) -> Iterator[tuple[Array, Array]]:
    """Eigenpairs of B′D⁻¹B, in each stretch of time that no individual leaves, such as a stratum.

    Stretches repeat each other's eigenvalues, and an iterative solver can miss a repeated one.
    """
    n_times = len(time_scales)
    n_carried_over = at_each_time(first + 1, stop, np.ones(len(first)), n_times)
    for begin, end in pairwise([*np.flatnonzero(n_carried_over < 0.5), n_times]):
        own = (first >= begin) & (first < end)
        eigenvalues, axes = _axes_of_stretch(
            first[own] - begin, stop[own] - begin, weights[own], time_scales[begin:end]
        )
        yield eigenvalues, np.pad(axes, [(begin, n_times - end), (0, 0)])


def _axes_of_stretch(
    first: Array, stop: Array, weights: Array, time_scales: Array
) -> tuple[Array, Array]:
    """The largest `_N_AXES + 1` eigenvalues, and their vectors as columns."""
    from scipy.sparse.linalg import LinearOperator, eigsh

    n_times = len(time_scales)

    def product(vector: Array) -> Array:
        by_episode = weights * while_at_risk(first, stop, time_scales * vector.ravel())
        return time_scales * at_each_time(first, stop, by_episode, n_times)

    if n_times <= _MOST_DENSE_TIMES:
        eigenvalues, axes = np.linalg.eigh(np.array([product(unit) for unit in np.eye(n_times)]))
    else:
        operator = LinearOperator((n_times, n_times), product, dtype=float)
        # A fixed start makes the screen the same in every run.
        eigenvalues, axes = eigsh(operator, _N_AXES + 1, v0=np.linspace(1, 2, n_times))
    order = np.argsort(-eigenvalues)[: _N_AXES + 1]
    return eigenvalues[order], axes[:, order]
