"""From flags to the arguments of a scan, and from its result to the terminal and to files."""

import contextlib
import json
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import bayescan as bs
from bayescan._cli.options import Model, Output, Patients, Place, Reading, Search, Shape, Work
from bayescan._common.errors import InputError, choice


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def split(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


def read_map(place: Place, reading: Reading) -> Any:
    if place.sites is None:
        if place.id_col or place.area_col or place.layer or place.merge_parts:
            raise InputError(
                "--id-col, --area-col, --layer and --merge-parts describe a map. Give --sites."
            )
        return None
    options = {
        name: getattr(place, name) for name in ("x", "y", "crs", "area_col", "layer", "merge_parts")
    }
    return bs.read_sites(
        place.sites, place.id_col or place.site_col, decimal=reading.decimal, **options
    )


def read_inputs(
    data: Path, place: Place, reading: Reading, *id_cols: str | None
) -> tuple[Any, Any, dict[str, Any]]:
    """The table, the sites, and the arguments that join them."""
    from bayescan._tables.cells import MISSING
    from bayescan._tables.columns import matching_columns

    sites, site_col = read_map(place, reading), place.site_col or place.id_col
    table = bs.read_table(data, id_cols=[site_col, *id_cols], **vars(reading))
    if sites is None:
        return table, None, {"site_col": site_col, "x": place.x, "y": place.y, "crs": place.crs}
    for column in matching_columns(table, site_col):
        # "NA" is missing, unless it is on the map.
        table[column] = table[column].mask(table[column].isin(set(MISSING) - set(sites.ids)))
    return table, sites, {"site_col": site_col}


def windows_of(shape: Shape, weights: Path | None = None) -> Any:
    options = given(vars(shape))
    kind = choice("windows", options.pop("windows"), ("circular", "elliptic", "flexible"))
    for name, owner in (
        ("distances", "circular"),
        ("penalty", "elliptic"),
        ("n_nearest", "flexible"),
    ):
        if name in options and kind != owner:
            raise InputError(f"--{name.replace('_', '-')} goes with --windows {owner}.")
    if shape.distances is not None:
        table = bs.read_table(shape.distances)
        options["distances"] = table.set_index(table.columns[0])
    return getattr(bs, kind.capitalize())(
        **options | ({"weights": weights} if kind == "flexible" else {})
    )


@contextlib.contextmanager
def workers(work: Work) -> Iterator[dict[str, Any]]:
    options = {"rng": work.seed, "n_jobs": work.n_jobs, "progress": work.progress}
    if work.scheduler is None:
        yield options
        return
    try:
        from distributed import Client

        client = Client(work.scheduler, timeout=10, set_as_default=False)
    except ImportError:
        raise InputError(
            "--scheduler needs Dask. Install bayescan with its 'dask' extra."
        ) from None
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {work.scheduler} ({error}). Start one, or leave "
            "--scheduler out."
        ) from None
    with client:
        yield options | {"executor": client}


@contextlib.contextmanager
def scanning(
    shape: Shape, search: Search, work: Work, output: Output, weights: Path | None = None
) -> Iterator[dict[str, Any]]:
    """The options of a scan, once it is sure that its results can be written."""
    if output.out is not None:
        from bayescan._report.export import check_folder

        check_folder(output.out, output.overwrite)
    windows = windows_of(shape, weights)
    # Whatever a library or a plug-in prints must stay out of the JSON.
    with workers(work) as options, contextlib.redirect_stdout(sys.stderr):
        yield options | vars(search) | {"windows": windows}


def survival_arguments(patients: Patients, model: Model) -> dict[str, Any]:
    options = vars(model).copy()
    sampling = bs.Sampling(
        **given({name: options.pop(name) for name in ("draws", "tune", "chains", "target_accept")})
    )
    try:
        priors = bs.Priors(**json.loads(model.priors or "{}"))
    except (json.JSONDecodeError, TypeError) as error:
        raise InputError(
            f"--priors must be a JSON object of the arguments of bayescan.Priors: {error}."
        ) from None
    lists = {"event_value": split(patients.event_value), "strata": split(patients.strata)}
    return vars(patients) | lists | options | {"sampling": sampling, "priors": priors}


def deliver(result: Any, output: Output) -> None:
    print(json.dumps(result.to_dict(), allow_nan=False) if output.json else result, flush=True)
    if output.out is not None:
        result.export(output.out, overwrite=output.overwrite)
        print(
            f"\nThe report is {output.out / 'report.html'}",
            file=sys.stderr if output.json else sys.stdout,
        )
