"""Putting the report together."""

import base64
from dataclasses import replace
from typing import Any

import jinja2

from bayescan._common.errors import warn
from bayescan._report.base import Page
from bayescan._report.colours import cluster_colour, cluster_opacity
from bayescan._report.plots import style
from bayescan._report.presenter import Presenter
from bayescan._report.svg import map_view
from bayescan._report.tables import cluster_table
from bayescan._report.wording import as_html, figure

_HEADINGS = {
    "cluster": "Cluster",
    "verdict": "Verdict",
    "direction": "Direction",
    "p_calibrated": "Calibrated p",
    "p_value": "p",
    "p_gumbel": "Gumbel p",
    "n_sites": "Sites",
    "n_individuals": "Individuals",
    "n_events": "Events",
    "shrunk_ratio": "Shrunken ratio",
    "hazard_ratio": "Hazard ratio",
    "observed": "Observed",
    "expected": "Expected",
    "relative_risk": "Relative risk",
    "statistic": "Statistic",
}


def pictures(page: Page) -> dict[str, bytes]:
    """Each figure as a PNG. One that fails costs that figure alone."""
    drawn = {}
    for name, (_, plot) in page.figures.items():
        try:
            drawn[name] = style.as_png(plot)
        except Exception as error:
            warn(f"The figure {name!r} could not be drawn, and is left out: {error}")
    return drawn


def _clusters(presenter: Presenter) -> dict[str, Any]:
    findings = presenter.findings
    table = cluster_table(findings)
    if "direction" in table:
        table["direction"] = [presenter.way(cluster) for cluster in findings.clusters]
    shown = table.filter(list(_HEADINGS)).dropna(axis=1, how="all").astype(object)
    rows = [
        {
            "cells": [figure(value, 3) for value in values],
            "colour": cluster_colour(cluster),
            "opacity": cluster_opacity(cluster),
        }
        for values, cluster in zip(shown.itertuples(index=False), findings.clusters, strict=True)
    ]
    headings = [_HEADINGS[name] for name in shown]
    return {"headings": headings, "rows": rows, "method": findings.study.about.title}


def render(page: Page, drawn: dict[str, bytes] | None = None) -> str:
    page.figures.pop("map", None)  # The interactive map takes its place.
    drawn = pictures(page) if drawn is None else drawn
    first = int(page.sections[0].heading == "Warnings")
    loader = jinja2.PackageLoader("bayescan._report", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("report.html").render(
        page=page,
        warnings=as_html(page.sections[:first], "h2"),
        opening=as_html([replace(page.sections[first], heading="")], "h2"),
        rest=as_html(page.sections[first + 1 :], "h2"),
        view=page.mapped and map_view(page.mapped.findings),
        clusters=page.mapped and _clusters(page.mapped),
        figures=[
            (caption, base64.b64encode(drawn[name]).decode())
            for name, (caption, _) in page.figures.items()
            if name in drawn
        ],
    )
