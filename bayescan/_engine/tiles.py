"""Replicates, drawn and laid out a tile of `LANES` at a time."""

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import kernel
from bayescan._engine.features import Features
from bayescan._engine.kernels import Data
from bayescan._engine.lanes import LANES, aligned_zeros
from bayescan._engine.null_kernel import CONSTANTS, SUMS
from bayescan._engine.nulls import Permutation
from bayescan._engine.problem import SCREEN_CONSTANTS, Problem


def as_data(problem: Problem, features: Features, order: Array, constants: Array) -> Data:
    # Data sets either share their rows, or each has an equal part of them.
    totals = features.rows[:, 0].reshape(-1, order.shape[1]).sum(axis=1)
    return Data(
        np.ascontiguousarray(features.rows, dtype=float),
        features.columns,
        order.astype(np.int32, copy=False),
        problem.slots,
        problem.sizes,
        np.ascontiguousarray(constants, dtype=float),
        features.width,
        problem.total,
        problem.direction,
        np.resize(totals / problem.total, len(order)),
    )


def observed_data(problem: Problem) -> Data:
    """The observed data; dense rows are summed by site once, not in every sequence."""
    features = problem.features
    order = np.arange(len(features.rows))[None]
    data = as_data(problem, features, order, features.constants[None])
    if features.columns.size or problem.on_mask or problem.n_periods > 1:
        return data
    slots = np.arange(len(problem.slots))
    return data._replace(rows=np.add.reduceat(data.rows, problem.slots[:-1]), slots=slots)


@dataclass
class Tile:
    """`table` has each site's sums on all lanes, and `reaches` the largest magnitude among them."""

    data: Data
    table: Array
    reaches: Array
    work: Array
    allowances: Array
    best: Array

    @classmethod
    def draw(cls, problem: Problem, rng: np.random.Generator) -> "Tile":
        return cls.of(problem, problem.null.draw(rng, LANES))

    @classmethod
    def of(cls, problem: Problem, drawn: list[Features] | Array) -> "Tile":
        if isinstance(drawn, np.ndarray):
            draws, features, order = [problem.features], problem.features, drawn
        else:
            draws, features = drawn, _stacked(drawn)
            order = np.arange(len(features.rows), dtype=np.int32).reshape(LANES, -1)
        constants = _padded([draw.constants for draw in draws]).repeat(LANES // len(draws), axis=0)
        data = as_data(problem, features, order, constants)
        screened = data.rows[:, None] if features.screened is None else features.screened
        # A cylinder's sums are differences, and only `excess_limits` allow for their rounding.
        is_rough = problem.screen and (problem.n_periods == 1 or problem.excess_limits is not None)
        real = np.float32 if is_rough else np.float64
        _, n_panels, width = screened.shape
        table = aligned_zeros((n_panels, len(problem.sizes), width), real)
        flat = np.ascontiguousarray(screened.reshape(len(screened), -1), dtype=float)
        _fill_table(flat, data.order, data.slots, table)
        work = aligned_zeros((SUMS + width,), real)
        own = constants[:, :SCREEN_CONSTANTS].T if problem.screen else constants.T[:0]
        work[CONSTANTS : CONSTANTS + len(own)] = own.clip(-1e38, 1e38)
        allowances = np.repeat([float(draw.allowance) for draw in draws], LANES // len(draws))
        leaping = table if problem.screen and problem.screen.leap else table[:0]
        reaches = _largest_magnitudes(leaping.view(np.int32).reshape(-1, LANES)).view(np.float32)
        return cls(data, table, reaches, work, allowances, np.full(LANES, -np.inf))


@kernel
def _fill_table(screened: Array, order: Array, slots: Array, table: Array) -> None:
    """Sum each site's rows of shape (panels * width), and lay the replicates side by side."""
    n_panels, n_sites, width = table.shape[:3]
    sums = np.empty((LANES, screened.shape[1]))
    for site in range(n_sites):
        for lane in range(LANES):
            for j in range(screened.shape[1]):
                sums[lane, j] = 0.0
            for slot in range(slots[site], slots[site + 1]):
                row = order[lane, slot]
                for j in range(screened.shape[1]):
                    sums[lane, j] += screened[row, j]
        for panel in range(n_panels):
            for j in range(width):
                for lane in range(LANES):
                    table[panel, site, j, lane] = sums[lane, panel * width + j]


@kernel
def _largest_magnitudes(bits: Array) -> Array:
    """Of each row of lanes. Floats without their sign order as integers, whose loop vectorises."""
    largest = np.empty(len(bits), np.int32)
    for row in range(len(bits)):
        top = np.int32(0)
        for lane in range(LANES):
            top = max(top, np.int32(bits[row, lane] & 0x7FFF_FFFF))
        largest[row] = top
    return largest


def _padded(arrays: list[Array]) -> Array:
    """Stack arrays whose last axes may differ, filling with zeros."""
    width = max(array.shape[-1] for array in arrays)
    for i, array in enumerate(arrays):
        if array.shape[-1] < width:
            arrays[i] = np.pad(array, [(0, 0)] * (array.ndim - 1) + [(0, width - array.shape[-1])])
    return np.array(arrays)


def _stacked(draws: list[Features]) -> Features:
    rows = _padded([draw.rows for draw in draws])
    parts = [draw.screened for draw in draws if draw.screened is not None]
    screened = (
        _padded(parts).reshape(rows.shape[0] * rows.shape[1], parts[0].shape[1], -1)
        if parts
        else None
    )
    return Features(rows.reshape(-1, rows.shape[-1]), draws[0].constants, screened)


def tile_bytes(problem: Problem) -> int:
    """About the memory that one tile takes."""
    features = problem.features
    screened = features.rows if features.screened is None else features.screened
    table = len(problem.sizes) * screened[0].size * (4 if problem.screen else 8)
    drawn = features.rows.nbytes * (not isinstance(problem.null, Permutation))
    return LANES * (table + drawn + 4 * len(features.rows))
