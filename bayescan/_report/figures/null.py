"""The data against their replicates."""

from typing import Any

import numpy as np

from bayescan._common.errors import InputError, choice
from bayescan._inference.findings import Findings
from bayescan._report.figures import style
from bayescan._report.figures.colours import cluster_colour
from bayescan._report.text.wording import figure

_MOST_CLUSTERS = 7
_N_BINS = 30
_REPLICATES = "#BBBBBB"


def null_histogram(findings: Findings, test: str | None, ax: Any) -> Any:
    """Without a `test`, that which decides."""
    if not len(findings.null_distribution):
        raise InputError("This scan drew no replicates. Give n_replicates above 0.")
    deciding = "calibrated" if findings.settings.calibrate else "published"
    if choice("test", test or deciding, ("calibrated", "published")) == "published":
        return _published(findings, ax)
    if len(findings.maxima) < 2:
        raise InputError("This scan has no calibrated test. Run it again with calibrate=True.")
    return _calibrated(findings, ax)


def _published(findings: Findings, ax: Any) -> Any:
    maxima = findings.null_distribution
    ax = style.one_panel(ax, height=3.4)
    heights, edges = np.histogram(maxima[np.isfinite(maxima)], _N_BINS)
    ax.stairs(heights, edges, fill=True, color=_REPLICATES, label="Replicates")
    # Later rounds of a sequential scan have replicates of their own.
    first = [item for item in findings.ranked() if not item[1].round]
    for place, (number, cluster) in enumerate(first[:_MOST_CLUSTERS]):
        ax.axvline(
            cluster.test["statistic"],
            color=cluster_colour(cluster, number),
            linestyle=style.dashes(place),
            label=f"Cluster {number}",
        )
    ax.set(xlabel="Most extreme statistic", ylabel="Replicates")
    style.legend_above(ax)
    return ax


def _calibrated(findings: Findings, ax: Any) -> Any:
    """A result keeps the data's rank among these replicates, as its p-value, but no value."""
    maxima = np.sort(findings.maxima[1])[::-1]
    first_round = [cluster for cluster in findings.clusters if not cluster.round]
    p_values = [cluster.test["p_calibrated"] for cluster in findings.standing or first_round]
    p_value = min(p_values, default=1.0)
    n_reaching = max(round(p_value * (len(maxima) + 1)) - 1, 0)
    reaching = maxima[:n_reaching]

    ax = style.one_panel(ax, height=3.4)
    heights, edges = np.histogram(maxima[np.isfinite(maxima)], _N_BINS)
    dark, _ = np.histogram(reaching[np.isfinite(reaching)], edges)
    label = f"Less extreme than the data: {len(maxima) - n_reaching:,}"
    ax.stairs(heights, edges, fill=True, color=_REPLICATES, label=label)
    label = f"At least as extreme: {n_reaching:,} (p = {figure(p_value, 3)})"
    ax.stairs(dark, edges, fill=True, color="#333333", label=label)
    ax.set(xlabel="Statistic of the calibrated test", ylabel="Replicates")
    style.whole_ticks(ax.yaxis)
    style.legend_above(ax)
    return ax
