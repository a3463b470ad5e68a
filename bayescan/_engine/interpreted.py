"""Evaluating windows in Python: for statistics that cannot be compiled, and to name a failure."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import StatisticError, listing
from bayescan._engine.kernels import Data, Steps, is_new_best, is_wrong_way
from bayescan._engine.problem import Problem


def window_values(
    problem: Problem, steps: Steps, sequence: int, data: Data, replicate: int, ids: pd.Index
) -> Iterator[tuple[int, float]]:
    """The step and the statistic of each window of one sequence."""
    rows = data.rows[data.order[replicate, : data.slots[-1]]]
    mask = np.zeros(len(rows), dtype=bool)
    size = 0.0
    for step in range(steps.starts[sequence], steps.starts[sequence + 1]):
        site = steps.sites[step]
        mask[data.slots[site] : data.slots[site + 1]] = True
        size += data.sizes[site]
        if not steps.closes[step]:
            continue
        if is_wrong_way(data.direction, rows[mask, 0].sum(), size, data.balances[replicate]):
            continue
        try:
            if problem.on_mask:
                value = float(problem.on_mask(rows.copy(), mask.copy()))
            else:
                assert problem.index is not None
                sums = np.append(rows[mask].sum(axis=0), steps.terms[step])
                value = float(problem.index(sums, size, data.total, data.constants[replicate]))
        except Exception as error:
            what = f"failed with {type(error).__name__}: {error}"
            raise failure(what, steps, step, ids) from error
        if math.isnan(value):
            raise failure("returned NaN", steps, step, ids)
        yield step, value * steps.penalties[sequence]


def failure(what: str, steps: Steps, step: int, ids: pd.Index) -> StatisticError:
    """The error that names the window which closes at a step."""
    sequence = np.searchsorted(steps.starts, step, side="right") - 1
    first = steps.starts[sequence]
    members = ids[np.sort(steps.sites[first : step + 1])]
    return StatisticError(
        f"On the window of sites {listing(members, 10)}, in the data or a replicate, the "
        f"statistic {what}. It must give a number for every window, or -inf to skip one."
    )


def observe(
    problem: Problem,
    ids: pd.Index,
    steps: Steps,
    sequences: Array,
    data: Data,
    taken: Array,
    best: Array,
    length: Array,
    every: Array,
) -> int:
    """As the compiled `observe`."""
    for number, sequence in enumerate(sequences):
        first = steps.starts[sequence]
        is_taken = taken[steps.sites[first : steps.starts[sequence + 1]]]
        n_free = is_taken.argmax() if is_taken.any() else len(is_taken)
        best[number] = -math.inf
        length[number] = 0
        for step, value in window_values(problem, steps, sequence, data, 0, ids):
            if step - first >= n_free:
                break
            if len(every):
                every[step] = value
            if is_new_best(value, best[number]):
                best[number] = value
                length[number] = step - first + 1
    return -1


def search(
    problem: Problem, ids: pd.Index, steps: Steps, data: Data, best: Array, stop: Array
) -> int:
    """As the compiled `search`. A replicate whose best is infinite is not wanted."""
    for lane in np.flatnonzero(best < math.inf).tolist():
        for sequence in range(len(steps.penalties)):
            if stop[0]:
                return -1
            for _, value in window_values(problem, steps, sequence, data, lane, ids):
                best[lane] = max(best[lane], value)
    return -1
