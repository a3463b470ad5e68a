"""Screens of cylinders: cheap tests, on all lanes, of whether a span can beat a lane's best.

A margin is zero or more wherever the exact index is needed.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

from bayescan._common.jit import inline
from bayescan._engine.excess import BUCKETS_IN_BAND, N_BANDS, N_BUCKETS, leading_bits
from bayescan._engine.kernels import inlined
from bayescan._engine.lanes import any_not_negative, larger, moved
from bayescan._engine.null_kernel import CONSTANTS, CUTS, SUMS
from bayescan._engine.problem import Screen

LEAP = 8  # Steps.
LINE_ROWS = 4 * N_BANDS  # An intercept and a slope, for each side and band.
_SPANS_FOR_A_BAND = 2  # A pass over the periods costs about as much as so many spans in each.
_WIDEST_RANGE = 1e4  # Of sizes. Beyond it, single precision cannot hold both ends.


class Sums(NamedTuple):
    """Pointers to the current window's state.

    `onward` has `width` rows of lanes for each period, and `sizes` a number: each is the sum from
    that period to the end, so a span's is one difference. `totals` are the whole map's sizes, and
    `first_bits` the leading bits of the first bucket of sizes. `lines` has `LINE_ROWS`.
    """

    work: Any
    onward: Any
    width: int
    sizes: Any
    totals: Any
    by_period: bool
    first_bits: int
    lines: Any


class Leaping(NamedTuple):
    """Pointers to what a leap needs: the sites' `rows` and sizes, and places for its own sums."""

    onward_after: Any
    added_sizes: Any
    rows: Any
    site_sizes: Any
    rate: float


def _always(sums: Any, width: int, cut: Any, spread: float, constants: Any, terms: Any) -> Any:
    return sums[0] * 0.0


def margin_by_screen(screen: Screen | None) -> Callable[..., Any]:
    """A span's margin under the statistic's own screen."""
    test = inlined(screen.test if screen else _always)

    @inline
    def margin(start: int, stop: int, window: Sums, limits: Any) -> Any:
        work = window.work
        width = window.width
        sums = moved(work, SUMS)
        for j in range(width):
            sums[j] = window.onward[start * width + j] - window.onward[stop * width + j]
        size = window.sizes[start] - window.sizes[stop]
        total = window.totals[start] - window.totals[stop] if window.by_period else window.totals[0]
        spread = size * (1 - size / total)
        return test(sums, width, work[CUTS], spread, moved(work, CONSTANTS), window.sizes)

    return margin


@inline
def _bucket(size: float, window: Sums) -> int:
    return max(leading_bits(size) - window.first_bits, 0)


def margin_by_limits(direction: int) -> Callable[..., Any]:
    """For an index of one count: by how much a span's excess, or deficit, passes its limit."""

    @inline
    def margin(start: int, stop: int, window: Sums, limits: Any) -> Any:
        bucket = _bucket(window.sizes[start] - window.sizes[stop], window)
        high = window.onward[start] - window.onward[stop] - limits[bucket]
        if direction > 0:
            return high
        low = window.onward[stop] - window.onward[start] - limits[N_BUCKETS + bucket]
        return low if direction < 0 else larger(high, low)

    return margin


def run_finder(margin: Callable[..., Any]) -> Callable[..., int]:
    @inline
    def next_run(run: int, n_runs: int, runs: Any, window: Sums, limits: Any) -> int:
        """The first run from this one in which a span passes the screen, or `n_runs`."""
        while run < n_runs:
            stop = runs[3 * run]
            start = runs[3 * run + 1]
            last_start = runs[3 * run + 2]
            # Two maxima, so that neither waits for the other.
            even = margin(last_start, stop, window, limits)
            odd = even
            while start < last_start:
                even = larger(even, margin(start, stop, window, limits))
                odd = larger(odd, margin(start + 1, stop, window, limits))
                start += 2
            if any_not_negative(larger(even, odd)):
                break
            run += 1
        return run

    return next_run


