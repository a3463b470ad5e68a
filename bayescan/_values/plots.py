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


def _variables(study: ValueStudy, variable: str | None, ax: Any) -> tuple[list[int], Any]:
    """The variables to draw, and a panel for each. One axes alone takes the first variable."""
    if variable is not None and str(variable) not in study.variables:
        raise InputError(
            f"There is no variable {variable!r}. Use one of {listing(study.variables, 20)}."
        )
    picks = (
        list(range(len(study.variables)))
        if variable is None
        else [study.variables.index(str(variable))]
    )
    picks = picks[:1] if ax is not None and np.size(ax) == 1 else picks
    axes = style.panels(ax, len(picks))
    for pick, panel in zip(picks, axes, strict=True):
        panel.set_ylabel(style.literal(study.variables[pick]))
    return picks, axes


def _over_time(axes: Any, times: pd.Index) -> Any:
    for panel in axes:
        panel.set_xlabel(style.literal(times.name or "time"))
        if isinstance(times, pd.DatetimeIndex):
            panel.xaxis.set_major_locator(locator := dates.AutoDateLocator(minticks=3, maxticks=7))
            panel.xaxis.set_major_formatter(dates.ConciseDateFormatter(locator))
    style.legend_above(axes[0])
    return axes if len(axes) > 1 else axes[0]


def curves(
    study: ValueStudy, inside: Array, cluster: tuple[int, str], variable: str | None, ax: Any
) -> Any:
    (picks, axes), rows = _variables(study, variable, ax), inside[study.site]
    for pick, panel in zip(picks, axes, strict=True):
        for members, colour, label in (
            (~rows, "#BBBBBB", "Outside"),
            (rows, cluster[1], f"Cluster {cluster[0]}"),
        ):
            opacity = float(np.clip(40 / members.sum(), 0.08, 0.8))
            panel.plot(
                study.times, study.cube[members, pick].T, color=colour, linewidth=0.7, alpha=opacity
            )
            panel.plot([], [], color=colour, label=label)
    return _over_time(axes, study.times)


def _centres(
    findings: Findings, values: Array, kind: str | None
) -> Iterator[tuple[Array, dict[str, Any]]]:
    """The mean or median of all individuals, then of each cluster's, with how to draw it."""
    study = cast(ValueStudy, findings.study)
    kind = choice(
        "kind", kind or ("median" if study.statistic.rank_based else "mean"), ("mean", "median")
    )
    yield (
        getattr(np, kind)(values, axis=0),
        {"color": "black", "linewidth": 0.8, "label": f"All ({kind})"},
    )
    for number, cluster in enumerate(findings.clusters[:_MOST_CLUSTERS]):
        own = values[cluster.mask(len(study.sites))[study.site]]
        yield (
            getattr(np, kind)(own, axis=0),
            {
                "color": cluster_colour(cluster, number + 1),
                "linestyle": style.dashes(number),
                "label": f"Cluster {number + 1}",
            },
        )


def central_curves(findings: Findings, kind: str | None, variable: str | None, ax: Any) -> Any:
    study = cast(ValueStudy, findings.study)
    picks, axes = _variables(study, variable, ax)
    for centre, look in _centres(findings, study.cube, kind):
        for pick, panel in zip(picks, axes, strict=True):
            panel.plot(study.times, centre[pick], **look)
    return _over_time(axes, study.times)


def spider(findings: Findings, kind: str | None, ax: Any) -> Any:
    study = cast(ValueStudy, findings.study)
    if (ax := style.one_panel(ax, height=5, polar=True)).name != "polar":
        raise InputError("A spider chart needs polar axes. Make them with projection='polar'.")
    low, high = study.levels.min(axis=0), study.levels.max(axis=0)
    angles = np.linspace(0, 2 * np.pi, len(low) + 1)
    for centre, look in _centres(
        findings, (study.levels - low) / np.where(high > low, high - low, 1), kind
    ):
        ax.plot(angles, [*centre, centre[0]], marker="o", markersize=4, **look)
    spans = zip(study.variables, low, high, strict=True)
    ax.set_xticks(
        angles[:-1],
        [f"{style.literal(name)}\n{figure(a, 3)} to {figure(b, 3)}" for name, a, b in spans],
    )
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
    (picks, axes), rows = _variables(study, variable, ax), inside[study.site]
    for pick, panel in zip(picks, axes, strict=True):
        groups = study.levels[rows, pick], study.levels[~rows, pick]
        labels = [f"Cluster {cluster[0]}", "Outside"]
        panel.boxplot(
            groups, tick_labels=labels, widths=0.5, showfliers=False, medianprops={"color": "black"}
        )
        for place, (values, colour) in enumerate(
            zip(groups, (cluster[1], style.GREY), strict=True), 1
        ):
            spread = np.random.default_rng(0).uniform(-0.15, 0.15, len(values))
            panel.plot(place + spread, values, ".", color=colour, alpha=0.6)
    return axes if len(axes) > 1 else axes[0]


def profile(table: pd.DataFrame, findings: Findings, ax: Any) -> Any:
    ax = style.one_panel(ax)
    for number in table.columns[:_MOST_CLUSTERS]:
        look = {
            "color": cluster_colour(findings.clusters[number - 1], number),
            "linestyle": style.dashes(number - 1),
        }
        ax.plot(table.index, table[number], label=f"Cluster {number}", **look)
    if np.isfinite(cut := least_significant(findings.maxima[0], findings.settings.alpha)):
        label = f"Significant above this, at {100 * findings.settings.alpha:g}%"
        ax.axhline(cut, color="black", linestyle="--", linewidth=1, label=label)
    ax.set_ylabel("Statistic at each time")
    return _over_time([ax], table.index)


def variance_curve(shares: pd.Series, statistic: HFSS, ax: Any) -> Any:
    ax = style.one_panel(ax)
    ax.plot(shares.index, shares, marker="o", color=style.colour(1))
    ax.axhline(
        statistic.variance_share,
        color=style.GREY,
        linestyle="--",
        label=f"{statistic.variance_share:.0%}",
    )
    ax.axvline(
        statistic.n_components, color=style.colour(0), label=f"Kept: {statistic.n_components}"
    )
    ax.set(xlabel="Components", ylabel="Cumulative share of the variance")
    ax.xaxis.set_major_locator(ticker.MaxNLocator(integer=True))
    ax.yaxis.set_major_formatter(ticker.PercentFormatter(1))
    style.legend_above(ax)
    return ax
