"""A statistic on a set of windows: the observed values, and the maxima of replicates."""

import functools
import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np
from numba.core.errors import NumbaError, UnsupportedBytecodeError

from bayescan._common.arrays import Array
from bayescan._common.errors import warn
from bayescan._common.threads import stream
from bayescan._engine import interpreted
from bayescan._engine.kernels import Steps, observed_kernel, spreads_of
from bayescan._engine.lanes import LANES
from bayescan._engine.null_kernel import null_kernel, register_width
from bayescan._engine.problem import Problem
from bayescan._engine.tiles import Tile, observed_data
from bayescan._space.windows.block import Block
from bayescan._space.windows.window_set import Window, WindowSet

_KEPT_TERM_BYTES = 1.5 * 2**30
_TURN_SEQUENCES, _TURN_STEPS = 64, 2**20
_WORTH_LEAPING = 150  # Steps in the average sequence.
_NOTHING = np.empty(0)


class Scanner:
    def __init__(self, problem: Problem, windows: WindowSet) -> None:
        if problem.screen and windows.n_steps < _WORTH_LEAPING * windows.n_sequences:
            problem = replace(problem, screen=problem.screen._replace(leap=None))
        self.problem, self.windows = problem, windows
        self._data = observed_data(problem)
        self._ids, self._total = windows.sites.ids, problem.total
        self._kept: dict[int, Steps] = {}
        self._is_compiled = problem.on_mask is None and self._compiles()

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}

    def _compiles(self) -> bool:
        index = self.problem.index
        assert index is not None
        if index.__module__.startswith("bayescan."):
            return True
        steps = self._steps(self.windows.block(0))
        # Compiled code checks no bounds, so let Python catch an index that reads past its sums.
        list(interpreted.window_values(self.problem, steps, 0, self._data, 0, self._ids))
        none = np.empty(0, np.int64)
        try:
            observed_kernel(index)(
                steps, none, self._data, self.no_sites(), _NOTHING, none, _NOTHING
            )
        except (NumbaError, UnsupportedBytecodeError) as error:
            lines = [line for line in str(error).splitlines() if line and "pipeline" not in line]
            warn(f"numba cannot compile the index, so it runs slowly, in Python: {lines[0]}")
            return False
        return True

    def no_sites(self) -> Array:
        return np.zeros(len(self._ids), dtype=bool)

    def _steps(self, block: Block) -> Steps:
        problem = self.problem
        terms = problem.terms(block) if problem.terms else np.empty((len(block.sites), 0))
        penalties = block.penalties if problem.penalised else np.ones(len(block))
        spreads = spreads_of(block.sites, block.starts, problem.sizes, self._total)
        return Steps(block.sites, block.starts, block.closes, penalties, terms, spreads)

    def steps(self, number: int) -> Steps:
        if (steps := self._kept.get(number)) is None:
            steps = self._steps(self.windows.block(number))
            step_bytes = steps.terms.shape[1] * steps.terms.itemsize
            if self.windows.is_kept and self.windows.n_steps * step_bytes <= _KEPT_TERM_BYTES:
                self._kept[number] = steps
        return steps

    def _run(self, steps: Steps, compiled: Callable[[], int], slow: Callable[[], int]) -> None:
        if not self._is_compiled:
            slow()
            return
        try:
            failed = compiled()
        except Exception:
            slow()  # Compiled code cannot say on which window it raised; Python can.
            raise
        if failed >= 0:
            raise interpreted.failure("returned NaN", steps, failed, self._ids)

    def _observe(self, steps: Steps, places: Array, taken: Array, every: Array) -> Array:
        best, length = np.empty(len(places)), np.empty(len(places), np.int64)
        arguments = steps, places, self._data, taken, best, length, every
        self._run(
            steps,
            lambda: observed_kernel(self.problem.index)(*arguments),
            functools.partial(interpreted.observe, self.problem, self._ids, *arguments),
        )
        return np.array([best, length, 0 * length, 0 * length]).T

    def best_windows(self, number: int, sequences: Array, taken: Array) -> Array:
        """For sequences of one block: the best value without a taken site, its length and span."""
        block, places = self.windows.part(number, sequences)
        steps = self.steps(number) if self.windows.is_kept else self._steps(block)
        return self._observe(steps, places, taken, _NOTHING)

    def values(self, number: int) -> Array:
        """The statistic at each step of a block; -inf where no window closes."""
        steps = self.steps(number)
        every = np.full(len(steps.sites), -np.inf)
        self._observe(steps, np.arange(len(steps.penalties)), self.no_sites(), every)
        return every

    def _steps_of(self, window: Window) -> Steps:
        block = Block.of_sets([np.searchsorted(self.windows.occupied, window.members)])
        block.penalties[0] = window.penalty
        return self._steps(block)

    def value(self, window: Window) -> float:
        """The statistic of any one window."""
        return float(
            self._observe(self._steps_of(window), np.arange(1), self.no_sites(), _NOTHING)[0, 0]
        )

    def _tile(self, rng: np.random.Generator) -> Any:
        return Tile.draw(self.problem, rng)

    def null_maxima(
        self,
        key: tuple[int, ...],
        replicates: range,
        stop: Array | None = None,
        advance: Callable[[float], None] = lambda amount: None,
    ) -> Array:
        """The largest statistic of each replicate. The range starts on a multiple of `LANES`.

        A tile's random numbers depend on `key` and on its number alone.
        """
        stop = np.zeros(1, dtype=bool) if stop is None else stop
        numbers = range(replicates.start // LANES, -(-replicates.stop // LANES))
        tiles = [self._tile(stream(*key, number)) for number in numbers if not stop[0]]
        if not self._is_compiled and tiles:
            tiles[-1].best[(len(replicates) - 1) % LANES + 1 :] = np.inf
        for turn in self._turns():
            if stop[0]:
                return np.empty(0)
            for tile, steps in itertools.product(tiles, map(self.steps, turn)):
                self._search(steps, tile, stop)
            advance(len(replicates) * len(turn) / self.windows.n_blocks)
        return np.concatenate([tile.best for tile in tiles])[: len(replicates)]

    def _turns(self) -> list[range]:
        """The blocks that a tile takes in a row, so that loading it into the cache pays off."""
        windows, blocks = self.windows, range(self.windows.n_blocks)
        share = min(_TURN_SEQUENCES / windows.n_sequences, _TURN_STEPS / max(1, windows.n_steps))
        size = math.ceil(share * len(blocks))
        return [blocks[first : first + size] for first in blocks[::size]]

    def _search(self, steps: Steps, tile: Tile, stop: Array) -> None:
        problem = self.problem
        width = register_width(problem.screen, tile.table.shape[2])
        # Summing k numbers in single precision is off by 6e-8 k at worst, and a square by twice.
        slack = 1e-3 + 2.4e-7 * len(self._ids) if problem.screen else 1e-9
        tables = tile.table, tile.reaches, tile.work, tile.allowances
        arguments = steps, tile.data, *tables, slack, tile.best, stop
        self._run(
            steps,
            lambda: null_kernel(problem.index, problem.screen, width)(*arguments),
            lambda: interpreted.search(problem, self._ids, steps, tile.data, tile.best, stop),
        )
