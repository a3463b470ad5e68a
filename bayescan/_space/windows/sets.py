"""Flexible windows: the connected sets of sites around each centre."""

import copy
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.errors import InputError, Notes, whole_number
from bayescan._common.jit import kernel
from bayescan._space.sites.distance import TIE
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import Block
from bayescan._space.windows.families import Sets, Windows

__all__ = ["Flexible", "Sets"]  # The families that are listed in full.

_MAX_STEPS = 50_000_000
_MAX_NEAREST = 62  # A set is the bits of one integer.


class Flexible(Windows):
    """Connected sets that hold a site, among its nearest sites.

    A cluster's radius is the distance from its centre to its farthest site.

    Parameters
    ----------
    n_nearest : int
        How many nearest sites, the centre included. Sites that tie for the last place are all
        left out. The number of windows nearly doubles with each site more.
    weights : libpysal Graph or W, or path, optional
        Which sites are neighbours; by default from the geometry.
    max_share, **limits
        As for `Windows`.

    Examples
    --------
    >>> bs.Flexible(n_nearest=8, max_share=0.3)
    Flexible(n_nearest=8, max_share=0.3)
    """

    def __init__(
        self,
        n_nearest: int = 10,
        *,
        weights: Any = None,
        max_share: float = 0.5,
        **limits: float | None,
    ) -> None:
        super().__init__(max_share=max_share, **limits)
        self._n_nearest = whole_number("n_nearest", n_nearest, 1)
        self._weights = weights
        self._pairs: Array | None = None

    def _frozen(self, sites: Sites, notes: Notes) -> "Flexible":
        from bayescan._space.neighbours.adjacency import neighbour_pairs

        frozen = copy.copy(self)
        frozen._pairs = neighbour_pairs(sites, self._weights, notes)
        frozen._weights = None
        return frozen

    def _on(self, sites: Sites, occupied: Array, notes: Notes) -> tuple[Block, Array]:
        from bayescan._space.neighbours.adjacency import adjacency_matrix, neighbour_pairs

        pairs = neighbour_pairs(sites, self._weights, notes) if self._pairs is None else self._pairs
        adjacency = adjacency_matrix(pairs, len(sites))[occupied][:, occupied]
        here = sites._take(occupied)
        depth = int(min(self._limits.max_sites or _MAX_NEAREST, _MAX_NEAREST))
        n_nearest = min(self._n_nearest, len(here))
        around = [_surroundings(here, adjacency, centre, n_nearest) for centre in range(len(here))]
        if not _fits(around, n_nearest, depth):
            fitting = 1
            while _fits(around, fitting + 1, depth):
                fitting += 1
            raise InputError(
                f"Flexible windows among the {self._n_nearest} nearest sites are too many to "
                f"search on this map. n_nearest={fitting} would finish; max_sites also helps."
            )
        parts = [_sequences(near, distances, links, depth) for near, distances, links in around]
        sites_added, closes, radii, lengths = (
            np.concatenate(part) for part in zip(*parts, strict=True)
        )
        centres = np.repeat(np.arange(len(here)), [len(part[3]) for part in parts])
        block = Block(sites_added, offsets_of(lengths), closes, radii, np.ones(len(lengths)))
        return block, centres

    def _kind(self) -> str:
        return f"connected sets among each site's {self._n_nearest} nearest,"

    def _options(self) -> dict[str, Any]:
        return {"n_nearest": self._n_nearest}


def _surroundings(sites: Sites, adjacency: Any, centre: int, count: int) -> tuple[Array, ...]:
    """The nearest sites, their distances, and each one's neighbours among them as bits."""
    distances = sites.distances(np.array([centre]))[0]
    distances[centre] = -1
    order = np.argsort(distances, kind="stable")
    near = order[: min(count, _MAX_NEAREST)]
    if len(near) < len(order):
        near = near[distances[near] < distances[order[len(near)]] * (1 - TIE)]
    links = adjacency[near][:, near].toarray().astype(np.int64) @ (1 << np.arange(len(near)))
    return near.astype(np.int32), np.maximum(distances[near], 0), links


def _fits(around: list[tuple[Array, ...]], count: int, depth: int) -> bool:
    """Whether the sets among each centre's `count` nearest sites take few enough steps."""
    if count > _MAX_NEAREST:
        return False
    steps_left = _MAX_STEPS
    nothing = np.empty(0, np.int8)
    for _, _, links in around:
        among_nearest = links[:count] & ((1 << count) - 1)
        steps_left -= _enumerate(among_nearest, depth, steps_left, nothing, nothing)
        if steps_left < 0:
            return False
    return True


def _sequences(near: Array, distances: Array, links: Array, depth: int) -> tuple[Array, ...]:
    """One centre's steps: their sites, closes and radii; and the sequences' lengths."""
    nothing = np.empty(0, np.int8)
    size = _enumerate(links, depth, _MAX_STEPS, nothing, nothing)
    added = np.empty(size, np.int8)
    farthest = np.empty(size, np.int8)
    _enumerate(links, depth, size, added, farthest)
    lengths = np.diff(np.append(np.flatnonzero(added == 0), size))
    return near[added], farthest >= 0, distances[farthest], lengths


@kernel
def _enumerate(links: Array, max_depth: int, max_steps: int, added: Array, farthest: Array) -> int:
    """Walk depth first through the connected sets that hold site 0, each once.

    Each path to a leaf is one sequence. `farthest` is -1 at the steps that an earlier sequence
    has already closed. With empty outputs, this only counts the steps, up to `max_steps`.
    """
    path = np.zeros(len(links) + 1, np.int64)
    frontier = np.zeros_like(path)  # At each depth, the bits of the sites that may join next.
    seen = np.zeros_like(path)
    frontier[0] = links[0]
    seen[0] = links[0] | 1
    depth = 0
    size = 0
    first_new = 0
    while depth >= 0 and size <= max_steps:
        if frontier[depth] != 0 and depth + 1 < max_depth:
            site = 0
            while not frontier[depth] >> site & 1:
                site += 1
            frontier[depth] ^= 1 << site
            frontier[depth + 1] = frontier[depth] | (links[site] & ~seen[depth])
            seen[depth + 1] = seen[depth] | links[site]
            depth += 1
            path[depth] = site
            continue
        if first_new <= depth:
            if len(added):
                last = 0
                for j in range(depth + 1):
                    last = max(last, path[j])
                    added[size + j] = path[j]
                    farthest[size + j] = last if j >= first_new else -1
            size += depth + 1
        first_new = depth
        depth -= 1
    return size
