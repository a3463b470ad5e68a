"""The general population's mortality, along each patient's follow-up."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel

DAYS_PER_YEAR = 365.241
YEARS_PER_UNIT = {
    "days": 1 / DAYS_PER_YEAR,
    "weeks": 7 / DAYS_PER_YEAR,
    "months": 1 / 12,
    "years": 1.0,
}


@dataclass(frozen=True, eq=False)
class Population:
    """`rates` are yearly hazards, by group, calendar year and year of age.

    Each row has its `group`, and at time zero its `age` and `year`, counted from the first in
    `rates`.
    """

    rates: Array
    group: Array
    age: Array
    year: Array
    years_per_unit: float

    def take(self, rows: Array) -> Population:
        return replace(self, group=self.group[rows], age=self.age[rows], year=self.year[rows])

    def hazard(self, times: Array) -> Array:
        """For each row, just before its time, per unit of time."""
        _, n_years, n_ages = self.rates.shape
        elapsed = times * self.years_per_unit - 1e-9
        year = np.clip(self.year + elapsed, 0, n_years - 1).astype(int)
        age = np.clip(self.age + elapsed, 0, n_ages - 1).astype(int)
        return self.rates[self.group, year, age] * self.years_per_unit

    def weighted_counts(self, grid: Array, first: Array, stop: Array, event: Array) -> Array:
        """At each time of a grid, sums of the weights 1 / (the population's survival).

        Row i is at risk at `grid[first[i]:stop[i]]`. The four rows of sums are of those at risk,
        of the same people one step earlier, of the events, and of the events' squared weights.

        A row's weight at time t is exp(Λ(t)), where Λ is the population's cumulative hazard along
        that patient's ages and years, taken at the middle of each step. These are the weights of
        the net survival of Pohar Perme, Stare and Estève (2012).
        """
        years = np.append(0.0, grid) * self.years_per_unit
        return _weighted_counts(
            self.rates, self.group, self.age, self.year, years, first, stop, event
        )


@kernel
def _weighted_counts(
    rates: Array,
    group: Array,
    age: Array,
    year: Array,
    times: Array,
    first: Array,
    stop: Array,
    event: Array,
) -> Array:
    _, n_years, n_ages = rates.shape
    sums = np.zeros((4, len(times) - 1))
    for row in range(len(group)):
        weight = 1.0
        for step in range(stop[row]):
            middle = (times[step] + times[step + 1]) / 2
            year_then = min(max(int(year[row] + middle), 0), n_years - 1)
            age_then = min(max(int(age[row] + middle), 0), n_ages - 1)
            rate = rates[group[row], year_then, age_then]
            weight_before = weight
            weight *= np.exp(rate * (times[step + 1] - times[step]))
            if step >= first[row]:
                sums[0, step] += weight
                sums[1, step] += weight_before
        if event[row]:
            sums[2, stop[row] - 1] += weight
            sums[3, stop[row] - 1] += weight * weight
    return sums
