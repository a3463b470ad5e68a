"""Maps of clusters and of values by site."""

import math
from typing import Any

import numpy as np
import shapely
from matplotlib import patheffects
from matplotlib.collections import PathCollection
from matplotlib.colors import to_rgba
from matplotlib.patches import Patch
from matplotlib.path import Path

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, choice, counted
from bayescan._inference.findings import CHANCE, Cluster, Findings
from bayescan._inference.study import Study
from bayescan._report.figures import drawing, style
from bayescan._report.figures.colours import (
    DIRECTIONS,
    Layer,
    cluster_colour,
    cluster_label,
    cluster_opacity,
)
from bayescan._report.presenter import Presenter

_MOST_LABELLED = 30
_MOST_IN_LEGEND = 7
_MOST_NAMES = 10
_LIKELY = 0.8
_HALO = [patheffects.withStroke(linewidth=2.5, foreground="white")]


def _canvas(study: Study, ax: Any) -> Any:
    width, height = np.ptp(shapely.get_coordinates(drawing.site_shapes(study.sites, True)), axis=0)
    ratio = height * drawing.aspect(study.sites) / width if width else 1
    ax = style.one_panel(ax, height=float(np.clip(1.4 + 6 * ratio, 3, 6.5)))
    ax.set_axis_off()
    ax.set_aspect(drawing.aspect(study.sites))
    return ax


def _paths(shapes: Array) -> list[Path]:
    """Finer detail than a printed dot is left out."""
    tolerance = np.ptp(shapely.total_bounds(shapes).reshape(2, 2), axis=0).max() / 8000
    parts, owner = shapely.get_parts(
        shapely.normalize(shapely.simplify(shapes, tolerance)), return_index=True
    )
    rings, part = shapely.get_rings(parts, return_index=True)
    points, ring = shapely.get_coordinates(rings, return_index=True)
    codes = np.where(np.diff(ring, prepend=-1), Path.MOVETO, Path.LINETO)
    cuts = np.searchsorted(owner[part[ring]], np.arange(1, len(shapes)))
    return [Path(*pair) for pair in zip(np.split(points, cuts), np.split(codes, cuts), strict=True)]


def _draw(
    shapes: Array, colours: Array, is_empty: Array, ax: Any, label: str = "No data"
) -> list[Patch]:
    """Draw the sites. Return the legend's entry for the empty ones, if there are any."""
    look: dict[str, Any] = {
        "edgecolor": style.GREY,
        "linewidth": min(0.4, 6 / math.sqrt(len(shapes))),
    }
    colours = np.where(is_empty[:, None], 1.0, colours)
    hatch: dict[str, Any] = {}
    if shapely.get_dimensions(shapes[0]) == 0:
        ax.scatter(
            *shapely.get_coordinates(shapes).T,
            float(np.clip(6000 / len(shapes), 1, 36)),
            colours,
            **look,
        )
    else:
        hatch = {"hatch": "////"}
        for own, more in ((~is_empty, {}), (is_empty, hatch)):
            if own.any():
                ax.add_collection(
                    PathCollection(_paths(shapes[own]), facecolor=colours[own], **look, **more),
                    autolim=False,
                )
        ax.update_datalim(shapely.total_bounds(shapes).reshape(2, 2))
    ax.margins(0.02)
    ax.autoscale_view()
    if not is_empty.any():
        return []
    return [Patch(facecolor="white", edgecolor=style.GREY, label=label, **hatch)]


def _finish(
    study: Study,
    handles: list[Patch],
    first_named: list[int],
    ax: Any,
    most_names: int = _MOST_NAMES,
) -> Any:
    """Add the place names, the scale bar and the legend."""
    west, east = ax.get_xlim()
    south, north = ax.get_ylim()
    centres = shapely.get_coordinates(drawing.site_shapes(study.sites, True))
    for site in drawing.named_places(
        study, first_named, np.array([west, south, east, north]), most_names
    ):
        ax.plot(*centres[site], ".", color="black", markersize=3, scalex=False, scaley=False)
        ax.annotate(
            style.literal(study.sites._labels[site]),
            centres[site],
            (0, -10),
            ha="center",
            fontsize="x-small",
            path_effects=_HALO,
            in_layout=False,
            textcoords="offset points",
        )
    length, label = drawing.scale_bar(study.sites, east - west)
    bar = ax.get_xaxis_transform()
    ax.plot(
        [west, west + length],
        [-0.01] * 2,
        "-|",
        color="black",
        linewidth=1,
        transform=bar,
        clip_on=False,
        scalex=False,
        scaley=False,
    )
    ax.annotate(
        label,
        (west + length, -0.01),
        (4, 0),
        bar,
        "offset points",
        va="center",
        fontsize="x-small",
        annotation_clip=False,
    )
    if handles:
        ax.legend(
            handles=handles,
            loc="upper center",
            bbox_to_anchor=(0.5, -0.04),
            frameon=False,
            fontsize="small",
        )
    return ax


