"""The course of every scan: prepare, draw the null, choose the clusters, describe them."""

import math
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, StatisticError, counted, listing
from bayescan._common.threads import serial_blas
from bayescan._engine.clusters import ClusterSearch
from bayescan._engine.replicates import (
    Resources,
    gumbel_p_value,
    least_significant,
    null_distribution,
    p_value,
)
from bayescan._engine.scanner import Scanner
from bayescan._space.limits import Limits
from bayescan._space.window_set import Window, WindowSet
from bayescan._space.windows import Circular, Windows
from bayescan._studies.base import Context, Study

DIRECTIONS = {"both": 0, "high": 1, "low": -1}


@dataclass
class Settings:
    """The options that shape a result."""

    windows: Windows
    n_replicates: int
    alpha: float
    secondary: str
    max_clusters: int | None
    direction: str
    gumbel: bool
    seed: int

    @property
    def sign(self) -> int:
        return DIRECTIONS[self.direction]


@dataclass
class Cluster:
    """A window, with its test (`statistic`, `p_value`, ...) and the method's own columns."""

    window: Window
    test: dict[str, float]
    columns: dict[str, Any] = field(default_factory=dict)

    def mask(self, n_sites: int) -> Array:
        return np.isin(np.arange(n_sites), self.window.members)


@dataclass
class Findings:
    """`maxima` are the null distributions of the index: the scan's own, then the calibration's.

    `null_distribution` is the first of them on the scale that users read.
    """

    study: Study
    settings: Settings
    maxima: list[Array]
    null_distribution: Array
    clusters: list[Cluster]
    notes: Notes
    limits: Limits = field(default_factory=Limits)

    def windows(self, limits: Limits | None = None) -> WindowSet:
        study, limits = self.study, limits or self.limits
        return WindowSet(self.settings.windows, study.sites, study.counts, Notes(), limits)


def search(
    study: Study, settings: Settings, resources: Resources, notes: Notes, *, describe: bool = True
) -> Findings:
    if settings.sign and not study.about.is_directed:
        raise InputError(
            f"Method {study.about.name!r} finds differences of any kind and has no direction. "
            "Leave direction out."
        )
    if isinstance(settings.windows, Windows):
        settings = replace(settings, windows=settings.windows._frozen(study.sites, notes))
    if len(empty := study.sites.ids[study.counts == 0]):
        notes.add(
            f"{counted(len(empty), 'site')} without data, and so in no window: {listing(empty)}."
        )
    if settings.n_replicates and (settings.n_replicates + 1) * settings.alpha < 1 - 1e-9:
        notes.add(
            f"With {settings.n_replicates} replicates, no p-value can reach {settings.alpha:g}."
        )
    with serial_blas():
        is_sequential = settings.secondary == "sequential"
        most = 1 if is_sequential else settings.max_clusters
        findings = _round(study, settings, 0, most, resources, notes, describe)
        if is_sequential:
            _go_on(study, findings, resources, describe)
    findings.notes = study.sites._notes.merged(notes)
    return findings


def _round(
    study: Study,
    settings: Settings,
    number: int,
    most: int | None,
    resources: Resources,
    notes: Notes,
    describe: bool,
) -> Findings:
    windows, key = (
        WindowSet(settings.windows, study.sites, study.counts, notes),
        (settings.seed, number),
    )
    study = study.prepared(Context(windows, settings.sign, key, resources, notes))
    scanners = _scanners(study, windows, settings)
    searcher = ClusterSearch(scanners[0], resources)  # A user's statistic fails here, and early.
    maxima = [
        null_distribution(scanner, settings.n_replicates, (*key, which), resources)
        for which, scanner in enumerate(scanners)
    ]
    findings = Findings(study, settings, maxima, study.report(maxima[0]), [], notes)
    _choose(findings, searcher, scanners, most, describe)
    return findings


def _scanners(study: Study, windows: WindowSet, settings: Settings) -> list[Scanner]:
    scanners = (
        Scanner(study.problem(settings.sign), windows),
        study.calibration(windows, settings.sign),
    )
    return [scanner for scanner in scanners if scanner is not None]


def _choose(
    findings: Findings,
    searcher: ClusterSearch,
    scanners: list[Scanner],
    most: int | None,
    describe: bool,
) -> None:
    study, settings, clusters = findings.study, findings.settings, findings.clusters
    least = least_significant(findings.maxima[0], settings.alpha)
    while len(clusters) != most and (found := searcher.next(least if clusters else -math.inf)):
        index, window = found
        test = _test(findings, scanners, index, window)
        if clusters and test["p_value"] > settings.alpha:
            break
        clusters.append(Cluster(window, test))
    for cluster in clusters if describe else ():
        inside = cluster.mask(len(study.sites))
        cluster.columns = study.describe(inside, settings.sign, len(clusters), findings.notes)


def _test(
    findings: Findings, scanners: list[Scanner], index: float, window: Window
) -> dict[str, float]:
    test = {
        "statistic": float(findings.study.report(np.array([index]))[0]),
        "p_value": p_value(index, findings.maxima[0]),
    }
    if findings.settings.gumbel:
        test["p_gumbel"] = gumbel_p_value(index, findings.maxima[0])
    if len(scanners) > 1:
        test["p_calibrated"] = p_value(scanners[1].value(window), findings.maxima[1])
    return test


def judged(findings: Findings, windows: list[Window]) -> list[dict[str, float]]:
    """The test of windows that the scan did not choose itself."""
    if not windows:
        return []
    with serial_blas():
        # Single windows need the sites that have data, and not the family's code.
        every = WindowSet(
            Circular(max_share=1), findings.study.sites, findings.study.counts, Notes()
        )
        scanners = _scanners(findings.study, every, findings.settings)
        return [_test(findings, scanners, scanners[0].value(window), window) for window in windows]


def _go_on(study: Study, findings: Findings, resources: Resources, describe: bool) -> None:
    """Remove each significant cluster's individuals, and scan the rest from scratch."""
    settings, clusters = findings.settings, findings.clusters
    while (
        0 < len(clusters) != settings.max_clusters
        and not clusters[-1].test["p_value"] > settings.alpha
    ):
        own_notes = Notes()
        try:
            study = study.without(clusters[-1].mask(len(study.sites)))
            found = _round(
                study, settings, len(clusters), 1, resources, own_notes, describe
            ).clusters
        except StatisticError:
            raise
        except InputError as error:
            findings.notes.add(
                f"The data left after {counted(len(clusters), 'cluster')} cannot be "
                f"scanned: {error}"
            )
            return
        finally:
            findings.notes.doubts += [d for d in own_notes.doubts if d not in findings.notes.doubts]
        if not found or found[0].test["p_value"] > settings.alpha:
            return
        clusters += found


def filtered(findings: Findings, limits: Limits, resources: Resources) -> Findings:
    """The best disjoint windows within more limits, judged against the same null."""
    narrowed = replace(
        findings, clusters=[], notes=findings.notes.merged(), limits=findings.limits & limits
    )
    if findings.settings.secondary == "sequential":
        narrowed.settings = replace(findings.settings, secondary="disjoint")
        narrowed.notes.add("Filtered clusters are disjoint ones, judged against the first null.")
    with serial_blas():
        scanners = _scanners(findings.study, narrowed.windows(), findings.settings)
        searcher = ClusterSearch(scanners[0], resources)
        _choose(narrowed, searcher, scanners, findings.settings.max_clusters, True)
    return narrowed
