"""The windows that a parameter file describes, in space and in time."""

import math
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.limits import MAX_ANGLES
from bayescan._satscan.parameters import Parameters
from bayescan._satscan.records import Lines, axes, extras, field_of, read_fields
from bayescan._satscan.sources import lines_of
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.cylinders import Cylinders
from bayescan._space.windows.periods import Period
from bayescan._space.windows.satscan_windows import SatscanWindows
from bayescan._tables.columns.access import refuse_rows

_UNITS = {1: "year", 2: "month", 3: "day", 4: ""}
_FREQUENCIES = {
    0: None,
    1: (1, "day"),
    2: (1, "week"),
    3: (1, "month"),
    4: (3, "month"),
    5: (1, "year"),
}


def limits_of(parameters: Parameters, suffix: str = "") -> dict[str, Any]:
    percent = parameters.number(f"MaxSpatialSizeInPopulationAtRisk{suffix}", 0, 100)
    limits = {"max_share": percent / 100}
    if parameters.is_on(f"UseDistanceFromCenterOption{suffix}"):
        radius = parameters.number(f"MaxSpatialSizeInDistanceFromCenter{suffix}")
        # Sites that tie at the limit are stretched a little apart, and must stay within it.
        limits["max_radius"] = radius * (1 + 1e-7)
    return limits


def spatial_windows(parameters: Parameters, notes: Notes, **options: Any) -> SatscanWindows:
    options |= limits_of(parameters)
    switches = ("UseLocationsNetworkFile", "UseGridFile", "SpatialWindowShapeType")
    asked = [name for name in switches if parameters.is_on(name)]
    if "UseLocationsNetworkFile" in asked:
        if len(asked) > 1:
            raise parameters.refusal(parameters.said(*asked))
        options["network"] = _links(parameters, notes)
    if "UseGridFile" in asked:
        options["centres"] = _grid(parameters, notes)
    if "SpatialWindowShapeType" not in asked:
        return SatscanWindows(ratios=(), n_angles=(), **options)
    if parameters.is_on("CoordinatesType"):
        raise parameters.refusal(parameters.said("SpatialWindowShapeType", "CoordinatesType"))
    return SatscanWindows(
        ratios=parameters.numbers("EllipseShapes"),
        n_angles=list(map(int, parameters.numbers("EllipseAngles", 1, MAX_ANGLES))),
        penalty=parameters.option("NonCompactnessPenalty", {0: 0, 1: 0.5, 2: 1}),
        **options,
    )


def _grid(parameters: Parameters, notes: Notes) -> Sites:
    """The centres, named by their lines."""
    fields = axes(parameters.is_on("CoordinatesType"))
    table = read_fields(lines_of(parameters, "GridFile", fields, notes), fields)
    if extras(table):
        file = table.attrs["file"]
        raise parameters.refusal(f"a third coordinate, or ranges of time, for the points of {file}")
    table = table.drop_duplicates()
    return Sites.from_frame(table.set_axis([f"grid point {line}" for line in table.index]))


def _links(parameters: Parameters, notes: Notes) -> pd.DataFrame:
    """A line has one site, two, or two and their distance. Both ways of a link are averaged."""
    if not parameters.text("CoordinatesFile"):
        raise parameters.refusal("a network without a CoordinatesFile")
    lines = lines_of(parameters, "LocationsNetworkFilename", ["from", "to"], notes)
    rows = {number: list(filter(None, row)) for number, row in lines.cells.items()}
    if not rows or (odd := [number for number, row in rows.items() if len(row) > 3]):
        where = f"Lines {listing(odd)} of {lines.file} have more" if rows else "It is empty"
        raise InputError(
            f"A line of the network in {lines.file} has two ids, and perhaps a distance. {where}."
        )
    # A site on its own becomes a link to itself.
    ends = [sorted((row[0], row[:2][-1])) for row in rows.values()]
    links = pd.DataFrame(ends, list(rows), ["from", "to"]).assign(length=np.nan)
    links.loc[links["from"] == links["to"], "length"] = 0
    if measured := {number: row for number, row in rows.items() if len(row) == 3}:
        table = read_fields(Lines(lines.file, measured), ["from", "to", "length"])
        lengths = field_of(table, "length")
        refuse_rows(lengths, lengths < 0, "negative lengths of links", "Correct them.")
        links.loc[table.index, "length"] = lengths
    return links.groupby(["from", "to"], as_index=False)["length"].mean()


def _frequency(parameters: Parameters) -> str | None:
    if not parameters.analysis.is_prospective or parameters.has_numbered_times:
        return None
    if (step := parameters.option("ProspectiveFrequencyType", _FREQUENCIES)) is None:
        return None
    length, unit = step
    return f"{length * int(parameters.number('ProspectiveFrequency', 1, 1e4))} {unit}s"


def _ranges(parameters: Parameters) -> dict[str, Any]:
    """Where a retrospective cluster may start and end. A prospective one ends with the study."""
    if parameters.analysis.is_prospective:
        return {}
    kind = parameters.option("IncludeClusters", {0: "all", 1: "alive", 2: "in ranges"})
    ranges = {}
    if kind == "alive":
        ranges["end_range"] = (parameters.study_period[1],) * 2
    elif kind == "in ranges":
        ranges["start_range"] = parameters.time_range("IntervalStartRange")
        ranges["end_range"] = parameters.time_range("IntervalEndRange")
    return {name: tuple(map(parameters.time_unit.text, ends)) for name, ends in ranges.items()}


def cylinders_of(parameters: Parameters, notes: Notes) -> Cylinders:
    analysis = parameters.analysis
    unit = parameters.option("TimeAggregationUnits", _UNITS)
    units_said = parameters.said("PrecisionCaseTimes", "TimeAggregationUnits")
    if parameters.has_numbered_times != (not unit):
        raise InputError(f"{units_said} mixes dates with plain numbers. Set both to 4, or neither.")
    if parameters.number("PrecisionCaseTimes") < parameters.number("TimeAggregationUnits"):
        raise InputError(f"{units_said} has dates coarser than the periods. Use longer periods.")
    length = int(parameters.number("TimeAggregationLength", 1, 1e5))
    first, last = parameters.study_period
    longest = parameters.number("MaxTemporalSize")
    if not parameters.is_on("MaxTemporalSizeInterpretation"):
        n_units = Period.of(unit or 1).how_many(first, last)
        longest = math.floor(n_units * longest / 100)
    if longest < length:
        raise InputError(
            f"{parameters.said('MaxTemporalSize', 'TimeAggregationLength')} leaves no "
            f"cluster a whole period. Raise it."
        )
    cylinders = Cylinders(
        spatial_windows(parameters, notes) if analysis.has_space else None,
        period=f"{length} {unit}s" if unit else length,
        max_periods=int(longest // length),
        min_periods=max(1, math.ceil(parameters.number("MinimumTemporalClusterSize") / length)),
        prospective=analysis.is_prospective,
        start=parameters.time_unit.text(first),
        end=parameters.time_unit.text(last),
        purely_temporal=not analysis.has_space,
        purely_spatial_too=analysis.has_space and parameters.is_on("IncludePurelySpatial"),
        frequency=_frequency(parameters),
        **_ranges(parameters),
    )
    return cylinders._over(np.array([first]), np.array([last]), notes)