def _kind_of_map(kind: str | None, has_areas: bool) -> str:
    default = "areas" if has_areas else "schema"
    kind = choice("kind", kind or default, ("areas", "circles", "schema", "membership"))
    if kind == "areas" and not has_areas:
        raise InputError("These sites are points and have no areas. Use kind='schema'.")
    return kind


def _membership_map(presenter: Presenter, ax: Any) -> Any:
    if presenter.findings.membership is None:
        raise InputError(
            "This result has no membership. It comes with the frailty scan, and with counts under "
            "calibrate=True."
        )
    return layer_map(presenter.study, presenter.layers()["Membership"], ax, presenter.findings)


def _largest_site(study: Study, cluster: Cluster) -> int:
    members = cluster.window.members
    return members[study.counts[members].argmax()]


def _line_style(cluster: Cluster) -> Any:
    return "-" if cluster.is_significant else "--"


def _write_number(study: Study, number: int, cluster: Cluster, ax: Any) -> None:
    """Where sites have names, the number stands above its site and the name below."""
    has_names = study.sites.names is not None
    centres = shapely.get_coordinates(drawing.site_shapes(study.sites, True))
    ax.annotate(
        str(number),
        centres[drawing.numbered_site(study, cluster.window.members)],
        (0, 2 if has_names else 0),
        textcoords="offset points",
        ha="center",
        va="bottom" if has_names else "center",
        weight="bold",
        path_effects=_HALO,
    )


def cluster_map(
    presenter: Presenter,
    kind: str | None,
    ax: Any,
    only: int | None = None,
    *,
    with_p: bool = True,
    is_narrow: bool = False,
) -> Any:
    """`only` is the number of a cluster to draw alone, from close by."""
    findings = presenter.findings
    study = findings.study
    settings = findings.settings
    shapes = drawing.site_areas(study)
    has_areas = shapely.get_dimensions(shapes[0]) > 0
    kind = _kind_of_map(kind, has_areas)
    if kind == "membership":
        return _membership_map(presenter, ax)

    shown = findings.ranked() if only is None else [(only, presenter.cluster(only))]
    tints = {n: to_rgba(cluster_colour(each, n), cluster_opacity(each)) for n, each in shown}
    colours = np.tile(to_rgba(style.PALE), (len(study.sites), 1))
    if kind != "circles" or not has_areas:
        for number, cluster in reversed(shown):
            colours[cluster.window.members] = tints[number]
    ax = _canvas(study, ax)
    drawn = drawing.site_shapes(study.sites, True) if kind == "schema" else shapes
    no_data = _draw(drawn, colours, study.extents == 0, ax)

    handles = []
    for number, cluster in shown[:_MOST_LABELLED]:
        tint = tints[number]
        if kind == "areas":
            _outline(findings, cluster, ax)
        else:
            outline = drawing.outline(study.sites, settings.windows, cluster.window)
            fill = to_rgba(tint, 0.15 if kind == "schema" else 0.35)
            ax.fill(
                *shapely.get_coordinates(outline).T, facecolor=fill, edgecolor=tint, linewidth=1.5
            )
        _write_number(study, number, cluster, ax)
        label = cluster_label(number, cluster, presenter.way(cluster), settings if with_p else None)
        if is_narrow:
            label = label.replace(": ", ":\n", 1)
        handles.append(
            Patch(facecolor=tint, edgecolor="black", linestyle=_line_style(cluster), label=label)
        )
    most_in_legend = 3 if is_narrow else _MOST_IN_LEGEND
    if len(shown) > most_in_legend:
        rest = Patch(facecolor="none", label=f"and {len(shown) - most_in_legend:,} more")
        handles[most_in_legend:] = [rest]

    most_names = _MOST_NAMES
    if only is not None:
        _close_in(shapely.total_bounds(shapes[presenter.cluster(only).window.members]), ax)
        most_names *= 2
    largest = [_largest_site(study, cluster) for _, cluster in shown[:_MOST_LABELLED]]
    return _finish(study, handles + no_data, largest, ax, 3 if is_narrow else most_names)


