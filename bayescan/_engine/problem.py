"""What the engine needs to know of a statistic and its data.

A window's statistic is `index(sums, size, total, constants)`. `sums` are the sums of the features
over the window's rows, `size` is the window's size m, `total` is the map's size n, and `constants`
are numbers of the whole data set.

Most indices grow with ‖d‖² = ‖sums‖² / spread, for centred features. The spread m (n − m) / n is,
up to a constant, the variance of a window's sum when the rows change places at random.
"""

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

SCREEN_CONSTANTS = 2  # How many of a replicate's constants a screen may read.
TOLERANCE = 1e-8  # Statistics closer than this, relatively, tie.


def tie_floor(value: Any) -> Any:
    """The least value that ties with this one."""
    return value * (1 - TOLERANCE * np.sign(value)) - 1e-12


class Screen(NamedTuple):
    """A cheap test, in single precision, of whether a window can beat a replicate's best.

    A window that passes is evaluated exactly. So a screen that is too loose only costs time, while
    one that is too tight would lose a maximum and make p-values too small.

    Attributes
    ----------
    threshold
        `threshold(best, total, constants)` turns a value of the index into a cut, on whatever scale
        suits the test.
    test
        `test(sums, width, cut, spread, constants, terms)` works on lanes, and gives a margin. That
        must be zero or more wherever the index can reach the value behind `cut`, and NaN for a NaN
        cut. `sums` are those of the `width` screened features, and `constants` are the first
        `SCREEN_CONSTANTS` of each replicate's own.
    leap
        `leap(lowest, highest, width, cut, spread, constants)` is the same test for all the windows
        of some steps at once. It has bounds on each sum over those steps, and their least spread.
    """

    threshold: Threshold
    test: Callable[..., Any]
    leap: Callable[..., Any] | None = None


@dataclass
class Problem:
    """A statistic on data.

    Attributes
    ----------
    features, null, index, screen
        The observed data, how replicates arise, the statistic, and its cheap bound.
    slots : (sites + 1,)
        Site k holds the rows `slots[k]:slots[k + 1]`.
    sizes : (sites,)
        What each site adds to a window's size.
    terms
        Gives numbers that are no sums over sites, of shape (steps, terms) for a block. The index
        finds them after the sums.
    direction
        With 1 or -1, only windows whose first feature is above or below its share count.
    penalised
        Whether the index is multiplied by the penalty of a window's shape.
    on_mask
        A function of the rows and a window's mask, which replaces the index and runs in Python.
    n_periods
        Each site is that many cells in a row, and `slots` and `sizes` are the cells'. They are the
        study's last periods; the first may also hold all earlier ones.
    by_period
        Whether a cylinder's `total` is the map's size in its own periods.
    excess_limits
        A quicker screen of cylinders, for an index of one count.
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
