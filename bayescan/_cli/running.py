"""From flags to the arguments of a scan, and from its result to the terminal and to files."""

from __future__ import annotations

import contextlib
import json
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import typer

import bayescan as bs
from bayescan._cli.flags import changes, current_flags, until_the_end
from bayescan._cli.groups import changed
from bayescan._cli.options import Output, Place, Reading, Sampler, Search, Work
from bayescan._cli.repeating import FILE, analysis_text
from bayescan._cli.values import given, split
from bayescan._cli.windows import Shape, windows_of
from bayescan._common.errors import InputError, Note, whole_number
from bayescan._common.progress import Progress
from bayescan._survival.keywords import CohortKeywords, ScanModelKeywords
from bayescan._tables.files.guard import is_dry


def _stage(label: str) -> Progress:
    return Progress(label, None, current_flags().get("progress"))


def _places_points(place: Place) -> bool:
    """A map with shapes has no columns of coordinates, so --x and --y are then the data's."""
    from bayescan._tables.files.maps import is_map

    return place.x is not None and place.sites is not None and is_map(place.sites)


def _na_values(text: str | None) -> Any:
    codes = split(text) or []
    if not codes or not all(re.match(r"[^<>=]+=.", code) for code in codes):
        return codes
    pairs = [code.split("=", 1) for code in codes]
    return {name: [code for other, code in pairs if other == name] for name, _ in pairs}


def _is_named(column: str) -> bool:
    """Whether the command may use a column: its flags name it, or could mean it."""
    from bayescan._space.sites.columns import COORDINATE_NAMES
    from bayescan._tables.columns.access import plain_name

    flags = current_flags()
    name = plain_name(column)
    said = plain_name(" ".join(value for value in flags.values() if isinstance(value, str)))
    is_open = "value_cols" in flags and re.search(r"^$|[*?:\[]", flags["value_cols"] or "")
    return bool(
        is_open
        or flags.get("life_table")
        or (flags.get("population") and name in ("year", "date"))
        or name in sum(COORDINATE_NAMES, ())
        or re.search(rf"(?<!\w){re.escape(name)}(?!\w)", said)
    )


def read_map(place: Place, reading: Reading) -> Any:
    if place.sites is None:
        if place.id_col or place.area_col or place.layer or place.merge_parts or place.name_col:
            raise InputError(
                "--id-col, --name-col, --area-col, --layer and --merge-parts describe a "
                "map. Give --sites."
            )
        return None
    own = ["area_col", "layer", "merge_parts", "name_col"]
    if not _places_points(place):
        own += ["x", "y", "crs"]
    options = {name: getattr(place, name) for name in own}
    id_col = place.id_col or place.site_col
    with _stage("Reading the map"):
        return bs.read_sites(place.sites, id_col, decimal=reading.decimal, **options)


def read_inputs(
    data: Path, place: Place, reading: Reading, *id_cols: Any
) -> tuple[Any, Any, dict[str, Any]]:
    """The table, the sites, and the arguments that join them."""
    from bayescan._tables.columns.access import matching_columns
    from bayescan._tables.files.cells import MISSING
    from bayescan._tables.files.reading import read_used

    sites = read_map(place, reading)
    site_col = place.site_col or place.id_col
    options = vars(reading) | {"na_values": _na_values(reading.na_values)}
    with _stage("Reading the data"):
        table = read_used(data, _is_named, id_cols=[site_col, *id_cols], **options)
    if sites is None:
        return table, None, {"site_col": site_col, "x": place.x, "y": place.y, "crs": place.crs}
    if (
        place.site_col is None
        and not matching_columns(table, site_col)
        and sites.polygons is not None
    ):
        points = {"x": place.x, "y": place.y, "crs": place.crs} if _places_points(place) else {}
        return table, sites, points
    for column in matching_columns(table, site_col):
        # "NA" is missing, unless it is on the map.
        table[column] = table[column].mask(table[column].isin(set(MISSING) - set(sites.ids)))
    return table, sites, {"site_col": site_col}


@contextlib.contextmanager
def workers(work: Work) -> Iterator[dict[str, Any]]:
    options = {"rng": work.seed, "n_jobs": work.n_jobs, "progress": work.progress}
    if work.scheduler is None or is_dry():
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
    if output.suppress is not None:
        whole_number("suppress", output.suppress, 2)
        if output.out is None:
            raise InputError("--suppress shapes the folder that is written. Give --out.")
    if output.out is not None:
        from bayescan._report.export.destination import destination

        is_release = output.suppress is not None
        until_the_end(destination(output.out, output.overwrite, is_release=is_release))
    from bayescan._inference.dry_run import Understood, dry_run

    windows = windows_of(shape, weights)
    # Whatever a library or a plug-in prints must stay out of the JSON.
    try:
        with (
            workers(work) as options,
            contextlib.redirect_stdout(sys.stderr),
            dry_run(output.dry_run),
            _stage("Analysing"),
        ):
            yield options | changed(search) | {"windows": windows}
    except Understood as understood:
        from bayescan._report.page.preview import Preview

        show(Preview(understood), output)
        raise typer.Exit from None


def survival_arguments(
    patients: CohortKeywords, model: ScanModelKeywords, sampler: Sampler
) -> dict[str, Any]:
    """The keywords of a survival scan. `model.priors` still holds what the flag's JSON said."""
    priors = priors_of({} if model.priors is None else model.priors)
    sampling = bs.Sampling(**given(vars(sampler)))
    return vars(patients) | vars(model) | {"priors": priors, "sampling": sampling}


def priors_of(said: Any) -> Any:
    try:
        return bs.Priors(**said)
    except TypeError as error:
        raise InputError(
            f"--priors must be a JSON object of the arguments of bayescan.Priors: {error}."
        ) from None


def show(result: Any, output: Output) -> None:
    say(json.dumps(result.to_dict(), allow_nan=False) if output.json else result)


def say(text: Any) -> None:
    """Print, also to a pipe whose reader has left, as `head` does."""
    try:
        print(text, flush=True)
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def deliver(result: Any, output: Output) -> None:
    """Files come first, so that nothing in the printing can lose the work."""
    for text in changes.get([]):
        result._notes.keep(Note(text, "DataWarning"))
    try:
        if output.out is not None:
            from bayescan._report.export.folder import export

            first = next(iter(getattr(result, "results", {"": result}).values()))
            text = analysis_text(output.out, first.seed, first._presenter.versions)
            export(
                result,
                output.out,
                output.overwrite,
                output.suppress,
                {FILE: text},
                current_flags().get("progress"),
            )
    finally:
        show(result, output)
    if output.out is not None:
        where = f"\nThe report is {output.out / 'report.html'}"
        if output.suppress:
            where = f"\nOnly the folder is free of small counts, and not what was printed.{where}"
        if output.json:
            print(where, file=sys.stderr)
        else:
            say(where)
