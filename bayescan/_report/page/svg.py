"""The shapes of the interactive map, as SVG paths."""

import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayescan._common.arrays import Array
from bayescan._inference.findings import Cluster, Findings
from bayescan._report.figures import drawing
from bayescan._report.figures.colours import Layer, cluster_colour, cluster_line
from bayescan._report.figures.map_content import MapContent
from bayescan._report.tables import cluster_numbers
from bayescan._report.text.wording import figure

_SIZE = 20_000  # Whole units along the map's longer side.
_MOST_VERTICES = 300_000
_MARGIN = _SIZE // 25
_N_CELLS = 20
_MOST_BORDERS = 30
_MOST_NAMES = 8


class _Canvas:
    """From the map's coordinates to the page's, whose y runs downward."""

    def __init__(self, findings: Findings, shapes: Array) -> None:
        self.bounds = shapely.total_bounds(shapes)
        west, south, east, north = self.bounds
        extent = np.array([east - west, north - south])
        stretch = np.array([1, -drawing.aspect(findings.study.sites)])
        self.stretch = stretch * _SIZE / (np.abs(stretch * extent).max() or 1)
        self.corner = np.array([west, north])
        self.width, self.height = np.abs(self.stretch * extent)

    def placed(self, xy: Array) -> Array:
        return (xy - self.corner) * self.stretch


def map_view(content: MapContent) -> dict[str, Any]:
    """The view box, the areas, and all that is drawn over and beside them."""
    findings = content.presenter.findings
    study = findings.study
    shapes = drawing.site_areas(study)
    canvas = _Canvas(findings, shapes)
    length, label = drawing.scale_bar(study.sites, canvas.bounds[2] - canvas.bounds[0])
    is_empty = study.extents == 0
    timelines = content.timelines.items()
    view: dict[str, Any] = {
        "box": [
            -_MARGIN,
            -_MARGIN,
            round(canvas.width) + 2 * _MARGIN,
            round(canvas.height) + 3 * _MARGIN,
        ],
        "bar": {"length": round(length * canvas.stretch[0]), "label": label},
        "is_coarse": study.sites_are_people,
        "is_tiled": study.sites.polygons is None and shapely.get_dimensions(shapes[0]) > 0,
        "has_empty": is_empty.any() and not study.sites_are_people,
        "is_release": content.least > 1,
        "timelines": [_timeline(n, table, findings.clusters[n - 1]) for n, table in timelines],
        "legend": content.legend(),
        "borders": [],
        "names": [],
        "numbers": [],
        "layers": [],
        "estimates": None,
    }
    view |= content.table()
    shapes = shapely.transform(shapes, canvas.placed)
    numbers = cluster_numbers(findings)
    if study.sites_are_people:
        view["areas"] = _cells(shapely.get_coordinates(shapes), numbers, content.least)
        return view

    sites = zip(_paths(shapes), numbers, is_empty, content.texts(), strict=True)
    view["areas"] = [
        {"path": path, "cluster": number, "empty": empty, "text": text}
        for path, number, empty, text in sites
    ]
    view["borders"] = _borders(findings, canvas)
    view |= _labels(findings, canvas)
    view["layers"] = [_layer(name, layer, is_empty) for name, layer in content.layers.items()]
    for layer, own in zip(view["layers"], content.layers.values(), strict=True):
        if own.kind in ("ratio", "signed"):
            view["estimates"] = layer
            view["has_empty"] |= np.isnan(own.values).any()
            break
    return view


def _borders(findings: Findings, canvas: _Canvas) -> list[dict[str, str]]:
    """The surest come last, and so lie on top."""
    borders = []
    for _, cluster in reversed(findings.ranked()[:_MOST_BORDERS]):
        for ring in drawing.borders(findings.study, findings.settings.windows, cluster.window):
            closed = shapely.linestrings(canvas.placed(np.vstack([ring, ring[:1]])))
            points = shapely.get_coordinates(shapely.simplify(closed, 8))
            borders.append({"points": _points(points), "line": cluster_line(cluster)})
    return borders


