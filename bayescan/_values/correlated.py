"""The calibrated scan of values and curves: generalised least squares under an unknown field.

A method's features are averaged by site, and parted into panels: one for each time in a pointwise
method, and else one. Under each field of the background, a panel gives a window the Bayes factor of
a shift in its mean, a function of 1'Pf / √(1'P1). These are averaged over the panels, and over the
fields with each panel's own H0 posterior, anew in every replicate.

A replicate whitens each principal component of the features by a field drawn from that component's
posterior, permutes the sites, and colours it again. So components may differ in their correlation.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import scipy.linalg
from scipy.special import logsumexp, softmax

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.jit import helper, inline, kernel
from bayescan._engine.features import Features
from bayescan._engine.lanes import (
    LANES,
    aligned_zeros,
    lanes_at,
    larger,
    moved,
    numbers_at,
    smaller,
)
from bayescan._engine.nulls import Permutation
from bayescan._engine.problem import Problem
from bayescan._field.algebra.structure import Structure
from bayescan._field.scan.background import CLUSTER_SCALE, Background
from bayescan._field.scan.factors import ODDS
from bayescan._field.scan.summing import LOG2_E, Summands, on_lanes, power_of_two
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import Block
from bayescan._values.covariances import Covariance, dense_covariances, sparse_covariances
from bayescan.statistics._screens import principal_scores

_SHIFT_VARIANCE = 2.0  # Of the normal prior on a cluster's shift, against the features' variance.
_MOST_AXES = 12
_MOST_FIELDS_IF_LARGE = 6


@inline
def _log_ratio(share: Any) -> Any:
    """-log(1 - share), nearly. The data and the replicates must only use the same function."""
    return share * (1.0 + share * (0.5 + share * 0.5))


@helper
def _mixture(sums: Array, constants: Array) -> float:
    """log Σ ω penalty exp(scale × `_log_ratio`(gain ‖1'Pf‖²)), over fields and panels.

    `sums` has 1'Pf by field, panel and feature, then each field's gain, then its penalty.
    `constants` has the three sizes, the scale and the direction, and then log ω.
    """
    n_fields = int(constants[0])
    n_panels = int(constants[1])
    width = int(constants[2])
    scale = constants[3]
    direction = constants[4]
    n_points = n_fields * n_panels
    terms = sums[n_points * width :]
    largest = -math.inf
    total = 0.0
    for point in range(n_points):
        field = point // n_panels
        squares = 0.0
        for feature in range(point * width, (point + 1) * width):
            squares += sums[feature] * sums[feature]
        if direction and direction * sums[point * width] <= 0:
            continue
        exponent = constants[5 + point] + scale * _log_ratio(squares * terms[field])
        if exponent > largest:
            total *= math.exp(largest - exponent)
            largest = exponent
        if exponent > largest - 30:
            total += terms[n_fields + field] * math.exp(exponent - largest)
    return largest + math.log(total) if total > 0 else -math.inf


def log_mixture(sums: Array, size: float, total: float, constants: Array) -> float:
    return _mixture(sums, constants)


@kernel
def _add_mixtures(
    windows: Summands,
    table: Array,
    log_weights: Array,
    scale: float,
    direction: float,
    work: Array,
    factors: Array,
) -> None:
    """`_mixture` on lanes, added to each window's factor.

    `table` is by field, panel, site and feature. `work` is zeros, then a sum for each feature.
    """
    n_fields, n_panels, n_sites, width = table.shape[:4]
    n_windows = len(windows.steps)
    sites = numbers_at(windows.sites, 0)
    steps = numbers_at(windows.steps, 0)
    totals = lanes_at(factors, 0)
    zero = lanes_at(work, 0)[0]
    sums = lanes_at(work, 1)
    for point in range(n_fields * n_panels):
        rows = lanes_at(table, point * n_sites * width)
        log_weight = lanes_at(log_weights, point)[0]
        gains = numbers_at(windows.terms, point // n_panels * n_windows)
        penalties = moved(gains, n_fields * n_windows)
        for sequence in range(len(windows.starts)):
            step = windows.starts[sequence]
            for feature in range(width):
                sums[feature] = zero
            for window in range(windows.firsts[sequence], windows.firsts[sequence + 1]):
                while step <= steps[window]:
                    for feature in range(width):
                        sums[feature] = sums[feature] + rows[sites[step] * width + feature]
                    step += 1
                squares = zero
                for feature in range(width):
                    squares = sums[feature] * sums[feature] + squares
                factor = power_of_two(_log_ratio(squares * gains[window]) * scale + log_weight)
                if direction:
                    factor = factor * smaller(larger(sums[0] * (direction * 1e30), 0.0), 1.0)
                totals[window] = totals[window] + factor * penalties[window]


@dataclass(frozen=True, eq=False)
class SiteMeans:
    """`panels` has the occupied sites' mean features, by site, panel and feature.

    `design` has their covariates. If `is_whitened`, a panel's features are weighed by their
    scatter, and else as they are.
    """

    background: Background
    sites: Sites
    structure: Structure
    occupied: Array
    panels: Array
    is_whitened: bool
    weights: Array
    design: Array

    def factors(self) -> CorrelatedValues:
        return CorrelatedValues(self)

    def given(self, inside: Array) -> SiteMeans:
        """A cluster that is in the model is one more covariate."""
        return replace(self, design=np.column_stack([self.design, inside]))


class CorrelatedValues:
    """The `anywhere.Factors` of values and curves."""

    odds = ODDS

    def __init__(self, origin: SiteMeans) -> None:
        self.origin = origin
        scaled_design = origin.design / (np.abs(origin.design).max(axis=0) + 1e-300)
        self._design = design = scipy.linalg.orth(np.insert(scaled_design, 0, 1, axis=1), 1e-9)
        panels = origin.panels - np.tensordot(design, np.tensordot(design.T, origin.panels, 1), 1)
        sizes = (panels**2).sum(axis=(0, 2))
        is_rounding = sizes.max() <= 1e-26 * (origin.panels**2).sum()
        panels = panels[:, sizes > 1e-18 * sizes.max()]
        self._df = len(design) - design.shape[1]
        least_df = 3 + panels.shape[2] if origin.is_whitened else 3
        if is_rounding or self._df < least_df:
            raise InputError(
                "The sites are too few, or too alike, for calibrate=True. Leave it out."
            )
        if origin.is_whitened:
            self._dimensions = np.linalg.matrix_rank(panels.transpose(1, 0, 2), rtol=1e-7)
            self.scale = self._df / 2
        else:
            scores, variances = principal_scores(panels[:, 0])
            panels = scores[:, None, :_MOST_AXES]
            variances = variances[:_MOST_AXES]
            self._dimensions = np.array([variances.sum() ** 2 / (variances**2).sum()])
            self.scale = self._df / 2 * self._dimensions[0]
        self._panels = panels / np.abs(panels).max()
        cluster_scale = origin.background.cluster_scale or CLUSTER_SCALE
        self.shift_variance = _SHIFT_VARIANCE * cluster_scale / CLUSTER_SCALE
        self.covariances = self._covariances()

    def _covariances(self) -> list[Covariance]:
        """Many sites leave few fields plausible, so a large map keeps only the likeliest."""
        origin = self.origin
        on_map = origin.sites, origin.structure, origin.occupied
        if not origin.structure.is_large:
            fields = origin.background.covariances(*on_map)
            return list(dense_covariances(fields, origin.weights, self._design))
        precisions = origin.background.precisions(*on_map)
        every = list(sparse_covariances(precisions, origin.weights, self._design))
        scores, _ = self._principal
        scores = scores[:, :_MOST_AXES]
        log_posteriors = [self._log_posterior(each, scores) for each in every]
        # Components count by their variance. The root keeps a field that is second best for some.
        merit = softmax(log_posteriors, axis=0) ** 0.1 @ (scores**2).sum(axis=0)
        kept = np.sort(np.argsort(-merit, kind="stable")[:_MOST_FIELDS_IF_LARGE])
        return [every[number] for number in kept]

    def _log_posterior(self, covariance: Covariance, columns: Array) -> Array:
        """Of a covariance, for each column on its own, with its variance integrated out."""
        scatter = (columns * covariance.precision_times(columns)).sum(axis=0)
        return covariance.log_mass - (covariance.log_det + self._df * np.log(scatter)) / 2

    def residuals(self, covariance: Covariance, panels: Array) -> Array:
        """Pf, for data sets f of shape (sets, panels, sites, features)."""
        by_site = panels.transpose(2, 0, 1, 3)
        product = covariance.precision_times(by_site.reshape(len(by_site), -1))
        return product.reshape(by_site.shape).transpose(1, 2, 0, 3)

    def standardised(self, panels: Array, residuals: Array, log_det: Any) -> tuple[Array, Array]:
        """Pf over the root of its scatter f'Pf, and H0's log-likelihood by set and panel."""
        width = panels.shape[3]
        if self.origin.is_whitened and width > 1:
            scatter = (panels.swapaxes(2, 3) @ residuals).astype(float)
            ridge = 1e-6 * np.einsum("...ii", scatter)[..., None, None] * np.eye(width)
            root = np.linalg.cholesky(scatter + ridge)
            scores = residuals @ np.linalg.inv(root).swapaxes(2, 3).astype(panels.dtype)
            # The directions that a panel lacks have the least pivots, and count for nothing.
            pivots = -np.sort(-np.einsum("...ii->...i", root))
            is_present = np.arange(width) < self._dimensions[:, None]
            log_scatter = 2 * (np.log(pivots) * is_present).sum(axis=2)
        else:
            squares = np.maximum(np.einsum("abij,abij->ab", panels, residuals), 1e-30)
            scores = residuals / np.sqrt(squares)[..., None, None]
            log_scatter = self._dimensions * np.log(squares.astype(float))
        return scores, -(self._dimensions * log_det + self._df * log_scatter) / 2

    def _terms(self, block: Block) -> Array:
        """For each field: what turns ‖1'Pf‖² into a shrunken share, and the price of the shift."""
        forms = np.transpose([covariance.forms(block) for covariance in self.covariances])
        shrinkage = 1 / (1 + self.shift_variance * np.maximum(forms, 0))
        gains = self.shift_variance * shrinkage
        penalties = shrinkage ** (self._dimensions.mean() / 2)
        return np.hstack([gains, penalties]).astype(np.float32)

    def test_terms(self, terms: Array) -> Array:
        return terms

    def problem(self, direction: int) -> Problem:
        n_sites, n_panels, width = self._panels.shape
        panels = self._panels.transpose(1, 0, 2)[None]
        scores = []
        log_posteriors = []
        for covariance in self.covariances:
            residuals = self.residuals(covariance, panels)
            own_scores, log_likelihood = self.standardised(panels, residuals, covariance.log_det)
            scores.append(own_scores[0])
            log_posteriors.append(covariance.log_mass + log_likelihood[0])
        log_weights = log_posteriors - logsumexp(log_posteriors, axis=0) - math.log(n_panels)
        constants = np.append([len(scores), n_panels, width, self.scale, direction], log_weights)
        rows = np.transpose(scores, (2, 0, 1, 3)).reshape(n_sites, -1)
        return Problem(
            features=Features(rows, constants),
            slots=np.arange(n_sites + 1),
            sizes=np.ones(n_sites),
            null=Permutation(n_sites),  # Unused: replicates come from `tile`.
            index=log_mixture,
            terms=self._terms,
            penalised=False,
        )

    @cached_property
    def _principal(self) -> tuple[Array, Array]:
        """The features' principal components, of shape (sites, components), and their axes."""
        flat = self._panels.reshape(len(self._panels), -1)
        scores, lengths, axes = np.linalg.svd(flat, full_matrices=False)
        is_kept = lengths > 1e-6 * lengths[0]
        return scores[:, is_kept] * lengths[is_kept], axes[is_kept].astype(np.float32)

    @cached_property
    def _components(self) -> tuple[Array, Array]:
        """By field and component: the whitened values, and the cumulative posterior."""
        scores, _ = self._principal
        whitened = [each.whitened(scores).T.astype(np.float32) for each in self.covariances]
        log_posteriors = [self._log_posterior(each, scores) for each in self.covariances]
        return np.array(whitened), np.cumsum(softmax(log_posteriors, axis=0), axis=0)

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Data sets without a cluster, of shape (sets, panels, sites, features)."""
        whitened, cumulative = self._components
        _, axes = self._principal
        n_sites, n_panels, width = self._panels.shape
        fields = (rng.random((count, 1, len(axes))) > cumulative[:-1]).sum(axis=1)
        orders = Permutation(n_sites).draw(rng, count)
        drawn = np.take_along_axis(whitened[fields, np.arange(len(axes))], orders[:, None], axis=2)
        for field in np.unique(fields):
            drawn[fields == field] = self.covariances[field].coloured(drawn[fields == field], rng)
        drawn -= drawn @ self._design @ self._design.T
        return (drawn.swapaxes(1, 2) @ axes).reshape(count, n_sites, n_panels, width).swapaxes(1, 2)

    def tile(self, rng: np.random.Generator | None, direction: int) -> _ValueTile:
        if rng is None:
            observed = self._panels.transpose(1, 0, 2).astype(np.float32)
            return _ValueTile(self, np.repeat(observed[None], LANES, axis=0), direction)
        return _ValueTile(self, self.draw(rng, LANES), direction)


class _ValueTile:
    """One data set in each lane: `panels` has the shape (lanes, panels, sites, features)."""

    def __init__(self, values: CorrelatedValues, panels: Array, direction: int) -> None:
        self._values = values
        self._panels = panels
        self._direction = float(direction)
        self._table = aligned_zeros((len(values.covariances), *panels.shape[1:]), np.float32)
        self._work = aligned_zeros((1 + panels.shape[3],), np.float32)
        self._residuals = [values.residuals(each, panels) for each in values.covariances]
        self._log_dets = [np.full((LANES, 1), each.log_det) for each in values.covariances]
        self._updates: list[list[Array]] = [[] for _ in values.covariances]
        self._lay_out()

    def _lay_out(self) -> None:
        log_posteriors = []
        for field, covariance in enumerate(self._values.covariances):
            scores, log_likelihood = self._values.standardised(
                self._panels, self._residuals[field], self._log_dets[field]
            )
            self._table[field] = np.moveaxis(scores, 0, -1)
            log_posteriors.append(covariance.log_mass + log_likelihood)
        n_panels = self._panels.shape[1]
        log_weights = log_posteriors - np.logaddexp.reduce(log_posteriors) - math.log(n_panels)
        self._log2_weights = on_lanes(log_weights.swapaxes(0, 1) * LOG2_E)

    def sides(self) -> Array:
        """The direction is each panel's own, so the kernel sees to it."""
        return np.ones((LANES, self._panels.shape[2]))

    def add_factors(self, windows: Summands, factors: Array) -> None:
        scale = self._values.scale * LOG2_E
        _add_mixtures(
            windows, self._table, self._log2_weights, scale, self._direction, self._work, factors
        )

    def condition(self, inside: Array) -> None:
        """As `FieldTile.condition`: P becomes P - qq', with q = Pu √(a / (1 + a u'Pu))."""
        prior_variance = self._values.shift_variance
        for field, covariance in enumerate(self._values.covariances):
            pushed = covariance.precision_times(inside.T).T
            for earlier in self._updates[field]:
                pushed -= earlier * (earlier * inside).sum(axis=1, keepdims=True)
            information = np.maximum((pushed * inside).sum(axis=1, keepdims=True), 0)
            update = pushed * np.sqrt(prior_variance / (1 + prior_variance * information))
            row = update.astype(np.float32)[:, None, None]
            self._residuals[field] -= row.swapaxes(2, 3) * (row @ self._panels)
            self._log_dets[field] += np.log1p(prior_variance * information)
            self._updates[field].append(update)
        self._lay_out()
