"""Figures of survival data and of frailty models."""

from __future__ import annotations

import re
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._report.effects.plots import plain_logs, ratio_ticks
from bayescan._report.figures import style
from bayescan._report.text.wording import capitalised
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.estimators.curves import n_at_risk
from bayescan._survival.estimators.follow_up import unit_in
from bayescan._survival.estimators.observed import curve_names, observed_curve
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._tables.formula.words import term_label


def _line(ax: Any, times: Any, band: Any, colour: str, label: str, steps: bool = False) -> None:
    """`band` has the curve, its lower and its upper limit, as columns."""
    middle, lower, upper = np.asarray(band).T
    ax.plot(
        times, middle, color=colour, label=label, drawstyle="steps-post" if steps else "default"
    )
    ax.fill_between(
        times, lower, upper, color=colour, alpha=0.2, linewidth=0, step="post" if steps else None
    )


def time_axis(label: str) -> str:
    return capitalised(re.sub(r"_(day|week|month|year)s$", r" (\1s)", label).replace("_", " "))


def _finish(ax: Any, cohort: Cohort, name: str) -> Any:
    ax.set(xlabel=style.literal(time_axis(cohort.time_label)), ylabel=name)
    ax.set_ylim(0, None if outcome_of(cohort).is_rising else max(1.02, min(ax.get_ylim()[1], 1.2)))
    ax.set_xlim(left=0)
    ax.legend(frameon=False)
    return ax


def inside_and_outside(cohort: Cohort, rows: Array, cluster: tuple[int, str], ax: Any) -> Any:
    ax = style.one_panel(ax, height=5)
    groups = {f"Cluster {cluster[0]}": (rows, cluster[1]), "Outside": (~rows, style.GREY)}
    for label, (members, colour) in groups.items():
        curve = observed_curve(cohort, members)
        if cohort.outcome == "excess":
            # Among the last few patients, the weights of the oldest make net survival erratic.
            curve = curve[n_at_risk(cohort, members, curve.index) >= min(10, members.sum() / 2)]
        _line(ax, curve.index, curve, colour, label, steps=True)
    _finish(ax, cohort, curve_names(cohort)[1])
    ticks = np.array([tick for tick in ax.get_xticks() if 0 <= tick <= ax.get_xlim()[1]])

    def write(text: str, line: int, x: float, shift: float = 0, **options: Any) -> None:
        place = {
            "xycoords": ax.get_xaxis_transform(),
            "textcoords": "offset points",
            "annotation_clip": False,
        }
        ax.annotate(text, (x, 0), (shift, -46 - 13 * line), fontsize="small", **place, **options)

    write("At risk", 0, 0, -24, ha="right", weight="bold")
    for line, (label, (members, colour)) in enumerate(groups.items(), 1):
        write(label, line, 0, -24, ha="right", color=colour)
        for tick, count in zip(ticks, n_at_risk(cohort, members, ticks), strict=True):
            write(f"{count:,}", line, tick, ha="center", color=colour)
    return ax


def forest(ratios: pd.DataFrame, ax: Any) -> Any:
    if ratios.empty:
        raise InputError("The model has no covariates to plot. Give a formula.")
    ax = style.one_panel(ax, height=1.2 + 0.32 * len(ratios))
    places = -np.arange(len(ratios))
    middle, lower, upper = ratios.clip(1e-3, 1e3).to_numpy().T
    ax.hlines(places, lower, upper, color="black")
    ax.plot(middle, places, "s", color="black", markersize=5)
    ax.axvline(1, color=style.GREY, linewidth=0.8)
    ax.set_yticks(places, [style.literal(term_label(term)) for term in ratios.index])
    ax.set(
        xscale="log", xlabel="Hazard ratio, with its 95% interval", ylim=(0.4 - len(ratios), 0.6)
    )
    ratio_ticks(ax.xaxis)
    return ax


def effect(table: pd.DataFrame, ax: Any) -> Any:
    ax = style.one_panel(ax, height=3.8)
    _line(ax, table.index, table, "black", "")
    ax.axhline(1, color=style.GREY, linewidth=0.8)
    ax.set(xlabel=style.literal(table.index.name), ylabel="Hazard ratio", yscale="log")
    ratio_ticks(ax.yaxis)
    return ax


