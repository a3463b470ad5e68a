"""SaTScan's parameter file: what it says, and whether we can do all of it."""

import contextlib
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any, NamedTuple

import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, listing, number_within
from bayescan._satscan.records import date_spans
from bayescan._satscan.settings import DEFAULTS, LACKING, UNWRITTEN, is_known
from bayescan._space.windows.periods import NUMBERED, Period, Spans, numbered_spans
from bayescan._tables.columns.access import refuse_rows
from bayescan._tables.files.text import read_text

_OF_A_DATA_SET = re.compile(r"(case|control|population)file([0-9]{1,3})")
_YES = ("y", "yes", "true", "1")
_NO = ("n", "no", "false", "0", "")
_MODELS = {
    0: "poisson",
    1: "bernoulli",
    2: "space-time-permutation",
    3: "ordinal",
    4: "exponential",
    5: "normal",
    7: "multinomial",
}
_GENERIC = 4  # The code of times that are plain numbers.


class Analysis(NamedTuple):
    has_space: bool
    has_time: bool
    is_prospective: bool


_ANALYSES = {
    1: Analysis(has_space=True, has_time=False, is_prospective=False),
    2: Analysis(has_space=False, has_time=True, is_prospective=False),
    3: Analysis(has_space=True, has_time=True, is_prospective=False),
    4: Analysis(has_space=True, has_time=True, is_prospective=True),
    6: Analysis(has_space=False, has_time=True, is_prospective=True),
}


