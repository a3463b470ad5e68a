"""Measurements in any layout, as one list of records."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, counted, listing
from bayescan._common.ids import id_key
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite, as_numbers, find_column, refuse_rows
from bayescan._tables.parsing.calendar import as_dates, holds_dates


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


@dataclass
class Records:
    """A record holds the variables of one individual at one time, and comes from a table's row."""

    row: Array  # (records,)
    individual: Array  # (records,), numbered from 0.
    time: pd.Index  # (records,)
    values: Array  # (records, variables)
    variables: list[str]


def value_columns(table: pd.DataFrame, value_cols: Any, used: Sequence[Hashable]) -> list[Hashable]:
    """The columns that the user named; by default the only one that is not otherwise `used`."""
    if value_cols is None:
        rest = [column for column in table.columns if column not in used]
        if len(rest) != 1:
            raise InputError(f"value_cols is needed. The columns are {listing(table.columns, 15)}.")
        return rest
    names = list(value_cols) if pd.api.types.is_list_like(value_cols) else [value_cols]
    columns = [find_column(table, name, "value_cols") for name in names]
    if not columns or len(set(columns)) < len(columns):
        raise InputError(f"value_cols must name one or more columns, each once: {listing(names)}.")
    return columns


def as_times(column: pd.Series) -> pd.Index:
    refuse_rows(column, column.isna(), "no time", "Give each row a time, or remove those rows.")
    if holds_dates(column):
        return pd.DatetimeIndex(as_dates(column), name=column.name)
    numbers = as_finite(column)
    if (numbers % 1 == 0).all():
        numbers = numbers.astype(int)
    return pd.Index(numbers, name=column.name)


def long_records(
    table: pd.DataFrame,
    site: Array,
    columns: list[Hashable],
    time_col: Hashable | None,
    subject_col: Hashable | None,
) -> Records:
    """Rows of one individual at one time. Without times or subjects, each row is an individual."""
    rows = np.arange(len(table))
    if subject_col is not None:
        individual = _individuals(site, table[subject_col])
    elif time_col is not None:
        individual = pd.factorize(site)[0]
    else:
        individual = rows
    time = pd.Index(np.zeros(len(table), int)) if time_col is None else as_times(table[time_col])
    values = np.column_stack([as_numbers(table[column]) for column in columns])
    return Records(rows, individual, time, values, list(map(str, columns)))


def _individuals(site: Array, subjects: pd.Series) -> Array:
    """A number for each pair of a site and a subject. Labels such as 1 and "1" are one subject."""
    refuse_rows(subjects, subjects.isna(), "no subject", "Give each row one.")
    label_of_row, labels = pd.factorize(subjects)
    subject_of_label = pd.factorize(pd.Index(labels).map(id_key))[0]
    return pd.factorize(site * len(labels) + subject_of_label[label_of_row])[0]


def cube_records(cube: Array, variables: list[str], times: Any) -> Records:
    """Rows that each hold an individual's whole curves."""
    n_rows, _, n_times = cube.shape
    grid = as_times(pd.Series(range(n_times) if times is None else times, name="time"))
    if len(grid) != n_times or grid.has_duplicates:
        raise InputError(
            f"times must give {counted(n_times, 'different time')}, one for each value of a curve."
        )
    rows = np.repeat(np.arange(n_rows), n_times)
    return Records(
        row=rows,
        individual=rows,
        time=grid[np.tile(np.arange(n_times), n_rows)],
        values=cube.transpose(0, 2, 1).reshape(len(rows), -1),
        variables=variables,
    )


def times_in_names(columns: list[Hashable]) -> pd.Index | None:
    """The times of a wide table, if all its headers are numbers or dates."""
    try:
        return as_times(pd.Series(columns, dtype=object))
    except InputError:
        return None


def array_cube(data: Any, is_functional: bool) -> Array:
    """An array with the shape (n, variables, times). Masked values become missing."""
    try:
        # Text may hold numbers, but a complex number must not lose its imaginary part.
        casting: Any = "same_kind" if np.iscomplexobj(data) else "unsafe"
        values = np.ma.filled(np.ma.asarray(data).astype(float, casting=casting), np.nan)
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a table, or an array of real numbers: {error}") from None
    if not 1 <= values.ndim <= 3 or not values.size:
        raise InputError(
            f"data has shape {values.shape}. It must be (n,), (n, p), (n, t) or (n, p, t)."
        )
    if values.ndim == 3:
        return values
    if is_functional:
        return values.reshape(len(values), 1, -1)
    return values.reshape(len(values), -1, 1)


def array_rows(
    n_rows: int, sites: Any, site_ids: Any, covariates: Any
) -> tuple[pd.DataFrame, pd.Series]:
    """A table to go with an array's rows, and their sites."""
    if site_ids is None:
        if not isinstance(sites, Sites):
            raise InputError("An array needs sites=, a bayescan.Sites in the order of its rows.")
        site_ids = sites.ids
    table = pd.DataFrame(index=range(n_rows)) if covariates is None else pd.DataFrame(covariates)
    if len(site_ids) != n_rows or len(table) != n_rows:
        raise InputError(
            f"The array has {n_rows:,} rows, for {len(site_ids):,} sites or site_ids and "
            f"{len(table):,} rows of covariates. Give one row for each site in the map's order, or "
            "each row's site with site_ids=."
        )
    return table, pd.Series(list(site_ids), table.index, name="site_ids")


def xarray_table(data: Any, sites: Any, layout: Layout) -> tuple[pd.DataFrame, Layout]:
    """A DataArray or Dataset as a long table, and the layout of that table."""
    site_col = _site_coordinate(data, sites, layout.site_col)
    time_col = layout.time_col
    if time_col is None and "time" in data.dims:
        time_col = "time"
    individual_dim = data[site_col].dims[0]
    data = _as_dataset(data, known_dims=(individual_dim, time_col, layout.subject_col))
    subject_col = layout.subject_col
    if subject_col is None:
        subject_col = "individual number"
        numbers = np.arange(data.sizes[individual_dim])
        data = data.assign_coords({subject_col: (individual_dim, numbers)})
    value_cols = list(data.data_vars) if layout.value_cols is None else layout.value_cols
    long_layout = replace(
        layout, site_col=site_col, time_col=time_col, subject_col=subject_col, value_cols=value_cols
    )
    return data.to_dataframe().reset_index(), long_layout


def _site_coordinate(data: Any, sites: Any, site_col: Hashable | None) -> Hashable:
    """By default, the coordinate that is named as the map's ids are, or else "site"."""
    if site_col is None:
        id_name = getattr(getattr(sites, "ids", None), "name", None)
        site_col = next((name for name in (id_name, "site") if name in data.coords), None)
    if site_col not in data.coords or data[site_col].ndim != 1:
        raise InputError(
            f"site_col must name the coordinate of site ids, among {listing(data.coords)}."
        )
    return site_col


def _as_dataset(data: Any, known_dims: tuple[Any, ...]) -> Any:
    """A Dataset of the variables. A DataArray may have one further dimension, which lists them."""
    other_dims = [dim for dim in data.dims if dim not in known_dims]
    is_dataset = hasattr(data, "data_vars")
    if len(other_dims) > (0 if is_dataset else 1):
        raise InputError(
            f"The dimensions {listing(other_dims)} are not understood. Name that of time "
            "with time_col=."
        )
    if is_dataset:
        return data
    if other_dims:
        return data.to_dataset(dim=other_dims[0])
    return data.to_dataset(name=data.name or "value")
