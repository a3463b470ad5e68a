"""Evaluating windows in Python: for statistics that cannot be compiled, and to name a failure."""

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import StatisticError, listing
from bayescan._engine.kernels import Data, Steps
from bayescan._engine.problem import TOLERANCE, Problem


def window_values(
    problem: Problem, steps: Steps, place: int, data: Data, replicate: int, ids: pd.Index
) -> Iterator[tuple[int, float]]:
    """The step and the statistic of each window of one sequence."""
    rows = data.rows[data.order[replicate, : data.slots[-1]]]
    mask, size, first = np.zeros(len(rows), dtype=bool), 0.0, steps.starts[place]
    for step in range(first, steps.starts[place + 1]):
        site = steps.sites[step]
        mask[data.slots[site] : data.slots[site + 1]] = True
        size += data.sizes[site]
        if not steps.closes[step]:
            continue
        excess = rows[mask, 0].sum() - size * data.balances[replicate]
        if data.direction and data.direction * excess <= 0:
            continue
        try:
            if problem.on_mask:
                value = float(problem.on_mask(rows.copy(), mask.copy()))
            else:
                assert problem.index is not None
                sums = np.append(rows[mask].sum(axis=0), steps.terms[step])
                value = float(problem.index(sums, size, data.total, data.constants[replicate]))
        except Exception as error:
            problem_text = f"failed with {type(error).__name__}: {error}"
            raise failure(problem_text, steps, step, ids) from error
        if math.isnan(value):
            raise failure("returned NaN", steps, step, ids)
        yield step, value * steps.penalties[place]


def failure(what: str, steps: Steps, step: int, ids: pd.Index) -> StatisticError:
    first = steps.starts[np.searchsorted(steps.starts, step, side="right") - 1]
    members = ids[np.sort(steps.sites[first : step + 1])]
    return StatisticError(
        f"On the window of sites {listing(members, 10)}, in the data or a replicate, the "
        f"statistic {what}. It must give a number for every window, or -inf to skip one."
    )


def observe(
    problem: Problem,
    ids: pd.Index,
    steps: Steps,
    places: Array,
    data: Data,
    taken: Array,
    best: Array,
    length: Array,
    every: Array,
) -> int:
    """As the compiled `observe`."""
    for i, place in enumerate(places):
        first = steps.starts[place]
        blocked = np.append(taken[steps.sites[first : steps.starts[place + 1]]], True).argmax()
        best[i], length[i] = -math.inf, 0
        for step, value in window_values(problem, steps, place, data, 0, ids):
            if step - first >= blocked:
                break
            if len(every):
                every[step] = value
            if value > best[i] and (length[i] == 0 or value - best[i] > TOLERANCE * abs(best[i])):
                best[i], length[i] = value, step - first + 1
    return -1


def search(
    problem: Problem, ids: pd.Index, steps: Steps, data: Data, best: Array, stop: Array
) -> int:
    """As the compiled `search`. A replicate whose best is infinite is not wanted."""
    for lane in np.flatnonzero(best < math.inf).tolist():
        for place in range(len(steps.penalties)):
            if stop[0]:
                return -1
            for _, value in window_values(problem, steps, place, data, lane, ids):
                best[lane] = max(best[lane], value)
    return -1
