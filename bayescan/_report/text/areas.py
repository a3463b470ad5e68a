"""One area in words: where it is, its verdict, its effect and its test."""

import math

import numpy as np

from bayescan._common.errors import counted, listing
from bayescan._inference.findings import CHANCE, DIFFERS, STANDS_OUT, Cluster, Findings
from bayescan._inference.p_values import is_beyond_replicates
from bayescan._report.presenter import Presenter
from bayescan._report.tables import cluster_row
from bayescan._report.text.wording import capitalised, figure, more_or_fewer

_MOST_IDS = 12
_MOST_NAMES = 5


def is_disputed(findings: Findings, cluster: Cluster) -> bool:
    """Whether the tests disagree on an area whose verdict is "chance"."""
    alpha = findings.settings.alpha
    if cluster.test["p_value"] <= alpha:
        return True
    found = [other for other in findings.published if other.is_significant]
    members = set(cluster.window.members.tolist())
    if any(members.intersection(other.window.members.tolist()) for other in found):
        return True
    return cluster is findings.clusters[0] and findings.p_flat <= alpha


def verdict_words(findings: Findings, cluster: Cluster) -> str:
    """For a table or a legend. Without replicates it is empty."""
    if cluster.columns.get("broad_slope"):
        return "broad slope"
    if cluster.verdict == CHANCE:
        return "weak evidence" if is_disputed(findings, cluster) else "may be chance"
    return cluster.verdict or ""


def verdict_clause(findings: Findings, cluster: Cluster) -> str:
    if cluster.verdict == DIFFERS and not cluster.columns.get("broad_slope"):
        return " differs, but does not stand out" if findings.settings.calibrate else " differs"
    clauses = {
        STANDS_OUT: " stands out",
        "broad slope": " is a broad slope of the map",
        "weak evidence": " has weak evidence",
        "may be chance": " may be chance",
    }
    return clauses.get(verdict_words(findings, cluster), "")


def _period_text(findings: Findings, cluster: Cluster) -> str:
    window = cluster.window
    if "start" not in window.details or not window.span:
        return ""
    return f", {findings.settings.windows._span_words(*window.span)}"  # type: ignore[attr-defined]


def place_text(findings: Findings, cluster: Cluster) -> str:
    """Where a cluster is: its size, and its sites unless they are people."""
    study = findings.study_of(cluster)
    window = cluster.window
    members = window.members
    heads = study.headcount(study.within(window))
    text = counted(len(members), "site")
    # The sentence on the effect counts cases.
    if (heads != len(members) or study.sites_are_people) and study.nouns[1] != "cases":
        text = f"{counted(heads, *study.called)} at {text}"
    if not study.sites_are_people and len(members) < np.count_nonzero(study.extents):
        most_named = _MOST_IDS
        if study.sites.names is not None:
            members = members[np.argsort(-study.counts[members], kind="stable")]
            most_named = _MOST_NAMES
        text += f" ({listing(study.sites._labels[members], most_named, quote=False)})"
    if window.radius > 0:
        text += f", radius {figure(window.radius, 3)}"
        if not findings.settings.windows._in_space._has_own_unit:
            text += f" {study.sites.unit}"
    return text + _period_text(findings, cluster)


def brief_place(findings: Findings, cluster: Cluster) -> str:
    """As in 'Campinas and 19 other sites', after its largest site. It tells no headcount."""
    study = findings.study
    members = cluster.window.members
    if study.sites_are_people:
        return ""
    if len(members) >= np.count_nonzero(study.extents):
        return "the whole map"
    largest = str(study.sites._labels[members[study.counts[members].argmax()]])
    if study.sites.names is None and largest.isdigit():
        largest = f"site {largest}"
    if len(members) == 1:
        return largest
    return f"{largest} and {counted(len(members) - 1, 'other site')}"


def _shrunken_text(presenter: Presenter, cluster: Cluster) -> str:
    columns = cluster.columns
    interval = presenter.interval_text(
        columns["shrunk_ratio"], columns["shrunk_lower"], columns["shrunk_upper"]
    )
    return f"{presenter.ratio_name} {interval}"


