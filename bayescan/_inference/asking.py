"""Further questions to a finished calibrated scan, which rebuild its test."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import match_ids
from bayescan._common.threads import serial_blas, thread_count
from bayescan._engine.replicates import Resources
from bayescan._inference.findings import Findings
from bayescan._inference.joint import JointTest
from bayescan._inference.listing import Listing
from bayescan._inference.revisiting import joint_test_of
from bayescan._inference.rounds import calibrated_null
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.window_set import Window


def _rebuilt(findings: Findings) -> JointTest:
    return joint_test_of(findings, findings.windows(Limits()), Resources(thread_count(None)))


def detectable_ratio(findings: Findings, sites: Any) -> float:
    settings = findings.settings
    if findings.variation is None or not (settings.calibrate and settings.n_replicates):
        raise InputError(
            "The detectable ratio needs the calibrated test of frailties or of spatial counts, "
            "with replicates. It is not for values, curves or cylinders, and a result that an "
            "earlier release saved must be run again."
        )
    if (settings.n_replicates + 1) * settings.alpha < 1 - 1e-9:
        raise InputError(
            f"With {settings.n_replicates} replicates no cluster can stand out. Draw more."
        )
    if sites is not None:
        window = _window_of(findings, sites)
    elif not math.isnan(findings.detectable):
        return findings.detectable
    elif findings.clusters:
        window = findings.yardstick()[1].window
    else:
        raise InputError("This scan lists no area. Name one, with sites=[...].")
    with serial_blas():
        return _rebuilt(findings).detectable_ratio(window)


def _window_of(findings: Findings, sites: Any) -> Window:
    study = findings.study
    ids = list(sites) if pd.api.types.is_list_like(sites) else [sites]
    members = np.unique(match_ids(ids, study.sites.ids, "sites", Notes())) if ids else np.arange(0)
    members = members[study.extents[members] > 0]
    if not 0 < len(members) < np.count_nonzero(study.extents):
        raise InputError(
            f"sites must hold some of the data and leave some out, and [{listing(ids)}] do not."
        )
    return Window(members)


class CalibrationPriors(NamedTuple):
    """Other priors for the calibrated test, as multiples of those that a scan used.

    `background_sd` stretches the prior of the background's standard deviation, and `cluster_sd`
    that of a cluster's effect, in the test and in the shrunken ratios.
    """

    background_sd: float = 1.0
    cluster_sd: float = 1.0


ALTERNATIVES = {
    "as scanned": CalibrationPriors(),
    "background sd a quarter": CalibrationPriors(background_sd=0.25),
    "background sd fourfold": CalibrationPriors(background_sd=4),
    "cluster effect halved": CalibrationPriors(cluster_sd=0.5),
    "cluster effect doubled": CalibrationPriors(cluster_sd=2),
}


def repeated_under(findings: Findings, alternatives: dict[str, CalibrationPriors]) -> pd.DataFrame:
    """The listed areas, judged again under each alternative, with the scan's own random numbers.

    A row has the `priors`, the `cluster`, its `p_calibrated`, `verdict` and shrunken ratio, and
    `n_standing`: how many clusters stand out anywhere under those priors. Values and curves have no
    ratio, and no prior on their background's sd, so those alternatives are left out.
    """
    if findings.standing is None:
        raise InputError(
            "This needs a spatial scan with calibrate=True, replicates, and disjoint secondary "
            "clusters. A result that an earlier release saved must be run again."
        )
    rows = []
    with serial_blas():
        original = _rebuilt(findings)
        for label, priors in alternatives.items():
            if priors.background_sd != 1 and findings.variation is None:
                continue
            joint = original if priors == CalibrationPriors() else _under(original, priors)
            rows += judged_again(findings, joint, label)
    table = pd.DataFrame(rows)
    if findings.fit.own_unit is not None:
        table = table.rename(columns={"shrunk_ratio": "shrunk_effect"})
    return table


def judged_again(findings: Findings, joint: JointTest, label: str) -> list[dict[str, Any]]:
    """A row for each of a scan's listed areas, as another test judges it."""
    listed = Listing(joint)
    rows = []
    for number, cluster in enumerate(findings.clusters, 1):
        others = [other for other in findings.clusters if other is not cluster]
        test = joint.test(cluster.window)
        area = listed.judged(cluster.window, test, others)
        row = {"priors": label, "cluster": number, "p_calibrated": test["p_calibrated"]}
        row["verdict"] = area.verdict
        for name in ("shrunk_ratio", "shrunk_lower", "shrunk_upper"):
            if name in area.columns:
                row[name] = findings.fit.shown(area.columns[name])
        rows.append(row | {"n_standing": len(joint.standing)})
    return rows


def _under(original: JointTest, priors: CalibrationPriors) -> JointTest:
    """All the steps of the test, taken afresh."""
    round_ = original.round_
    settings = round_.settings
    origin = original.first.factors.origin
    background = origin.background.stretched(priors.background_sd, priors.cluster_sd)
    scanner = original.first.with_factors(replace(origin, background=background).factors())
    null = calibrated_null(scanner, settings, (settings.seed, 0, 1), round_.resources)
    round_ = replace(
        round_, scanners=[round_.scanners[0], scanner], maxima=[round_.maxima[0], null]
    )
    joint = JointTest(round_, [], [null])
    joint.run()
    return joint
