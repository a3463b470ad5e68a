"""The tables of a scan."""

import math
from typing import Any, cast

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._inference.findings import Cluster, Findings
from bayescan._inference.study import Study
from bayescan._space.windows.cylinders import Cylinders

_COLUMNS = [
    "cluster",
    "sites",
    "n_sites",
    "n_individuals",
    "centre",
    "radius",
    "area",
    "statistic",
    "p_value",
    "significant",
    "verdict",
]


def whole_if_it_is(numbers: Any) -> Any:
    return numbers if np.any(numbers % 1) else np.asarray(numbers).astype(int)[()]


def cluster_row(findings: Findings, cluster: Cluster) -> dict[str, Any]:
    window, sites = cluster.window, findings.study.sites
    return {
        "sites": [sites._id_list[k] for k in window.members.tolist()],
        "n_sites": len(window.members),
        "n_individuals": whole_if_it_is(
            findings.study_of(cluster).headcount(findings.study.within(window))
        ),
        "centre": sites._id_list[window.centre] if window.centre >= 0 else None,
        "radius": window.radius,
        "area": math.nan if sites.areas is None else float(sites.areas[window.members].sum()),
        "significant": cluster.is_significant,
        "verdict": cluster.verdict,
        **cluster.test,
        **cluster.columns,
        **window.details,
    }


def cluster_table(findings: Findings) -> pd.DataFrame:
    rows = [{"cluster": n, **cluster_row(findings, c)} for n, c in enumerate(findings.clusters, 1)]
    return pd.DataFrame(
        rows, columns=list(dict.fromkeys([*_COLUMNS, *(k for row in rows for k in row)]))
    )


def cluster_numbers(findings: Findings) -> Array:
    """Each site's cluster, counted from 1; 0 for none."""
    numbers = np.zeros(len(findings.study.sites), int)
    for number, cluster in reversed(findings.ranked()):  # Where two overlap, the stronger shows.
        numbers[cluster.window.members] = number
    return numbers


def site_table(findings: Findings) -> pd.DataFrame:
    study, numbers, clusters = findings.study, cluster_numbers(findings), findings.clusters
    own = {
        "cluster": pd.Series(numbers, dtype="Int64").mask(numbers == 0),
        "significant": np.array([False, *(c.is_significant for c in clusters)])[numbers],
        "n_individuals": whole_if_it_is(study.counts),
    }
    table = pd.DataFrame(own).join(findings.fit.by_site())
    table["verdict"] = np.array([None, *(c.verdict for c in clusters)], object)[numbers]
    optional = {"membership": findings.membership, "name": study.sites.names}
    return by_id(table.assign(**{n: c for n, c in optional.items() if c is not None}), study)


def by_id(table: pd.DataFrame, study: Study) -> pd.DataFrame:
    """The table indexed by site id, under a name that no column has."""
    name = study.sites.ids.name
    is_free = isinstance(name, str) and name.lower() not in {
        "geometry",
        *map(str.lower, table.columns),
    }
    return table.set_axis(study.sites.ids.rename(name if is_free else "site"))


def on_map(table: pd.DataFrame, study: Study) -> Any:
    shapes = study.sites.to_geodataframe().set_axis(table.index)
    return shapes.assign(**{name: column.array for name, column in table.items()})


def comparison_table(findings: Findings, quartiles: bool | None, most: int | None) -> pd.DataFrame:
    """Columns are the groups: overall, then inside and outside each cluster.

    A sequential cluster is described in the data that were left when it was found.
    """
    study = findings.study
    groups = {"overall": (study, np.ones(len(study.sites), dtype=bool))}
    for number, cluster in sorted(findings.ranked()[:most], key=lambda item: item[0]):
        left, inside = findings.study_of(cluster), study.within(cluster.window)
        outside = (~inside.T & (left.counts > 0)).T
        groups |= {f"inside {number}": (left, inside), f"outside {number}": (left, outside)}
    columns = {
        name: {(study.nouns[1], "number"): left.headcount(mask)}
        | left.measures(mask, quartiles)
        | (findings.fit.measures(mask) if left is study else {})
        for name, (left, mask) in groups.items()
    }
    return pd.DataFrame(columns, dtype=float).rename_axis(["variable", "measure"])


def timeline_table(findings: Findings, cluster: Cluster) -> pd.DataFrame:
    if (span := cluster.window.span) is None:
        raise InputError("A timeline is for a scan with windows=Cylinders(...).")
    counted_, observed, expected = findings.fit.over_time(cluster.window)
    edges = cast(Cylinders, findings.settings.windows)._edges.astype("M8[D]")
    lasts = edges[1:] - np.timedelta64(1, "D")
    days = {"start": edges[:-1].astype("M8[ns]"), "end": lasts.astype("M8[ns]")}
    table = pd.DataFrame(days | {"observed": observed.round().astype(int), "expected": expected})
    table["in_cluster"] = (table.index >= span[0]) & (table.index < span[1])
    table.attrs["counted"] = counted_
    return table
