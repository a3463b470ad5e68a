"""Screening the cylinders of several steps at once, for an index of one count.

Counts only grow. So on the way, an excess is at most the last one plus the expected cases that were
added, and a deficit at most the first one plus those.
"""

from collections.abc import Callable
from typing import Any

from bayescan._common.jit import inline
from bayescan._engine.excess import N_BUCKETS, leading_bits
from bayescan._engine.lanes import any_not_negative, larger, moved

LEAP = 8


@inline
def _sum_of_leap(rows: Any, sites: Any, n_periods: int, t: int) -> Any:
    total = rows[sites[0] * n_periods + t]
    for k in range(1, LEAP):
        total = total + rows[sites[k] * n_periods + t]
    return total


def leaper(direction: int) -> Callable[..., bool]:
    @inline
    def leap(window: Any, room: Any, sites: Any, runs: Any, n_runs: int, limits: Any) -> bool:
        """Add the next `LEAP` sites, unless a span may reach the limits on the way."""
        _, onward, _, sizes, _, _, first_bits = window
        after, added, rows, site_sizes, first, n_periods, rate = room
        for t in range(first, n_periods):
            after[t] = onward[t] + _sum_of_leap(rows, sites, n_periods, t)
            added[t] = _sum_of_leap(site_sizes, sites, n_periods, t)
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
