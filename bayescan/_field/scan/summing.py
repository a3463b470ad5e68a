"""The compiled sum of Bayes factors over windows, for 32 data sets at once, one in each lane."""

from __future__ import annotations

import math
from typing import Any, NamedTuple, Protocol

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import inline, kernel
from bayescan._engine.lanes import (
    LANES,
    aligned_zeros,
    any_not_negative,
    float_from_bits,
    lanes_at,
    larger,
    numbers_at,
    smaller,
)

LOG2_E = 1 / math.log(2)
CLOSED = -1e30  # In a gate, it shuts out every window that holds the site.
_ROUNDER = np.float32(1.5 * 2**23)  # Adding it to a float leaves no bits for a fraction.
_SERIES = tuple(math.log(2) ** order / math.factorial(order) for order in range(6))


class Summands(NamedTuple):
    """The windows of some sequences: few enough that a number for each lane stays in the cache.

    Sequence `i` starts at the step `starts[i]` of `sites`, and has the windows
    `firsts[i]:firsts[i + 1]`. Each closes at one of the `steps`, and has one of the `priors`.
    `terms`, of shape (terms, windows), holds what does not depend on the data.
    """

    sites: Array
    starts: Array
    steps: Array
    firsts: Array
    priors: Array
    terms: Array


class Tile(Protocol):
    """One data set in each lane, with the clusters that have been put into its model so far."""

    def sides(self) -> Array:
        """By lane and site: a window counts only where its sum of these is positive."""

    def add_factors(self, windows: Summands, factors: Array) -> None:
        """Add each window's Bayes factor to `factors`, of shape (windows, lanes)."""

    def condition(self, inside: Array) -> None:
        """Put a cluster into each lane's model. `inside` has the shape (lanes, sites)."""


def on_lanes(by_lane: Array) -> Array:
    """An array whose first axis is the data sets, as the kernels take it."""
    aligned = aligned_zeros(by_lane.shape[1:], np.float32)
    aligned[:] = np.moveaxis(by_lane, 0, -1)
    return aligned


@inline
def power_of_two(exponent: Any) -> Any:
    """On lanes, to 3 parts in a million: a series for the fraction, and bits for the whole part.

    It saturates at 2¹⁰⁰, far beyond what any replicate reaches.
    """
    exponent = smaller(larger(exponent, -60.0), 100.0)
    whole = (exponent + _ROUNDER) - _ROUNDER
    fraction = exponent - whole
    series = _SERIES[4] + fraction * _SERIES[5]
    series = _SERIES[3] + fraction * series
    series = _SERIES[2] + fraction * series
    series = _SERIES[1] + fraction * series
    series = _SERIES[0] + fraction * series
    return series * float_from_bits(whole * 2.0**23 + 127 * 2.0**23)


@kernel
def add_field_factors(
    windows: Summands, residuals: Array, log_weights: Array, zero: Array, factors: Array
) -> None:
    """Add Σ ω c 2^((c S)²) over the grid points to each window's factor.

    `residuals`, of shape (points, sites, lanes), are Py √(a log₂e / 2). `log_weights` are log₂ ω.
    """
    sites = numbers_at(windows.sites, 0)
    steps = numbers_at(windows.steps, 0)
    totals = lanes_at(factors, 0)
    for point in range(len(residuals)):
        by_site = lanes_at(residuals, point * residuals.shape[1])
        log_weight = lanes_at(log_weights, point)[0]
        discounts = numbers_at(windows.terms, point * len(windows.steps))
        for sequence in range(len(windows.starts)):
            step = windows.starts[sequence]
            score = lanes_at(zero, 0)[0]
            for window in range(windows.firsts[sequence], windows.firsts[sequence + 1]):
                while step <= steps[window]:
                    score = score + by_site[sites[step]]
                    step += 1
                scaled = score * discounts[window]
                factor = power_of_two(scaled * scaled + log_weight)
                totals[window] = totals[window] + factor * discounts[window]


@kernel
def _collect(
    windows: Summands, gate: Array, factors: Array, work: Array, totals: Array, leaders: Array
) -> None:
    """Add prior times factor to each lane's total, and keep the window with its largest factor.

    `work` is three lanes: zero, each lane's largest factor so far, and room. A lane that finds a
    larger one gets that window's first and last step in `leaders`.
    """
    sites = numbers_at(windows.sites, 0)
    steps = numbers_at(windows.steps, 0)
    priors = numbers_at(windows.priors, 0)
    sides = lanes_at(gate, 0)
    by_window = lanes_at(factors, 0)
    work_lanes = lanes_at(work, 0)
    for sequence in range(len(windows.starts)):
        step = windows.starts[sequence]
        side = work_lanes[0]
        total = work_lanes[0]
        for window in range(windows.firsts[sequence], windows.firsts[sequence + 1]):
            while step <= steps[window]:
                side = side + sides[sites[step]]
                step += 1
            factor = by_window[window] * smaller(larger(side * 1e30, 0.0), 1.0)
            total = total + factor * priors[window]
            if any_not_negative(factor - work_lanes[1]):
                work_lanes[2] = factor
                for lane in range(LANES):
                    if work[2, lane] > work[1, lane]:
                        work[1, lane] = work[2, lane]
                        leaders[lane, 0] = windows.starts[sequence]
                        leaders[lane, 1] = steps[window]
        work_lanes[2] = total
        for lane in range(LANES):
            totals[lane] += work[2, lane]


class Sum(NamedTuple):
    """By lane: log Σ prior × Bayes factor, the largest factor, and the sites of its window."""

    log_total: Array
    largest: Array
    inside: Array


def summed(tile: Tile, parts: list[Summands], is_taken: Array) -> Sum:
    """Windows with a site that `is_taken` in a lane, of shape (lanes, sites), do not count."""
    gate = on_lanes(np.where(is_taken, CLOSED, tile.sides()))
    factors = aligned_zeros((max((len(part.steps) for part in parts), default=1),), np.float32)
    work = aligned_zeros((3,), np.float32)
    work[1] = 1e-35
    totals = np.zeros(LANES)
    best_sites = [np.empty(0, int)] * LANES
    for part in parts:
        factors[:] = 0
        leaders = np.full((LANES, 2), -1)
        tile.add_factors(part, factors)
        _collect(part, gate, factors, work, totals, leaders)
        for lane in np.flatnonzero(leaders[:, 0] >= 0).tolist():
            first, last = leaders[lane]
            best_sites[lane] = part.sites[first : last + 1]
    inside = np.zeros_like(is_taken)
    for lane, sites in enumerate(best_sites):
        inside[lane, sites] = True
    with np.errstate(divide="ignore"):
        return Sum(np.log(totals), work[1], inside)
