"""From outcomes to rates with Monte Carlo intervals, and their plot."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import choice
from bayescan._common.optimise import Z_95
from bayescan._power.trials import SUFFIXES, Outcome

_OVERLAPS = ("tpr", "fpr", "ppv", "f_measure")
_ESTIMATES = ("h1_share", "mean_rho", "mean_cluster_effect")
_LABELS = {
    "power": "Share of data sets that reject",
    "tpr": "True positive rate",
    "fpr": "False positive rate",
    "ppv": "Positive predictive value",
    "f_measure": "F-measure",
}


@dataclass
class _Mean:
    count: int = 0
    total: float = 0.0
    squares: float = 0.0

    def add(self, value: float) -> None:
        self.count += 1
        self.total += value
        self.squares += value**2

    def wilson(self) -> tuple[float, float, float]:
        """The share p of x in n, and Wilson's interval for it.

        The interval is (x + z²/2 ± z √(x (1 − p) + z²/4)) / (n + z²).
        """
        share = self.total / self.count
        denominator = self.count + Z_95**2
        centre = (self.total + Z_95**2 / 2) / denominator
        half_width = Z_95 * math.sqrt(self.total * (1 - share) + Z_95**2 / 4) / denominator
        lower = min(max(centre - half_width, 0), share)
        upper = max(min(centre + half_width, 1), share)
        return share, lower, upper

    def normal(self, low: float = -math.inf, high: float = math.inf) -> tuple[float, float, float]:
        mean = self.total / self.count if self.count else math.nan
        if self.count < 2:
            return mean, math.nan, math.nan
        half = Z_95 * math.sqrt(max(self.squares / self.count - mean**2, 0) / (self.count - 1))
        return mean, max(mean - half, low), min(mean + half, high)


def scenario_rows(
    outcomes: Iterable[list[Outcome]], alphas: dict[str, float], is_null: bool
) -> list[dict[str, Any]]:
    """A row for each method and each of its p-values. Memory does not grow with the outcomes."""
    tallies: dict[tuple[str, str], dict[str, _Mean]] = defaultdict(lambda: defaultdict(_Mean))
    for dataset in outcomes:
        for (label, alpha), outcome in zip(alphas.items(), dataset, strict=True):
            for test in [name for name in outcome if name.startswith("p_")]:
                tally = tallies[label, test]
                is_rejected = outcome[test] <= alpha
                tally["rejects"].add(is_rejected)
                averaged = {*_ESTIMATES, "warned"}
                if is_rejected:
                    averaged.update(_OVERLAPS)
                for name in outcome.keys() & averaged:
                    tally[name].add(outcome.get(name + SUFFIXES[test], outcome[name]))
    rows = []
    for (label, test), tally in tallies.items():
        nothing = (math.nan, math.nan, math.nan)
        rejects = tally["rejects"]
        figures = {"level": nothing, "power": nothing}
        figures["level" if is_null else "power"] = rejects.wilson()
        figures |= {name: nothing if is_null else tally[name].normal(0, 1) for name in _OVERLAPS}
        if "h1_share" in tally:
            figures |= {"h1_share": tally["h1_share"].wilson()} | {
                name: tally[name].normal() for name in _ESTIMATES[1:]
            }
        row = {
            "method": label,
            "test": test,
            "n_datasets": rejects.count,
            "n_rejected": round(rejects.total),
        }
        for name, values in figures.items():
            row |= dict(zip((name, f"{name}_lower", f"{name}_upper"), values, strict=True))
        rows.append(row | {"n_warned": round(tally["warned"].total)})
    return rows


class PowerStudy:
    """What `power_study` returns.

    Attributes
    ----------
    table : DataFrame
        A row for each scenario, method and test. ``level`` (without an effect) or ``power`` is
        the share of data sets that reject. ``tpr``, ``fpr``, ``ppv`` and ``f_measure`` count
        individuals, and average over the data sets that reject. Each has a 95% Monte Carlo
        interval in ``*_lower`` and ``*_upper``. ``n_warned`` counts scans that gave a warning.
    seed : int
    """

    def __init__(self, table: pd.DataFrame, factors: list[str], alpha: float, seed: int) -> None:
        self.table = table
        self.seed = seed
        self._factors = factors
        self._alpha = alpha

    def __repr__(self) -> str:
        shown = self.table[[*self._factors, "method", "test", "level", "power", *_OVERLAPS]]
        heading = (
            f"Power study on {self.table['n_datasets'].max():,} simulated data sets a scenario, "
            f"seed {self.seed}"
        )
        shown = shown.dropna(axis=1, how="all").round(3)
        return f"{heading}\n{shown.to_string(index=False, na_rep='')}"

    def plot(self, measure: str = "power", *, x: str | None = None, ax: Any = None) -> Any:
        """One measure against a factor of the grid, with a panel for each setting of the others.

        Parameters
        ----------
        measure : {"power", "tpr", "fpr", "ppv", "f_measure"}
            "power" includes the level.
        x : str, optional
            By default ``effect``, or else the grid's first factor.
        ax : matplotlib axes, or one for each panel, optional

        Returns
        -------
        The axes, or an array of them if there are several panels.
        """
        from bayescan._report.figures import style

        measure = choice("measure", measure, _LABELS)
        table = self.table.assign(scenario="")
        names = self._factors or ["scenario"]
        x = x or ("effect" if "effect" in names else names[0])
        others = [name for name in names if name != choice("x", x, names)]
        panels = list(table.groupby(others, sort=False)) if others else [((), table)]
        axes = style.panels(ax, len(panels), sharey=True)
        for panel, (setting, rows) in zip(axes, panels, strict=True):
            for (method, test), line in rows.groupby(["method", "test"], sort=False):
                middle, lower, upper = (
                    line[measure + end].fillna(line["level" + end])
                    if measure == "power"
                    else line[measure + end]
                    for end in ("", "_lower", "_upper")
                )
                is_calibrated = test == "p_calibrated"
                panel.errorbar(
                    line[x] if line[x].dtype.kind in "iuf" else line[x].map(style.literal),
                    middle,
                    np.nan_to_num([middle - lower, upper - middle]),
                    label=style.literal(f"{method}, calibrated" if is_calibrated else method),
                    color=style.colour(list(table["method"].unique()).index(method)),
                    linestyle="--" if is_calibrated else "-",
                    marker="s" if is_calibrated else "o",
                    capsize=2,
                )
            if measure == "power":
                panel.axhline(self._alpha, color=style.GREY, linewidth=0.8)
            title = ", ".join(
                f"{name} = {value}" for name, value in zip(others, setting, strict=True)
            )
            panel.set(title=style.literal(title), xlabel=style.literal(x), ylim=(-0.02, 1.02))
        axes[0].set_ylabel(_LABELS[measure])
        axes[0].legend(frameon=False)
        return axes if len(axes) > 1 else axes[0]
