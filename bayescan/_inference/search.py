"""The course of every scan: fit, draw the null, choose the clusters, describe them."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, StatisticError, counted, listing
from bayescan._common.threads import serial_blas
from bayescan._engine.replicates import Resources
from bayescan._inference.dry_run import stop_if_dry
from bayescan._inference.findings import Cluster, Findings, judged
from bayescan._inference.gini import by_gini
from bayescan._inference.options import Settings
from bayescan._inference.rounds import Round, scanners_of
from bayescan._inference.study import Study
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.window_set import WindowSet


def settled(study: Study, settings: Settings, notes: Notes) -> Settings:
    """The settings for this study, once it is sure that they suit it."""
    name = study.about.name
    if settings.sign and not study.about.is_directed:
        raise InputError(
            f"Method {name!r} finds differences of any kind and has no direction. "
            "Leave direction out."
        )
    if settings.calibrate and (reason := study.why_not_calibrated()):
        raise InputError(f"calibrate=True is not possible with method {name!r} here. {reason}")
    if isinstance(settings.windows, Cylinders) and not study.has_periods:
        raise InputError(
            f"Method {name!r} has no time axis here. Cylinders are for scan_counts and the "
            f"classical survival scans, with date_col."
        )
    if settings.calibrate is None:
        settings = replace(settings, calibrate=study.calibrates_by_default)
    if settings.secondary == "gini" and (
        settings.calibrate or not settings.n_replicates or study.n_cases is None
    ):
        raise InputError(
            "secondary='gini' is for spatial Poisson and Bernoulli scans, with replicates "
            "and without calibrate. Leave it out."
        )
    if isinstance(settings.windows, Windows):
        settings = replace(settings, windows=settings.windows._frozen(study.sites, notes))
    if len(empty := study.sites.ids[study.extents == 0]):
        notes.add(
            f"{counted(len(empty), 'site')} without data, and so in no window: {listing(empty)}."
        )
    if settings.n_replicates and (settings.n_replicates + 1) * settings.alpha < 1 - 1e-9:
        notes.add(
            f"With {settings.n_replicates} replicates, no p-value can reach {settings.alpha:g}."
        )
    return settings


def search(study: Study, settings: Settings, resources: Resources, notes: Notes) -> Findings:
    settings = settled(study, settings, notes)
    stop_if_dry(study, settings, notes)
    with serial_blas():
        first = Round.run(study, settings, 0, resources, notes)
        if settings.secondary == "sequential":
            clusters, membership = _sequence(study, first, notes)
        else:
            rows = first.choose(settings.max_clusters)
            clusters, membership = (
                first.described(rows, first.posterior, notes),
                first.membership(rows),
            )
        clusters = _at_most(clusters, settings.max_clusters)
        first.fit.review(clusters, notes)
        _note_published_cluster(first, clusters, notes)
    findings = Findings(
        first.fit,
        settings,
        first.maxima,
        first.fit.report(first.maxima[0]),
        clusters,
        study.sites._notes.merged(notes),
        Limits(),
        membership,
        math.nan if first.posterior is None else first.posterior.log_bayes_factor,
    )
    if settings.secondary != "gini":
        return findings
    return by_gini(findings, lambda limits: filtered(findings, limits, resources))


def _note_published_cluster(round_: Round, clusters: list[Cluster], notes: Notes) -> None:
    """Where the calibrated statistic alone chooses, say what became of the published cluster."""
    settings, sites = round_.settings, round_.fit.study.sites
    if not (settings.calibrate and settings.n_replicates) or round_.fit.keeps_published:
        return
    for window, test in round_.leaders(0, 1):
        is_listed = any(np.array_equal(window.members, c.window.members) for c in clusters)
        if test["p_value"] <= settings.alpha and not is_listed:
            notes.add(
                f"Without calibration, the first cluster is another, of "
                f"{counted(len(window.members), 'site')} ({listing(sites.ids[window.members])}). "
                f"Its p-value is {test['p_value']:.3g}, and its calibrated one "
                f"{test['p_calibrated']:.3g}."
            )


def _at_most(clusters: list[Cluster], most: int | None) -> list[Cluster]:
    """Where two tests find more than the user wants, the significant ones stay."""
    kept = set(sorted(clusters, key=lambda cluster: not cluster.is_significant)[:most])
    return [cluster for cluster in clusters if cluster in kept]


def _sequence(study: Study, round_: Round, notes: Notes) -> tuple[list[Cluster], Array | None]:
    """Remove each significant cluster's individuals, and scan the rest from scratch."""
    settings, clusters, shares = round_.settings, list[Cluster](), []
    while True:
        rows = round_.choose(1)
        removed = next(
            (row for row in rows if not row[1][settings.decisive] > settings.alpha), None
        )
        known = {cluster.window.members.tobytes() for cluster in clusters}
        rows = [
            row
            for row in (rows[:1] if rows and rows[0] is removed else rows)
            if row is removed
            or not round_.number
            or (
                round_.fit.keeps_published
                and row[1]["p_value"] <= settings.alpha
                and row[0].members.tobytes() not in known
            )
        ]
        clusters += round_.described(rows, round_.posterior if rows else None, notes)
        if (removed or not round_.number) and (share := round_.membership(rows)) is not None:
            shares.append(share)
        if removed is None or round_.number + 1 == settings.max_clusters:
            break
        own_notes = Notes()
        try:
            study = study.without(np.isin(np.arange(len(study.sites)), removed[0].members))
            round_ = Round.run(study, settings, round_.number + 1, round_.resources, own_notes)
        except StatisticError:
            raise
        except InputError as error:
            left = counted(round_.number + 1, "cluster")
            notes.add(f"The data left after {left} cannot be scanned: {error}")
            break
        finally:
            notes.keep(*own_notes.doubts)
    return clusters, np.max(shares, axis=0) if shares else None


