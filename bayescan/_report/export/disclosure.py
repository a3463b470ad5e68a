"""Which clusters' figures may be published, so that no small count follows from them.

The published sets cut the data into pieces. Any count that a reader can work out by adding and
subtracting is a sum of pieces, so it is enough that no piece holds a small count.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._inference.findings import Cluster
from bayescan._inference.study import Study
from bayescan._space.windows.window_set import Window

_MOST_SHOWN = 20


@dataclass(frozen=True, eq=False)
class Disclosure:
    """`shown` are the clusters' numbers. `pieces` are masks as `Study.within` gives them."""

    least: int
    shown: list[int]
    pieces: list[Array]

    def is_safe(self, counts: Iterable[float]) -> bool:
        return not any(1e-6 < count < self.least - 1e-6 for count in counts)

    @classmethod
    def of(cls, study: Study, clusters: list[tuple[int, Cluster]], least: int) -> "Disclosure":
        """Take the clusters in turn, and show each one that leaves every piece safe."""
        found = cls(least, [], [study.within(Window(np.arange(len(study.sites))))])
        if not found.is_safe(study.tallies(found.pieces[0])):
            raise InputError(
                f"The whole data hold a count under {least}, which a release would give "
                f"away. Merge rare outcomes or categories, or add data."
            )
        is_broken = False  # A later round's figures tell what the earlier rounds removed.
        for number, cluster in clusters:
            pieces, inside = found.pieces, study.within(cluster.window)
            # A cylinder's expected cases come from those of its sites and of its periods.
            margins: list[Any] = (
                [inside.any(axis=1, keepdims=True), inside.any(axis=0)] if inside.ndim > 1 else []
            )
            pieces = [piece[:, None] if piece.ndim < inside.ndim else piece for piece in pieces]
            for mask in margins[::-1] or [inside]:
                cut = (piece & side for piece in pieces for side in (mask, ~mask))
                pieces = [piece for piece in cut if piece.any()]
            is_shown = (
                not (cluster.round and is_broken)
                and len(found.shown) < _MOST_SHOWN
                and all(found.is_safe(study.tallies(piece)) for piece in pieces)
            )
            found = cls(least, [*found.shown, number], pieces) if is_shown else found
            is_broken |= not is_shown
        return found
