"""Small circles on a large map, from each centre's nearest sites alone."""

import numpy as np

from bayescan._common.arrays import Array
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.block import (
    AREA,
    INDIVIDUALS,
    MOST,
    RADIUS,
    SITES,
    Block,
    block_of_distances,
)

_MARGIN = 1e-6  # Far more than a tie between distances, or the error of an arc.


class NearestCircles:
    """`count` is how many nearest sites are tried first."""

    def __init__(self, sites: Sites, count: int) -> None:
        from scipy.spatial import KDTree

        self._sites = sites
        self._tree = KDTree(sites._cartesian)
        self.count = count

    def block(self, centres: Array, bounds: Array, extents: Array) -> Block | None:
        """None if some circle holds so much of the map that all distances are quicker."""
        count = self.count
        while count <= len(self._sites) // 4:
            chords, columns = self._tree.query(self._tree.data[centres], count)
            # No arc is shorter than its chord, so no site left out is nearer than this.
            reach = chords[:, -1] * (1 - _MARGIN)
            distances = self._sites._distances(centres, columns)
            is_known = distances < reach[:, None]
            is_whole = is_known.sum(axis=1) > bounds[SITES, MOST]
            is_whole |= reach > bounds[RADIUS, MOST] * (1 + _MARGIN)
            for measure, most in zip(extents.T, bounds[[INDIVIDUALS, AREA], MOST], strict=True):
                if not is_whole.all():
                    is_whole |= (measure[columns] * is_known).sum(axis=1) > most * (1 + _MARGIN)
            if is_whole.all():
                return block_of_distances(
                    np.where(is_known, distances, np.inf), columns, 1.0, bounds, extents
                )
            count *= 2
        return None
