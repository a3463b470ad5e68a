"""The calibrated test's statistic: the Bayes factor for one, two or three clusters anywhere.

For one cluster it is the sum over windows of prior times Bayes factor, which has more power than
the largest factor. But a second cluster inflates the background against which the first is judged,
so the statistic looks two clusters ahead. Let L₁ be that sum. Put the best window into the model,
and let L₂ be the sum over the windows that do not touch it; and L₃ likewise. Then

    T = log((4 L₁ + 2 L₁L₂ + L₁L₂L₃) / 7).

Replicates go through the same steps as the data, so no approximation in them costs the level.
"""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import cached_property, partial
from typing import Any, Protocol

import numpy as np
from scipy.special import logsumexp

from bayescan._common.arrays import Array
from bayescan._common.limits import check_count, check_memory
from bayescan._common.threads import stream
from bayescan._engine.lanes import LANES
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._field.scan.summing import Summands, Tile, summed
from bayescan._space.windows.block import Block
from bayescan._space.windows.window_set import WindowSet

_MOST_WINDOWS = 50_000_000
_ALL_SIZES = 32  # Beyond this many sites, a window that adds under 1 in 32 joins the next one.
_WINDOWS_AT_ONCE = 2048
_BEYOND_REPLICATES = 25.0  # A statistic that no replicate reaches.
_LEAST_FAVOURED = 1.05  # A Bayes factor under this is no evidence for a window at all.


class Factors(Protocol):
    """A family's Bayes factors of windows under a background, for the data and for replicates.

    `odds` are the prior odds of one, two, ... clusters. `origin` is what the factors were made of:
    a frozen dataclass with a `background`, and the methods `given(inside)` and `factors()`.
    """

    odds: tuple[float, ...]
    origin: Any

    def problem(self, direction: int) -> Problem:
        """The log Bayes factor of a window of the data. Where its terms are 0, it is -inf."""

    def test_terms(self, terms: Array) -> Array:
        """From the `problem`'s terms, of shape (windows, terms), those that a tile takes."""

    def tile(self, rng: np.random.Generator | None, direction: int) -> Tile:
        """Replicates; or without a generator, the data in every lane."""


def _terms_apart(terms: Callable[[Block], Array], is_taken: Array, block: Block) -> Array:
    return terms(block) * _is_apart(block, is_taken)[:, None]


def _is_apart(block: Block, is_taken: Array) -> Array:
    return block.running_sums(is_taken.astype(np.int64)) == 0


