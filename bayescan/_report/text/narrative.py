"""The findings in plain words."""

import math

import numpy as np
import pandas as pd

from bayescan._common.errors import counted, in_prose, listing
from bayescan._inference.findings import CHANCE, DIFFERS, STANDS_OUT, Cluster, Findings
from bayescan._report.presenter import Presenter, data_sentence
from bayescan._report.tables import cluster_row, comparison_table
from bayescan._report.text.answers import (
    answers,
    has_general_variation,
    is_disputed,
    lead,
    opening,
)
from bayescan._report.text.wording import Section, alike, capitalised, figure

__all__ = ["MOST_TOLD", "cluster_sentence", "lead", "opening", "place_text", "readings"]

MOST_TOLD = 10
MOST_COMPARED = 3
_MOST_PUBLISHED = 5


def place_text(findings: Findings, cluster: Cluster) -> str:
    """Where a cluster is: its size, and its sites unless they are people."""
    study = findings.study_of(cluster)
    window = cluster.window
    windows = findings.settings.windows
    members = window.members
    heads = study.headcount(study.within(window))
    text = counted(len(members), "site")
    # The sentence on the effect counts cases.
    if (heads != len(members) or study.sites_are_people) and study.nouns[1] != "cases":
        text = f"{counted(heads, *study.called)} at {text}"
    if not study.sites_are_people and len(members) < np.count_nonzero(study.extents):
        most_named = 12
        if study.sites.names is not None:
            members = members[np.argsort(-study.counts[members], kind="stable")]
            most_named = 5
        text += f" ({listing(study.sites._labels[members], most_named, quote=False)})"
    if window.radius > 0:
        text += f", radius {figure(window.radius, 3)}"
        if not windows._in_space._has_own_unit:
            text += f" {study.sites.unit}"
    if "start" in window.details and window.span:
        text += f", {windows._span_words(*window.span)}"  # type: ignore[attr-defined]
    return text


def _verdict_text(findings: Findings, cluster: Cluster) -> str:
    if cluster.verdict == STANDS_OUT:
        return " stands out"
    if cluster.columns.get("broad_slope"):
        return " is a broad slope of the map, with no sign of a border"
    if cluster.verdict == DIFFERS:
        return " differs, but does not stand out" if findings.settings.calibrate else " differs"
    if cluster.verdict == CHANCE:
        return " has weak evidence" if is_disputed(findings, cluster) else " may be chance"
    return ""


def _effect_text(presenter: Presenter, cluster: Cluster) -> str:
    row = cluster_row(presenter.findings, cluster)
    if "shrunk_ratio" not in cluster.columns:
        return presenter.effect(row)
    ratio = presenter.interval_text(
        *(cluster.columns[f"shrunk_{part}"] for part in ("ratio", "lower", "upper"))
    )
    text = f"{capitalised(presenter.ratio_name)} {ratio} against the rest of the map"
    support = presenter.support(row)
    return f"{text}, from {support}." if support else f"{text}."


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
    p_value = test.get(settings.decisive, math.nan)
    if not math.isnan(gumbel) and gumbel != p_value:
        parts.append(f"Gumbel p = {figure(gumbel, 3)}")
    days = cluster.columns.get("recurrence_days", math.nan)
    if not math.isnan(days) and p_value <= 0.5:
        is_bound = not settings.gumbel and p_value * (settings.n_replicates + 1) < 1.5
        often = "at most once" if is_bound else "once"
        duration = settings.windows._duration_words(days)  # type: ignore[attr-defined]
        parts.append(f"so chance would raise such an alarm {often} in {duration}")
    return f"{', '.join(parts)}."


def cluster_sentence(presenter: Presenter, number: int, cluster: Cluster) -> str:
    """One verdict, one ratio, its absolute effect, and one p-value."""
    findings = presenter.findings
    where = place_text(findings, cluster)
    if way := presenter.way(cluster):
        where = f"{way} {'at' if findings.study.nouns[1] == 'cases' else 'for'} {where}"
    sentences = [
        f"Cluster {number}{_verdict_text(findings, cluster)}: {where}.",
        presenter.contrast(cluster),
        _effect_text(presenter, cluster),
        presenter.absolute_effect(number),
        _test_text(findings, cluster),
    ]
    return " ".join(filter(None, sentences))


def _leaves_out_others(findings: Findings, cluster: Cluster) -> bool:
    n_outside = np.count_nonzero(findings.study_of(cluster).extents) - len(cluster.window.members)
    return bool(findings.rest_of(cluster).sum() < n_outside)


def readings(findings: Findings) -> list[str]:
    """How to read what this scan in particular shows."""
    clusters = findings.clusters
    sentences = []
    if findings.settings.calibrate and findings.settings.n_replicates and clusters:
        sentences.append(
            "The calibrated p-value asks whether an area is more extreme than the variation in "
            "these data would produce somewhere anyway. So an area can truly differ, and yet not "
            "stand out."
        )
    if any("shrunk_ratio" in cluster.columns for cluster in clusters):
        sentences.append(
            "Effects are shrunken, to allow for each area's having been picked as extreme."
        )
        if any(_leaves_out_others(findings, cluster) for cluster in clusters):
            sentences.append(
                "The rest of the map leaves out other areas that differ, but keeps broad slopes."
            )
    if has_general_variation(findings) and findings.study.why_not_calibrated() is None:
        sentences.append("To allow for the map's general variation, run again with calibrate=True.")
    return [" ".join(sentences)] if sentences else []


