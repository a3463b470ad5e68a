"""The compiled loop over cylinders, for `LANES` data sets at once.

A window keeps, for each period, its sums from that period onward, so a span's sums are one
difference. As in space alone, a screen on all lanes decides where the exact index is needed.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, helper, inline
from bayescan._engine.cylinder_leaps import leaper
from bayescan._engine.excess import N_BUCKETS, leading_bits, level_of
from bayescan._engine.kernels import Data, Steps, add_site, inlined, pointers_to
from bayescan._engine.lanes import (
    LANES,
    any_not_negative,
    lanes_at,
    larger,
    moved,
    numbers_at,
    prefetch,
)
from bayescan._engine.null_kernel import CONSTANTS, CUTS, LEAP, MARGINS, SUMS
from bayescan._engine.problem import TOLERANCE, Index, Screen

_BEFORE_LEAPS = 48  # Steps; a smaller window seldom clears the screen of a leap.


class Cells(NamedTuple):
    """`sizes` has each site's size from each period onward, and `totals` the map's."""

    runs: Array
    sizes: Array
    totals: Array
    by_period: bool
    limits: Array


def _unchanged(best: float, total: float, constants: Array) -> float:
    return best


def _always(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    return sums[0] * 0.0


def _by_screen(screen: Screen | None) -> Callable[..., Any]:
    test = inlined(screen.test if screen else _always)

    @inline
    def margin(start: int, stop: int, window: Any, limits: Any) -> Any:
        work, onward, width, sizes, totals, by_period, _ = window
        sums, size = moved(work, SUMS), sizes[start] - sizes[stop]
        for j in range(width):
            sums[j] = onward[start * width + j] - onward[stop * width + j]
        total = totals[start] - totals[stop] if by_period else totals[0]
        return test(
            sums, width, work[CUTS], size * (1 - size / total), moved(work, CONSTANTS), sizes
        )

    return margin


def _by_limits(direction: int) -> Callable[..., Any]:
    @inline
    def margin(start: int, stop: int, window: Any, limits: Any) -> Any:
        _, onward, _, sizes, _, _, first_bits = window
        bucket = max(leading_bits(sizes[start] - sizes[stop]) - first_bits, 0)
        excess = onward[start] - onward[stop]
        if direction > 0:
            return excess - limits[bucket]
        deficit = onward[stop] - onward[start] - limits[N_BUCKETS + bucket]
        return deficit if direction < 0 else larger(excess - limits[bucket], deficit)

    return margin


def _next_run(margin: Callable[..., Any]) -> Callable[..., int]:
    @inline
    def next_run(run: int, n_runs: int, runs: Any, window: Any, limits: Any) -> int:
        """The first run from this one in which a span passes the screen, or `n_runs`."""
        while run < n_runs:
            stop, first, last = runs[3 * run], runs[3 * run + 1], runs[3 * run + 2]
            # Two maxima, so that neither waits for the other.
            even = odd = margin(last, stop, window, limits)
            while first < last:
                even = larger(even, margin(first, stop, window, limits))
                odd = larger(odd, margin(first + 1, stop, window, limits))
                first += 2
            if any_not_negative(larger(even, odd)):
                break
            run += 1
        return run

    return next_run


@inline
def _add_site(window: Any, rows: Any, later: Any, sizes: Any, first: int, n_periods: int) -> None:
    _, onward, width, own_sizes, _, _, _ = window
    for j in range(first * width, n_periods * width):
        onward[j] = onward[j] + rows[j]
        prefetch(moved(later, j))
    for t in range(first, n_periods):
        own_sizes[t] += sizes[t]


@helper
def _catch_up(exact: Array, data: Data, lane: int, sites: Array, first: int) -> None:
    """Add these sites to one lane's exact sums in each period from `first`."""
    pointers, (n_periods, width) = pointers_to(data), exact.shape
    for site in sites:
        for t in range(first, n_periods):
            add_site(numbers_at(exact, t * width), pointers, lane, site * n_periods + t)


def _examiner(index: Index, margin: Callable[..., Any]) -> Callable[..., bool]:
    @helper
    def examine(
        run: Array, sites: Array, penalty: float, window: Any, limits: Any, data: Data, state: Any
    ) -> bool:
        """Evaluate the spans of a run that pass. Return whether a lane's best rose, or is NaN."""
        work, _, _, sizes, totals, by_period, _ = window
        margins, exact, sums, n_added, summed_from, best, leader, first = state
        stop, has_risen = run[0], False
        summed_from[:] = stop
        for start in range(run[2], run[1] - 1, -1):
            work[MARGINS] = margin(start, stop, window, limits)
            size, total = (
                sizes[start] - sizes[stop],
                totals[start] - totals[stop] if by_period else data.total,
            )
            for lane in range(len(best) if size > 0 and any_not_negative(work[MARGINS]) else 0):
                if margins[lane] < 0:
                    continue
                if n_added[lane] < len(sites):
                    if not n_added[lane]:
                        exact[lane] = 0.0
                    _catch_up(exact[lane], data, lane, sites[n_added[lane] :], first)
                    n_added[lane] = len(sites)
                for j in range(data.width):
                    value = sums[lane, j] if summed_from[lane] < stop else 0.0
                    for t in range(start, summed_from[lane]):
                        value += exact[lane, t, j]
                    sums[lane, j] = value
                summed_from[lane] = start
                if (
                    data.direction
                    and data.direction * (sums[lane, 0] - size * data.balances[lane]) <= 0
                ):
                    continue
                value = index(sums[lane], size, total, data.constants[lane]) * penalty
                if not value <= best[lane] + TOLERANCE * max(best[lane], 0.0) * (len(best) == 1):
                    best[lane], has_risen = value, True
                    leader[0], leader[1], leader[2] = len(sites), start, stop
                    if math.isnan(value):
                        return True
        return has_risen

    return examine


