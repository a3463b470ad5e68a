"""A finished scan, taken up again: for fewer windows, or for another scan's clusters."""

from __future__ import annotations

import math
from dataclasses import replace

from bayescan._common.errors import (
    InputError,
    Notes,
    UnheardNotes,
)
from bayescan._common.threads import serial_blas
from bayescan._engine.cylinders import scanner_of
from bayescan._engine.replicates import Resources
from bayescan._inference.findings import Cluster, Findings, at_most, judged
from bayescan._inference.joint import JointTest, overlap
from bayescan._inference.listing import Listing, with_published
from bayescan._inference.rounds import Round, scanners_of
from bayescan._space.windows.families import Circular
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.window_set import WindowSet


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
    """Another scan's clusters, with this scan's tests and this scan's ratios.

    Only a scan that judged its clusters together can give them a shrunken ratio.
    """
    if not others:
        return []
    study = findings.study
    settings = findings.settings
    with serial_blas():
        if findings.standing is not None:  # A shrunken ratio pays for the scan's own search.
            windows = findings.windows(Limits())
        else:  # Single windows need the sites that have data, and not the family's code.
            windows = WindowSet(Circular(max_share=1), study.sites, study.counts, Notes())
        joint = joint_test_of(findings, windows, Resources())
        round_ = joint.round_
        if findings.standing is None:
            rows = [(cluster.window, round_.test(cluster.window)) for cluster in others]
            return round_.described(rows, None, UnheardNotes())

        clusters = []
        for window in (cluster.window for cluster in others):
            apart = [own for own in findings.clusters if not overlap(window, own.window)]
            area = Listing(joint).judged(window, joint.test(window), apart)
            inside = study.within(window)
            columns = findings.fit.describe(inside, settings.sign, len(others), UnheardNotes())
            clusters.append(judged(window, area.test, columns | area.columns, settings))
        return clusters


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
    clusters = at_most(clusters, settings.max_clusters)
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
    found = with_published(listing, replace(round_, scanners=[narrowed, joint.first]), notes)
    found["membership"] = findings.membership
    filtered = replace(findings, notes=notes, limits=limits, detectable=math.nan, **found)
    if math.isnan(findings.detectable) or not filtered.clusters:
        return filtered
    return replace(filtered, detectable=joint.detectable_ratio(filtered.yardstick()[1].window))
