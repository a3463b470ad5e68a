"""Measurements in any layout, as one list of records."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, counted, listing
from bayescan._common.ids import id_key
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite, as_numbers, find_column, refuse_rows
from bayescan._tables.parsing.calendar import as_dates, holds_dates


@dataclass
class Records:
    """A record holds the variables of one individual at one time, and comes from a table's row."""

    row: Array
    individual: Array
    time: pd.Index
    values: Array
    variables: list[str]


def value_columns(table: pd.DataFrame, value_cols: Any, used: Sequence[Hashable]) -> list[Hashable]:
    if value_cols is None:
        if len(rest := [column for column in table.columns if column not in used]) != 1:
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
    return pd.Index(numbers.astype(int) if not (numbers % 1).any() else numbers, name=column.name)


def long_records(
    table: pd.DataFrame,
    site: Array,
    columns: list[Hashable],
    time_col: Hashable | None,
    subject_col: Hashable | None,
) -> Records:
    """Rows of one individual at one time. Without times or subjects, each row is an individual."""
    rows = individual = np.arange(len(table))
    if subject_col is not None:
        subjects = table[subject_col]
        refuse_rows(subjects, subjects.isna(), "no subject", "Give each row one.")
        codes, distinct = pd.factorize(subjects)
        individual = pd.factorize(
            site * len(distinct) + pd.factorize(pd.Index(distinct).map(id_key))[0][codes]
        )[0]
    elif time_col is not None:
        individual = pd.factorize(site)[0]
    time = pd.Index(np.zeros(len(table), int)) if time_col is None else as_times(table[time_col])
    values = np.column_stack([as_numbers(table[column]) for column in columns])
    return Records(rows, individual, time, values, list(map(str, columns)))


def cube_records(cube: Array, variables: list[str], times: Any) -> Records:
    """Rows that each hold an individual's whole curves."""
    n, _, n_times = cube.shape
    grid = as_times(pd.Series(range(n_times) if times is None else times, name="time"))
    if len(grid) != n_times or grid.has_duplicates:
        raise InputError(
            f"times must give {counted(n_times, 'different time')}, one for each value of a curve."
        )
    rows = np.repeat(np.arange(n), n_times)
    return Records(
        rows,
        rows,
        grid[np.tile(np.arange(n_times), n)],
        cube.transpose(0, 2, 1).reshape(len(rows), -1),
        variables,
    )


def times_in_names(columns: list[Hashable]) -> pd.Index | None:
    """The times of a wide table, if all its headers are numbers or dates."""
    try:
        return as_times(pd.Series(columns, dtype=object))
    except InputError:
        return None


def array_cube(data: Any, is_functional: bool) -> Array:
    try:
        values = np.ma.filled(
            np.ma.asarray(data).astype(
                float, casting="same_kind" if np.iscomplexobj(data) else "unsafe"
            ),
            np.nan,
        )
    except (TypeError, ValueError) as error:
        raise InputError(f"data must be a table, or an array of real numbers: {error}") from None
    if not 1 <= values.ndim <= 3 or not values.size:
        raise InputError(
            f"data has shape {values.shape}. It must be (n,), (n, p), (n, t) or (n, p, t)."
        )
    if values.ndim == 3:
        return values
    return values.reshape((len(values), 1, -1) if is_functional else (len(values), -1, 1))


def array_rows(
    n: int, sites: Any, site_ids: Any, covariates: Any
) -> tuple[pd.DataFrame, pd.Series]:
    """A table to go with an array's rows, and their sites."""
    if site_ids is None:
        if not isinstance(sites, Sites):
            raise InputError("An array needs sites=, a bayescan.Sites in the order of its rows.")
        site_ids = sites.ids
    table = pd.DataFrame(index=range(n)) if covariates is None else pd.DataFrame(covariates)
    if len(site_ids) != n or len(table) != n:
        raise InputError(
            f"The array has {n:,} rows, for {len(site_ids):,} sites or site_ids and {len(table):,} "
            "rows of covariates. Give one row for each site in the map's order, or each row's "
            "site with site_ids=."
        )
    return table, pd.Series(list(site_ids), table.index, name="site_ids")


def xarray_table(
    data: Any, sites: Any, names: dict[str, Any]
) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A DataArray or Dataset as a long table, and the names of that table's columns."""
    site_col, time_col = names["site_col"], names["time_col"]
    if site_col is None:
        usual = [getattr(getattr(sites, "ids", None), "name", None), "site"]
        site_col = next((name for name in usual if name in data.coords), None)
    if site_col not in data.coords or data[site_col].ndim != 1:
        raise InputError(
            f"site_col must name the coordinate of site ids, among {listing(data.coords)}."
        )
    if time_col is None and "time" in data.dims:
        time_col = "time"
    individual = data[site_col].dims[0]
    others = [dim for dim in data.dims if dim not in (individual, time_col, names["subject_col"])]
    is_dataset = hasattr(data, "data_vars")
    if len(others) > (not is_dataset):
        raise InputError(
            f"The dimensions {listing(others)} are not understood. Name that of time "
            "with time_col=."
        )
    if not is_dataset:
        data = (
            data.to_dataset(dim=others[0]) if others else data.to_dataset(name=data.name or "value")
        )
    subject_col = names["subject_col"]
    if subject_col is None:
        subject_col, data = (
            "individual number",
            data.assign_coords(
                {"individual number": (individual, np.arange(data.sizes[individual]))}
            ),
        )
    columns = {"site_col": site_col, "time_col": time_col, "subject_col": subject_col}
    value_cols = list(data.data_vars) if names["value_cols"] is None else names["value_cols"]
    return data.to_dataframe().reset_index(), names | columns | {"value_cols": value_cols}
