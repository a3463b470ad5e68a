"""The linear predictor of a list of terms, and the layout of their latent vector.

For row i in interval j of follow-up, the terms' designs add up to

    η_ij = offset_i + Σ_a multipliers[i, a] x[levels[i, a]] + columns[i] · x_columns   (the row's)
           + x_baseline[j] + Σ_c time_multipliers[i, c] (time_bases[c, j] · x_timed)   (in time)

The latent vector x has the terms in the order of `DESIGNS`.
"""

from __future__ import annotations

import copy
from collections.abc import Sequence

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._common.columns import Columns
from bayescan._field.terms.designs import DESIGNS, ByColumns, ByInterval, ByLevel, ByTime
from bayescan._field.terms.term import Draws, Rows, Term


class Predictor:
    """
    Attributes
    ----------
    terms : list of Term
    entries : dict
        By term, its slice of the latent vector.
    indexed, baseline, timed, columned : slice
        The entries of all terms with one kind of design.
    levels, multipliers : (rows, indexed terms)
    columns : (rows, columned entries)
    column_algebra : Columns
        The same, for products.
    time_multipliers : (rows, c)
    time_bases : (c, intervals, timed entries)
    """

    def __init__(self, terms: Sequence[Term], rows: Rows, offset: Array | None = None) -> None:
        self.rows = rows
        self.offset = np.zeros(len(rows)) if offset is None else offset
        self.designs = {term: term.design(rows) for term in terms}
        self.terms = sorted(terms, key=lambda term: DESIGNS.index(type(self.designs[term])))
        starts = offsets_of(np.array([term.prior.size for term in self.terms])).tolist()
        self.size = starts[-1]
        self.entries = {
            term: slice(start, stop)
            for term, start, stop in zip(self.terms, starts, starts[1:], strict=False)
        }
        self.indexed = self._entries_with(ByLevel)
        self.baseline = self._entries_with(ByInterval)
        self.timed = self._entries_with(ByTime)
        self.columned = self._entries_with(ByColumns)
        self._stack_designs()

    def _entries_with(self, kind: type) -> slice:
        start = 0
        size = 0
        for term in self.terms:
            own_kind = type(self.designs[term])
            if own_kind is kind:
                size += term.prior.size
            elif DESIGNS.index(own_kind) < DESIGNS.index(kind):
                start += term.prior.size
        return slice(start, start + size)

    def _stack_designs(self) -> None:
        nothing = np.empty((len(self.rows), 0))
        levels = [nothing.astype(np.int64)]
        multipliers = [nothing]
        columns = [nothing]
        time_multipliers = [nothing]
        n_intervals = self.baseline.stop - self.baseline.start
        n_timed = self.timed.stop - self.timed.start
        bases = []
        for term in self.terms:
            design = self.designs[term]
            start = self.entries[term].start
            if isinstance(design, ByLevel):
                levels.append(start + design.levels)
                multipliers.append(design.multipliers)
            elif isinstance(design, ByColumns):
                columns.append(design.columns)
            elif isinstance(design, ByTime):
                time_multipliers.append(design.multipliers)
                width = design.basis.shape[1]
                for number in range(design.multipliers.shape[1]):
                    first = start - self.timed.start + number * width
                    bases.append(np.zeros((n_intervals, n_timed)))
                    bases[-1][:, first : first + width] = design.basis
        self.levels = np.column_stack(levels)
        self.multipliers = np.column_stack(multipliers)
        self.columns = np.column_stack(columns)
        self.column_algebra = Columns(self.columns)
        self.time_multipliers = np.column_stack(time_multipliers)
        self.time_bases = np.reshape(bases, (len(bases), n_intervals, n_timed))

    @property
    def n_indexed(self) -> int:
        return self.indexed.stop

    def take(self, rows: Array) -> Predictor:
        """The predictor of some of the rows, for its arithmetic alone."""
        taken = copy.copy(self)
        for name in ("offset", "levels", "multipliers", "columns", "time_multipliers"):
            setattr(taken, name, getattr(self, name)[rows])
        taken.column_algebra = Columns(taken.columns)
        del taken.rows, taken.designs
        return taken

    def vectors(self, draws: Draws) -> Array:
        """Latent vectors in rows, from a posterior's variables."""
        effects = {term: term.effects_in(draws) for term in self.terms}
        vectors = np.zeros((len(effects[self.terms[0]]), self.size))
        for term, own in effects.items():
            self.effects_of(term, vectors)[:] = own
        return vectors

    def effects_of(self, term: Term, vectors: Array) -> Array:
        """A term's effects, from latent vectors along the last axis."""
        return vectors[..., self.entries[term]][..., : term.prior.n_effects]

    def by_row(self, point: Array) -> Array:
        """The part of η that does not change with time, of shape (rows,)."""
        indexed = np.einsum("ia,ia->i", self.multipliers, point[self.levels])
        return self.offset + indexed + self.column_algebra.times(point[self.columned])

    def gradient_by_row(self, slopes: Array) -> Array:
        """The gradient in x of a function with these derivatives in `by_row`."""
        weights = self.multipliers * slopes[:, None]
        gradient = np.bincount(self.levels.ravel(), weights.ravel(), self.size).astype(float)
        gradient[self.columned] = self.column_algebra.sums(slopes)
        return gradient
