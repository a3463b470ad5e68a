"""The compiled loop over the windows of `LANES` replicates at once.

A replicate needs only its largest index, and few windows come near that. So each window meets up to
three tests, each dearer and rarer than the one before:

1. A leap clears many large windows at once, from coarse sums (`leaps.py`).
2. A walk adds one site at a time on all lanes, in single precision, and applies the screen.
3. Where the screen passes, that replicate's exact sums catch up, and the index is evaluated.

Only the third gives a number that is kept, so the maxima are those of brute force.

The parts of the loop are inlined, and take pointers, since an array would have its references
counted at every call.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline
from bayescan._engine.kernels import Data, Steps, add_site, inlined, is_wrong_way, pointers_to
from bayescan._engine.lanes import (
    LANES,
    MAX_IN_REGISTERS,
    any_not_negative,
    few_like,
    lanes_at,
    moved,
    numbers_at,
    prefetch,
)
from bayescan._engine.leaps import LEAP_STEPS, leaper
from bayescan._engine.problem import SCREEN_CONSTANTS, Index, Screen

_AHEAD = 10  # Steps between asking for a site's row and adding it.
_CACHE_BYTES = 2**19  # Asking ahead only slows a table that fits the second-level cache.
_BEFORE_LEAPS = 48  # Steps; a smaller window's spread grows too fast for a leap to clear it.
LEAP = 8  # Steps that a leap over cylinders covers.

# The rows of a tile's `work`, each a number for every lane.
ZEROS = 0
CUTS = 1  # What the screen must reach for a window to beat the replicate's best.
MARGINS = 2  # The screen's answer at the step where a walk stopped.
CONSTANTS = 3
SUMS = CONSTANTS + SCREEN_CONSTANTS


class _Route(NamedTuple):
    """What a walk needs of a block's `Steps`, as pointers."""

    sites: Any
    closes: Any
    spreads: Any
    terms: Any
    n_terms: int
    last_step: int


class _Panel(NamedTuple):
    """One panel of a tile. Site k has its lanes at `rows[k * width + column]`."""

    rows: Any
    coarse_rows: Any
    units: Any
    width: int
    is_beyond_cache: bool


class _Unscreened(NamedTuple):
    """What a walk needs to evaluate the index itself. `size` points to the window's size."""

    work: Array
    size: Any
    site_sizes: Any
    total: float
    constants: Array


class _ExactState(NamedTuple):
    """For each lane, the step before which its exact sums stand, and the window's size there."""

    summed_to: Any
    sizes: Any
    site_sizes: Any


def _unchanged(best: float, total: float, constants: Array) -> float:
    return best


def _no_test(*arguments: Any) -> Any:
    """Stands for a missing leap, since numba also compiles a branch that is never taken."""
    return arguments[0][0]


@inline
def leap_sum(rows: Any, width: int, column: int, sites: Any) -> Any:
    """What the next `LEAP` sites add to a column."""
    total = rows[sites[0] * width + column]
    for step in range(1, LEAP):
        total = total + rows[sites[step] * width + column]
    return total


@inline
def _loosened(cut: float, slack: float, allowance: float) -> float:
    """The cut, lowered by more than rounding and the features left out can take off a window."""
    if cut > 0:
        return cut * (1 - slack) - allowance
    return cut * (1 + slack) - allowance


def register_width(screen: Screen | None, width: int) -> int:
    """The `fixed_width` of `null_kernel`: the width if so many sums fit in registers, else 0."""
    return width if screen and width <= MAX_IN_REGISTERS else 0


@inline
def _add_row(sums: Any, rows: Any, width: int, site: int) -> None:
    for column in range(width):
        sums[column] = sums[column] + rows[site * width + column]


