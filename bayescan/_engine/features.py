"""What the engine sums over windows."""

from dataclasses import dataclass, field

import numpy as np

from bayescan._common.arrays import Array


@dataclass
class Features:
    """One data set, as rows that add up over a window.

    Sparse rows list their `columns`. `screened`, of shape (rows, panels, width), holds what the
    screen sums: a window is evaluated if it passes in any panel. `allowance` is taken off the
    screen's cut, for whatever `screened` leaves out.
    """

    rows: Array
    constants: Array
    screened: Array | None = None
    allowance: float = 0.0
    columns: Array = field(default_factory=lambda: np.empty((0, 0), np.int32))

    @property
    def width(self) -> int:
        return int(self.columns.max()) + 1 if self.columns.size else int(self.rows.shape[1])
