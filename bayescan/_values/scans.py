"""The scans of measurements and curves."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed, canonical_order
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.keywords import checks_keywords
from bayescan._inference.options import check_neighbours, check_options, check_resources
from bayescan._inference.search import search
from bayescan._report.result import ScanResult
from bayescan._space.sites.columns import coordinate_columns
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._tables.columns.access import (
    as_finite,
    as_list,
    as_numbers,
    check_table,
    find_column,
    notes_of,
    refuse_rows,
    without_missing,
)
from bayescan._tables.columns.checks import warn_of_placeholders, warn_of_repeated_rows
from bayescan._tables.formula.design import build_design, covariate_table
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan._values import records as layouts
from bayescan._values.gridding import on_grid, time_weights
from bayescan._values.presenter import ValuePresenter
from bayescan._values.records import Records
from bayescan._values.smoothing import Smoothing
from bayescan._values.study import ValueStudy
from bayescan.statistics._base import VALUE_SHAPES, Statistic
from bayescan.statistics._registry import Method, check_shape, resolve

_DEFAULTS = dict(zip(VALUE_SHAPES, ("unp", "mnp", "urbfss", "mrbfss"), strict=True))


@checks_keywords
def scan(
    data: Any,
    sites: Sites | None = None,
    *,
    method: Method | None = None,
    site_col: Hashable | None = None,
    value_cols: Hashable | Sequence[Hashable] | None = None,
    time_col: Hashable | None = None,
    subject_col: Hashable | None = None,
    weight_col: Hashable | None = None,
    formula: str | None = None,
    smoothing: str | Smoothing | None = None,
    times: Any = None,
    site_ids: Any = None,
    covariates: pd.DataFrame | None = None,
    x: Hashable | None = None,
    y: Hashable | None = None,
    crs: Any = None,
    weights: Any = None,
    windows: Windows | None = None,
    n_replicates: int = 999,
    alpha: float = 0.05,
    secondary: str = "disjoint",
    max_clusters: int | None = None,
    direction: str = "both",
    gumbel: bool = False,
    calibrate: bool | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    executor: Any = None,
    progress: bool | None = None,
) -> ScanResult:
    """Find where measurements or curves differ.

    Parameters
    ----------
    data : DataFrame, Series, array or xarray object
        A long table has a row for each individual and time. A wide table has a row for each
        individual. An array has shape (n,), (n, p), (n, t) or (n, p, t), in the sites' order.
        Several columns are times if `times` is given or the method is for curves alone, and
        else variables.
    sites : Sites, optional
        The map; without it, the table's own coordinates.
    method : str, Statistic or function, optional
        A name from `bayescan.statistics.names`, a statistic, or a function of the values and a
        window's mask. By default, the rank-based scan for the data's shape.
    site_col : str, optional
        The column, or xarray coordinate, of site ids; by default the index.
    value_cols : str or list of str
        The variables, or a wide table's times.
    time_col : str, optional
        A long table's dates or numbers.
    subject_col : str, optional
        What tells several curves at one site apart.
    weight_col : str, optional
        Each individual's weight, inverse to its variance, such as the population behind a rate. One
        variable then takes ``"weighted-normal"``; other shapes keep their methods.
    formula : str, optional
        Covariates to regress out, at each time for curves.
    smoothing : str or Smoothing, optional
        Put curves with gaps, or on different grids, on one grid.
    times : sequence, optional
        The times of an array or a wide table. By default, headers that are all numbers or dates,
        and else equal steps.
    site_ids : sequence, optional
        The site of each row of an array, where a site has several rows or none.
    covariates : DataFrame, optional
        For an array, the columns that `formula` and `weight_col` name, row by row.
    x, y, crs : optional
        The columns of coordinates and their CRS, as in `Sites.from_frame`.
    weights : optional
        Which sites are neighbours, for ``calibrate=True``; as for `scan_survival`.
    windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate
        What is searched and how it is tested; see `ScanOptions`.
    rng, n_jobs, executor, progress
        The seed, and where the work runs; see `ScanOptions`.

    Returns
    -------
    ScanResult

    References
    ----------
    Frévent, C. (2022). Contribution to spatial statistics for high-dimensional and survival
    data, Chapters 3 and 4. PhD thesis, Université de Lille. HAL tel-03889127.

    Smida, Z., Cucala, L., Gannoun, A. and Durif, G. (2022). A Wilcoxon-Mann-Whitney spatial
    scan statistic for functional data. doi:10.1016/j.csda.2021.107378.

    Smida, Z., Laurent, T. and Cucala, L. (2024). A Hotelling spatial scan statistic for
    functional data. HAL hal-04734861.

    Examples
    --------
    >>> sites = bs.simulate.grid(6, 6)
    >>> curves = bs.simulate.curves(sites, cluster=[0, 1, 6, 7], effect=8, rng=1)
    >>> bs.scan(curves, sites, method="dffss", rng=1).clusters["significant"].tolist()
    [True]
    """
    settings = check_options(
        windows, n_replicates, alpha, secondary, max_clusters, direction, gumbel, calibrate, rng
    )
    resources = check_resources(n_jobs, executor, progress)
    layout = Layout(
        method=method,
        site_col=site_col,
        value_cols=value_cols,
        time_col=time_col,
        subject_col=subject_col,
        weight_col=weight_col,
        formula=formula,
        smoothing=smoothing,
        times=times,
        site_ids=site_ids,
        covariates=covariates,
        x=x,
        y=y,
        crs=crs,
        weights=weights,
    )
    check_neighbours(weights, settings)
    study = value_study(data, sites, layout, notes := notes_of(data))
    return ScanResult(ValuePresenter(search(study, settings, resources, notes)))


@dataclass(frozen=True, kw_only=True)
class Layout:
    """How the data describe their individuals, and the method; see `scan`."""

    method: Any = None
    site_col: Any = None
    value_cols: Any = None
    time_col: Any = None
    subject_col: Any = None
    weight_col: Any = None
    formula: Any = None
    smoothing: Any = None
    times: Any = None
    site_ids: Any = None
    covariates: Any = None
    x: Any = None
    y: Any = None
    crs: Any = None
    weights: Any = None


def value_study(data: Any, sites: Any, layout: Layout, notes: Notes) -> ValueStudy:
    given = vars(layout)
    statistic = None if given["method"] is None else resolve(given["method"])
    smoothing, formula = given["smoothing"], given["formula"]
    if not isinstance(smoothing, Smoothing | None):
        smoothing = Smoothing(smoothing)
    table, sites, site, records = _read(data, sites, given, statistic, notes)
    first_row = records.row[np.unique(records.individual, return_index=True)[1]]
    labels = [f"site {name!r}" for name in sites.ids.astype(object)[site[first_row]]]
    cube, times = on_grid(records, labels, smoothing, notes)
    shape = VALUE_SHAPES[(cube.shape[1] > 1) + 2 * (cube.shape[2] > 1)]
    description = f"{counted(cube.shape[1], 'variable')} at {counted(cube.shape[2], 'time')}"
    statistic = _statistic(statistic, shape, description, given["weight_col"] is not None, notes)
    weights = _weights(table, given["weight_col"], records, first_row)
    variables = formula_columns(table, formula)
    without_missing(table, list(variables.values()), False, "Complete or remove those rows.", notes)
    design = build_design(covariate_table(table, variables, formula, notes), formula, notes).matrix
    covariates = _by_individual(design, records, first_row, smoothing is not None)
    order = canonical_order(
        site[first_row],
        cube,
        covariates.astype(np.float32),
        *([] if weights is None else [weights]),
    )
    return ValueStudy(
        sites,
        statistic,
        site[first_row][order],
        cube[order],
        shape,
        records.variables,
        times,
        time_weights(times),
        None if weights is None else weights[order],
        covariates[order],
        formula if design.shape[1] else None,
        neighbours=layout.weights,
    )


def _read(
    data: Any, sites: Any, given: dict[str, Any], statistic: Statistic | None, notes: Notes
) -> tuple[pd.DataFrame, Sites, Array, Records]:
    """A table of the rows, the sorted sites, each row's site, and the records."""
    is_curve = given["times"] is not None or given["smoothing"] is not None
    is_curve |= (
        statistic is not None
        and "functional" in statistic.shapes
        and "multivariate" not in statistic.shapes
    )
    coordinates = given["x"], given["y"], given["crs"]
    if hasattr(data, "dims") and hasattr(data, "coords"):
        data, given = layouts.xarray_table(data, sites, given)
    elif isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    is_table = hasattr(data, "columns") or hasattr(data, "collect")
    foreign = (
        ("site_ids", "covariates")
        if is_table
        else ("site_col", "value_cols", "time_col", "subject_col")
    )
    if misplaced := [name for name in foreign if given[name] is not None]:
        raise InputError(
            f"{listing(misplaced, quote=False)} has no meaning for "
            f"{'a table' if is_table else 'an array'}. Leave it out."
        )
    if not is_table:
        cube = layouts.array_cube(data, is_curve)
        table, ids = layouts.array_rows(len(cube), sites, given["site_ids"], given["covariates"])
        names = (
            ["value"] if cube.shape[1] == 1 else [f"variable {j + 1}" for j in range(cube.shape[1])]
        )
        return (
            table,
            *place_rows(table, ids, sites, coordinates, notes),
            layouts.cube_records(cube, names, given["times"]),
        )
    where = Where(given["site_col"], *coordinates)
    table, sites, where = located(check_table(data, "data"), sites, where, False, notes)
    wanted = [
        *formula_names(given["formula"], known_columns(table, sites)),
        *as_list(given["weight_col"]),
    ]
    table = with_map_columns(table, sites, where, wanted, notes)
    given, coordinates = given | vars(where), where.coordinates
    ids = site_column(table, sites, given["site_col"])
    time_col, subject_col, weight_col = (
        None if given[option] is None else find_column(table, given[option], option)
        for option in ("time_col", "subject_col", "weight_col")
    )
    used = [
        ids.name,
        time_col,
        subject_col,
        weight_col,
        *formula_columns(table, given["formula"]).values(),
    ]
    used += coordinate_columns(table, given["x"], given["y"])[:2] if sites is None else []
    columns = layouts.value_columns(table, given["value_cols"], used)
    sites, site = place_rows(table, ids, sites, coordinates, notes)
    for column in columns if len(columns) <= 20 else ():
        warn_of_placeholders(table[column], as_numbers(table[column]), notes)
    if time_col is None and ids.name in table:
        warn_of_repeated_rows(table, [*used, *columns], notes)
    if time_col is not None and given["times"] is not None:
        raise InputError("Give time_col for a long table, or times for a wide one, but not both.")
    if time_col is not None or not is_curve or len(columns) == 1:
        return table, sites, site, layouts.long_records(table, site, columns, time_col, subject_col)
    times = layouts.times_in_names(columns) if given["times"] is None else given["times"]
    cube = np.column_stack([as_numbers(table[column]) for column in columns])[:, None]
    return table, sites, site, layouts.cube_records(cube, ["value"], times)


