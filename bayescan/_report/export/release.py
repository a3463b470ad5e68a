"""A scan as it may be published. It is built from what is known to be safe, not by erasing."""

import math
from typing import Any

import pandas as pd

from bayescan._common.errors import Notes, counted, listing
from bayescan._inference.findings import Cluster
from bayescan._inference.study import Study
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.figures.colours import cluster_label
from bayescan._report.figures.map_content import MapContent
from bayescan._report.page.content import Page, Release
from bayescan._report.presenter import Presenter, data_sentence
from bayescan._report.tables import cluster_table, on_map, site_table
from bayescan._report.text import methods, narrative
from bayescan._report.text.answers import report_answers
from bayescan._report.text.areas import cluster_sentence
from bayescan._report.text.wording import Section

# What any cluster may show.
_OPEN = ["cluster", "verdict", "significant", "direction", "start", "end"]
_PLACE = ["sites", "n_sites", "centre", "radius", "area"]
# What a cluster with safe counts may show, although its expected count is not safe.
_NOT_FROM_EXPECTED = ["n_individuals", "observed", "p_value", "p_calibrated"]


def release_section(least: int, notes: Notes) -> Section:
    text = (
        f"No count of people under {least} is in this release, or follows from it. It has no "
        "counts by site. Where a figure would give such a count away, alone or by subtraction, it "
        "is withheld."
    )
    if notes.doubts:
        text += (
            " The analysis gave warnings. They can name records, so only the full report has them."
        )
    return Section("About this release", [text])


def released_scan(presenter: Presenter, least: int) -> Release:
    findings = presenter.findings
    study = presenter.study
    disclosure = Disclosure.of(study, findings.ranked(), least)
    table = _released_clusters(presenter, disclosure)
    sites = site_table(findings).filter(["name", "cluster", "verdict"])
    sections, figures, layers, own_tables = presenter.released(disclosure)

    def plot_map() -> Any:
        from bayescan._report.figures.maps import cluster_map

        return cluster_map(presenter, None, None, with_p=False)

    tables = {"clusters": table}
    layer = None
    if not study.sites_are_people:
        figures = {"map": ("The clusters.", plot_map)} | figures
        tables["sites"] = sites.reset_index()
        layer = on_map(sites, study)
    tables |= own_tables
    # A cluster whose expected cases are withheld has no ratio either.
    with_figures = [] if "expected_from" in table else disclosure.shown
    page = Page(
        title=presenter.title(),
        sections=[
            _findings(presenter, disclosure, table),
            release_section(least, findings.notes),
            *sections,
        ],
        methods=methods.scan_paragraphs(presenter, None),
        figures=figures,
        mapped=lambda: MapContent(presenter, table, sites, layers, least=least),
        answers=report_answers(presenter, with_figures),
        subtitle=data_sentence(presenter.data(), study),
    )
    return Release(page, tables, layer)


def _expected_tells(study: Study, disclosure: Disclosure) -> bool:
    """Whether an adjusted expected count could give away the few cases at a covariate's level.

    It is the sum over the levels of their cases, each times the share of that level's population
    that lives in the cluster. Populations are public, so a reader can solve for the cases.
    """
    if not study.about.formula:
        return False
    cases = study.cases_by_level()
    return cases is None or not disclosure.is_safe(cases)


def _released_clusters(presenter: Presenter, disclosure: Disclosure) -> pd.DataFrame:
    study = presenter.study
    whole = cluster_table(presenter.findings)
    table = whole.astype(object)
    if study.sites_are_people:
        table = table.drop(columns=_PLACE)
    figures = table.columns.difference([*_OPEN, *_PLACE])
    table.loc[~table["cluster"].isin(disclosure.shown), figures] = math.nan
    if "expected" not in table or not _expected_tells(study, disclosure):
        return table

    table[figures.difference(_NOT_FROM_EXPECTED)] = math.nan
    # A level's cases going from 0 to `least` move the expected count by less than `least`, so a
    # range that wide fits one of those two ends as well. Several ranges could rule out both.
    is_first = whole["cluster"].isin(disclosure.shown[:1])
    width = disclosure.least
    table["expected_from"] = (whole["expected"] // width * width).where(is_first)
    table["expected_to"] = table["expected_from"] + width
    return table


def _findings(presenter: Presenter, disclosure: Disclosure, table: pd.DataFrame) -> Section:
    findings = presenter.findings
    has_exact_expected = "expected_from" not in table
    told = []
    for number, cluster in findings.ranked()[: narrative.MOST_TOLD]:
        if number not in disclosure.shown:
            told.append(f"{_named(presenter, number, cluster)}. Its figures are withheld.")
        elif has_exact_expected:
            told.append(cluster_sentence(presenter, number, cluster))
        else:
            told.append(f"{_named(presenter, number, cluster)}: {_cases(table.iloc[number - 1])}.")

    parts: list[Any] = [told]
    if not has_exact_expected:
        parts.append(
            "Exact expected counts, and the ratios and statistics that rest on them, are withheld: "
            "they could give away the cases at a rare level of what was adjusted for."
        )
    return Section(
        "", [*parts, *narrative.readings(findings), *presenter.caveats()], narrative.OF_AREAS
    )


def _named(presenter: Presenter, number: int, cluster: Cluster) -> str:
    label = cluster_label(number, cluster, presenter.way(cluster), None)
    if presenter.study.sites_are_people:
        return label
    places = presenter.study.sites._labels[cluster.window.members]
    return f"{label}, at {listing(places, 12, quote=False)}"


def _cases(row: pd.Series) -> str:
    text = counted(row["observed"], "case")
    if pd.notna(row["expected_from"]):
        text += f" against {row['expected_from']:,.0f} to {row['expected_to']:,.0f} expected"
    return text
