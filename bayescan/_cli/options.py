"""The groups of flags that commands share. They carry the Python names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from bayescan._cli.values import Count, Number, Text
from bayescan._cli.windows import Shape, Time
from bayescan._counts.keywords import Adjustments, CountKeywords, RestrictionKeywords
from bayescan._inference.keywords import SearchKeywords
from bayescan._survival.keywords import CohortKeywords, FrailtyKeywords, ScanModelKeywords


@dataclass
class Place:
    sites: Annotated[
        Path | None, Option(help="The map, or a table of coordinates. By default, the data's own.")
    ] = None
    site_col: Annotated[Text, Option(help="The data's column of site ids.")] = None
    id_col: Annotated[Text, Option(help="The map's column of ids; by default --site-col.")] = None
    x: Annotated[Text, Option(help="The column of x or longitude.")] = None
    y: Annotated[Text, Option(help="The column of y or latitude.")] = None
    crs: Annotated[Text, Option(help="The coordinates' CRS, such as EPSG:4326.")] = None
    area_col: Annotated[Text, Option(help="The map's column of areas.")] = None
    name_col: Annotated[Text, Option(help="The map's column of place names.")] = None
    layer: Annotated[Text, Option(help="The map's layer, if it has several.")] = None
    merge_parts: Annotated[
        bool, Option("--merge-parts", help="Join the map's rows that share an id.")
    ] = False


@dataclass
class Reading:
    decimal: Annotated[Text, Option(help="'.' or ',', where the file leaves it open.")] = None
    date_order: Annotated[Text, Option(help="dmy or mdy, where the file leaves it open.")] = None
    encoding: Annotated[Text, Option(help="The data file's encoding.")] = None
    separator: Annotated[Text, Option(help="The character between cells, or 'tab'.")] = None
    header_row: Annotated[Count, Option(help="The row of the header, from 1; 0 for none.")] = None
    sheet: Annotated[Text, Option(help="The workbook's sheet.")] = None
    labels: Annotated[bool, Option("--labels", help="Read value labels, not codes.")] = False
    na_values: Annotated[
        Text, Option(help="More codes for missing values, with commas; or as in age=999.")
    ] = None


Search = SearchKeywords


@dataclass
class Work:
    seed: Annotated[Count, Option("--seed", "--rng", help="One seed gives one result.")] = None
    n_jobs: Annotated[Count, Option(help="How many cores to use; by default all.")] = None
    scheduler: Annotated[Text, Option(help="The address of a Dask scheduler.")] = None
    progress: Annotated[bool | None, Option("--progress/--no-progress", show_default=False)] = None


@dataclass
class Output:
    out: Annotated[
        Path | None, Option(help="A folder for the report, tables, map layer and figures.")
    ] = None
    overwrite: Annotated[bool, Option("--overwrite", help="Replace earlier results there.")] = False
    suppress: Annotated[
        Count, Option(help="Write a folder to release, with no count of people under this.")
    ] = None
    json: Annotated[bool, Option("--json", help="Print one JSON object, and nothing else.")] = False
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say what was read and understood, and fit nothing.")
    ] = False


@dataclass
class Sampler:
    draws: Annotated[Count, Option(help="For each chain.")] = None
    tune: Count = None
    chains: Count = None
    target_accept: Number = None
    sampler: Annotated[Text, Option(help="compiled, pymc, nutpie, numpyro or blackjax.")] = None


# What --help calls each group.
HEADINGS = {
    Place: "The map",
    CohortKeywords: "The patients",
    FrailtyKeywords: "The frailty model",
    ScanModelKeywords: "The frailty model",
    Sampler: "The frailty model",
    CountKeywords: "The counts",
    Adjustments: "The counts",
    RestrictionKeywords: "The test",
    Time: "Time",
    Search: "The test",
    Shape: "Windows",
    Output: "Output",
    Work: "Running",
    Reading: "Reading the file",
}
