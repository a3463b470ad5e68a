"""The groups of flags that commands share. They carry the Python names."""

from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

from typer import Option

from bayescan._cli.values import Count, Neighbours, Number, Text
from bayescan._cli.windows import Shape, Time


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


@dataclass
class Search:
    n_replicates: int = 999
    alpha: Annotated[float, Option(help="The level of significance.")] = 0.05
    secondary: Annotated[str, Option(help="disjoint, sequential, or for counts gini.")] = "disjoint"
    max_clusters: Count = None
    direction: Annotated[str, Option(help="both, high or low.")] = "both"
    gumbel: Annotated[bool, Option("--gumbel", help="Add Gumbel p-values.")] = False
    calibrate: Annotated[
        bool | None,
        Option(
            "--calibrate/--no-calibrate",
            show_default=False,
            help="Allow for the map's background variation; by default, in the frailty scan alone.",
        ),
    ] = None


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
class Patients:
    duration_col: Annotated[Text, Option(help="The time to the event or to censoring.")] = None
    event_col: Annotated[Text, Option(help="1 or true for an event.")] = None
    event_value: Annotated[Text, Option(help="The codes that mean the event, with commas.")] = None
    formula: Annotated[Text, Option(help="Covariates, as in 'age + sex'.")] = None
    entry_col: Annotated[Text, Option(help="The time or date of a delayed entry.")] = None
    start_col: Annotated[Text, Option(help="With --end-col, dates in place of a duration.")] = None
    end_col: Text = None
    strata: Annotated[Text, Option(help="Columns with their own baselines, with commas.")] = None
    missing: Annotated[str, Option(help="raise, drop or indicator.")] = "raise"
    subject_col: Annotated[Text, Option(help="Whose each row is, if patients have several.")] = None
    periods: Annotated[
        Text, Option(help="Times that cut follow-up, for terms such as age:period.")
    ] = None
    max_duration: Annotated[Number, Option(help="Censor follow-up at this time.")] = None
    closing_date: Annotated[Text, Option(help="The end of the study, as in 2023-12-31.")] = None
    time_unit: Annotated[Text, Option(help="days, weeks, months or years.")] = None
    competing_value: Annotated[
        Text, Option(help="The codes of competing events: Fine and Gray's model.")
    ] = None
    censored_value: Annotated[Text, Option(help="The codes that mean censoring.")] = None
    recurrent: Annotated[bool, Option("--recurrent", help="Patients may have several events.")] = (
        False
    )
    population_hazard_col: Annotated[
        Text, Option(help="The population's hazard at exit: the excess model.")
    ] = None
    life_table: Annotated[
        list[Path] | None,
        Option(help="A life table for the excess model; repeat it for each file."),
    ] = None
    age_col: Annotated[Text, Option(help="For the life table: the age in years at time zero.")] = (
        None
    )
    sex_col: Text = None
    year_col: Annotated[Text, Option(help="For the life table: the year or date of time zero.")] = (
        None
    )


@dataclass
class Model:
    engine: Annotated[str, Option(help="pymc, or laplace for an answer in seconds.")] = "pymc"
    weights: Neighbours = None
    bayes_factor_threshold: float = 30
    priors: Annotated[Text, Option(help="JSON, as in '{\"frailty_sd\": [1, 0.01]}'.")] = None
    draws: Annotated[Count, Option(help="For each chain.")] = None
    tune: Count = None
    chains: Count = None
    target_accept: Number = None


# What --help calls each group.
HEADINGS = {
    Place: "The map",
    Patients: "The patients",
    Model: "The frailty model",
    Time: "Time",
    Search: "The test",
    Shape: "Windows",
    Output: "Output",
    Work: "Running",
    Reading: "Reading the file",
}
