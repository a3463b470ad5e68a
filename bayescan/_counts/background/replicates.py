"""Replicates with the data's ordinary variation, and with the margins of their baseline."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.jit import kernel
from bayescan._counts.background.drifts import Drift, correlations_in_time, loadings
from bayescan._counts.background.margins import Table, means_of, rake
from bayescan._counts.background.settling import settle_parts, settle_periods
from bayescan._counts.model.indices import CellIndex
from bayescan._engine.features import Features

_CELLS_AT_ONCE = 2**20
_REMEMBERED = 1000  # Periods. A drift's earlier values add nothing to the noise of a baseline.
_SWEEPS = 3  # Settling makes up for what so few sweeps of raking leave.
_LEAST_NOISE = 1e-30


@dataclass(frozen=True, eq=False)
class Columns:
    """The table as replicates draw it. The periods that no cylinder holds are added up first.

    They take the `n_pooled` first columns, one for each stratum.
    """

    table: Table
    n_unsearched: int

    @cached_property
    def n_pooled(self) -> int:
        return min(self.n_unsearched, self.table.strata.max() + 1)

    @cached_property
    def strata(self) -> Array:
        return np.append(np.arange(self.n_pooled), self.table.strata[self.n_unsearched :])

    def added_up(self, cells: Array) -> Array:
        earlier = cells[:, : self.n_unsearched]
        membership = np.eye(self.n_pooled)[self.table.strata[: self.n_unsearched]]
        return np.hstack([earlier @ membership, cells[:, self.n_unsearched :]])

    def start_of_drift(self, rho: float) -> Array:
        """The covariance of a drift's means in the pooled columns, and its next value."""
        n_kept = min(self.n_unsearched, _REMEMBERED)
        by_period = self.table.variances.sum(axis=0)[: self.n_unsearched]
        strata = self.table.strata[: self.n_unsearched]
        shares = by_period / np.maximum(np.bincount(strata, by_period), 1e-300)[strata]
        weights = np.zeros((self.n_pooled + 1, n_kept + 1))
        weights[strata[len(strata) - n_kept :], np.arange(n_kept)] = shares[len(shares) - n_kept :]
        weights[-1, -1] = 1
        return weights @ correlations_in_time(rho, n_kept + 1) @ weights.T


@kernel
def _add_drift(
    logs: Array,
    variances: Array,
    starts: Array,
    knots: Array,
    weights: Array,
    n_knots: int,
    rho: float,
    root: Array,
    rng: np.random.Generator,
) -> None:
    """Add s W z - s^2 var(z) / 2 to each replicate's logs, where its variance s^2 is not 0.

    `starts`, `knots` and `weights` are the rows of W. At each knot, the first values of z have the
    covariance root root', and later ones follow z_t = rho z_(t-1) + sqrt(1 - rho^2) e_t.
    """
    _, n_sites, n_columns = logs.shape
    n_first = len(root)
    innovation_sd = math.sqrt(1 - rho * rho)
    at_knots = np.empty((n_knots, n_columns))
    column_variances = np.ones(n_columns)
    for column in range(n_first):
        column_variances[column] = (root[column] ** 2).sum()
    for replicate, variance in enumerate(variances):
        if variance == 0:
            continue
        for knot in range(n_knots):
            at_knots[knot, :n_first] = 0.0
            for j in range(n_first):
                value = rng.standard_normal()
                for column in range(n_first):
                    at_knots[knot, column] += root[column, j] * value
            for column in range(n_first, n_columns):
                innovation = innovation_sd * rng.standard_normal()
                at_knots[knot, column] = rho * at_knots[knot, column - 1] + innovation
        for site in range(n_sites):
            for column in range(n_columns):
                logs[replicate, site, column] -= variance * column_variances[column] / 2
            for link in range(starts[site], starts[site + 1]):
                weight = math.sqrt(variance) * weights[link]
                knot = knots[link]
                for column in range(n_columns):
                    logs[replicate, site, column] += weight * at_knots[knot, column]


