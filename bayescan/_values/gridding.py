"""From records to curves on one grid of times, with the weight of each time."""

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
    slot, grid = pd.factorize(records.time, sort=True)
    grid, cells = pd.Index(grid, name=records.time.name), records.individual * len(grid) + slot

    def where(individual: int, time: int) -> str:
        return labels[individual] + (f", time {grid.astype(str)[time]}" if len(grid) > 1 else "")

    if len(repeats := np.flatnonzero(pd.Index(cells).duplicated())):
        raise InputError(
            f"There {'is' if len(repeats) == 1 else 'are'} "
            f"{counted(len(repeats), 'duplicate row')}, the first for "
            f"{where(*divmod(cells[repeats[0]], len(grid)))}. Keep one, or tell individuals "
            "at a site apart with subject_col=."
        )
    bad = np.isinf(records.values) if smoothing else ~np.isfinite(records.values)
    if bad.any():
        record, variable = np.argwhere(bad)[0]
        way_out = (
            _WAY_OUT
            if len(grid) > 1
            else "Remove or complete those rows; smoothing can only fill curves."
        )
        raise InputError(
            f"Values are missing or infinite in {counted(bad.sum(), 'place')}, first for "
            f"{records.variables[variable]!r} at {where(*divmod(cells[record], len(grid)))}. "
            + ("Set infinite values to missing. " if np.isinf(records.values).any() else "")
            + way_out
        )
    if smoothing:
        if len(grid) < 2:
            raise InputError("smoothing is for curves. Give time_col or times, or leave it out.")
        return smoothed(records, smoothing, labels, notes)
    if n_absent := len(labels) * len(grid) - len(cells):
        first = np.argmax(np.append(np.sort(cells), -1) != np.arange(len(cells) + 1))
        raise InputError(
            f"The curves are not on one grid: {counted(n_absent, 'row')} missing, first for "
            f"{records.variables[0]!r} at {where(*divmod(int(first), len(grid)))}. {_WAY_OUT}"
        )
    cube = np.empty((len(labels), len(records.variables), len(grid)))
    cube[records.individual, :, slot] = records.values
    return cube, grid


def time_weights(times: pd.Index) -> Array:
    """The stretch of time nearest to each time, 1 on average; regular steps weigh equally."""
    steps = np.diff(on_axis(times))
    if len(steps) < 2 or np.ptp(steps) <= 1e-6 * steps.mean() or _is_calendar_step(times, steps):
        return np.ones(len(times))
    stretches = np.append(steps[0], steps) + np.append(steps, steps[-1])
    return stretches / stretches.mean()


def _is_calendar_step(times: pd.Index, days: Array) -> bool:
    """Months, quarters and years; and days that differ by the hour of summer time."""
    if not isinstance(times, pd.DatetimeIndex):
        return False
    # Midnight on the first of a month can be the day before in UTC.
    months = np.diff((times.to_numpy() + np.timedelta64(14, "h")).astype("M8[M]").astype(int))
    in_months = months.min() > 0 and not np.ptp(months) and np.ptp(days) < 3.1
    return bool(
        in_months or (days.min() > 0.9 and np.abs(days - round(days.mean())).max() < 1.01 / 24)
    )
