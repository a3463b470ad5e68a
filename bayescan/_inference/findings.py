"""What a scan found."""

import math
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._inference.options import Settings
from bayescan._inference.study import Fit, Study
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.window_set import Window, WindowSet

STANDS_OUT, DIFFERS, CHANCE = VERDICTS = "stands out", "differs", "chance"
_LEAST_REST = 0.15  # Of the individuals, for a ratio to be set against.


@dataclass(frozen=True, eq=False)
class Cluster:
    """A window, with its test (`statistic`, `p_value`, ...) and the method's own columns.

    `round` counts the clusters that a sequential scan had removed when it found this one.
    """

    window: Window
    test: dict[str, float]
    columns: dict[str, Any]
    is_significant: bool
    verdict: str | None
    round: int = 0

    def mask(self, n_sites: int) -> Array:
        inside = np.zeros(n_sites, bool)
        inside[self.window.members] = True
        return inside


def sites_set_apart(window: Window, others: list[Cluster], extents: Array) -> Array:
    """The sites of the other areas, which are no part of the rest that a window is set against.

    Areas that may be chance, and broad slopes, are part of the rest. If too little would be left,
    so are all that do not stand out.
    """
    standing = [other for other in others if other.is_significant]
    differing = [
        other
        for other in others
        if other.verdict == DIFFERS and not other.columns.get("broad_slope")
    ]
    for areas, least in ((standing + differing, _LEAST_REST * extents.sum()), (standing, 0)):
        sites = np.concatenate([np.empty(0, int), *(area.window.members for area in areas)])
        if np.delete(extents, np.append(sites, window.members)).sum() > least:
            return np.unique(sites)
    return np.empty(0, int)


def sure_direction(columns: dict[str, Any]) -> str | None:
    """The side of 1 on which the shrunken ratio's whole interval lies, if it does."""
    return "high" if columns["shrunk_lower"] > 1 else "low" if columns["shrunk_upper"] < 1 else None


def judged(
    window: Window,
    test: dict[str, float],
    columns: dict[str, Any],
    settings: Settings,
    round_: int = 0,
) -> Cluster:
    """The cluster with its verdict. Without replicates it has none."""
    is_significant = bool(test[settings.decisive] <= settings.alpha)
    if not settings.n_replicates:
        verdict = None
    elif is_significant and settings.calibrate:
        verdict = STANDS_OUT
    elif "shrunk_ratio" in columns:
        sought = settings.direction if settings.sign else columns["direction"]
        verdict = DIFFERS if sure_direction(columns) == sought else CHANCE
    else:
        verdict = DIFFERS if test["p_value"] <= settings.alpha else CHANCE
    return Cluster(window, test, columns, is_significant, verdict, round_)


@dataclass(frozen=True, eq=False)
class Findings:
    """`maxima` are the null distributions of the index: the scan's own, then the calibration's.

    `null_distribution` is the first of them on the scale that users read. All three, and `fit`,
    are those of the first round.

    Where clusters were judged together, `standing` has those that stood out, before any filter,
    and `further_maxima` the null distribution of the step after each. Else it is None. `published`
    are then the published test's own clusters. `p_flat` is the p-value for a cluster on a map that
    is otherwise flat. `detectable` is the ratio that would have stood out in the `yardstick`.
    `n_kept` are the lengths of the null distributions, which a saved file is checked against.
    """

    fit: Fit
    settings: Settings
    maxima: list[Array]
    null_distribution: Array
    clusters: list[Cluster]
    notes: Notes
    limits: Limits = field(default_factory=Limits)
    membership: Array | None = None
    log_bayes_factor_any: float = math.nan
    gini: Array | None = None  # Each limit on the share, and its Gini coefficient.
    standing: list[Cluster] | None = None
    further_maxima: list[Array] = field(default_factory=list)
    published: list[Cluster] = field(default_factory=list)
    variation: dict[str, float] | None = None
    p_flat: float = math.nan
    detectable: float = math.nan
    n_kept: list[int] = field(default_factory=list)

    def __post_init__(self) -> None:
        nulls = [self.null_distribution, *self.maxima, *self.further_maxima]
        lengths = [len(null) for null in nulls]
        if self.n_kept and list(self.n_kept) != lengths:
            raise ValueError("a null distribution has lost replicates")
        object.__setattr__(self, "n_kept", lengths)

    @property
    def study(self) -> Study:
        return self.fit.study

    def windows(self, limits: Limits | None = None) -> WindowSet:
        study = self.study
        limits = limits or self.limits
        return WindowSet(self.settings.windows, study.sites, study.extents, Notes(), limits)

    def study_of(self, cluster: Cluster) -> Any:
        """The data in which a cluster was found: without those that earlier rounds removed."""
        if not cluster.round:
            return self.study
        removed = [
            c.mask(len(self.study.sites))
            for c in self.clusters
            if c.round < cluster.round and (c.is_significant or c.verdict is None)
        ]
        return self.study.without(np.any(removed, axis=0)) if removed else self.study

    @cached_property
    def p_background(self) -> float:
        """Of the check for general variation beyond the significant clusters; NaN if not run."""
        if self.settings.calibrate or not self.settings.n_replicates:
            return math.nan
        groups = np.zeros(len(self.study.sites), np.int64)
        for number, cluster in enumerate(self.clusters, 1):
            if cluster.is_significant:
                groups[cluster.window.members] = number
        return self.fit.background_p_value(groups)

    def rest_of(self, cluster: Cluster) -> Array:
        """The mask of the sites that a cluster's shrunken ratio sets it against."""
        extents = self.study_of(cluster).extents
        rest = (extents > 0) & ~cluster.mask(len(extents))
        if self.standing is not None:
            others = [other for other in self.clusters if other is not cluster]
            rest[sites_set_apart(cluster.window, others, extents)] = False
        return rest

    def yardstick(self) -> tuple[int, Cluster]:
        """The numbered area whose detectable ratio is stated: the first that is no slope."""
        numbered = list(enumerate(self.clusters, 1))
        return min(numbered, key=lambda item: bool(item[1].columns.get("broad_slope")))

    def ranked(self) -> list[tuple[int, Cluster]]:
        """The clusters with their numbers, the strongest verdicts first."""
        order = (*VERDICTS, None)
        return sorted(enumerate(self.clusters, 1), key=lambda item: order.index(item[1].verdict))


def at_most(clusters: list[Cluster], most: int | None) -> list[Cluster]:
    """Where two tests find more than the user wants, the significant ones stay."""
    kept = set(sorted(clusters, key=lambda cluster: not cluster.is_significant)[:most])
    return [cluster for cluster in clusters if cluster in kept]
