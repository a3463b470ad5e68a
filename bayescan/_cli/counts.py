"""The command that scans counts."""

from pathlib import Path
from typing import Annotated

from typer import Option

import bayescan as bs
from bayescan._cli.groups import changed, json_of
from bayescan._cli.options import Output, Place, Reading, Search, Work
from bayescan._cli.running import deliver, priors_of, read_inputs, scanning
from bayescan._cli.values import Neighbours, Table, Text
from bayescan._cli.windows import Shape, Time, cylinders_of
from bayescan._counts.keywords import Adjustments, CountKeywords, RestrictionKeywords


def counts(
    data: Table,
    *,
    place: Place,
    columns: CountKeywords,
    population: Annotated[
        Path | None, Option(help="A table of the people at risk; for a sheet, FILE#SHEET.")
    ] = None,
    method: Annotated[
        str,
        Option(
            help="poisson, bernoulli, space-time-permutation, ordinal, multinomial, or a plug-in."
        ),
    ] = "poisson",
    weights: Neighbours = None,
    frailty: Annotated[str, Option(help="The field of a calibrated spatial scan.")] = "leroux",
    priors: Annotated[Text, Option(help="Its priors, as JSON.")] = None,
    adjustments: Adjustments,
    restrictions: RestrictionKeywords,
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
    arguments = changed(columns) | changed(adjustments) | changed(restrictions)
    if frailty != "leroux":
        arguments["frailty"] = frailty
    if priors is not None:
        arguments["priors"] = priors_of(json_of("priors", priors))
    # Flexible windows hold their own neighbours, and only a spatial calibration needs them too.
    if shape.windows != "flexible" or (search.calibrate and time.date_col is None):
        arguments["weights"] = weights
    with scanning(shape, search, work, output, weights) as options:
        table, sites, joins = read_inputs(data, place, reading)
        if population is not None:
            own_place = Place(site_col=place.site_col or place.id_col)
            own_reading = Reading(reading.decimal, reading.date_order)
            arguments["population"] = read_inputs(population, own_place, own_reading)[0]
        options["windows"] = cylinders_of(options["windows"], time)
        result = bs.scan_counts(
            table, sites, method=method, date_col=time.date_col, **arguments | joins | options
        )
    deliver(result, output)
