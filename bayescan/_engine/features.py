"""What the engine sums over windows."""

from dataclasses import dataclass, field

import numpy as np

from bayescan._common.arrays import Array


@dataclass
class Features:
    """One data set, as rows that add up over a window.

    Attributes
    ----------
    rows : (rows, entries)
    constants : (constants,)
        Numbers of the whole data set, which the index is given.
    screened : (rows, panels, width), optional
        What the screen sums, if not the rows. A window is evaluated if it passes in any panel, so
        a statistic that takes the largest over times has a panel for each time.
    allowance
        What is taken off the screen's cut, for whatever `screened` leaves out.
    columns : (rows, entries), optional
        For sparse rows, the sum to which each entry adds.
    """

    rows: Array
    constants: Array
    screened: Array | None = None
    allowance: float = 0.0
    columns: Array = field(default_factory=lambda: np.empty((0, 0), np.int32))

    @property
    def width(self) -> int:
        """How many sums a window has."""
        if self.columns.size:
            return int(self.columns.max()) + 1
        return int(self.rows.shape[1])
