"""From the user's table, array or xarray object to a study of values or curves."""

from __future__ import annotations

from collections.abc import Hashable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, canonical_order
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._space.sites.columns import coordinate_columns
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import (
    as_finite,
    as_list,
    as_numbers,
    check_table,
    find_column,
    refuse_rows,
    without_missing,
)
from bayescan._tables.columns.checks import warn_of_placeholders, warn_of_repeated_rows
from bayescan._tables.formula.covariates import covariate_table
from bayescan._tables.formula.design import build_design
from bayescan._tables.formula.syntax import formula_columns, formula_names
from bayescan._values.gridding import on_grid, time_weights
from bayescan._values.records import (
    Layout,
    Records,
    array_cube,
    array_rows,
    cube_records,
    long_records,
    times_in_names,
    value_columns,
    xarray_table,
)
from bayescan._values.smoothing import Smoothing
from bayescan._values.study import ValueStudy
from bayescan.statistics._base import VALUE_SHAPES, Statistic
from bayescan.statistics._registry import check_shape, resolve

_DEFAULTS = dict(zip(VALUE_SHAPES, ("unp", "mnp", "urbfss", "mrbfss"), strict=True))
_FOR_ARRAYS = ("site_ids", "covariates")
_FOR_TABLES = ("site_col", "value_cols", "time_col", "subject_col")
_MOST_CHECKED_COLUMNS = 20  # For placeholders such as -999. A wide table may have thousands.


class _Rows(NamedTuple):
    """The user's rows on their map. `site` has each row's position among the sorted `sites`."""

    table: pd.DataFrame
    sites: Sites
    site: Array
    records: Records


def value_study(data: Any, sites: Any, layout: Layout, notes: Notes) -> ValueStudy:
    statistic = None if layout.method is None else resolve(layout.method)
    smoothing = layout.smoothing
    if not isinstance(smoothing, Smoothing | None):
        smoothing = Smoothing(smoothing)
    table, sites, site_of_row, records = _read(data, sites, layout, statistic, notes)

    _, first_record = np.unique(records.individual, return_index=True)
    first_row = records.row[first_record]
    site = site_of_row[first_row]
    labels = [f"site {name!r}" for name in sites.ids.astype(object)[site]]
    cube, times = on_grid(records, labels, smoothing, notes)
    statistic = _statistic(statistic, cube, layout.weight_col is not None, notes)
    weights = _weights(table, layout.weight_col, records, first_row)
    design = _design(table, layout.formula, notes)
    covariates = _by_individual(design, records, first_row, smoothing is not None)

    # The design's last digits depend on the order of the rows, so they must not decide this one.
    contents = [cube, covariates.astype(np.float32)]
    if weights is not None:
        contents.append(weights)
    order = canonical_order(site, *contents)
    return ValueStudy(
        sites=sites,
        statistic=statistic,
        site=site[order],
        cube=cube[order],
        shape=_shape_of(cube),
        variables=records.variables,
        times=times,
        time_weights=time_weights(times),
        weights=None if weights is None else weights[order],
        covariates=covariates[order],
        formula=layout.formula if design.shape[1] else None,
        neighbours=layout.weights,
    )


def _read(
    data: Any, sites: Any, layout: Layout, statistic: Statistic | None, notes: Notes
) -> _Rows:
    is_curve = _columns_are_times(layout, statistic)
    if hasattr(data, "dims") and hasattr(data, "coords"):
        data, layout = xarray_table(data, sites, layout)
    elif isinstance(data, pd.Series):
        data = data.to_frame("value" if data.name is None else data.name)
    if hasattr(data, "columns") or hasattr(data, "collect"):
        _refuse_options(layout, _FOR_ARRAYS, "a table")
        return _read_table(data, sites, layout, is_curve, notes)
    _refuse_options(layout, _FOR_TABLES, "an array")
    return _read_array(data, sites, layout, is_curve, notes)


def _columns_are_times(layout: Layout, statistic: Statistic | None) -> bool:
    """Whether several columns of values are one curve, and not several variables."""
    if layout.times is not None or layout.smoothing is not None:
        return True
    if statistic is None:
        return False
    return "functional" in statistic.shapes and "multivariate" not in statistic.shapes


def _refuse_options(layout: Layout, options: tuple[str, ...], kind: str) -> None:
    given = [option for option in options if getattr(layout, option) is not None]
    if given:
        raise InputError(f"{listing(given, quote=False)} has no meaning for {kind}. Leave it out.")


