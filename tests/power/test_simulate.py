import numpy as np
import pandas as pd
import pytest
from lifelines import CoxPHFitter
from scipy import stats

import bayescan as bs
from tests.helpers import CORNER, planar

MANY = bs.simulate.grid(80, 80)


def test_cohorts_have_the_effects_and_censoring_asked_for():
    table = bs.simulate.survival(
        bs.simulate.grid(5, 5),
        5000,
        cluster=CORNER,
        effect=0.7,
        coefficients={"z": -0.4},
        censoring=0.3,
        shape=2,
        rng=1,
    )
    fitted = CoxPHFitter().fit(
        table.assign(site=table["site"].isin(CORNER)), "time", "event", formula="site + z"
    )
    np.testing.assert_allclose(fitted.params_, [0.7, -0.4], atol=0.08)
    assert table["event"].sum() == 3500


def test_frailties_have_the_leroux_covariance():
    sites, rng = bs.simulate.grid(2, 3), np.random.default_rng(1)
    draws = [
        bs.simulate.survival(sites, 6, sigma2=2, rho=0.7, rng=rng)["frailty"] for _ in range(1000)
    ]
    links = (planar(sites) < 1.5) - np.eye(6)
    expected = 2 * np.linalg.inv(0.7 * (np.diag(links.sum(axis=1)) - links) + 0.3 * np.eye(6))
    np.testing.assert_allclose(np.cov(np.transpose(draws)), expected, atol=0.2)


@pytest.mark.parametrize("law", ["normal", "student", "chisquare", "exponential"])
def test_brownian_curves_have_covariance_min_s_t(law):
    times, curves = (
        np.linspace(0, 1, 5),
        bs.simulate.curves(MANY, distribution=law, df=8, n_times=5, rng=1),
    )
    np.testing.assert_allclose(np.cov(curves.T), np.minimum.outer(times, times), atol=0.07)
    assert (stats.skew(curves[:, -1]) > 0.3) == (law in ("chisquare", "exponential"))


@pytest.mark.parametrize("law", ["normal", "student", "chisquare"])
def test_multivariate_curves(law):
    curves = bs.simulate.multivariate_curves(
        MANY, correlation=0.5, distribution=law, df=8, n_times=3, rng=1
    )
    assert np.corrcoef(curves[:, :, 1].T)[0, 1] == pytest.approx(0.5, abs=0.04)
    np.testing.assert_allclose(curves[:, :, 1].mean(axis=0), [1, 3.1875], atol=0.03)


def test_the_shift_is_planted_by_id():
    sites = bs.Sites.from_frame(pd.DataFrame({"x": [0, 1, 2], "y": 0}, ["c", "a", "b"]))
    plain, shifted = (
        bs.simulate.curves(
            sites, cluster=["a"], effect=e, shift="quadratic", process="fourier", n_times=3, rng=1
        )
        for e in (0, 8)
    )
    np.testing.assert_allclose(shifted - plain, [[0, 0, 0], [0, 2, 0], [0, 0, 0]], atol=1e-12)
    with pytest.raises(bs.InputError, match="needs a cluster"):
        bs.simulate.counts(sites, effect=1)


def test_a_bump_leaves_the_brownian_start_alone():
    assert not bs.simulate.curves(MANY, cluster=[0], effect=9, shift="bump", n_times=3)[:, 0].any()
