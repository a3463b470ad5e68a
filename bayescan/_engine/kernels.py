"""What the compiled loops are given, and the loop over the windows of one data set."""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline, kernel
from bayescan._engine.lanes import (
    numbers_at,
)
from bayescan._engine.problem import TOLERANCE, Index


class Steps(NamedTuple):
    """A block of sequences, with the statistic's terms and the screen's spread for each step."""

    sites: Array
    starts: Array
    closes: Array
    penalties: Array
    terms: Array
    spreads: Array


class Data(NamedTuple):
    """One or more data sets. In data set `r`, slot `i` holds the row `order[r, i]`.

    `balances` has each one's first feature for a unit of size, in a window that is like the rest.
    """

    rows: Array
    columns: Array
    order: Array
    slots: Array
    sizes: Array
    constants: Array
    width: int
    total: float
    direction: int
    balances: Array


@inline
def pointers_to(data: Data) -> tuple[Any, ...]:
    """What `add_site` needs. Passing the arrays would count references at every step."""
    rows, columns = numbers_at(data.rows, 0), numbers_at(data.columns, 0)
    order, slots = numbers_at(data.order, 0), numbers_at(data.slots, 0)
    return rows, columns, order, slots, data.rows.shape[1], data.order.shape[1], data.columns.size


@inline
def add_site(sums: Any, pointers: tuple[Any, ...], replicate: int, site: int) -> None:
    rows, columns, order, slots, n_columns, n_slots, is_sparse = pointers
    for slot in range(slots[site], slots[site + 1]):
        first = order[replicate * n_slots + slot] * n_columns
        if is_sparse:
            for j in range(n_columns):
                sums[columns[first + j]] += rows[first + j]
        else:
            for j in range(n_columns):
                sums[j] += rows[first + j]


@functools.cache
def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    return inline(getattr(function, "py_func", function))


@functools.cache
def observed_kernel(user_index: Index) -> Callable[..., int]:
    """The loop over the windows of one data set, in double precision."""
    index = inlined(user_index)

    def observe(
        steps: Steps,
        places: Array,
        data: Data,
        taken: Array,
        best: Array,
        length: Array,
        every: Array,
    ) -> int:
        """Find each sequence's best window without a taken site. Return a step that gave NaN."""
        sites, starts, closes, penalties, terms, _ = steps
        sums, constants = np.empty(data.width + terms.shape[1]), data.constants[0]
        pointers, sums_at, size_of = (
            pointers_to(data),
            numbers_at(sums, 0),
            numbers_at(data.sizes, 0),
        )
        balance = data.balances[0]
        for i in range(len(places)):
            first = starts[places[i]]
            for j in range(data.width):
                sums[j] = 0.0
            size, top, length[i] = 0.0, -math.inf, 0
            for step in range(first, starts[places[i] + 1]):
                if taken[sites[step]]:
                    break
                add_site(sums_at, pointers, 0, sites[step])
                size += size_of[sites[step]]
                is_wrong_way = data.direction * (sums_at[0] - size * balance) <= 0
                if not closes[step] or (data.direction and is_wrong_way):
                    continue
                for j in range(terms.shape[1]):
                    sums[data.width + j] = terms[step, j]
                value = index(sums, size, data.total, constants) * penalties[places[i]]
                if math.isnan(value):
                    return step
                if len(every):
                    every[step] = value
                if value > top and (length[i] == 0 or value - top > TOLERANCE * abs(top)):
                    top, length[i] = value, step - first + 1
            best[i] = top
        return -1

    return compile_kernel(observe, [user_index])


@kernel
def spreads_of(sites: Array, starts: Array, sizes: Array, total: float) -> Array:
    """m (n - m) / n at each step, for a window of size m on a map of size n."""
    spreads = np.empty(len(sites), np.float32)
    for sequence in range(len(starts) - 1):
        size = 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            size += sizes[sites[step]]
            spreads[step] = size * (1 - size * (1 / total))
    return spreads