def _read_array(data: Any, sites: Any, layout: Layout, is_curve: bool, notes: Notes) -> _Rows:
    cube = array_cube(data, is_curve)
    table, ids = array_rows(len(cube), sites, layout.site_ids, layout.covariates)
    sites, site = place_rows(table, ids, sites, (layout.x, layout.y, layout.crs), notes)
    n_variables = cube.shape[1]
    if n_variables == 1:
        variables = ["value"]
    else:
        variables = [f"variable {number + 1}" for number in range(n_variables)]
    return _Rows(table, sites, site, cube_records(cube, variables, layout.times))


def _read_table(data: Any, sites: Any, layout: Layout, is_curve: bool, notes: Notes) -> _Rows:
    where = Where(layout.site_col, layout.x, layout.y, layout.crs)
    table, sites, where = located(check_table(data, "data"), sites, where, False, notes)
    covariates = formula_names(layout.formula, known_columns(table, sites))
    table = with_map_columns(table, sites, where, [*covariates, *as_list(layout.weight_col)], notes)

    ids = site_column(table, sites, where.site_col)
    time_col = _optional_column(table, layout.time_col, "time_col")
    subject_col = _optional_column(table, layout.subject_col, "subject_col")
    weight_col = _optional_column(table, layout.weight_col, "weight_col")
    used = [ids.name, time_col, subject_col, weight_col]
    used += formula_columns(table, layout.formula).values()
    if sites is None:
        used += coordinate_columns(table, where.x, where.y)[:2]
    columns = value_columns(table, layout.value_cols, used)
    sites, site = place_rows(table, ids, sites, where.coordinates, notes)

    if len(columns) <= _MOST_CHECKED_COLUMNS:
        for column in columns:
            warn_of_placeholders(table[column], as_numbers(table[column]), notes)
    if time_col is None and ids.name in table:
        warn_of_repeated_rows(table, [*used, *columns], notes)
    if time_col is not None and layout.times is not None:
        raise InputError("Give time_col for a long table, or times for a wide one, but not both.")

    is_wide = is_curve and time_col is None and len(columns) > 1
    if not is_wide:
        return _Rows(table, sites, site, long_records(table, site, columns, time_col, subject_col))
    times = times_in_names(columns) if layout.times is None else layout.times
    curves = np.column_stack([as_numbers(table[column]) for column in columns])
    return _Rows(table, sites, site, cube_records(curves[:, None], ["value"], times))


def _optional_column(table: pd.DataFrame, name: Hashable | None, option: str) -> Hashable | None:
    return None if name is None else find_column(table, name, option)


def _shape_of(cube: Array) -> str:
    _, n_variables, n_times = cube.shape
    if n_times == 1:
        return "univariate" if n_variables == 1 else "multivariate"
    return "functional" if n_variables == 1 else "multivariate functional"


def _statistic(
    statistic: Statistic | None, cube: Array, has_weights: bool, notes: Notes
) -> Statistic:
    """The user's statistic, or the default for the data's shape, checked against the data."""
    _, n_variables, n_times = cube.shape
    shape = _shape_of(cube)
    description = f"{counted(n_variables, 'variable')} at {counted(n_times, 'time')}"
    is_weighted_normal = has_weights and shape == "univariate"
    if statistic is None:
        if is_weighted_normal:
            statistic = resolve("weighted-normal")
            why = "the scan for weighted values"
        else:
            statistic = resolve(_DEFAULTS[shape])
            why = f"as recommended for {shape} data that may not be Gaussian"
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
    """Each individual's weight."""
    if weight_col is None:
        return None
    column = table[find_column(table, weight_col, "weight_col")]
    weights = as_finite(column)
    refuse_rows(column, weights <= 0, "weights of zero or less", "Correct or remove those rows.")
    if (weights[records.row] != weights[first_row][records.individual]).any():
        raise InputError(f"Column {column.name!r} changes over time. Give each curve one weight.")
    return weights[first_row]


def _design(table: pd.DataFrame, formula: str | None, notes: Notes) -> Array:
    """The covariates, of shape (rows, terms)."""
    variables = formula_columns(table, formula)
    without_missing(table, list(variables.values()), False, "Complete or remove those rows.", notes)
    return build_design(covariate_table(table, variables, formula, notes), formula, notes).matrix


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
