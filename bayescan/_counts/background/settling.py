"""From independent counts to counts with given margins, by moving as few cases as it takes.

A part with too many cases loses some at random, and one with too few gains some by its cells'
means. That makes Poisson counts exactly multinomial, and binomial counts of one risk exactly
hypergeometric. To keep the periods' totals as well, cases then move from the periods with too many
to those with too few, each within its site. Where means are a product of site and period, all
cases are treated alike, so the result is exactly a permutation of the dates.

Tables are of (sites, periods). Without any `trials`, counts are Poisson.
"""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import helper, kernel

_CANDIDATES = 32  # How many of the moving cases a vacancy chooses among.


@helper
def _pick(
    available: Array, propensities: Array, count: int, rng: np.random.Generator, picked: Array
) -> None:
    """Pick `count` items without replacement, and write their cells to `picked`.

    A cell has so many `available` items, each of its propensity; or one that never runs out,
    where that number is negative.
    """
    n_cells = len(available)
    listed = np.empty(n_cells)
    cumulative = np.empty(n_cells)
    is_stale = True
    n_picked = 0
    while n_picked < count:
        if is_stale:
            total = 0.0
            for cell in range(n_cells):
                listed[cell] = available[cell]
                total += abs(available[cell]) * propensities[cell]
                cumulative[cell] = total
        cell = min(np.searchsorted(cumulative, rng.random() * cumulative[-1], "right"), n_cells - 1)
        # The item may have gone since the list was made.
        is_stale = listed[cell] >= 0 and rng.random() * listed[cell] >= available[cell]
        if not is_stale:
            if available[cell] > 0:
                available[cell] -= 1
            picked[n_picked] = cell
            n_picked += 1


@kernel
def settle_parts(
    counts: Array,
    means: Array,
    trials: Array,
    cells: Array,
    starts: Array,
    totals: Array,
    rng: np.random.Generator,
) -> None:
    """Give each part its total. Part k has the flat `cells[starts[k]:starts[k + 1]]`."""
    for part in range(len(totals)):
        n_cells = starts[part + 1] - starts[part]
        surplus = -totals[part]
        for j in range(n_cells):
            surplus += counts[cells[starts[part] + j]]
        if surplus == 0:
            continue
        available = np.empty(n_cells)
        propensities = np.empty(n_cells)
        for j in range(n_cells):
            cell = cells[starts[part] + j]
            risk = means[cell] / trials[cell] if len(trials) else 0.0
            if surplus > 0:
                available[j] = counts[cell]
                propensities[j] = max(1 - risk, 1e-9)
            elif len(trials):
                available[j] = trials[cell] - counts[cell]
                propensities[j] = max(risk, 1e-30)
            else:
                available[j] = -1
                propensities[j] = max(means[cell], 1e-30)
        picked = np.empty(abs(surplus), np.int64)
        _pick(available, propensities, len(picked), rng, picked)
        for j in picked:
            counts[cells[starts[part] + j]] -= 1 if surplus > 0 else -1


@kernel
def settle_periods(
    counts: Array,
    shares: Array,
    trials: Array,
    periods: Array,
    surpluses: Array,
    rng: np.random.Generator,
) -> None:
    """Take away the `surpluses` of one stratum's `periods`, and keep each site's total.

    `shares` are the cells' parts of their site's mean in the stratum.
    """
    n_sites = len(counts)
    n_moving = 0
    for surplus in surpluses:
        n_moving += max(surplus, 0)
    sites = np.empty(n_moving, np.int64)
    origins = np.empty(n_moving, np.int64)
    vacancies = np.empty(n_moving, np.int64)
    available = np.empty(n_sites)
    propensities = np.empty(n_sites)
    n_waiting = 0
    n_vacant = 0
    for j, period in enumerate(periods):
        for _ in range(-surpluses[j]):
            # Inserting each vacancy at a random place shuffles them.
            place = int(rng.random() * (n_vacant + 1))
            vacancies[n_vacant] = vacancies[place]
            vacancies[place] = period
            n_vacant += 1
        if surpluses[j] > 0:
            for site in range(n_sites):
                available[site] = counts[site, period]
                propensities[site] = max(1 - shares[site, period], 1e-9)
            _pick(available, propensities, surpluses[j], rng, sites[n_waiting:])
            for _ in range(surpluses[j]):
                counts[sites[n_waiting], period] -= 1
                origins[n_waiting] = period
                n_waiting += 1
    for period in vacancies:
        chosen = -1
        total = 0.0
        for turn in range(min(n_waiting, _CANDIDATES)):
            case = turn if n_waiting <= _CANDIDATES else int(rng.random() * n_waiting)
            weight = shares[sites[case], period]
            if len(trials) and weight > 0:
                weight *= 1 - counts[sites[case], period] / trials[sites[case], period]
            total += weight
            if rng.random() * total < weight:
                chosen = case
        if chosen >= 0:
            counts[sites[chosen], period] += 1
            n_waiting -= 1
            sites[chosen] = sites[n_waiting]
            origins[chosen] = origins[n_waiting]
    # A case whose site has nobody at risk in the vacant periods goes back.
    for case in range(n_waiting):
        counts[sites[case], origins[case]] += 1
