"""One round of a scan: its tests, and the clusters that they choose."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import Notes
from bayescan._common.progress import Progress
from bayescan._engine.centres import search_of
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.replicates import EarlyStop, Resources, null_distribution
from bayescan._engine.scanner import Scanner
from bayescan._inference.findings import Cluster, judged
from bayescan._inference.options import Settings
from bayescan._inference.p_values import (
    calibrated_p_values,
    least_significant,
    p_value,
    published_p_values,
    recurrence,
)
from bayescan._inference.study import Context, Fit, Study, high_or_low
from bayescan._space.windows.satscan_windows import SatscanWindows
from bayescan._space.windows.window_set import Window, WindowSet

if TYPE_CHECKING:
    from bayescan._field.scan.window_posterior import WindowPosterior

_N_REACHING = 50  # Calibrated replicates stop when so many have reached the data.

Tested = tuple[Window, dict[str, float]]


def scanners_of(fit: Fit, windows: WindowSet, direction: int) -> list[Scanner]:
    """The published statistic, and the calibrated one if there is any."""
    scanners = scanner_of(fit.problem(direction), windows), fit.calibration(windows, direction)
    return [scanner for scanner in scanners if scanner is not None]


def _null(
    scanner: Scanner,
    settings: Settings,
    key: tuple[int, ...],
    resources: Resources,
    n_reaching: int,
) -> Array:
    """The replicates' maxima, up to the `n_reaching`-th that reaches the data; with 0, all."""
    early_stop = None
    if 0 < n_reaching <= settings.n_replicates:
        best = search_of(scanner, resources, settings.secondary).next()
        early_stop = EarlyStop(best[0], n_reaching) if best else None
    return null_distribution(scanner, settings.n_replicates, key, resources, early_stop)


def calibrated_null(
    scanner: Scanner, settings: Settings, key: tuple[int, ...], resources: Resources
) -> Array:
    """They stop only once the data can no longer be significant, so no verdict depends on it."""
    n_deciding = math.floor(settings.alpha * (settings.n_replicates + 1) + 1e-9)
    n_reaching = max(n_deciding, min(_N_REACHING, math.ceil(settings.n_replicates / 4)))
    return _null(scanner, settings, key, resources, n_reaching)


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
        context = Context(windows, settings.sign, key, resources, notes, bool(settings.calibrate))
        with Progress("Fitting", None, resources.progress):
            fit = study.fit(context)
        with Progress("Preparing the tests", None, resources.progress):
            scanners = scanners_of(fit, windows, settings.sign)
        maxima = [_null(scanners[0], settings, (*key, 0), resources, settings.early_stop)]
        if scanners[1:] and (settings.calibrate or fit.keeps_published):
            maxima.append(calibrated_null(scanners[1], settings, (*key, 1), resources))
        return cls(fit, settings, scanners, maxima, resources, number)

    def test(self, window: Window, index: float | None = None) -> dict[str, float]:
        index = self.scanners[0].value(window) if index is None else index
        test = {"statistic": float(self.fit.report(np.array([index]))[0])}
        test |= published_p_values(index, self.maxima[0], self.settings)
        if len(self.maxima) > 1:
            value = self.scanners[1].value(window)
            test |= calibrated_p_values(value, self.maxima[1], self.settings)
        return test

    def leaders(self, which: int, most: int | None) -> list[Tested]:
        """One test's most likely cluster, then its significant disjoint ones."""
        level = self.settings.alpha
        if self.fit.study.lists_all or isinstance(self.settings.windows, SatscanWindows):
            level = 1 - 1e-9  # SaTScan lists all that beat some replicate.
        searcher = search_of(self.scanners[which], self.resources, self.settings.secondary)
        found: list[Tested] = []
        least = least_significant(self.maxima[which], level)
        while len(found) != most and (best := searcher.next(least if found else -math.inf)):
            if found and p_value(best[0], self.maxima[which]) > level:
                break
            found.append((best[1], self.test(best[1], None if which else best[0])))
        return found

    def choose(self, most: int | None) -> list[Tested]:
        """The windows that either test finds singly, and at most `most` of each test's."""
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
        clusters = []
        for window, test in rows:
            columns = self.fit.describe(
                self.fit.study.within(window), self.settings.sign, len(rows), notes
            )
            columns |= recurrence(test, self.settings)
            if posterior is not None:
                ratio = posterior.ratio_beside(window.members, self._standing(rows))
                columns |= ratio.columns()
                # A window can be low against its neighbours and yet high against the whole map.
                columns["direction"] = high_or_low(ratio.estimate - 1)
            clusters.append(judged(window, test, columns, self.settings, self.number))
        return clusters

    def membership(self, rows: list[Tested]) -> Array | None:
        if self.posterior is None:
            return None
        return self.posterior.membership(len(self.fit.study.sites), self._standing(rows))

    def _standing(self, rows: list[Tested]) -> list[Array]:
        is_calibrated = self.settings.calibrate
        return [
            window.members for window, test in rows if is_calibrated and self.is_significant(test)
        ]
