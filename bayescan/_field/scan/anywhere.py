"""The Bayes factor for a cluster anywhere, which is the calibrated test's statistic.

It is the sum over windows of prior times Bayes factor, and has more power than the largest factor.
"""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.jit import inline, kernel
from bayescan._common.limits import check_count, check_memory
from bayescan._common.threads import stream
from bayescan._engine.lanes import (
    LANES,
    aligned_zeros,
    float_from_bits,
    lanes_at,
    larger,
    numbers_at,
    smaller,
)
from bayescan._engine.scanner import Scanner
from bayescan._space.windows.block import Block
from bayescan._space.windows.window_set import WindowSet

_MOST_WINDOWS = 50_000_000
_ALL_SIZES = 32  # Beyond this many sites, a window that adds under 1 in 32 joins the next one.
_ROUNDER = np.float32(1.5 * 2**23)  # Adding it to a float leaves no bits for a fraction.
LOG2_E = 1 / math.log(2)
_SERIES = tuple(math.log(2) ** k / math.factorial(k) for k in range(6))


class Summands(NamedTuple):
    """A block's windows in the sum: where each closes, its prior, and its c at each grid point."""

    sites: Array
    starts: Array
    steps: Array
    firsts: Array
    priors: Array
    terms: Array


@inline
def power_of_two(exponent: Any) -> Any:
    """On lanes, to 3 parts in a million."""
    exponent = smaller(larger(exponent, -60.0), 100.0)
    whole = (exponent + _ROUNDER) - _ROUNDER
    x, c = exponent - whole, _SERIES
    series = c[0] + x * (c[1] + x * (c[2] + x * (c[3] + x * (c[4] + x * c[5]))))
    return series * float_from_bits(whole * 2.0**23 + 127 * 2.0**23)


@kernel
def _add_factors(
    windows: Summands, table: Array, gate: Array, offsets: Array, work: Array, totals: Array
) -> None:
    """Add to each replicate's total the windows' priors times their Bayes factors.

    `table` has each site's scaled residual at each grid point, and `offsets` the points' log2
    weights. With a `gate`, only windows whose sum of it is positive count. `work` is two lanes.
    """
    sites, steps = numbers_at(windows.sites, 0), numbers_at(windows.steps, 0)
    priors, room, gates = numbers_at(windows.priors, 0), lanes_at(work, 0), lanes_at(gate, 0)
    for g in range(len(table)):
        rows, offset = lanes_at(table, g * table.shape[1]), lanes_at(offsets, g)[0]
        terms = numbers_at(windows.terms, g * len(windows.steps))
        for sequence in range(len(windows.starts) - 1):
            step, total, residual, side = windows.starts[sequence], room[0], room[0], room[0]
            for j in range(windows.firsts[sequence], windows.firsts[sequence + 1]):
                while step <= steps[j]:
                    residual = residual + rows[sites[step]]
                    if len(gate):
                        side = side + gates[sites[step]]
                    step += 1
                scaled = residual * terms[j]
                factor = power_of_two(scaled * scaled + offset)
                if len(gate):
                    factor = factor * smaller(larger(side * 1e30, 0.0), 1.0)
                total = total + factor * (terms[j] * priors[j])
            room[1] = total
            for lane in range(LANES):
                totals[lane] += work[1, lane]


