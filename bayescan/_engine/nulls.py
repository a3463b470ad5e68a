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
        """Orders of the rows, of shape (count, rows)."""
        orders = np.empty((count, self.n_rows), np.int32)
        for order in orders:
            # NumPy shuffles 64-bit numbers faster than 32-bit ones, which the kernels read faster.
            order[:] = rng.permutation(self.n_rows)
        if self.groups is not None:
            # A stable sort by group keeps each group's rows in their random order. They then take
            # that group's places.
            by_group = np.argsort(self.groups[orders], kind="stable")
            places = np.argsort(self.groups, kind="stable")
            orders[:, places] = np.take_along_axis(orders, by_group, axis=1)
        return orders
