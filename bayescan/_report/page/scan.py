"""The page of a scan: its sections, and the figures that every family has."""

from functools import partial
from typing import Any

from bayescan._common.errors import counted
from bayescan._report.figures.map_content import MapContent
from bayescan._report.page.content import Page
from bayescan._report.presenter import Figures, Presenter, data_sentence
from bayescan._report.tables import timeline_table
from bayescan._report.text import methods, narrative
from bayescan._report.text.answers import report_answers
from bayescan._report.text.wording import capitalised, with_notes
from bayescan._space.windows.cylinders import WholeMap


def scan_page(presenter: Presenter, quartiles: bool | None) -> Page:
    notes = presenter.findings.notes
    return Page(
        title=presenter.title(),
        sections=with_notes(narrative.scan_sections(presenter, quartiles), notes),
        methods=methods.scan_paragraphs(presenter, notes),
        figures=_of_areas(presenter) | presenter.figures() | _of_replicates(presenter),
        mapped=partial(MapContent.whole, presenter),
        answers=report_answers(presenter),
        subtitle=data_sentence(presenter.data(), presenter.study),
        appendix=presenter.appendix(),
    )


def _map(presenter: Presenter, kind: str | None, only: int | None = None) -> Any:
    from bayescan._report.figures.maps import cluster_map

    return cluster_map(presenter, kind, None, only)


def ratio_figure(presenter: Presenter) -> Figures:
    findings = presenter.findings
    if findings.variation is None or not findings.clusters:
        return {}

    def plot() -> Any:
        from bayescan._report.figures.effects import ratio_plot

        return ratio_plot(presenter, None)

    caption = (
        f"The shrunken {presenter.ratio_name} of each listed area against the rest of the map, "
        "with its 95% credible interval. A filled dot stands out. The grey band spans the typical "
        "contrast between two sites of this map."
    )
    return {"ratios": (caption, plot)}


def _of_areas(presenter: Presenter) -> Figures:
    findings = presenter.findings
    study = presenter.study
    figures: Figures = {"map": ("The listed areas.", partial(_map, presenter, None))}
    figures |= ratio_figure(presenter)
    if findings.membership is not None and not study.sites_are_people:
        caption = (
            "How sure a cluster's border is: each site's posterior probability of being in a "
            "cluster, supposing that there is one. It is no evidence that there is."
        )
        figures["membership"] = caption, partial(_map, presenter, "membership")
    if not study.has_periods:
        return figures

    def timeline(number: int) -> Any:
        from bayescan._report.figures.timeline import timeline_plot

        cluster = presenter.cluster(number)
        return timeline_plot(timeline_table(findings, cluster), number, cluster, None)

    caption = (
        "The numbers observed (bars) and expected (line) at the sites of cluster {}, in each "
        "period. The cluster's own periods are in colour."
    )
    figures |= presenter.for_leaders("timeline", caption, timeline)
    is_temporal = isinstance(findings.settings.windows._in_space, WholeMap)
    if not (study.sites_are_people or is_temporal):
        caption = "The sites of cluster {} and their surroundings, from close by."
        figures |= presenter.for_leaders("map", caption, partial(_map, presenter, None))
    return figures


def _of_replicates(presenter: Presenter) -> Figures:
    findings = presenter.findings
    if not (findings.settings.n_replicates and findings.clusters):
        return {}

    def plot(test: str) -> Any:
        from bayescan._report.figures.null import null_histogram

        return null_histogram(findings, test, None)

    published = (
        f"the most extreme statistic in each of {len(findings.null_distribution):,} "
        f"{presenter.study.about.null_model}, which have no cluster. "
        "Lines mark the data's clusters."
    )
    if not findings.settings.calibrate:
        return {"null_distribution": (capitalised(published), partial(plot, "published"))}
    calibrated = (
        "The calibrated test, which decides: its statistic in "
        f"{counted(len(findings.maxima[1]), 'simulated data set')} with the ordinary variation of "
        "these data and no cluster. Those at least as extreme as the data are dark, and their "
        "share gives the p-value."
    )
    published = f"The uncalibrated test, which does not decide: {published}"
    return {
        "null_distribution": (calibrated, partial(plot, "calibrated")),
        "null_published": (published, partial(plot, "published")),
    }