def baseline(table: pd.DataFrame, time_label: str, ax: Any) -> Any:
    ax = style.one_panel(ax)
    for number, (stratum, rows) in enumerate(table.groupby("stratum", sort=False)):
        band = rows[["hazard", "lower", "upper"]].to_numpy()
        _line(
            ax,
            [*rows["start"], rows["end"].iloc[-1]],
            [*band, band[-1]],
            style.colour(number),
            style.literal(stratum),
            steps=True,
        )
    ax.set(
        xlabel=style.literal(time_axis(time_label)),
        ylabel=f"Baseline hazard, per {unit_in(time_label)[0]}",
        yscale="log",
    )
    plain_logs(ax.yaxis)
    if table["stratum"].nunique() > 1:
        ax.legend(frameon=False, title="Stratum")
    return ax


def predicted(table: pd.DataFrame, cohort: Cohort, ax: Any) -> Any:
    ax = style.one_panel(ax)
    for number, (_, rows) in enumerate(table.groupby((table["time"] == 0).cumsum())):
        label = style.literal(rows["patient"].iloc[0])
        _line(ax, rows["time"], rows.iloc[:, 2:], style.colour(number), label)
    return _finish(ax, cohort, outcome_of(cohort).curve_label)


def standardised(table: pd.DataFrame, cohort: Cohort, ax: Any) -> Any:
    variable = table.columns[0]
    if table[variable].nunique() > 8:
        raise InputError(f"{variable!r} has too many values to plot. Name up to eight in values.")
    ax = style.one_panel(ax)
    for number, (value, rows) in enumerate(table.groupby(variable, sort=False)):
        label = style.literal(f"{variable}: {value}")
        _line(ax, rows["time"], rows.iloc[:, 2:5], style.colour(number), label)
    return _finish(ax, cohort, f"Standardised {outcome_of(cohort).curve_label.lower()}")


def predictive(table: pd.DataFrame, cohort: Cohort, ax: Any) -> Any:
    ax = style.one_panel(ax)
    _line(
        ax,
        table.index,
        table[["predicted", "lower", "upper"]],
        style.colour(0),
        "Cohorts drawn from the model (95%)",
    )
    ax.plot(table.index, table["observed"], color="black", linewidth=1, label="Observed")
    return _finish(ax, cohort, outcome_of(cohort).curve_label)


def _density(draws: Array, grid: Array, bounds: tuple[float, ...] = ()) -> Array:
    """A kernel estimate, with the draws mirrored at the `bounds` so that it does not sag there."""
    width = max(1.06 * draws.std() * len(draws) ** -0.2, 1e-6)
    mirrored = np.concatenate([draws, *(2 * bound - draws for bound in bounds)])
    kernels = np.exp(-(((grid[:, None] - mirrored) / width) ** 2) / 2)
    return kernels.sum(axis=1) / (len(draws) * width * np.sqrt(2 * np.pi))


def posteriors(fits: dict[str, Posterior], ax: Any) -> Any:
    variance, correlation = axes = style.panels(ax, 2)
    logs = {name: np.log(fit.flat("sigma2")) for name, fit in fits.items()}
    low, high = np.quantile(np.concatenate(list(logs.values())), [0.001, 0.999])
    log_variances = np.linspace(low, high, 120)
    correlations = np.linspace(0, 1, 120)
    for number, (name, fit) in enumerate(fits.items()):
        look = {"color": style.colour(number), "label": name, "linewidth": 1.5}
        variance.plot(np.exp(log_variances), _density(logs[name], log_variances), **look)
        if "rho" in fit.draws:
            correlation.plot(correlations, _density(fit.flat("rho"), correlations, (0, 1)), **look)
        else:
            correlation.axvline(fit.rho, linestyle="--", **look | {"label": f"{name} (fixed)"})
    variance.set(xscale="log", xlabel="Frailty variance σ²", ylabel="Posterior density")
    correlation.set(xlabel="Spatial correlation ρ", xlim=(-0.03, 1.03))
    plain_logs(variance.xaxis)
    for panel in axes:
        panel.set_ylim(bottom=0)
        if len(fits) > 1 or "rho" not in fit.draws:
            style.legend_above(panel)
    return axes
