"""The intervals on which the baseline hazard is constant."""

import numpy as np

from bayescan._common.arrays import Array, offsets_of
from bayescan._survival.data.cohort import Cohort

_EVENTS_PER_INTERVAL = 20
_MOST = 100
# Events / 20 alone gives the 75 deaths of the Stanford heart data 3 intervals, too few for a hazard
# that falls steeply: coefficients end up 0.8 standard errors from Cox's. The random walk keeps
# short intervals steady, so small cohorts get one for every few events.
_FEW_INTERVALS = 15
_FEW_EVENTS = 5


class Timeline:
    """The intervals of all strata, laid end to end on one axis.

    A stratum is then only a late entry, and a patient's cumulative hazard is the difference of
    one running sum at two points. Lengths are in units of the mean time at risk, so that the
    user's unit changes nothing.
    """

    def __init__(self, cohort: Cohort, edges: list[Array]) -> None:
        self.unit = float((cohort.exit - cohort.entry).sum()) / cohort.n_patients
        self.edges = edges
        self.firsts = offsets_of(np.array([len(edges) - 1 for edges in self.edges]))
        self.widths = np.concatenate([np.diff(edges) for edges in self.edges]) / self.unit
        self.stratum = np.repeat(np.arange(len(self.edges)), np.diff(self.firsts))
        self.exit_bin, self.exit_into = self.locate(cohort.exit, cohort.stratum)
        self.entry_bin, self.entry_into = self.locate(cohort.entry, cohort.stratum)

    def __len__(self) -> int:
        return len(self.widths)

    def locate(self, times: Array, strata: Array) -> tuple[Array, Array]:
        """The interval of each time, and how far into it that lies. Intervals hold their end."""
        bins = np.empty(len(times), np.int64)
        into = np.empty(len(times))
        for stratum, edges in enumerate(self.edges):
            own = strata == stratum
            local = np.searchsorted(edges[1:-1], times[own], side="left")
            bins[own] = self.firsts[stratum] + local
            into[own] = times[own] - edges[local]
        return bins, into / self.unit

    @property
    def middles(self) -> Array:
        """The time in the middle of each interval, in the user's unit."""
        return np.concatenate([(edges[:-1] + edges[1:]) / 2 for edges in self.edges])

    def integral(self, hazards: Array, bins: Array, into: Array) -> Array:
        """The running sum of hazards of shape (..., intervals), at located times."""
        whole = hazards * self.widths
        return (np.cumsum(whole, axis=-1) - whole)[..., bins] + hazards[..., bins] * into


def baseline_edges(cohort: Cohort) -> list[Array]:
    """For each stratum, the times at which its intervals start and end."""
    return [_edges(cohort, cohort.stratum == s) for s in range(len(cohort.strata))]


def _edges(cohort: Cohort, own: Array) -> Array:
    """Cuts fall on event times, so that each much-used rounded time ends an interval of its own."""
    last = cohort.exit[own].max()
    times = cohort.exit[own & cohort.event]
    fewest = np.clip(len(times) // _FEW_EVENTS, 2, _FEW_INTERVALS)
    count = int(np.clip(len(times) // _EVENTS_PER_INTERVAL, fewest, _MOST))
    cuts = np.unique(np.quantile(times, np.arange(1, count) / count, method="inverted_cdf"))
    cuts = np.union1d(cuts, cohort.cuts)
    return np.concatenate([[0], cuts[cuts < last], [last]])
