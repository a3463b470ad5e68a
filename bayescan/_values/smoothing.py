"""Putting curves with gaps, or on different grids, on one grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, number_within, whole_number
from bayescan._common.limits import check_memory
from bayescan._values.records import Records, as_times

_METHODS = {
    "linear": "linear interpolation",
    "bspline": "cubic B-splines",
    "fourier": "a Fourier series",
    "kernel": "a Gaussian kernel",
}


@dataclass(frozen=True)
class Smoothing:
    """How to put curves on one grid. Beyond its first and last values, a curve stays level.

    Parameters
    ----------
    method : {"linear", "bspline", "fourier", "kernel"}
    grid : int or sequence, optional
        A number of equally spaced times, or the times. By default, the observed times if the
        curves mostly share them, and else as many equally spaced ones as a typical curve has.
    n_basis : int, optional
        The number of B-splines or of Fourier terms; by default a third of a typical curve's
        values, between 5 and 35.
    bandwidth : float, optional
        The kernel's standard deviation (in days for dates); by default the typical step.
    period : float, optional
        Of the Fourier series (in days for dates); by default the span of times plus one step.

    Examples
    --------
    >>> bs.Smoothing("bspline", n_basis=12).method
    'bspline'
    """

    method: str = "linear"
    grid: Any = None
    n_basis: int | None = None
    bandwidth: float | None = None
    period: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "method", choice("smoothing", self.method, _METHODS))
        users = {
            "n_basis": ("bspline", "fourier"),
            "bandwidth": ("kernel",),
            "period": ("fourier",),
        }
        for name, methods in users.items():
            if (value := getattr(self, name)) is not None:
                number_within(name, value, 0, math.inf, ends="()")
                if self.method not in methods:
                    raise InputError(
                        f"{name} has no meaning for {self.method!r} smoothing. Leave it out."
                    )
        if self.n_basis is not None:
            whole_number("n_basis", self.n_basis, 4 if self.method == "bspline" else 1)


def on_axis(times: pd.Index) -> Array:
    """Times as numbers; dates in days."""
    if isinstance(times, pd.DatetimeIndex):
        return (times.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return times.to_numpy(dtype=float)


def _grid(wanted: Any, times: pd.Index, typical: int) -> pd.Index:
    distinct = times.unique().sort_values()
    if wanted is None and len(distinct) <= 2 * typical:
        return distinct
    if wanted is None or np.ndim(wanted) == 0:
        count = typical if wanted is None else whole_number("grid", wanted, 2)
        if isinstance(times, pd.DatetimeIndex):
            return pd.date_range(distinct[0], distinct[-1], periods=count, name=times.name)
        return pd.Index(np.linspace(distinct[0], distinct[-1], count), name=times.name)
    grid = as_times(pd.Series(wanted, name=times.name)).unique().sort_values()
    if (
        (grid.dtype.kind == "M") != (times.dtype.kind == "M")
        or grid[0] < distinct[0]
        or grid[-1] > distinct[-1]
    ):
        raise InputError(
            f"The smoothing grid must lie within the observed times, {distinct[0]} to "
            f"{distinct[-1]}."
        )
    return grid


def smoothed(
    records: Records, smoothing: Smoothing, labels: list[str], notes: Notes
) -> tuple[Array, pd.Index]:
    """The curves as an array of shape (n, variables, times), and their grid."""
    axis, n = on_axis(records.time), len(labels)
    order = np.lexsort((axis, records.individual))
    curves = np.split(order, np.cumsum(np.bincount(records.individual))[:-1])
    typical = max(
        2, int(np.median([np.isfinite(records.values[rows]).sum(axis=0).max() for rows in curves]))
    )
    grid = _grid(smoothing.grid, records.time, typical)
    check_memory(
        "The smoothed curves", 40 * n * records.values.shape[1] * len(grid), "Use a coarser grid."
    )
    span = np.ptp(axis) or 1.0
    axis, at = (axis - axis.min()) / span, (on_axis(grid) - axis.min()) / span
    n_basis = smoothing.n_basis or int(np.clip(typical // 3, 5, 35))
    width = smoothing.bandwidth / span if smoothing.bandwidth else 1 / (typical - 1)
    period = smoothing.period / span if smoothing.period else 1 + 1 / (typical - 1)
    cube, n_short, last = (
        np.empty((n, records.values.shape[1], len(grid))),
        0,
        (np.empty(0), np.empty(0)),
    )
    for individual, rows in enumerate(curves):
        for variable, values in enumerate(records.values[rows].T):
            seen, values = axis[rows][np.isfinite(values)], values[np.isfinite(values)]
            if len(seen) < 2:
                raise InputError(
                    f"The curve of {records.variables[variable]!r} at {labels[individual]} has "
                    f"{counted(len(seen), 'value')}, too few to smooth. Remove it."
                )
            n_short += bool(seen[0] > at[0] or seen[-1] < at[-1])
            if smoothing.method == "linear":
                cube[individual, variable] = np.interp(at, seen, values)
                continue
            if not np.array_equal(seen, last[0]):
                last = (
                    seen,
                    _smoother(
                        smoothing.method,
                        seen,
                        np.clip(at, seen[0], seen[-1]),
                        n_basis,
                        width,
                        period,
                    ),
                )
            cube[individual, variable] = values[0] + last[1] @ (values - values[0])
    detail = {"linear": "", "kernel": f" of bandwidth {width * span:.3g}"}.get(
        smoothing.method, f" ({n_basis} terms)"
    )
    notes.add(
        f"The curves were put on {len(grid):,} times by {_METHODS[smoothing.method]}{detail}."
    )
    if n_short:
        notes.add(
            f"Held {counted(n_short, 'curve')} level before the first or after the last value."
        )
    return cube, grid


def _smoother(
    method: str, seen: Array, at: Array, n_basis: int, width: float, period: float
) -> Array:
    """The matrix that takes a curve's values to the grid."""
    if method == "kernel":
        squares = ((at[:, None] - seen) / width) ** 2
        weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
        return weights / weights.sum(axis=1, keepdims=True)
    times = np.concatenate([seen, at])
    if method == "bspline":
        from scipy.interpolate import BSpline

        knots = np.pad(np.linspace(0, 1, n_basis - 2), 3, mode="edge")
        basis = BSpline.design_matrix(times, knots, 3).toarray()
        roughness = np.diff(np.eye(n_basis), 2, axis=0)
    else:
        turns = (np.arange(n_basis) + 1) // 2
        basis = np.cos(
            2 * np.pi * np.outer(times, turns) / period - np.pi / 2 * (np.arange(n_basis) % 2)
        )
        roughness = np.diag((turns / max(turns[-1], 1)) ** 2)
    # A light penalty on roughness settles the fit across gaps, where least squares would swing.
    fitted = basis[: len(seen)]
    normal = fitted.T @ fitted + 1e-4 * len(seen) / n_basis * roughness.T @ roughness
    return basis[len(seen) :] @ np.linalg.solve(normal, fitted.T)
