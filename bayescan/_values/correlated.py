"""The calibrated scan of values and curves: generalised least squares under an unknown field.

A method's features are averaged by site, and parted into panels: one for each time in a pointwise
method, and else one. Under each field of the background, a panel gives a window the Bayes factor of
a shift in its mean, a function of 1'Pf / √(1'P1). These are averaged over the panels, and over the
fields with each panel's own H0 posterior, anew in every replicate.

A replicate whitens each principal component of the features by a field drawn from that component's
posterior, permutes the sites, and colours it again. So components may differ in their correlation.
"""

import math
from collections.abc import Iterable, Iterator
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
from bayescan._field.scan.anywhere import LOG2_E, Summands, SummingScanner, power_of_two
from bayescan._field.scan.dense_factors import quadratic_forms
from bayescan._space.windows.block import Block
from bayescan._space.windows.window_set import WindowSet
from bayescan.statistics._screens import principal_scores

_SHIFT_VARIANCE = 2.0  # Of the normal prior on a cluster's shift, against the features' variance.
_INDEPENDENT_MASS = 1.5  # Against about 1.5 for the fields: weak correlation is favoured.
_NOISE_SHARES = ((0.0, 0.7), (0.5, 0.3))  # Of each field's variance, and the share of its mass.
_MOST_AXES = 12


class _Covariance:
    """One covariance of the sites' means, with the design's columns fitted out of its precision."""

    def __init__(self, matrix: Array, design: Array, log_mass: float) -> None:
        values, axes = np.linalg.eigh(matrix)
        self.root, self.whitener = (
            (axes * values**power @ axes.T).astype(np.float32) for power in (0.5, -0.5)
        )
        inverse = axes / values @ axes.T
        seen = inverse @ design
        self.fitter = np.linalg.solve(design.T @ seen, seen.T)
        self.precision, self.log_mass = inverse - seen @ self.fitter, log_mass
        self.log_det = np.log(values).sum() + np.linalg.slogdet(design.T @ seen)[1]


@inline
def _log_ratio(share: Any) -> Any:
    """-log(1 - share), nearly. The data and the replicates must only use the same function."""
    return share * (1.0 + share * (0.5 + share * 0.5))


@helper
def _mixture(sums: Array, constants: Array) -> float:
    n_fields, n_panels, width = int(constants[0]), int(constants[1]), int(constants[2])
    scale, direction, n_points = constants[3], constants[4], n_fields * n_panels
    terms, top, total = sums[n_points * width :], -math.inf, 0.0
    for g in range(n_points):
        squares, field = 0.0, g // n_panels
        for j in range(g * width, (g + 1) * width):
            squares += sums[j] * sums[j]
        if direction and direction * sums[g * width] <= 0:
            continue
        exponent = constants[5 + g] + scale * _log_ratio(squares * terms[field])
        if exponent > top:
            total, top = total * math.exp(top - exponent), exponent
        if exponent > top - 30:
            total += terms[n_fields + field] * math.exp(exponent - top)
    return top + math.log(total) if total > 0 else -math.inf


def log_mixture(sums: Array, size: float, total: float, constants: Array) -> float:
    return _mixture(sums, constants)


