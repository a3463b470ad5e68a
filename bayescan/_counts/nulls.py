"""Null models of cases in cells. Each gives cases by data set and cell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayescan._common.arrays import Array
from bayescan._counts.indices import CellIndex
from bayescan._engine.features import Features


@dataclass(frozen=True, eq=False)
class Scattered:
    """Each set's cases fall in the cells by their sizes. Each group of cells keeps its total."""

    index: CellIndex
    cases: Array
    groups: Array

    @cached_property
    def _parts(self) -> list[tuple[int, Array, int, Array]]:
        members = np.split(
            np.argsort(self.groups, kind="stable"), np.cumsum(np.bincount(self.groups))[:-1]
        )
        parts = []
        for layer, (cases, sizes) in enumerate(zip(self.cases, self.index.sizes, strict=True)):
            for cells in (cells[sizes[cells] > 0] for cells in members if cases[cells].any()):
                own = (
                    sizes[cells].astype(np.int64)
                    if self.index.is_binomial
                    else sizes[cells] / sizes[cells].sum()
                )
                parts.append((layer, cells, round(cases[cells].sum()), own))
        return parts

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        drawn = np.zeros((count, *self.cases.shape))
        for layer, cells, total, sizes in self._parts:
            drawn[:, layer, cells] = (
                rng.multivariate_hypergeometric(sizes, total, count)
                if self.index.is_binomial
                else rng.multinomial(total, sizes, count)
            )
        return list(map(self.index.features, drawn))


@dataclass(frozen=True, eq=False)
class Shuffled:
    """The cases' periods change places within strata. `origins` are their sites' first cells."""

    index: CellIndex
    origins: Array
    periods: Array
    strata: Array  # Sorted.

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        periods, sizes, drawn = self.periods.copy(), self.index.sizes, []
        parts = [
            part
            for part in np.split(periods, np.flatnonzero(np.diff(self.strata)) + 1)
            if len(part) > 1
        ]
        for _ in range(count):
            for part in parts:
                rng.shuffle(part)
            cases = np.bincount(self.origins + periods, minlength=sizes.size)
            drawn.append(self.index.features(cases.reshape(sizes.shape)))
        return drawn
