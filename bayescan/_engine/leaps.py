"""Screening many steps of a sequence at once, in 16-bit whole numbers.

Nearly all the time of a large scan goes to fetching a site's row and adding it, for windows that
are nowhere near a replicate's best. Whole numbers of 16 bits halve the bytes to fetch, and make it
cheap to follow the lowest and the highest that a sum gets. One test of those then clears a whole
leap of steps.

A value x is stored as round(x / unit). So after k steps a sum is off by at most k unit / 2, which
widens the bounds. The coarse sums only ever clear windows, and reach no result.
"""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import inline, kernel
from bayescan._engine.lanes import (
    LANES,
    aligned_zeros,
    any_not_negative,
    as_floats,
    few_like,
    larger,
    moved,
    smaller,
)

LEAP_STEPS = 32
_ROUNDING = 0.51  # In units: a half, and what single precision adds to it.
_LARGEST_SUM = 2**15 - 1 - LEAP_STEPS  # Of 16 bits, with room for each step to round upward.


def coarsened(table: Array) -> tuple[Array, Array]:
    """A tile's table in whole numbers, and the unit of each column, of shape (panels, width).

    A leap adds distinct sites. So no sum overflows if the largest `LEAP_STEPS` sites of a column
    fit together, and one huge site costs the others little of their precision.
    """
    peaks = _largest_magnitudes(table.view(np.int32).reshape(-1, LANES)).view(np.float32)
    peaks = np.sort(peaks.reshape(table.shape[:-1]), axis=1)
    longest_leap = peaks[:, -LEAP_STEPS:].sum(axis=1, dtype=float)
    units = np.maximum(longest_leap / _LARGEST_SUM, 1e-30).astype(np.float32)
    coarse = aligned_zeros(table.shape[:-1], np.int16)
    # A value beyond single precision makes its unit infinite, and then no leap is cleared.
    with np.errstate(invalid="ignore"):
        np.rint(table / units[:, None, :, None], out=coarse, casting="unsafe")
    return coarse, units


@kernel
def _largest_magnitudes(bits: Array) -> Array:
    """Of each row of lanes. Floats without their sign order as integers, whose loop vectorises."""
    largest = np.empty(len(bits), np.int32)
    for row in range(len(bits)):
        peak = np.int32(0)
        for lane in range(LANES):
            peak = max(peak, np.int32(bits[row, lane] & 0x7FFF_FFFF))
        largest[row] = peak
    return largest


@inline
def _running_sum(column: Any, width: int, sites: Any, n_steps: int) -> tuple[Any, Any, Any]:
    """The lowest, the highest and the last of a column's running sums over some sites."""
    running = column[sites[0] * width]
    lowest = running
    highest = running
    for step in range(1, n_steps):
        running = running + column[sites[step] * width]
        lowest = smaller(lowest, running)
        highest = larger(highest, running)
    return lowest, highest, running


@functools.cache
def leaper(leap_test: Callable[..., Any], width: int) -> Callable[..., int]:
    """The look ahead, for one screen's `leap` and one number of screened features."""

    @inline
    def first_in_doubt(
        sums: Any, first: int, end: int, panel: Any, route: Any, cuts: Any, constants: Any
    ) -> int:
        """The step that starts the first leap to pass the screen; `end` if none does.

        `sums` are those before the step `first`, and stay as they are.
        """
        reached = few_like(cuts)
        lowest = few_like(cuts)
        highest = few_like(cuts)
        for column in range(width):
            reached[column] = sums[column]
        for step in range(first, end, LEAP_STEPS):
            n_steps = min(LEAP_STEPS, end - step)
            sites = moved(route.sites, step)
            for column in range(width):
                coarse = moved(panel.coarse_rows, column)
                if n_steps == LEAP_STEPS:  # The compiler unrolls a loop whose length it knows.
                    low, high, last = _running_sum(coarse, width, sites, LEAP_STEPS)
                else:
                    low, high, last = _running_sum(coarse, width, sites, n_steps)
                unit = panel.units[column]
                error = _ROUNDING * unit * (step + n_steps - first)
                lowest[column] = as_floats(low) * unit + reached[column] - error
                highest[column] = as_floats(high) * unit + reached[column] + error
                reached[column] = as_floats(last) * unit + reached[column]
            # The spread is concave in the size, so it is least at one end.
            spread = min(route.spreads[step], route.spreads[step + n_steps - 1])
            if any_not_negative(leap_test(lowest, highest, width, cuts, spread, constants)):
                return step
        return end

    return first_in_doubt
