"""The posterior over windows: where the cluster is, if there is one, and how much it differs."""

from __future__ import annotations

import math
from functools import cached_property
from typing import Any

import numpy as np
import scipy  # Loads its subpackages at their first use.
from scipy.special import expit, logsumexp, ndtr

from bayescan._common.arrays import Array, offsets_of
from bayescan._field.scan.anywhere import SummingScanner

_N_PICKS = 2000  # A lighter window than one in so many is stood in for by its like.


class WindowPosterior:
    """A cluster is as likely as none. Sites are given as positions on the whole map.

    `heads` weigh the occupied sites in a contrast.
    """

    def __init__(self, scanner: SummingScanner, heads: Array) -> None:
        self._scanner, self._windows, self._heads = scanner, scanner.windows, heads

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
        if not self._scanner.problem.direction:
            return self._directed
        return self._weighed(SummingScanner(self._scanner.factors, self._windows, 0))

    @property
    def log_bayes_factor(self) -> float:
        """Of a cluster somewhere against none. One direction holds half of α's prior."""
        return float(logsumexp(self._directed)) + math.log(1 + abs(self._scanner.problem.direction))

    def _beside(self, logs: Array, members: Array, standing: list[Array]) -> Array:
        """Of several clusters, each is looked for where the others are not."""
        others = [other for other in standing if not np.array_equal(other, members)]
        if not others or len(others) == len(standing):
            return logs
        taken = np.isin(self._windows.occupied, np.concatenate(others)).astype(np.int64)
        touched = np.concatenate(
            [block.running_sums(taken) > 0 for block in self._scanner.blocks()]
        )
        return np.where(touched, -np.inf, logs)

    def membership(self, n_sites: int, standing: list[Array]) -> Array:
        shares, occupied = np.zeros(n_sites), self._windows.occupied
        for members in standing or [occupied]:
            logs = self._beside(self._directed, members, standing)
            if np.isfinite(top := logsumexp(logs)):
                shares[occupied] = np.maximum(shares[occupied], self._holding(np.exp(logs - top)))
        return np.minimum(shares, 1)

    def _holding(self, masses: Array) -> Array:
        """For each site, the mass of the windows that hold it: those from its step onward."""
        totals, first = np.zeros(len(self._heads)), 0
        for block in self._scanner.blocks():
            before = np.append(0, np.cumsum(masses[first : first + len(block.sites)]))
            onward = np.repeat(before[block.starts[1:]], np.diff(block.starts)) - before[:-1]
            totals += np.bincount(block.sites, onward, len(totals))
            first += len(block.sites)
        return totals

    def _picked(self, masses: Array) -> tuple[Any, Array]:
        """A systematic sample of windows, as a sparse matrix of their sites, and their shares."""
        marks = (np.arange(_N_PICKS) + 0.5) / _N_PICKS
        steps, counts = np.unique(np.searchsorted(np.cumsum(masses), marks), return_counts=True)
        members, first = [], 0
        for block in self._scanner.blocks():
            own = steps[(steps >= first) & (steps < first + len(block.sites))]
            members += [block.members(step - first) for step in own]
            first += len(block.sites)
        parts = np.concatenate(members), offsets_of(np.array([len(each) for each in members]))
        shape = len(members), len(self._heads)
        return scipy.sparse.csr_array((np.ones(len(parts[0])), *parts), shape), counts / _N_PICKS

    def shrunken_ratio(self, members: Array, standing: list[Array]) -> dict[str, float]:
        """Inside against outside, averaged over all windows and over H0."""
        inside, heads = np.isin(self._windows.occupied, members), self._heads
        contrast = heads * np.where(inside, 1 / heads[inside].sum(), -1 / heads[~inside].sum())
        logs = self._beside(self._free, members, standing)
        odds = float(logsumexp(logs))
        windows, shares = self._picked(np.exp(logs - odds))
        weights, means, variances = self._scanner.factors.contrast(contrast, windows)
        weights *= np.append(expit(-odds), expit(odds) * shares)[:, None]
        return _summarised(weights.ravel(), means.ravel(), np.sqrt(variances.ravel()))


def _summarised(weights: Array, means: Array, sds: Array) -> dict[str, float]:
    """The mean and the central 95% of a mixture of normal laws, as ratios."""
    weights, means, sds = (part[weights > 1e-10] for part in (weights, means, sds))
    reach = (means - 4 * sds).min(), (means + 4 * sds).max()
    lower, upper = (
        scipy.optimize.brentq(
            lambda x, share=share: weights @ ndtr((x - means) / sds) - share, *reach
        )
        for share in (0.025, 0.975)
    )
    logs = {"shrunk_ratio": weights @ means, "shrunk_lower": lower, "shrunk_upper": upper}
    return {name: math.exp(value) for name, value in logs.items()}
