"""Putting the report together."""

import base64
from dataclasses import replace

import jinja2

from bayescan._common.errors import warn
from bayescan._report.figures import style
from bayescan._report.page.content import Page
from bayescan._report.page.svg import map_view
from bayescan._report.text.sources import references
from bayescan._report.text.wording import as_html


def pictures(page: Page, *, for_print: bool = False) -> dict[str, style.Picture]:
    """One figure that fails costs that figure alone."""
    drawn = {}
    for name, (_, plot) in page.figures.items():
        try:
            drawn[name] = style.picture_of(plot, for_print=for_print)
        except Exception as error:
            warn(f"The figure {name!r} could not be drawn, and is left out: {error}")
    return drawn


def render(page: Page, drawn: dict[str, style.Picture] | None = None) -> str:
    page.figures.pop("map", None)  # The interactive map takes its place.
    drawn = pictures(page) if drawn is None else drawn
    first = int(page.sections[0].heading == "Warnings")
    loader = jinja2.PackageLoader("bayescan._report.page", "assets")
    environment = jinja2.Environment(
        loader=loader, autoescape=True, trim_blocks=True, undefined=jinja2.StrictUndefined
    )
    return environment.get_template("report.html").render(
        page=page,
        warnings=as_html(page.sections[:first], "h2"),
        opening=as_html([replace(page.sections[first], heading="")], "h2"),
        rest=as_html(page.sections[first + 1 :], "h2"),
        view=page.mapped and map_view(page.mapped()),
        references=references(page.methods),
        figures=[
            (caption, base64.b64encode(drawn[name].small).decode())
            for name, (caption, _) in page.figures.items()
            if name in drawn
        ],
    )
