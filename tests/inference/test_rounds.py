import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import CORNER, COUNTS, LAPLACE

SITES, FAR_CORNER = bs.simulate.grid(5, 5), [18, 19, 23, 24]


def two_clusters(first, second, n=2000, seed=1, **options):
    patients = bs.simulate.survival(SITES, n, cluster=CORNER, effect=first, rng=seed, **options)
    patients.loc[patients["site"].isin(FAR_CORNER), "time"] /= np.exp(second)
    return patients


def test_a_sequential_cluster_is_described_in_the_data_that_were_left():
    table = pd.DataFrame({"site": range(25), "population": 1000, "cases": 20})
    table.loc[CORNER, "cases"], table.loc[FAR_CORNER, "cases"] = 200, 60
    result = bs.scan_counts(table, SITES, secondary="sequential", rng=1, **COUNTS)
    expected = 4 * table["cases"].drop(CORNER).mean()
    assert result.clusters.loc[1, "expected"] == pytest.approx(expected)
    assert result.describe()["inside 2"].xs("expected", level=1).item() == pytest.approx(expected)


@pytest.mark.parametrize(("direction", "sites"), [("high", CORNER), ("low", FAR_CORNER)])
def test_the_direction_of_the_frailty_scan(direction, sites):
    patients = two_clusters(1.2, -1.2)
    result = bs.scan_survival(patients, SITES, direction=direction, rng=1, **LAPLACE)
    assert set(result.clusters["direction"]) == {direction}
    assert set(result.selection.sites) >= set(sites) <= set(result.clusters.loc[0, "sites"])
