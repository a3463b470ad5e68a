"""The package's errors and warnings, and the notes that stay on a result."""

import difflib
import itertools
import numbers
import sys
import warnings
from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple


class InputError(ValueError):
    """The input cannot be analysed. The message names the cause and the way out."""


class StatisticError(InputError):
    """A user's own statistic failed, or returned NaN, on the window that the message names."""


class BayescanWarning(UserWarning):
    """Base class of the package's warnings."""


class DataWarning(BayescanWarning):
    """The data or the map were usable, but something about them needs a look."""


class FitWarning(BayescanWarning):
    """A model was fitted, but its estimates are in doubt."""


_CATEGORIES = {category.__name__: category for category in (DataWarning, FitWarning)}


def warn(text: str, category: type[BayescanWarning] = DataWarning) -> None:
    """Issue a warning that points at the user's line, however deep the call."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_globals.get("__name__", "").startswith("bayescan."):
        frame = frame.f_back
        level += 1
    warnings.warn(text, category, stacklevel=level)


class Note(NamedTuple):
    """One thing that a reader should know. Code reads the fields, and never the English.

    `category` names the warning's class, and is empty for a remark. `methods` is the sentence that
    a paper's methods need, if any. `excludes` says that records were left out of the analysis.
    `is_of_scan` says that it arose in a scan, and not from the data, so a later scan drops it.
    """

    text: str
    category: str = ""
    methods: str = ""
    excludes: bool = False
    is_of_scan: bool = False


@dataclass
class Notes:
    """What was done to the data on the way (remarks), and what is in doubt (warnings)."""

    entries: list[Note] = field(default_factory=list)

    def __contains__(self, note: Note) -> bool:
        return any((own.text, own.category) == (note.text, note.category) for own in self.entries)

    def keep(self, *notes: Note) -> None:
        """Record notes that are new, without issuing a warning."""
        for note in notes:
            if note not in self:
                self.entries.append(note)

    def add(self, text: str, *, methods: str = "", excludes: bool = False) -> None:
        self.keep(Note(text, "", methods, excludes))

    def did(self, action: str, *, excludes: bool = False) -> None:
        """Record a step that the methods report too, such as "dropped 3 rows"."""
        text = f"{action[0].upper()}{action[1:]}."
        self.add(text, methods=f"We {action}.", excludes=excludes)

    def warn(
        self,
        text: str,
        category: type[BayescanWarning] = DataWarning,
        *,
        methods: str = "",
        excludes: bool = False,
    ) -> None:
        note = Note(text, category.__name__, methods, excludes)
        if note not in self:
            self.keep(note)
            warn(text, category)

    def merged(self, *others: "Notes") -> "Notes":
        """A copy that also holds the others' notes, without warning again."""
        merged = Notes()
        for notes in (self, *others):
            merged.keep(*notes.entries)
        return merged

    def after_scan(self, before: "Notes") -> "Notes":
        """A copy in which the notes that were not there `before` are marked as the scan's."""
        return Notes([note._replace(is_of_scan=note not in before) for note in self.entries])

    def without_scan(self) -> "Notes":
        return Notes([note for note in self.entries if not note.is_of_scan])

    def is_sound(self) -> bool:
        return all(note.category in _CATEGORIES for note in self.doubts)

    @property
    def remarks(self) -> list[str]:
        return [note.text for note in self.entries if not note.category]

    @property
    def doubts(self) -> list[Note]:
        return [note for note in self.entries if note.category]

    @property
    def warnings(self) -> list[BayescanWarning]:
        return [_CATEGORIES[note.category](note.text) for note in self.doubts]


def listing(items: Collection[Any], most: int = 5, *, quote: bool = True) -> str:
    """The first few items as text, and how many more there are."""
    shown = [
        repr(str(item)) if quote and isinstance(item, str) else str(item)
        for item in itertools.islice(items, most)
    ]
    rest = len(items) - len(shown)
    return ", ".join(shown) + (f" and {rest:,} more" if rest else "")


def counted(number: Any, noun: str, plural: str | None = None) -> str:
    """'1 site' or '1,200 sites'."""
    return f"{number:,.0f} {noun if number == 1 else plural or noun + 's'}"


def suggestion(name: object, known: Iterable[Any]) -> str:
    """' Did you mean ...?' if a known name is near."""
    by_lower = {str(item).lower(): str(item) for item in known}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1, cutoff=0.5)
    return f" Did you mean {by_lower[near[0]]!r}?" if near else ""


def choice(option: str, value: object, allowed: Collection[str]) -> str:
    """Check a named option, in any letter case."""
    if isinstance(value, str) and value.strip().lower() in allowed:
        return value.strip().lower()
    raise InputError(
        f"{option}={value!r} is not known.{suggestion(value, allowed)} "
        f"Use one of {listing(allowed, 40)}."
    )


def whole_number(option: str, value: object, least: int = 0) -> int:
    """Check an option that counts something."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{option} must be a whole number, {least} or more, not {value!r}.")
    return int(value)


def number_within(
    option: str, value: object, low: float, high: float, *, ends: str = "[]"
) -> float:
    """Check that an option lies in an interval; `ends` gives its brackets."""
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        number = float(value)
        above = number >= low if ends[0] == "[" else number > low
        below = number <= high if ends[1] == "]" else number < high
        if above and below:
            return number
    raise InputError(
        f"{option} must be a number in {ends[0]}{low:g}, {high:g}{ends[1]}, not {value!r}."
    )


def in_prose(items: Iterable[str]) -> str:
    """'a, b and c'."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


class UnheardNotes(Notes):
    """For a trial fit, whose doubts are not those of the user's analysis."""

    def warn(self, *arguments: Any, **keywords: Any) -> None:
        return None
