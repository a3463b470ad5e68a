"""What the engine needs to know of a statistic and its data."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.features import Features
from bayescan._engine.nulls import NullModel
from bayescan._space.windows.block import Block

Index = Callable[[Array, float, float, Array], float]
Threshold = Callable[[float, float, Array], float]

SCREEN_CONSTANTS = 2
TOLERANCE = 1e-8  # Statistics closer than this, relatively, tie.


def tie_floor(value: Any) -> Any:
    """The least value that ties with this one."""
    return value * (1 - TOLERANCE * np.sign(value)) - 1e-12


class Screen(NamedTuple):
    """A cheap test, in single precision, of whether a window can beat a replicate's best.

    `test(sums, width, cut, spread, constants, terms)` works on lanes. It must be zero or more
    wherever the index can reach the value that `threshold` turned into `cut`, and NaN for a NaN
    cut. `spread` is m (n - m) / n, for a window of size m on a map of size n, and
    `constants` are the first `SCREEN_CONSTANTS` of each replicate's own.

    `leap(before, after, travel, width, cut, spread, constants)` is the same test for all the
    windows of a few steps at once. It has the sums at both ends, a bound on the distance that each
    sum covers between them, and the least spread.
    """

    threshold: Threshold
    test: Callable[..., Any]
    leap: Callable[..., Any] | None = None


@dataclass
class Problem:
    """A statistic on data. Site `k` holds the rows `slots[k]:slots[k + 1]`, and weighs `sizes[k]`.

    `terms` gives
    numbers for each step of a block that are no sums over sites; the index finds them after the
    sums. With a `direction` of 1 or -1, only windows whose first feature is above or below its
    share count. `on_mask`, a function of the rows and a window's mask, replaces the index and
    runs in Python.

    With `n_periods`, each site is that many cells in a row, and `slots` and `sizes` are the cells'.
    They are the study's last periods; the first may also hold all earlier ones. If `by_period`, a
    cylinder's `total` is the map's size in its own periods. `excess_limits` is a quicker screen of
    cylinders, for an index of one count.
    """

    features: Features
    slots: Array
    sizes: Array
    null: NullModel
    index: Index | None
    screen: Screen | None = None
    terms: Callable[[Block], Array] | None = None
    direction: int = 0
    penalised: bool = True
    on_mask: Callable[[Array, Array], float] | None = None
    n_periods: int = 1
    by_period: bool = False
    excess_limits: Array | None = None

    @property
    def total(self) -> float:
        return float(self.sizes.sum())
