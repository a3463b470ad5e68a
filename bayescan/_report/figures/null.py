"""The clusters against their replicates."""

from typing import Any

import numpy as np

from bayescan._common.errors import InputError
from bayescan._inference.findings import Findings
from bayescan._report.figures import style
from bayescan._report.figures.colours import cluster_colour

_MOST_CLUSTERS = 7


def null_histogram(findings: Findings, ax: Any) -> Any:
    if not len(maxima := findings.null_distribution):
        raise InputError("This scan drew no replicates. Give n_replicates above 0.")
    ax = style.one_panel(ax, height=3.4)
    ax.hist(maxima[np.isfinite(maxima)], 30, color="#BBBBBB", label="Replicates")
    # Later rounds of a sequential scan have replicates of their own.
    first = [item for item in findings.ranked() if not item[1].round]
    for place, (number, cluster) in enumerate(first[:_MOST_CLUSTERS]):
        look = {"color": cluster_colour(cluster, number), "linestyle": style.dashes(place)}
        ax.axvline(cluster.test["statistic"], label=f"Cluster {number}", **look)
    ax.set(xlabel="Most extreme statistic", ylabel="Replicates")
    style.legend_above(ax)
    return ax