class SummingScanner(Scanner):
    """Its values are the windows' log Bayes factors, and its test is on their weighted sum.

    Each size of window has the prior mass 1/size, shared by the distinct windows of that size.
    Replicates' sums are moved by the gap between the observed sum and the best window's factor.
    That window's p-value is then the sum's, and a weaker window's is larger. Arrays of all steps
    have the blocks end to end.
    """

    def __init__(self, factors: Any, windows: WindowSet, direction: int) -> None:
        super().__init__(factors.problem(direction), windows)
        self.factors, self._kept_summands = factors, dict[int, Summands]()

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_kept_summands": {}}

    def blocks(self) -> Iterator[Block]:
        return map(self.windows.block, range(self.windows.n_blocks))

    @cached_property
    def log_factors(self) -> Array:
        return np.concatenate([self.values(number) for number in range(self.windows.n_blocks)])

    @cached_property
    def prior(self) -> Array:
        sizes = np.concatenate([block.sizes for block in self.blocks()])
        is_first = self.windows.first_closings()
        counts = np.bincount(sizes[is_first], minlength=sizes.max() + 1)
        masses = (counts > 0) / np.maximum(np.arange(len(counts)), 1)
        return is_first * (masses / masses.sum() / np.maximum(counts, 1))[sizes]

    @cached_property
    def _pooled(self) -> list[tuple[Array, Array, int]]:
        """For each block: the steps that stand for others, their priors, and its own first step.

        Large windows that differ by a site have nearly one Bayes factor, so one does for several.
        """
        parts, first = [], 0
        for block in self.blocks():
            prior = self.prior[first : first + len(block.sites)]
            steps = np.flatnonzero(prior)
            sizes, sequences = block.sizes[steps], np.searchsorted(block.starts, steps, "right")
            bins = np.minimum(sizes, _ALL_SIZES) + _ALL_SIZES * np.log(
                np.maximum(sizes / _ALL_SIZES, 1)
            )
            is_last = np.diff(sequences * len(prior) + np.ceil(bins), append=np.inf) > 0
            pooled = np.bincount(np.cumsum(is_last) - is_last, prior[steps])
            parts.append((steps[is_last], pooled, first))
            first += len(prior)
        return parts

    @cached_property
    def _gap(self) -> float:
        logs = [self.log_factors[first + steps] + np.log(p) for steps, p, first in self._pooled]
        total = float(logsumexp(np.concatenate(logs)))
        return total - self.log_factors.max() if math.isfinite(total) else 0.0

    def _summands(self, number: int) -> Summands:
        if (found := self._kept_summands.get(number)) is None:
            (steps, priors, _), every = self._pooled[number], self.steps(number)
            terms, firsts = every.terms[steps].T.copy(), np.searchsorted(steps, every.starts)
            found = Summands(
                every.sites, every.starts, steps, firsts, priors.astype(np.float32), terms
            )
            if self.windows.is_kept:
                self._kept_summands[number] = found
        return found

    def _add(self, summands: Summands, tile: tuple[Any, ...], work: Array, totals: Array) -> None:
        table, gate, offsets = tile
        _add_factors(summands, table, gate, offsets, work, totals)

    def _tile(self, rng: np.random.Generator) -> tuple[Any, ...]:
        draws, direction = self.factors.draw(rng, LANES), self.problem.direction
        rows = np.array([draw.rows for draw in draws], np.float32).T
        constants = np.array([draw.constants for draw in draws]).T
        parts = (
            rows[1:] * np.float32(math.sqrt(constants[0, 0] * LOG2_E)),
            direction * rows[0, : None if direction else 0],
            constants[1:] * LOG2_E,
        )
        table, gate, offsets = tile = [aligned_zeros(part.shape[:-1], np.float32) for part in parts]
        for aligned, part in zip(tile, parts, strict=True):
            aligned[:] = part
        return table, gate, offsets

    def null_maxima(
        self,
        key: tuple[int, ...],
        replicates: range,
        stop: Array | None = None,
        advance: Callable[[float], None] = lambda amount: None,
    ) -> Array:
        gap, numbers = self._gap, range(replicates.start // LANES, -(-replicates.stop // LANES))
        tiles = [self._tile(stream(*key, number)) for number in numbers]
        totals, work = np.zeros((len(tiles), LANES)), aligned_zeros((2,), np.float32)
        for number in range(self.windows.n_blocks):
            if stop is not None and stop[0]:
                return np.empty(0)
            summands = self._summands(number)
            for tile, own in zip(tiles, totals, strict=True):
                self._add(summands, tile, work, own)
            advance(len(replicates) / self.windows.n_blocks)
        with np.errstate(divide="ignore"):
            return np.log(totals.ravel()[: len(replicates)]) - gap


def check_windows(windows: WindowSet) -> None:
    """The posterior over windows keeps several numbers for each."""
    way_out = "Limit their size, as with windows=Circular(max_sites=200)."
    check_count("windows", windows.n_steps, _MOST_WINDOWS, way_out)
    check_memory("The posterior over windows", 150 * windows.n_steps, way_out)
