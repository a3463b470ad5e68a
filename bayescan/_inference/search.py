"""The course of every scan: fit, draw the null, choose the clusters, describe them."""

from __future__ import annotations

from dataclasses import replace
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, StatisticError, counted, listing
from bayescan._common.progress import Progress
from bayescan._common.threads import serial_blas
from bayescan._engine.replicates import Resources
from bayescan._inference.dry_run import stop_if_dry
from bayescan._inference.findings import Cluster, Findings, at_most
from bayescan._inference.gini import by_gini
from bayescan._inference.joint import MOST_STANDING, JointTest
from bayescan._inference.listing import Listing, with_published
from bayescan._inference.options import Settings
from bayescan._inference.revisiting import filtered
from bayescan._inference.rounds import Round, Tested
from bayescan._inference.study import Study
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.families import Windows
from bayescan._space.windows.overlap import OVERLAPS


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
    if settings.secondary == "sequential" and (reason := study.why_not_sequential()):
        raise InputError(f"secondary='sequential' is not possible here. {reason} Leave it out.")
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
    found = with_published(listing, joint.round_, notes)
    return found | {"standing": joint.standing, "further_maxima": joint.nulls[1:]}


def _singly(study: Study, first: Round, notes: Notes) -> dict[str, Any]:
    settings = first.settings
    if settings.secondary == "sequential":
        clusters, membership = _sequence(study, first, notes)
    else:
        rows = first.choose(settings.max_clusters)
        clusters = first.described(rows, first.posterior, notes)
        membership = first.membership(rows)
    clusters = at_most(clusters, settings.max_clusters)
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


def _is_news(row: Tested, round_: Round, listed: list[Cluster]) -> bool:
    """Whether a sequential scan lists a window that it does not remove."""
    window, test = row
    if round_.number == 0:
        return True
    is_listed = any(np.array_equal(window.members, each.window.members) for each in listed)
    is_published = round_.fit.keeps_published and test["p_value"] <= round_.settings.alpha
    return is_published and not is_listed


def _sequence(study: Study, round_: Round, notes: Notes) -> tuple[list[Cluster], Array | None]:
    """Remove each significant cluster's individuals, and scan the rest from scratch."""
    settings = round_.settings
    clusters: list[Cluster] = []
    shares = []
    while True:
        chosen = round_.choose(1)
        # Without replicates a p-value is NaN, and every round's best window is removed.
        removed = next(
            (row for row in chosen if not row[1][settings.decisive] > settings.alpha), None
        )
        if chosen and chosen[0] is removed:
            chosen = chosen[:1]
        rows = [row for row in chosen if row is removed or _is_news(row, round_, clusters)]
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