class Parameters:
    """A setting's name matches in any letter case, and in any section."""

    def __init__(self, path: Path) -> None:
        self._path = path
        self._given: dict[str, str] = {}
        self._unknown: list[str] = []
        section = ""
        for number, written in enumerate(read_text(path).splitlines(), 1):
            line = written.strip()
            name, equals, value = map(str.strip, line.partition("="))
            if not line or line.startswith((";", "#")):
                continue
            if line.startswith("["):
                section = line.strip("[] ")
                continue
            if not equals:
                raise InputError(
                    f"Line {number} of {path.name} is no setting such as CaseFile=study.cas. "
                    f"Give a parameter file that SaTScan has saved."
                )
            if self._given.setdefault(name.lower(), value) != value:
                raise InputError(f"{path.name} sets {name} twice. Keep one.")
            if not is_known(name, section) and value.lower() not in _NO:
                self._unknown.append(f"{name}={value}")

    def check(self, notes: Notes) -> None:
        """Refuse what could change the clusters and is not built, and tell what is not written."""
        analysis = self.analysis
        is_of_kind = {
            "all": True,
            "in space": analysis.has_space,
            "in space and time": analysis.has_space and analysis.has_time,
            "prospective": analysis.is_prospective,
            "of the Poisson model": self.model == "poisson",
            "with smaller clusters": self.reports_smaller_clusters,
            "with Gini's clusters": self.reports_gini,
        }
        refused = [
            self.said(name)
            for name, kind in LACKING.items()
            if is_of_kind[kind] and self.text(name).lower() not in _NO
        ]
        if refused := refused + self._unknown:
            raise self.refusal(listing(refused, 20, quote=False))
        needs_both = self.model == "space-time-permutation"
        needs_space_alone = self.model in ("exponential", "normal")
        if (needs_both and not is_of_kind["in space and time"]) or (
            needs_space_alone and analysis.has_time
        ):
            raise self.refusal(self.said("ModelType", "AnalysisType"))
        for name, what in UNWRITTEN.items():
            if self.is_on(name):
                notes.warn(
                    f"{self.said(name)} asks for {what}, which bayescan does not give. The "
                    "clusters and their p-values do not depend on it."
                )

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self._path.name} asks for {what}, which bayescan lacks. The result could depend on "
            f"it, so run this file in SaTScan."
        )

    @cached_property
    def analysis(self) -> Analysis:
        return self.option("AnalysisType", _ANALYSES)

    @cached_property
    def model(self) -> str:
        return self.option("ModelType", _MODELS)

    @property
    def has_numbered_times(self) -> bool:
        return self.number("PrecisionCaseTimes") == _GENERIC

    @property
    def reports_gini(self) -> bool:
        return not self.analysis.has_time and self.is_on("ReportGiniClusters")

    @property
    def reports_smaller_clusters(self) -> bool:
        return self.analysis.has_space and self.is_on("UseReportOnlySmallerClusters")

    def is_given(self, name: str) -> bool:
        return bool(self._given.get(name.lower()))

    def text(self, name: str) -> str:
        return self._given.get(name.lower()) or DEFAULTS.get(name, "")

    def said(self, *names: str) -> str:
        return " with ".join(f"{name}={self.text(name)}" for name in names)

    def is_on(self, name: str) -> bool:
        return choice(name, self.text(name), (*_YES, *_NO)) in _YES

    def numbers(self, name: str, low: float = 0, high: float = 1e15) -> list[float]:
        try:
            return [
                number_within(name, float(part), low, high) for part in self.text(name).split(",")
            ]
        except ValueError:
            raise InputError(
                f"{self.said(name)} in {self._path.name} must be a number from {low:g} to {high:g}."
            ) from None

    def number(
        self, name: str, low: float = 0, high: float = 1e15, default: float | None = None
    ) -> float:
        if default is not None and not self.text(name):
            return default
        if len(found := self.numbers(name, low, high)) > 1:
            raise InputError(f"{self.said(name)} must be one number, with a decimal point.")
        return found[0]

    def option(self, name: str, meanings: Mapping[int, Any]) -> Any:
        if (code := self.number(name)) not in meanings:
            raise self.refusal(self.said(name))
        return meanings[int(code)]

    @property
    def time_unit(self) -> Period:
        """The finest step of the files' times."""
        return Period(NUMBERED if self.has_numbered_times else "D", 1)

    def spans(self, times: pd.Series, near_year: float = 2000) -> Spans:
        """The first and the last day, or number, that each time stands for."""
        if not self.has_numbered_times:
            return date_spans(times, near_year)
        way_out = f"{self.said('PrecisionCaseTimes')} asks for those."
        refuse_rows(times, ~times.str.fullmatch(r"[-+]?[0-9]{1,12}"), "no whole numbers", way_out)
        return numbered_spans(times)

    def _span(self, name: str, first: str, last: str, near_year: float = 2000) -> tuple[int, int]:
        firsts, lasts = self.spans(pd.Series([first.strip(), last.strip()], name=name), near_year)
        return int(firsts[0]), int(lasts[1])

    def time_range(self, name: str) -> tuple[int, int]:
        ends = self.text(name).split(",")
        if len(ends) != 2:
            raise InputError(f"{self.said(name)} must be two dates, with a comma between them.")
        return self._span(name, ends[0], ends[1], self.middle_year)

    @property
    def middle_year(self) -> float:
        return 1970 + sum(self.study_period) / 2 / 365.25

    @cached_property
    def study_period(self) -> tuple[int, int]:
        name = "StartDate and EndDate"
        first, last = self._span(name, self.text("StartDate"), self.text("EndDate"))
        if first > last:
            raise InputError(
                f"{self.said('StartDate', 'EndDate')} ends before it starts. Correct one."
            )
        return first, last

    @property
    def data_sets(self) -> list[str]:
        """What ends the names of each data set's files."""
        found = (_OF_A_DATA_SET.fullmatch(name) for name, value in self._given.items() if value)
        return ["", *sorted({match[2] for match in found if match}, key=int)]

    def file(self, name: str) -> Path:
        """Another machine's path is looked for beside the parameter file, in any letter case."""
        if not (text := self.text(name).strip('"')):
            raise InputError(f"{self._path.name} needs {name}.")
        written = PureWindowsPath(text)
        parts = written.parts[bool(written.anchor) :]
        with contextlib.suppress(OSError, ValueError):
            if (path := self._path.parent / text).is_file():
                return path
            for first in range(len(parts)):
                path = self._path.parent
                for part in parts[first:]:
                    alike = [p for p in path.glob("*") if p.name.lower() == part.lower()]
                    path = alike[0] if len(alike) == 1 else path / part
                if path.is_file():
                    return path
        raise InputError(
            f"{name}={text} is not found. Put that file beside {self._path.name}, or correct "
            f"the path."
        )

    def files(self) -> list[Path]:
        """The input files that it names, and that exist."""
        names = [
            f"{kind}File{suffix}"
            for suffix in self.data_sets
            for kind in ("Case", "Control", "Population")
        ]
        found = []
        for name in ("CoordinatesFile", "GridFile", "LocationsNetworkFilename", *names):
            with contextlib.suppress(InputError):
                found.append(self.file(name))
        return found
