"""SaTScan's input files, read as SaTScan reads them."""

from pathlib import Path

import pandas as pd
import pytest

import bayescan as bs


def read(cases="a 5\nb 7\n", geo="a 0 0\nb 1 0\n", **options):
    for name, text in {"cas": cases, "geo": geo, **options}.items():
        if name in ("cas", "geo", "population", "controls"):
            Path(name).write_text(text)
            options |= {name: name} if name in options else {}
    return bs.read_satscan("cas", "geo", coordinates_type="cartesian", **options)[0]


@pytest.mark.parametrize(
    ("early", "late"),
    [("80", "90"), ("1980", "1990"), ("1980/7/1", "1990/7/1"), ("7/1/1980", "7/1/90")],
)
def test_census_dates(early, late):
    people = f"a {early} 150\na {late} 50\nb {early} 100\nb {late} 100\n"
    assert read(population=people, years=(1980, 1990))["population"].tolist() == [100, 100]
    assert read(population=people, years=1982)["population"].tolist() == [130, 100]


def test_a_site_missing_from_a_census_is_an_error():
    with pytest.raises(bs.InputError, match="lacks sites 'b'"):
        read(population="a 80 150\na 90 50\nb 80 100\n", years=1985)


def test_an_unspecified_year_and_a_header():
    table = read(geo="id x y\na 0 0\nb 1 0\n", population="a unspecified 9\nb unspecified 8\n")
    assert table["population"].tolist() == [9, 8]


def test_times_without_censoring_are_events():
    assert read("a 1 2.5\nb 2 3\n", model="exponential")["event"].tolist() == [1, 1, 1]


def test_the_bernoulli_model_leaves_covariates_out():
    with pytest.warns(bs.DataWarning, match="no covariate"):
        table = read("a 1 x\na 2 y\nb 4 x\n", controls="a 5 x\nb 6 y\n")
    assert table[["cases", "controls"]].to_numpy().tolist() == [[3, 5], [4, 6]]


def test_a_case_in_an_empty_stratum_counts_at_its_site():
    table = read(
        "a 3 old\na 1 young\nb 2 old\nb 2 young\n",
        population="a 2000 50 young\nb 2000 150 young\nb 2000 20 old\n",
    )
    result = bs.scan_counts(
        table,
        bs.Sites.from_frame(pd.DataFrame({"x": [0, 1], "y": 0}, ["a", "b"])),
        site_col="site",
        cases_col="cases",
        population_col="population",
        formula="stratum",
        n_replicates=0,
    )
    assert result.clusters.loc[0, ["observed", "expected"]].tolist() == pytest.approx([4, 0.75])