def _statistic(
    statistic: Statistic | None, shape: str, description: str, has_weights: bool, notes: Notes
) -> Statistic:
    is_weighted_normal = has_weights and shape == "univariate"
    if statistic is None:
        statistic = resolve("weighted-normal" if is_weighted_normal else _DEFAULTS[shape])
        why = (
            "the scan for weighted values"
            if is_weighted_normal
            else f"as recommended for {shape} data that may not be Gaussian"
        )
        notes.add(f"No method was named, so {statistic.name!r} was used, {why} ({description}).")
    check_shape(statistic, shape, description)
    if is_weighted_normal and statistic._sources:
        raise InputError(
            f"Method {statistic.name!r} takes no weights. Use method='weighted-normal', or leave "
            "weight_col out."
        )
    return statistic


def _weights(
    table: pd.DataFrame, weight_col: Hashable | None, records: Records, first_row: Array
) -> Array | None:
    if weight_col is None:
        return None
    column = table[find_column(table, weight_col, "weight_col")]
    weights = as_finite(column)
    refuse_rows(column, weights <= 0, "weights of zero or less", "Correct or remove those rows.")
    if (weights[records.row] != weights[first_row][records.individual]).any():
        raise InputError(f"Column {column.name!r} changes over time. Give each curve one weight.")
    return weights[first_row]


def _by_individual(design: Array, records: Records, first_row: Array, is_smoothed: bool) -> Array:
    """The design with shape (n, times, terms); with one time if it is constant over time."""
    if np.allclose(design[records.row], design[first_row][records.individual], rtol=1e-12, atol=0):
        return design[first_row][:, None]
    if is_smoothed:
        raise InputError(
            "Covariates that change over time cannot go with smoothing. Use their mean "
            "for each curve."
        )
    order = np.lexsort((records.time.to_numpy(), records.individual))
    return design[records.row[order]].reshape(len(first_row), -1, design.shape[1])