@functools.cache
def _screened_walk(screen: Screen, fixed_width: int) -> Callable[..., tuple[int, int]]:
    test = inlined(screen.test)
    can_leap = screen.leap is not None and fixed_width > 0
    first_in_doubt = leaper(inlined(screen.leap or _no_test), fixed_width)

    @inline
    def walk(
        step: int, end: int, next_leap: int, panel: _Panel, route: _Route, work: Any, _: Any
    ) -> tuple[int, int]:
        """Add sites until the screen passes on some lane, and leave its margins in `work`.

        Return that step, or `end`; and the step from which to leap again. This loop calls
        nothing, so its numbers stay in registers.
        """
        width = fixed_width if fixed_width else panel.width
        cuts = work[CUTS]
        constants = moved(work, CONSTANTS)
        stored_sums = moved(work, SUMS)
        sums = few_like(cuts) if fixed_width else stored_sums
        for column in range(fixed_width):
            sums[column] = stored_sums[column]
        while step < end:
            if can_leap and step >= next_leap:
                doubtful = first_in_doubt(sums, step, end, panel, route, cuts, constants)
                if doubtful == end:
                    return end, next_leap
                # Add the cleared sites in single precision, and take that leap step by step.
                for cleared in range(step, doubtful):
                    _add_row(sums, panel.rows, width, route.sites[cleared])
                step = doubtful
                next_leap = doubtful + LEAP_STEPS
            _add_row(sums, panel.rows, width, route.sites[step])
            if panel.is_beyond_cache:
                later_site = route.sites[min(step + _AHEAD, route.last_step)]
                for column in range(fixed_width):
                    prefetch(moved(panel.rows, later_site * width + column))
            terms = moved(route.terms, step * route.n_terms)
            margins = test(sums, width, cuts, route.spreads[step], constants, terms)
            if any_not_negative(margins):
                work[MARGINS] = margins
                break
            step += 1
        for column in range(fixed_width):
            stored_sums[column] = sums[column]
        return step, next_leap

    return walk


@functools.cache
def _plain_walk(index: Index) -> Callable[..., tuple[int, int]]:
    @inline
    def walk(
        step: int,
        end: int,
        next_leap: int,
        panel: _Panel,
        route: _Route,
        work: Any,
        unscreened: _Unscreened,
    ) -> tuple[int, int]:
        """The same without a screen: the lanes hold exact sums, and the index is evaluated."""
        numbers, size, site_sizes, total, constants = unscreened
        while step < end:
            site = route.sites[step]
            _add_row(moved(work, SUMS), panel.rows, panel.width, site)
            size[0] += site_sizes[site]
            if route.closes[step]:
                for lane in range(LANES):
                    value = index(numbers[SUMS:, lane], size[0], total, constants[lane])
                    numbers[MARGINS, lane] = value - numbers[CUTS, lane]
                if any_not_negative(work[MARGINS]):
                    break
            step += 1
        return step, next_leap

    return walk


@inline
def _catch_up(
    sums: Any,
    width: int,
    state: _ExactState,
    pointers: Any,
    sites: Any,
    lane: int,
    first: int,
    step: int,
) -> float:
    """Bring a lane's exact sums up to this step of the sequence from `first`. Return its size."""
    if state.summed_to[lane] <= first:  # The sums are those of an earlier sequence.
        state.summed_to[lane] = first
        state.sizes[lane] = 0.0
        for column in range(width):
            sums[column] = 0.0
    for earlier in range(state.summed_to[lane], step + 1):
        add_site(sums, pointers, lane, sites[earlier])
        state.sizes[lane] += state.site_sizes[sites[earlier]]
    state.summed_to[lane] = step + 1
    return state.sizes[lane]


def _exact_index(index: Index) -> Callable[..., float]:
    @inline
    def exact_index(sums: Array, size: float, data: Data, lane: int, terms: Any) -> float:
        """The index of a window with these sums and terms; -inf if it goes the wrong way."""
        if is_wrong_way(data.direction, sums[0], size, data.balances[lane]):
            return -math.inf
        for term in range(len(sums) - data.width):
            sums[data.width + term] = terms[term]
        return index(sums, size, data.total, data.constants[lane])

    return exact_index


@inline
def _route_of(steps: Steps) -> _Route:
    return _Route(
        numbers_at(steps.sites, 0),
        numbers_at(steps.closes, 0),
        numbers_at(steps.spreads, 0),
        numbers_at(steps.terms, 0),
        steps.terms.shape[1],
        len(steps.sites) - 1,
    )


