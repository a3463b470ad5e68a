"""Tables of cases as they are published, and their joins with the people at risk."""

from pathlib import Path

import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import COUNTS, assert_same

SITES = bs.simulate.grid(4, 4)
TABLE = bs.simulate.counts(SITES, 300, cluster=[0, 1, 4], effect=1.2, rate=0.005, rng=2)
CENSUS = TABLE[["site", "population"]]
LINES = TABLE.loc[TABLE.index.repeat(TABLE["cases"]), ["site"]].reset_index(drop=True)


def scan(table, sites=SITES, **options):
    return bs.scan_counts(table, sites, n_replicates=19, rng=1, **options)


def test_every_way_to_give_cases_and_people_agrees():
    whole, with_cases = scan(TABLE, **COUNTS), TABLE.query("cases > 0")
    shapes = SITES.to_geodataframe().assign(population=300)
    on_map = bs.Sites.from_geodataframe(shapes)
    homes = pd.DataFrame(SITES.coordinates[LINES["site"]] + 0.2, columns=["x", "y"])
    shapes.assign(cases=TABLE["cases"].to_numpy()).set_crs(2154).to_file("map.gpkg")
    for other in (
        scan(with_cases[["site", "cases"]], site_col="site", cases_col="cases", population=CENSUS),
        scan(LINES, site_col="site", population=CENSUS),
        scan(LINES, on_map, site_col="site", population_col="population"),
        scan(homes, on_map, population_col="population"),
        scan(bs.read_table("map.gpkg"), None, **COUNTS),
    ):
        assert_same(other, whole)
    with pytest.warns(bs.DataWarning, match="population="):
        scan(with_cases, **COUNTS)


def test_a_population_merged_onto_the_cases_warns():
    merged = LINES.merge(CENSUS).assign(cases=1, case=range(len(LINES)))
    with pytest.warns(bs.DataWarning) as caught:
        scan(merged, **COUNTS)
    assert any("false populations" in str(warning.message) for warning in caught)


def test_subtotals_and_footers_are_no_data():
    lines = ['"Notes"\t"site"\t"year"\tcases\tpopulation']
    for site, cases, _ in TABLE.itertuples(index=False):
        lines += [f'\t"{site}"\t"2020"\t{cases}\t100', f'\t"{site}"\t"2021"\t0\t200']
        lines += [f'"Total"\t"{site}"\t\t{cases}\t300']
    lines += [f'"Total"\t\t\t{TABLE["cases"].sum()}\t4800', '"---"', '"Dataset: invented"']
    Path("t.txt").write_text("\n".join(lines))
    assert_same(scan(bs.read_table("t.txt"), **COUNTS), scan(TABLE, **COUNTS))


@pytest.mark.parametrize("mark", ["Suppressed", "*", ":", "Unknown", "<5"])
def test_suppressed_counts_are_named_and_dropping_them_warns(mark):
    TABLE.assign(cases=TABLE["cases"].astype(object).mask(TABLE["cases"] == 1, mark)).to_csv(
        "t.csv", index=False
    )
    with pytest.raises(bs.InputError, match=r"suppressed or unknown.*na_values"):
        scan(bs.read_table("t.csv"), **COUNTS)
    with pytest.warns(bs.DataWarning, match="biases"):
        scan(bs.read_table("t.csv", na_values=mark), missing="drop", **COUNTS)
