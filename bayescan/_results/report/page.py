"""Putting the report together."""

import base64
from typing import Any

import jinja2

from bayescan._results.base import Page
from bayescan._results.plots import style
from bayescan._results.report.svg import map_view
from bayescan._results.tables import cluster_table
from bayescan._results.wording import as_html, figure
from bayescan._studies.search import Findings

_HEADINGS = {
    "cluster": "Cluster",
    "direction": "Direction",
    "p_value": "p",
    "p_calibrated": "Calibrated p",
    "p_gumbel": "Gumbel p",
    "n_sites": "Sites",
    "n_individuals": "Individuals",
    "n_events": "Events",
    "hazard_ratio": "Hazard ratio",
    "observed": "Observed",
    "expected": "Expected",
    "relative_risk": "Relative risk",
    "statistic": "Statistic",
}


def pictures(page: Page) -> dict[str, bytes]:
    """Each figure as a PNG."""
    return {name: style.as_png(plot) for name, (_, plot) in page.figures.items()}


def _clusters(findings: Findings) -> dict[str, Any]:
    table = cluster_table(findings)
    shown = table.filter(list(_HEADINGS)).dropna(axis=1, how="all").astype(object)
    rows = [
        {
            "cells": [figure(value, 4) for value in values],
            "colour": style.colour(i),
            "faint": p_value > findings.settings.alpha,
        }
        for i, (values, p_value) in enumerate(
            zip(shown.itertuples(index=False), table["p_value"], strict=True)
        )
    ]
    return {
        "headings": [_HEADINGS[name] for name in shown],
        "rows": rows,
        "method": findings.study.about.title,
    }


def render(page: Page, drawn: dict[str, bytes] | None = None) -> str:
    page.figures.pop("map", None)  # The interactive map takes its place.
    drawn = pictures(page) if drawn is None else drawn
    loader = jinja2.PackageLoader("bayescan._results.report", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("report.html").render(
        page=page,
        opening=as_html(page.sections[:1], "h2"),
        rest=as_html(page.sections[1:], "h2"),
        view=page.mapped and map_view(page.mapped),
        clusters=page.mapped and _clusters(page.mapped),
        figures=[
            (caption, base64.b64encode(drawn[name]).decode())
            for name, (caption, _) in page.figures.items()
        ],
    )