def _again(findings: Findings, windows: WindowSet, resources: Resources) -> Round:
    """The first round's tests, on other windows."""
    scanners = scanners_of(findings.fit, windows, findings.settings.sign)
    round_ = Round(findings.fit, findings.settings, scanners, findings.maxima, resources)
    for cluster in findings.clusters[:1]:
        now, then = round_.test(cluster.window)["statistic"], cluster.test["statistic"]
        if not cluster.round and not math.isclose(now, then, rel_tol=1e-5, abs_tol=1e-9):
            raise InputError(
                f"The statistic {findings.study.about.name!r} now gives {now:.6g} for the first "
                f"cluster, where the scan had {then:.6g}. Load the result with the same code and "
                "settings in method=."
            )
    return round_


def tested_alike(findings: Findings, others: list[Cluster]) -> list[Cluster]:
    """Another scan's clusters, under this scan's tests."""
    if not others:
        return []
    study = findings.study
    with serial_blas():
        # Single windows need the sites that have data, and not the family's code.
        every = WindowSet(Circular(max_share=1), study.sites, study.counts, Notes())
        round_ = _again(findings, every, Resources())
        has_ratio = any("shrunk_ratio" in cluster.columns for cluster in findings.clusters)
        return [
            judged(
                cluster.window,
                round_.test(cluster.window),
                {
                    k: v
                    for k, v in cluster.columns.items()
                    if has_ratio or not k.startswith("shrunk")
                },
                findings.settings,
            )
            for cluster in others
        ]


def filtered(findings: Findings, limits: Limits, resources: Resources) -> Findings:
    """The best disjoint windows within more limits, judged against the same null."""
    notes, settings, limits = findings.notes.merged(), findings.settings, findings.limits & limits
    if settings.secondary == "sequential":
        settings = replace(settings, secondary="disjoint")
        notes.add("Filtered clusters are disjoint ones, judged against the first null.")
    with serial_blas():
        round_ = _again(findings, findings.windows(limits), resources)
        # The shrunken ratio pays for the whole search, and not for the narrower one.
        has_posterior = findings.membership is not None
        posterior = (
            _again(findings, findings.windows(Limits()), resources).posterior
            if has_posterior
            else None
        )
        clusters = round_.described(round_.choose(settings.max_clusters), posterior, notes)
    clusters = _at_most(clusters, settings.max_clusters)
    return replace(
        findings, settings=settings, clusters=clusters, notes=notes, limits=limits, gini=None
    )
