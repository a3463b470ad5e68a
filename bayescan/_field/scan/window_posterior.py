"""The posterior over windows: where the cluster is, if there is one, and how much it differs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
import scipy  # Loads its subpackages at their first use.
from scipy.special import expit, logsumexp, ndtr

from bayescan._common.arrays import Array, offsets_of
from bayescan._field.scan.anywhere import SummingScanner
from bayescan._space.windows.block import Block

_N_PICKS = 2000  # A lighter window than one in so many is stood in for by its like.


class Ratio(NamedTuple):
    """The exponential of a contrast's posterior mean, and of its central 95%."""

    estimate: float
    lower: float
    upper: float

    def columns(self) -> dict[str, float]:
        return dict(zip(("shrunk_ratio", "shrunk_lower", "shrunk_upper"), self, strict=True))


class _Sample(NamedTuple):
    """Windows as a sparse matrix by sites, and their discounts c, of shape (windows, points).

    `probabilities` are those of H0, and then of each window.
    """

    windows: Any
    discounts: Array
    probabilities: Array


class WindowPosterior:
    """A cluster is as likely as none, and a window's posterior is its prior times its Bayes factor.

    Sites are given as positions on the whole map. `heads` weigh the occupied sites in a contrast.
    """

    def __init__(self, scanner: SummingScanner, heads: Array) -> None:
        self._scanner = scanner
        self._windows = scanner.windows
        self.heads = heads

    def _weighed(self, scanner: SummingScanner) -> Array:
        with np.errstate(divide="ignore"):
            return scanner.log_factors + np.log(self._scanner.prior)

    @cached_property
    def _directed(self) -> Array:
        """Each step's log of prior times Bayes factor, in the direction that was asked for."""
        return self._weighed(self._scanner)

    @cached_property
    def _free(self) -> Array:
        """The same in both directions, since a gate would push an estimate away from 1."""
        if not self._scanner.direction:
            return self._directed
        return self._weighed(self._scanner.on(self._windows, direction=0))

    @property
    def log_bayes_factor(self) -> float:
        """Of a cluster somewhere against none. One direction holds half of α's prior."""
        return float(logsumexp(self._directed)) + math.log(1 + abs(self._scanner.direction))

    def _beside(self, log_masses: Array, members: Array, standing: list[Array]) -> Array:
        """Of several clusters that were judged singly, each is looked for where no other is."""
        others = [other for other in standing if not np.array_equal(other, members)]
        if not others or len(others) == len(standing):
            return log_masses
        is_taken = np.isin(self._windows.occupied, np.concatenate(others)).astype(np.int64)
        n_taken = np.concatenate([block.running_sums(is_taken) for block in self._scanner.blocks()])
        return np.where(n_taken > 0, -np.inf, log_masses)

    def membership(self, n_sites: int, standing: list[Array]) -> Array:
        shares = np.zeros(n_sites)
        occupied = self._windows.occupied
        for members in standing or [occupied]:
            log_masses = self._beside(self._directed, members, standing)
            log_total = logsumexp(log_masses)
            if np.isfinite(log_total):
                held = self._holding(np.exp(log_masses - log_total))
                shares[occupied] = np.maximum(shares[occupied], held)
        return np.minimum(shares, 1)

    def _holding(self, masses: Array) -> Array:
        """For each site, the mass of the windows that hold it: those from its step onward."""
        totals = np.zeros(len(self.heads))
        first = 0
        for block in self._scanner.blocks():
            before = np.append(0, np.cumsum(masses[first : first + len(block.sites)]))
            onward = np.repeat(before[block.starts[1:]], np.diff(block.starts)) - before[:-1]
            totals += np.bincount(block.sites, onward, len(totals))
            first += len(block.sites)
        return totals

    def _matrix(self, members: list[Array]) -> Any:
        starts = offsets_of(np.array([len(each) for each in members]))
        entries = np.ones(starts[-1]), np.concatenate(members), starts
        return scipy.sparse.csr_array(entries, (len(members), len(self.heads)))

    def _sampled(self, log_masses: Array) -> _Sample:
        """A systematic sample of the posterior."""
        log_odds = float(logsumexp(log_masses))
        marks = (np.arange(_N_PICKS) + 0.5) / _N_PICKS
        picks = np.searchsorted(np.cumsum(np.exp(log_masses - log_odds)), marks)
        steps, counts = np.unique(picks, return_counts=True)
        members = []
        discounts = []
        first = 0
        for number, block in enumerate(self._scanner.blocks()):
            own = steps[(steps >= first) & (steps < first + len(block.sites))] - first
            if len(own):
                members += [block.members(step) for step in own]
                discounts.append(self._scanner.steps(number).terms[own])
            first += len(block.sites)
        probabilities = np.append(expit(-log_odds), expit(log_odds) * counts / _N_PICKS)
        return _Sample(self._matrix(members), np.vstack(discounts), probabilities)

    @cached_property
    def _whole_sample(self) -> _Sample:
        return self._sampled(self._free)

    def _ratio(self, members: Array, left_out: Array | None, sample: _Sample) -> Ratio:
        inside = np.isin(self._windows.occupied, members)
        rest = ~inside
        if left_out is not None:
            rest &= ~np.isin(self._windows.occupied, left_out)
        heads = self.heads
        contrast = heads * (inside / heads[inside].sum() - rest / heads[rest].sum())
        weights, means, variances = self._scanner.factors.contrast(
            contrast, sample.windows, sample.discounts
        )
        weights *= sample.probabilities[:, None]
        return _summarised(weights.ravel(), means.ravel(), np.sqrt(variances.ravel()))

    def shrunken_ratio(self, members: Array, left_out: Array | None = None) -> Ratio:
        """Inside against the other sites but those `left_out`, averaged over windows and H0."""
        return self._ratio(members, left_out, self._whole_sample)

    def ratio_beside(self, members: Array, standing: list[Array]) -> Ratio:
        """The shrunken ratio of one of some clusters that were judged singly."""
        log_masses = self._beside(self._free, members, standing)
        sample = self._whole_sample if log_masses is self._free else self._sampled(log_masses)
        return self._ratio(members, None, sample)

    def ratio_if_cluster(self, members: Array, left_out: Array | None = None) -> Ratio:
        """The same contrast under H1 on this very window, which shrinks next to nothing."""
        places = np.searchsorted(self._windows.occupied, members)
        discounts = self._scanner.factors.discounts(Block.of_sets([places]))[-1:]
        sample = _Sample(self._matrix([places]), discounts, np.array([0.0, 1.0]))
        return self._ratio(members, left_out, sample)


def _summarised(weights: Array, means: Array, sds: Array) -> Ratio:
    """Of a mixture of normal laws."""
    matters = weights > 1e-10
    weights = weights[matters]
    means = means[matters]
    sds = sds[matters]

    def quantile(share: float) -> float:
        return scipy.optimize.brentq(
            lambda value: weights @ ndtr((value - means) / sds) - share,
            (means - 4 * sds).min(),
            (means + 4 * sds).max(),
        )

    return Ratio(math.exp(weights @ means), math.exp(quantile(0.025)), math.exp(quantile(0.975)))
