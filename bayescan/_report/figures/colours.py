"""One colour for each direction and one fill for each verdict, in every figure and on the page."""

from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._inference.findings import CHANCE, Cluster
from bayescan._inference.options import Settings
from bayescan._report.text.wording import figure

# From Okabe and Ito's set, which readers with any common colour blindness can tell apart.
DIRECTIONS = {"high": "#D55E00", "low": "#0072B2"}
# Clusters without a direction take these in turn. None looks like high or low.
_UNDIRECTED = ("#009E73", "#CC79A7", "#999933", "#882255")


def cluster_colour(cluster: Cluster, number: int) -> str:
    direction = cluster.columns.get("direction", "")
    return DIRECTIONS.get(direction, _UNDIRECTED[(number - 1) % len(_UNDIRECTED)])


def cluster_line(cluster: Cluster) -> str:
    """The border of an area: "solid", "dashed", or "dotted" where the data show none."""
    if cluster.is_significant:
        return "solid"
    is_faint = cluster.verdict == CHANCE or cluster.columns.get("broad_slope")
    return "dotted" if is_faint else "dashed"


def cluster_opacity(cluster: Cluster) -> float:
    """Colour follows evidence: full if significant or untested, and half if it only differs.

    An area that may be chance, or a broad slope, has no more than a tint.
    """
    if cluster.is_significant or cluster.verdict is None:
        return 1.0
    return 0.1 if cluster_line(cluster) == "dotted" else 0.55


def cluster_label(number: int, cluster: Cluster, way: str, settings: Settings | None) -> str:
    """Without `settings` it has no p-value."""
    label = f"Cluster {number}" + (f", {way}" if way else "")
    if cluster.verdict is None:
        return label
    verdict = "may be chance" if cluster.verdict == CHANCE else cluster.verdict
    if cluster.columns.get("broad_slope"):
        verdict = "a broad slope"
    if settings is None:
        return f"{label}: {verdict}"
    name = "calibrated p" if settings.calibrate else "p"
    return f"{label}: {verdict} ({name} = {figure(cluster.test[settings.decisive], 3)})"


MEMBERSHIP = "Probability of being in the cluster, if there is one"
PALE_BELOW = 1.25  # The `least_ratio` of a map of risks or hazards.
_RATIO_TICKS = np.linspace(-0.86, 0.86, 5)


class Layer(NamedTuple):
    """Values by site, of the `kind` "share", "probability", "signed" or "ratio".

    `caption` describes a map of them. The scale of ratios reaches at least `least_ratio`, so that a
    nearly flat map looks pale. It is white at the `centre`.
    """

    values: Array
    label: str
    kind: str
    caption: str = ""
    least_ratio: float = 1.01
    centre: float = 1.0

    def scale(self, shown: Array) -> tuple[Any, list[float]]:
        """Matplotlib's colour scale, from the low colour to the high one, and its ticks."""
        from matplotlib import cm, colors

        values = self.values[shown]
        if self.kind == "share":
            top = 1 if np.nanmax(values, initial=0) > 0.2 else 0.2
            ticks = [round(top * quarter / 4, 2) for quarter in range(5)]
            return cm.ScalarMappable(colors.Normalize(0, top), "Purples"), ticks

        stops = [DIRECTIONS["low"], "#FAFAFA", DIRECTIONS["high"]]
        shades = colors.LinearSegmentedColormap.from_list("", stops)
        if self.kind == "probability":
            return cm.ScalarMappable(colors.Normalize(0, 1), shades), [0, 0.25, 0.5, 0.75, 1]
        if self.kind == "signed":
            reach = np.nanmax(np.abs(values), initial=0.01)
            step = float(f"{0.45 * reach:.1g}")
            reach = max(reach, 2 * step)
            ticks = [float(f"{step * n_steps:.2g}") for n_steps in range(-2, 3)]
            return cm.ScalarMappable(colors.Normalize(-reach, reach), shades), ticks

        reach = np.nanmax(np.abs(np.log(values / self.centre)), initial=np.log(self.least_ratio))
        n_digits = 2 if reach > 0.2 else 3 if reach > 0.02 else 4
        ticks = self.centre * np.exp(reach * _RATIO_TICKS)
        norm = colors.LogNorm(self.centre * np.exp(-reach), self.centre * np.exp(reach))
        return cm.ScalarMappable(norm, shades), [float(f"{tick:.{n_digits}g}") for tick in ticks]
