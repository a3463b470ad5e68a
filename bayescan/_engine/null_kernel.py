"""The compiled loop over the windows of `LANES` replicates at once.

It sums the screened features on all lanes. Only where the screen passes does it catch up on that
replicate's exact sums and evaluate the index. Its parts are inlined, and take pointers, since an
array would have its references counted at every call.
"""

import functools
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline
from bayescan._engine.kernels import Data, Steps, add_site, inlined, pointers_to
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
from bayescan._engine.problem import SCREEN_CONSTANTS, Index, Screen

_AHEAD = 10  # Steps between asking for a site's row and adding it.
_CACHE_BYTES = 2**19  # Asking ahead only slows a table that fits the second-level cache.
LEAP = 8  # Steps that a screen's leap covers.
_BEFORE_LEAPS = 64  # Steps for each sum; in smaller windows a leap seldom clears the screen.

# The rows of a tile's `work`.
ZEROS, CUTS, MARGINS, CONSTANTS = range(4)
SUMS = CONSTANTS + SCREEN_CONSTANTS


def _unchanged(best: float, total: float, constants: Array) -> float:
    return best


def _no_test(*arguments: Any) -> Any:
    return arguments[0][0]


@inline
def leap_sum(rows: Any, width: int, column: int, sites: Any) -> Any:
    """What the sites of one leap add to a column."""
    total = rows[sites[0] * width + column]
    for k in range(1, LEAP):
        total = total + rows[sites[k] * width + column]
    return total


@inline
def _loosened(cut: float, slack: float, allowance: float) -> float:
    """The cut, lowered by more than rounding can take off a window."""
    return cut * (1 - slack if cut > 0 else 1 + slack) - allowance


def register_width(screen: Screen | None, width: int) -> int:
    return width if screen and width <= MAX_IN_REGISTERS else 0


@functools.cache
def _leaper(leap: Callable[..., Any], width: int) -> Callable[..., tuple[int, bool]]:
    @inline
    def take_leaps(
        sums: Any, step: int, end: int, panel: Any, route: Any, cuts: Any, constants: Any
    ) -> tuple[int, bool]:
        """Add `LEAP` steps at a time. Return the next step, and whether its leap passed."""
        rows, reaches, _, _ = panel
        sites, _, spreads, _, _, _ = route
        after, travel = few_like(cuts), few_like(np.float32(0))
        while step < end - LEAP:
            ahead = moved(sites, step)
            for j in range(width):
                after[j] = sums[j] + leap_sum(rows, width, j, ahead)
                travel[j] = leap_sum(reaches, width, j, ahead)
            least = min(spreads[step], spreads[step + LEAP - 1])
            if any_not_negative(leap(sums, after, travel, width, cuts, least, constants)):
                return step, True
            for j in range(width):
                sums[j] = after[j]
            step += LEAP
        return step, False

    return take_leaps


@functools.cache
def _screened_walk(screen: Screen, fixed_width: int) -> Callable[..., tuple[int, int]]:
    test, can_leap = inlined(screen.test), screen.leap is not None and fixed_width > 0
    take_leaps = _leaper(inlined(screen.leap or _no_test), fixed_width)

    @inline
    def walk(
        step: int, end: int, next_leap: int, panel: Any, route: Any, work: Any, plain: Any
    ) -> tuple[int, int]:
        """Add sites until the screen passes on some lane, and leave its margins in `work`.

        Return that step, or `end`; and the step from which to leap again. This loop calls
        nothing, so its numbers stay in registers.
        """
        rows, _, any_width, is_beyond_cache = panel
        sites, _, spreads, terms, n_terms, last_step = route
        width = fixed_width if fixed_width else any_width
        kept, cuts, constants = moved(work, SUMS), work[CUTS], moved(work, CONSTANTS)
        sums = few_like(cuts) if fixed_width else kept
        for j in range(fixed_width):
            sums[j] = kept[j]
        while step < end:
            if can_leap and next_leap <= step < end - LEAP:
                step, has_passed = take_leaps(sums, step, end, panel, route, cuts, constants)
                if has_passed:
                    next_leap = step + LEAP  # Take that leap again, step by step.
            row = sites[step] * width
            for j in range(width):
                sums[j] = sums[j] + rows[row + j]
            if is_beyond_cache:
                later = sites[min(step + _AHEAD, last_step)]
                for j in range(fixed_width):
                    prefetch(moved(rows, later * width + j))
            margin = test(sums, width, cuts, spreads[step], constants, moved(terms, step * n_terms))
            if any_not_negative(margin):
                work[MARGINS] = margin
                break
            step += 1
        for j in range(fixed_width):
            kept[j] = sums[j]
        return step, next_leap

    return walk