class NoisyCases:
    """A null model. Each replicate takes one of the rows of `variances`, and then:

    1. multiplies the baseline's odds by the drifts, which are log-normal with a mean of 1;
    2. multiplies them by gamma noise, so that a count's variance grows by `clumping` times itself;
    3. rakes them to the data's margins, draws counts, and settles those on the margins.
    """

    def __init__(
        self,
        index: CellIndex,
        columns: Columns,
        places: Array,
        drifts: list[Drift],
        variances: Array,
    ) -> None:
        table = columns.table
        self._index = index
        self._columns = columns
        self._places = places
        self._drifts = drifts
        self._variances = variances
        self._margins = table.margins
        self._cases = columns.added_up(table.cases).round()
        self._means = columns.added_up(table.means)
        self._trials = None if table.trials is None else columns.added_up(table.trials).round()

    @cached_property
    def _loadings(self) -> dict[int, Any]:
        scales = {drift.scale for drift in self._drifts}
        return {scale: loadings(self._places, scale) for scale in scales}

    @cached_property
    def _starts(self) -> dict[float, Array]:
        """By correlation, a square root of the covariance of a drift's first columns."""
        roots = {}
        for rho in {drift.correlation for drift in self._drifts}:
            values, vectors = np.linalg.eigh(self._columns.start_of_drift(rho))
            roots[rho] = np.ascontiguousarray(vectors * np.sqrt(values.clip(0)) @ vectors.T)
        return roots

    @cached_property
    def _parts(self) -> tuple[Array, Array, Array]:
        """The flat cells of the parts that are settled first, their starts, and their totals."""
        site, column = np.indices(self._cases.shape)
        part = column if self._margins.by_period else np.zeros_like(site)
        if self._margins.site_cycle:
            part = site * self._margins.site_cycle + self._columns.strata[column]
        cells = np.flatnonzero(self._means > 0)
        part = part.ravel()[cells]
        totals = np.bincount(part, self._cases.ravel()[cells]).astype(np.int64)
        return cells[np.argsort(part, kind="stable")], offsets_of(np.bincount(part)), totals

    def _drift_factors(self, variances: Array, rng: np.random.Generator) -> Array:
        """Of (replicates, sites, columns), for variances of (replicates, drifts)."""
        # A log-normal's covariance is exp(s^2 rho) - 1. This s^2 suits middling correlations.
        halves = np.maximum(variances.sum(axis=1, keepdims=True) / 2, 1e-12)
        log_variances = variances * np.log1p(halves) / halves
        logs = np.zeros((len(variances), *self._cases.shape))
        for (scale, rho), own in zip(self._drifts, log_variances.T, strict=True):
            if own.any():
                weights = self._loadings[scale]
                knots = weights.indptr, weights.indices, weights.data, weights.shape[1]
                _add_drift(logs, own.copy(), *knots, rho, self._starts[rho], rng)
        return np.exp(logs, out=logs)

    def _noisy_odds(self, variances: Array, rng: np.random.Generator) -> Array:
        trials = self._trials
        odds = self._means
        if trials is not None:
            odds = self._means / np.maximum(trials - self._means, 1e-9)
        odds = odds * self._drift_factors(variances[:, 1:], rng)
        clumped = np.flatnonzero(variances[:, 0] > 1e-9)
        clumping = variances[clumped, 0, None, None]
        if self._margins.site_cycle:
            # Keeping a site's total of n cases takes a share of about clumping / n from the noise.
            strata = self._columns.strata
            totals = (self._cases @ np.eye(strata.max() + 1)[strata])[:, strata]
            clumping = clumping / np.maximum(1 - clumping / np.maximum(totals, 1), 0.25)
        if trials is None:
            odds[clumped] = clumping * rng.standard_gamma(odds[clumped] / clumping)
        else:
            # A beta-binomial count of weight m has (n - 1) / (m + 1) more than binomial variance.
            weights = np.maximum((trials - 1) / clumping - 1, 0.5)
            risks = odds[clumped] / (1 + odds[clumped])
            controls = np.maximum(rng.standard_gamma(weights * (1 - risks)), _LEAST_NOISE)
            odds[clumped] = np.minimum(rng.standard_gamma(weights * risks) / controls, 1e12)
        return np.maximum(odds, _LEAST_NOISE * self._means)

    def counts(self, rng: np.random.Generator, count: int) -> Array:
        """Of (replicates, sites, columns)."""
        trials = self._trials
        strata = self._columns.strata
        odds = self._noisy_odds(rng.choice(self._variances, count), rng)
        means = means_of(rake(odds, trials, self._cases, self._margins, strata, _SWEEPS), trials)
        if trials is None:
            drawn = rng.poisson(means)
            trials = np.empty((0, 0))
        else:
            drawn = rng.binomial(
                trials.astype(np.int64), (means / np.maximum(trials, 1)).clip(0, 1)
            )
        for counts, own_means in zip(drawn, means, strict=True):
            settle_parts(counts.ravel(), own_means.ravel(), trials.ravel(), *self._parts, rng)
        if not (self._margins.site_cycle and self._margins.by_period):
            return drawn
        site_means = means @ np.eye(strata.max() + 1)[strata]
        shares = np.ascontiguousarray(means / np.maximum(site_means, 1e-300)[..., strata])
        surpluses = drawn.sum(axis=1) - self._cases.sum(axis=0).astype(np.int64)
        for stratum in range(strata.max() + 1):
            periods = np.flatnonzero(strata == stratum)
            for j in range(count):
                settle_periods(drawn[j], shares[j], trials, periods, surpluses[j, periods], rng)
        return drawn

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        n_pooled = self._columns.n_pooled
        at_once = max(1, _CELLS_AT_ONCE // self._cases.size)
        drawn: list[Features] = []
        for first in range(0, count, at_once):
            counts = self.counts(rng, min(at_once, count - first))
            if n_pooled > 1:
                counts[..., n_pooled - 1] = counts[..., :n_pooled].sum(axis=2)
                counts = counts[..., n_pooled - 1 :]
            # A purely temporal scan adds up all sites, so its first site may hold all the cases.
            cells = np.zeros((len(counts), *self._index.sizes.shape))
            cells[:, 0, : counts[0].size] = counts.reshape(len(counts), -1)
            drawn += map(self._index.features, cells)
        return drawn
