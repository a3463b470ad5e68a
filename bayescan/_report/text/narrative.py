"""The findings in plain words."""

import math

import numpy as np
import pandas as pd

from bayescan._common.errors import counted, in_prose
from bayescan._inference.findings import Cluster, Findings
from bayescan._report.presenter import Presenter, data_sentence
from bayescan._report.tables import cluster_row, comparison_table
from bayescan._report.text.answers import has_general_variation, summary_paragraphs
from bayescan._report.text.areas import cluster_sentence, place_text
from bayescan._report.text.sources import cited
from bayescan._report.text.wording import InSummary, Section, Table, alike, capitalised, figure

MOST_TOLD = 10
MOST_COMPARED = 3
_MOST_PUBLISHED = 5
# The figures that stand under the areas, and under the table of inside and outside.
OF_AREAS = ("ratios", "exceedance", "membership", "impact", "timeline", "map")
_OF_GROUPS = ("survival", "values", "curves", "mean_curves", "spider", "time_profile")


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
            "Effects are shrunken towards no difference, since each area was picked for being "
            "extreme. Their intervals are credible intervals."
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
    if not (points or told):
        return []
    varying = "counts vary by more than chance" if findings.study.has_periods else "a map varies"
    introduction = (
        f"These results use the test as it was published{cited(findings.study.about.sources)}"
        f", for comparison with other studies. Where {varying}, it finds clusters more often "
        "than its level says, so the calibrated one decides."
    )
    if not findings.study.about.sources:
        introduction = (
            f"These uncalibrated results are for comparison. Where {varying}, this test finds "
            "clusters more often than its level says, so the calibrated one decides."
        )
    if any("shrunk_ratio" in cluster.columns for cluster in findings.clusters):
        if any(presenter.ordinary_effect(cluster_row(findings, c)) for c in findings.clusters[:1]):
            introduction += (
                " An ordinary ratio is not shrunken, and sets an area against all other sites, so "
                "it differs from the one above."
            )
    return [Section(heading, [introduction, [*points, *told]], ["null_published"])]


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
    table = pd.DataFrame.from_dict(rows, "index", columns=table.columns)
    return table.rename_axis("").reset_index()


def _groups_section(presenter: Presenter, quartiles: bool | None) -> Section:
    caption = (
        'The data overall, inside each leading cluster and outside it. "Outside 1" is all that is '
        f"not in cluster 1, other clusters included. {presenter.table_caption()}"
    )
    table = Table(_groups(presenter, quartiles), caption.strip())
    return Section("Inside and outside", [*presenter.table_notes(), table], _OF_GROUPS)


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
    opening = map(InSummary, summary_paragraphs(presenter))
    first = Section("", [*opening, told, *readings(findings), *presenter.caveats()], OF_AREAS)
    data = data_sentence(presenter.data(), findings.study)
    search = Section(
        "Data and search", [[data, _search_sentence(presenter)]], ["null_distribution"]
    )
    return [
        first,
        search,
        _groups_section(presenter, quartiles),
        *presenter.sections(),
        *_published_sections(presenter),
    ]
