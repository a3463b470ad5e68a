"""Type aliases and small array helpers."""

from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | None


def offsets_of(lengths: Array) -> Array:
    """Where each of several runs laid end to end starts, followed by where the last one ends."""
    return np.concatenate([[0], np.cumsum(lengths)]).astype(np.int64)


def canonical_order(site_of: Array, *columns: Array) -> Array:
    """Order rows by site and then by content, so that the user's row order cannot matter."""
    flat = [column.reshape(len(site_of), -1) for column in columns]
    keys = np.column_stack([site_of, *flat]).astype(float)
    order = np.lexsort(keys[:, :2].T[::-1])
    if (np.diff(keys[order, :2], axis=0) == 0).all(axis=1).any():
        order = np.lexsort(keys.T[::-1])
    return order


def merge_close(values: Array, noise: float | Array) -> Array:
    """Make values that differ by at most `noise` equal, down each column.

    Computed values that are equal on paper then tie in a rank test.
    """
    order = np.argsort(values, axis=0)
    ordered = np.take_along_axis(values, order, axis=0)
    is_new = np.diff(ordered, axis=0, prepend=-np.inf) > noise
    position = np.arange(len(values)).reshape((-1,) + (1,) * (values.ndim - 1))
    first = np.maximum.accumulate(np.where(is_new, position, 0), axis=0)
    merged = np.empty_like(values)
    np.put_along_axis(merged, order, np.take_along_axis(ordered, first, axis=0), axis=0)
    return merged


def at_each_time(first: Array, stop: Array, values: Array, n_times: int) -> Array:
    """At each time, the sum of `values` over the individuals whose span `first:stop` holds it."""
    steps = np.bincount(first, values, n_times + 1) - np.bincount(stop, values, n_times + 1)
    return np.cumsum(steps)[:n_times]


def while_at_risk(first: Array, stop: Array, per_time: Array) -> Array:
    """For each individual, the sum of `per_time` over its span `first:stop`."""
    running = np.append(0, np.cumsum(per_time))
    return running[stop] - running[first]


def ratio(above: Any, below: Any) -> Any:
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.divide(above, below)
