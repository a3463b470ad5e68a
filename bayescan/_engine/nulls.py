"""Null models: how replicates arise."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from bayescan._common.arrays import Array
from bayescan._engine.features import Features


class NullModel(Protocol):
    """Draws data sets without a cluster. It is made for one study, so it may know the map."""

    def draw(self, rng: np.random.Generator, count: int) -> list[Features] | Array:
        """The features of `count` data sets; or as many orders of the observed rows."""


@dataclass(frozen=True)
class Permutation:
    """The rows change places at random; with `groups`, each within its own."""

    n_rows: int
    groups: Array | None = None

    def draw(self, rng: np.random.Generator, count: int) -> Array:
        orders = rng.permuted(np.tile(np.arange(self.n_rows, dtype=np.int32), (count, 1)), axis=1)
        if self.groups is not None:
            grouped = np.take_along_axis(orders, np.argsort(self.groups[orders], kind="stable"), 1)
            orders[:, np.argsort(self.groups, kind="stable")] = grouped
        return orders