def _labels(findings: Findings, canvas: _Canvas) -> dict[str, Any]:
    """The areas' numbers, and the names of a few places."""
    study = findings.study
    points = drawing.site_shapes(study.sites, True)
    centres = canvas.placed(shapely.get_coordinates(points)).round()
    numbers = []
    largest = []
    for number, cluster in findings.ranked()[:_MOST_BORDERS]:
        members = cluster.window.members
        numbers.append((*centres[drawing.numbered_site(study, members)], number))
        largest.append(members[study.counts[members].argmax()])
    named = drawing.named_places(study, largest, canvas.bounds, _MOST_NAMES)
    names = [(*centres[site], study.sites._labels[site]) for site in named]
    return {"numbers": numbers, "names": names}


def _points(xy: Array) -> str:
    return " ".join(map(str, xy.round().astype(int).ravel().tolist()))


def _hex(colours: Array) -> list[str]:
    return ["#{:02x}{:02x}{:02x}".format(*colour[:3]) for colour in colours.tolist()]


def _layer(name: str, layer: Layer, is_empty: Array) -> dict[str, Any]:
    is_empty = is_empty | np.isnan(layer.values)
    scale, ticks = layer.scale(~is_empty)
    fills = _hex(scale.to_rgba(layer.values, bytes=True))
    ramp = _hex(scale.cmap(np.linspace(0, 1, 9), bytes=True))
    return {
        "name": name,
        "label": layer.label,
        "caption": layer.caption or f"{layer.label}.",
        "fills": np.where(is_empty, "url(#hatch)", fills).tolist(),
        "ramp": ", ".join(ramp),
        "ticks": [(f"{100 * scale.norm(tick):.1f}", f"{tick:g}") for tick in ticks],
    }


def _timeline(number: int, table: pd.DataFrame, cluster: Cluster) -> dict[str, Any]:
    """Bars on a box of one unit for each period, and 100 units high."""
    top = max(math.ceil(table[["observed", "expected"]].to_numpy().max()), 1)
    bars = [
        {
            "height": round(100 * row.observed / top, 1),
            "colour": cluster_colour(cluster, number) if row.in_cluster else "#bbb",
            "text": (
                f"{figure(row.start)}: {row.observed:,} observed, {figure(row.expected, 3)} "
                f"expected"
            ),
        }
        for row in table.itertuples()
    ]
    levels = (100 - 100 * table["expected"] / top).round(1)
    return {
        "number": number,
        "counted": table.attrs["counted"],
        "top": f"{top:,}",
        "bars": bars,
        "expected": " ".join(f"{j} {y} {j + 1} {y}" for j, y in enumerate(levels)),
        "ends": [figure(table["start"].iloc[0]), figure(table["end"].iloc[-1])],
    }


def _paths(shapes: Array) -> list[str]:
    if shapely.get_dimensions(shapes[0]) == 0:
        r = int(np.clip(_SIZE / 6 / np.sqrt(len(shapes)), 15, 200))
        return [
            f"M{x - r:.0f} {y:.0f}a{r} {r} 0 1 0 {2 * r} 0a{r} {r} 0 1 0 {-2 * r} 0z"
            for x, y in shapely.get_coordinates(shapes)
        ]
    for tolerance in 2.0 ** np.arange(10):
        simple = shapely.simplify(shapes, tolerance)
        if shapely.get_num_coordinates(simple).sum() <= _MOST_VERTICES:
            break
    return ["".join(map(_ring, shapely.get_rings(shapely.get_parts(shape)))) for shape in simple]


def _ring(ring: Any) -> str:
    points = shapely.get_coordinates(ring).round().astype(int)[:-1]
    return "M{} {}l{}z".format(
        *points[0], " ".join(map(str, np.diff(points, axis=0).ravel().tolist()))
    )


def _cells(points: Array, numbers: Array, least: int) -> list[dict[str, Any]]:
    """Coarse squares in place of patients' homes, each with the best cluster that reaches it."""
    side = _SIZE // _N_CELLS
    areas = []
    corners, cell = np.unique(points // side * side, axis=0, return_inverse=True)
    for i, (x, y) in enumerate(corners):
        if (cell == i).sum() < least:
            continue
        own = numbers[(cell.ravel() == i) & (numbers > 0)]
        number = own.min() if len(own) >= least else 0
        text = f"cluster: {number}" if number else "in no cluster"
        areas.append(
            {
                "path": f"M{x:.0f} {y:.0f}h{side}v{side}h{-side}z",
                "cluster": number,
                "empty": False,
                "text": text,
            }
        )
    return areas
