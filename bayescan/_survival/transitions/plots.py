"""The figures of a multi-state analysis."""

from __future__ import annotations

import textwrap
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import PercentFormatter

from bayescan._common.errors import InputError
from bayescan._report.figures.maps import cluster_map
from bayescan._report.figures.style import literal, panels
from bayescan._report.result import ScanResult
from bayescan._report.text.wording import capitalised
from bayescan._survival.transitions.states import State, Transition, label

_MOST_PANELS = 12
# None is the colour of a high or a low cluster. Beyond these, hatching tells the states apart.
_FILLS = ("#88CCEE", "#44AA99", "#DDCC77", "#AA4499", "#332288", "#999933", "#CC6677")
_LAST_FILL = "#BBBBBB"
_HATCHES = ("", "//", "..", "xx")


def check_panels(count: int) -> None:
    if count > _MOST_PANELS:
        raise InputError(
            f"The plot would have {count:,} panels, and the limit is {_MOST_PANELS}. Give fewer "
            "patients, or name some areas, as in by={'north': [1, 2, 3]}."
        )


def stacked(table: pd.DataFrame, states: list[State], time_label: str, ax: Any) -> Any:
    """`table` is that of `state_probabilities`. The first state lies at the bottom."""
    key = table.columns[0]
    times = table["time"].to_numpy()[:: len(states)]
    n_times = len(np.unique(times))
    if n_times < 2:
        raise InputError("A plot needs two or more times. Leave times out for the whole follow-up.")
    # Each panel has the same times in the same order, and patients may share a label.
    n_panels = int((times == times[0]).sum())
    if n_panels * n_times != len(times):
        raise InputError("times holds one time twice. Give each once.")
    check_panels(n_panels)
    probabilities = table["probability"].to_numpy().reshape(n_panels, n_times, len(states))
    order = np.argsort(times[:n_times])
    fills = [_FILLS[number % len(_FILLS)] for number in range(len(states) - 1)] + [_LAST_FILL]

    axes = panels(ax, n_panels, sharey=True)
    for number, panel in enumerate(axes):
        bands = panel.stackplot(
            times[order], probabilities[number, order].T, colors=fills, edgecolor="white", lw=0.6
        )
        for place, band in enumerate(bands):
            band.set_hatch(_HATCHES[place // len(_FILLS) % len(_HATCHES)])
        panel.set(xlim=(times.min(), times.max()), ylim=(0, 1))
        panel.set_xlabel(literal(capitalised(time_label)))
        panel.yaxis.set_major_formatter(PercentFormatter(1))
        if key != "time":
            name = table[key].iloc[number * n_times * len(states)]
            title = str(name) if key == "area" else f"{key.capitalize()} {name}"
            panel.set_title(literal(textwrap.fill(title, 40)), fontsize="medium")
    axes[0].set_ylabel("Probability of being in the state")
    names = [literal(state) for state in states]
    if ax is None:
        axes[0].figure.legend(
            bands, names, frameon=False, loc="outside upper center", ncols=min(len(states), 5)
        )
    else:
        axes[-1].legend(bands[::-1], names[::-1], loc="upper right", fontsize="small")
    return axes


def cluster_maps(results: Mapping[Transition, ScanResult], ax: Any) -> Any:
    axes = panels(ax, len(results), height=5)
    for panel, (transition, result) in zip(axes, results.items(), strict=True):
        cluster_map(result._presenter, None, panel, with_p=False, is_narrow=True)
        panel.set_title(literal(label(transition)))
    return axes
