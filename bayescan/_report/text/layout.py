"""Sections laid out as text or as HTML."""

import html
import re
import textwrap
from collections.abc import Iterator

import pandas as pd

from bayescan._report.text.wording import (
    InReport,
    InSummary,
    Section,
    Summary,
    Table,
    figure,
)

_WIDTH = 96
_MOST_NARROW_COLUMNS = 4
_NUMBER = re.compile(r"[-\d]|withheld|inf|$")

Shown = str | list[str] | Table


def shown_parts(section: Section, *, is_report: bool) -> list[Shown]:
    """The parts that a report has, or else a summary. A bare table is called after its section."""
    shown: list[Shown] = []
    for part in section.parts:
        if isinstance(part, InSummary):
            shown.append("" if is_report else part.text)
        elif isinstance(part, InReport):
            shown.append(part.make() if is_report else "")
        elif isinstance(part, pd.DataFrame):
            shown.append(Table(part, f"{section.heading}."))
        else:
            shown.append(part)
    return [part for part in shown if part]


def _summarised(sections: list[Section]) -> Iterator[tuple[str, list[Shown]]]:
    for section in sections:
        parts = shown_parts(section, is_report=False)
        if parts:
            yield section.heading, parts


def _cells(table: Table) -> pd.DataFrame:
    return table.rows.astype(object).map(lambda value: figure(value, 3)).rename(columns=str)


def as_text(title: str, sections: list[Section]) -> Summary:
    blocks = [f"{title}\n{'=' * min(len(title), _WIDTH)}"]
    for heading, parts in _summarised(sections):
        rule = f"{heading}\n{'-' * len(heading)}\n" if heading else ""
        blocks.append(rule + "\n\n".join(map(_part_as_text, parts)))
    return Summary("\n\n".join(blocks))


def _part_as_text(part: Shown) -> str:
    if isinstance(part, Table):
        return textwrap.indent(_cells(part).to_string(index=False), "  ")
    if isinstance(part, list):
        return "\n".join(_wrapped(point, "- ") for point in part)
    return _wrapped(part, "")


def _wrapped(text: str, bullet: str) -> str:
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=bullet,
        subsequent_indent=" " * len(bullet),
        break_on_hyphens=False,
        break_long_words=False,
    )


def as_html(sections: list[Section], tag: str) -> str:
    """A summary for a notebook. `tag` is that of its headings."""
    pieces = []
    for heading, parts in _summarised(sections):
        if heading:
            pieces.append(f"<{tag}>{html.escape(heading)}</{tag}>")
        pieces += map(part_as_html, parts)
    return "\n".join(pieces)


def part_as_html(part: Shown) -> str:
    """A table comes without its caption."""
    if isinstance(part, Table):
        return f'<div class="scroll">{_html_table(_cells(part))}</div>'
    if isinstance(part, list):
        points = "".join(f"<li>{html.escape(point)}</li>" for point in part)
        return f"<ul>{points}</ul>"
    return f"<p>{html.escape(part)}</p>"


def _html_table(cells: pd.DataFrame) -> str:
    """Words stand left and numbers right. On a phone, each row of a wide table becomes a card."""
    headings = [html.escape(name) for name in cells.columns]
    has_words = [not all(map(_NUMBER.match, column)) for _, column in cells.items()]
    styles = [' class="words"' if each else "" for each in has_words]
    head = "".join(f"<th{style}>{name}</th>" for name, style in zip(headings, styles, strict=True))
    body = ""
    for row in cells.itertuples(index=False):
        body += "<tr>"
        for name, style, cell in zip(headings, styles, row, strict=True):
            body += f'<td{style} data-heading="{name}">{html.escape(cell)}</td>'
        body += "</tr>"
    is_wide = len(headings) > _MOST_NARROW_COLUMNS or sum(has_words) > 2
    opening = '<table class="cards">' if is_wide else "<table>"
    return f"{opening}<thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"
