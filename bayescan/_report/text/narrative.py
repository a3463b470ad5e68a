"""The findings in plain words."""

import math

import numpy as np
import pandas as pd

from bayescan._common.errors import counted, in_prose, listing
from bayescan._inference import variation
from bayescan._inference.findings import CHANCE, DIFFERS, STANDS_OUT, Cluster, Findings
from bayescan._report.presenter import Presenter, data_sentence
from bayescan._report.tables import cluster_row, comparison_table
from bayescan._report.text.wording import Section, alike, figure, p_text

MOST_TOLD = 10
MOST_COMPARED = 3
_VERDICTS = {
    STANDS_OUT: " stands out",
    DIFFERS: " differs",
    CHANCE: " may be chance",
    None: "",
}


def lead(findings: Findings) -> str:
    """The report's first sentences, which follow the verdicts."""
    settings, clusters = findings.settings, findings.clusters
    if not clusters:
        return f"No window is {settings.direction} against the rest, so there is no cluster."
    if not settings.n_replicates:
        return (
            "No replicates were drawn, so there is no verdict on "
            f"{counted(len(clusters), 'cluster')}."
        )
    level, count = (
        f"at the {100 * settings.alpha:g}% level",
        sum(c.is_significant for c in clusters),
    )
    n_differ = sum(c.verdict == DIFFERS and not c.is_significant for c in clusters)
    if settings.calibrate:
        subject = (
            f"{counted(count, 'cluster')} stand{'s' * (count == 1)}"
            if count
            else "No cluster stands"
        )
        text = f"{subject} out from the map's background variation {level}."
    else:
        subject = (
            f"{counted(count, 'cluster')} {'is' if count == 1 else 'are'}"
            if count
            else "No cluster is"
        )
        by = " by the published test" * findings.fit.keeps_published
        text = f"{subject} significant {level}{by}."
    if n_differ:
        areas = counted(n_differ, "other area" if count else "area")
        return (
            f"{text} {areas} {'differs' if n_differ == 1 else 'differ'} from the rest by more "
            "than chance, but background variation may explain that."
        )
    return text if count else f"{text} The most likely one could well be chance."


def _general_variation(findings: Findings) -> list[str]:
    if not findings.p_background < variation.LEVEL:
        return []
    count = sum(cluster.is_significant for cluster in findings.clusters)
    text = (
        f"Sites differ by more than chance{' beyond the clusters too' * bool(count)} "
        f"({p_text(findings.p_background)}), which this test does not allow for"
    )
    text += (
        f", so {'each' if count > 1 else 'the'} cluster may be part of the map's general variation."
        if count
        else "."
    )
    return [text + " calibrate=True allows for it." * (findings.study.why_not_calibrated() is None)]


def place_text(findings: Findings, cluster: Cluster) -> str:
    """Where a cluster is: its size, and its sites unless they are people."""
    study, members = findings.study_of(cluster), cluster.window.members
    heads = study.headcount(study.within(cluster.window))
    text = counted(len(members), "site")
    if heads != len(members) or study.sites_are_people:
        text = f"{counted(heads, *study.called)} at {text}"
    if not study.sites_are_people and len(members) < np.count_nonzero(study.extents):
        labels = study.sites._labels
        if study.sites.names is not None:
            members = members[np.argsort(-study.counts[members], kind="stable")]
        text += (
            f" ({listing(labels[members], 12 if study.sites.names is None else 5, quote=False)})"
        )
    if (radius := cluster.window.radius) > 0:
        unit = (
            ""
            if "distances" in findings.settings.windows._in_space._options()
            else f" {study.sites.unit}"
        )
        text += f", radius {figure(radius, 3)}{unit}"
    if "start" in (details := cluster.window.details) and cluster.window.span:
        first, last = figure(details["start"]), figure(details["end"])
        text += f", on {first}" if first == last else f", from {first} to {last}"
    return text