def effect_text(presenter: Presenter, cluster: Cluster) -> str:
    row = cluster_row(presenter.findings, cluster)
    if "shrunk_ratio" not in cluster.columns:
        return presenter.effect(row)
    text = f"{capitalised(_shrunken_text(presenter, cluster))} against the rest of the map"
    support = presenter.support(row)
    return f"{text}, from {support}." if support else f"{text}."


def recurrence_text(findings: Findings, cluster: Cluster) -> str:
    """As in 'once in 3 years'. It is empty if there is none, or if the alarm is a common one."""
    settings = findings.settings
    days = cluster.columns.get("recurrence_days", math.nan)
    if math.isnan(days) or not cluster.test[settings.decisive] <= 0.5:
        return ""
    is_bound = not settings.gumbel and is_at_floor(findings, cluster)
    duration = settings.windows._duration_words(days)  # type: ignore[attr-defined]
    if settings.gumbel and is_beyond_replicates(cluster.test[settings.decisive], settings):
        duration += " (extrapolated by Gumbel's law)"
    return f"{'at most once' if is_bound else 'once'} in {duration}"


def is_at_floor(findings: Findings, cluster: Cluster) -> bool:
    """Whether no replicate reached the cluster, so that its p-value is only a bound."""
    settings = findings.settings
    return math.isclose(cluster.test[settings.decisive] * (settings.n_replicates + 1), 1)


def _test_text(findings: Findings, cluster: Cluster) -> str:
    """The test that decides."""
    settings = findings.settings
    test = cluster.test
    if settings.calibrate and settings.n_replicates:
        parts = [f"Calibrated p = {figure(test['p_calibrated'], 3)}"]
        gumbel = test.get("p_calibrated_gumbel", math.nan)
    else:
        parts = [f"Statistic {figure(test['statistic'], 4)}"]
        if settings.n_replicates:
            parts.append(f"p = {figure(test['p_value'], 3)}")
        gumbel = test.get("p_gumbel", math.nan)
    if not math.isnan(gumbel) and gumbel != test.get(settings.decisive):
        parts.append(f"Gumbel p = {figure(gumbel, 3)}")
    if often := recurrence_text(findings, cluster):
        parts.append(f"so chance would raise such an alarm {often}")
    return f"{', '.join(parts)}."


def cluster_sentence(presenter: Presenter, number: int, cluster: Cluster) -> str:
    """One verdict, one ratio, its absolute effect, and one p-value."""
    findings = presenter.findings
    where = place_text(findings, cluster)
    if way := presenter.way(cluster):
        preposition = "at" if findings.study.nouns[1] == "cases" else "for"
        where = f"{way} {preposition} {where}"
    sentences = [
        f"Cluster {number}{verdict_clause(findings, cluster)}: {where}.",
        presenter.contrast(cluster),
        effect_text(presenter, cluster),
        presenter.absolute_effect(number),
        _test_text(findings, cluster),
    ]
    return " ".join(filter(None, sentences))


def digest(presenter: Presenter, number: int, *, has_figures: bool = True) -> str:
    """An area in a line or two, for a report's first screen."""
    findings = presenter.findings
    cluster = presenter.cluster(number)
    text = f"Cluster {number}"
    if place := brief_place(findings, cluster):
        text += f", {place}"
    text += _period_text(findings, cluster)
    way = presenter.way(cluster)
    if not has_figures:
        return f"{text}: {way}." if way else f"{text}."
    if "shrunk_ratio" not in cluster.columns:
        sentences = [
            f"{text}: {way}." if way else f"{text}.",
            presenter.contrast(cluster),
            effect_text(presenter, cluster),
        ]
        return " ".join(filter(None, sentences))
    text += f": {way}, {_shrunken_text(presenter, cluster)}"
    if (excess := presenter.excess(number)) is not None:
        text += f", or about {more_or_fewer(excess.estimate)} {excess.noun}{excess.when}"
    return f"{text}."
