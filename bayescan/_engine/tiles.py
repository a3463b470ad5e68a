"""Replicates, drawn and laid out a tile of `LANES` at a time."""

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.kernels import Data, fill_table
from bayescan._engine.lanes import LANES, aligned_zeros
from bayescan._engine.problem import Features, Problem


def as_data(problem: Problem, features: Features, order: Array, constants: Array) -> Data:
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
        problem.balance,
    )


def observed_data(problem: Problem) -> Data:
    """The observed data; dense rows are summed by site once, not in every sequence."""
    features = problem.features
    order = np.arange(len(features.rows))[None]
    data = as_data(problem, features, order, features.constants[None])
    if features.columns.size or problem.on_mask:
        return data
    slots = np.arange(len(problem.slots))
    return data._replace(rows=np.add.reduceat(data.rows, problem.slots[:-1]), slots=slots)


@dataclass
class Tile:
    data: Data
    table: Array
    work: Array
    allowances: Array
    best: Array

    @classmethod
    def draw(cls, problem: Problem, rng: np.random.Generator) -> "Tile":
        order = np.arange(LANES * len(problem.features.rows), dtype=np.int32).reshape(LANES, -1)
        if problem.null is None:
            draws, features = [problem.features], problem.features
            order = rng.permuted(order % order.shape[1], axis=1)
        else:
            draws = problem.null(rng, LANES)
            features = _stacked(draws)
        constants = _padded([draw.constants for draw in draws]).repeat(LANES // len(draws), axis=0)
        data = as_data(problem, features, order, constants)
        screened = data.rows[:, None] if features.screened is None else features.screened
        real = np.float32 if problem.screen else np.float64
        _, n_panels, width = screened.shape
        table = aligned_zeros((n_panels, len(problem.sizes), width), real)
        flat = np.ascontiguousarray(screened.reshape(len(screened), -1), dtype=float)
        fill_table(flat, data.order, data.slots, table)
        # Rows of `work`: zeros, the cuts, the screen's margins, the sums, and the offsets.
        offsets = np.stack([draw.offsets for draw in draws], axis=1)
        work = aligned_zeros((3 + width + len(offsets),), real)
        work[3 + width :] = offsets
        allowances = np.repeat([float(draw.allowance) for draw in draws], LANES // len(draws))
        return cls(data, table, work, allowances, np.full(LANES, -np.inf))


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
    drawn = features.rows.nbytes if problem.null else 0
    return LANES * (table + drawn + 4 * len(features.rows))