@functools.cache
def cylinder_kernel(
    user_index: Index, screen: Screen | None, limited: int | None
) -> Callable[..., int]:
    """The loop for one index. With a direction in `limited`, the screen is the excess limits."""
    margin = _by_screen(screen) if limited is None else _by_limits(limited)
    next_run, examine = _next_run(margin), _examiner(inlined(user_index), margin)
    threshold = inlined(screen.threshold if screen else _unchanged)
    leap, can_leap = leaper(limited or 0), limited is not None

    def search(
        steps: Steps,
        places: Array,
        data: Data,
        cells: Cells,
        tile: Any,
        taken: Array,
        best: Array,
        found: Array,
        stop: Array,
    ) -> int:
        """Raise `best` to each data set's largest index. Return a step that gave NaN.

        With rows in `found`, each sequence is searched afresh for one data set, up to a `taken`
        site, and its row gets the best value, that window's length and its span.
        """
        (table, work, allowances), n_periods, n_runs = tile, cells.sizes.shape[1], len(cells.runs)
        width, first, sizes = table.shape[2], cells.runs[:, 1].min(), np.empty(n_periods + 1)
        lanes, runs, leader = lanes_at(work, 0), numbers_at(cells.runs, 0), np.zeros(3, np.int64)
        first_bits = leading_bits(data.total) + 1 - N_BUCKETS
        window = (
            lanes, moved(lanes, SUMS + width), width, numbers_at(sizes, 0),
            numbers_at(cells.totals, 0), cells.by_period, first_bits,
        )  # fmt: skip
        exact, sums = (
            np.empty((len(best), n_periods, data.width)),
            np.empty((len(best), data.width)),
        )
        n_added, summed_from = np.empty(len(best), np.int64), np.empty(len(best), np.int64)
        state = work[MARGINS], exact, sums, n_added, summed_from, best, leader, first
        added = np.zeros(n_periods + 1)
        room = (
            moved(window[1], (n_periods + 1) * width), numbers_at(added, 0), lanes_at(table, 0),
            numbers_at(cells.sizes, 0), first, n_periods, data.balances[0],
        )  # fmt: skip
        for i in range(len(places)):
            origin, penalty, is_stale = steps.starts[places[i]], steps.penalties[places[i]], True
            work[SUMS:], sizes[:], n_added[:], leader[:] = 0.0, 0.0, 0, 0
            if len(found):
                best[0] = -math.inf
            limits = numbers_at(cells.limits, 0)
            end, step, next_leap = origin, origin - 1, origin + _BEFORE_LEAPS
            while end < steps.starts[places[i] + 1] and not taken[steps.sites[end]]:
                end += 1
            while step + 1 < end and not stop[0]:
                step += 1
                if can_leap and next_leap <= step <= end - LEAP:
                    if leap(window, room, numbers_at(steps.sites, step), runs, n_runs, limits):
                        step += LEAP - 1
                        continue
                    next_leap = step + 2 * LEAP
                cell = steps.sites[step] * n_periods
                later = steps.sites[min(step + 1, len(steps.sites) - 1)] * n_periods
                _add_site(
                    window,
                    lanes_at(table, cell * width),
                    lanes_at(table, later * width),
                    numbers_at(cells.sizes, cell),
                    first,
                    n_periods,
                )
                run = 0 if steps.closes[step] else n_runs
                while run < n_runs:
                    if is_stale:
                        limits = numbers_at(
                            cells.limits, 4 * N_BUCKETS * level_of(best.min() / penalty)
                        )
                        for lane in range(LANES):
                            own = min(lane, len(best) - 1)
                            cut = threshold(best[own] / penalty, data.total, data.constants[own])
                            # Until a lane has a best, NaN makes every window pass.
                            cut = cut - 1e-6 * abs(cut) - allowances[lane]
                            work[CUTS, lane] = cut if best[own] > 0 else math.nan
                    run, is_stale = next_run(run, n_runs, runs, window, limits), False
                    if run < n_runs:
                        sites = steps.sites[origin : step + 1]
                        is_stale = examine(
                            cells.runs[run], sites, penalty, window, limits, data, state
                        )
                        if is_stale and np.isnan(best).any():
                            return step
                        run += 1
            if len(found):
                found[i, 0], found[i, 1], found[i, 2], found[i, 3] = (
                    best[0],
                    leader[0],
                    leader[1],
                    leader[2],
                )
        # This is -1. Reading both arrays here keeps them alive behind their pointers.
        return int(sizes[n_periods] + added[n_periods]) - 1

    return compile_kernel(search, [user_index, *filter(None, screen or ())], str(limited))