class SummingScanner(Scanner):
    """Its values are the windows' log Bayes factors, and its test is on T.

    Each size of window has the prior mass 1/size, shared by the distinct windows of that size.
    Replicates' T are moved by the gap between the observed T and the best window's factor. That
    window's p-value is then T's, and a weaker window's is larger. `is_taken` marks the sites of
    clusters that are in the model already. Arrays of all steps have the blocks end to end.
    """

    def __init__(
        self, factors: Any, windows: WindowSet, direction: int, is_taken: Array | None = None
    ) -> None:
        problem = factors.problem(direction)
        if is_taken is None:
            is_taken = np.zeros(len(windows.occupied), bool)
        if is_taken.any():
            problem = replace(problem, terms=partial(_terms_apart, problem.terms, is_taken))
        super().__init__(problem, windows)
        self.factors = factors
        self.direction = direction
        self.is_taken = is_taken

    def __getstate__(self) -> dict[str, Any]:
        state = super().__getstate__()
        state.pop("_parts", None)
        return state

    def given(self, clusters: list[Array]) -> SummingScanner:
        """The same search with some clusters in the model, each with an effect of its own.

        Their sites are positions on the whole map. The grid is laid anew, for the background that
        they leave.
        """
        origin = self.factors.origin
        is_taken = self.is_taken
        for members in clusters:
            inside = np.isin(self.windows.occupied, members)
            origin = origin.given(inside)
            is_taken = is_taken | inside
        return self.with_factors(origin.factors(), is_taken)

    def with_factors(self, factors: Factors, is_taken: Array | None = None) -> SummingScanner:
        scanner = SummingScanner(factors, self.windows, self.direction, is_taken)
        scanner.prior = self.prior
        return scanner

    def on(self, windows: WindowSet, direction: int | None = None) -> SummingScanner:
        """The same model on other windows, or in another direction."""
        direction = self.direction if direction is None else direction
        return SummingScanner(self.factors, windows, direction, self.is_taken)

    def blocks(self) -> Iterator[Block]:
        return map(self.windows.block, range(self.windows.n_blocks))

    @cached_property
    def log_factors(self) -> Array:
        return np.concatenate([self.values(number) for number in range(self.windows.n_blocks)])

    @cached_property
    def prior(self) -> Array:
        sizes = np.concatenate([block.sizes for block in self.blocks()])
        is_first = self.windows.first_closings()
        n_of_size = np.bincount(sizes[is_first], minlength=sizes.max() + 1)
        masses = (n_of_size > 0) / np.maximum(np.arange(len(n_of_size)), 1)
        return is_first * (masses / masses.sum() / np.maximum(n_of_size, 1))[sizes]

    def _pooled(self, block: Block, prior: Array) -> tuple[Array, Array]:
        """The steps of a block that stand for others, and their priors.

        Large windows that differ by a site have nearly one Bayes factor, so one does for several.
        """
        steps = np.flatnonzero(prior * _is_apart(block, self.is_taken))
        sizes = block.sizes[steps]
        sequences = np.searchsorted(block.starts, steps, "right")
        beyond_all_sizes = np.log(np.maximum(sizes / _ALL_SIZES, 1))
        size_class = np.ceil(np.minimum(sizes, _ALL_SIZES) + _ALL_SIZES * beyond_all_sizes)
        is_last = np.diff(sequences * len(prior) + size_class, append=np.inf) > 0
        pooled = np.bincount(np.cumsum(is_last) - is_last, prior[steps])
        return steps[is_last], pooled.astype(np.float32)

    @cached_property
    def _parts(self) -> list[Summands]:
        parts = []
        first_step = 0
        for number, block in enumerate(self.blocks()):
            prior = self.prior[first_step : first_step + len(block.sites)]
            first_step += len(block.sites)
            steps, priors = self._pooled(block, prior)
            terms = self.factors.test_terms(self.steps(number).terms[steps])
            firsts = np.searchsorted(steps, block.starts)
            cuts = np.searchsorted(firsts, np.arange(0, len(steps), _WINDOWS_AT_ONCE))
            edges = np.unique(np.append(cuts, len(block)))
            for first, end in itertools.pairwise(edges):
                own = slice(firsts[first], firsts[end])
                parts.append(
                    Summands(
                        sites=block.sites,
                        starts=block.starts[first:end],
                        steps=steps[own],
                        firsts=firsts[first : end + 1] - firsts[first],
                        priors=priors[own],
                        terms=terms[own].T.copy(),
                    )
                )
        return parts

    def statistics(self, tile: Tile) -> Array:
        """T, for the data set in each lane. The tile is used up."""
        odds = np.array(self.factors.odds)
        is_taken = np.zeros((LANES, len(self.is_taken)), bool)
        log_sums = []
        for n_clusters in range(1, len(odds) + 1):
            log_sum, _, inside = summed(tile, self._parts, is_taken)
            log_sums.append(log_sum)
            if n_clusters < len(odds):
                tile.condition(inside.astype(float))
                is_taken |= inside
        log_priors = np.log(odds / odds.sum())[:, None]
        return np.logaddexp.reduce(np.cumsum(log_sums, axis=0) + log_priors, axis=0)

    def _favours_some_window(self) -> bool:
        """If the data favour none, every replicate must beat them, so that the p-value is 1.

        Covariates or strata that identify the sites leave every factor at 1. T then tells only how
        much prior mass the best window leaves to further ones, which is no evidence.
        """
        tile = self.factors.tile(None, self.direction)
        is_taken = np.zeros((LANES, len(self.is_taken)), bool)
        return bool(summed(tile, self._parts, is_taken).largest[0] >= _LEAST_FAVOURED)

    @cached_property
    def gap(self) -> float:
        """The observed T less the best window's log Bayes factor."""
        best = self.log_factors.max()
        statistic = float(self.statistics(self.factors.tile(None, self.direction))[0])
        if not (math.isfinite(best) and math.isfinite(statistic)):
            return 0.0
        if not self._favours_some_window():
            return -_BEYOND_REPLICATES - best
        if statistic > _BEYOND_REPLICATES:
            # T saturates, which would leave a strong part of a stronger cluster without a p-value.
            is_window = self.prior > 0
            exact = logsumexp(self.log_factors[is_window] + np.log(self.prior[is_window]))
            statistic = max(statistic, float(exact))
        return statistic - best

    def null_maxima(
        self,
        key: tuple[int, ...],
        replicates: range,
        stop: Array | None = None,
        advance: Callable[[float], None] = lambda amount: None,
    ) -> Array:
        numbers = range(replicates.start // LANES, math.ceil(replicates.stop / LANES))
        statistics = []
        for number in numbers:
            if stop is not None and stop[0]:
                return np.empty(0)
            tile = self.factors.tile(stream(*key, number), self.direction)
            statistics.append(self.statistics(tile))
            advance(len(replicates) / len(numbers))
        return np.concatenate(statistics)[: len(replicates)] - self.gap


def check_windows(windows: WindowSet) -> None:
    """The posterior over windows keeps several numbers for each."""
    way_out = "Limit their size, as with windows=Circular(max_sites=200)."
    check_count("windows", windows.n_steps, _MOST_WINDOWS, way_out)
    check_memory("The posterior over windows", 150 * windows.n_steps, way_out)
