"""From records to curves on one grid of times, with the weight of each time."""

import functools
from collections.abc import Callable

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted
from bayescan._values.records import Records
from bayescan._values.smoothing import Smoothing, on_axis, smoothed

_WAY_OUT = (
    "Fill the gaps with smoothing='linear' (or 'bspline', 'fourier', 'kernel'), or remove "
    "those curves."
)


def on_grid(
    records: Records, labels: list[str], smoothing: Smoothing | None, notes: Notes
) -> tuple[Array, pd.Index]:
    """An array of shape (n, variables, times), and the times. `labels` name the individuals."""
    time_number, distinct = pd.factorize(records.time, sort=True)
    grid = pd.Index(distinct, name=records.time.name)
    # A cell is one individual at one time.
    cells = records.individual * len(grid) + time_number
    name_cell = functools.partial(_cell_name, labels, grid)
    _refuse_duplicates(cells, name_cell)
    _refuse_unusable(records, cells, name_cell, is_curve=len(grid) > 1, smoothing=smoothing)
    if smoothing:
        if len(grid) < 2:
            raise InputError("smoothing is for curves. Give time_col or times, or leave it out.")
        return smoothed(records, smoothing, labels, notes)
    n_absent = len(labels) * len(grid) - len(cells)
    if n_absent:
        # Sorted, the cells count 0, 1, 2 and so on, up to the first that is absent.
        first_absent = np.argmax(np.append(np.sort(cells), -1) != np.arange(len(cells) + 1))
        raise InputError(
            f"The curves are not on one grid: {counted(n_absent, 'row')} missing, first for "
            f"{records.variables[0]!r} at {name_cell(int(first_absent))}. {_WAY_OUT}"
        )
    cube = np.empty((len(labels), len(records.variables), len(grid)))
    cube[records.individual, :, time_number] = records.values
    return cube, grid


def _cell_name(labels: list[str], grid: pd.Index, cell: int) -> str:
    individual, time = divmod(cell, len(grid))
    if len(grid) == 1:
        return labels[individual]
    return f"{labels[individual]}, time {grid.astype(str)[time]}"


def _refuse_duplicates(cells: Array, name_cell: Callable[[int], str]) -> None:
    repeats = cells[pd.Index(cells).duplicated()]
    if len(repeats):
        raise InputError(
            f"There {'is' if len(repeats) == 1 else 'are'} "
            f"{counted(len(repeats), 'duplicate row')}, the first for {name_cell(repeats[0])}. "
            "Keep one, or tell individuals at a site apart with subject_col=."
        )


def _refuse_unusable(
    records: Records,
    cells: Array,
    name_cell: Callable[[int], str],
    is_curve: bool,
    smoothing: Smoothing | None,
) -> None:
    """Refuse infinite values, and missing ones unless smoothing will fill them."""
    is_infinite = np.isinf(records.values)
    is_unusable = is_infinite if smoothing else ~np.isfinite(records.values)
    if not is_unusable.any():
        return
    if is_curve:
        way_out = _WAY_OUT
    else:
        way_out = "Remove or complete those rows; smoothing can only fill curves."
    if is_infinite.any():
        way_out = f"Set infinite values to missing. {way_out}"
    record, variable = np.argwhere(is_unusable)[0]
    raise InputError(
        f"Values are missing or infinite in {counted(is_unusable.sum(), 'place')}, first for "
        f"{records.variables[variable]!r} at {name_cell(cells[record])}. {way_out}"
    )


def time_weights(times: pd.Index) -> Array:
    """The stretch of time nearest to each time, 1 on average; regular steps weigh equally."""
    steps = np.diff(on_axis(times))
    if len(steps) < 2 or np.ptp(steps) <= 1e-6 * steps.mean() or _is_calendar_step(times, steps):
        return np.ones(len(times))
    step_before = np.append(steps[0], steps)
    step_after = np.append(steps, steps[-1])
    stretches = step_before + step_after
    return stretches / stretches.mean()


def _is_calendar_step(times: pd.Index, days: Array) -> bool:
    """Months, quarters and years; and days that differ by the hour of summer time."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    # Midnight on the first of a month can be the day before in UTC.
    month_numbers = (times.to_numpy() + np.timedelta64(14, "h")).astype("M8[M]").astype(int)
    months = np.diff(month_numbers)
    is_in_months = months.min() > 0 and np.ptp(months) == 0 and np.ptp(days) < 3.1
    hours_off = 24 * np.abs(days - round(days.mean())).max()
    is_in_days = days.min() > 0.9 and hours_off < 1.01
    return bool(is_in_months or is_in_days)
