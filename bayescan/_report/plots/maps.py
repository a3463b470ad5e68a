"""Maps of clusters and of values by site."""

import math
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from matplotlib import patheffects
from matplotlib.cm import ScalarMappable
from matplotlib.colors import CenteredNorm, LogNorm, Normalize, to_rgba
from matplotlib.patches import Patch

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice
from bayescan._inference.findings import CHANCE, Cluster, Findings
from bayescan._inference.study import Study
from bayescan._report import drawing
from bayescan._report.colours import cluster_colour, cluster_label, cluster_opacity
from bayescan._report.plots import style
from bayescan._report.presenter import Presenter
from bayescan._report.tables import cluster_numbers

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


def _legend(ax: Any, handles: list[Patch]) -> None:
    if handles:
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, 0),
            frameon=False,
            fontsize="small",
        )


def cluster_map(presenter: Presenter, kind: str | None, ax: Any) -> Any:
    findings = presenter.findings
    study, settings = findings.study, findings.settings
    sites, has_polygons = study.sites, study.sites.polygons is not None
    kind = choice(
        "kind",
        kind or ("areas" if has_polygons else "schema"),
        ("areas", "circles", "schema", "membership"),
    )
    if kind == "membership":
        return _membership_map(findings, ax)
    if kind == "areas" and not has_polygons:
        raise InputError("These sites are points and have no areas. Use kind='schema'.")
    ax, shapes = _canvas(study, ax), drawing.site_shapes(sites, kind == "schema")
    tints = [to_rgba(cluster_colour(c), cluster_opacity(c)) for c in findings.clusters]
    numbers = cluster_numbers(findings) * (kind != "circles" or not has_polygons)
    no_data = _draw(study, shapes, np.array([to_rgba(style.PALE), *tints])[numbers], ax)
    handles, centres = [], shapely.get_coordinates(drawing.site_shapes(sites, True))
    for number, cluster in findings.ranked()[:_MOST_LABELLED]:
        tint = tints[number - 1]
        if kind != "areas":
            ring = shapely.get_coordinates(drawing.outline(sites, settings.windows, cluster.window))
            ax.fill(
                *ring.T,
                facecolor=to_rgba(tint, 0.15 if kind == "schema" else 0.35),
                edgecolor=tint,
                linewidth=1.5,
            )
        else:
            _outline(findings, cluster, ax)
        members = centres[cluster.window.members]
        middle = members[np.linalg.norm(members - members.mean(axis=0), axis=1).argmin()]
        halo = [patheffects.withStroke(linewidth=3, foreground="white")]
        ax.text(*middle, str(number), ha="center", va="center", weight="bold", path_effects=halo)
        handles.append(Patch(facecolor=tint, label=cluster_label(presenter, number, cluster)))
    if (n_more := len(findings.clusters) - _MOST_IN_LEGEND) > 0:
        handles[_MOST_IN_LEGEND:] = [Patch(facecolor="none", label=f"and {n_more:,} more")]
    _legend(ax, handles + no_data)
    return ax


def _outline(findings: Findings, cluster: Cluster, ax: Any) -> None:
    """A cluster's border: solid if it is significant, and else dashed."""
    sites, members = findings.study.sites, cluster.window.members
    if sites.polygons is None:
        shape = drawing.outline(sites, findings.settings.windows, cluster.window)
    else:
        shape = shapely.union_all(drawing.site_shapes(sites)[members])
    line = "-" if cluster.is_significant else "--"
    for part in shapely.get_parts(shape):
        ring = shapely.get_coordinates(getattr(part, "exterior", part))
        ax.plot(*ring.T, color="black", linewidth=1, linestyle=line)


def _shaded(study: Study, values: Array, scale: ScalarMappable, label: str, ax: Any) -> Any:
    ax = _canvas(study, ax)
    _legend(ax, _draw(study, drawing.site_shapes(study.sites), scale.to_rgba(values), ax))
    pad = 0.02 + 0.08 * (study.counts == 0).any()
    ax.figure.colorbar(
        scale, ax=ax, label=label, orientation="horizontal", shrink=0.6, pad=pad, aspect=30
    )
    return ax


def shaded_map(study: Study, values: pd.Series, centre: float, label: str, ax: Any) -> Any:
    scale = ScalarMappable(CenteredNorm(centre, centre or float(values.abs().max())), "RdBu_r")
    return _shaded(study, values.to_numpy(), scale, label, ax)


def ratio_map(study: Study, ratios: Array, label: str, ax: Any) -> Any:
    reach = math.exp(max(np.abs(np.log(ratios[study.counts > 0])).max(), 0.01))
    ax = _shaded(
        study, ratios, scale := ScalarMappable(LogNorm(1 / reach, reach), "RdBu_r"), label, ax
    )
    ticks = [
        float(f"{reach**power:.{2 + (reach < 1.5)}g}") for power in (-0.9, -0.45, 0, 0.45, 0.9)
    ]
    scale.colorbar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])  # type: ignore[union-attr]
    scale.colorbar.minorticks_off()  # type: ignore[union-attr]
    return ax


def outlined(findings: Findings, ax: Any) -> Any:
    """Draw on a map the borders of the clusters that are more than chance."""
    for _, cluster in findings.ranked()[:_MOST_LABELLED]:
        if cluster.verdict != CHANCE:
            _outline(findings, cluster, ax)
    return ax


def _membership_map(findings: Findings, ax: Any) -> Any:
    if findings.membership is None:
        raise InputError(
            "This result has no membership. It comes with the frailty scan, and with counts "
            "under calibrate=True."
        )
    scale, label = (
        ScalarMappable(Normalize(0, 1), "Purples"),
        "Probability of being in the cluster, if there is one",
    )
    return outlined(findings, _shaded(findings.study, findings.membership, scale, label, ax))
