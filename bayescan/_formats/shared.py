"""The bindings of what every family saves."""

from __future__ import annotations

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import Note, Notes
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.scan.background import Background, Field
from bayescan._formats import terms
from bayescan._formats.bindings import Binding
from bayescan._formats.methods import statistic_fields, statistic_from, windows_fields, windows_from
from bayescan._formats.schema import Damage
from bayescan._inference.findings import VERDICTS, Cluster, Findings
from bayescan._inference.options import DIRECTIONS, Settings
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._space.windows.limits import Limits
from bayescan._space.windows.window_set import Window
from bayescan.statistics._base import Statistic


def _site_fields(sites: Sites) -> dict[str, Any]:
    import shapely

    shapes = None if sites.polygons is None else shapely.to_wkb(sites.polygons)
    return {
        "ids": sites.ids,
        "coordinates": sites.coordinates,
        "crs": None if sites.crs is None else sites.crs.to_wkt(),
        "areas": sites.areas,
        "names": None if sites.names is None else pd.Index(sites.names),
        "wkb": None if shapes is None else np.frombuffer(b"".join(shapes), np.uint8),
        "wkb_lengths": None if shapes is None else np.array([len(shape) for shape in shapes]),
    }


def _sites(
    ids: Any, coordinates: Any, crs: str | None, areas: Any, wkb: Any, wkb_lengths: Any, names: Any
) -> Sites:
    import pyproj
    import shapely

    polygons = None
    if wkb is not None:
        polygons = shapely.from_wkb(
            [part.tobytes() for part in np.split(wkb, np.cumsum(wkb_lengths)[:-1])]
        )
    system = None if crs is None else pyproj.CRS.from_wkt(crs)
    return Sites(
        ids, coordinates, system, areas, polygons, names=None if names is None else names.to_numpy()
    )


def _findings(**parts: Any) -> Findings:
    findings = Findings(**parts)
    tests = {"statistic", "p_value"}
    if len(findings.maxima) > 1:
        tests.add("p_calibrated")
    fewest_tests = 2 if findings.settings.calibrate else 1
    if not fewest_tests <= len(findings.maxima) <= 2:
        raise Damage("a null distribution is missing")
    n_sites = len(findings.study.sites)
    for cluster in findings.clusters:
        is_placed = len(cluster.window.members) and -1 <= cluster.window.centre < n_sites
        is_tested = cluster.test.keys() >= tests and cluster.verdict in (*VERDICTS, None)
        if not (is_placed and is_tested):
            raise Damage("a cluster is incomplete")
    if findings.settings.direction not in DIRECTIONS or not findings.notes.is_sound():
        raise Damage("a setting or a note is of no known kind")
    return findings


def shared_bindings(method: Any = None, windows: Any = None) -> list[Binding]:
    """`method` and `windows` stand in for a user's own code, which a file cannot hold."""
    return [
        Binding("findings", Findings, build=_findings),
        Binding("settings", Settings),
        Binding("cluster", Cluster, {"significant": "is_significant"}),
        Binding("window", Window),
        Binding("notes", Notes),
        Binding("note", Note),
        Binding("limits", Limits),
        Binding("structure", Structure),
        *terms.BINDINGS,
        Binding("background", Background),
        Binding("field", Field),
        Binding("linearised", Linearised),
        Binding("sites", Sites, parts=_site_fields, build=_sites),
        Binding(
            "statistic", Statistic, parts=statistic_fields, build=partial(statistic_from, method)
        ),
        Binding("windows", Windows, parts=windows_fields, build=partial(windows_from, windows)),
    ]
