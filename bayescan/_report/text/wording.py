"""What summaries and reports are made of: sections, and numbers in words."""

import math
import sys
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, TypeAlias

import numpy as np
import pandas as pd

from bayescan._common.errors import Notes


class Summary(str):
    """Text that shows as itself at a prompt."""

    def __str__(self) -> str:
        return printable(self[:])

    __repr__ = __str__


class Paragraph(str):
    """A paragraph of the methods, under a `topic`."""

    topic = ""

    @classmethod
    def on(cls, topic: str, *sentences: str) -> "Paragraph":
        """Empty sentences are left out."""
        paragraph = cls(" ".join(filter(None, sentences)))
        paragraph.topic = topic
        return paragraph


@dataclass
class Table:
    """The index of `rows` is not shown. A report numbers the table, and prints its caption."""

    rows: pd.DataFrame
    caption: str


@dataclass
class InSummary:
    """A paragraph that the report has in another form."""

    text: str


@dataclass
class InReport:
    """A paragraph or a table that is too slow or too long for a summary."""

    make: Callable[[], str | Table]


Part: TypeAlias = str | list[str] | pd.DataFrame | Table | InSummary | InReport


@dataclass
class Section:
    """Its parts are paragraphs, lists of points, and tables.

    `figures` names those that a report shows under it. "survival" also stands for "survival_1".
    """

    heading: str
    parts: list[Part]
    figures: Sequence[str] = ()


class Answer(NamedTuple):
    """One of the questions with which a report opens. `brief` answers it in a word or two."""

    question: str
    brief: str
    text: str
    points: Sequence[str] = ()


class Excess(NamedTuple):
    """What a ratio comes to: so many `noun` more, `when` as in " by 5 years"."""

    estimate: float
    lower: float
    upper: float
    noun: str
    when: str = ""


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
        first = replace(sections[0], heading=sections[0].heading or "Findings")
        sections = [Section("Warnings", [doubts]), first, *sections[1:]]
    if notes.remarks:
        sections = [*sections, Section("Notes", [list(notes.remarks)])]
    return sections


def alike(values: Iterable[float], scale: float = 0) -> list[str]:
    """Numbers with the same decimals: three digits of the largest, or of `scale`."""
    values = list(values)
    finite = [abs(value) for value in values if math.isfinite(value)]
    largest = max([scale, *finite])
    are_whole = not any(value % 1 for value in finite)
    if are_whole or not 1e-4 <= largest < 1e15:
        return [figure(float(value), 3) for value in values]
    decimals = max(0, 2 - math.floor(math.log10(largest)))
    return [
        f"{round(value, decimals) + 0.0:,.{decimals}f}" if math.isfinite(value) else "-"
        for value in values
    ]


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def with_interval(value: float, lower: float, upper: float, kind: str = "interval") -> str:
    """A ratio as a journal prints it."""
    if math.isnan(lower):
        return ratio_text(value)
    return f"{ratio_text(value)} (95% {kind} {ratio_text(lower)} to {ratio_text(upper)})"


def ratio_text(value: float, *, finer: bool = False) -> str:
    """Two decimals, or as many more as it takes to tell a ratio from 0 and from 1.

    `finer` is for effects of one unit, such as a year of age, which lie close to 1.
    """
    if not math.isfinite(value) or not (0.01 <= value < 100):
        return figure(value, 3 if value >= 1 else 2)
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


def headcount_figure(value: float) -> str:
    """An estimated number of people, with a decimal only if it is small."""
    return f"{value:,.0f}" if abs(value) >= 9.95 else f"{round(value, 1) + 0.0:.1f}"


def more_or_fewer(value: float) -> str:
    return f"{headcount_figure(abs(value))} {'more' if value >= 0 else 'fewer'}"


def excess_text(excess: float, lower: float, upper: float, noun: str) -> str:
    """As in '40 more events (95% interval 3 fewer to 75 more)'."""
    limits = f"{more_or_fewer(lower)} to {more_or_fewer(upper)}"
    if lower >= 0 or upper < 0:
        nearer, farther = sorted([abs(lower), abs(upper)])
        limits = f"{headcount_figure(nearer)} to {headcount_figure(farther)}"
    return f"{more_or_fewer(excess)} {noun} (95% interval {limits})"


def factor_text(log_factor: float) -> str:
    """A Bayes factor, to the two digits that it is good for."""
    if log_factor > math.log(1e6):
        return "over a million"
    return figure(float(f"{math.exp(log_factor):.2g}"), 2)


def p_text(p_value: float) -> str:
    """For a p-value from a formula, whose far tail is not to be trusted."""
    return "p < 0.001" if p_value < 0.001 else f"p = {p_value:.2g}"
