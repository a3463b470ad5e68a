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

_N_AXES = 5


def exposure_ratio(sums: Array, size: float, total: float, constants: Array) -> float:
    return poisson_ratio(sums[0] + sums[1], sums[1] / constants[0], constants[0])


@inline
def _twice_variance(expected: Any, constants: Any) -> Any:
    # 1.9998, not 2, covers the rounding of a window that holds nearly all the exposure.
    return expected * (1.9998 - expected * (2 * constants[1]))


def exposure_test(
    sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any
) -> Any:
    """`count_margin`, sharpened: |excess| counts only by the share of the side with more events."""
    excess, share = sums[0], sums[1] * constants[1]
    skew = excess * share - smaller(excess, 0.0)
    return excess * excess + cut * (skew - _twice_variance(sums[1], constants))


def exposure_leap(
    before: Any, after: Any, travel: Any, width: int, cut: Any, spread: float, constants: Any
) -> Any:
    least = smaller(_twice_variance(before[1], constants), _twice_variance(after[1], constants))
    return count_margin(farthest(before[0], after[0], travel[0]), least, cut)


def exposure_problem(events: Array, exposure: Array, slots: Array, direction: int) -> Problem:
    """The Poisson ratio on events and on each individual's cumulative hazard."""
    expected = exposure * events.sum() / exposure.sum()
    rows = np.column_stack([events - expected, expected])
    return Problem(
        Features(rows, np.array([events.sum(), 1 / events.sum()]), rows[:, None]),
        slots,
        np.diff(slots).astype(float),
        Permutation(len(rows)),
        exposure_ratio,
        Screen(same_threshold, exposure_test, exposure_leap),
        direction=direction,
    )


@helper
def _score_variance(sums: Array, constants: Array) -> float:
    n_times = len(constants) // 2
    at_risk = variance = 0.0
    for t in range(n_times):
        at_risk += sums[1 + t]
        share = at_risk * constants[n_times + t]
        variance += constants[t] * share * (1 - share)
    return variance


def logrank(sums: Array, size: float, total: float, constants: Array) -> float:
    variance = _score_variance(sums, constants)
    return sums[0] ** 2 / variance if variance > 1e-9 else 0.0


def logrank_test(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    variance = sums[1]
    for j in range(2, width):
        variance = variance - sums[j] * sums[j]
    return sums[0] * sums[0] - cut * variance


def logrank_features(first: Array, stop: Array, events: Array, risks: Array) -> Features:
    """The Cox score test. Episode i is at risk at the event times `first[i]:stop[i]`.

    A row holds the episode's score, and its risk as a step up and a step down in time.
    """
    n_times = int(stop.max())
    tied = np.bincount(stop[events] - 1, minlength=n_times).astype(float)
    heads = at_each_time(first, stop, np.ones(len(risks)), n_times)
    inverse_risk = 1 / at_each_time(first, stop, risks, n_times)
    spread = tied * (heads - tied) / np.maximum(heads - 1, 1)
    scores = events - risks * while_at_risk(first, stop, tied * inverse_risk)
    bound = _variance_bound(
        first, stop, risks, np.sqrt(spread) * inverse_risk, spread * inverse_risk
    )
    return Features(
        np.column_stack([scores, risks, -risks]),
        np.concatenate([spread, inverse_risk]),
        np.column_stack([scores, bound])[:, None],
        columns=np.column_stack([np.zeros_like(first), 1 + first, 1 + stop]).astype(np.int32),
    )


def logrank_problem(episodes: Features, subject: Array, slots: Array, direction: int) -> Problem:
    """A patient's row has the sum of the episodes' scores, and then all their steps."""
    turn, n = pd.Series(subject).groupby(subject).cumcount().to_numpy(), subject.max() + 1
    rows = np.zeros((n, 3 + 2 * turn.max()))
    columns, steps = np.zeros(rows.shape, np.int32), (subject[:, None], 2 * turn[:, None] + [1, 2])
    rows[:, 0] = np.bincount(subject, episodes.rows[:, 0])
    rows[steps], columns[steps] = episodes.rows[:, 1:], episodes.columns[:, 1:]
    bounds = [np.bincount(subject, column) for column in cast(Array, episodes.screened)[:, 0].T]
    features = Features(rows, episodes.constants, np.column_stack(bounds)[:, None], columns=columns)
    sizes, screen = np.diff(slots).astype(float), Screen(same_threshold, logrank_test)
    return Problem(features, slots, sizes, Permutation(n), logrank, screen, direction=direction)


def _variance_bound(first: Array, stop: Array, risks: Array, scale: Array, rate: Array) -> Array:
    """Columns (a, y...) such that a window's variance is at least Σa - ‖Σy‖².

    The variance is x'Dx - ‖B'x‖² for the window's indicator x and a diagonal D. The leading
    singular vectors of D^(-1/2) B are kept, and the next singular value bounds all the others.
    """
    diagonal = risks * while_at_risk(first, stop, rate)
    axes, rest = [], 0.0
    for shares, vectors in _leading_axes(
        first, stop, risks**2 / np.maximum(diagonal, 1e-300), scale, diagonal
    ):
        axes += list(zip(shares[:_N_AXES], vectors.T, strict=False))
        rest = max(rest, shares[_N_AXES:].max(initial=0))
    columns = [
        risks * while_at_risk(first, stop, scale * vector) * np.sqrt(1 - rest / share)
        for share, vector in axes
        if share > rest + 1e-9
    ]
    return np.column_stack([diagonal * (1 - rest - 1e-4), *columns])


def _leading_axes(
    first: Array, stop: Array, weights: Array, scale: Array, diagonal: Array
) -> Iterator[tuple[Array, Array]]:
    """Eigenpairs of B' D⁻¹ B, in each stretch of time that no individual leaves, such as a stratum.

    Stretches repeat each other's eigenvalues, and an iterative solver can miss a repeated one.
    """
    from scipy.sparse.linalg import LinearOperator, eigsh

    n_times, live = len(scale), diagonal > 0
    first, stop, weights = first[live], stop[live], weights[live]
    crossing = at_each_time(first + 1, stop, np.ones(len(first)), n_times)
    for low, high in pairwise([*np.flatnonzero(crossing < 0.5), n_times]):
        own = (first >= low) & (first < high)
        span, size = (first[own] - low, stop[own] - low), high - low

        def product(
            vector: Array, span: Any = span, own: Array = own, part: Array = scale[low:high]
        ) -> Array:
            sums = weights[own] * while_at_risk(span[0], span[1], part * vector.ravel())
            return part * at_each_time(span[0], span[1], sums, len(part))

        if size <= 50:
            shares, vectors = np.linalg.eigh(np.array([product(unit) for unit in np.eye(size)]))
        else:
            operator = LinearOperator((size, size), product, dtype=float)
            shares, vectors = eigsh(operator, _N_AXES + 1, v0=np.linspace(1, 2, size))
        order = np.argsort(-shares)[: _N_AXES + 1]
        yield shares[order], np.pad(vectors[:, order], [(low, n_times - high), (0, 0)])
