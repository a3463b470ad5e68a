"""The commands that scan users' files."""

import fnmatch
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayescan as bs
from bayescan._cli.options import Output, Place, Reading, Sampler, Search, Work
from bayescan._cli.running import deliver, read_inputs, scanning, survival_arguments
from bayescan._cli.values import Count, Neighbours, Number, Table, Text, given, split
from bayescan._cli.windows import Shape, Time, cylinders_of
from bayescan._common.errors import InputError
from bayescan._survival.keywords import CohortKeywords, FrailtyKeywords, ScanModelKeywords
from bayescan._tables.files.guard import REPORT
from bayescan._tables.files.staging import check_file


def survival(
    data: Table,
    *,
    place: Place,
    patients: CohortKeywords,
    method: Annotated[str, Option(help="frailty, exponential, weibull or logrank.")] = "frailty",
    kind: FrailtyKeywords,
    model: ScanModelKeywords,
    sampler: Sampler,
    time: Time,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
    reading: Reading,
) -> None:
    """Find where patients survive longer or shorter.

    \b
    Example:
      bayescan survival patients.csv --sites districts.gpkg --site-col district \\
        --duration-col time --event-col cens --formula "age + sex" --out results
    """
    with scanning(shape, search, work, output, model.weights) as options:
        table, sites, joins = read_inputs(data, place, reading, patients.subject_col)
        arguments = survival_arguments(patients, model, sampler) | joins | options
        arguments |= {"windows": cylinders_of(options["windows"], time), "date_col": time.date_col}
        result = bs.scan_survival(table, sites, method=method, frailty=kind.frailty, **arguments)
    deliver(result, output)


def compare(
    data: Table,
    *,
    place: Place,
    patients: CohortKeywords,
    frailties: str = "leroux,icar,iid",
    classical: Annotated[
        bool, Option("--classical", help="Add the three classical scans.")
    ] = False,
    model: ScanModelKeywords,
    sampler: Sampler,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
    reading: Reading,
) -> None:
    """Compare Leroux, ICAR and independent frailties.

    \b
    Example:
      bayescan compare patients.csv --sites districts.gpkg --site-col district \\
        --duration-col time --event-col cens --classical --engine laplace
    """
    with scanning(shape, search, work, output, model.weights) as options:
        table, sites, joins = read_inputs(data, place, reading, patients.subject_col)
        arguments = survival_arguments(patients, model, sampler) | joins | options
        result = bs.compare_frailties(
            table, sites, frailties=split(frailties) or (), classical=classical, **arguments
        )
    deliver(result, output)


def _expanded(names: list[str] | None, table: Any) -> list[str] | None:
    """Column names, with `first:last` and patterns such as `q*` spelled out."""
    if names is None:
        return None
    columns = list(table.columns)
    picked = []
    for name in names:
        first, _, last = name.partition(":")
        if name in columns:
            picked.append(name)
        elif first in columns and last in columns:
            picked += columns[columns.index(first) : columns.index(last) + 1]
        else:
            picked += fnmatch.filter(columns, name) or [name]
    return picked


def scan(
    data: Table,
    *,
    place: Place,
    value_cols: Annotated[
        Text, Option(help="Columns, with commas; also first:last, or a pattern such as 'q*'.")
    ] = None,
    method: Annotated[
        Text, Option(help="Such as ug, mnp, dffss, hfss or mrbfss, or a plug-in's name.")
    ] = None,
    time_col: Annotated[Text, Option(help="A long table's dates or numbers.")] = None,
    subject_col: Annotated[Text, Option(help="What tells several curves at a site apart.")] = None,
    weight_col: Annotated[
        Text, Option(help="Weights, such as populations, inverse to the variances.")
    ] = None,
    formula: Annotated[Text, Option(help="Covariates to regress out.")] = None,
    n_components: Annotated[Count, Option(help="For hfss; by default chosen by variance.")] = None,
    smoothing: Annotated[Text, Option(help="linear, bspline, fourier or kernel.")] = None,
    grid: Annotated[Count, Option(help="The number of times after smoothing.")] = None,
    n_basis: Count = None,
    bandwidth: Number = None,
    period: Number = None,
    weights: Neighbours = None,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
    reading: Reading,
) -> None:
    """Find where measurements or curves differ.

    \b
    Example:
      bayescan scan daily.csv --sites centres.csv --site-col canton \\
        --time-col date --value-cols NO2,O3 --method mrbfss
    """
    details = given({"grid": grid, "n_basis": n_basis, "bandwidth": bandwidth, "period": period})
    if details and smoothing is None:
        raise InputError("--grid, --n-basis, --bandwidth and --period go with --smoothing.")
    if n_components is not None and (method or "").lower() != "hfss":
        raise InputError("--n-components goes with --method hfss.")
    with scanning(shape, search, work, output, weights) as options:
        table, sites, joins = read_inputs(data, place, reading, subject_col)
        result = bs.scan(
            table,
            sites,
            method=method if n_components is None else bs.statistics.HFSS(n_components),
            value_cols=_expanded(split(value_cols), table),
            time_col=time_col,
            subject_col=subject_col,
            weight_col=weight_col,
            weights=weights if search.calibrate or shape.windows != "flexible" else None,
            formula=formula,
            smoothing=None if smoothing is None else bs.Smoothing(smoothing, **details),
            **joins | options,
        )
    deliver(result, output)


def report(
    saved: Annotated[Path, Argument(help="A saved result.")],
    *,
    out: Annotated[
        Path | None, Option(help="The HTML file, or a folder; by default beside the result.")
    ] = None,
    overwrite: Annotated[bool, Option("--overwrite", help="Replace an earlier report.")] = False,
    suppress: Annotated[Count, Option(help="Show no count of people under this.")] = None,
    dry_run: Annotated[
        bool, Option("--dry-run", help="Say where the report would go, and write nothing.")
    ] = False,
) -> None:
    """Write the HTML report of a saved result.

    \b
    Example:
      bayescan report results/result.bayescan
    """
    if out is None:
        path = saved.with_suffix(".html")
    elif out.suffix:
        path = out
    else:
        path = out / "report.html"
    check_file(path, overwrite, REPORT)
    result = bs.load(saved)
    if dry_run:
        print(f"The report would be {path}")
    else:
        print(f"The report is {result.to_html(path, overwrite=overwrite, suppress=suppress)}")