def _close_in(bounds: Array, ax: Any) -> None:
    whole = np.array([ax.get_xlim(), ax.get_ylim()]).T
    size = np.diff(whole, axis=0)[0]
    size = size * np.clip(2 * ((bounds[2:] - bounds[:2]) / size).max(), 0.2, 1)
    corner = np.clip(
        (bounds[:2] + bounds[2:] - size) / 2, whole[0], np.maximum(whole[1] - size, whole[0])
    )
    ax.set(xlim=(corner[0], corner[0] + size[0]), ylim=(corner[1], corner[1] + size[1]))


def _outline(findings: Findings, cluster: Cluster, ax: Any) -> None:
    """A cluster's border: solid if it is significant, and else dashed."""
    for ring in drawing.borders(findings.study, findings.settings.windows, cluster.window):
        ax.plot(*ring.T, color="black", linewidth=1, linestyle=_line_style(cluster))


def layer_map(study: Study, layer: Layer, ax: Any, findings: Findings | None = None) -> Any:
    """With `findings`, the clusters that are more than chance are outlined."""
    ax = _canvas(study, ax)
    is_withheld = np.isnan(layer.values) & (study.extents > 0)
    is_empty = (study.extents == 0) | is_withheld
    scale, ticks = layer.scale(~is_empty)
    label = "No data, or withheld" if is_withheld.any() else "No data"
    handles = _draw(drawing.site_areas(study), scale.to_rgba(layer.values), is_empty, ax, label)
    bar = ax.figure.colorbar(
        scale, ax=ax, label=layer.label, orientation="horizontal", shrink=0.6, pad=0.02, aspect=30
    )
    bar.set_ticks(ticks, labels=[f"{tick:g}" for tick in ticks])
    bar.minorticks_off()
    lines: dict[str, Any] = {}
    largest = []
    for _, cluster in findings.ranked()[:_MOST_LABELLED] if findings else ():
        if findings and cluster.verdict != CHANCE:
            _outline(findings, cluster, ax)
            largest.append(_largest_site(study, cluster))
            lines[cluster.verdict or "is listed"] = _line_style(cluster)
    handles += [
        Patch(facecolor="none", edgecolor="black", linestyle=line, label=f"Cluster that {verdict}")
        for verdict, line in lines.items()
    ]
    return _finish(study, handles, largest, ax)


def exceedance_map(study: Study, table: Any, ratio: float, ax: Any) -> Any:
    """The sites that an `exceedance_table` flags, and more faintly those that are likely to."""
    ax = _canvas(study, ax)
    colours = np.tile(to_rgba(style.PALE), (len(table), 1))
    handles = []
    for direction, side, bound in (("high", "above", ratio), ("low", "below", 1 / ratio)):
        is_flagged = (table["flag"] == direction).to_numpy(bool)
        is_likely = (table[f"probability_{side}"].to_numpy() >= _LIKELY) & ~is_flagged
        claim = f"Ratio {side} {bound:.3g}"
        for sites, opacity, label in (
            (is_flagged, 1.0, f"{claim}: flagged"),
            (is_likely, 0.35, f"{claim}: not flagged, but at least {_LIKELY:.0%} likely"),
        ):
            colour = to_rgba(DIRECTIONS[direction], opacity)
            colours[sites] = colour
            label += f" ({counted(sites.sum(), 'site')})"
            handles.append(Patch(facecolor=colour, edgecolor=style.GREY, label=label))
    handles += _draw(drawing.site_areas(study), colours, study.extents == 0, ax)
    flagged = np.flatnonzero(table["flag"].notna())
    largest = flagged[np.argsort(-study.counts[flagged], kind="stable")[:3]]
    return _finish(study, handles, largest.tolist(), ax)
