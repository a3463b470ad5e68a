"""Plots of ratios: levels side by side, and curves. Tables hold logs, and axes show ratios."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
from matplotlib import ticker

from bayescan._report.figures import style
from bayescan._report.figures.colours import DIRECTIONS
from bayescan._tables.formula.words import term_label

_MOST_LABELLED = 45


def plain_logs(axis: Any) -> None:
    """Ordinary numbers on a logarithmic axis."""
    axis.set_major_formatter(ticker.FuncFormatter(lambda value, _: f"{value:g}"))
    if np.ptp(np.log10(axis.get_view_interval())) < 1.5:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
    axis.set_minor_formatter(ticker.NullFormatter())


def ratio_ticks(axis: Any) -> None:
    """Round ratios with room between them, and always 1."""
    plain_logs(axis)
    low, high = axis.get_view_interval()
    if high / low < 4:
        offered = np.asarray(ticker.MaxNLocator(6).tick_values(low, high))
    else:
        offered = np.outer(10.0 ** np.arange(-3, 4), [1, 2, 5]).ravel()
    offered = offered[(offered >= low) & (offered <= high)]
    ticks = [1.0]
    for tick in sorted(offered, key=lambda tick: (np.log10(tick) % 1 > 1e-9, tick)):
        if np.abs(np.log(np.divide(ticks, tick))).min() > np.log(high / low) / 12:
            ticks.append(tick)
    axis.set_ticks(sorted(ticks))


def caterpillar(table: pd.DataFrame, label: str, ax: Any) -> Any:
    """The levels from the lowest to the highest. Those whose interval excludes 1 have a colour."""
    table = table.sort_values("mean")
    is_labelled = len(table) <= _MOST_LABELLED
    ax = style.one_panel(ax, height=1.3 + 0.19 * len(table) if is_labelled else 5)
    middle, lower, upper = np.exp(table[["mean", "lower", "upper"]].to_numpy()).T
    sides = [lower > 1, upper < 1]
    colours = np.select(sides, [DIRECTIONS["high"], DIRECTIONS["low"]], style.GREY)
    places = np.arange(len(table))
    ax.hlines(places, lower, upper, colors=colours, linewidth=1.4 if is_labelled else 0.4)
    ax.scatter(
        middle, places, s=16 if is_labelled else 2, c=colours if is_labelled else "k", zorder=3
    )
    ax.axvline(1, color="black", linewidth=0.8)

    name = style.literal(table.index.name)
    if is_labelled:
        ax.set_yticks(places, [style.literal(level) for level in table.index], fontsize="small")
    else:
        ax.set_yticks([])
        name += f": {len(table):,} levels, by rank"
    xlabel = f"{style.literal(label)}, with its 95% interval"
    ax.set(xscale="log", xlabel=xlabel, ylabel=name, ylim=(-0.7, len(table) - 0.3))
    ratio_ticks(ax.xaxis)
    return ax


def curves(table: pd.DataFrame, label: str, ax: Any) -> Any:
    """One curve with its band; or with two levels of index, a curve for each of the first."""
    ax = style.one_panel(ax, height=3.8)
    parts = {"": table}
    if table.index.nlevels > 1:
        parts = {name: table.loc[name] for name in table.index.unique(0)}
    for number, (name, part) in enumerate(parts.items()):
        colour = style.colour(number) if name else "black"
        middle, lower, upper = np.exp(part[["mean", "lower", "upper"]].to_numpy()).T
        ax.plot(part.index, middle, color=colour, label=style.literal(term_label(name)))
        ax.fill_between(part.index, lower, upper, color=colour, alpha=0.2, linewidth=0)
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set(xlabel=style.literal(table.index.names[-1]), ylabel=style.literal(label), yscale="log")
    ratio_ticks(ax.yaxis)
    if table.index.names[-1] == "time":  # Effects change fastest early on.
        ax.set(xscale="log", xlabel="Time of follow-up")
        plain_logs(ax.xaxis)
    if len(parts) > 1:
        ax.legend(frameon=False)
    return ax
