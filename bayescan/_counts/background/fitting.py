"""Fitting the background of a scan over time, so that an outbreak does not count as ordinary."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._counts.background import departures
from bayescan._counts.background.drifts import Drift, loadings, possible_drifts
from bayescan._counts.background.margins import WEEK, Margins, Table
from bayescan._counts.background.replicates import Columns, NoisyCases
from bayescan._counts.background.variances import drawn_variances, scores_of
from bayescan._counts.model.indices import CellIndex

_LEVEL = 0.05  # Of the tests that make the baseline fit a further margin.
_MOST_PERIODS = 1000  # The latest ones, from which the variances are estimated.
_FEWEST_EARLIER = 2 * WEEK
_LEAST_ORDINARY = 2.0  # Standard deviations.
N_LEADERS = 3

# For a table, masks of the cells of its best `N_LEADERS` cylinders that do not meet.
Leaders = Callable[[Table], list[Array]]


@dataclass(frozen=True, eq=False)
class TimeBackground:
    """`variances` are posterior draws, of (draws, terms): clumping, and then each drift.

    A purely temporal scan `is_pooled`: its table has the whole map as one site.
    """

    is_pooled: bool
    site_cycle: int
    by_period: bool
    scales: Array
    correlations: Array
    variances: Array

    @property
    def margins(self) -> Margins:
        return Margins(self.site_cycle, self.by_period)

    @property
    def drifts(self) -> list[Drift]:
        return list(map(Drift, self.scales.tolist(), self.correlations.tolist()))

    def null(self, index: CellIndex, table: Table, places: Array, n_earlier: int) -> NoisyCases:
        """For cells in which the `n_earlier` first periods have joined the next."""
        columns = Columns(table, n_earlier + 1 if n_earlier else 0)
        return NoisyCases(index, columns, places, self.drifts, self.variances)

    def dispersion(self, table: Table, places: Array, inside: Array) -> float:
        """The variance of the count in some cells, against that of independent cases."""
        periods = np.flatnonzero(inside.any(axis=0))
        weights = (table.variances * inside)[:, periods]
        means = self.variances.mean(axis=0)
        at_knots = {
            scale: loadings(places, scale).T @ weights for scale in set(self.scales.tolist())
        }
        added = 0.0
        for (scale, rho), variance in zip(self.drifts, means[1:], strict=True):
            # x'K x over time is 2 x'(x filtered by rho) - x'x.
            filtered = at_knots[scale].copy()
            for period in range(1, len(periods)):
                filtered[:, period] += rho * filtered[:, period - 1]
            added += variance * np.vdot(at_knots[scale], 2 * filtered - at_knots[scale])
        return float(1 + means[0] + added / max(weights.sum(), 1e-300))

    def cell_dispersions(self, table: Table) -> Array:
        """The same for single cells, on average, under each draw."""
        typical = (table.variances**2).sum() / max(table.variances.sum(), 1e-300)
        return 1 + self.variances[:, 0] + self.variances[:, 1:].sum(axis=1) * typical

    def drift_sds(self) -> Array:
        """Of all the drifts that last from one period to the next, under each draw."""
        return np.sqrt(self.variances[:, 1:][:, self.correlations > 0].sum(axis=1))


def _without_outbreaks(table: Table, leaders: Leaders) -> Table:
    """Scale down the best two cylinders' residuals, until they are no greater than the third's.

    Leaving them out would make quiet data look too quiet, and keeping them would let an outbreak
    hide itself. In quiet data, the three are much alike, so little changes.
    """
    found = leaders(table)
    ordinary = _LEAST_ORDINARY
    if len(found) > 1:
        ordinary = max(_signed_root(table, found.pop()), ordinary)
    quiet = table
    for _ in range(3):  # An outbreak also raises the baseline, which is fitted again each time.
        factors = np.ones(table.cases.shape)
        for inside in found:
            excess = (table.cases - quiet.means)[inside].sum()
            # The excess at which the signed root is z is about z sd + z^2 / 6.
            most = ordinary * math.sqrt(_variance(quiet, inside))
            if excess > 0:
                most += ordinary**2 / 6
            factors[inside] = most / max(abs(excess), most, 1e-300)
        cases = quiet.means + factors * (table.cases - quiet.means)
        quiet = replace(table, cases=cases, noise=factors**2)
    return quiet


def _variance(table: Table, inside: Array) -> float:
    """Of the count in some cells, for independent cases with a given total."""
    variance = table.variances[inside].sum()
    return max(variance * (1 - variance / table.variances.sum()), 1e-300)


def _signed_root(table: Table, inside: Array) -> float:
    """The size of the root of twice the log-likelihood ratio, which is nearly standard normal."""
    observed = table.cases[inside].sum()
    expected = table.means[inside].sum()
    deviance = 2 * (expected - observed)
    if observed:
        deviance += 2 * observed * math.log(observed / expected)
    return math.sqrt(max(deviance, 0) * expected / _variance(table, inside))


def _chosen_margins(table: Table, may_be_daily: bool) -> Margins:
    """The table's own margins, and those that its data show a need for."""
    if departures.of_periods(table).p_value < _LEVEL:
        table = table.under(table.margins._replace(by_period=True))
    if may_be_daily and departures.of_weekdays(table).p_value < _LEVEL:
        return table.margins._replace(site_cycle=WEEK)
    if departures.of_sites(table).p_value < _LEVEL:
        return table.margins._replace(site_cycle=1)
    return table.margins


def fit_background(
    table: Table,
    places: Array,
    n_earlier: int,
    may_be_daily: bool,
    leaders: Leaders,
    rng: np.random.Generator,
) -> TimeBackground:
    """If the `n_earlier` periods before any cylinder are most of the data, they alone are used."""
    n_periods = table.cases.shape[1]
    has_history = n_earlier >= max(n_periods / 2, _FEWEST_EARLIER)
    if has_history and table.cases[:, :n_earlier].sum() >= table.cases.sum() / 4:
        quiet = table.between(0, n_earlier)
        margins = _chosen_margins(quiet, may_be_daily)
    else:
        quiet = _without_outbreaks(table, leaders)
        margins = _chosen_margins(quiet, may_be_daily)
        if margins != table.margins:
            quiet = _without_outbreaks(table.under(margins), leaders)
    n_quiet = quiet.cases.shape[1]
    quiet = quiet.under(margins).between(max(n_quiet - _MOST_PERIODS, 0), n_quiet)
    drifts = possible_drifts(len(places), n_periods, margins)
    return TimeBackground(
        len(places) == 1,
        margins.site_cycle,
        margins.by_period,
        np.array([drift.scale for drift in drifts]),
        np.array([drift.correlation for drift in drifts]),
        drawn_variances(scores_of(quiet, places, drifts), rng),
    )
