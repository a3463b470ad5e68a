"""Whether a group's mean and standard deviation give a small count away.

With the group's size, the two give the sum of the values and the sum of their squares. For a
variable with three values, that is as many equations as there are counts: "96 patients, mean
0.010, sd 0.102" says that one patient has a 1, and none a 2. The rules here do not rely on
rounding.
"""

import numpy as np

from bayescan._common.arrays import Array

_MANY_VALUES = 10  # From so many distinct values on, three equations leave every count open.
# Added to the counts of four equally spaced values, this changes neither of the two sums.
_EXCHANGE = np.array([1, -3, 3, -1])


def hides_counts(values: Array, possible: Array, least: int) -> bool:
    """Whether no count from 1 to `least` - 1 follows from the size, mean and sd of `values`.

    `possible` are the distinct values that the variable takes anywhere in the data.
    """
    distinct, counts = np.unique(values, return_counts=True)
    if (counts >= least).all():
        return True
    if n_unusual(values) < least:
        return False
    if len(distinct) >= _MANY_VALUES:
        return True
    count_of = dict(zip(distinct.tolist(), counts.tolist(), strict=True))
    all_counts = np.array([count_of.get(value, 0) for value in possible.tolist()])
    is_open = np.zeros(len(possible), bool)
    for start in np.flatnonzero(np.convolve(all_counts, np.ones(4), "valid")[: len(possible) - 3]):
        four = slice(start, start + 4)
        if _can_exchange(possible[four], all_counts[four]):
            is_open[four] = True
    return bool(is_open[(all_counts > 0) & (all_counts < least)].all())


def _can_exchange(values: Array, counts: Array) -> bool:
    """Whether other counts of four values would give the very same mean and sd."""
    steps = np.diff(values)
    if len(values) < len(_EXCHANGE) or not np.allclose(steps, steps[0], rtol=1e-9, atol=0):
        return False
    return bool((counts + _EXCHANGE >= 0).all() or (counts - _EXCHANGE >= 0).all())


def n_unusual(values: Array) -> float:
    """How many people the spread is due to: (Σ|d|)² / Σd², where d is the distance to the median.

    It is k if k people share one value and all the others another, and near 1 for one outlier.
    """
    distances = np.abs(values - np.median(values))
    if not distances.any():
        return 0.0
    return round(float(distances.sum() ** 2 / (distances**2).sum()), 6)
