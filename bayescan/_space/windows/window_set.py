"""A family of windows on one map, served to the engine a block at a time."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import MOST, RADIUS, Block, block_of_distances, within_limits
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.nearest import NearestCircles

_BLOCK_CELLS = 2**17  # Distances sorted at once; they should fit the processor's cache.
KEPT_STEPS = 20_000_000  # Beyond this, blocks are made again on each pass and not kept.
_WORTH_A_TREE = 20  # The sites of the map for each site of a window.
_HASHES_AT_ONCE = 40_000_000


@dataclass
class Window:
    """One window. `members` and `centre` are positions on the whole map.

    A cylinder has a `span`: its first period, and the one after its last.
    """

    members: Array
    centre: int = -1
    radius: float = math.nan
    penalty: float = 1.0
    details: dict[str, Any] = field(default_factory=dict)
    span: list[int] | None = None

    @property
    def periods(self) -> slice:
        return slice(None) if self.span is None else slice(*self.span)


class WindowSet:
    """The sequences of a family over the sites that hold individuals.

    In blocks, a site is its position among those `occupied` sites. A family that grows with a
    distance has a sequence for each shape and centre, with the centres running fastest.
    """

    def __init__(
        self,
        family: Windows,
        sites: Sites,
        counts: Array,
        notes: Notes,
        extra: Limits | None = None,
    ) -> None:
        if not isinstance(family, Windows):
            raise InputError(
                f"windows must be a family such as bayescan.Circular(), not {family!r}. "
                "For a list of sets of ids, use bayescan.Windows.from_sets."
            )
        self.cylinders = family if isinstance(family, Cylinders) else None
        family = family._in_space
        self.has_one_for_each_centre = family._has_one_for_each_centre
        self.occupied = np.flatnonzero(counts > 0)
        self.counts = counts[self.occupied].astype(float)
        self.sites = sites._take(self.occupied)
        self.limits = family._limits & (extra or Limits())
        self._check(family)
        areas = np.zeros(len(self.sites)) if self.sites.areas is None else self.sites.areas
        self._extents = np.column_stack([self.counts, areas])
        self._bounds = self.limits.bounds(self.counts.sum(), len(self.sites) + family._may_hold_all)
        self._source = family._on(sites, self.occupied, notes)
        self._lay_out_centres(family._frozen(sites, notes) if family._centres is not None else None)
        self._kept: dict[int, Block] = {}
        self._nearest: NearestCircles | None = None
        self._edges, self.n_steps = self._partition()
        self.n_sequences = int(self._edges[-1])
        self.n_blocks = len(self._edges) - 1
        self._too_small = self._hashes_under_min_radius()
        if not any(self.block(number).closes.any() for number in range(self.n_blocks)):
            raise InputError(
                f"The limits ({self.limits}) leave no window on {len(self.sites):,} sites with "
                f"{self.counts.sum():,.0f} individuals. Widen them."
            )

    def _check(self, family: Windows) -> None:
        if len(self.sites) < 2 - family._may_hold_all:
            raise InputError("All the data are at one site. A scan needs at least two.")
        if self.limits.restricts("area") and self.sites.areas is None:
            raise InputError("A limit on area needs polygons, or sites made with area_col=.")
        if self.limits.restricts("radius") and not family._has_radius:
            raise InputError("These windows have no radius. Limit their sites or area.")

    def _lay_out_centres(self, family: Windows | None) -> None:
        """Centres that are not sites follow the sites among the `_places`."""
        self._places = self.sites
        self._first_centre = 0
        self.centre_ids = self.sites.ids
        if family is not None and isinstance(centres := family._centres, pd.DataFrame):
            coordinates = np.vstack([self.sites.coordinates, centres.to_numpy()])
            ids = pd.Index([*self.sites.ids, *[None] * len(centres)], dtype=object)
            self._places = Sites(ids, coordinates, self.sites.crs)
            self._first_centre = len(self.sites)
            self.centre_ids = centres.index

    def _partition(self) -> tuple[Array, int]:
        """The first sequence of each block, and about how many steps there are in all."""
        if isinstance(self._source, Windows):
            n_centres = len(self.centre_ids)
            n_shapes = len(self._source.shapes)
            sample = self._build(np.linspace(0, n_centres - 1, min(n_centres, 8)).astype(np.int64))
            most_steps = int(np.diff(sample.starts).max() * 1.1) + 4
            is_plain = type(self._source) is Circular and self._source._is_geometric
            row_length = len(self._places)
            if is_plain and row_length >= _WORTH_A_TREE * most_steps:
                self._nearest = NearestCircles(self.sites, most_steps)
                row_length = most_steps
            firsts = np.arange(0, n_centres, max(4, _BLOCK_CELLS // row_length))
            by_shape = np.add.outer(np.arange(n_shapes) * n_centres, firsts)
            edges = np.append(by_shape, n_shapes * n_centres)
            return edges, math.ceil(len(sample.sites) / len(sample) * edges[-1])
        starts = self._source[0].starts
        firsts = np.searchsorted(starts, np.arange(0, starts[-1], _BLOCK_CELLS))
        return np.unique(np.append(firsts, len(starts) - 1)), int(starts[-1])

    def __getstate__(self) -> dict[str, Any]:
        return {**self.__dict__, "_kept": {}}

    @property
    def is_kept(self) -> bool:
        return self.n_steps <= KEPT_STEPS

    def _build(self, sequences: Array) -> Block:
        if not isinstance(self._source, Windows):
            return within_limits(self._source[0].take(sequences), self._bounds, self._extents)
        if self._nearest and (block := self._nearest.block(sequences, self._bounds, self._extents)):
            return block
        family = self._source
        shapes, centres = np.divmod(sequences, len(self.centre_ids))
        shape = family.shapes[shapes[0]]
        distances = np.asarray(family.distances(self._places, self._first_centre + centres, shape))
        penalty = float(family.penalty(shape))
        is_whole = distances.shape == (len(centres), len(self._places))
        if not (is_whole and distances.min() >= 0 and penalty > 0):
            raise InputError(
                f"{type(family).__name__} must give distances of 0 or more, one row for each "
                "centre and one column for each site, and a penalty above 0."
            )
        n_sites = len(self.sites)
        to_sites = np.require(distances[:, :n_sites], float, ["C", "W", "E"])
        return block_of_distances(
            to_sites, np.arange(n_sites)[None], penalty, self._bounds, self._extents
        )

    def _finished(self, sequences: Array) -> Block:
        block = self._build(sequences)
        if len(self._too_small):
            return block.keeping(~np.isin(self._hashes(block), self._too_small))
        return block

    def block(self, number: int) -> Block:
        if (block := self._kept.get(number)) is None:
            block = self._finished(self.sequences(number))
            if self.is_kept:
                self._kept[number] = block
        return block

    def sequences(self, number: int) -> Array:
        return np.arange(self._edges[number], self._edges[number + 1])

    def locate(self, sequences: Array) -> Iterator[tuple[int, Array]]:
        """Each block's number, with those of the `sequences` that lie in it."""
        sequences = np.sort(sequences)
        ends = np.searchsorted(sequences, self._edges)
        for number in np.flatnonzero(ends[1:] > ends[:-1]).tolist():
            yield number, sequences[ends[number] : ends[number + 1]]

    def part(self, number: int, sequences: Array) -> tuple[Block, Array]:
        """A block that holds the `sequences`, and their places in it."""
        if self.is_kept:
            return self.block(number), sequences - self._edges[number]
        return self._finished(sequences), np.arange(len(sequences))

    def window(self, sequence: int, length: int, span: list[int] | None = None) -> Window:
        """The window that the first `length` steps of a sequence make."""
        block, (place,) = self.part(*next(self.locate(np.array([sequence]))))
        step = block.starts[place] + length - 1
        centre = int(self.centres[sequence])
        details: dict[str, Any] = {}
        if isinstance(self._source, Windows):
            details |= self._source.describe(self._shape_of(self._source, sequence))
        if self.cylinders and span:
            details |= self.cylinders._dates(*span)
        if self._first_centre:
            details["centre"] = self.centre_ids[[centre]].tolist()[0]
        is_at_site = centre >= 0 and not self._first_centre
        return Window(
            self.occupied[block.members(step)],
            int(self.occupied[centre]) if is_at_site else -1,
            float(block.radii[step]),
            float(block.penalties[place]),
            details,
            span,
        )

    def _shape_of(self, family: Windows, sequence: int) -> Any:
        return family.shapes[sequence // len(self.centre_ids)]

    @cached_property
    def centres(self) -> Array:
        """Each sequence's position among the `centre_ids`; -1 for a set without a centre."""
        if isinstance(self._source, Windows):
            return np.arange(self.n_sequences) % len(self.centre_ids)
        return self._source[1]

    def centres_within(self, sequence: int, window: Window) -> Array:
        """A mask of the centres that lie in one of this sequence's windows."""
        if not isinstance(self._source, Windows):
            return np.isin(self.occupied, window.members)
        centre = self._first_centre + self.centres[[sequence]]
        shape = self._shape_of(self._source, sequence)
        distances = np.asarray(self._source.distances(self._places, centre, shape))[0]
        # Single precision's tolerance, since a centre often lies on the very edge.
        return distances[self._first_centre :] <= window.radius * (1 + 1e-7)

    @cached_property
    def _codes(self) -> Array:
        return np.random.default_rng(0).integers(2**64, size=len(self.sites), dtype=np.uint64)

    def _hashes(self, block: Block) -> Array:
        """A 64-bit number for each step, equal for equal sets of sites."""
        return block.running_sums(self._codes)

    def _hashes_under_min_radius(self) -> Array:
        """A window's radius is that of its smallest disc, which may have another centre."""
        if not self.limits.min_radius:
            return np.empty(0, np.uint64)
        bounds = self._bounds
        self._bounds = bounds.copy()
        self._bounds[RADIUS, MOST] = min(bounds[RADIUS])
        blocks = (self._build(self.sequences(number)) for number in range(self.n_blocks))
        hashes = [self._hashes(block)[block.closes] for block in blocks]
        self._bounds = bounds
        return np.unique(np.concatenate(hashes))

    def distinct_blocks(self) -> Iterator[Block]:
        """Blocks in which every distinct set of sites closes exactly once."""
        n_passes = np.uint64(math.ceil(self.n_steps / _HASHES_AT_ONCE) or 1)
        for remainder in range(int(n_passes)):
            hashes = []
            for number in range(self.n_blocks):
                block = self.block(number)
                every = self._hashes(block)
                hashes.append(every[block.closes & (every % n_passes == remainder)])
            is_first = np.zeros(sum(map(len, hashes)), dtype=bool)
            is_first[np.unique(np.concatenate(hashes), return_index=True)[1]] = True
            firsts = np.split(is_first, np.cumsum([len(part) for part in hashes])[:-1])
            for number in range(self.n_blocks):
                block = self.block(number)
                keep = block.closes & (self._hashes(block) % n_passes == remainder)
                keep[keep] = firsts[number]
                yield block.keeping(keep)

    def first_closings(self) -> Array:
        """For the steps of all blocks end to end: whether a set closes there for the first time."""
        passes = [block.closes for block in self.distinct_blocks()]
        return np.concatenate(passes).reshape(len(passes) // self.n_blocks, -1).sum(axis=0) > 0

    @cached_property
    def n_windows(self) -> int:
        n_spans = int((np.diff(self.cylinders._runs()[:, 1:]) + 1).sum()) if self.cylinders else 1
        return n_spans * sum(int(block.closes.sum()) for block in self.distinct_blocks())
