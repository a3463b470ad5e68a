"""One round of a scan: its tests, and the clusters that they choose."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._engine.centres import CentreSearch
from bayescan._engine.clusters import ClusterSearch
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.replicates import Resources, null_distribution
from bayescan._engine.scanner import Scanner
from bayescan._field.scan.window_posterior import WindowPosterior
from bayescan._inference.findings import Cluster, judged, sure_direction
from bayescan._inference.options import Settings
from bayescan._inference.p_values import gumbel_p_value, least_significant, p_value
from bayescan._inference.study import Context, Fit, Study
from bayescan._space.windows.satscan_windows import SatscanWindows
from bayescan._space.windows.window_set import Window, WindowSet

Tested = tuple[Window, dict[str, float]]


def scanners_of(fit: Fit, windows: WindowSet, direction: int) -> list[Scanner]:
    """The published statistic, and the calibrated one if there is any."""
    scanners = scanner_of(fit.problem(direction), windows), fit.calibration(windows, direction)
    return [scanner for scanner in scanners if scanner is not None]


@dataclass(frozen=True, eq=False)
class Round:
    """`maxima` has a null distribution for each scanner that serves as a test."""

    fit: Fit
    settings: Settings
    scanners: list[Scanner]
    maxima: list[Array]
    resources: Resources
    number: int = 0

    @classmethod
    def run(
        cls, study: Study, settings: Settings, number: int, resources: Resources, notes: Notes
    ) -> Self:
        windows = WindowSet(settings.windows, study.sites, study.extents, notes)
        key = settings.seed, number
        fit = study.fit(
            Context(windows, settings.sign, key, resources, notes, bool(settings.calibrate))
        )
        scanners = scanners_of(fit, windows, settings.sign)
        maxima = [
            null_distribution(scanner, settings.n_replicates, (*key, which), resources)
            for which, scanner in enumerate(
                scanners[: 1 + bool(settings.calibrate or fit.keeps_published)]
            )
        ]
        return cls(fit, settings, scanners, maxima, resources, number)

    def test(self, window: Window, index: float | None = None) -> dict[str, float]:
        index = self.scanners[0].value(window) if index is None else index
        test = {
            "statistic": float(self.fit.report(np.array([index]))[0]),
            "p_value": p_value(index, self.maxima[0]),
        }
        if self.settings.gumbel:
            test["p_gumbel"] = gumbel_p_value(index, self.maxima[0])
        if len(self.maxima) > 1:
            test["p_calibrated"] = p_value(self.scanners[1].value(window), self.maxima[1])
        return test

    def leaders(self, which: int, most: int | None) -> list[Tested]:
        """One test's most likely cluster, then its significant disjoint ones."""
        kind, level = ClusterSearch, self.settings.alpha
        if self.scanners[which].windows.has_one_for_each_centre:
            kind = CentreSearch
        if self.fit.study.lists_all or isinstance(self.settings.windows, SatscanWindows):
            level = 1 - 1e-9  # SaTScan lists all that beat some replicate.
        searcher, found = kind(self.scanners[which], self.resources), list[Tested]()
        least = least_significant(self.maxima[which], level)
        while len(found) != most and (best := searcher.next(least if found else -math.inf)):
            if found and p_value(best[0], self.maxima[which]) > level:
                break
            found.append((best[1], self.test(best[1], None if which else best[0])))
        return found

    def choose(self, most: int | None) -> list[Tested]:
        """The windows that either test finds, and at most `most` of each test's."""
        if not self.settings.calibrate:
            return self.leaders(0, most)
        if not self.fit.keeps_published:
            return self.leaders(1, most)
        rows = self.leaders(0, most)
        standing = [window for window, test in rows if self.is_significant(test)]
        for window, test in self.leaders(1, most) if self.settings.n_replicates else ():
            is_told = any(np.isin(window.members, other.members).any() for other in standing)
            if self.is_significant(test) and not is_told:
                rows.append((window, test))
        return rows

    def is_significant(self, test: dict[str, float]) -> bool:
        return test[self.settings.decisive] <= self.settings.alpha

    @cached_property
    def posterior(self) -> WindowPosterior | None:
        return self.fit.window_posterior(self.scanners[1]) if self.scanners[1:] else None

    def described(
        self, rows: list[Tested], posterior: WindowPosterior | None, notes: Notes
    ) -> list[Cluster]:
        clusters, cylinders = [], self.scanners[0].windows.cylinders
        for window, test in rows:
            columns = self.fit.describe(
                self.fit.study.within(window), self.settings.sign, len(rows), notes
            )
            columns |= cylinders._recurrence(test["p_value"]) if cylinders else {}
            if posterior is not None:
                columns |= posterior.shrunken_ratio(window.members, self._standing(rows))
                # A window can be low against its neighbours and yet high against the whole map.
                if not self.settings.sign:
                    columns["direction"] = sure_direction(columns) or columns["direction"]
            clusters.append(judged(window, test, columns, self.settings, self.number))
        return clusters

    def membership(self, rows: list[Tested]) -> Array | None:
        return (
            None
            if self.posterior is None
            else self.posterior.membership(len(self.fit.study.sites), self._standing(rows))
        )

    def _standing(self, rows: list[Tested]) -> list[Array]:
        is_calibrated = self.settings.calibrate
        return [
            window.members for window, test in rows if is_calibrated and self.is_significant(test)
        ]
