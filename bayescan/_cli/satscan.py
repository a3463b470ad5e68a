"""The command for SaTScan's files."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

import bayescan as bs
from bayescan._cli.groups import changed
from bayescan._cli.options import Output, Search, Work
from bayescan._cli.running import deliver, scanning
from bayescan._cli.values import Text
from bayescan._cli.windows import Shape
from bayescan._common.errors import InputError

_OVERRIDES = {"n_replicates", "alpha", "calibrate"}  # The flags that may join a parameter file.


def satscan(
    cases: Annotated[
        Path, Argument(help="A .prm parameter file; or a case file, with the flags below.")
    ],
    *,
    coordinates: Annotated[Path | None, Option(help="Its coordinates file.")] = None,
    coordinates_type: Annotated[Text, Option(help="latlong or cartesian.")] = None,
    model: Annotated[Text, Option(help="poisson, bernoulli, exponential or normal.")] = None,
    population: Annotated[Path | None, Option(help="Its population file.")] = None,
    controls: Annotated[Path | None, Option(help="Its control file.")] = None,
    has_dates: Annotated[bool, Option("--has-dates", help="A date follows each count.")] = False,
    years: Annotated[
        list[float] | None, Option(help="The population's year; twice for a period.")
    ] = None,
    search: Search,
    shape: Shape,
    output: Output,
    work: Work,
) -> None:
    """Run a SaTScan parameter file, or a spatial scan of SaTScan's input files.

    \b
    Example:
      bayescan satscan study.prm --out results
      bayescan satscan study.cas --population study.pop --coordinates study.geo \\
        --coordinates-type latlong
    """
    if coordinates is None and cases.suffix.lower() != ".cas":
        files = coordinates_type, model, population, controls, has_dates, years
        if any(files) or shape != Shape() or changed(search).keys() - _OVERRIDES:
            raise InputError(
                "A parameter file sets the data, the windows and the test. Change those "
                "there, and leave their flags out."
            )
        with scanning(shape, search, work, output) as options:
            del options["windows"]
            result = bs.run_satscan(cases, **options)
        return deliver(result, output)
    if coordinates is None or coordinates_type is None:
        raise InputError("A case file needs --coordinates and --coordinates-type.")
    with scanning(shape, search, work, output) as options:
        table, sites = bs.read_satscan(
            cases,
            coordinates,
            coordinates_type=coordinates_type,
            model=model,
            population=population,
            controls=controls,
            has_dates=has_dates,
            years=(min(years), max(years)) if years else None,
        )
        options |= {
            f"{name}_col": name
            for name in ("site", "cases", "population", "controls", "event", "weight")
            if name in table
        }
        if "event" in table:
            result = bs.scan_survival(
                table, sites, method="exponential", duration_col="time", **options
            )
        elif "value" in table:
            method = "weighted-normal" if "weight" in table else "ug"
            result = bs.scan(table, sites, method=method, **options)
        else:
            method = "bernoulli" if controls else "poisson"
            formula = "stratum" if "stratum" in table else None
            result = bs.scan_counts(table, sites, method=method, formula=formula, **options)
    deliver(result, output)
