"""Sections of paragraphs and tables, shown as text or as HTML."""

import html
import math
import sys
import textwrap
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import Notes

_WIDTH = 96


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __str__(self) -> str:
        return printable(self[:])

    __repr__ = __str__


@dataclass
class Section:
    """Its parts are paragraphs, lists of points, and tables whose index is not shown."""

    heading: str
    parts: list[str | list[str] | pd.DataFrame]


def figure(value: Any, digits: int = 5) -> str:
    """A number with some significant digits, or anything else as text."""
    if isinstance(value, bool | np.bool_):
        return "yes" if value else "no"
    if isinstance(value, list):
        return ", ".join(map(str, value[:8])) + (", ..." if len(value) > 8 else "")
    if pd.isna(value):
        return "-"
    if isinstance(value, pd.Timestamp):
        return str(value).removesuffix(" 00:00:00")
    if not isinstance(value, float | np.floating):
        return str(value)
    value = float(value)
    if not math.isfinite(value) or (value and not 1e-4 <= abs(value) < 1e15):
        return f"{value:.3g}"
    if value.is_integer():
        return f"{value + 0.0:,.0f}"  # Adding zero turns -0 into 0.
    text = f"{value:,.{max(0, digits - 1 - math.floor(math.log10(abs(value))))}f}"
    return text.rstrip("0").rstrip(".") if "." in text else text


def plain(value: Any) -> Any:
    """A value as JSON holds it: no NaN, no infinity and no NumPy type."""
    if isinstance(value, pd.DataFrame):
        return [plain(row) for row in value.to_dict("records")]
    if isinstance(value, dict):
        return {str(key): plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    if isinstance(value, np.generic):
        value = value.item()
    if pd.isna(value) or (isinstance(value, float) and math.isinf(value)):
        return None
    return value if isinstance(value, str | int | float) else figure(value)


def with_notes(sections: list[Section], notes: Notes) -> list[Section]:
    """Warnings stand first, since they may overturn what follows; notes stand last."""
    doubts = [note.text for note in notes.doubts]
    if doubts:
        first = Section(sections[0].heading or "Findings", sections[0].parts)
        sections = [Section("Warnings", [doubts]), first, *sections[1:]]
    if notes.remarks:
        sections = [*sections, Section("Notes", [list(notes.remarks)])]
    return sections


def _cells(table: pd.DataFrame) -> pd.DataFrame:
    return table.astype(object).map(lambda value: figure(value, 3)).rename(columns=str)


def as_text(title: str, sections: list[Section]) -> Summary:
    blocks = [f"{title}\n{'=' * min(len(title), _WIDTH)}"]
    for section in sections:
        texts = []
        for part in section.parts:
            if isinstance(part, pd.DataFrame):
                texts.append(textwrap.indent(_cells(part).to_string(index=False), "  "))
            elif isinstance(part, list):
                texts.append("\n".join(_wrapped(point, "- ") for point in part))
            else:
                texts.append(_wrapped(part, ""))
        rule = f"{section.heading}\n{'-' * len(section.heading)}\n" if section.heading else ""
        blocks.append(rule + "\n\n".join(texts))
    return Summary("\n\n".join(blocks))


def _wrapped(text: str, bullet: str) -> str:
    indents = {"initial_indent": bullet, "subsequent_indent": " " * len(bullet)}
    return textwrap.fill(text, _WIDTH, break_on_hyphens=False, break_long_words=False, **indents)  # type: ignore[arg-type]


def _html_table(cells: pd.DataFrame) -> str:
    """On a narrow screen, each row of a wide table becomes a card."""
    headings = [html.escape(name) for name in cells.columns]
    rows = (
        "".join(
            f'<td data-heading="{name}">{html.escape(cell)}</td>'
            for name, cell in zip(headings, row, strict=True)
        )
        for row in cells.itertuples(index=False)
    )
    head = "".join(f"<th>{name}</th>" for name in headings)
    style = ' class="cards"' if len(headings) > 4 else ""
    body = "".join(f"<tr>{row}</tr>" for row in rows)
    return f"<table{style}><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def alike(values: Iterable[float], scale: float = 0) -> list[str]:
    """Numbers with the same decimals: three digits of the largest, or of `scale`."""
    values = list(values)
    finite = [abs(value) for value in values if math.isfinite(value)]
    if (
        not (largest := max([scale, *finite]))
        or not 1e-4 <= largest < 1e15
        or not any(value % 1 for value in finite)
    ):
        return [figure(float(value), 3) for value in values]
    decimals = max(0, 2 - math.floor(math.log10(largest)))
    return [
        f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"
        for value in values
    ]


def as_html(sections: list[Section], tag: str) -> str:
    pieces = []
    for section in sections:
        if section.heading:
            pieces.append(f"<{tag}>{html.escape(section.heading)}</{tag}>")
        for part in section.parts:
            if isinstance(part, pd.DataFrame):
                pieces.append(f'<div class="scroll">{_html_table(_cells(part))}</div>')
            elif isinstance(part, list):
                pieces.append(
                    f"<ul>{''.join(f'<li>{html.escape(point)}</li>' for point in part)}</ul>"
                )
            else:
                pieces.append(f"<p>{html.escape(part)}</p>")
    return "\n".join(pieces)


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_interval(value: float, lower: float, upper: float) -> str:
    """A ratio as a journal prints it."""
    if math.isnan(lower):
        return ratio_text(value)
    return f"{ratio_text(value)} (95% interval {ratio_text(lower)} to {ratio_text(upper)})"


def ratio_text(value: float, *, finer: bool = False) -> str:
    """Two decimals, or as many more as it takes to tell a ratio from 0 and from 1.

    `finer` is for effects of one unit, such as a year of age, which lie close to 1.
    """
    if not math.isfinite(value) or not (0.01 <= value < 100):
        return figure(value, 2 + (value >= 1))
    gap = abs(value - 1)
    bounds = (0.05, 0.005) if finer else (0.005,)
    decimals = 2 + sum(0 < gap < bound for bound in bounds)
    return f"{value:.{decimals}f}"


def printable(text: str) -> str:
    """The text, with what standard output cannot encode spelled out."""
    encoding = getattr(sys.stdout, "encoding", None) or "utf-8"
    if encoding.lower().startswith("utf"):
        return str(text)
    for letter, name in {"σ²": "sigma2", "σ": "sigma", "ρ": "rho", "α": "alpha", "ν": "nu"}.items():
        text = text.replace(letter, name)
    return text.encode(encoding, "backslashreplace").decode(encoding)


def excess_text(excess: float, lower: float, upper: float, noun: str) -> str:
    """As in '40 more events (95% interval 3 fewer to 75 more)'."""

    def signed(value: float) -> str:
        size = f"{abs(value):,.0f}" if abs(value) >= 9.95 else f"{abs(value):.1f}"
        return f"{size} {'more' if value >= 0 else 'fewer'}"

    return f"{signed(excess)} {noun} (95% interval {signed(lower)} to {signed(upper)})"


def factor_text(log_factor: float) -> str:
    """A Bayes factor, to the two digits that it is good for."""
    if log_factor > math.log(1e6):
        return "over a million"
    return figure(float(f"{math.exp(log_factor):.2g}"), 2)


def p_text(p_value: float) -> str:
    """For a p-value from a formula, whose far tail is not to be trusted."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