@functools.cache
def _plain_walk(index: Index) -> Callable[..., tuple[int, int]]:
    @inline
    def walk(
        step: int, end: int, next_leap: int, panel: Any, route: Any, work: Any, plain: Any
    ) -> tuple[int, int]:
        """The same without a screen: the lanes hold exact sums, and the index is evaluated."""
        rows, _, width, _ = panel
        sites, closes, _, _, _, _ = route
        numbers, size, size_of, total, constants = plain
        while step < end:
            for j in range(width):
                work[SUMS + j] = work[SUMS + j] + rows[sites[step] * width + j]
            size[0] += size_of[sites[step]]
            if closes[step]:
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
    sums: Any, width: int, state: Any, pointers: Any, lane: int, first: int, step: int
) -> float:
    """Bring a lane's exact sums up to this step of the sequence from `first`. Return its size."""
    sites, size_of, summed_to, sizes = state
    if summed_to[lane] <= first:
        summed_to[lane], sizes[lane] = first, 0.0
        for j in range(width):
            sums[j] = 0.0
    for earlier in range(summed_to[lane], step + 1):
        add_site(sums, pointers, lane, sites[earlier])
        sizes[lane] += size_of[sites[earlier]]
    summed_to[lane] = step + 1
    return sizes[lane]


def _exact_index(index: Index) -> Callable[..., float]:
    @inline
    def exact_index(sums: Array, size: float, data: Data, lane: int, terms: Any) -> float:
        """The index of a window with these sums and terms; -inf if it goes the wrong way."""
        if data.direction and data.direction * (sums[0] - size * data.balances[lane]) <= 0:
            return -math.inf
        for j in range(len(sums) - data.width):
            sums[data.width + j] = terms[j]
        return index(sums, size, data.total, data.constants[lane])

    return exact_index


@functools.cache
def null_kernel(user_index: Index, screen: Screen | None, fixed_width: int) -> Callable[..., int]:
    """The loop for one index and screen.

    A `fixed_width` above 0 keeps the sums in registers, and lets large windows be screened a leap
    at a time.
    """
    index, threshold = inlined(user_index), inlined(screen.threshold if screen else _unchanged)
    walk = _screened_walk(screen, fixed_width) if screen else _plain_walk(index)
    exact_index = _exact_index(index)

    def search(
        steps: Steps,
        data: Data,
        table: Array,
        reaches: Array,
        work: Array,
        allowances: Array,
        slack: float,
        best: Array,
        stop: Array,
    ) -> int:
        """Raise `best` to each replicate's largest index. Return a step that gave NaN.

        `table`, `reaches`, `work` and `allowances` are a tile's; `slack` is the rounding that the
        screen allows for, and `stop` a flag that another thread may set.
        """
        _, starts, closes, penalties, terms, _ = steps
        n_panels, n_sites, width, _ = table.shape
        exact, summed_to = np.empty((LANES, data.width + terms.shape[1])), np.empty(LANES, np.int64)
        sizes, size_of = np.empty(LANES + 1), numbers_at(data.sizes, 0)
        route, pointers, lanes = _route(steps), pointers_to(data), lanes_at(work, 0)
        state = route[0], size_of, numbers_at(summed_to, 0), numbers_at(sizes, 0)
        plain = work, numbers_at(sizes, LANES), size_of, data.total, data.constants
        is_beyond_cache, penalty = n_sites * width * LANES * 4 > _CACHE_BYTES, math.nan
        for top in range(0, n_panels * n_sites * width, n_sites * width):
            panel = lanes_at(table, top), numbers_at(reaches, top), width, is_beyond_cache
            summed_to[:] = -1
            for sequence in range(len(penalties)):
                if stop[0]:
                    return -1
                for lane in range(LANES if penalties[sequence] != penalty else 0):
                    penalty = penalties[sequence]
                    cut = threshold(best[lane] / penalty, data.total, data.constants[lane])
                    # Until a replicate has a best, NaN makes every window pass.
                    cut = cut if best[lane] > -math.inf else math.nan
                    work[CUTS, lane] = _loosened(cut, slack, allowances[lane])
                first, end, sizes[LANES] = starts[sequence], starts[sequence + 1], 0.0
                for j in range(width):
                    lanes[SUMS + j] = lanes[ZEROS]
                step, next_leap = first - 1, first + _BEFORE_LEAPS * width
                while True:
                    step, next_leap = walk(step + 1, end, next_leap, panel, route, lanes, plain)
                    if step >= end:
                        break
                    for lane in range(LANES if closes[step] else 0):
                        if work[MARGINS, lane] < 0:
                            continue
                        sums = numbers_at(exact, lane * exact.shape[1])
                        size = _catch_up(sums, data.width, state, pointers, lane, first, step)
                        own = numbers_at(terms, step * terms.shape[1])
                        value = exact_index(exact[lane], size, data, lane, own) * penalty
                        if math.isnan(value):
                            return step
                        if value > best[lane]:
                            best[lane] = value
                            cut = threshold(value / penalty, data.total, data.constants[lane])
                            work[CUTS, lane] = _loosened(cut, slack, allowances[lane])
        return -1

    return compile_kernel(search, [user_index, *filter(None, screen or ())], str(fixed_width))


@inline
def _route(steps: Steps) -> tuple[Any, ...]:
    """What a walk needs of the steps."""
    sites, closes = numbers_at(steps.sites, 0), numbers_at(steps.closes, 0)
    spreads, terms = numbers_at(steps.spreads, 0), numbers_at(steps.terms, 0)
    return sites, closes, spreads, terms, steps.terms.shape[1], len(steps.sites) - 1
