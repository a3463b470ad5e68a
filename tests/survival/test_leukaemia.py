import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests import shared
from tests.helpers import assert_matches

UNADJUSTED = shared.LEUKAEMIA | {"formula": None, "method": "exponential"}


@pytest.mark.parametrize("engine", ["laplace", pytest.param("pymc", marks=pytest.mark.slow)])
def test_the_whole_analysis(engine):
    reference = shared.reference("leukaemia")
    options = shared.LEUKAEMIA | {"engine": engine, "sampling": bs.Sampling(draws=4000), "rng": 1}
    result = bs.scan_survival(*shared.leukaemia(), **options)
    posterior, fit = reference["leroux_posterior_under_h0"], result.fit
    expected = pd.DataFrame(posterior["coefficients"]).T
    assert result.n_windows == 257
    assert ((fit.coefficients["mean"] - expected["mean"]).abs() < expected["sd"] / 4).all()
    np.testing.assert_allclose(fit.coefficients["sd"], expected["sd"], rtol=0.1)
    # The frailties' common level has heavy tails, so most of the sampling error lies in it.
    gaps = fit.frailties["mean"] - posterior["frailties_of_districts_1_to_24"]
    assert abs(gaps.mean()) < 0.01 and (gaps - gaps.mean()).abs().max() < 0.01
    np.testing.assert_allclose(
        [fit.rho, fit.sigma2], [posterior["rho"], posterior["sigma2"]], rtol=0.05
    )
    leading = pd.DataFrame(reference["log_bayes_factors"]["windows"])
    assert result.selection.table["sites"][:5].tolist() == leading["sites"].tolist()
    np.testing.assert_allclose(
        result.selection.table["log_bayes_factor"][:5], leading["log_bayes_factor"], atol=0.1
    )
    assert (result.selection.hypothesis, fit.cluster_effect) == ("H0", None)
    assert result.clusters["sites"].tolist() == [[2, 5, 9, 12, 14]]


def test_the_gaussian_scan():
    (patients, sites), reference = shared.leukaemia(), shared.reference("leukaemia")
    posterior, expected = reference["leroux_posterior_under_h0"], reference["gaussian_frailty_scan"]
    values = pd.Series(posterior["frailties_of_districts_1_to_24"], range(1, 25))
    sizes = patients["district"].value_counts()
    result = bs.scan_frailties(
        values, sites, rho=posterior["rho"], sizes=sizes, n_replicates=19_999, alpha=1, rng=1
    )
    assert_matches(result.clusters, expected["best_three_disjoint"])
    assert result.clusters.loc[0, "p_value"] == pytest.approx(expected["p_value"], abs=0.008)


@pytest.mark.parametrize(
    ("method", "key"),
    [("exponential", "exponential_regression"), ("logrank", "cox_without_frailty")],
)
def test_regressions(method, key):
    result = bs.scan_survival(
        *shared.leukaemia(), method=method, n_replicates=0, max_clusters=1, **shared.LEUKAEMIA
    )
    expected = shared.reference("leukaemia")[key]
    np.testing.assert_allclose(
        result.coefficients["mean"], [expected[t] for t in result.coefficients.index], rtol=1e-6
    )


def test_the_exponential_scan_on_districts_and_on_homes():
    patients, expected = shared.leukaemia()[0], shared.reference("leukaemia")["exponential_scan"]
    centres = bs.Sites.from_frame(patients.groupby("district").mean(), x="xcoord", y="ycoord")
    result = bs.scan_survival(patients, centres, n_replicates=9999, alpha=1, rng=1, **UNADJUSTED)
    assert_matches(result.clusters, expected["best_three_disjoint"])
    assert result.clusters.loc[0, "p_value"] == pytest.approx(expected["p_value"], abs=0.04)
    homes = bs.scan_survival(
        patients, x="xcoord", y="ycoord", n_replicates=19, **UNADJUSTED | {"site_col": None}
    )
    assert homes.clusters.loc[0, "statistic"] == pytest.approx(
        expected["best_statistic_with_each_patient_at_their_own_coordinates"], abs=1e-6
    )