@inline
def _crosses_line(window: Sums, line: Any, sign: float, first: int, n_periods: int) -> bool:
    """Whether some span's sign * excess reaches intercept + slope * size.

    With heights h_t = sign * onward_t - slope * sizes_t, that asks for the largest h_start - h_stop
    with start < stop. One pass finds it, by keeping the highest h so far.
    """
    slope = line[1]
    highest = window.onward[first] * sign - slope * window.sizes[first]
    largest_drop = slope * 0.0 - 1e30
    for t in range(first + 1, n_periods + 1):
        height = window.onward[t] * sign - slope * window.sizes[t]
        largest_drop = larger(largest_drop, highest - height)
        highest = larger(highest, height)
    return any_not_negative(largest_drop - line[0])


def clearer(direction: int) -> Callable[..., bool]:
    @inline
    def is_clear(window: Sums, longest: int, n_spans: int, first: int, n_periods: int) -> bool:
        """Whether no span at all can reach its limit, for an index of one count.

        Within each band of sizes, a line lies under the limits. So a few passes over the periods
        replace the test of every span. Spans of other sizes only make this test more cautious.
        """
        sizes = window.sizes
        smallest = sizes[first]
        largest = 0.0
        for t in range(first, n_periods):
            if sizes[t] > sizes[t + 1]:
                smallest = min(smallest, sizes[t] - sizes[t + 1])
            largest = max(largest, sizes[t] - sizes[min(t + longest, n_periods)])
        first_band = _bucket(smallest, window) // BUCKETS_IN_BAND
        last_band = min(_bucket(largest, window) // BUCKETS_IN_BAND, N_BANDS - 1)
        cost = _SPANS_FOR_A_BAND * (last_band + 1 - first_band) * (n_periods - first)
        if cost > n_spans or sizes[first] > _WIDEST_RANGE * smallest:
            return False
        for band in range(first_band, last_band + 1):
            high = moved(window.lines, 2 * band)
            if direction >= 0 and _crosses_line(window, high, 1.0, first, n_periods):
                return False
            low = moved(high, 2 * N_BANDS)
            if direction <= 0 and _crosses_line(window, low, -1.0, first, n_periods):
                return False
        return True

    return is_clear


@inline
def _leap_sum(rows: Any, n_periods: int, period: int, sites: Any) -> Any:
    """What the next `LEAP` sites add in a period."""
    total = rows[sites[0] * n_periods + period]
    for step in range(1, LEAP):
        total = total + rows[sites[step] * n_periods + period]
    return total


def leaper(direction: int) -> Callable[..., bool]:
    @inline
    def leap(
        window: Sums,
        leaping: Leaping,
        sites: Any,
        runs: Any,
        n_runs: int,
        limits: Any,
        first: int,
        n_periods: int,
    ) -> bool:
        """Add the next `LEAP` sites, unless a span may reach the limits on the way.

        Counts only grow. So on the way, an excess is at most the last one plus the expected cases
        that were added, and a deficit at most the first one plus those.
        """
        before = window.onward
        after = leaping.onward_after
        added = leaping.added_sizes
        for t in range(first, n_periods):
            after[t] = before[t] + _leap_sum(leaping.rows, n_periods, t, sites)
            added[t] = _leap_sum(leaping.site_sizes, n_periods, t, sites)
        for run in range(n_runs):
            stop = runs[3 * run]
            margin = after[n_periods] - 1.0  # That row stays 0.
            for start in range(runs[3 * run + 1], runs[3 * run + 2] + 1):
                size = window.sizes[start] - window.sizes[stop]
                growth = added[start] - added[stop]
                if growth > size:
                    return False
                # These limits hold for any size up to twice the bucket's.
                own = moved(limits, 2 * N_BUCKETS + _bucket(size, window))
                slack = leaping.rate * growth
                if direction >= 0:
                    margin = larger(margin, after[start] - after[stop] - (own[0] - slack))
                if direction <= 0:
                    margin = larger(margin, before[stop] - before[start] - (own[N_BUCKETS] - slack))
            if any_not_negative(margin):
                return False
        for t in range(first, n_periods):
            before[t] = after[t]
            window.sizes[t] += added[t]
        return True

    return leap
