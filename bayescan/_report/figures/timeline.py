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
    edges = np.append(
        table["start"].to_numpy(), table["end"].to_numpy()[-1] + np.timedelta64(1, "D")
    )
    for is_own, colour, label in (
        (False, "#BBBBBB", "Observed at its sites"),
        (True, cluster_colour(cluster, number), f"During cluster {number}"),
    ):
        heights = table["observed"].where(table["in_cluster"] == is_own, 0)
        ax.stairs(heights, dates.date2num(edges), fill=True, color=colour, label=label, linewidth=0)
    ax.stairs(
        table["expected"], dates.date2num(edges), baseline=None, color="black", label="Expected"
    )
    ax.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=8))
    ax.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    ax.yaxis.set_major_locator(ticker.MaxNLocator(6, integer=True))
    ax.set(ylabel=style.literal(table.attrs["counted"]), xlim=dates.date2num(edges[[0, -1]]))
    style.legend_above(ax)
    return ax
