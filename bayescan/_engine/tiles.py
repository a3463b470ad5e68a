"""Replicates, drawn and laid out a tile of `LANES` at a time.

All replicates have the same windows. With their numbers side by side in memory, one vector
instruction adds a site to the same window of many replicates.
"""

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel
from bayescan._engine.features import Features
from bayescan._engine.kernels import Data
from bayescan._engine.lanes import LANES, MAX_IN_REGISTERS, aligned_zeros
from bayescan._engine.leaps import coarsened
from bayescan._engine.null_kernel import CONSTANTS, SUMS
from bayescan._engine.nulls import Permutation
from bayescan._engine.problem import SCREEN_CONSTANTS, Problem

_LARGEST_SINGLE = 1e38
_NO_LEAPS = np.empty((0, 0, 0, LANES), np.int16), np.empty((0, 0), np.float32)


def as_data(problem: Problem, features: Features, order: Array, constants: Array) -> Data:
    """Data sets for the kernels, with one row of `order` and of `constants` for each."""
    n_data_sets, n_slots = order.shape
    # Data sets either share their rows, or each has an equal part of them.
    first_totals = features.rows[:, 0].reshape(-1, n_slots).sum(axis=1)
    return Data(
        rows=np.ascontiguousarray(features.rows, dtype=float),
        columns=features.columns,
        order=order.astype(np.int32, copy=False),
        slots=problem.slots,
        sizes=problem.sizes,
        constants=np.ascontiguousarray(constants, dtype=float),
        width=features.width,
        total=problem.total,
        direction=problem.direction,
        balances=np.resize(first_totals / problem.total, n_data_sets),
    )


def observed_data(problem: Problem) -> Data:
    """The observed data; dense rows are summed by site once, not in every sequence."""
    features = problem.features
    order = np.arange(len(features.rows))[None]
    data = as_data(problem, features, order, features.constants[None])
    if features.columns.size or problem.on_mask or problem.n_periods > 1:
        return data
    site_rows = np.add.reduceat(data.rows, problem.slots[:-1])
    return data._replace(rows=site_rows, slots=np.arange(len(problem.slots)))


@dataclass
class Tile:
    """`LANES` replicates, and the state of the search for their maxima.

    Attributes
    ----------
    data
        The replicates in double precision, for the windows that pass the screen.
    table : (panels, sites, width, LANES)
        Each site's sums of the screened features.
    coarse, units
        The table in whole numbers, if the screen can leap: see `leaps.coarsened`.
    work : (SUMS + width, LANES)
        The kernel's own numbers, whose rows `null_kernel.py` names.
    allowances, best : (LANES,)
        Each replicate's `Features.allowance`, and its largest index so far.
    """

    data: Data
    table: Array
    coarse: Array
    units: Array
    work: Array
    allowances: Array
    best: Array

    @classmethod
    def draw(cls, problem: Problem, rng: np.random.Generator) -> "Tile":
        return cls.of(problem, problem.null.draw(rng, LANES))

    @classmethod
    def of(cls, problem: Problem, drawn: list[Features] | Array) -> "Tile":
        """The tile of what a null model has drawn: whole data sets, or orders of the rows."""
        if isinstance(drawn, np.ndarray):
            features = problem.features
            order = drawn
            constants = np.tile(features.constants, (LANES, 1))
            allowances = np.full(LANES, float(features.allowance))
        else:
            features = _stacked(drawn)
            order = np.arange(len(features.rows), dtype=np.int32).reshape(LANES, -1)
            constants = _padded([draw.constants for draw in drawn])
            allowances = np.array([float(draw.allowance) for draw in drawn])
        data = as_data(problem, features, order, constants)

        screened = data.rows[:, None] if features.screened is None else features.screened
        _, n_panels, width = screened.shape
        precision = _precision(problem)
        table = aligned_zeros((n_panels, len(problem.sizes), width), precision)
        flat = np.ascontiguousarray(screened.reshape(len(screened), -1), dtype=float)
        _fill_table(flat, data.order, data.slots, table)

        work = aligned_zeros((SUMS + width,), precision)
        coarse, units = _NO_LEAPS
        if problem.screen:
            shown = constants[:, :SCREEN_CONSTANTS].T.clip(-_LARGEST_SINGLE, _LARGEST_SINGLE)
            work[CONSTANTS : CONSTANTS + len(shown)] = shown
            if problem.screen.leap and problem.n_periods == 1 and width <= MAX_IN_REGISTERS:
                coarse, units = coarsened(table)
        return cls(data, table, coarse, units, work, allowances, best=np.full(LANES, -np.inf))


def _precision(problem: Problem) -> type:
    """Single precision serves where a screen allows for its rounding."""
    if problem.screen is None:
        return np.float64
    # A cylinder's sums are differences, and only `excess_limits` allow for their rounding.
    if problem.n_periods > 1 and problem.excess_limits is None:
        return np.float64
    return np.float32


@kernel
def _fill_table(screened: Array, order: Array, slots: Array, table: Array) -> None:
    """Sum each site's rows of `screened`, of shape (rows, panels × width), into a tile's table."""
    n_panels, n_sites, width, _ = table.shape
    n_columns = screened.shape[1]
    sums = np.empty((LANES, n_columns))
    for site in range(n_sites):
        for lane in range(LANES):
            for column in range(n_columns):
                sums[lane, column] = 0.0
            for slot in range(slots[site], slots[site + 1]):
                row = order[lane, slot]
                for column in range(n_columns):
                    sums[lane, column] += screened[row, column]
        for panel in range(n_panels):
            for column in range(width):
                for lane in range(LANES):
                    table[panel, site, column, lane] = sums[lane, panel * width + column]


def _padded(arrays: list[Array]) -> Array:
    """Stack arrays whose last axes may differ, filling with zeros."""
    width = max(array.shape[-1] for array in arrays)
    stack = np.zeros((len(arrays), *arrays[0].shape[:-1], width))
    for layer, array in zip(stack, arrays, strict=True):
        layer[..., : array.shape[-1]] = array
    return stack


def _stacked(draws: list[Features]) -> Features:
    """The rows of several data sets, one after another."""
    rows = _padded([draw.rows for draw in draws])
    rows = rows.reshape(-1, rows.shape[-1])
    parts = [draw.screened for draw in draws if draw.screened is not None]
    if not parts:
        return Features(rows, draws[0].constants)
    n_panels = parts[0].shape[1]
    return Features(rows, draws[0].constants, _padded(parts).reshape(len(rows), n_panels, -1))


def tile_bytes(problem: Problem) -> int:
    """About the memory that one tile takes."""
    features = problem.features
    screened = features.rows if features.screened is None else features.screened
    if problem.screen is None:
        entry_bytes = 8
    elif problem.screen.leap is None:
        entry_bytes = 4
    else:
        entry_bytes = 4 + 2
    table_bytes = len(problem.sizes) * screened[0].size * entry_bytes
    order_bytes = 4 * len(features.rows)
    row_bytes = 0 if isinstance(problem.null, Permutation) else features.rows.nbytes
    return LANES * (table_bytes + order_bytes + row_bytes)
