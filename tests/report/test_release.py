"""A released folder gives no small count away."""

import contextlib
import itertools
import re
import sqlite3

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import COHORT, COUNTS, LAPLACE
from tests.results.kinds import made

SITES = bs.simulate.grid(5, 5)


def counts(inside, rest):
    """Two hot sites. The other sites share `rest` cases."""
    cases = np.bincount(np.arange(rest) + 5, minlength=25)
    cases[[0, 24]] = inside
    return pd.DataFrame({"site": range(25), "cases": cases, "population": 1000}).assign(
        population=lambda t: t["population"].mask(t["cases"] > 1, 20)
    )


def recoverable(folder, total):
    """Counts that follow from the total and any of a cluster's figures, and their differences."""
    known = []
    for row in pd.read_csv(folder / "clusters.csv").itertuples():
        expected, tried = total * 20 / 23_040 * row.n_sites, np.arange(1, total)
        risks = tried / expected / ((total - tried) / (total - expected))
        ratios = tried * np.log(tried / expected) + (total - tried) * np.log(
            (total - tried) / (total - expected)
        )
        fitting = (
            (tried == row.observed)
            | np.isclose(risks, row.relative_risk)
            | np.isclose(ratios, row.statistic)
        )
        known += tried[fitting].tolist()
    sums = (sum(some) for n in range(len(known) + 1) for some in itertools.combinations(known, n))
    return {*known, *(total - each for each in sums)}


@pytest.mark.parametrize(
    ("inside", "rest", "n_shown"), [((12, 3), 15, 1), ((12, 9), 2, 1), ((12, 9), 15, 2)]
)
def test_no_small_count_follows_from_ratios_or_totals(inside, rest, n_shown):
    table = counts(inside, rest)
    result = bs.scan_counts(
        table, SITES, direction="high", windows=bs.Circular(max_sites=1), rng=1, **COUNTS
    )
    total, small = table["cases"].sum(), {1, 2, 3, 4}
    assert bool(recoverable(result.export("full"), total) & small) == (n_shown == 1)
    folder = result.export("full", suppress=5, overwrite=True)
    clusters, page = pd.read_csv(folder / "clusters.csv"), (folder / "report.html").read_text()
    assert not recoverable(folder, total) & small
    assert (
        clusters["observed"].count() == clusters["p_value"].count() == n_shown
        and len(clusters) == 2
    )
    assert not re.search(r"\b[1-4] cases?\b|\n(observed|expected):", page) and not list(
        folder.glob("*.bayescan")
    )
    assert list(pd.read_csv(folder / "sites.csv")) == ["site", "cluster", "verdict"]
    with contextlib.closing(sqlite3.connect(folder / "map.gpkg")) as layer:
        assert "observed" not in pd.read_sql("SELECT * FROM sites", layer)


def test_a_cohort_s_release_has_no_rare_level_no_single_time_and_no_note():
    table = bs.simulate.survival(
        SITES, 900, cluster=[0, 1, 5, 6], effect=1, censoring=0.3, coefficients={"age": 0.3}, rng=1
    )
    table = table[(table["site"] < 24) | (table.groupby("site").cumcount() < 1)].reset_index(
        drop=True
    )
    table["stage"] = np.where(
        table.index.isin(table.index[table["event"] == 1][:3]),
        "rare",
        np.resize(["I", "II"], len(table)),
    )
    table.loc[[50, 60], "age"] = np.nan
    result = bs.scan_survival(
        table, SITES, formula="age + stage", missing="drop", n_replicates=99, rng=1, **LAPLACE
    )
    with pytest.warns(bs.DataWarning, match="single patient"):
        result.export("full")
    release, page = result._released(5), result.to_html("r.html", suppress=5).read_text()
    assert (
        "Dropped 2" in result.summary()
        and "ropped" not in page
        and "rare" not in page
        and "withheld" in page
    )
    assert np.isnan(release.page.mapped().layers["Hazard ratio"].values).tolist() == [
        False
    ] * 24 + [True]
    kept = table.dropna()
    inside = kept["site"].isin(result.clusters.loc[0, "sites"])
    curves = release.tables["curves"].groupby("group")["time"]
    times = curves.get_group("Cluster 1")
    deaths = kept.loc[inside & (kept["event"] == 1), "time"]
    assert not set(np.histogram(deaths, [*times, np.inf])[0]) & {1, 2, 3, 4}
    assert len(times) > 10 and (kept.loc[inside, "time"] > times.max()).sum() >= 10
    assert {"table_1", "covariates"} <= set(release.tables)
    assert not any("rare" in table.to_csv() for table in release.tables.values())


@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
def test_patients_at_their_own_coordinates_leave_no_table_or_layer():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "time": rng.exponential(size=300),
            "event": 1,
            "x": rng.random(300) * 1e4,
            "y": rng.random(300) * 1e4,
        }
    )
    result = bs.scan_survival(
        table.assign(site=[f"patient-{n}" for n in range(300)]),
        method="exponential",
        n_replicates=19,
        rng=1,
        **COHORT,
    )
    folder = result.export("out", suppress=5)
    assert {path.name for path in folder.glob("[!.]*.*")} == {
        "clusters.csv",
        "curves.csv",
        "tables.xlsx",
        "report.html",
    }
    assert not any(b"patient-" in path.read_bytes() for path in folder.glob("*.*"))


@pytest.mark.parametrize("kind", ["fit", "comparison", "mg", "space-time", "ordinal", "calibrated"])
def test_every_kind_can_be_released(kind):
    assert "About this release" in made(kind).to_html("r.html", suppress=5).read_text()


def test_too_few_data_cannot_be_released():
    with pytest.raises(bs.InputError, match="count under 5"):
        bs.scan_counts(counts((2, 0), 1), SITES, n_replicates=9, **COUNTS).export("out", suppress=5)
