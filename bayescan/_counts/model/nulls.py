"""Null models of cases in cells. Each gives cases by data set and cell."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._counts.model.indices import CellIndex
from bayescan._engine.features import Features


class _Part(NamedTuple):
    """Cells that keep their total. `weights` are their people, or their shares of the cases."""

    layer: int
    cells: Array
    total: int
    weights: Array


@dataclass(frozen=True, eq=False)
class Scattered:
    """Each set's cases fall in the cells by their sizes. Each group of cells keeps its total."""

    index: CellIndex
    cases: Array
    groups: Array

    @cached_property
    def _parts(self) -> list[_Part]:
        ends = np.cumsum(np.bincount(self.groups))
        members = np.split(np.argsort(self.groups, kind="stable"), ends[:-1])
        parts = []
        for layer, (cases, sizes) in enumerate(zip(self.cases, self.index.sizes, strict=True)):
            for group in members:
                if not cases[group].any():
                    continue
                cells = group[sizes[group] > 0]
                if self.index.is_binomial:
                    weights = sizes[cells].astype(np.int64)
                else:
                    weights = sizes[cells] / sizes[cells].sum()
                parts.append(_Part(layer, cells, round(cases[cells].sum()), weights))
        return parts

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        drawn = np.zeros((count, *self.cases.shape))
        for layer, cells, total, weights in self._parts:
            if self.index.is_binomial:
                drawn[:, layer, cells] = rng.multivariate_hypergeometric(weights, total, count)
            else:
                drawn[:, layer, cells] = rng.multinomial(total, weights, count)
        return list(map(self.index.features, drawn))


@dataclass(frozen=True, eq=False)
class Shuffled:
    """The cases' periods change places within strata. `origins` are their sites' first cells."""

    index: CellIndex
    origins: Array
    periods: Array
    strata: Array  # Sorted.

    def draw(self, rng: np.random.Generator, count: int) -> list[Features]:
        sizes = self.index.sizes
        periods = self.periods.copy()
        by_stratum = np.split(periods, np.flatnonzero(np.diff(self.strata)) + 1)
        parts = [part for part in by_stratum if len(part) > 1]
        drawn = []
        for _ in range(count):
            for part in parts:
                rng.shuffle(part)
            cases = np.bincount(self.origins + periods, minlength=sizes.size)
            drawn.append(self.index.features(cases.reshape(sizes.shape)))
        return drawn
