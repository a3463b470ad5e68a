"""Minus the Hessian of a log-likelihood, stored by the shape that such matrices have.

The latent vector starts with its *indexed* entries, such as sites and hospitals. A row of data
touches few of them, so they are linked sparsely. The *wide* entries follow: the baseline's
intervals and the coefficients, which meet nearly every other entry.

    [[sparse, border],
     [border′, corner]]
"""

from __future__ import annotations

import itertools
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._common.jit import vector_kernel


class Links(NamedTuple):
    """The pairs of indexed entries that the data connect, below the diagonal.

    Entry i is linked to the `partners` at `starts[i]:starts[i + 1]`, which rise and are below i.
    """

    starts: Array
    partners: Array

    @classmethod
    def among(cls, entries: Array, n_indexed: int) -> Links:
        """Every two entries in one row of `entries`, of shape (rows, width), are linked."""
        keys = [np.empty(0, np.int64)]
        for first, second in itertools.combinations(entries.T, 2):
            larger = np.maximum(first, second)
            smaller = np.minimum(first, second)
            keys.append(np.unique((larger * n_indexed + smaller)[larger > smaller]))
        owners, partners = np.divmod(np.unique(np.concatenate(keys)), max(n_indexed, 1))
        return cls(np.searchsorted(owners, np.arange(n_indexed + 1)), partners)

    @property
    def n_indexed(self) -> int:
        return len(self.starts) - 1

    @property
    def owners(self) -> Array:
        """The larger entry of each pair."""
        return np.repeat(np.arange(self.n_indexed), np.diff(self.starts))


class Curvature:
    """A symmetric matrix, of which the lower triangle is kept.

    Attributes
    ----------
    diagonal : (indexed,)
    linked : (pairs,)
        The sparse part below the diagonal, in the order of `links`.
    border : (indexed, wide)
    corner : (wide, wide)
    n_unlinked : int
        The first so many wide entries never meet each other, as the baseline's intervals do not.
        With many strata they are thousands, and their block is then neither cleared nor read.
    """

    def __init__(self, links: Links, n_wide: int, n_unlinked: int = 0) -> None:
        self.links = links
        self.n_indexed = links.n_indexed
        self.n_unlinked = n_unlinked
        self.size = self.n_indexed + n_wide
        self.diagonal = np.zeros(self.n_indexed)
        self.linked = np.zeros(len(links.partners))
        self.border = np.zeros((self.n_indexed, n_wide))
        self.corner = np.zeros((n_wide, n_wide))

    def clear(self) -> None:
        self.diagonal[:] = 0
        self.linked[:] = 0
        self.border[:] = 0
        self.corner[self.n_unlinked :] = 0
        np.fill_diagonal(self.corner, 0)

    def wide(self, entries: slice) -> slice:
        """Where some wide entries of the latent vector stand in `border` and `corner`."""
        return slice(entries.start - self.n_indexed, entries.stop - self.n_indexed)

    def add_outer_products(
        self, weights: Array, entries: Array, values: Array, columns: Array, first_column: int
    ) -> None:
        """Add Σᵢ wᵢ gᵢ gᵢ′, for vectors gᵢ that have a few scattered entries and a dense run.

        Vector i has the `values[i]` at the distinct `entries[i]`, both of shape (rows, width). It
        has the `columns[i]` from the wide entry `first_column` onward, which follows all `entries`.
        """
        start = first_column - self.n_indexed
        parts = self.diagonal, self.linked, self.border, self.corner
        _add_scattered(parts, *self.links, weights, entries, values, columns, start)
        run = slice(start, start + columns.shape[1])
        if (weights <= 0).all():  # A matrix times its own transpose takes half the work.
            scaled = columns * np.sqrt(-weights)[:, None]
            self.corner[run, run] -= scaled.T @ scaled
        else:
            self.corner[run, run] += (columns * weights[:, None]).T @ columns

    def matrix(self) -> Any:
        """The whole matrix, as a SciPy sparse array."""
        shape = self.n_indexed, self.n_indexed
        sparse = scipy.sparse.csr_array(
            (self.linked, self.links.partners, self.links.starts), shape
        )
        below = scipy.sparse.block_array(
            [
                [sparse, None],
                [
                    scipy.sparse.csr_array(self.border.T),
                    scipy.sparse.csr_array(np.tril(self.corner, k=-1)),
                ],
            ]
        )
        diagonal = scipy.sparse.diags_array(np.append(self.diagonal, self.corner.diagonal()))
        return scipy.sparse.csr_array(below + below.T + diagonal)

    def set_apart(self, entry: int) -> None:
        """Cut a wide entry's ties to all the others."""
        place = entry - self.n_indexed
        own = self.corner[place, place]
        self.border[:, place] = 0
        self.corner[place] = 0
        self.corner[:, place] = 0
        self.corner[place, place] = own

    def without(self, entries: slice) -> Curvature:
        """The matrix without the rows and columns of some indexed entries."""
        is_kept = np.ones(self.n_indexed, bool)
        is_kept[entries] = False
        renumbered = np.cumsum(is_kept) - 1
        owners = self.links.owners
        is_kept_pair = is_kept[owners] & is_kept[self.links.partners]
        starts = np.searchsorted(renumbered[owners[is_kept_pair]], np.arange(is_kept.sum() + 1))
        links = Links(starts, renumbered[self.links.partners[is_kept_pair]])

        rest = Curvature(links, len(self.corner), self.n_unlinked)
        rest.diagonal = self.diagonal[is_kept]
        rest.linked = self.linked[is_kept_pair]
        rest.border = self.border[is_kept]
        rest.corner = self.corner.copy()
        return rest


@vector_kernel
def _add_scattered(
    parts: tuple[Array, Array, Array, Array],
    starts: Array,
    partners: Array,
    weights: Array,
    entries: Array,
    values: Array,
    columns: Array,
    first_column: int,
) -> None:
    """The products of the scattered entries with each other, and with the dense run."""
    diagonal, linked, border, corner = parts
    n_indexed = len(diagonal)
    n_columns = columns.shape[1]
    for row in range(len(weights)):
        for a in range(entries.shape[1]):
            entry = entries[row, a]
            weighted = weights[row] * values[row, a]
            if weighted == 0:
                continue

            if entry < n_indexed:
                diagonal[entry] += weighted * values[row, a]
                for c in range(n_columns):
                    border[entry, first_column + c] += weighted * columns[row, c]
            else:
                corner[entry - n_indexed, entry - n_indexed] += weighted * values[row, a]
                for c in range(n_columns):
                    corner[first_column + c, entry - n_indexed] += weighted * columns[row, c]

            for b in range(a):
                if values[row, b] == 0:
                    continue
                larger = max(entry, entries[row, b])
                smaller = min(entry, entries[row, b])
                product = weighted * values[row, b]
                if larger < n_indexed:
                    own = partners[starts[larger] : starts[larger + 1]]
                    linked[starts[larger] + np.searchsorted(own, smaller)] += product
                elif smaller < n_indexed:
                    border[smaller, larger - n_indexed] += product
                else:
                    corner[larger - n_indexed, smaller - n_indexed] += product
