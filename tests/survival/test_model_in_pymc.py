"""`fit.model` in the hands of a PyMC user. The benchmark `workflow` does the same, compiled."""

import arviz as az
import numpy as np
import pymc as pm
import pytensor
import pytest

import bayescan as bs

SITES = bs.simulate.grid(4, 4)
OPTIONS = {
    "duration_col": "time",
    "event_col": "event",
    "site_col": "site",
    "formula": "age",
    "priors": bs.Priors.weakly_informative(),
    "rng": 1,
    "n_jobs": 1,
}
QUIET = {"random_seed": 1, "progressbar": False}


@pytest.fixture(autouse=True)
def _without_compiling():
    with pytensor.config.change_flags(mode="FAST_COMPILE", cxx=""):
        yield


@pytest.fixture(scope="module")
def patients():
    table = bs.simulate.survival(SITES, 400, cluster=[0, 1, 4], effect=0.8, rng=1)
    table["age"] = np.random.default_rng(1).normal(70, 10, 400)
    return table.set_axis(np.random.default_rng(1).permutation(400) + 1000)


@pytest.fixture(scope="module")
def fit(patients):
    return bs.fit_frailty(patients, SITES, **OPTIONS, engine="laplace")


def test_the_graph_and_the_predictives(fit, patients):
    assert "frailty -> survival" in pm.model_to_graphviz(fit.model).source
    idata = fit.to_inference_data(prior=True, predictive=True, n_draws=40)
    assert np.isfinite(idata.prior_predictive["survival"]).all()
    predicted = idata.posterior_predictive["survival"]
    time = patients["time"].quantile(0.3)
    observed = fit.observed_curve([time])["survival"].iloc[0]
    assert float((predicted > time).mean()) == pytest.approx(observed, abs=0.03)
    with pm.do(fit.model, {"frailty": np.ones(16)}):
        forced = pm.sample_posterior_predictive(idata, **QUIET).posterior_predictive["survival"]
    assert float((forced > time).mean()) < observed - 0.1


def test_pymc_and_the_engine_give_each_patient_one_log_likelihood(fit, patients):
    idata = fit.to_inference_data(predictive=True, n_draws=100)
    of_pymc = idata.copy()
    del of_pymc["log_likelihood"]
    pm.compute_log_likelihood(of_pymc, model=fit.model, progressbar=False)
    ours, theirs = (each.log_likelihood["survival"] for each in (idata, of_pymc))
    assert theirs["patient"].values.tolist() == patients.index.tolist()
    np.testing.assert_allclose(ours, theirs, atol=1e-6)
    table = az.compare({"engine": idata, "model": of_pymc})
    assert table["elpd_diff"].abs().max() < 1e-3


def test_the_scan_of_our_own_model_is_the_survival_scan(fit, patients):
    pm.sample_posterior_predictive(fit.idata.isel(draw=[0]), model=fit.model, **QUIET)
    expected = bs.scan_survival(patients, SITES, **OPTIONS, engine="laplace").clusters.iloc[0]
    result = bs.scan_model(fit.model, SITES, "frailty", fit.idata, log_ratio=True, rng=1)
    found = result.clusters.iloc[0]
    assert found["sites"] == expected["sites"]
    assert found["p_calibrated"] == pytest.approx(expected["p_calibrated"], rel=0.2, abs=0.005)
    assert found["shrunk_ratio"] == pytest.approx(expected["shrunk_ratio"], rel=0.02)
