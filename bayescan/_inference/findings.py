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
        verdict = DIFFERS if sure_direction(columns) == columns["direction"] else CHANCE
    else:
        verdict = DIFFERS if test["p_value"] <= settings.alpha else CHANCE
    return Cluster(window, test, columns, is_significant, verdict, round_)


@dataclass(frozen=True, eq=False)
class Findings:
    """`maxima` are the null distributions of the index: the scan's own, then the calibration's.

    `null_distribution` is the first of them on the scale that users read. All three, and `fit`,
    are those of the first round.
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

    @property
    def study(self) -> Study:
        return self.fit.study

    def windows(self, limits: Limits | None = None) -> WindowSet:
        study, limits = self.study, limits or self.limits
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
            groups[cluster.window.members] = number * cluster.is_significant
        return self.fit.background_p_value(groups)

    def ranked(self) -> list[tuple[int, Cluster]]:
        """The clusters with their numbers, the strongest verdicts first."""
        order = (*VERDICTS, None)
        return sorted(enumerate(self.clusters, 1), key=lambda item: order.index(item[1].verdict))
