"""Screening the cylinders of several steps at once, for an index of one count.

Counts only grow. So on the way, an excess is at most the last one plus the expected cases that were
added, and a deficit at most the first one plus those.
"""

from collections.abc import Callable
from typing import Any

from bayescan._common.jit import inline
from bayescan._engine.excess import N_BUCKETS, leading_bits
from bayescan._engine.lanes import any_not_negative, larger, moved
from bayescan._engine.null_kernel import leap_sum


def leaper(direction: int) -> Callable[..., bool]:
    @inline
    def leap(window: Any, room: Any, sites: Any, runs: Any, n_runs: int, limits: Any) -> bool:
        """Add the next `LEAP` sites, unless a span may reach the limits on the way."""
        _, onward, _, sizes, _, _, first_bits = window
        after, added, rows, site_sizes, first, n_periods, rate = room
        for t in range(first, n_periods):
            after[t] = onward[t] + leap_sum(rows, n_periods, t, sites)
            added[t] = leap_sum(site_sizes, n_periods, t, sites)
        for run in range(n_runs):
            stop, worst = runs[3 * run], after[n_periods] - 1.0
            for start in range(runs[3 * run + 1], runs[3 * run + 2] + 1):
                size, growth = sizes[start] - sizes[stop], added[start] - added[stop]
                if growth > size:
                    return False
                own = moved(limits, 2 * N_BUCKETS + max(leading_bits(size) - first_bits, 0))
                if direction >= 0:
                    worst = larger(worst, after[start] - after[stop] - (own[0] - rate * growth))
                if direction <= 0:
                    worst = larger(
                        worst, onward[stop] - onward[start] - (own[N_BUCKETS] - rate * growth)
                    )
            if any_not_negative(worst):
                return False
        for t in range(first, n_periods):
            onward[t] = after[t]
            sizes[t] += added[t]
        return True

    return leap
