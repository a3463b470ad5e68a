"""What the compiled loops are given, and the loop over the windows of one data set.

Windows come in sequences: each step adds one site to the window before it. So a window's sums cost
one addition, however many sites it has.
"""

import functools
import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.jit import compile_kernel, inline, kernel
from bayescan._engine.lanes import numbers_at
from bayescan._engine.problem import TOLERANCE, Index


class Steps(NamedTuple):
    """A `Block` of sequences, with what a statistic and its screen need at each step."""

    sites: Array  # (steps,): the site that each step adds.
    starts: Array  # (sequences + 1,): each sequence's first step.
    closes: Array  # (steps,): whether the sites so far are a window.
    penalties: Array  # (sequences,): what the index is multiplied by.
    terms: Array  # (steps, terms): see `Problem.terms`.
    spreads: Array  # (steps,): see `spreads_of`.


class Data(NamedTuple):
    """One or more data sets. In data set r, slot i holds the row `order[r, i]`.

    Permutations thus share their rows, and differ only in `order`.
    """

    rows: Array  # (rows, entries)
    columns: Array  # (rows, entries): the sum to which each entry adds. Empty for dense rows.
    order: Array  # (data sets, slots)
    slots: Array  # (sites + 1,): each site's first slot.
    sizes: Array  # (sites,)
    constants: Array  # (data sets, constants)
    width: int  # How many sums a window has.
    total: float
    direction: int
    balances: Array  # (data sets,): the first feature's total over the map's size.


class DataPointers(NamedTuple):
    """What `add_site` needs. Passing the arrays would count references at every step."""

    rows: Any
    columns: Any
    order: Any
    slots: Any
    n_entries: int
    n_slots: int
    is_sparse: bool


@inline
def pointers_to(data: Data) -> DataPointers:
    return DataPointers(
        numbers_at(data.rows, 0),
        numbers_at(data.columns, 0),
        numbers_at(data.order, 0),
        numbers_at(data.slots, 0),
        data.rows.shape[1],
        data.order.shape[1],
        data.columns.size > 0,
    )


@inline
def add_site(sums: Any, pointers: DataPointers, replicate: int, site: int) -> None:
    """Add the rows that one data set has at a site, in double precision."""
    rows, columns, order, slots, n_entries, n_slots, is_sparse = pointers
    for slot in range(slots[site], slots[site + 1]):
        first = order[replicate * n_slots + slot] * n_entries
        if is_sparse:
            for entry in range(n_entries):
                sums[columns[first + entry]] += rows[first + entry]
        else:
            for entry in range(n_entries):
                sums[entry] += rows[first + entry]


@inline
def is_wrong_way(direction: int, first_sum: float, size: float, balance: float) -> bool:
    """Whether a scan for high (1) or low (-1) windows alone must skip this one."""
    return direction != 0 and direction * (first_sum - size * balance) <= 0


@inline
def is_new_best(value: float, best: float) -> bool:
    """Whether a window beats the best of its sequence so far. Of two that tie, the first stays."""
    return value > best and (best == -math.inf or value - best > TOLERANCE * abs(best))


@functools.cache
def inlined(function: Callable[..., Any]) -> Callable[..., Any]:
    """A function that kernels can call, whether or not the user has given it to numba already."""
    return inline(getattr(function, "py_func", function))


@functools.cache
def observed_kernel(user_index: Index) -> Callable[..., int]:
    """The loop over the windows of one data set, in double precision."""
    index = inlined(user_index)

    def observe(
        steps: Steps,
        sequences: Array,
        data: Data,
        taken: Array,
        best: Array,
        length: Array,
        every: Array,
    ) -> int:
        """Find the best window without a `taken` site, in each of a block's `sequences`.

        Its statistic goes in `best`, and its number of sites in `length`, which is 0 if there is
        none. `every`, unless it is empty, gets the statistic at each step. Return a step that gave
        NaN, or -1.
        """
        sites, starts, closes, penalties, terms, _ = steps
        n_terms = terms.shape[1]
        sums = np.empty(data.width + n_terms)
        sums_pointer = numbers_at(sums, 0)
        pointers = pointers_to(data)
        site_sizes = numbers_at(data.sizes, 0)
        constants = data.constants[0]
        balance = data.balances[0]
        for number in range(len(sequences)):
            sequence = sequences[number]
            first = starts[sequence]
            for column in range(data.width):
                sums[column] = 0.0
            size = 0.0
            largest = -math.inf
            length[number] = 0
            for step in range(first, starts[sequence + 1]):
                site = sites[step]
                if taken[site]:
                    break
                add_site(sums_pointer, pointers, 0, site)
                size += site_sizes[site]
                if not closes[step] or is_wrong_way(data.direction, sums_pointer[0], size, balance):
                    continue
                for term in range(n_terms):
                    sums[data.width + term] = terms[step, term]
                value = index(sums, size, data.total, constants) * penalties[sequence]
                if math.isnan(value):
                    return step
                if len(every):
                    every[step] = value
                if is_new_best(value, largest):
                    largest = value
                    length[number] = step - first + 1
            best[number] = largest
        return -1

    return compile_kernel(observe, [user_index])


@kernel
def spreads_of(sites: Array, starts: Array, sizes: Array, total: float) -> Array:
    """m (n − m) / n at each step, for a window of size m on a map of size n."""
    spreads = np.empty(len(sites), np.float32)
    reciprocal = 1 / total
    for sequence in range(len(starts) - 1):
        size = 0.0
        for step in range(starts[sequence], starts[sequence + 1]):
            size += sizes[sites[step]]
            spreads[step] = size * (1 - size * reciprocal)
    return spreads