@inline
def _panel_of(table: Array, coarse: Array, units: Array, number: int) -> _Panel:
    _, n_sites, width, _ = table.shape
    return _Panel(
        lanes_at(table, number * n_sites * width),
        lanes_at(coarse, number * n_sites * width),
        numbers_at(units, number * width),
        width,
        n_sites * width * LANES * table.itemsize > _CACHE_BYTES,
    )


@functools.cache
def null_kernel(user_index: Index, screen: Screen | None, fixed_width: int) -> Callable[..., int]:
    """The loop for one index and screen.

    A `fixed_width` above 0 keeps the sums in registers, and lets large windows be screened a leap
    at a time.
    """
    index = inlined(user_index)
    exact_index = _exact_index(index)
    parts: list[Callable[..., Any]] = [user_index]
    if screen is None:
        threshold = inlined(_unchanged)
        walk = _plain_walk(index)
    else:
        threshold = inlined(screen.threshold)
        walk = _screened_walk(screen, fixed_width)
        parts += [part for part in screen if part is not None]

    def search(
        steps: Steps,
        data: Data,
        table: Array,
        coarse: Array,
        units: Array,
        work: Array,
        allowances: Array,
        slack: float,
        best: Array,
        stop: Array,
    ) -> int:
        """Raise `best` to each replicate's largest index. Return a step that gave NaN, or -1.

        The arrays are those of a `Tile`. `slack` is the relative rounding that the screen allows
        for, and `stop` a flag that another thread may set.
        """
        route = _route_of(steps)
        pointers = pointers_to(data)
        lanes = lanes_at(work, 0)
        site_sizes = numbers_at(data.sizes, 0)
        exact_sums = np.empty((LANES, data.width + route.n_terms))
        summed_to = np.empty(LANES, np.int64)
        sizes = np.empty(LANES + 1)  # Of each lane's exact sums, and then of the plain walk's.
        state = _ExactState(numbers_at(summed_to, 0), numbers_at(sizes, 0), site_sizes)
        unscreened = _Unscreened(
            work, numbers_at(sizes, LANES), site_sizes, data.total, data.constants
        )
        penalty = math.nan
        for number in range(len(table)):
            panel = _panel_of(table, coarse, units, number)
            summed_to[:] = -1
            for sequence in range(len(steps.penalties)):
                if stop[0]:
                    return -1
                if steps.penalties[sequence] != penalty:
                    penalty = steps.penalties[sequence]
                    for lane in range(LANES):
                        cut = math.nan  # Until a replicate has a best, every window passes.
                        if best[lane] > -math.inf:
                            cut = threshold(best[lane] / penalty, data.total, data.constants[lane])
                        work[CUTS, lane] = _loosened(cut, slack, allowances[lane])

                first = steps.starts[sequence]
                end = steps.starts[sequence + 1]
                sizes[LANES] = 0.0
                for column in range(panel.width):
                    lanes[SUMS + column] = lanes[ZEROS]
                step = first - 1
                next_leap = first + _BEFORE_LEAPS
                while True:
                    step, next_leap = walk(
                        step + 1, end, next_leap, panel, route, lanes, unscreened
                    )
                    if step >= end:
                        break
                    if not route.closes[step]:
                        continue
                    terms = moved(route.terms, step * route.n_terms)
                    for lane in range(LANES):
                        if work[MARGINS, lane] < 0:
                            continue
                        sums = numbers_at(exact_sums, lane * exact_sums.shape[1])
                        size = _catch_up(
                            sums, data.width, state, pointers, route.sites, lane, first, step
                        )
                        value = exact_index(exact_sums[lane], size, data, lane, terms) * penalty
                        if math.isnan(value):
                            return step
                        if value > best[lane]:
                            best[lane] = value
                            cut = threshold(value / penalty, data.total, data.constants[lane])
                            work[CUTS, lane] = _loosened(cut, slack, allowances[lane])
        return -1

    return compile_kernel(search, parts, str(fixed_width))
