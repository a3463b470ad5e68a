"""Quick score tests of the ways in which counts depart from independent cases."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import chdtrc

from bayescan._common.arrays import Array
from bayescan._counts.background.margins import WEEK, Margins, Table

_FEWEST_WEEKS = 2


class Departure(NamedTuple):
    """`ratio` is how many times as much the groups' totals vary as they should."""

    ratio: float
    p_value: float


_NONE = Departure(1.0, 1.0)


def _free_shares(table: Table, site_group: Array, period_group: Array) -> Array:
    """By group, the share of its total's variance that fitting the margins leaves."""
    by_site = table.variances.sum(axis=1)
    by_period = table.variances.sum(axis=0)
    whole = max(by_site.sum(), 1e-300)
    site_shares = np.bincount(site_group, by_site) / whole
    # A group of periods takes a share of each stratum that it meets.
    of_stratum = np.maximum(np.bincount(table.strata, by_period), 1e-300)
    in_both = np.zeros((period_group.max() + 1, len(of_stratum)))
    np.add.at(in_both, (period_group, table.strata), by_period)
    period_shares = (in_both**2 / of_stratum).sum(axis=1) / np.maximum(in_both.sum(axis=1), 1e-300)
    fitted_by_site = period_shares[None, :] if table.margins.site_cycle else 0.0
    fitted_by_period = site_shares[:, None] if table.margins.by_period else 0.0
    if table.margins == Margins():
        return 1 - np.outer(site_shares, period_shares)
    return np.ones((len(site_shares), len(period_shares))) * (
        (1 - fitted_by_site) * (1 - fitted_by_period)
    )


def _departure(
    table: Table, site_group: Array, period_group: Array, dispersion: float = 1.0
) -> Departure:
    """Whether totals vary more than `dispersion` times as much as those of independent cases.

    A group is some sites in some periods. With its residual R, variance V, own squares D and free
    share f, the score is the sum of w (R^2 - dispersion f D), with weights w = 1 / (V + 1). Its
    law is taken as the chi-square with the same variance and skewness. For a Poisson count of
    mean u, R^2 - D has the variance 2 u^2 and the third cumulant 8 u^3 + 4 u^2.
    """
    n_period_groups = period_group.max() + 1
    group = np.add.outer(site_group * n_period_groups, period_group).ravel()

    def total(cells: Array) -> Array:
        return np.bincount(group, cells.ravel())

    free = _free_shares(table, site_group, period_group).ravel().clip(0)
    variances = total(table.variances)
    weights = 1 / (variances + 1)
    expected = dispersion * free * variances
    if not weights @ expected > 1e-6:
        return _NONE
    score = weights @ (total(table.residuals) ** 2 - dispersion * free * total(table.own_squares))
    mean_free = (weights @ expected) / (dispersion * weights @ variances)
    variance = 2 * weights**2 @ expected**2 / mean_free
    third = weights**3 @ (8 * expected**3 + 4 * dispersion * expected**2) / mean_free**2
    degrees = 8 * variance**3 / third**2
    chi_square = degrees + score * math.sqrt(2 * degrees / variance)
    ratio = 1 + score / (weights @ expected)
    return Departure(float(ratio), float(chdtrc(degrees, max(chi_square, 0))))


def of_cells(table: Table) -> Departure:
    n_sites, n_periods = table.cases.shape
    return _departure(table, np.arange(n_sites), np.arange(n_periods))


def _dispersion(table: Table) -> float:
    """That of single cells, beside the levels of the sites and, on a map, of the periods."""
    margins = Margins(max(table.margins.site_cycle, 1), len(table.cases) > 1)
    return max(of_cells(table.under(margins)).ratio, 1.0)


def of_sites(table: Table) -> Departure:
    """Whether sites differ throughout the study."""
    n_sites, n_periods = table.cases.shape
    if table.margins.site_cycle or n_sites == 1:
        return _NONE
    return _departure(table, np.arange(n_sites), np.zeros(n_periods, int), _dispersion(table))


def of_periods(table: Table) -> Departure:
    """Whether the whole map rises and falls together."""
    n_sites, n_periods = table.cases.shape
    if table.margins.by_period or n_sites == 1:
        return _NONE
    return _departure(table, np.zeros(n_sites, int), np.arange(n_periods), _dispersion(table))


def of_weekdays(table: Table) -> Departure:
    """Whether sites have weekly rhythms that the table's margins do not hold."""
    n_sites, n_periods = table.cases.shape
    if table.margins.site_cycle == WEEK or n_periods < _FEWEST_WEEKS * WEEK:
        return _NONE
    by_site = table.under(table.margins._replace(site_cycle=1))
    dispersion = _dispersion(table.under(table.margins._replace(site_cycle=WEEK)))
    return _departure(by_site, np.arange(n_sites), np.arange(n_periods) % WEEK, dispersion)


def of_spells(table: Table) -> Departure:
    """Whether a site's neighbouring periods rise and fall together, in spells of seven."""
    n_sites, n_periods = table.cases.shape
    if n_periods < _FEWEST_WEEKS * WEEK:
        return _NONE
    by_site = table.under(table.margins._replace(site_cycle=max(table.margins.site_cycle, 1)))
    spells = np.arange(n_periods) // WEEK
    return _departure(by_site, np.arange(n_sites), spells, _dispersion(table))
