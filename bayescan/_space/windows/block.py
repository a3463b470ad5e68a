"""Windows as the engine sees them: sequences of sites, added one after another."""

from dataclasses import dataclass, replace

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.jit import kernel
from bayescan._space.sites.distance import TIE

# The rows and the columns of a table of bounds.
INDIVIDUALS, SITES, AREA, RADIUS = range(4)
LEAST, MOST = range(2)


@dataclass(frozen=True)
class Block:
    """Some sequences, laid end to end.

    Sequence `i` takes the steps `starts[i]:starts[i + 1]`. Each step adds the site `sites[step]`,
    and where `closes[step]` is set, the sites added so far are a window of radius `radii[step]`.
    """

    sites: Array
    starts: Array
    closes: Array
    radii: Array
    penalties: Array

    @classmethod
    def of_sets(cls, sets: list[Array]) -> "Block":
        """One sequence, and one window, for each set."""
        starts = offsets_of(np.array([len(members) for members in sets]))
        closes = np.zeros(starts[-1], dtype=bool)
        closes[starts[1:] - 1] = True
        sites = np.concatenate(sets).astype(np.int32)
        return cls(sites, starts, closes, np.full(len(sites), np.nan), np.ones(len(sets)))

    def __len__(self) -> int:
        return len(self.penalties)

    @property
    def sizes(self) -> Array:
        """For each step, the number of sites added so far."""
        return np.arange(1, len(self.sites) + 1) - np.repeat(self.starts[:-1], np.diff(self.starts))

    def take(self, sequences: Array) -> "Block":
        lengths = self.starts[sequences + 1] - self.starts[sequences]
        starts = offsets_of(lengths)
        steps = np.arange(starts[-1]) + np.repeat(self.starts[sequences] - starts[:-1], lengths)
        return Block(
            self.sites[steps],
            starts,
            self.closes[steps],
            self.radii[steps],
            self.penalties[sequences],
        )

    def members(self, step: int) -> Array:
        """The sites of the window that closes at a step, in order."""
        sequence = np.searchsorted(self.starts, step, side="right") - 1
        return np.sort(self.sites[self.starts[sequence] : step + 1])

    def running_sums(self, per_site: Array) -> Array:
        """For each step, the sum of `per_site` over the sites added so far."""
        sums = np.cumsum(per_site[self.sites], axis=0)
        before = np.concatenate([np.zeros_like(per_site[:1]), sums])[self.starts[:-1]]
        return sums - np.repeat(before, np.diff(self.starts), axis=0)

    def keeping(self, steps: Array) -> "Block":
        return replace(self, closes=self.closes & steps)


def block_of_distances(
    distances: Array, columns: Array, penalty: float, bounds: Array, extents: Array
) -> Block:
    """One sequence for each row of distances, cut at the limits. `columns` has their sites.

    Each site's position replaces the last bits of its distance, so that one plain sort, which is
    several times faster than an argsort, orders both.
    """
    mask = (1 << distances.shape[1].bit_length()) - 1
    keys = distances.view(np.int64) & np.int64(0x7FFF_FFFF_FFFF_FFFF ^ mask)
    keys |= np.arange(distances.shape[1])
    keys.sort(axis=1)
    sites, starts, closes, radii = _nearest_first(keys, mask, distances, columns, bounds, extents)
    penalties = np.full(len(distances), penalty)
    return within_limits(Block(sites, starts, closes, radii, penalties), bounds, extents)


@kernel
def _nearest_first(
    keys: Array, mask: int, distances: Array, columns: Array, bounds: Array, extents: Array
) -> tuple[Array, Array, Array, Array]:
    """The sites, starts, closes and radii of a block, from each row's sorted keys."""
    n_rows, n_sites = keys.shape
    most_individuals = bounds[INDIVIDUALS, MOST]
    most_sites = bounds[SITES, MOST]
    most_radius = min(bounds[RADIUS, MOST], 1e308)  # An infinite distance keeps a site out.
    sites = np.empty(keys.size, np.int32)
    closes = np.empty(keys.size, np.bool_)
    radii = np.empty(keys.size)
    starts = np.empty(n_rows + 1, np.int64)
    step = 0
    for row in range(n_rows):
        starts[row] = step
        individuals = 0.0
        own_columns = columns[row % len(columns)]
        next_radius = distances[row, keys[row, 0] & mask]
        for j in range(n_sites - 1):
            site = own_columns[keys[row, j] & mask]
            radius = next_radius
            individuals += extents[site, 0]
            if individuals > most_individuals or j >= most_sites or radius > most_radius:
                break
            next_radius = distances[row, keys[row, j + 1] & mask]
            sites[step] = site
            radii[step] = radius
            closes[step] = next_radius * (1 - TIE) > radius
            step += 1
    starts[n_rows] = step
    return sites, starts, closes, radii


def within_limits(block: Block, bounds: Array, extents: Array) -> Block:
    """The windows within `bounds`, without the steps that lead to none. Overwrites `block`.

    `bounds` has the least and the most individuals, sites, area and radius; `extents` has each
    site's individuals and area. The least radius is left to the caller.
    """
    size = _trim(block.sites, block.starts, block.closes, block.radii, bounds, extents)
    return replace(
        block,
        sites=block.sites[:size].copy(),
        closes=block.closes[:size].copy(),
        radii=block.radii[:size].copy(),
    )


@kernel
def _trim(
    sites: Array, starts: Array, closes: Array, radii: Array, bounds: Array, extents: Array
) -> int:
    """Move each sequence's steps up to its last window to the front. Return how many are kept."""
    size = 0
    for sequence in range(len(starts) - 1):
        first = starts[sequence]
        n_steps = starts[sequence + 1] - first
        origin = size
        starts[sequence] = origin
        individuals = 0.0
        area = 0.0
        for j in range(n_steps):
            site = sites[first + j]
            radius = radii[first + j]
            individuals += extents[site, 0]
            area += extents[site, 1]
            is_too_large = (
                individuals > bounds[INDIVIDUALS, MOST]
                or j >= bounds[SITES, MOST]
                or area > bounds[AREA, MOST]
            )
            if is_too_large:
                break
            is_large_enough = (
                individuals >= bounds[INDIVIDUALS, LEAST]
                and j + 1 >= bounds[SITES, LEAST]
                and area >= bounds[AREA, LEAST]
            )
            is_window = closes[first + j] and is_large_enough and not radius > bounds[RADIUS, MOST]
            sites[origin + j] = site
            radii[origin + j] = radius
            closes[origin + j] = is_window
            if is_window:
                size = origin + j + 1
    starts[-1] = size
    return size
