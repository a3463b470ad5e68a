"""The command for power studies."""

import json
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

import bayescan as bs
from bayescan._cli.flags import until_the_end
from bayescan._cli.options import Output, Place, Reading, Search, Work
from bayescan._cli.repeating import FILE, analysis_text
from bayescan._cli.running import read_map, say, scanning
from bayescan._cli.values import Text, split
from bayescan._cli.windows import Shape
from bayescan._common.errors import InputError


def _scenarios(settings: list[str]) -> dict[str, list[Any]]:
    def value(text: str) -> Any:
        try:
            return json.loads(text)
        except ValueError:
            return text

    grid = {}
    for setting in settings:
        name, equals, values = setting.partition("=")
        if not equals:
            raise InputError(f"--scenario {setting} needs values, as in --scenario effect=0,1,2.")
        grid[name.strip().replace("-", "_")] = [
            value(text) for text in ([values] if "{" in values else split(values) or ())
        ]
    return grid


def power(
    simulator: Annotated[
        str, Argument(help="A function of bayescan.simulate, such as survival or counts.")
    ],
    *,
    methods: Annotated[str, Option(help="With commas, as in leroux,logrank or dffss,npfss.")],
    cluster: Annotated[Text, Option(help="The ids of the planted cluster, with commas.")] = None,
    scenario: Annotated[
        list[str] | None,
        Option(help="An argument of the simulator and its values. Repeat it for a grid."),
    ] = None,
    n_datasets: Annotated[int, Option(help="For each scenario.")] = 100,
    n_replicates: int = 199,
    alpha: float = 0.05,
    checkpoint: Annotated[
        Path | None, Option(help="A file from which the same command resumes.")
    ] = None,
    place: Place,
    shape: Shape,
    output: Output,
    work: Work,
) -> None:
    """Estimate by simulation what could be detected on a map.

    \b
    Example:
      bayescan power survival --sites districts.gpkg --id-col district \\
        --methods leroux,logrank --cluster 2,5,9 --scenario effect=0,0.5,1 \\
        --scenario n_patients=1000 --checkpoint power.sqlite --out power
    """
    from bayescan._report.export.destination import POWER_FILES, destination
    from bayescan._report.text.wording import plain
    from bayescan._tables.files.writing import write_csv

    if place.sites is None:
        raise InputError("A power study needs a map. Give --sites and --id-col.")
    if output.suppress is not None:
        raise InputError("A power study holds no real people, so it takes no --suppress.")
    if output.out is not None:
        results = until_the_end(destination(output.out, output.overwrite, POWER_FILES))
    with scanning(shape, Search(), work, replace(output, out=None)) as options:
        study = bs.power_study(
            read_map(place, Reading()),
            simulator.replace("-", "_"),
            methods=split(methods) or (),
            scenarios=_scenarios(scenario or []),
            cluster=split(cluster),
            n_datasets=n_datasets,
            n_replicates=n_replicates,
            alpha=alpha,
            checkpoint=checkpoint,
            **options,
        )
    if output.out is not None:
        from bayescan._report.figures.style import picture_of

        with results.adding(replaces=True) as hidden:
            write_csv(study.table, hidden / "power.csv")
            text = analysis_text(output.out, study.seed, {"bayescan": bs.__version__})
            (hidden / FILE).write_text(text, encoding="utf-8")
        with results.adding(replaces=False) as hidden:
            (hidden / "power.png").write_bytes(picture_of(study.plot, for_print=True).png)
    say(json.dumps(plain({"seed": study.seed, "table": study.table})) if output.json else study)
