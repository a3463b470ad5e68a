"""Survival curves that give no small count away.

A curve's steps tell how many patients had the event, and how many were censored before. So the
released curve is that of a coarsened copy of the data: events move to the next of some round
times, which are chosen so that each gets enough of them, and patients are censored in batches.
Whatever a reader works out from the curve is then a count of this copy, where none is small.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.curves import n_at_risk
from bayescan._survival.estimators.observed import curve_names, observed_curve

_N_ROUND_TIMES = 200


def released_curve(cohort: Cohort, rows: Array, least: int) -> pd.DataFrame:
    """The curve of some rows with its band, by time. It may have no time but the first."""
    group = cohort.take(rows)
    times = _safe_times(group, least)
    coarse = _coarsened(group, times, least)
    return observed_curve(coarse, np.ones(len(coarse), bool), times).round(3)


def _round_times(cohort: Cohort) -> Array:
    from matplotlib.ticker import MaxNLocator

    locator = MaxNLocator(_N_ROUND_TIMES, steps=[1, 2, 5, 10])
    return np.round(locator.tick_values(0, cohort.exit.max())[1:], 12)


def _safe_times(group: Cohort, least: int) -> Array:
    """From one time to the next, and after the last, each kind of event has none or `least`.

    At each time, and at every event before it, twice as many patients are at risk.
    """
    has_ended = group.event | group.competing
    ends = group.exit[has_ended]
    is_sparse = n_at_risk(group, np.ones(len(group), bool), ends) < 2 * least
    horizon = ends[is_sparse].min(initial=np.inf)

    def n_patients(rows: Array) -> int:
        return len(np.unique(group.subject[rows]))

    times = [0.0]
    for time in _round_times(group):
        is_later = group.exit > time
        if time >= horizon or n_patients(is_later) < 2 * least:
            break
        is_within = (group.exit > times[-1]) & ~is_later
        counts = [
            n_patients(kind & side)
            for kind in (group.event, group.competing)
            for side in (is_within, is_later)
        ]
        if (has_ended & is_within).any() and not any(0 < count < least for count in counts):
            times.append(float(time))
    return np.array(times)


def _in_batches(values: Array, times: Array, least: int) -> Array:
    """Each value becomes the one of `times` that is nearest to the median of its batch.

    Batches are of `least` consecutive values, or a few more. Those past the last time stay there.
    """
    moved = np.empty(len(values))
    for batch in np.array_split(np.argsort(values), max(1, len(values) // least)):
        if len(batch):
            median = np.median(values[batch])
            moved[batch] = median if median > times[-1] else times[np.abs(times - median).argmin()]
    return moved


def _coarsened(group: Cohort, times: Array, least: int) -> Cohort:
    """The rows, with every entry and exit up to the last of `times` at one of them."""

    def next_time(values: Array) -> Array:
        position = np.minimum(np.searchsorted(times, values), len(times) - 1)
        return np.maximum(times[position], values)

    first_entry = pd.Series(group.entry).groupby(group.subject).transform("min").to_numpy()
    last_exit = pd.Series(group.exit).groupby(group.subject).transform("max").to_numpy()
    is_delayed = (group.entry == first_entry) & (group.entry > 0)
    is_censored = (group.exit == last_exit) & ~(group.event | group.competing)

    entry = next_time(group.entry)
    exit_ = next_time(group.exit)
    entry[is_delayed] = _in_batches(group.entry[is_delayed], times, least)
    exit_[is_censored] = _in_batches(group.exit[is_censored], times, least)
    # An event counts even if its row has shrunk to nothing: the row then starts a step earlier.
    has_ended = group.event | group.competing
    step_before = times[np.maximum(np.searchsorted(times, exit_) - 1, 0)]
    entry = np.where(has_ended & (entry >= exit_), step_before, entry)
    return replace(group, entry=entry, exit=exit_).take(entry < exit_)


def curves_plot(curves: Mapping[str, tuple[pd.DataFrame, str]], cohort: Cohort) -> Any:
    """`curves` has each group's table and colour, by its label."""
    from bayescan._report.figures import style
    from bayescan._survival.figures.plots import _finish, _line

    ax = style.one_panel(None)
    for label, (curve, colour) in curves.items():
        _line(ax, curve.index, curve, colour, label)
    return _finish(ax, cohort, curve_names(cohort)[1])
