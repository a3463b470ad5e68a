import numpy as np
import pytest

import bayescan as bs
from tests import shared
from tests.helpers import assert_matches

pytestmark = pytest.mark.filterwarnings("ignore:The coordinates have no CRS")


def scan_air(method, value_cols, is_daily, **options):
    daily, sites = shared.air()
    table = daily if is_daily else daily.groupby("canton")[value_cols].mean().reset_index()
    time_col = "date" if is_daily else None
    return bs.scan(
        table,
        sites,
        method=method,
        site_col="canton",
        value_cols=value_cols,
        time_col=time_col,
        **options,
    )


@pytest.mark.parametrize("number", range(15))
def test_air(number):
    reference = shared.reference("air")
    case = reference["cases"][number]
    result = scan_air(
        case["method"], case["value_cols"], case["input"] == "daily curves", n_replicates=0
    )
    assert (len(reference["cases"]), result.n_windows) == (15, reference["n_windows"])
    assert_matches(result.clusters, case["best_three_disjoint"])
    assert_matches(result.filter(max_radius=10).clusters, [case["best_within_10_km"]])


def test_the_published_quartiles():
    result = scan_air("mnp", shared.POLLUTANTS, False, rng=1).filter(max_radius=10)
    assert result.clusters.loc[0, ["n_sites", "p_value"]].tolist() == [12, 0.001]
    quartiles = result.describe().loc["NO2", ["inside 1", "outside 1"]].T
    np.testing.assert_allclose(
        quartiles, [[11.327, 11.721, 12.382], [8.635, 9.075, 9.692]], atol=5e-4
    )
    assert "NO2 is higher (11.7 against 9.1)" in " ".join(result.summary().split())


def scan_curves(name, method, **options):
    table = shared.table(name.removeprefix("data/").removesuffix(".csv"))
    columns = {"site_col": table.columns[0], "value_cols": table.columns[3:]}
    options = {"windows": bs.Circular(max_share=1), "n_replicates": 0} | options
    return bs.scan(table, method=method, **columns, **options)


@pytest.mark.parametrize("number", range(8))
def test_curves(number):
    case = shared.reference("curves")["cases"][number]
    method = (
        bs.statistics.HFSS(case["n_components"]) if case["method"] == "hfss" else case["method"]
    )
    result = scan_curves(
        case["data"], method, secondary="sequential", max_clusters=len(case["sequential"])
    )
    assert_matches(result.clusters, case["sequential"])


def test_hfss_chooses_its_components():
    spain = scan_curves("curves/spain_unemployment", "hfss")
    np.testing.assert_allclose(spain.cumulative_variance()[:3], [0.832, 0.892, 0.911], atol=5e-4)
    assert (spain.n_components, scan_curves("curves/britain_temperature", "hfss").n_components) == (
        2,
        4,
    )


@pytest.mark.parametrize(
    ("key", "options"),
    [
        ("poisson_best_three_disjoint", {}),
        ("bernoulli_best", {"method": "bernoulli"}),
        ("poisson_sequential", {"secondary": "sequential", "max_clusters": 4}),
        ("poisson_elliptic_best", {"windows": bs.Elliptic(), "max_clusters": 1}),
    ],
)
def test_new_york(key, options):
    expected, columns = (
        shared.reference("new_york")[key],
        {"cases_col": "cases", "population_col": "population"},
    )
    result = bs.scan_counts(
        shared.table("new_york/tracts"), site_col="tract", n_replicates=0, **columns, **options
    )
    assert_matches(result.clusters, expected if isinstance(expected, list) else [expected])
    if "shape" in expected:
        assert result.clusters.loc[0, "shape"] == expected["shape"]
