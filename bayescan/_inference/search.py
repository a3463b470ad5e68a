"""The course of every scan: fit, draw the null, choose the clusters, describe them."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, StatisticError, counted, listing
from bayescan._common.progress import Progress
from bayescan._common.threads import serial_blas
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.replicates import Resources
from bayescan._inference.dry_run import stop_if_dry
from bayescan._inference.findings import CHANCE, DIFFERS, Cluster, Findings, judged
from bayescan._inference.gini import by_gini
from bayescan._inference.joint import MOST_STANDING, JointTest
from bayescan._inference.listing import Listing
from bayescan._inference.options import Settings
from bayescan._inference.rounds import Round, scanners_of
from bayescan._inference.study import Study
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Circular, Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.overlap import OVERLAPS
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
    if settings.secondary in OVERLAPS and settings.calibrate and not study.has_periods:
        raise InputError(
            f"secondary={settings.secondary!r} lets clusters overlap, and the calibrated test "
            "judges disjoint ones together. Leave it out, or give calibrate=False."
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
    of_the_data = notes.merged()
    settings = settled(study, settings, notes)
    stop_if_dry(study, settings, notes)
    with serial_blas():
        first = Round.run(study, settings, 0, resources, notes)
        joint = JointTest(first, [], first.maxima[1:])
        with Progress("Judging the clusters", None, resources.progress):
            if _is_judged_together(first):
                found = _together(joint, notes)
            else:
                found = _singly(study, first, notes)
        first.fit.review(found["clusters"], notes)
        findings = Findings(
            fit=first.fit,
            settings=settings,
            maxima=first.maxima,
            null_distribution=first.fit.report(first.maxima[0]),
            notes=study.sites._notes.merged(notes.after_scan(of_the_data)),
            **found,
        )
        with Progress("Measuring the variation", None, resources.progress):
            findings = _with_answers(findings, joint)
    if settings.secondary != "gini":
        return findings
    return by_gini(findings, lambda limits: filtered(findings, limits, resources))


def _is_judged_together(round_: Round) -> bool:
    """A sequential scan removes its clusters instead, and cylinders have no model to join."""
    settings = round_.settings
    is_tested = bool(settings.calibrate and settings.n_replicates)
    return is_tested and settings.secondary != "sequential" and hasattr(round_.scanners[1], "given")


def _together(joint: JointTest, notes: Notes) -> dict[str, Any]:
    settings = joint.round_.settings
    next_best = joint.run()
    if settings.max_clusters is None and len(joint.standing) == MOST_STANDING:
        notes.add(f"The search ended at {MOST_STANDING} clusters. For more, give max_clusters.")
    listing = Listing(joint)
    for cluster in joint.standing:
        listing.add_standing(cluster.window, cluster.test)
    if next_best is not None:
        listing.add_next_best(next_best)
    found = _with_published(listing, joint.round_, notes)
    return found | {"standing": joint.standing, "further_maxima": joint.nulls[1:]}


def _with_published(listing: Listing, round_: Round, notes: Notes) -> dict[str, Any]:
    """The list once the published test's areas are added, and that test's own clusters."""
    settings = round_.settings
    published = []
    for window, test in round_.leaders(0, settings.max_clusters):
        is_significant = test["p_value"] <= settings.alpha
        own_test = {name: value for name, value in test.items() if name != "p_calibrated"}
        verdict = DIFFERS if is_significant else CHANCE
        published.append(Cluster(window, own_test, {}, is_significant, verdict))
        if is_significant and len(listing.areas) != settings.max_clusters:
            listing.add_published(window)
    clusters, membership = listing.described(notes)
    return {"clusters": clusters, "membership": membership, "published": published}


def _singly(study: Study, first: Round, notes: Notes) -> dict[str, Any]:
    settings = first.settings
    if settings.secondary == "sequential":
        clusters, membership = _sequence(study, first, notes)
    else:
        rows = first.choose(settings.max_clusters)
        clusters = first.described(rows, first.posterior, notes)
        membership = first.membership(rows)
    clusters = _at_most(clusters, settings.max_clusters)
    _note_published_cluster(first, clusters, notes)
    return {"clusters": clusters, "membership": membership}


def _with_answers(findings: Findings, joint: JointTest) -> Findings:
    """How much the map varies; and where nothing stands out, what could have."""
    posterior = joint.round_.posterior
    if posterior is None:
        return findings
    findings = replace(
        findings, log_bayes_factor_any=posterior.log_bayes_factor, variation=joint.variation()
    )
    if not (findings.settings.calibrate and findings.settings.n_replicates and findings.clusters):
        return findings
    if any(cluster.is_significant for cluster in findings.clusters):
        return findings
    if findings.fit.keeps_published:
        findings = replace(findings, p_flat=joint.p_flat())
    return replace(findings, detectable=joint.detectable_ratio(findings.yardstick()[1].window))


def _note_published_cluster(round_: Round, clusters: list[Cluster], notes: Notes) -> None:
    """Where the calibrated statistic alone chooses, say what became of the published cluster."""
    settings = round_.settings
    sites = round_.fit.study.sites
    if not (settings.calibrate and settings.n_replicates) or round_.fit.keeps_published:
        return
    if round_.fit.study.has_periods:  # Both tests have one statistic, and so one first cluster.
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
    settings = round_.settings
    clusters: list[Cluster] = []
    shares = []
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
        now = round_.test(cluster.window)["statistic"]
        then = cluster.test["statistic"]
        if not cluster.round and not math.isclose(now, then, rel_tol=1e-5, abs_tol=1e-9):
            raise InputError(
                f"The statistic {findings.study.about.name!r} now gives {now:.6g} for the first "
                f"cluster, where the scan had {then:.6g}. Load the result with the same code and "
                "settings in method=."
            )
    return round_


def joint_test_of(findings: Findings, windows: WindowSet, resources: Resources) -> JointTest:
    """The steps of a calibrated scan, made again. One that judged singly has the first alone."""
    nulls = [*findings.maxima[1:], *findings.further_maxima]
    return JointTest(_again(findings, windows, resources), findings.standing or [], nulls)


def tested_alike(findings: Findings, others: list[Cluster]) -> list[Cluster]:
    """Another scan's clusters, under this scan's tests."""
    if not others:
        return []
    study = findings.study
    with serial_blas():
        # Single windows need the sites that have data, and not the family's code.
        every = WindowSet(Circular(max_share=1), study.sites, study.counts, Notes())
        joint = joint_test_of(findings, every, Resources())
        test = joint.round_.test if findings.standing is None else joint.test
        has_ratio = any("shrunk_ratio" in cluster.columns for cluster in findings.clusters)
        return [
            judged(
                cluster.window,
                test(cluster.window),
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
    notes = findings.notes.merged()
    settings = findings.settings
    limits = findings.limits & limits
    if findings.standing is not None:
        with serial_blas():
            return _filtered_together(findings, limits, resources, notes)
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
        findings,
        settings=settings,
        clusters=clusters,
        notes=notes,
        limits=limits,
        gini=None,
        detectable=math.nan,
    )


def _filtered_together(
    findings: Findings, limits: Limits, resources: Resources, notes: Notes
) -> Findings:
    """The models and the replicates stay those of the whole search, which has to be paid for."""
    joint = joint_test_of(findings, findings.windows(Limits()), resources)
    round_ = joint.round_
    windows = findings.windows(limits)
    tested = [(window, joint.test(window)) for window in joint.leaders_among(windows)]
    tested.sort(key=lambda item: (item[1]["p_calibrated"], joint.step_of(item[0])))
    listing = Listing(joint)
    for window, test in tested:
        if round_.is_significant(test):
            listing.add_standing(window, test)
    others = [window for window, test in tested if not round_.is_significant(test)]
    if others:
        listing.add_next_best(others[0])
    narrowed = scanner_of(findings.fit.problem(findings.settings.sign), windows)
    found = _with_published(listing, replace(round_, scanners=[narrowed, joint.first]), notes)
    found["membership"] = findings.membership
    filtered = replace(findings, notes=notes, limits=limits, detectable=math.nan, **found)
    if math.isnan(findings.detectable) or not filtered.clusters:
        return filtered
    return replace(filtered, detectable=joint.detectable_ratio(filtered.yardstick()[1].window))
