"""The compiled loops, specialised for each index and screen."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline, kernel
from bayescan._engine.lanes import (
    LANES,
    MAX_IN_REGISTERS,
    any_not_negative,
    few_like,
    lanes_at,
    numbers_at,
    prefetch,
)
from bayescan._engine.problem import TOLERANCE, Index, Screen

_AHEAD = 10  # Steps between asking for a site's row and adding it.
_CACHE_BYTES = 2**19  # Asking ahead only slows a table that fits the second-level cache.
_LEAP = 8  # Steps that a screen's leap covers.
_BEFORE_LEAPS = 64  # Steps for each sum; in smaller windows a leap seldom clears the screen.


class Steps(NamedTuple):
    """A block of sequences, with the statistic's terms and the screen's spread for each step."""

    sites: Array
    starts: Array
    closes: Array
    penalties: Array
    terms: Array
    spreads: Array


class Data(NamedTuple):
    """One or more data sets. In data set `r`, slot `i` holds the row `order[r, i]`."""

    rows: Array
    columns: Array
    order: Array
    slots: Array
    sizes: Array
    constants: Array
    width: int
    total: float
    direction: int
    balance: float


@inline
def _pointers(data: Data) -> tuple[Any, ...]:
    """What `_add_site` needs. Passing the arrays would count references at every step."""
    rows, columns = numbers_at(data.rows, 0), numbers_at(data.columns, 0)
    order, slots = numbers_at(data.order, 0), numbers_at(data.slots, 0)
    return rows, columns, order, slots, data.rows.shape[1], data.order.shape[1], data.columns.size


@inline
def _add_site(sums: Any, pointers: tuple[Any, ...], replicate: int, site: int) -> None:
    rows, columns, order, slots, n_columns, n_slots, is_sparse = pointers
    for slot in range(slots[site], slots[site + 1]):
        first = order[replicate * n_slots + slot] * n_columns
        if is_sparse:
            for j in range(n_columns):
                sums[columns[first + j]] += rows[first + j]
        else:
            for j in range(n_columns):
                sums[j] += rows[first + j]


@functools.cache
def _callable(function: Callable[..., Any]) -> Callable[..., Any]:
    return inline(getattr(function, "py_func", function))


def _variant(*functions: Callable[..., Any]) -> str | None:
    """A name for the disk cache. Users' functions get none: their globals may have changed."""
    if all(function.__module__.startswith("bayescan.") for function in functions):
        return "_".join(function.__name__.strip("_") for function in functions)
    return None


@functools.cache
def observed_kernel(user_index: Index) -> Callable[..., int]:
    """The loop over the windows of one data set, in double precision."""
    index = _callable(user_index)

    def observe(
        steps: Steps,
        places: Array,
        data: Data,
        taken: Array,
        best: Array,
        length: Array,
        every: Array,
    ) -> int:
        """Find each sequence's best window without a taken site. Return a step that gave NaN."""
        sites, starts, closes, penalties, terms, _ = steps
        sums, constants = np.empty(data.width + terms.shape[1]), data.constants[0]
        pointers, sums_at, size_of = _pointers(data), numbers_at(sums, 0), numbers_at(data.sizes, 0)
        for i in range(len(places)):
            first = starts[places[i]]
            for j in range(data.width):
                sums[j] = 0.0
            size, top, length[i] = 0.0, -math.inf, 0
            for step in range(first, starts[places[i] + 1]):
                if taken[sites[step]]:
                    break
                _add_site(sums_at, pointers, 0, sites[step])
                size += size_of[sites[step]]
                is_wrong_way = data.direction * (sums_at[0] - size * data.balance) <= 0
                if not closes[step] or (data.direction and is_wrong_way):
                    continue
                for j in range(terms.shape[1]):
                    sums[data.width + j] = terms[step, j]
                value = index(sums, size, data.total, constants) * penalties[places[i]]
                if math.isnan(value):
                    return step
                if len(every):
                    every[step] = value
                if value > top and (length[i] == 0 or value - top > TOLERANCE * abs(top)):
                    top, length[i] = value, step - first + 1
            best[i] = top
        return -1

    return compile_kernel(observe, _variant(user_index))


def _unchanged(best: float, total: float, constants: Array) -> float:
    return best


def _no_test(*arguments: Any) -> Any:
    return arguments[0][0]


@inline
def _leap_sum(rows: Any, width: int, column: int, sites: Any) -> Any:
    """What the sites of one leap add to a column."""
    total = rows[sites[0] * width + column]
    for k in range(1, _LEAP):
        total = total + rows[sites[k] * width + column]
    return total


