"""Maps of clusters and of values by site."""

import math
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, to_rgba
from matplotlib.patches import Patch

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice
from bayescan._results import drawing
from bayescan._results.plots import style
from bayescan._results.tables import memberships
from bayescan._results.wording import figure
from bayescan._studies.base import Study
from bayescan._studies.search import Cluster, Findings

_MOST_LABELLED, _MOST_IN_LEGEND = 30, 7


def _canvas(study: Study, ax: Any) -> Any:
    width, height = np.ptp(shapely.get_coordinates(drawing.site_shapes(study.sites, True)), axis=0)
    ratio = height * drawing.aspect(study.sites) / width if width else 1
    ax = style.one_panel(ax, height=float(np.clip(1.2 + 6 * ratio, 3, 6.5)))
    ax.set_axis_off()
    return ax


def _draw(study: Study, shapes: Array, colours: Array, ax: Any) -> list[Patch]:
    """Draw the sites. Return the legend's entry for those without data, if there are any."""
    is_empty, are_points = study.counts == 0, shapely.get_dimensions(shapes[0]) == 0
    options: dict[str, Any] = {
        "edgecolor": style.GREY,
        "linewidth": min(0.4, 8 / math.sqrt(len(shapes))),
    }
    if are_points:
        options["markersize"] = float(np.clip(6000 / len(shapes), 1, 36))
    series = geopandas.GeoSeries(shapes)
    series[~is_empty].plot(
        ax=ax, color=colours[~is_empty], aspect=drawing.aspect(study.sites), **options
    )
    if not is_empty.any():
        return []
    hatch = {} if are_points else {"hatch": "////"}
    series[is_empty].plot(
        ax=ax, color="white", aspect=drawing.aspect(study.sites), **options, **hatch
    )
    return [Patch(facecolor="white", edgecolor=style.GREY, label="No data", **hatch)]  # type: ignore[arg-type]


def _label(number: int, cluster: Cluster, alpha: float) -> str:
    p_value, label = cluster.test["p_value"], f"Cluster {number}"
    label += f", {cluster.columns['direction']}" if "direction" in cluster.columns else ""
    if math.isnan(p_value):
        return label
    label += f": p = {figure(p_value, 3)}" + (" (not significant)" if p_value > alpha else "")
    if "p_calibrated" in cluster.test:
        label += f", calibrated {figure(cluster.test['p_calibrated'], 3)}"
    return label


def _legend(ax: Any, handles: list[Patch]) -> None:
    if handles:
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            ncols=1 + (len(handles) > 4),
            frameon=False,
            fontsize="small",
        )


def cluster_map(findings: Findings, kind: str | None, ax: Any) -> Any:
    study, settings = findings.study, findings.settings
    sites, has_polygons = study.sites, study.sites.polygons is not None
    kind = choice(
        "kind", kind or ("areas" if has_polygons else "schema"), ("areas", "circles", "schema")
    )
    if kind == "areas" and not has_polygons:
        raise InputError("These sites are points and have no areas. Use kind='schema'.")
    ax, shapes = _canvas(study, ax), drawing.site_shapes(sites, kind == "schema")
    tints = [
        to_rgba(style.colour(i), 0.45 if c.test["p_value"] > settings.alpha else 1)
        for i, c in enumerate(findings.clusters)
    ]
    numbers = memberships(findings) * (kind != "circles" or not has_polygons)
    no_data = _draw(study, shapes, np.array([to_rgba(style.PALE), *tints])[numbers], ax)
    handles, centres = [], shapely.get_coordinates(drawing.site_shapes(sites, True))
    for number, cluster in enumerate(findings.clusters[:_MOST_LABELLED], 1):
        tint = tints[number - 1]
        if kind != "areas":
            ring = shapely.get_coordinates(drawing.outline(sites, settings.windows, cluster.window))
            ax.fill(
                *ring.T,
                facecolor=to_rgba(tint, 0.15 if kind == "schema" else 0.35),
                edgecolor=tint,
                linewidth=1.5,
            )
        members = centres[cluster.window.members]
        middle = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
        halo = [patheffects.withStroke(linewidth=3, foreground="white")]
        ax.text(*middle, str(number), ha="center", va="center", weight="bold", path_effects=halo)
        handles.append(Patch(facecolor=tint, label=_label(number, cluster, settings.alpha)))
    if (n_more := len(findings.clusters) - _MOST_IN_LEGEND) > 0:
        handles[_MOST_IN_LEGEND:] = [Patch(facecolor="none", label=f"and {n_more:,} more")]
    _legend(ax, handles + no_data)
    return ax


def shaded_map(study: Study, values: pd.Series, centre: float, label: str, ax: Any) -> Any:
    ax = _canvas(study, ax)
    scale = ScalarMappable(CenteredNorm(centre, centre or float(values.abs().max())), "RdBu_r")
    _legend(
        ax, _draw(study, drawing.site_shapes(study.sites), scale.to_rgba(values.to_numpy()), ax)
    )
    ax.figure.colorbar(
        scale,
        ax=ax,
        label=label,
        orientation="horizontal",
        shrink=0.6,
        pad=0.02 + 0.08 * (study.counts == 0).any(),
        aspect=30,
    )
    return ax
