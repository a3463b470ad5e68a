"""A statistic on a set of windows: the observed values, and the maxima of replicates."""

import functools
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
# A tile's turn covers this many sequences, or this many steps if that is fewer sequences.
_TURN_SEQUENCES = 64
_TURN_STEPS = 2**20
_WORTH_LEAPING = 150  # Steps in the average sequence.
_NOTHING = np.empty(0)


class Scanner:
    """It runs the compiled kernels where it can, and their equals in Python where it cannot."""

    def __init__(self, problem: Problem, windows: WindowSet) -> None:
        if problem.screen and windows.n_steps < _WORTH_LEAPING * windows.n_sequences:
            problem = replace(problem, screen=problem.screen._replace(leap=None))
        self.problem = problem
        self.windows = windows
        self._data = observed_data(problem)
        self._ids = windows.sites.ids
        self._total = problem.total
        self._kept: dict[int, Steps] = {}
        self._is_compiled = problem.on_mask is None and self._compiles()

    def __getstate__(self) -> dict[str, Any]:
        """A worker makes the steps again, which is quicker than sending them."""
        return {**self.__dict__, "_kept": {}}

    def _compiles(self) -> bool:
        """Whether numba can compile the index. If it cannot, the user is told why."""
        index = self.problem.index
        assert index is not None
        if index.__module__.startswith("bayescan."):
            return True
        steps = self._steps(self.windows.block(0))
        # Compiled code checks no bounds, so let Python catch an index that reads past its sums.
        list(interpreted.window_values(self.problem, steps, 0, self._data, 0, self._ids))
        observe = observed_kernel(index)
        no_sequences = np.empty(0, np.int64)
        no_lengths = np.empty(0, np.int64)
        try:
            observe(
                steps, no_sequences, self._data, self.no_sites(), _NOTHING, no_lengths, _NOTHING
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
        """The steps of a block, which are kept for the next pass if memory allows."""
        steps = self._kept.get(number)
        if steps is None:
            steps = self._steps(self.windows.block(number))
            step_bytes = steps.terms.shape[1] * steps.terms.itemsize
            if self.windows.is_kept and self.windows.n_steps * step_bytes <= _KEPT_TERM_BYTES:
                self._kept[number] = steps
        return steps

    def _run(self, steps: Steps, compiled: Callable[[], int], slow: Callable[[], int]) -> None:
        """Run a kernel, or its equal in Python. An index that fails gets its window named."""
        if not self._is_compiled:
            slow()
            return
        try:
            failed_step = compiled()
        except Exception:
            slow()  # Compiled code cannot say on which window it raised; Python can.
            raise
        if failed_step >= 0:
            raise interpreted.failure("returned NaN", steps, failed_step, self._ids)

    def _observe(self, steps: Steps, places: Array, taken: Array, every: Array) -> Array:
        best = np.empty(len(places))
        length = np.empty(len(places), np.int64)
        arguments = steps, places, self._data, taken, best, length, every
        self._run(
            steps,
            lambda: observed_kernel(self.problem.index)(*arguments),
            functools.partial(interpreted.observe, self.problem, self._ids, *arguments),
        )
        no_spans = np.zeros((len(places), 2))
        return np.column_stack([best, length, no_spans])

    def best_windows(self, number: int, sequences: Array, taken: Array) -> Array:
        """The best window without a taken site, in each of some sequences of one block.

        Its row has the statistic and the number of sites, 0 if there is no window. A cylinder also
        has its first period and the one after its last, which are otherwise 0.
        """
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
        """One sequence, which closes on this window alone."""
        block = Block.of_sets([np.searchsorted(self.windows.occupied, window.members)])
        block.penalties[0] = window.penalty
        return self._steps(block)

    def value(self, window: Window) -> float:
        """The statistic of any one window."""
        found = self._observe(self._steps_of(window), np.arange(1), self.no_sites(), _NOTHING)
        return float(found[0, 0])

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

        A tile's random numbers depend on `key` and on its number alone. If another thread sets
        `stop[0]`, the result means nothing. `advance` is told of progress, in replicates.
        """
        if stop is None:
            stop = np.zeros(1, dtype=bool)
        numbers = range(replicates.start // LANES, math.ceil(replicates.stop / LANES))
        tiles = [self._tile(stream(*key, number)) for number in numbers if not stop[0]]
        if not self._is_compiled and tiles:
            # Spare lanes cost a kernel nothing, but would cost Python a whole scan each.
            n_used_lanes = (len(replicates) - 1) % LANES + 1
            tiles[-1].best[n_used_lanes:] = np.inf
        for turn in self._turns():
            if stop[0]:
                return np.empty(0)
            blocks = [self.steps(number) for number in turn]
            for tile in tiles:
                for steps in blocks:
                    self._search(steps, tile, stop)
            advance(len(replicates) * len(turn) / self.windows.n_blocks)
        return np.concatenate([tile.best for tile in tiles])[: len(replicates)]

    def _turns(self) -> list[range]:
        """The blocks that a tile takes in a row, so that loading it into the cache pays off."""
        windows = self.windows
        blocks = range(windows.n_blocks)
        share = min(_TURN_SEQUENCES / windows.n_sequences, _TURN_STEPS / max(1, windows.n_steps))
        size = math.ceil(share * len(blocks))
        return [blocks[first : first + size] for first in blocks[::size]]

    @property
    def _slack(self) -> float:
        """The share by which a cut is lowered, so that rounding cannot hide a window."""
        if self.problem.screen is None:
            return 1e-9
        # Summing k numbers in single precision is off by 6e-8 k at worst, and a square by twice.
        return 1e-3 + 2.4e-7 * len(self._ids)

    def _search(self, steps: Steps, tile: Tile, stop: Array) -> None:
        """Raise the tile's `best` by the windows of one block."""
        problem = self.problem

        def compiled() -> int:
            width = register_width(problem.screen, tile.table.shape[2])
            search = null_kernel(problem.index, problem.screen, width)
            return search(
                steps,
                tile.data,
                tile.table,
                tile.coarse,
                tile.units,
                tile.work,
                tile.allowances,
                self._slack,
                tile.best,
                stop,
            )

        def slow() -> int:
            return interpreted.search(problem, self._ids, steps, tile.data, tile.best, stop)

        self._run(steps, compiled, slow)
