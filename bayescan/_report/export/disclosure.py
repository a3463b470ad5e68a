"""Which clusters' figures may be published, so that no small count follows from them.

The published sets cut the data into pieces. Any count that a reader can work out by adding and
subtracting is a sum of pieces, so it is enough that no piece holds a small count.
"""

import itertools
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._inference.findings import Cluster
from bayescan._inference.study import Study
from bayescan._report.export.moments import hides_counts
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

    def withheld(self, patients: Array, events: Array) -> Array:
        """Which of some groups, such as hospitals, may not show an estimate with its interval.

        The two together tell a group's number of events. The groups that are withheld must
        therefore be safe as one, or their sum would follow from the total.
        """
        tallies = np.column_stack([patients, events, patients - events])
        is_withheld = np.array([not self.is_safe(row) for row in tallies], bool)
        for group in np.argsort(patients, kind="stable"):
            if self.is_safe(tallies[is_withheld].sum(axis=0)):
                break
            is_withheld[group] = True
        return is_withheld

    @classmethod
    def of(cls, study: Study, clusters: list[tuple[int, Cluster]], least: int) -> "Disclosure":
        """Take the clusters in turn, and show each one that leaves every piece safe."""
        everything = study.within(Window(np.arange(len(study.sites))))
        found = cls(least, [], [everything])
        if not found.is_safe(study.tallies(everything)):
            raise InputError(
                f"The whole data hold a count under {least}, which a release would give "
                f"away. Merge rare outcomes or categories, or add data."
            )
        is_broken = False  # A later round's figures tell what the earlier rounds removed.
        for number, cluster in clusters:
            if len(found.shown) == _MOST_SHOWN:
                break
            if cluster.round and is_broken:
                continue
            pieces = _cut(found.pieces, study.within(cluster.window))
            if found._has_safe_counts(study, pieces) and found._has_safe_means(study, pieces):
                found = cls(least, [*found.shown, number], pieces)
            else:
                is_broken = True
        return found

    def _has_safe_counts(self, study: Study, pieces: list[Array]) -> bool:
        if not all(self.is_safe(study.tallies(piece)) for piece in pieces):
            return False
        # A patient who moved is in two pieces. Their sum, less their union, counts such patients.
        headcounts = [study.headcount(piece) for piece in pieces]
        if pieces[0].ndim > 1 or np.isclose(sum(headcounts), study.headcount(np.any(pieces, 0))):
            return True
        return all(
            self.is_safe([headcounts[i] + headcounts[j] - study.headcount(pieces[i] | pieces[j])])
            for i, j in itertools.combinations(range(len(pieces)), 2)
        )

    def _has_safe_means(self, study: Study, pieces: list[Array]) -> bool:
        tables: list[Any] = [study.averaged(piece) for piece in pieces]
        if tables[0] is None:
            return True
        for column in range(tables[0].shape[1]):
            parts = [table[:, column] for table in tables]
            possible = np.unique(np.concatenate(parts))
            if not all(hides_counts(part, possible, self.least) for part in parts):
                return False
        return True


def _cut(pieces: list[Array], inside: Array) -> list[Array]:
    """The pieces, parted by one more cluster."""
    masks: list[Any] = [inside]
    if inside.ndim > 1:
        # A cylinder's expected cases come from those of its periods and of its sites.
        masks = [inside.any(axis=0), inside.any(axis=1, keepdims=True)]
        pieces = [piece[:, None] if piece.ndim == 1 else piece for piece in pieces]
    for mask in masks:
        parts = [piece & side for piece in pieces for side in (mask, ~mask)]
        pieces = [part for part in parts if part.any()]
    return pieces
