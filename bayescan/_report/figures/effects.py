"""The areas' effects: as ratios against the map's own variation, and over time."""

import math
from typing import Any

import pandas as pd
from matplotlib.ticker import MaxNLocator, NullLocator

from bayescan._common.errors import InputError
from bayescan._report.figures import style
from bayescan._report.figures.colours import cluster_colour, cluster_label
from bayescan._report.presenter import Presenter
from bayescan._report.text.wording import capitalised

_MOST_AREAS = 10


def ratio_plot(presenter: Presenter, ax: Any) -> Any:
    findings = presenter.findings
    shown = findings.fit.shown
    areas = [item for item in findings.ranked() if "shrunk_ratio" in item[1].columns][:_MOST_AREAS]
    if not areas:
        raise InputError(
            "This result has no shrunken ratios. They come with the frailty scan, and with "
            "spatial counts under calibrate=True."
        )
    ax = style.one_panel(ax, height=1.7 + 0.5 * len(areas))
    if findings.variation is not None:
        typical = findings.variation["median_ratio"]
        label = "Typical between two sites"
        ax.axvspan(shown(1 / typical), shown(typical), color=style.PALE, label=label)
    ax.axvline(shown(1), color=style.GREY, linewidth=1)
    for place, (number, cluster) in enumerate(areas):
        ratio, lower, upper = (
            shown(cluster.columns[f"shrunk_{part}"]) for part in ("ratio", "lower", "upper")
        )
        colour = cluster_colour(cluster, number)
        ax.plot([lower, upper], [place] * 2, color=colour)
        face = colour if cluster.is_significant else "white"
        ax.plot(ratio, place, "o", color=colour, markerfacecolor=face)
        if 0 < findings.detectable < math.inf and number == findings.yardstick()[0]:
            label = "Would stand out four times in five"
            ax.plot(shown(findings.detectable), place, "x", color="black", label=label)
    labels = [cluster_label(number, cluster, "", None) for number, cluster in areas]
    ax.set_yticks(range(len(areas)), labels)
    ax.set_ylim(len(areas) - 0.5, -0.5)
    ax.set_xlabel(style.literal(f"{capitalised(presenter.ratio_name)}, with its 95% interval"))
    if findings.fit.own_unit is None:
        ax.set_xscale("log")
        low, high = ax.get_xlim()
        ticks = [tick for tick in MaxNLocator(6).tick_values(low, high) if low <= tick <= high]
        ax.set_xticks(ticks, [f"{tick:g}" for tick in ticks])
        ax.xaxis.set_minor_locator(NullLocator())
    if findings.variation is not None:
        style.legend_above(ax)
    return ax


def impact_plot(table: pd.DataFrame, colour: str, labels: tuple[str, str], ax: Any) -> Any:
    """One cluster's rows of `impact`. `labels` are those of the two axes."""
    ax = style.one_panel(ax, height=3.4)
    band = table["difference_lower"], table["difference_upper"]
    ax.axhline(0, color=style.GREY, linewidth=1)
    ax.fill_between(table["time"], *band, color=colour, alpha=0.2, linewidth=0)
    ax.plot(table["time"], table["difference"], color=colour)
    ax.set(xlabel=style.literal(labels[0]), ylabel=labels[1], xlim=(0, None))
    return ax


def loss_plot(table: pd.DataFrame, number: int, colour: str, time_label: str, ax: Any) -> Any:
    """One cluster's rows of `follow_up`."""
    ax = style.one_panel(ax, height=3.4)
    ax.plot(table["time"], table["lost_inside"], color=colour, label=f"Cluster {number}")
    ax.plot(table["time"], table["lost_outside"], "--", color="#666666", label="Outside")
    ax.set(xlabel=style.literal(time_label), ylabel="Share lost or otherwise censored")
    ax.set(xlim=(0, None), ylim=(0, None))
    style.legend_above(ax)
    return ax