def cluster_sentence(presenter: Presenter, number: int, cluster: Cluster) -> str:
    findings = presenter.findings
    row, verdict = cluster_row(findings, cluster), _VERDICTS[cluster.verdict]
    if cluster.verdict == DIFFERS and findings.settings.calibrate:
        verdict += ", but does not stand out"
    way = f"{way} for " if (way := presenter.way(cluster)) else ""
    text = (
        f"Cluster {number}{verdict}: {way}{place_text(findings, cluster)}. "
        f"{' '.join(filter(None, [presenter.contrast(cluster), presenter.effect(row)]))}"
    )
    tests = {"p_value": "p", "p_calibrated": "calibrated p", "p_gumbel": "Gumbel p"}
    if findings.settings.calibrate:
        tests = {
            "p_calibrated": "calibrated p",
            "p_value": "uncalibrated p",
            "p_gumbel": "its Gumbel p",
        }
    parts = [
        f"{label} = {figure(row[name], 3)}"
        for name, label in tests.items()
        if not math.isnan(row.get(name, math.nan))
    ]
    if not math.isnan(days := row.get("recurrence_days", math.nan)):
        parts.append(f"so chance would raise such an alarm once in {counted(round(days), 'day')}")
    return ", ".join([f"{text.strip()} Statistic {figure(row['statistic'], 4)}", *parts]) + "."


def readings(findings: Findings) -> list[str]:
    """How to read what this scan in particular shows."""
    settings, clusters, texts = findings.settings, findings.clusters, []
    doubted = [
        n
        for n, c in enumerate(clusters, 1)
        if c.test["p_value"] <= settings.alpha and not c.is_significant
    ]
    if doubted:
        texts.append(
            f"The uncalibrated p-value is small for cluster{'s' * (len(doubted) > 1)} "
            f"{in_prose(map(str, doubted))}. It finds clusters "
            "where there are none more often than its level says, so the calibrated one decides."
        )
    if any("shrunk_ratio" in cluster.columns for cluster in clusters):
        texts.append(
            "Quote the shrunken ratio: it allows for the cluster having been picked for standing "
            "out. The ordinary ratio does not, and tends to be too extreme."
        )
    return texts


def opening(presenter: Presenter) -> str:
    findings = presenter.findings
    return " ".join([lead(findings), *_general_variation(findings), *presenter.qualifications()])


def _groups(presenter: Presenter, quartiles: bool | None) -> pd.DataFrame:
    """Inside and outside, rounded alike within a variable's measures of level."""
    study, table = presenter.study, comparison_table(presenter.findings, quartiles, MOST_COMPARED)
    rows = {}
    for (variable, measure), values in table.iterrows():
        spread = table.loc[(variable, "sd")].max() if measure == "mean" else 0
        name = study.called[1] if variable == study.nouns[1] else variable
        rows[name if measure == "number" else f"{name}, {presenter.measure_label(measure)}"] = (
            alike(values, spread)
        )
    return (
        pd.DataFrame.from_dict(rows, "index", columns=table.columns).rename_axis("").reset_index()
    )


def scan_sections(presenter: Presenter, quartiles: bool | None) -> list[Section]:
    findings = presenter.findings
    settings, ranked = findings.settings, findings.ranked()
    told = [cluster_sentence(presenter, *item) for item in ranked[:MOST_TOLD]]
    if len(ranked) > MOST_TOLD:
        told.append(f"The table of clusters has {len(ranked) - MOST_TOLD:,} more.")
    search = f"Search: {settings.windows._words(findings.study.limited)}"
    search += (
        f", filtered to {findings.limits.words(findings.study.limited)}"
        if findings.limits.given()
        else ""
    )
    search += f"; {presenter.ways[settings.direction]} only" if settings.sign else ""
    search += f"; {counted(settings.n_replicates, 'replicate')}, seed {settings.seed}."
    groups = _groups(presenter, quartiles)
    return [
        Section(
            "",
            [
                opening(presenter),
                *([told] if told else []),
                *readings(findings),
                *presenter.caveats(),
            ],
        ),
        Section("Data and search", [[data_sentence(presenter.data(), findings.study), search]]),
        Section("Inside and outside", [*presenter.table_notes(), groups]),
        *presenter.sections(),
    ]
