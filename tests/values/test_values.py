import numpy as np
import pandas as pd
import pytest
import xarray as xr

import bayescan as bs
from tests.helpers import assert_same, points
from tests.statistics.definitions import anova, gaussian

SITES = bs.simulate.grid(4, 4)
CUBE = np.random.default_rng(1).normal(size=(16, 2, 5))
DAYS = pd.date_range("2020-01-01", periods=5)
LABELLED = xr.DataArray(CUBE, {"site": range(16), "variable": ["a", "b"], "day": DAYS})
LONG = LABELLED.to_dataset("variable").to_dataframe().reset_index()
COLUMNS = {"site_col": "site", "time_col": "day", "value_cols": ["a", "b"]}
OPTIONS = {"n_replicates": 39, "alpha": 1, "rng": 1}


def test_every_layout_gives_the_same():
    expected = bs.scan(CUBE, SITES, **OPTIONS)
    backwards = bs.Sites.from_geodataframe(SITES.to_geodataframe()[::-1])
    for result in (
        bs.scan(CUBE[::-1], backwards, **OPTIONS),
        bs.scan(LONG[::-1].astype({"day": str}), SITES, **COLUMNS, **OPTIONS),
        bs.scan(
            LABELLED[::-1].transpose("day", "site", "variable"), SITES, time_col="day", **OPTIONS
        ),
        bs.scan(LABELLED.to_dataset("variable").rename(day="time"), SITES, **OPTIONS),
    ):
        assert_same(result, expected)
    wide = pd.DataFrame(CUBE[:, 0], columns=list("pqrst"))
    assert_same(
        bs.scan(wide, SITES, value_cols=list("pqrst"), method="pfss", **OPTIONS),
        bs.scan(CUBE[:, 0], SITES, method="pfss", **OPTIONS),
    )


@pytest.mark.parametrize(
    ("data", "options", "name"),
    [
        (CUBE[:, 0, 0], {}, "unp"),
        (CUBE[:, :, 0], {}, "mnp"),
        (CUBE[:, 0], {"times": DAYS}, "urbfss"),
        (CUBE, {}, "mrbfss"),
    ],
)
def test_the_default_method_is_named(data, options, name):
    result = bs.scan(data, SITES, **options, **OPTIONS)
    assert result.method == name and f"so '{name}' was used" in result.notes[0]


@pytest.mark.parametrize(
    ("times", "weights"),
    [
        ([0, 1, 2, 6, 8], [1, 1, 2.5, 3, 2]),
        (pd.date_range("2020-01-31", periods=5, freq="ME"), 1),
        (pd.date_range("2019-01-01", periods=5, freq="YS"), 1),
        (pd.date_range("2020-03-27", periods=5, tz="Europe/Paris"), 1),
        (
            pd.to_datetime(["2020-01-01", "2020-01-02", "2020-01-03", "2020-01-07", "2020-01-09"]),
            [1, 1, 2.5, 3, 2],
        ),
    ],
)
def test_the_weights_of_times(times, weights):
    best = bs.scan(CUBE[:, 0], SITES, method="pfss", times=times, **OPTIONS).clusters.iloc[0]
    assert best["statistic"] == pytest.approx(
        anova(CUBE[:, 0] * np.sqrt(weights), np.isin(range(16), best["sites"]))
    )


@pytest.mark.parametrize("method", ["dffss", "urbfss", "pfss", "mdffss", "mrbfss", "mpfss"])
def test_a_time_without_variation_is_skipped(method):
    cube = CUBE if method.startswith("m") else CUBE[:, :1]
    result = bs.scan(np.insert(cube, 0, 0.1, axis=2), SITES, method=method, **OPTIONS)
    assert_same(result, bs.scan(cube, SITES, method=method, **OPTIONS))
    assert "Skipped 1 time" in result.notes[0]


