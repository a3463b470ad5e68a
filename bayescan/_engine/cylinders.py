"""A statistic on cylinders: the observed values, and the maxima of replicates."""

from dataclasses import replace
from functools import cached_property
from typing import Any, cast

import numba
import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine import interpreted
from bayescan._engine.cylinder_kernel import Cells, cylinder_kernel, work_rows
from bayescan._engine.excess import excess_lines
from bayescan._engine.kernels import Steps
from bayescan._engine.lanes import LANES, aligned_zeros
from bayescan._engine.null_kernel import SUMS
from bayescan._engine.problem import Index, Problem
from bayescan._engine.scanner import Scanner
from bayescan._engine.tiles import Tile
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.window_set import Window, WindowSet

_NOTHING_FOUND = np.empty((0, 4))
_NO_LIMITS = np.empty((0, 0, 0), np.float32)
_NO_LINES = np.empty((0, 0), np.float32)


def scanner_of(problem: Problem, windows: WindowSet) -> Scanner:
    return (CylinderScanner if windows.cylinders else Scanner)(problem, windows)


def _onward(by_period: Array) -> Array:
    return np.cumsum(by_period[..., ::-1], axis=-1)[..., ::-1].copy()


def _in_python(index: Index) -> Index:
    """An index that numba cannot compile, in a form that a kernel can call."""

    @numba.njit
    def call(sums: Array, size: float, total: float, constants: Array) -> float:
        with numba.objmode(value="float64"):
            value = float(index(sums, size, total, constants))
        return value

    def calling(sums: Array, size: float, total: float, constants: Array) -> float:
        return call(sums, size, total, constants)

    calling.__module__ = index.__module__  # It is the user's, and so is not cached.
    return calling


class CylinderScanner(Scanner):
    def __init__(self, problem: Problem, windows: WindowSet) -> None:
        if problem.screen:
            problem = replace(problem, screen=problem.screen._replace(leap=None))
        cylinders = cast(Cylinders, windows.cylinders)
        self._n_earlier = cylinders._n_periods - problem.n_periods
        sizes = _onward(problem.sizes.reshape(-1, problem.n_periods))
        limits = problem.excess_limits
        self._cells = Cells(
            runs=cylinders._runs() - self._n_earlier,
            sizes=sizes,
            totals=np.append(sizes.sum(axis=0), 0),
            by_period=problem.by_period,
            limits=_NO_LIMITS if limits is None else limits,
            lines=_NO_LINES if limits is None else excess_lines(limits, problem.total),
        )
        super().__init__(problem, windows)
        if not self._is_compiled:
            self.problem = replace(problem, index=_in_python(cast(Index, problem.index)))
            self._is_compiled = True

    def __getstate__(self) -> dict[str, Any]:
        return {name: part for name, part in super().__getstate__().items() if name != "_observed"}

    def _laid_out(self, tile: Tile) -> Tile:
        _, _, width, _ = tile.table.shape
        cells = tile.table.reshape(-1, self.problem.n_periods, width * LANES)
        for t in range(self.problem.n_periods - 1, 0, -1):
            cells[:, t - 1] += cells[:, t]
        work = aligned_zeros((work_rows(width, self.problem.n_periods),), tile.work.dtype)
        work[:SUMS] = tile.work[:SUMS]
        return replace(tile, work=work)

    def _tile(self, rng: np.random.Generator) -> Any:
        return self._laid_out(super()._tile(rng))

    @cached_property
    def _observed(self) -> Tile:
        rows = np.arange(len(self.problem.features.rows), dtype=np.int32)
        return self._laid_out(Tile.of(self.problem, np.tile(rows, (LANES, 1))))

    def _walk(self, steps: Steps, places: Array, cells: Cells, tile: Tile, *rest: Array) -> None:
        problem = self.problem
        work = aligned_zeros(tile.work.shape[:1], tile.work.dtype)
        work[:] = tile.work  # Threads share the observed tile.
        limited = None if problem.excess_limits is None else problem.direction
        search = cylinder_kernel(problem.index, problem.screen, limited)
        failed = search(steps, places, tile.data, cells, (tile.table, work, tile.allowances), *rest)
        if failed >= 0:
            raise interpreted.failure("returned NaN", steps, failed, self._ids)

    def _search(self, steps: Steps, tile: Tile, stop: Array) -> None:
        places = np.arange(len(steps.penalties))
        self._walk(
            steps, places, self._cells, tile, self.no_sites(), tile.best, _NOTHING_FOUND, stop
        )

    def _best(self, steps: Steps, places: Array, taken: Array, runs: Array) -> Array:
        """For each sequence: its best value, that window's length, and its span."""
        found = np.empty((len(places), 4))
        cells = self._cells._replace(runs=runs)
        self._walk(
            steps, places, cells, self._observed, taken, np.empty(1), found, np.zeros(1, bool)
        )
        found[:, 2:] += self._n_earlier
        return found

    def _observe(self, steps: Steps, places: Array, taken: Array, every: Array) -> Array:
        return self._best(steps, places, taken, self._cells.runs)

    def best_between(self, sequences: Array, first: int, end: int) -> Array:
        """As `best_windows`, among the spans within the periods `first:end`."""
        runs = np.maximum(self._cells.runs, [0, first - self._n_earlier, 0])
        runs = runs[(runs[:, 0] <= end - self._n_earlier) & (runs[:, 1] <= runs[:, 2])]
        if not len(runs):
            return np.zeros((1, 4))
        parts = (self.windows.part(*part) for part in self.windows.locate(sequences))
        found = [
            self._best(
                self._steps(block.take(places)), np.arange(len(places)), self.no_sites(), runs
            )
            for block, places in parts
        ]
        return np.concatenate(found)

    def value(self, window: Window) -> float:
        start, stop = np.array(window.span) - self._n_earlier
        runs = np.array([[stop, start, start]])
        return float(self._best(self._steps_of(window), np.arange(1), self.no_sites(), runs)[0, 0])
