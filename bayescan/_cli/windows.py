"""The flags that describe the windows, in space and in time."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayescan as bs
from bayescan._cli.flags import current_flags
from bayescan._cli.values import Count, Number, Text, given
from bayescan._common.errors import InputError, choice


@dataclass
class Shape:
    windows: Annotated[str, Option(help="circular, elliptic or flexible.")] = "circular"
    max_share: Annotated[
        float, Option(help="The largest share of the individuals in a window.")
    ] = 0.5
    min_share: Number = None
    min_sites: Count = None
    max_sites: Count = None
    min_individuals: Number = None
    max_individuals: Number = None
    min_radius: Number = None
    max_radius: Annotated[Number, Option(help="In km where the CRS is known.")] = None
    min_area: Number = None
    max_area: Number = None
    penalty: Annotated[
        Number, Option(help="The exponent of the ellipses' penalty; by default 0.5.")
    ] = None
    n_nearest: Annotated[
        Count, Option(help="The nearest sites for flexible windows; by default 10.")
    ] = None
    distances: Annotated[
        Path | None, Option(help="A square table of your own distances, ids first.")
    ] = None
    network: Annotated[
        Path | None, Option(help="A table of links: two site ids, and perhaps a length.")
    ] = None
    centres: Annotated[
        Path | None, Option(help="Points on which to centre windows: a map, or x and y.")
    ] = None


@dataclass
class Time:
    date_col: Annotated[Text, Option(help="The dates of cases, or of diagnosis.")] = None
    period: Annotated[
        Text, Option(help="day, week, month, year, such as '3 months', or a number.")
    ] = None
    max_periods: Annotated[Count, Option(help="The longest cluster; by default half the time.")] = (
        None
    )
    min_periods: Count = None
    prospective: Annotated[
        bool, Option("--prospective", help="Only clusters that last until the end.")
    ] = False
    start: Annotated[Text, Option(help="The study's first day; by default from the dates.")] = None
    end: Annotated[Text, Option(help="Its last day.")] = None
    purely_temporal: Annotated[
        bool, Option("--purely-temporal", help="Scan the whole map over time.")
    ] = False
    purely_spatial_too: Annotated[
        bool, Option("--purely-spatial-too", help="Also try windows over the whole time.")
    ] = False
    start_range: Annotated[
        Text, Option(help="Two dates, with a comma, between which a cluster starts.")
    ] = None
    end_range: Annotated[Text, Option(help="The same for its end.")] = None
    frequency: Annotated[
        Text, Option(help="How often a prospective scan is repeated; by default each period.")
    ] = None


def cylinders_of(windows: Any, time: Time) -> Any:
    """The spatial windows, over time if any flag asks for that."""
    options = {
        name: value
        for name, value in vars(time).items()
        if value not in (None, False) and name != "date_col"
    }
    if time.date_col is None and not options:
        return windows
    if time.period is None:
        raise InputError(
            "A scan over time needs --date-col, and --period such as day, week or '3 months'."
        )
    for name in options.keys() & {"start_range", "end_range"}:
        options[name] = [date.strip() for date in options[name].split(",")]
    return bs.Cylinders(None if time.purely_temporal else windows, **options)


def windows_of(shape: Shape, weights: Path | None = None) -> Any:
    options = given(vars(shape))
    kind = choice("windows", options.pop("windows"), ("circular", "elliptic", "flexible"))
    for name, owner in (
        ("distances", "circular"),
        ("network", "circular"),
        ("penalty", "elliptic"),
        ("n_nearest", "flexible"),
    ):
        if name in options and kind != owner:
            raise InputError(f"--{name.replace('_', '-')} goes with --windows {owner}.")
    if shape.distances is not None:
        table = bs.read_table(shape.distances)
        options["distances"] = table.set_index(table.columns[0])
    if shape.centres is not None:
        if kind == "flexible":
            raise InputError("--centres goes with circular or elliptic windows.")
        from bayescan._space.sites.reading import read_centres

        options["centres"] = read_centres(shape.centres, current_flags().get("crs"))
    if kind == "flexible":
        options["weights"] = weights
    return getattr(bs, kind.capitalize())(**options)
