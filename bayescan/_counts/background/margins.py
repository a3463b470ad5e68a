"""Tables of cases by site and period, fitted to some of their margins."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from bayescan._common.arrays import Array

WEEK = 7
_MOST_SWEEPS = 200
_TINY = 1e-12


class Margins(NamedTuple):
    """The totals that a baseline fits, and that its replicates keep, besides the grand total.

    `site_cycle` is 0 for no totals of sites, 1 for each site's total, and `WEEK` for each site's
    total on each day of the week.
    """

    site_cycle: int = 0
    by_period: bool = False

    def strata(self, n_periods: int) -> Array:
        """For each period, which of a site's totals it belongs to."""
        return np.arange(n_periods) % max(self.site_cycle, 1)


def means_of(odds: Array, trials: Array | None) -> Array:
    """Without `trials`, counts are Poisson, and their odds are their means."""
    return odds if trials is None else trials * odds / (1 + odds)


def rake(
    odds: Array,
    trials: Array | None,
    cases: Array,
    margins: Margins,
    strata: Array,
    n_sweeps: int = _MOST_SWEEPS,
) -> Array:
    """Scale the odds, margin after margin, until their means add up as the cases do.

    That is iterative proportional fitting, which gives the most likely log-linear (or logistic)
    model with a level for each margin. `odds` is (..., sites, periods), and the rest has no
    leading axes.
    """
    membership = np.eye(strata.max() + 1)[strata]
    adders = []
    if margins.site_cycle:
        adders.append(lambda table: (table @ membership)[..., strata])
    if margins.by_period:
        adders.append(lambda table: table.sum(axis=-2, keepdims=True))
    if not adders:
        adders.append(lambda table: table.sum(axis=(-2, -1), keepdims=True))
    targets = [add(cases) for add in adders]
    capacities = [None if trials is None else add(trials) for add in adders]
    for _ in range(1 if trials is None and len(adders) == 1 else n_sweeps):
        worst = 0.0
        for add, target, capacity in zip(adders, targets, capacities, strict=True):
            fitted = add(means_of(odds, trials))
            factors = target / np.maximum(fitted, 1e-200)
            if capacity is not None:
                factors *= np.maximum(capacity - fitted, _TINY) / (capacity - target + _TINY)
                odds = np.minimum(odds * factors, 1 / _TINY)
            else:
                odds = odds * factors
            worst = max(worst, np.abs(fitted - target).max())
        if worst < 1e-7:
            break
    return odds


@dataclass(frozen=True, eq=False)
class Table:
    """Cases by site and period, and their baseline under some margins.

    `offsets` are proportional to the expected cases before the margins are fitted, or with
    `trials`, to the odds. `noise` is the share of the cases' own variance that is left where an
    outbreak has been scaled down.
    """

    cases: Array
    offsets: Array
    trials: Array | None
    margins: Margins
    noise: Array | float = 1.0

    def under(self, margins: Margins) -> Self:
        return self if margins == self.margins else replace(self, margins=margins)

    def between(self, start: int, stop: int) -> Self:
        def cut(table: Array) -> Array:
            return np.broadcast_to(table, self.cases.shape)[:, start:stop]

        trials = None if self.trials is None else cut(self.trials)
        noise = cut(np.asarray(self.noise))
        return type(self)(cut(self.cases), cut(self.offsets), trials, self.margins, noise)

    def without(self, cells: Array) -> Self:
        trials = None if self.trials is None else self.trials * ~cells
        return replace(
            self, cases=self.cases * ~cells, offsets=self.offsets * ~cells, trials=trials
        )

    def pooled(self) -> Self:
        """The whole map as one site."""
        cases = self.cases.sum(axis=0, keepdims=True)
        if self.trials is None:
            return type(self)(cases, self.offsets.sum(axis=0, keepdims=True), None, self.margins)
        trials = self.trials.sum(axis=0, keepdims=True)
        return type(self)(cases, np.ones(cases.shape), trials, self.margins)

    @cached_property
    def strata(self) -> Array:
        return self.margins.strata(self.cases.shape[1])

    @cached_property
    def odds(self) -> Array:
        return rake(self.offsets, self.trials, self.cases, self.margins, self.strata)

    @cached_property
    def means(self) -> Array:
        return means_of(self.odds, self.trials)

    @cached_property
    def risks(self) -> Array | float:
        return 0.0 if self.trials is None else self.odds / (1 + self.odds)

    @cached_property
    def residuals(self) -> Array:
        return self.cases - self.means

    @cached_property
    def variances(self) -> Array:
        """Of independent cases."""
        return self.means * (1 - self.risks)

    @cached_property
    def own_squares(self) -> Array:
        """The part of a squared residual that pairs each case with itself.

        Its mean is the variance of independent cases. Subtracting it, and not that variance,
        keeps a sum of squares from following the luck of single cases in cells that expect few
        (Dean's score). For Poisson counts, it is the count.
        """
        scale = np.sqrt(self.noise)
        return self.noise * self.variances + scale * (1 - 2 * self.risks) * self.residuals