@pytest.mark.parametrize(
    ("method", "tolerance"),
    [("linear", 0.03), ("bspline", 0.01), ("fourier", 0.01), ("kernel", 0.06)],
)
def test_smoothing_recovers_curves_from_different_grids(method, tolerance):
    rng = np.random.default_rng(1)
    times = np.concatenate(
        [[0, 1, *(np.arange(58) + rng.uniform(0.1, 0.9, 58)) / 58] for _ in range(16)]
    )
    table = pd.DataFrame({"site": np.repeat(range(16), 60), "t": times})
    table["v"] = table["site"] + np.cos(2 * np.pi * table["t"]).mask(table.index % 60 == 30)
    smoothing = bs.Smoothing(method, grid=21, period=1 if method == "fourier" else None)
    result = bs.scan(table, SITES, site_col="site", time_col="t", smoothing=smoothing, **OPTIONS)
    truth = np.arange(16)[:, None] + np.cos(2 * np.pi * np.linspace(0, 1, 21))
    np.testing.assert_allclose(result._study.cube[:, 0], truth, atol=tolerance)
    assert "put on 21 times" in result.summary()


def test_adjustment_scans_the_residuals():
    table = pd.DataFrame(
        {"v": CUBE[:, 0, 0] + 5 * SITES.coordinates[:, 0], "z": SITES.coordinates[:, 0]}
    )
    best = bs.scan(table, SITES, value_cols="v", formula="z", method="ug", **OPTIONS).clusters.iloc[
        0
    ]
    residuals = table["v"] - np.polyval(np.polyfit(table["z"], table["v"], 1), table["z"])
    assert best["statistic"] == pytest.approx(
        gaussian(residuals.to_numpy(), np.isin(range(16), best["sites"]))
    )


def test_covariates_may_change_over_time():
    options = COLUMNS | OPTIONS | {"value_cols": "a", "formula": "b", "method": "dffss"}
    moved = LONG.assign(a=LONG["a"] + LONG["b"] * LONG["day"].dt.day)
    assert_same(bs.scan(moved, SITES, **options), bs.scan(LONG, SITES, **options))


@pytest.mark.parametrize("method", ["ug", "urbfss"])
def test_adjustment_for_a_spatial_trend_holds_the_level(method):
    sites, rng = points(30), np.random.default_rng(1)
    covariates, p_values = pd.DataFrame(sites.coordinates, columns=["x", "y"]), []
    for seed in range(200):
        values = (rng.normal(size=(3, 30)) + covariates["x"].to_numpy()).T
        data = values[:, 0] if method == "ug" else values
        result = bs.scan(
            data,
            sites,
            method=method,
            covariates=covariates,
            formula="x + y",
            n_replicates=19,
            rng=seed,
        )
        p_values.append(result.clusters.loc[0, "p_value"])
    assert np.mean(np.array(p_values) <= 0.05) < 0.09 and np.mean(p_values) == pytest.approx(
        0.525, abs=0.06
    )


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (
            LONG.assign(b=LONG["b"].mask(LONG.index == 7)),
            {},
            "'b' at site 1, time 2020-01-03.*smoothing=",
        ),
        (
            LONG.assign(b=LONG["b"].mask(LONG.index == 7, np.inf)),
            {"smoothing": "linear"},
            "infinite",
        ),
        (LONG.drop(7), {}, "site 1, time 2020-01-03.*smoothing="),
        (
            pd.concat([LONG, LONG.iloc[[7]]]),
            {},
            "1 duplicate row, the first for site 1, time 2020-01-03.*subject_col",
        ),
        (
            LONG.assign(a=LONG["a"].astype(object).mask(LONG.index == 7, "<5")),
            {},
            "'a' has values that are suppressed.*row: 7",
        ),
        (LONG, {"method": "pfss"}, "Use one of 'npfss', 'mpfss', 'mdffss', 'mrbfss'"),
        (LONG, {"method": "mrbfs"}, "Did you mean 'mrbfss'"),
        (LONG.eval("b = 2 * a + 1"), {}, "'b' is collinear with 'a'"),
        (LONG.assign(b=3), {}, "'b' are equal for all"),
        (LONG.query("site < 3"), {}, "3 individuals are too few"),
        (LONG, {"direction": "high"}, "has no direction"),
        (LONG, {"value_cols": None}, "value_cols is needed"),
        (LONG, {"value_cols": "a", "method": bs.statistics.HFSS(9)}, "Use 5 or fewer"),
    ],
)
def test_bad_input(table, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.scan(table, SITES, **COLUMNS | options)


def test_an_array_must_fit_the_map():
    with pytest.raises(bs.InputError, match="15 rows, for 16 sites"):
        bs.scan(CUBE[1:], SITES)
