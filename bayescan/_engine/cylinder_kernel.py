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
from bayescan._engine.cylinder_screens import (
    LEAP,
    LINE_ROWS,
    Leaping,
    Sums,
    clearer,
    leaper,
    margin_by_limits,
    margin_by_screen,
    run_finder,
)
from bayescan._engine.excess import N_BUCKETS, leading_bits, level_of
from bayescan._engine.kernels import Data, Steps, add_site, inlined, is_wrong_way, pointers_to
from bayescan._engine.lanes import LANES, any_not_negative, lanes_at, moved, numbers_at, prefetch
from bayescan._engine.null_kernel import CUTS, MARGINS, SUMS
from bayescan._engine.problem import TOLERANCE, Index, Screen

_BEFORE_LEAPS = 48  # Steps; a smaller window seldom clears the screen of a leap.
# With more spans than this for each period, lines are the better screen, and else leaps are.
_MANY_SPANS = 8


class Cells(NamedTuple):
    """`sizes` has each site's size from each period onward, and `totals` the map's.

    A row of `runs` has a stop, and its first and last start. `limits` and `lines` are by level.
    """

    runs: Array
    sizes: Array
    totals: Array
    by_period: bool
    limits: Array
    lines: Array


class _Exact(NamedTuple):
    """Each lane's sums in double precision, which catch up only when that lane passes a screen.

    `by_period` has the sums of the window's first `n_sites`. `span_sums` are those from the period
    `summed_from` to the run's stop. `leader` is the length, start and stop of the last best.
    """

    by_period: Array
    n_sites: Array
    span_sums: Array
    summed_from: Array
    leader: Array
    first_period: int


def work_rows(width: int, n_periods: int) -> int:
    """For a span's sums, the window's sums before and after a leap, and the lines."""
    return SUMS + width * (2 * n_periods + 3) + LINE_ROWS


def _unchanged(best: float, total: float, constants: Array) -> float:
    return best


@inline
def _add_site(window: Sums, rows: Any, later: Any, sizes: Any, first: int, n_periods: int) -> None:
    for j in range(first * window.width, n_periods * window.width):
        window.onward[j] = window.onward[j] + rows[j]
        prefetch(moved(later, j))
    for t in range(first, n_periods):
        window.sizes[t] += sizes[t]


@helper
def _catch_up(exact: _Exact, data: Data, lane: int, sites: Array) -> None:
    """Add the sites that one lane's exact sums still lack."""
    sums = exact.by_period[lane]
    n_periods, width = sums.shape
    pointers = pointers_to(data)
    if not exact.n_sites[lane]:
        sums[:] = 0.0
    for site in sites[exact.n_sites[lane] :]:
        for t in range(exact.first_period, n_periods):
            add_site(numbers_at(sums, t * width), pointers, lane, site * n_periods + t)
    exact.n_sites[lane] = len(sites)


@inline
def _extend_span(exact: _Exact, lane: int, start: int, stop: int) -> None:
    for j in range(exact.span_sums.shape[1]):
        value = exact.span_sums[lane, j] if exact.summed_from[lane] < stop else 0.0
        for t in range(start, exact.summed_from[lane]):
            value += exact.by_period[lane, t, j]
        exact.span_sums[lane, j] = value
    exact.summed_from[lane] = start


def _examiner(index: Index, margin: Callable[..., Any]) -> Callable[..., bool]:
    @helper
    def examine(
        run: Array,
        sites: Array,
        penalty: float,
        window: Sums,
        limits: Any,
        data: Data,
        exact: _Exact,
        margins: Array,
        best: Array,
    ) -> bool:
        """Evaluate the spans of a run that pass. Return whether a lane's best rose, or is NaN."""
        stop = run[0]
        has_risen = False
        # In the observed data, the first of two spans that tie stays the best.
        tolerance = TOLERANCE if len(best) == 1 else 0.0
        exact.summed_from[:] = stop
        for start in range(run[2], run[1] - 1, -1):
            window.work[MARGINS] = margin(start, stop, window, limits)
            size = window.sizes[start] - window.sizes[stop]
            if not (size > 0 and any_not_negative(window.work[MARGINS])):
                continue
            total = window.totals[start] - window.totals[stop] if window.by_period else data.total
            for lane in range(len(best)):
                if margins[lane] < 0:
                    continue
                if exact.n_sites[lane] < len(sites):
                    _catch_up(exact, data, lane, sites)
                _extend_span(exact, lane, start, stop)
                sums = exact.span_sums[lane]
                if is_wrong_way(data.direction, sums[0], size, data.balances[lane]):
                    continue
                value = index(sums, size, total, data.constants[lane]) * penalty
                if value <= best[lane] + tolerance * max(best[lane], 0.0):
                    continue
                best[lane] = value
                has_risen = True
                exact.leader[0] = len(sites)
                exact.leader[1] = start
                exact.leader[2] = stop
                if math.isnan(value):
                    return True
        return has_risen

    return examine


