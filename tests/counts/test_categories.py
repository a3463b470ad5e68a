"""Categories in space alone, and Gini's choice."""

import pytest

import bayescan as bs
from tests.counts.test_cylinders import SITES, panel
from tests.helpers import COUNTS


@pytest.mark.parametrize("method", ["ordinal", "multinomial"])
def test_categories_in_space_alone(method):
    assert bs.statistics.check(method, n_datasets=60)
    table = panel(1, 0.3)
    table.loc[(table["site"] == 2) & (table["group"] == "c"), "cases"] += 25
    row = bs.scan_counts(
        table, SITES, site_col="site", cases_col="cases", category_col="group", method=method, rng=1
    ).clusters.iloc[0]
    assert (
        row["sites"] == [2]
        and row["observed_c"] > 1.5 * row["expected_c"]
        and row.get("direction", "high") == "high"
    )


def test_gini_parts_two_hot_spots_that_one_circle_would_join():
    sites = bs.simulate.grid(9, 9)
    table = bs.simulate.counts(sites, 20_000, cluster=[20, 22, 38, 40], effect=0.7, rng=1)
    result = bs.scan_counts(table, sites, secondary="gini", direction="high", rng=1, **COUNTS)
    assert (
        sorted(result.clusters["sites"]) == [[20], [22], [38], [40]] and result.gini.idxmax() < 0.05
    )
