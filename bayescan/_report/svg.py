"""The shapes of the interactive map, as SVG paths."""

from typing import Any

import numpy as np
import shapely

from bayescan._common.arrays import Array
from bayescan._inference.findings import Findings
from bayescan._report import drawing
from bayescan._report.tables import cluster_numbers, site_table
from bayescan._report.wording import figure

_SIZE = 20_000  # Whole units along the map's longer side.
_MOST_VERTICES = 300_000
_N_CELLS = 20


def map_view(findings: Findings) -> dict[str, Any]:
    """The view box, and each area's path, cluster and text."""
    study = findings.study
    shapes = drawing.site_shapes(study.sites)
    west, south, east, north = shapely.total_bounds(shapes)
    stretch = np.array([1, -drawing.aspect(study.sites)])
    stretch = stretch * _SIZE / (np.abs(stretch * (east - west, north - south)).max() or 1)
    shapes = shapely.transform(shapes, lambda xy: (xy - (west, north)) * stretch)
    if study.sites_are_people:
        areas = _cells(shapely.get_coordinates(shapes), cluster_numbers(findings))
    else:
        areas = [
            {"path": path, "cluster": number, "empty": not count, "text": text}
            for path, number, count, text in zip(
                _paths(shapes),
                cluster_numbers(findings),
                study.counts,
                _texts(findings),
                strict=True,
            )
        ]
    width, height = np.abs(stretch * (east - west, north - south)) + _SIZE // 10
    return {
        "box": f"{-_SIZE // 20} {-_SIZE // 20} {width:.0f} {height:.0f}",
        "areas": areas,
        "is_coarse": study.sites_are_people,
    }


def _texts(findings: Findings) -> list[str]:
    table = site_table(findings).drop(columns=["significant", "name"], errors="ignore").iloc[:, :9]
    table = table.set_axis(findings.study.sites._labels)
    labels = [name.replace("n_", "", name.startswith("n_")).replace("_", " ") for name in table]
    texts = []
    for site, *values in table.astype(object).itertuples():
        lines = [
            f"{label}: {figure(value, 3)}" for label, value in zip(labels, values, strict=True)
        ]
        texts.append(
            "\n".join(
                [
                    str(site),
                    *([line for line in lines if line[-1] != "-"] if values[1] else ["no data"]),
                ]
            )
        )
    return texts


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


def _cells(points: Array, numbers: Array) -> list[dict[str, Any]]:
    """Coarse squares in place of patients' homes, each with the best cluster that reaches it."""
    side, areas = _SIZE // _N_CELLS, []
    corners, cell = np.unique(points // side * side, axis=0, return_inverse=True)
    for i, (x, y) in enumerate(corners):
        own = numbers[(cell.ravel() == i) & (numbers > 0)]
        number = own.min() if len(own) else 0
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