def _published_sentence(presenter: Presenter, found: Cluster) -> str:
    """One of the published test's clusters, and what became of it."""
    findings = presenter.findings
    test = f"statistic {figure(found.test['statistic'], 4)}, p = {figure(found.test['p_value'], 3)}"
    if not math.isnan(gumbel := found.test.get("p_gumbel", math.nan)):
        test += f", Gumbel p = {figure(gumbel, 3)}"
    overlapped = []
    for number, cluster in enumerate(findings.clusters, 1):
        is_same_time = cluster.window.span == found.window.span
        if is_same_time and np.array_equal(cluster.window.members, found.window.members):
            ordinary = presenter.ordinary_effect(cluster_row(findings, cluster))
            return f"Cluster {number}: {test}{f'; {ordinary}' if ordinary else ''}."
        if np.isin(found.window.members, cluster.window.members).any():
            overlapped.append(str(number))
    text = f"{capitalised(place_text(findings, found))}: {test}."
    if overlapped:
        noun = "clusters" if len(overlapped) > 1 else "cluster"
        return f"{text} It overlaps {noun} {in_prose(overlapped)}, and is not listed on its own."
    if not found.is_significant or len(findings.clusters) == findings.settings.max_clusters:
        return text
    return f"{text} It is not listed, since the model of the whole map does not set it apart."


def _published_sections(presenter: Presenter) -> list[Section]:
    findings = presenter.findings
    settings = findings.settings
    heading, points = presenter.published_part()
    if not (settings.calibrate and settings.n_replicates):
        return [Section(heading, [points])] if points else []
    found = findings.published or findings.clusters
    told = [_published_sentence(presenter, cluster) for cluster in found[:_MOST_PUBLISHED]]
    if len(found) > _MOST_PUBLISHED:
        told.append(f"There are {len(found) - _MOST_PUBLISHED:,} more.")
    if not math.isnan(findings.p_flat):
        told.append(
            "If sites are taken to be alike but for one cluster, as in the classical scans, the "
            f"test for a cluster anywhere has p = {figure(findings.p_flat, 3)}."
        )
    varying = "counts vary by more than chance" if findings.study.has_periods else "a map varies"
    introduction = (
        f"These uncalibrated results are for comparison with other studies. Where {varying}, "
        "this test finds clusters more often than its level says, so the calibrated one decides."
    )
    return [Section(heading, [introduction, [*points, *told]])] if points or told else []


def _groups(presenter: Presenter, quartiles: bool | None) -> pd.DataFrame:
    """Inside and outside, rounded alike within a variable's measures of level."""
    study = presenter.study
    table = comparison_table(presenter.findings, quartiles, MOST_COMPARED)
    rows = {}
    for (variable, measure), values in table.iterrows():
        if measure == "number":
            label = study.called[1] if variable == study.nouns[1] else variable
            is_repeated = (variable, "observed") in table.index
            if is_repeated and values.equals(table.loc[(variable, "observed")]):
                continue
        else:
            label = f"{variable}, {presenter.measure_label(measure)}"
        if measure == "expected":
            rows[label] = [f"{value:,.1f}" if value >= 1 else figure(value, 2) for value in values]
        else:
            spread = table.loc[(variable, "sd")].max() if measure == "mean" else 0
            rows[label] = alike(values, spread)
    return (
        pd.DataFrame.from_dict(rows, "index", columns=table.columns).rename_axis("").reset_index()
    )


def _search_sentence(presenter: Presenter) -> str:
    findings = presenter.findings
    settings = findings.settings
    text = f"Search: {settings.windows._words(findings.study.limited)}"
    if findings.limits.given():
        text += f", filtered to {findings.limits.words(findings.study.limited)}"
    if settings.sign:
        text += f"; {presenter.ways[settings.direction]} only"
    text += f"; {counted(settings.n_replicates, 'replicate')}, seed {settings.seed}."
    n_kept = len(findings.maxima[1 if settings.calibrate else 0])
    if n_kept < settings.n_replicates:
        which = "calibrated replicates" if settings.calibrate else "replicates"
        text += f" The {which} stopped at {n_kept + 1:,}, since enough had reached the data."
    return text


def scan_sections(presenter: Presenter, quartiles: bool | None) -> list[Section]:
    findings = presenter.findings
    ranked = findings.ranked()
    told = [cluster_sentence(presenter, *item) for item in ranked[:MOST_TOLD]]
    if len(ranked) > MOST_TOLD:
        told.append(f"The table of clusters has {len(ranked) - MOST_TOLD:,} more.")
    first = Section("", [*answers(presenter)])
    if told:
        first.parts.append(told)
    first.parts += [*readings(findings), *presenter.caveats()]
    data = data_sentence(presenter.data(), findings.study)
    return [
        first,
        Section("Data and search", [[data, _search_sentence(presenter)]]),
        Section("Inside and outside", [*presenter.table_notes(), _groups(presenter, quartiles)]),
        *_published_sections(presenter),
        *presenter.sections(),
    ]
