"""Multiple imputation, ours and a user's, through the fit and the scan."""

import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from bayescan._field.laplace import pooling
from bayescan._field.laplace.linearised import Linearised
from bayescan._survival.imputation.rubin import missing_information
from tests import shared
from tests.helpers import COHORT, CORNER, LAPLACE, assert_same, cohort
from tests.survival.terms import peers

PBC = "age + edema + log_bili + albumin + log_protime + log_copper + log_chol + log_ast"
SCAN = LAPLACE | {"formula": "z + stage", "n_replicates": 39, "rng": 1}
IMPUTE = {"missing": "impute", "n_imputations": 4}


def with_gaps(n=400):
    table, sites = cohort(n, effect=1, coefficients={"z": 0.5}, censoring=0.2)
    stage = pd.Series(np.resize(["I", "II", "III"], n)).mask(table.index % 7 == 0)
    return table.assign(z=table["z"].mask(table.index % 5 == 1), stage=stage), sites


def stacked():
    table, sites = with_gaps(200)
    fills = [{"z": 0.3 * number, "stage": "I" * number} for number in (1, 2, 3)]
    versions = [table, *(table.fillna(fill) for fill in fills)]
    numbered = [version.assign(imp=number) for number, version in enumerate(versions)]
    return pd.concat(numbered, ignore_index=True), sites


def assert_pooled_like(fit, peer, information_tolerance):
    assert peers.coefficient_gap(fit, peer) < 0.35
    ours = fit.coefficients.loc[list(peer["coef"])]
    np.testing.assert_allclose(ours["sd"], list(peer["se"].values()), rtol=0.12)
    theirs = list(peer["fmi"].values())
    np.testing.assert_allclose(ours["missing_information"], theirs, atol=information_tolerance)


def test_the_stored_imputations_pool_to_mice_s_result():
    patients = shared.table("registry/pbc").set_index("id")
    versions = [
        patients.fillna(rows.set_index("id")).assign(imputation=number).reset_index()
        for number, rows in shared.table("registry/pbc_imputations").groupby("imputation")
    ]
    table = pd.concat(versions, ignore_index=True)
    fit = peers.on_a_random_map(table, "id", formula=PBC, imputation_col="imputation")
    assert_pooled_like(fit, shared.reference("terms/imputation")["pbc_given_imputations"], 0.05)


def test_our_imputer_agrees_with_mice():
    fit = peers.on_a_random_map(
        shared.table("registry/pbc"), formula=PBC, missing="impute", n_imputations=40
    )
    # With 40 and 100 imputations, a fraction near 0.3 differs by 0.06 (sd) from seed to seed.
    assert_pooled_like(fit, shared.reference("terms/imputation")["pbc_many_imputations"], 0.18)


def test_the_fraction_of_missing_information_is_mice_s():
    peer = shared.reference("terms/imputation")["pbc_given_imputations"]
    between, within, expected = (list(peer[name].values()) for name in ("between", "within", "fmi"))
    spread = np.arange(10.0) / np.arange(10.0).std(ddof=1)
    means = spread[:, None] * np.sqrt(between)
    found = missing_information(means, np.tile(within, (10, 1)), 161)
    np.testing.assert_allclose(found, expected, rtol=1e-3)


def test_noise_between_imputations_is_added_to_the_sites_covariance():
    rng = np.random.default_rng(1)
    sites = np.arange(12)
    data = Linearised(
        5 + rng.random(12),
        0.3 * rng.normal(size=(12, 2)),
        rng.normal(size=12),
        sites,
        [0, 0],
        sites,
    )
    variances = rng.random(12)
    loadings = rng.normal(size=(12, 2))
    blurred = pooling._with_common_noise(pooling._with_own_noise(data, variances), loadings)
    covariance = np.linalg.inv(data.information)
    expected = np.linalg.inv(covariance + np.diag(variances) + loadings @ loadings.T)
    np.testing.assert_allclose(blurred.information, expected, atol=1e-10)
    np.testing.assert_allclose(blurred.linear, expected @ covariance @ data.linear, atol=1e-10)