def _cut_setter(screen: Screen | None) -> Callable[..., None]:
    threshold = inlined(screen.threshold if screen else _unchanged)

    @helper
    def set_cuts(
        work: Array, allowances: Array, lines: Array, data: Data, best: Array, penalty: float
    ) -> None:
        """Give each lane the cut, and any lines, that its best so far asks for."""
        for lane in range(LANES):
            own = min(lane, len(best) - 1)
            to_beat = best[own] / penalty
            cut = threshold(to_beat, data.total, data.constants[own])
            cut = cut - 1e-6 * abs(cut) - allowances[lane]
            # Until a lane has a best, NaN makes every window pass.
            work[CUTS, lane] = cut if to_beat > 0 else math.nan
            if len(lines):
                level = level_of(to_beat)
                for row in range(LINE_ROWS):
                    work[len(work) - LINE_ROWS + row, lane] = lines[level, row]

    return set_cuts


@functools.cache
def cylinder_kernel(
    user_index: Index, screen: Screen | None, limited: int | None
) -> Callable[..., int]:
    """The loop for one index. With a direction in `limited`, the screen is the excess limits."""
    has_limits = limited is not None
    margin = margin_by_screen(screen) if limited is None else margin_by_limits(limited)
    next_run = run_finder(margin)
    examine = _examiner(inlined(user_index), margin)
    set_cuts = _cut_setter(screen)
    leap = leaper(limited or 0)
    is_clear = clearer(limited or 0)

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
        table, work, allowances = tile
        width = table.shape[2]
        n_periods = cells.sizes.shape[1]
        n_lanes = len(best)
        n_runs = len(cells.runs)
        runs = numbers_at(cells.runs, 0)
        first = n_periods
        longest = 0
        n_spans = 0
        for run in range(n_runs):
            first = min(first, cells.runs[run, 1])
            longest = max(longest, cells.runs[run, 0] - cells.runs[run, 1])
            n_spans += cells.runs[run, 2] + 1 - cells.runs[run, 1]
        uses_lines = has_limits and n_spans > _MANY_SPANS * (n_periods - first)
        uses_leaps = has_limits and not uses_lines
        lines = cells.lines if uses_lines else cells.lines[:0]
        sizes = np.empty(n_periods + 1)
        added_sizes = np.zeros(n_periods + 1)
        window = Sums(
            lanes_at(work, 0),
            lanes_at(work, SUMS + width),
            width,
            numbers_at(sizes, 0),
            numbers_at(cells.totals, 0),
            cells.by_period,
            leading_bits(data.total) + 1 - N_BUCKETS,
            lanes_at(work, len(work) - LINE_ROWS),
        )
        leaping = Leaping(
            moved(window.onward, (n_periods + 1) * width),
            numbers_at(added_sizes, 0),
            lanes_at(table, 0),
            numbers_at(cells.sizes, 0),
            data.balances[0],
        )
        exact = _Exact(
            np.empty((n_lanes, n_periods, data.width)),
            np.empty(n_lanes, np.int64),
            np.empty((n_lanes, data.width)),
            np.empty(n_lanes, np.int64),
            np.zeros(3, np.int64),
            first,
        )
        margins = work[MARGINS]
        for row in range(len(places)):
            origin = steps.starts[places[row]]
            penalty = steps.penalties[places[row]]
            end = origin
            while end < steps.starts[places[row] + 1] and not taken[steps.sites[end]]:
                end += 1
            work[SUMS : len(work) - LINE_ROWS] = 0.0
            sizes[:] = 0.0
            exact.n_sites[:] = 0
            exact.leader[:] = 0
            if len(found):
                best[0] = -math.inf
            limits = numbers_at(cells.limits, 0)
            is_stale = True
            step = origin - 1
            next_leap = origin + _BEFORE_LEAPS
            while step + 1 < end and not stop[0]:
                step += 1
                if uses_leaps and next_leap <= step <= end - LEAP:
                    coming = numbers_at(steps.sites, step)
                    if leap(window, leaping, coming, runs, n_runs, limits, first, n_periods):
                        step += LEAP - 1
                        continue
                    next_leap = step + 2 * LEAP
                cell = steps.sites[step] * n_periods
                next_cell = steps.sites[min(step + 1, len(steps.sites) - 1)] * n_periods
                _add_site(
                    window,
                    lanes_at(table, cell * width),
                    lanes_at(table, next_cell * width),
                    numbers_at(cells.sizes, cell),
                    first,
                    n_periods,
                )
                run = 0 if steps.closes[step] else n_runs
                while run < n_runs:
                    if is_stale:
                        level = level_of(best.min() / penalty)
                        limits = numbers_at(cells.limits, 4 * N_BUCKETS * level)
                        set_cuts(work, allowances, lines, data, best, penalty)
                        is_stale = False
                    if (
                        uses_lines
                        and not run
                        and is_clear(window, longest, n_spans, first, n_periods)
                    ):
                        break
                    run = next_run(run, n_runs, runs, window, limits)
                    if run == n_runs:
                        break
                    sites = steps.sites[origin : step + 1]
                    is_stale = examine(
                        cells.runs[run], sites, penalty, window, limits, data, exact, margins, best
                    )
                    if is_stale and np.isnan(best).any():
                        return step
                    run += 1
            if len(found):
                found[row, 0] = best[0]
                for j in range(3):
                    found[row, 1 + j] = exact.leader[j]
        # This is -1. Reading both arrays here keeps them alive behind their pointers.
        return int(sizes[n_periods] + added_sizes[n_periods]) - 1

    return compile_kernel(search, [user_index, *filter(None, screen or ())], str(limited))
