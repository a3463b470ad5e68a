"""The shapes of the interactive map, as SVG paths."""

import math
from typing import Any

import numpy as np
import pandas as pd
import shapely

from bayescan._common.arrays import Array
from bayescan._inference.findings import Cluster
from bayescan._report.figures import drawing
from bayescan._report.figures.colours import Layer, cluster_colour
from bayescan._report.figures.map_content import MapContent
from bayescan._report.tables import cluster_numbers
from bayescan._report.text.wording import figure

_SIZE = 20_000  # Whole units along the map's longer side.
_MOST_VERTICES = 300_000
_N_CELLS, _MOST_BORDERS = 20, 30


def map_view(content: MapContent) -> dict[str, Any]:
    """The view box, the areas, and all that is drawn over and beside them."""
    findings = content.presenter.findings
    study, shapes = findings.study, drawing.site_areas(findings.study)
    west, south, east, north = bounds = shapely.total_bounds(shapes)
    stretch = np.array([1, -drawing.aspect(study.sites)])
    stretch = stretch * _SIZE / (np.abs(stretch * (east - west, north - south)).max() or 1)

    def placed(xy: Array) -> Array:
        return (xy - (west, north)) * stretch

    width, height = np.abs(stretch * (east - west, north - south))
    length, label = drawing.scale_bar(study.sites, east - west)
    view: dict[str, Any] = {
        "box": (
            f"{-_SIZE // 20} {-_SIZE // 20} {width + _SIZE // 10:.0f} {height + _SIZE // 10:.0f}"
        ),
        "bar": {"length": round(length * stretch[0]), "label": label},
        "method": study.about.title,
        "is_coarse": study.sites_are_people,
        "is_tiled": study.sites.polygons is None and shapely.get_dimensions(shapes[0]) > 0,
        "timelines": [
            _timeline(n, table, findings.clusters[n - 1]) for n, table in content.timelines.items()
        ],
        "borders": [],
        "names": [],
        "numbers": [],
        "layers": [],
    } | content.table()
    shapes, numbers = shapely.transform(shapes, placed), cluster_numbers(findings)
    if study.sites_are_people:
        return view | {"areas": _cells(shapely.get_coordinates(shapes), numbers, content.least)}
    is_empty, ranked = study.extents == 0, findings.ranked()[:_MOST_BORDERS]
    view["areas"] = [
        {"path": path, "cluster": number, "empty": empty, "text": text}
        for path, number, empty, text in zip(
            _paths(shapes), numbers, is_empty, content.texts(), strict=True
        )
    ]
    for _, cluster in ranked:
        for ring in drawing.borders(study, findings.settings.windows, cluster.window):
            ring = shapely.get_coordinates(
                shapely.simplify(shapely.linestrings(placed(ring)[[*range(len(ring)), 0]]), 8)
            )
            view["borders"].append({"points": _points(ring), "is_sure": cluster.is_significant})
    centres = placed(shapely.get_coordinates(drawing.site_shapes(study.sites, True))).round()
    largest = [c.window.members[study.counts[c.window.members].argmax()] for _, c in ranked]
    view["numbers"] = [
        (*centres[drawing.numbered_site(study, c.window.members)], n) for n, c in ranked
    ]
    view["names"] = [
        (*centres[k], study.sites._labels[k])
        for k in drawing.named_places(study, largest, bounds, 8)
    ]
    return view | {
        "layers": [_layer(name, layer, is_empty) for name, layer in content.layers.items()]
    }


def _points(xy: Array) -> str:
    return " ".join(map(str, xy.round().astype(int).ravel().tolist()))


def _layer(name: str, layer: Layer, is_empty: Array) -> dict[str, Any]:
    is_empty = is_empty | np.isnan(layer.values)
    scale, ticks = layer.scale(~is_empty)
    fills, ramp = (
        ["#{:02x}{:02x}{:02x}".format(*colour[:3]) for colour in colours.tolist()]
        for colours in (
            scale.to_rgba(layer.values, bytes=True),
            scale.cmap(np.linspace(0, 1, 9), bytes=True),
        )
    )
    return {
        "name": name,
        "label": layer.label,
        "fills": " ".join(np.where(is_empty, "url(#hatch)", fills)),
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
    side, areas = _SIZE // _N_CELLS, []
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
