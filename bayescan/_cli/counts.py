"""The command that scans counts."""

import re
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayescan as bs
from bayescan._cli.options import Output, Place, Reading, Search, Work
from bayescan._cli.running import deliver, read_inputs, scanning
from bayescan._cli.values import Neighbours, Table, Text
from bayescan._cli.windows import Shape, Time, cylinders_of


def counts(
    data: Table,
    *,
    place: Place,
    cases_col: Annotated[Text, Option(help="Without it, each row is one case.")] = None,
    population: Annotated[Path | None, Option(help="A table of the people at risk.")] = None,
    population_col: Annotated[Text, Option(help="The people at risk, cases included.")] = None,
    expected_col: Annotated[Text, Option(help="Expected counts, in place of a population.")] = None,
    controls_col: Annotated[Text, Option(help="The people who are not cases.")] = None,
    method: Annotated[
        str,
        Option(
            help="poisson, bernoulli, space-time-permutation, ordinal, multinomial, or a plug-in."
        ),
    ] = "poisson",
    formula: Annotated[Text, Option(help="Covariates of stratified rows.")] = None,
    missing: Annotated[str, Option(help="raise or drop.")] = "raise",
    weights: Neighbours = None,
    category_col: Annotated[Text, Option(help="For the ordinal and multinomial scans.")] = None,
    dataset_col: Annotated[Text, Option(help="Parts the rows into data sets.")] = None,
    combination: Annotated[
        str, Option(help="Of data sets: multivariate or adjustment.")
    ] = "multivariate",
    census_date_col: Annotated[Text, Option(help="The dates in --population.")] = None,
    trend: Annotated[
        Text, Option(help="linear, quadratic, stratified, or a percentage a year.")
    ] = None,
    adjust_weekday: Annotated[bool, Option("--adjust-weekday")] = False,
    adjust_place: Annotated[bool, Option("--adjust-place")] = False,
    time: Time,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
    reading: Reading,
) -> None:
    """Find where cases are more or less common.

    \b
    Example:
      bayescan counts tracts.csv --site-col tract --cases-col cases \\
        --population-col population
    """
    columns: dict[str, Any] = {
        "cases_col": cases_col,
        "population_col": population_col,
        "expected_col": expected_col,
        "controls_col": controls_col,
        "category_col": category_col,
        "dataset_col": dataset_col,
        "combination": combination,
        "date_col": time.date_col,
        "census_date_col": census_date_col,
        "trend": float(trend) if trend and re.fullmatch(r"[-+]?\d+\.?\d*", trend) else trend,
        "adjust_weekday": adjust_weekday,
        "adjust_place": adjust_place,
    }
    with scanning(shape, search, work, output, weights) as options:
        table, sites, joins = read_inputs(data, place, reading)
        if population is not None:
            own = (
                Place(site_col=place.site_col or place.id_col),
                Reading(reading.decimal, reading.date_order),
            )
            columns["population"] = read_inputs(population, *own)[0]
        options["windows"] = cylinders_of(options["windows"], time)
        result = bs.scan_counts(
            table,
            sites,
            method=method,
            formula=formula,
            missing=missing,
            weights=weights if search.calibrate or shape.windows != "flexible" else None,
            **columns | joins | options,
        )
    deliver(result, output)