def test_the_covariance_between_imputations_keeps_what_is_common_to_sites():
    rng = np.random.default_rng(1)
    loading = np.arange(60) < 20
    scores = rng.normal(size=(20, 60)) + 2 * rng.normal(size=(20, 1)) * loading
    deviations = (scores - scores.mean(axis=0)) / np.sqrt(19)
    own, common = pooling._divided(deviations)
    np.testing.assert_allclose(own + (common**2).sum(axis=1), scores.var(axis=0, ddof=1))
    of_the_sum = own[loading].sum() + (common[loading].sum(axis=0) ** 2).sum()
    assert of_the_sum == pytest.approx(scores[:, loading].sum(axis=1).var(ddof=1), rel=0.15)


def test_rows_order_threads_and_an_executor_change_nothing():
    table, sites = with_gaps()
    first = bs.scan_survival(table, sites, n_jobs=1, **IMPUTE, **SCAN)
    assert first.clusters["sites"].iloc[0] == CORNER
    with ThreadPoolExecutor(2) as executor:
        shuffled = table.sample(frac=1, random_state=1)
        second = bs.scan_survival(shuffled, sites, executor=executor, **IMPUTE, **SCAN)
    assert_same(first, second)
    pd.testing.assert_frame_equal(first.coefficients, second.coefficients)


def test_a_dask_client_gives_the_same_fit():
    distributed = pytest.importorskip("distributed")
    table, sites = with_gaps(200)
    options = LAPLACE | IMPUTE | {"formula": "z + stage + s(z2)"}
    table["z2"] = np.sin(table.index)
    with distributed.Client(processes=False, n_workers=1, dashboard_address=None) as client:
        far = bs.fit_frailty(table, sites, executor=client, **options)
    near = bs.fit_frailty(table, sites, **options)
    pd.testing.assert_frame_equal(far.coefficients, near.coefficients)


def test_a_stack_may_be_in_any_order_with_or_without_the_original():
    table, sites = stacked()
    options = LAPLACE | {"formula": "z + stage", "imputation_col": "imp"}
    whole = bs.fit_frailty(table, sites, **options)
    shuffled = table[table["imp"] > 0].sample(frac=1, random_state=1)
    other = bs.fit_frailty(shuffled, sites, **options)
    pd.testing.assert_frame_equal(whole.coefficients, other.coefficients)
    assert whole._study.counts.sum() == 200


@pytest.mark.parametrize(
    ("column", "message"),
    [("time", "differ in 'time'"), ("z", "observed values that an imputation changes")],
)
def test_imputations_that_differ_in_an_observed_value_are_refused(column, message):
    table, sites = stacked()
    table.loc[403, column] += 1
    with pytest.raises(bs.InputError, match=message):
        bs.fit_frailty(table, sites, formula="z + stage", imputation_col="imp", **LAPLACE)


def test_what_cannot_be_imputed_is_refused():
    table, sites = with_gaps(100)
    options = COHORT | IMPUTE | {"formula": "z"}
    with pytest.raises(bs.InputError, match=r"'time'.*Only covariates are imputed"):
        bs.scan_survival(table.assign(time=table["time"].mask(table.index == 2)), sites, **options)
    with pytest.raises(bs.InputError, match="not valid for imputations"):
        bs.scan_survival(table, sites, method="logrank", **options)
    with pytest.raises(bs.InputError, match="cannot hold several imputations"):
        bs.survival_model(table, sites, **options)
    with pytest.raises(bs.InputError, match="goes with missing='impute'"):
        bs.fit_frailty(table, sites, n_imputations=5, **COHORT)


def test_a_release_says_that_values_were_imputed_and_rows_left_out():
    def released(**options):
        result = bs.scan_survival(*with_gaps(), **SCAN, **options)
        return result.to_html("r.html", suppress=5, overwrite=True).read_text()

    assert "were imputed 4 times" in released(**IMPUTE)
    assert "Some records were excluded" in released(missing="drop")


def test_sampled_imputations_warn_and_leave_the_filters_of_warnings_alone():
    table, sites = stacked()
    options = {"formula": "z", "imputation_col": "imp", "rng": 1, "n_jobs": 2}
    with pytest.warns(bs.FitWarning, match="chains|noisy|divergence"):
        before = list(warnings.filters)
        bs.fit_frailty(table, sites, sampling=bs.Sampling(draws=10, tune=20), **COHORT, **options)
        assert not [new for new in warnings.filters if new not in before and new[2] is Warning]
