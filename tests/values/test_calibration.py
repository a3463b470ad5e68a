"""Calibrated scans of values, curves and counts, and the check that default scans run."""

import copy
import functools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescan as bs
from bayescan._common.threads import stream
from bayescan._engine.lanes import LANES
from bayescan.statistics._transforms import normal_scores, scaled_ranks
from tests import shared
from tests.benchmarks.calibration import null_trial
from tests.helpers import COUNTS, assert_same

SITES, CORNER = bs.simulate.grid(7, 7), [0, 1, 7, 8]
QUICK = {"n_replicates": 39, "rng": 1, "max_clusters": 1}


def test_the_bayes_factor_is_generalised_least_squares():
    values = bs.simulate.values(SITES, rho=0.8, rng=1)
    result = bs.scan(values, SITES, method="ug", calibrate=True, **QUICK)
    findings, inside = result._findings, SITES.ids.isin(result.clusters.loc[0, "sites"])
    scanner, logs, factors = findings.fit.calibration(findings.windows(), 0), [], []
    for each in scanner.factors.covariances:
        inverse = np.linalg.inv(covariance := each.root.astype(float) @ each.root)
        precision = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
        scatter, form = values @ precision @ values, inside @ precision @ inside
        share = (inside @ precision @ values) ** 2 / scatter / (form + 1 / 2)
        logs.append(
            each.log_mass
            - (np.linalg.slogdet(covariance)[1] + np.log(inverse.sum()) + 48 * np.log(scatter)) / 2
        )
        factors.append(24 * (share + share**2 / 2 + share**3 / 2) - np.log1p(2 * form) / 2)
    expected = np.logaddexp.reduce(np.add(logs, factors)) - np.logaddexp.reduce(logs)
    assert scanner.value(findings.clusters[0].window) == pytest.approx(expected, abs=2e-3)


@pytest.mark.parametrize("method", ["ug", "mg", "dffss"])
def test_replicates_on_lanes_equal_the_plain_sum_over_windows(method):
    values = bs.simulate.values(SITES, n_variables=1 + 2 * (method != "ug"), rho=0.5, rng=2)
    findings = bs.scan(values, SITES, method=method, calibrate=True, **QUICK)._findings
    scanner = findings.fit.calibration(findings.windows(), 0)
    other = copy.copy(scanner.factors)
    other.odds = (1.0,)
    other._panels = (
        scanner.factors.draw(stream(1, 0, 1, 0), LANES)[0].transpose(1, 0, 2).astype(float)
    )
    plain = type(scanner)(other, scanner.windows, 0)
    total = np.log(plain.prior @ np.exp(plain.log_factors))
    tile = scanner.factors.tile(stream(1, 0, 1, 0), 0)
    assert plain.statistics(tile)[0] == pytest.approx(total, abs=0.02)


@pytest.mark.parametrize("method", ["unp", "poisson"])
def test_a_correlated_map_is_no_cluster_and_the_default_scan_says_so(method):
    calibrated, published, speaks = [], [], []
    for seed in range(30):
        if method == "poisson":
            table = bs.simulate.counts(SITES, sd=0.3, rho=0.9, rng=seed)
            run = functools.partial(bs.scan_counts, table, SITES, **COUNTS)
        else:
            run = functools.partial(
                bs.scan, bs.simulate.values(SITES, rho=0.95, rng=seed), SITES, method=method
            )
        calibrated.append(run(calibrate=True, **QUICK).clusters.loc[0, "significant"])
        published.append((result := run(**QUICK)).clusters.loc[0, "significant"])
        speaks.append("calibrate=True" in result.summary())
    assert sum(calibrated) <= 5 < 20 <= sum(published) and sum(speaks) >= 8


def test_a_planted_cluster_of_counts_stands_out_with_its_ratio():
    table = bs.simulate.counts(SITES, cluster=CORNER, effect=1, sd=0.1, rng=1)
    result = bs.scan_counts(table, SITES, calibrate=True, **COUNTS, **QUICK)
    row = result.clusters.iloc[0]
    assert (row["sites"], row["verdict"]) == (CORNER, "stands out")
    assert abs(np.log(row["shrunk_ratio"]) - 1) < 0.25 and result.membership[CORNER].min() > 0.9
    assert set(result.fit.relative_risks["relative_risk"].nlargest(4).index) == set(CORNER)


@given(st.integers(0, 99), st.sampled_from([1e-3, 1e4]), st.integers(1, 2))
def test_row_order_units_and_threads_change_nothing(seed, unit, n_jobs):
    table = pd.DataFrame(
        {"site": SITES.ids.repeat(2)[4:], "v": np.random.default_rng(1).normal(size=94)}
    )
    other = table.sample(frac=1, random_state=seed).assign(v=lambda t: t["v"] * unit + 7)
    options = {"site_col": "site", "value_cols": "v", "method": "ug", "calibrate": True} | QUICK
    assert_same(bs.scan(table, SITES, **options), bs.scan(other, SITES, n_jobs=n_jobs, **options))


def test_weighted_curves_give_the_weighted_t_statistic():
    import statsmodels.api as sm

    rng = np.random.default_rng(1)
    people = 100 ** rng.random(49)
    curves = rng.normal(size=(49, 5)) / np.sqrt(people)[:, None]
    weighted = {"covariates": pd.DataFrame({"people": people}), "weight_col": "people"}
    row = bs.scan(curves, SITES, method="dffss", **weighted, **QUICK).clusters.iloc[0]
    design = sm.add_constant(SITES.ids.isin(row["sites"]) * 1.0)
    assert row["statistic"] == pytest.approx(
        max(abs(sm.WLS(y, design, people).fit().tvalues[1]) for y in curves.T)
    )


def test_what_cannot_be_calibrated_is_refused_at_once():
    with pytest.raises(bs.InputError, match="your own statistic"):
        bs.scan(np.arange(49.0), SITES, method=lambda values, inside: 1.0, calibrate=True)


def test_a_published_cluster_that_calibration_passes_over_is_listed():
    columns = {"site_col": "tract", "cases_col": "cases", "population_col": "population"}
    published, calibrated = (
        bs.scan_counts(shared.table("new_york/tracts"), calibrate=c, rng=1, **columns)
        for c in (False, True)
    )
    first = published.clusters.iloc[0]
    assert first["significant"] and not calibrated.clusters["significant"].any()
    listed = calibrated.clusters[calibrated.clusters["sites"].map(first["sites"].__eq__)]
    assert listed["verdict"].tolist() == ["differs"]
    assert "could well be chance" not in " ".join(calibrated.summary().split())


def test_normal_scores_of_one_variable_are_the_quantiles_of_its_ranks():
    values = np.random.default_rng(1).exponential(size=(40, 3))
    found = normal_scores(scaled_ranks(values)[..., None])[..., 0]
    np.testing.assert_allclose(found, stats.norm.ppf((stats.rankdata(values, axis=0) - 0.5) / 40))


@pytest.mark.slow
def test_ranks_of_a_smooth_field_keep_the_level():
    assert sum(null_trial("unp", "Gaussian", seed)["stands out"] for seed in range(100)) <= 8
