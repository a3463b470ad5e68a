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
# Columns that later releases added stand last, so that the others keep their places.
_LATER_COLUMNS = [
    "relative_risk_lower",
    "relative_risk_upper",
    "observed_over_expected",
    "observed_over_expected_lower",
    "observed_over_expected_upper",
    "expected_calibrated",
    "p_calibrated_gumbel",
    "broad_slope",
]


def whole_if_it_is(numbers: Any) -> Any:
    return numbers if np.any(numbers % 1) else np.asarray(numbers).astype(int)[()]


def cluster_row(findings: Findings, cluster: Cluster) -> dict[str, Any]:
    window = cluster.window
    sites = findings.study.sites
    row = {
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
    if "shrunk_ratio" in row:
        for name in ("shrunk_ratio", "shrunk_lower", "shrunk_upper"):
            row[name] = findings.fit.shown(row[name])
    if findings.fit.own_unit is not None:
        row = {"shrunk_effect" if name == "shrunk_ratio" else name: row[name] for name in row}
    return row


def cluster_table(findings: Findings, clusters: list[Cluster] | None = None) -> pd.DataFrame:
    """Of the findings' own clusters, unless others are given."""
    numbered = enumerate(findings.clusters if clusters is None else clusters, 1)
    rows = [{"cluster": number, **cluster_row(findings, cluster)} for number, cluster in numbered]
    names = dict.fromkeys([*_COLUMNS, *(name for row in rows for name in row)])
    columns = [name for name in names if name not in _LATER_COLUMNS]
    return pd.DataFrame(rows, columns=columns + [name for name in _LATER_COLUMNS if name in names])


def variation_series(findings: Findings) -> pd.Series | None:
    if (found := findings.variation) is None:
        return None
    fit = findings.fit
    median = "median_ratio" if fit.own_unit is None else "median_difference"
    figures = {
        "log_bayes_factor": found["log_bayes_factor"],
        median: fit.shown(found["median_ratio"]),
        "lower": fit.shown(found["lower"]),
        "upper": fit.shown(found["upper"]),
    }
    return pd.Series(figures, name="variation")


def cluster_numbers(findings: Findings) -> Array:
    """Each site's cluster, counted from 1; 0 for none."""
    numbers = np.zeros(len(findings.study.sites), int)
    for number, cluster in reversed(findings.ranked()):  # Where two overlap, the stronger shows.
        numbers[cluster.window.members] = number
    return numbers


def site_table(findings: Findings) -> pd.DataFrame:
    study = findings.study
    numbers = cluster_numbers(findings)
    clusters = findings.clusters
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
        left = findings.study_of(cluster)
        inside = study.within(cluster.window)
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
    periods = cast(Cylinders, findings.settings.windows)._period_table()
    table = periods.assign(observed=observed.round().astype(int), expected=expected)
    table["in_cluster"] = (table.index >= span[0]) & (table.index < span[1])
    table.attrs["counted"] = counted_
    return table