@functools.cache
def null_kernel(user_index: Index, screen: Screen | None, fixed_width: int) -> Callable[..., int]:
    """The loop over the windows of `LANES` replicates at once.

    It sums the screened features on all lanes, and only where the screen passes does it catch up
    on that replicate's exact sums and evaluate the index. Without a screen, the lanes hold the
    exact sums. A `fixed_width` above 0 keeps the sums in registers, and lets large windows be
    screened a leap at a time; a leap that passes is taken again step by step.
    """
    index = _callable(user_index)
    parts = screen or Screen(_unchanged, _no_test)
    threshold, test, leap = (_callable(part or _no_test) for part in parts)
    is_screened, can_leap = screen is not None, parts.leap is not None and fixed_width > 0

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
        """Raise `best` to each replicate's largest index. Return a step that gave NaN."""
        sites, starts, closes, penalties, terms, spreads = steps
        n_panels, n_sites, n_terms, total = (
            table.shape[0],
            table.shape[1],
            terms.shape[1],
            data.total,
        )
        width = fixed_width if fixed_width else table.shape[2]
        kept = lanes_at(work, 3)
        sums = few_like(kept[0]) if fixed_width else kept
        after, travel = few_like(kept[0]), few_like(np.float32(0))
        zero, cuts, margins = lanes_at(work, 0)[0], work[1], work[2]
        site_at, closes_at = numbers_at(sites, 0), numbers_at(closes, 0)
        size_of, shared = numbers_at(data.sizes, 0), numbers_at(data.constants, 0)
        exact, summed_to = np.empty((LANES, data.width + n_terms)), np.empty(LANES, np.int64)
        pointers, spread_at = _pointers(data), numbers_at(spreads, 0)
        sizes, penalty, last_step = np.empty(LANES), math.nan, len(sites) - 1
        is_beyond_cache = n_sites * width * LANES * 4 > _CACHE_BYTES
        for panel in range(n_panels):
            top = panel * n_sites * width
            rows, reach_of = lanes_at(table, top), numbers_at(reaches, top)
            for lane in range(LANES):
                summed_to[lane] = -1
            for sequence in range(len(penalties)):
                if stop[0]:
                    return -1
                if penalties[sequence] != penalty:
                    penalty = penalties[sequence]
                    for lane in range(LANES):
                        cut = threshold(best[lane] / penalty, total, data.constants[lane])
                        # Until a replicate has a best, NaN makes every window pass.
                        cut = cut if best[lane] > -math.inf else math.nan
                        cuts[lane] = _loosened(cut, slack, allowances[lane])
                first, end, size = starts[sequence], starts[sequence + 1], 0.0
                for j in range(width):
                    kept[j] = zero
                step, next_leap = first - 1, first + _BEFORE_LEAPS * width
                while step < end:
                    # The loop within calls nothing and ends at a step that passes the screen, so
                    # its numbers stay in registers.
                    lane_cuts = margin = lanes_at(work, 1)[0]
                    for j in range(fixed_width):
                        sums[j] = kept[j]
                    step += 1
                    while step < end:
                        while can_leap and next_leap <= step < end - _LEAP:
                            ahead = numbers_at(sites, step)
                            for j in range(fixed_width):
                                after[j] = sums[j] + _leap_sum(rows, width, j, ahead)
                                travel[j] = _leap_sum(reach_of, width, j, ahead)
                            least = min(spread_at[step], spread_at[step + _LEAP - 1])
                            margin = leap(sums, after, travel, width, lane_cuts, least, shared)
                            if any_not_negative(margin):
                                next_leap = step + _LEAP
                                break
                            for j in range(fixed_width):
                                sums[j] = after[j]
                            step += _LEAP
                        row = site_at[step] * width
                        for j in range(width):
                            sums[j] = sums[j] + rows[row + j]
                        if is_beyond_cache:
                            later = site_at[min(step + _AHEAD, last_step)]
                            for j in range(fixed_width):
                                prefetch(lanes_at(table, top + later * width + j))
                        if is_screened:
                            own = numbers_at(terms, step * n_terms)
                            margin = test(sums, width, lane_cuts, spread_at[step], shared, own)
                        else:
                            size += size_of[site_at[step]]
                            for lane in range(LANES if closes_at[step] else 0):
                                constants = data.constants[lane]
                                margins[lane] = index(work[3:, lane], size, total, constants)
                            margin = lanes_at(work, 2)[0] - lane_cuts
                        if any_not_negative(margin):
                            break
                        step += 1
                    if step >= end:
                        break
                    lanes_at(work, 2)[0] = margin
                    for j in range(fixed_width):
                        kept[j] = sums[j]
                    for lane in range(LANES if closes_at[step] else 0):
                        if margins[lane] < 0:
                            continue
                        mine = numbers_at(exact, lane * exact.shape[1])
                        if summed_to[lane] <= first:
                            summed_to[lane], sizes[lane] = first, 0.0
                            for j in range(data.width):
                                mine[j] = 0.0
                        for earlier in range(summed_to[lane], step + 1):
                            _add_site(mine, pointers, lane, site_at[earlier])
                            sizes[lane] += size_of[site_at[earlier]]
                        summed_to[lane] = step + 1
                        excess = mine[0] - sizes[lane] * data.balance
                        if data.direction and data.direction * excess <= 0:
                            continue
                        for j in range(n_terms):
                            mine[data.width + j] = terms[step, j]
                        constants = data.constants[lane]
                        value = index(exact[lane], sizes[lane], total, constants) * penalty
                        if math.isnan(value):
                            return step
                        if value > best[lane]:
                            best[lane] = value
                            cut = threshold(value / penalty, total, constants)
                            cuts[lane] = _loosened(cut, slack, allowances[lane])
        return -1

    variant = _variant(user_index, *filter(None, screen or ()))
    return compile_kernel(search, variant and f"{variant}_{fixed_width}")


@inline
def _loosened(cut: float, slack: float, allowance: float) -> float:
    """The cut, lowered by more than rounding can take off a window."""
    return cut * (1 - slack if cut > 0 else 1 + slack) - allowance


@kernel
def spreads_of(sites: Array, starts: Array, sizes: Array) -> Array:
    """m (n - m) / n at each step, for a window of size m on a map of size n."""
    spreads, total = np.empty(len(sites), np.float32), sizes.sum()
    for sequence in range(len(starts) - 1):
        size = 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            size += sizes[sites[step]]
            spreads[step] = size * (1 - size * (1 / total))
    return spreads


def register_width(screen: Screen | None, width: int, n_offsets: int) -> int:
    return width if screen and width <= MAX_IN_REGISTERS and not n_offsets else 0
