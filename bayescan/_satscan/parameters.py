"""SaTScan's parameter file: what it says, and whether we can do all of it."""

import contextlib
import re
from collections.abc import Mapping
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, choice, listing, number_within
from bayescan._satscan.records import date_spans
from bayescan._tables.files.text import read_text

# The settings that are acted on, with SaTScan's defaults.
_DEFAULTS = {
    "CaseFile": "", "ControlFile": "", "PopulationFile": "", "CoordinatesFile": "",
    "PrecisionCaseTimes": "1", "StartDate": "2000/1/1", "EndDate": "2000/12/31",
    "CoordinatesType": "1", "AnalysisType": "1", "ModelType": "0", "ScanAreas": "1",
    "TimeAggregationUnits": "0", "TimeAggregationLength": "0", "MultipleDataSetsPurposeType": "0",
    "StudyPeriodCheckType": "0", "GeographicalCoordinatesCheckType": "0",
    "MaxSpatialSizeInPopulationAtRisk": "50", "UseDistanceFromCenterOption": "n",
    "MaxSpatialSizeInDistanceFromCenter": "1", "SpatialWindowShapeType": "0",
    "NonCompactnessPenalty": "1", "EllipseShapes": "1.5,2,3,4,5", "EllipseAngles": "4,6,9,12,15",
    "MinimumTemporalClusterSize": "1", "MaxTemporalSizeInterpretation": "0",
    "MaxTemporalSize": "50", "IncludePurelySpatial": "n", "MinimumCasesInLowRateClusters": "0",
    "MinimumCasesInHighRateClusters": "2", "TimeTrendAdjustmentType": "0",
    "TimeTrendPercentage": "0", "TimeStratifiedAdjLength": "1", "AdjustForWeeklyTrends": "n",
    "SpatialAdjustmentType": "0", "PValueReportType": "0", "ReportGumbel": "n",
    "MonteCarloReps": "999", "ReportHierarchicalClusters": "y", "ReportGiniClusters": "n",
    "SpatialMaxima": "1,2,3,4,5,6,8,10,12,15,20,25,30,40,50",
    "GiniIndexClustersPValueCutOff": "0.05", "UseReportOnlySmallerClusters": "n",
    "MaxSpatialSizeInPopulationAtRisk_Reported": "50", "UseDistanceFromCenterOption_Reported": "n",
    "MaxSpatialSizeInDistanceFromCenter_Reported": "1",
}  # fmt: skip
# What we lack, each with the settings that mean nothing while it is off.
_LACKING = {
    "UseGridFile": "GridFile",
    "UseLocationsNetworkFile": "LocationsNetworkFilename|PurposeLocationsNetworkFile",
    "UseNeighborsFile": "NeighborsFilename",
    "UseMetaLocationsFile": "MetaLocationsFilename",
    "MultipleCoordinatesType": "MultipleLocationsFile",
    "UseMaxCirclePopulationFileOption": "(MaxSpatialSizeIn)?MaxCirclePopulationFile",
    "UseMaxCirclePopulationFileOption_Reported": "MaxSizeInMaxCirclePopulationFile_Reported",
    "IncludePurelyTemporal": "",
    "IsotonicScan": "",
    "IncludeClusters": "Interval(Start|End)Range",
    "RiskLimitHighClusters": "RiskThresholdHighClusters",
    "RiskLimitLowClusters": "RiskThresholdLowClusters",
    "UseAdjustmentsByRRFile": "AdjustmentsByKnownRelativeRisksFilename",
    "AdjustForEarlierAnalyses": "ProspectiveStartDate",
    "IterativeScan": "IterativeScanMax.*",
    "PerformStandardDrilldown": "Drilldown.*",
    "PerformBernoulliDrilldown": "",
    "CalculateOliveira": "NumBootstrapReplications|OliveiraPvalueCutoff",
    "ProspectiveFrequencyType": "ProspectiveFrequency",
    "PerformPowerEvaluation": ".*Power.*|CriticalValue.*|AlternativeHypothesisFilename",
    "CriteriaForReportingSecondaryClusters": "",
    "GiniIndexClusterReportingType": "",
    "SimulatedDataMethodType": "SimulatedDataInputFilename",
}
# Files to write, mail, browsers and the way of running change no cluster, and are never acted on.
_HARMLESS = re.compile(
    "|".join(filter(None, _LACKING.values()))
    + "|Results(File|Title)|Output.*|.*(ASCII|DBase|KML|KMZ)|.*Email.*|.*LineList.*|Launch.*"
    "|TemporalGraph.*|Print.*|ReportClusterRank|ReportGiniIndexCoefficents|TimeTrendType"
    "|SimulatedDataOutputFilename|EarlyTerminationThreshold|NumberParallelProcesses|Version"
    "|SuppressWarnings|LogRunToHistoryFile|ExecutionType|DataSet[0-9]+-Name|Random.*Seed.*",
    re.IGNORECASE,
)
_HARMLESS_SECTIONS = ("notifications", "email alerts", "line list", "output", "polygons")
_OF_A_DATA_SET = re.compile(r"(case|control|population)file([0-9]{1,3})")
_YES, _NO = ("y", "yes", "true", "1"), ("n", "no", "false", "0", "")


class Parameters:
    """A setting's name matches in any letter case, and in any section."""

    def __init__(self, path: Path) -> None:
        self._path, self._given, section, refused = path, dict[str, str](), "", []
        acted_on = set(map(str.lower, _DEFAULTS))
        for number, line in enumerate(map(str.strip, read_text(path).splitlines()), 1):
            name, equals, value = map(str.strip, line.partition("="))
            if line.startswith("["):
                section = line.strip("[] ").lower()
            elif not line or line.startswith((";", "#")):
                continue
            elif not equals:
                raise InputError(
                    f"Line {number} of {path.name} is no setting such as CaseFile=study.cas. "
                    f"Give a parameter file that SaTScan has saved."
                )
            elif self._given.setdefault(key := name.lower(), value) != value:
                raise InputError(f"{path.name} sets {name} twice. Keep one.")
            elif (
                key not in acted_on
                and not _OF_A_DATA_SET.fullmatch(key)
                and value.lower() not in _NO
            ):
                is_harmless = _HARMLESS.fullmatch(name) or section in _HARMLESS_SECTIONS
                refused += [f"{name}={value}"] * (
                    key in map(str.lower, _LACKING) or not is_harmless
                )
        if refused:
            raise self.refusal(listing(refused, 20, quote=False))

    def refusal(self, what: str) -> InputError:
        return InputError(
            f"{self._path.name} asks for {what}, which bayescan lacks. It could change the "
            f"result, so turn it off, or use SaTScan."
        )

    def text(self, name: str) -> str:
        return self._given.get(name.lower()) or _DEFAULTS.get(name, "")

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

    def number(self, name: str, low: float = 0, high: float = 1e15) -> float:
        if len(found := self.numbers(name, low, high)) > 1:
            raise InputError(f"{self.said(name)} must be one number, with a decimal point.")
        return found[0]

    def option(self, name: str, meanings: Mapping[int, Any]) -> Any:
        if (code := self.number(name)) not in meanings:
            raise self.refusal(self.said(name))
        return meanings[int(code)]

    @cached_property
    def study_period(self) -> tuple[int, int]:
        ends = (
            date_spans(pd.Series([self.text(name)], name=name), 2000)
            for name in ("StartDate", "EndDate")
        )
        first, last = (int(days[side][0]) for side, days in enumerate(ends))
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
        for name in ("CoordinatesFile", *names):
            with contextlib.suppress(InputError):
                found.append(self.file(name))
        return found