@kernel
def _add_mixtures(
    windows: Summands,
    table: Array,
    offsets: Array,
    scale: float,
    direction: float,
    work: Array,
    totals: Array,
) -> None:
    """`_mixture` on lanes, summed over windows. `table` is by field, panel, site and feature."""
    n_fields, n_panels, n_sites, width = table.shape[:4]
    sites, steps, priors = (
        numbers_at(windows.sites, 0),
        numbers_at(windows.steps, 0),
        numbers_at(windows.priors, 0),
    )
    room, sums = lanes_at(work, 0), lanes_at(work, 2)
    for g in range(n_fields * n_panels):
        rows, offset = lanes_at(table, g * n_sites * width), lanes_at(offsets, g)[0]
        gains = numbers_at(windows.terms, g // n_panels * len(windows.steps))
        penalties, total = moved(gains, n_fields * len(windows.steps)), room[0]
        for sequence in range(len(windows.starts) - 1):
            step = windows.starts[sequence]
            for k in range(width):
                sums[k] = room[0]
            for j in range(windows.firsts[sequence], windows.firsts[sequence + 1]):
                while step <= steps[j]:
                    for k in range(width):
                        sums[k] = sums[k] + rows[sites[step] * width + k]
                    step += 1
                squares = room[0]
                for k in range(width):
                    squares = sums[k] * sums[k] + squares
                factor = power_of_two(_log_ratio(squares * gains[j]) * scale + offset)
                if direction:
                    factor = factor * smaller(larger(sums[0] * (direction * 1e30), 0.0), 1.0)
                total = total + factor * (penalties[j] * priors[j])
        room[1] = total
        for lane in range(LANES):
            totals[lane] += work[1, lane]


def _covariances(
    fields: Iterable[tuple[Array, float]], weights: Array, design: Array
) -> list[_Covariance]:
    """The fields, alone and with noise that is inverse to the sites' weights."""
    noise = np.diag(1 / weights / np.mean(1 / weights))
    found = [_Covariance(noise, design, math.log(_INDEPENDENT_MASS))]
    for matrix, log_mass in fields:
        found += [
            _Covariance((1 - share) * matrix + share * noise, design, log_mass + math.log(mass))
            for share, mass in _NOISE_SHARES
        ]
    return found


class CorrelatedValues:
    """`panels` has the sites' mean features, by site, panel and feature; `design` the covariates.

    If `is_whitened`, a panel's features are weighed by their scatter, and else as they are.
    """

    def __init__(
        self,
        panels: Array,
        is_whitened: bool,
        fields: Iterable[tuple[Array, float]],
        weights: Array,
        design: Array,
    ) -> None:
        design = scipy.linalg.orth(
            np.insert(design / (np.abs(design).max(axis=0) + 1e-300), 0, 1, axis=1), 1e-9
        )
        panels = panels - np.tensordot(design, np.tensordot(design.T, panels, 1), 1)
        panels = panels[:, (sizes := (panels**2).sum(axis=(0, 2))) > 1e-18 * sizes.max()]
        self._df = len(design) - design.shape[1]
        if not panels.size or self._df < 3 + panels.shape[2] * is_whitened:
            raise InputError(
                "The sites are too few, or too alike, for calibrate=True. Leave it out."
            )
        if is_whitened:
            self._dimensions = np.linalg.matrix_rank(panels.transpose(1, 0, 2), rtol=1e-7)
        else:
            scores, variances = principal_scores(panels[:, 0])
            panels, variances = scores[:, None, :_MOST_AXES], variances[:_MOST_AXES]
            self._dimensions = np.array([variances.sum() ** 2 / (variances**2).sum()])
        self._panels, self._is_whitened, self._design = (
            panels / np.abs(panels).max(),
            is_whitened,
            design,
        )
        self.covariances = _covariances(fields, weights, design)
        self.scale = self._df / 2 * (1 if is_whitened else self._dimensions[0])

    def scores(self, panels: Array) -> Iterator[tuple[Array, Array]]:
        """For data sets of shape (sets, panels, sites, features), and for each field in turn.

        Yield Pf over the root of its scatter, and the log of prior times H0's likelihood.
        """
        (n_sets, n_panels, n_sites, width), real = panels.shape, panels.dtype
        flat = np.ascontiguousarray(panels.transpose(2, 0, 1, 3)).reshape(n_sites, -1)
        for each in self.covariances:
            seen = (
                (each.precision.astype(real) @ flat)
                .reshape(n_sites, n_sets, n_panels, width)
                .transpose(1, 2, 0, 3)
            )
            if self._is_whitened and width > 1:
                scatter = (panels.swapaxes(2, 3) @ seen).astype(float)
                ridge = 1e-6 * np.einsum("...ii", scatter)[..., None, None] * np.eye(width)
                root = np.linalg.cholesky(scatter + ridge)
                seen = seen @ np.linalg.inv(root).swapaxes(2, 3).astype(real)
                # The directions that a panel lacks have the least pivots, and count for nothing.
                pivots = -np.sort(-np.einsum("...ii->...i", root))
                log_scatter = 2 * (
                    np.log(pivots) * (np.arange(width) < self._dimensions[:, None])
                ).sum(axis=2)
            else:
                squares = np.maximum(np.einsum("abij,abij->ab", panels, seen), 1e-30)
                seen, log_scatter = (
                    seen / np.sqrt(squares)[..., None, None],
                    self._dimensions * np.log(squares.astype(float)),
                )
            yield (
                seen,
                each.log_mass - (self._dimensions * each.log_det + self._df * log_scatter) / 2,
            )

    def _terms(self, block: Block) -> Array:
        """For each field: what turns ‖1'Pf‖² into a shrunken share, and the price of the shift."""
        forms = [
            quadratic_forms(block.sites, block.starts, each.precision) for each in self.covariances
        ]
        left = 1 / (1 + _SHIFT_VARIANCE * np.maximum(np.transpose(forms), 0))
        return np.hstack([_SHIFT_VARIANCE * left, left ** (self._dimensions.mean() / 2)]).astype(
            np.float32
        )

    def problem(self, direction: int) -> Problem:
        (n_sites, n_panels, width), parts = (
            self._panels.shape,
            self.scores(self._panels.transpose(1, 0, 2)[None]),
        )
        seen, logs = (np.concatenate(part) for part in zip(*parts, strict=True))
        logs = logs - logsumexp(logs, axis=0) - math.log(n_panels)
        constants = np.append([len(logs), n_panels, width, self.scale, direction], logs)
        features = Features(seen.transpose(2, 0, 1, 3).reshape(n_sites, -1), constants)
        # The scanner draws its replicates through `draw`, a tile at a time.
        return Problem(
            features,
            np.arange(n_sites + 1),
            np.ones(n_sites),
            Permutation(n_sites),
            log_mixture,
            None,
            self._terms,
            penalised=False,
        )

    @cached_property
    def _components(self) -> tuple[Array, Array, Array]:
        """Principal components whitened by each field, their cumulative posteriors, their axes."""
        flat = self._panels.reshape(len(self._panels), -1)
        scores, lengths, axes = np.linalg.svd(flat, full_matrices=False)
        kept = lengths > 1e-6 * lengths[0]
        scores, whitened, logs = scores[:, kept] * lengths[kept], [], []
        for each in self.covariances:
            own = each.whitener @ (scores - self._design @ (each.fitter @ scores))
            whitened.append(own.T.astype(np.float32))
            logs.append(
                each.log_mass - (each.log_det + self._df * np.log((own**2).sum(axis=0))) / 2
            )
        return (
            np.array(whitened),
            np.cumsum(softmax(logs, axis=0), axis=0),
            axes[kept].astype(np.float32),
        )

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        """Data sets without a cluster, as `scores` takes them."""
        (whitened, cumulative, axes), (n_sites, n_panels, width) = (
            self._components,
            self._panels.shape,
        )
        fields = (rng.random((count, 1, len(axes))) > cumulative[:-1]).sum(axis=1)
        orders = Permutation(n_sites).draw(rng, count)
        drawn = np.take_along_axis(whitened[fields, np.arange(len(axes))], orders[:, None], axis=2)
        for field in np.unique(fields):
            drawn[fields == field] = drawn[fields == field] @ self.covariances[field].root
        drawn -= drawn @ self._design @ self._design.T
        return (drawn.swapaxes(1, 2) @ axes).reshape(count, n_sites, n_panels, width).swapaxes(1, 2)


class CorrelatedScanner(SummingScanner):
    def __init__(self, values: CorrelatedValues, windows: WindowSet, direction: int) -> None:
        super().__init__(values, windows, direction)
        self._direction = float(direction)

    def _tile(self, rng: np.random.Generator) -> tuple[Any, ...]:
        drawn, logs = self.factors.draw(rng, LANES), []
        table = aligned_zeros((len(self.factors.covariances), *drawn.shape[1:]), np.float32)
        for own, (seen, log_weights) in zip(table, self.factors.scores(drawn), strict=True):
            own[:] = np.moveaxis(seen, 0, -1)
            logs.append(log_weights.T)
        offsets = aligned_zeros(table.shape[:2], np.float32)
        offsets[:] = (logs - logsumexp(logs, axis=0) - math.log(table.shape[1])) * LOG2_E
        return table, offsets, aligned_zeros((2 + table.shape[3],), np.float32)

    def _add(self, summands: Summands, tile: tuple[Any, ...], work: Array, totals: Array) -> None:
        table, offsets, room = tile
        _add_mixtures(
            summands, table, offsets, self.factors.scale * LOG2_E, self._direction, room, totals
        )
