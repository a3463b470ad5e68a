"""A scan as it may be published. It is built from what is known to be safe, not by erasing."""

import math
from typing import Any

from bayescan._common.errors import Notes, listing
from bayescan._inference.findings import Cluster
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import cluster_label
from bayescan._report.figures.map_content import MapContent
from bayescan._report.page.content import Page, Release
from bayescan._report.presenter import Presenter
from bayescan._report.tables import cluster_table, on_map, site_table
from bayescan._report.text import methods, narrative
from bayescan._report.text.wording import Section

# What any cluster may show, and what only those with safe counts may.
_OPEN = ["cluster", "verdict", "significant", "direction", "start", "end"]
_PLACE = ["sites", "n_sites", "centre", "radius", "area"]


def release_section(least: int, notes: Notes) -> Section:
    text = (
        f"No count of people under {least} is in this release, or follows from it. It has no "
        f"counts by site. "
        "Where a cluster's figures would give such a count away, alone or by subtraction, "
        "they are withheld."
    )
    if notes.doubts:
        text += (
            " The analysis gave warnings. They can name records, so only the full report has them."
        )
    return Section("About this release", [text])


def released_scan(presenter: Presenter, least: int) -> Release:
    findings, study = presenter.findings, presenter.study
    disclosure = Disclosure.of(study, findings.ranked(), least)
    table = cluster_table(findings)
    table = table.drop(columns=_PLACE * study.sites_are_people).astype(object)
    table.loc[
        ~table["cluster"].isin(disclosure.shown), table.columns.difference([*_OPEN, *_PLACE])
    ] = math.nan
    sites = site_table(findings).filter(["name", "cluster", "verdict"])
    told = [
        narrative.cluster_sentence(presenter, number, cluster)
        if number in disclosure.shown
        else _withheld(presenter, number, cluster)
        for number, cluster in findings.ranked()[: narrative.MOST_TOLD]
    ]
    sections, figures, layers = presenter.released(disclosure)

    def plot_map() -> Any:
        from bayescan._report.figures.maps import cluster_map

        return cluster_map(presenter, None, None, with_p=False)

    page = Page(
        presenter.title(),
        [
            Section(
                "",
                [
                    narrative.opening(presenter),
                    *[told] * bool(told),
                    *narrative.readings(findings),
                    *presenter.caveats(),
                ],
            ),
            release_section(least, findings.notes),
            *sections,
        ],
        methods.scan_paragraphs(presenter, None),
        figures if study.sites_are_people else {"map": ("The clusters.", plot_map)} | figures,
        lambda: MapContent(presenter, table, sites, layers, least=least),
    )
    if study.sites_are_people:
        return Release(page, {"clusters": table}, None)
    return Release(page, {"clusters": table, "sites": sites.reset_index()}, on_map(sites, study))


def _withheld(presenter: Presenter, number: int, cluster: Cluster) -> str:
    sites = presenter.study.sites
    place = (
        ""
        if presenter.study.sites_are_people
        else f", at {listing(sites._labels[cluster.window.members], 12, quote=False)}"
    )
    return (
        f"{cluster_label(number, cluster, presenter.way(cluster), None)}{place}. Its figures are "
        f"withheld."
    )
