"""Figures of measurements and of curves."""

from collections.abc import Iterator
from typing import Any, cast

import numpy as np
import pandas as pd
from matplotlib import dates, ticker

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice, listing
from bayescan._inference.findings import Findings
from bayescan._inference.p_values import least_significant
from bayescan._report.figures import style
from bayescan._report.figures.colours import cluster_colour
from bayescan._report.text.wording import figure
from bayescan._values.study import ValueStudy
from bayescan.statistics._hotelling import HFSS

_MOST_CLUSTERS = 7
_OUTSIDE_COLOUR = "#BBBBBB"


def _variable_panels(study: ValueStudy, variable: str | None, ax: Any) -> tuple[list[int], Any]:
    """The variables to draw, and a panel for each. One axes alone takes the first variable."""
    if variable is None:
        shown = list(range(len(study.variables)))
    elif str(variable) in study.variables:
        shown = [study.variables.index(str(variable))]
    else:
        raise InputError(
            f"There is no variable {variable!r}. Use one of {listing(study.variables, 20)}."
        )
    if ax is not None and np.size(ax) == 1:
        shown = shown[:1]
    axes = style.panels(ax, len(shown))
    for position, panel in zip(shown, axes, strict=True):
        panel.set_ylabel(style.literal(study.variables[position]))
    return shown, axes


def _over_time(axes: Any, times: pd.Index) -> Any:
    """Finish panels whose horizontal axis is time."""
    for panel in axes:
        panel.set_xlabel(style.literal(times.name or "time"))
        if isinstance(times, pd.DatetimeIndex):
            locator = dates.AutoDateLocator(minticks=3, maxticks=7)
            panel.xaxis.set_major_locator(locator)
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    style.legend_above(axes[0])
    return axes if len(axes) > 1 else axes[0]


def curves(
    study: ValueStudy, inside: Array, cluster: tuple[int, str], variable: str | None, ax: Any
) -> Any:
    """Every curve, with a cluster's on top. `cluster` is its number and its colour."""
    number, cluster_shade = cluster
    shown, axes = _variable_panels(study, variable, ax)
    is_member = inside[study.site]
    groups = [
        (~is_member, _OUTSIDE_COLOUR, "Outside"),
        (is_member, cluster_shade, f"Cluster {number}"),
    ]
    for position, panel in zip(shown, axes, strict=True):
        for rows, colour, label in groups:
            opacity = float(np.clip(40 / rows.sum(), 0.08, 0.8))
            values = study.cube[rows, position].T
            panel.plot(study.times, values, color=colour, linewidth=0.7, alpha=opacity)
            panel.plot([], [], color=colour, label=label)  # An opaque line for the legend.
    return _over_time(axes, study.times)


def _cluster_line(findings: Findings, number: int) -> dict[str, Any]:
    """How to draw the line of a cluster, numbered from 1."""
    return {
        "color": cluster_colour(findings.clusters[number - 1], number),
        "linestyle": style.dashes(number - 1),
        "label": f"Cluster {number}",
    }


def _centres(
    findings: Findings, values: Array, kind: str | None
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The mean or median of all individuals, then of each cluster's, with how to draw it."""
    study = cast(ValueStudy, findings.study)
    default = "median" if study.statistic.rank_based else "mean"
    kind = choice("kind", kind or default, ("mean", "median"))
    centre_of = getattr(np, kind)
    yield centre_of(values, axis=0), {"color": "black", "linewidth": 0.8, "label": f"All ({kind})"}
    for number, cluster in enumerate(findings.clusters[:_MOST_CLUSTERS], 1):
        is_member = cluster.mask(len(study.sites))[study.site]
        yield centre_of(values[is_member], axis=0), _cluster_line(findings, number)


def central_curves(findings: Findings, kind: str | None, variable: str | None, ax: Any) -> Any:
    study = cast(ValueStudy, findings.study)
    shown, axes = _variable_panels(study, variable, ax)
    for centre, line in _centres(findings, study.cube, kind):
        for position, panel in zip(shown, axes, strict=True):
            panel.plot(study.times, centre[position], **line)
    return _over_time(axes, study.times)


def spider(findings: Findings, kind: str | None, ax: Any) -> Any:
    """A spoke for each variable, which runs from its least value to its largest."""
    study = cast(ValueStudy, findings.study)
    ax = style.one_panel(ax, height=5, polar=True)
    if ax.name != "polar":
        raise InputError("A spider chart needs polar axes. Make them with projection='polar'.")
    lows = study.levels.min(axis=0)
    highs = study.levels.max(axis=0)
    scaled = (study.levels - lows) / np.where(highs > lows, highs - lows, 1)
    angles = np.linspace(0, 2 * np.pi, len(study.variables) + 1)
    for centre, line in _centres(findings, scaled, kind):
        ax.plot(angles, [*centre, centre[0]], marker="o", markersize=4, **line)
    labels = [
        f"{style.literal(name)}\n{figure(low, 3)} to {figure(high, 3)}"
        for name, low, high in zip(study.variables, lows, highs, strict=True)
    ]
    ax.set_xticks(angles[:-1], labels)
    ax.set(
        theta_offset=np.pi / 2,
        theta_direction=-1,
        ylim=(0, 1),
        yticks=[0.25, 0.5, 0.75],
        yticklabels=[],
    )
    ax.tick_params(pad=22, labelsize="small")
    ax.legend(frameon=False, fontsize="small", loc="upper left", bbox_to_anchor=(1.05, 1.1))
    return ax


def boxes(
    study: ValueStudy, inside: Array, cluster: tuple[int, str], variable: str | None, ax: Any
) -> Any:
    """Values inside and outside a cluster. `cluster` is its number and its colour."""
    number, cluster_shade = cluster
    shown, axes = _variable_panels(study, variable, ax)
    is_member = inside[study.site]
    for position, panel in zip(shown, axes, strict=True):
        members = study.levels[is_member, position]
        others = study.levels[~is_member, position]
        panel.boxplot(
            [members, others],
            tick_labels=[f"Cluster {number}", "Outside"],
            widths=0.5,
            showfliers=False,
            medianprops={"color": "black"},
        )
        for box, values, colour in ((1, members, cluster_shade), (2, others, style.GREY)):
            jitter = np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
            panel.plot(box + jitter, values, ".", color=colour, alpha=0.6)
    return axes if len(axes) > 1 else axes[0]


def profile(table: pd.DataFrame, findings: Findings, ax: Any) -> Any:
    """`table` has a pointwise statistic, by time and cluster."""
    ax = style.one_panel(ax)
    for number in table.columns[:_MOST_CLUSTERS]:
        ax.plot(table.index, table[number], **_cluster_line(findings, number))
    alpha = findings.settings.alpha
    critical_value = least_significant(findings.maxima[0], alpha)
    if np.isfinite(critical_value):
        label = f"Significant above this, at {100 * alpha:g}%"
        ax.axhline(critical_value, color="black", linestyle="--", linewidth=1, label=label)
    ax.set_ylabel("Statistic at each time")
    return _over_time([ax], table.index)


def variance_curve(shares: pd.Series, statistic: HFSS, ax: Any) -> Any:
    wanted_share = statistic.variance_share
    n_kept = statistic.n_components
    ax = style.one_panel(ax)
    ax.plot(shares.index, shares, marker="o", color=style.colour(1))
    ax.axhline(wanted_share, color=style.GREY, linestyle="--", label=f"{wanted_share:.0%}")
    ax.axvline(n_kept, color=style.colour(0), label=f"Kept: {n_kept}")
    ax.set(xlabel="Components", ylabel="Cumulative share of the variance")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend_above(ax)
    return ax
