"""What the engine needs to know of a statistic and its data."""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._space.block import Block

Index = Callable[[Array, float, float, Array], float]
Threshold = Callable[[float, float, Array], float]

TOLERANCE = 1e-8  # Statistics closer than this, relatively, tie.


def tie_floor(value: Any) -> Any:
    """The least value that ties with this one."""
    return value * (1 - TOLERANCE * np.sign(value)) - 1e-12


class Screen(NamedTuple):
    """A cheap test, in single precision, of whether a window can beat a replicate's best.

    `test(sums, width, cut, spread, constants, terms)` works on lanes. It must be zero or more
    wherever the index can reach the value that `threshold` turned into `cut`, and NaN for a NaN
    cut. `spread` is m (n - m) / n, for a window of size m on a map of size n.

    `leap(before, after, travel, width, cut, spread, constants)` is the same test for all the
    windows of a few steps at once. It has the sums at both ends, a bound on the distance that each
    sum covers between them, and the least spread.
    """

    threshold: Threshold
    test: Callable[..., Any]
    leap: Callable[..., Any] | None = None


@dataclass
class Features:
    """One data set, as rows that add up over a window.

    Sparse rows list their `columns`. `screened`, of shape (rows, panels, width), holds what the
    screen sums: a window is evaluated if it passes in any panel. `allowance` is taken off the
    screen's cut, for whatever `screened` leaves out. `offsets` follow the sums that the screen
    sees.
    """

    rows: Array
    constants: Array
    screened: Array | None = None
    allowance: float = 0.0
    offsets: Array = field(default_factory=lambda: np.empty(0))
    columns: Array = field(default_factory=lambda: np.empty((0, 0), np.int32))

    @property
    def width(self) -> int:
        return int(self.columns.max()) + 1 if self.columns.size else int(self.rows.shape[1])


@dataclass
class Problem:
    """A statistic on data. Site `k` holds the rows `slots[k]:slots[k + 1]`, and weighs `sizes[k]`.

    `null` draws the features of several replicates; without it, rows are permuted. `terms` gives
    numbers for each step of a block that are no sums over sites; the index finds them after the
    sums. With a `direction` of 1 or -1, only windows whose first feature is above or below its
    share count. `on_mask`, a function of the rows and a window's mask, replaces the index and
    runs in Python.
    """

    features: Features
    slots: Array
    sizes: Array
    index: Index | None
    screen: Screen | None = None
    null: Callable[[np.random.Generator, int], list[Features]] | None = None
    terms: Callable[[Block], Array] | None = None
    direction: int = 0
    penalised: bool = True
    on_mask: Callable[[Array, Array], float] | None = None

    @property
    def total(self) -> float:
        return float(self.sizes.sum())

    @property
    def balance(self) -> float:
        """The first feature's sum for each unit of size, in a window that is like the rest."""
        return float(self.features.rows[:, 0].sum()) / self.total if self.direction else 0.0
