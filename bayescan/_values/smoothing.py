"""Putting curves with gaps, or on different grids, on one grid."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, number_within, whole_number
from bayescan._common.limits import check_memory, check_option
from bayescan._values.records import Records, as_times

_METHODS = {
    "linear": "linear interpolation",
    "bspline": "cubic B-splines",
    "fourier": "a Fourier series",
    "kernel": "a Gaussian kernel",
}
_METHODS_OF_OPTION = {
    "n_basis": ("bspline", "fourier"),
    "bandwidth": ("kernel",),
    "period": ("fourier",),
}
_MOST_TIMES = 100_000
_MOST_TERMS = 1_000
_PENALTY = 1e-4  # On roughness, for each value that a term of the basis has.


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
        for name, methods in _METHODS_OF_OPTION.items():
            value = getattr(self, name)
            if value is None:
                continue
            number_within(name, value, 0, math.inf, ends="()")
            if self.method not in methods:
                raise InputError(
                    f"{name} has no meaning for {self.method!r} smoothing. Leave it out."
                )
        if self.n_basis is not None:
            whole_number("n_basis", self.n_basis, 4 if self.method == "bspline" else 1)
            check_option("n_basis", self.n_basis, _MOST_TERMS, "Use fewer terms.")


def on_axis(times: pd.Index) -> Array:
    """Times as numbers; dates in days."""
    if isinstance(times, pd.DatetimeIndex):
        return (times.to_numpy() - np.datetime64(0, "D")) / np.timedelta64(1, "D")
    return times.to_numpy(dtype=float)


def _grid(wanted: Any, times: pd.Index, typical: int) -> pd.Index:
    """The times to smooth to. `typical` is the number of values that a typical curve has."""
    distinct = times.unique().sort_values()
    if wanted is None and len(distinct) <= 2 * typical:
        return distinct
    if wanted is None or np.ndim(wanted) == 0:
        count = typical
        if wanted is not None:
            count = whole_number("grid", wanted, 2)
            check_option("grid", count, _MOST_TIMES, "Use a coarser grid.")
        if isinstance(times, pd.DatetimeIndex):
            return pd.date_range(distinct[0], distinct[-1], periods=count, name=times.name)
        return pd.Index(np.linspace(distinct[0], distinct[-1], count), name=times.name)
    grid = as_times(pd.Series(wanted, name=times.name)).unique().sort_values()
    is_same_kind = (grid.dtype.kind == "M") == (times.dtype.kind == "M")
    if not is_same_kind or grid[0] < distinct[0] or grid[-1] > distinct[-1]:
        raise InputError(
            f"The smoothing grid must lie within the observed times, {distinct[0]} to "
            f"{distinct[-1]}."
        )
    return grid


def smoothed(
    records: Records, smoothing: Smoothing, labels: list[str], notes: Notes
) -> tuple[Array, pd.Index]:
    """The curves as an array of shape (n, variables, times), and their grid."""
    times = on_axis(records.time)
    order = np.lexsort((times, records.individual))
    curves = np.split(order, np.cumsum(np.bincount(records.individual))[:-1])
    n_values = [np.isfinite(records.values[rows]).sum(axis=0).max() for rows in curves]
    typical = max(2, int(np.median(n_values)))
    grid = _grid(smoothing.grid, records.time, typical)
    shape = len(labels), len(records.variables), len(grid)
    check_memory("The smoothed curves", 40 * math.prod(shape), "Use a coarser grid.")

    # From here on, time runs from 0 to 1.
    span = np.ptp(times) or 1.0
    grid_times = (on_axis(grid) - times.min()) / span
    times = (times - times.min()) / span
    smoother = _Smoother(smoothing, grid_times, span, typical)
    cube = np.empty(shape)
    n_short = 0
    for individual, rows in enumerate(curves):
        for variable, values in enumerate(records.values[rows].T):
            is_observed = np.isfinite(values)
            observed_times = times[rows][is_observed]
            if len(observed_times) < 2:
                raise InputError(
                    f"The curve of {records.variables[variable]!r} at {labels[individual]} has "
                    f"{counted(len(observed_times), 'value')}, too few to smooth. Remove it."
                )
            if observed_times[0] > grid_times[0] or observed_times[-1] < grid_times[-1]:
                n_short += 1
            cube[individual, variable] = smoother(observed_times, values[is_observed])
    notes.add(f"The curves were put on {len(grid):,} times by {smoother.description}.")
    if n_short:
        notes.add(
            f"Held {counted(n_short, 'curve')} level before the first or after the last value."
        )
    return cube, grid


class _Smoother:
    """Takes one curve after another to the grid. Times run from 0 to 1, over the data's `span`."""

    def __init__(self, smoothing: Smoothing, grid: Array, span: float, typical: int) -> None:
        typical_step = 1 / (typical - 1)
        self._method = smoothing.method
        self._grid = grid
        self._span = span
        self._n_basis = smoothing.n_basis or int(np.clip(typical // 3, 5, 35))
        self._bandwidth = smoothing.bandwidth / span if smoothing.bandwidth else typical_step
        self._period = smoothing.period / span if smoothing.period else 1 + typical_step
        # Curves mostly share their times, so the latest matrix often serves again.
        self._latest_times = np.empty(0)
        self._latest_matrix = np.empty(0)

    @property
    def description(self) -> str:
        words = _METHODS[self._method]
        if self._method == "linear":
            return words
        if self._method == "kernel":
            return f"{words} of bandwidth {self._bandwidth * self._span:.3g}"
        return f"{words} ({self._n_basis} terms)"

    def __call__(self, times: Array, values: Array) -> Array:
        if self._method == "linear":
            return np.interp(self._grid, times, values)
        if not np.array_equal(times, self._latest_times):
            self._latest_times = times
            self._latest_matrix = self._matrix(times)
        # Smoothing the differences from the first value leaves a constant curve exactly constant.
        return values[0] + self._latest_matrix @ (values - values[0])

    def _matrix(self, times: Array) -> Array:
        """The matrix, of shape (grid, times), that takes a curve's values to the grid.

        For a basis with the values B at the curve's times and G on the grid, and the roughness R,
        it is G (B′B + λ R′R)⁻¹ B′.
        """
        targets = np.clip(self._grid, times[0], times[-1])  # A curve stays level beyond its ends.
        if self._method == "kernel":
            squares = ((targets[:, None] - times) / self._bandwidth) ** 2
            # The nearest value gets the weight 1, so that a wide gap cannot make them all zero.
            weights = np.exp((squares.min(axis=1, keepdims=True) - squares) / 2)
            return weights / weights.sum(axis=1, keepdims=True)
        basis, roughness = self._basis(np.concatenate([times, targets]))
        at_times = basis[: len(times)]
        at_targets = basis[len(times) :]
        # A light penalty settles the fit across gaps, where least squares would swing.
        penalty = _PENALTY * len(times) / self._n_basis
        normal_matrix = at_times.T @ at_times + penalty * roughness.T @ roughness
        return at_targets @ np.linalg.solve(normal_matrix, at_times.T)

    def _basis(self, times: Array) -> tuple[Array, Array]:
        """The basis, of shape (times, terms), and what turns coefficients into their roughness."""
        n_basis = self._n_basis
        if self._method == "bspline":
            from scipy.interpolate import BSpline

            knots = np.pad(np.linspace(0, 1, n_basis - 2), 3, mode="edge")
            second_differences = np.diff(np.eye(n_basis), 2, axis=0)
            return BSpline.design_matrix(times, knots, 3).toarray(), second_differences
        # The terms are 1, and then a sine and a cosine for each frequency.
        frequencies = (np.arange(n_basis) + 1) // 2
        phases = np.pi / 2 * (np.arange(n_basis) % 2)
        basis = np.cos(2 * np.pi * np.outer(times, frequencies) / self._period - phases)
        curvatures = (frequencies / max(frequencies[-1], 1)) ** 2
        return basis, np.diag(curvatures)
