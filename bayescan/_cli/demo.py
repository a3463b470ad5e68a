"""A first analysis that needs no files and no network."""

import itertools
import sys
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

import bayescan as bs
from bayescan._cli.options import Output, Search, Work
from bayescan._cli.running import deliver, scanning
from bayescan._cli.windows import Shape

_CENTRE = "Wake"
_N_PLANTED = 9
_HAZARD_RATIO = 1.8


def north_carolina() -> Any:
    """The counties that libpysal ships, found without importing it."""
    from importlib.metadata import distribution

    path = distribution("libpysal").locate_file("libpysal/examples/sids2/sids2.shp")
    return bs.read_sites(str(path), "NAME", crs="EPSG:4267")


def simulated_cohort(sites: Any, cluster: list[str]) -> Any:
    """Patients who start dialysis, with times in months."""
    import numpy as np

    effects = {"age": 0.35, "albumin": -0.25}
    patients = bs.simulate.survival(
        sites,
        3000,
        cluster=cluster,
        effect=np.log(_HAZARD_RATIO),
        sigma2=0.03,
        rho=0.5,
        coefficients=effects,
        rate=0.025,
        rng=1,
    )
    diabetes = np.random.default_rng(1).random(len(patients)) < 0.4
    months = patients["time"] / 1.3**diabetes
    return patients.assign(
        months=months.clip(upper=60).round(2),
        died=months <= 60,
        age=(76 + 5 * patients["age"]).round(),
        albumin=(35 + 5 * patients["albumin"]).round(1),
        diabetes=np.where(diabetes, "yes", "no"),
    )


def demo(
    *,
    engine: Annotated[str, Option(help="pymc, or laplace for an answer in seconds.")] = "pymc",
    n_replicates: int = 999,
    output: Output,
    work: Work,
) -> None:
    """Analyse a simulated dialysis cohort in North Carolina.

    Without --out, the results go to a new folder, bayescan-demo.

    \b
    Example:
      bayescan demo --engine laplace
    """
    if output.out is None:
        output.out = Path("bayescan-demo")
        numbers = itertools.count(2)
        while output.out.exists() and not output.overwrite:
            output.out = Path(f"bayescan-demo-{next(numbers)}")
    with scanning(
        Shape(),
        Search(n_replicates),
        replace(work, seed=1 if work.seed is None else work.seed),
        output,
    ) as options:
        sites = north_carolina()
        distances = sites.distances([sites.ids.get_loc(_CENTRE)])[0]
        planted = sorted(sites.ids[distances.argsort()[:_N_PLANTED]])
        truth = (
            f"The patients are simulated, with a hazard ratio of {_HAZARD_RATIO} planted in "
            f"{', '.join(planted)}."
        )
        print(f"{truth}\nFitting the model; a first run also compiles it.\n", file=sys.stderr)
        sites._notes.add(truth)
        columns: dict[str, Any] = {
            "duration_col": "months",
            "event_col": "died",
            "site_col": "site",
            "formula": "age + albumin + diabetes",
        }
        result = bs.scan_survival(
            simulated_cohort(sites, planted), sites, engine=engine, **columns | options
        )
    deliver(result, output)
