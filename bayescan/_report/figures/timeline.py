"""A cluster's sites over time."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import dates, ticker

from bayescan._inference.findings import Cluster
from bayescan._report.figures import style
from bayescan._report.figures.colours import cluster_colour


def timeline_plot(table: pd.DataFrame, number: int, cluster: Cluster, ax: Any) -> Any:
    ax = style.one_panel(ax, height=3.4)
    times = np.append(table["start"].to_numpy(), table["end"].to_numpy()[-1])
    is_dated = times.dtype.kind == "M"
    # A date's bar covers that day, and a numbered time stands in the middle of its bar.
    edges = dates.date2num(times) if is_dated else times - 0.5
    edges[-1] += 1
    for is_own, colour, label in (
        (False, "#BBBBBB", "Observed at its sites"),
        (True, cluster_colour(cluster, number), f"During cluster {number}"),
    ):
        heights = table["observed"].where(table["in_cluster"] == is_own, 0)
        ax.stairs(heights, edges, fill=True, color=colour, label=label, linewidth=0)
    ax.stairs(table["expected"], edges, baseline=None, color="black", label="Expected")
    if is_dated:
        locator = dates.AutoDateLocator(minticks=3, maxticks=8)
        ax.xaxis.set_major_locator(locator)
        formatter = dates.ConciseDateFormatter(locator)
        # A day names its own month, since the corner would name only that of the last tick.
        formatter.formats[2] = formatter.zero_formats[2] = "%d %b"
        formatter.offset_formats[2] = "%Y"
        ax.xaxis.set_major_formatter(formatter)
    else:
        ax.xaxis.set_major_locator(ticker.MaxNLocator(8, integer=True))
        ax.ticklabel_format(axis="x", style="plain", useOffset=False)
        ax.set_xlabel("Time")
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.set(ylabel=style.literal(table.attrs["counted"]), xlim=edges[[0, -1]])
    style.legend_above(ax)
    return ax
