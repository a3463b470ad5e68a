"""One colour for each direction and one fill for each verdict, in every figure and on the page."""

from typing import Any, NamedTuple

import numpy as np

from bayescan._common.arrays import Array
from bayescan._inference.findings import CHANCE, DIFFERS, Cluster
from bayescan._inference.options import Settings
from bayescan._report.text.wording import figure

# From Okabe and Ito's set, which readers with any common colour blindness can tell apart.
DIRECTIONS = {"high": "#D55E00", "low": "#0072B2"}
# Clusters without a direction take these in turn. None looks like high or low.
_UNDIRECTED = ("#009E73", "#CC79A7", "#999933", "#882255")


def cluster_colour(cluster: Cluster, number: int) -> str:
    direction = cluster.columns.get("direction", "")
    return DIRECTIONS.get(direction, _UNDIRECTED[(number - 1) % len(_UNDIRECTED)])


def cluster_opacity(cluster: Cluster) -> float:
    """Full if it is significant or untested, half if it only differs, and faint for chance."""
    if cluster.is_significant or cluster.verdict is None:
        return 1.0
    return 0.5 if cluster.verdict == DIFFERS else 0.2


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


class Layer(NamedTuple):
    """Values by site, of the `kind` "share", "probability", "signed" or "ratio"."""

    values: Array
    label: str
    kind: str

    def scale(self, shown: Array) -> tuple[Any, list[float]]:
        """Matplotlib's colour scale, from the low colour to the high one, and its ticks."""
        from matplotlib import cm, colors

        if self.kind == "share":
            top = 1 if np.nanmax(self.values[shown], initial=0) > 0.2 else 0.2
            return cm.ScalarMappable(colors.Normalize(0, top), "Purples"), [
                round(top * j / 4, 2) for j in range(5)
            ]
        shades = colors.LinearSegmentedColormap.from_list(
            "", [DIRECTIONS["low"], "#FAFAFA", DIRECTIONS["high"]]
        )
        if self.kind == "probability":
            return cm.ScalarMappable(colors.Normalize(0, 1), shades), [0, 0.25, 0.5, 0.75, 1]
        values, steps = self.values[shown], np.linspace(-0.9, 0.9, 5)
        reach = max(
            np.nanmax(np.abs(np.log(values) if self.kind == "ratio" else values), initial=0), 0.01
        )
        if self.kind == "signed":
            unit = float(f"{0.45 * reach:.1g}")
            reach = max(reach, 2 * unit)
            return cm.ScalarMappable(colors.Normalize(-reach, reach), shades), [
                float(f"{unit * j:.2g}") for j in range(-2, 3)
            ]
        ticks = [float(f"{tick:.{2 + (reach < 0.4)}g}") for tick in np.exp(reach * steps)]
        return cm.ScalarMappable(colors.LogNorm(np.exp(-reach), np.exp(reach)), shades), ticks
