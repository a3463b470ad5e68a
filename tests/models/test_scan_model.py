"""The scan of users' own models: its likelihood against algebra by hand, and its results."""

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
import pytest
import xarray

import bayescan as bs
from bayescan._models.linearise import restricted

SITES = bs.simulate.grid(5, 5)
CLUSTER = [0, 1, 5, 6]
_rng = np.random.default_rng(1)
SITE = _rng.integers(25, size=500)
YEAR = _rng.integers(2005, 2015, 500).astype(float)
HOSPITAL = np.where(_rng.random(500) < 0.8, SITE // 5, _rng.integers(5, size=500))
SHIFT = 1.0 * np.isin(SITE, CLUSTER)
VALUES = SHIFT + 0.1 * (YEAR - 2010) + _rng.normal(size=500)
CASES = _rng.poisson(0.3 * np.exp(1.2 * SHIFT))
AT_SITE = np.eye(25)[SITE]


def scan(model, **options):
    return bs.scan_model(model, SITES, **({"n_replicates": 39, "rng": 1, "n_jobs": 1} | options))


def on_sites(ids=SITES.ids):
    return pm.Model(coords={"site": ids})


def likelihood_of(result):
    """W and b, on the variable's own scale."""
    study = result._study
    return study.linearised.information / study.unit**2, study.linearised.linear / study.unit


def by_hand(design, others, prior_precisions):
    """For VALUES with unit variance, a flat level, and normal priors on the `others`."""
    others = np.column_stack([np.ones(500), others])
    precision = others.T @ others + np.diag([0, *prior_precisions])
    projected = design.T - design.T @ others @ np.linalg.solve(precision, others.T)
    return projected @ design, projected @ VALUES


def assert_close(found, expected):
    for one, other in zip(found, expected, strict=True):
        assert one == pytest.approx(other, abs=1e-4 * abs(other).max())


def test_the_other_parameters_are_integrated_out_and_their_scales_held():
    with on_sites() as model:
        phi = pm.Normal("phi", 0, pm.HalfNormal("sigma"), dims="site", initval=np.ones(25))
        care = pm.HalfNormal("care_sd") * pm.Normal("care", shape=5)
        mean = pm.Flat("intercept") + pm.Normal("trend", 0, 10) * YEAR + care[HOSPITAL]
        pm.Normal("y", mean + phi[SITE], 1, observed=VALUES)
    draws = xarray.Dataset({"care_sd": (("chain", "draw"), [[0.4, 0.6]])})
    result = scan(model, idata={"posterior": draws})
    others = np.column_stack([YEAR, np.eye(5)[HOSPITAL]])
    assert_close(likelihood_of(result), by_hand(AT_SITE, others, [0.01, *[4] * 5]))
    assert result._study.held == ["care_sd"]
    assert result.to_geodataframe()["n_individuals"].tolist() == AT_SITE.sum(axis=0).tolist()
    with pytest.raises(bs.InputError, match="no draws of 'care_sd'"):
        scan(model, idata={"posterior": xarray.Dataset()})

    kept = np.arange(25) > 3
    left = restricted(result._study.linearised, kept)
    unit = result._study.unit
    others = np.column_stack([others, AT_SITE[:, ~kept]])
    expected = by_hand(AT_SITE[:, kept], others, [0.01, *[4] * 5, 0, 0, 0, 0])
    assert_close((left.information / unit**2, left.linear / unit), expected)


def test_rows_may_span_sites():
    design = 0.7 * AT_SITE + 0.3 * AT_SITE[::-1]
    with on_sites() as model:
        mean = pt.dot(design, pm.Normal("phi", dims="site")) + pm.Normal("trend") * (YEAR - 2010)
        pm.Normal("y", mean, 1, observed=VALUES)
    result = scan(model)
    assert_close(likelihood_of(result), by_hand(design, YEAR - 2010, [1]))
    assert "every site counts the same" in " ".join(result.notes)


def counts_model(prior, order=None):
    """The sites' labels are in this `order`, as text."""
    order = np.arange(25) if order is None else order
    rows = np.argsort(order[SITE], kind="stable")
    with on_sites(order.astype(str)) as model:
        rate = pt.exp(pm.Normal("intercept", 0, 5) + prior()[np.argsort(order)[SITE[rows]]])
        pm.Poisson("cases", rate, observed=CASES[rows])
    return model


def unpooled():
    return pm.Normal("phi", 0, 100, dims="site")


def non_centred():
    return pm.Deterministic("phi", pm.HalfNormal("sd") * pm.Normal("z", dims="site"), dims="site")


def by_potential():
    phi = pm.Flat("phi", dims="site")
    pm.Potential("smooth", -pm.Gamma("tau", 1, 1) * pt.sum(pt.diff(phi) ** 2))
    return phi


def spatial():
    return bs.distributions.ICAR("phi", SITES, pm.HalfNormal("sd"), dims="site")


@pytest.fixture(scope="module")
def counted():
    return scan(counts_model(unpooled), log_ratio="rate ratio")


@pytest.mark.parametrize("prior", [non_centred, by_potential, spatial])
def test_the_effects_own_prior_and_the_order_of_rows_and_sites_change_nothing(prior, counted):
    order = np.random.default_rng(2).permutation(25)
    result = scan(counts_model(prior, order), log_ratio="rate ratio")
    pd.testing.assert_frame_equal(result.clusters, counted.clusters, rtol=1e-2)


def test_a_poisson_model_agrees_with_the_scan_of_counts(counted):
    table = pd.DataFrame({"site": SITE, "cases": CASES, "people": 1000})
    columns = {"site_col": "site", "cases_col": "cases", "population_col": "people"}
    table = table.groupby("site", as_index=False).sum()
    own = bs.scan_counts(table, SITES, **columns, calibrate=True, n_replicates=39, rng=1)
    first, expected = counted.clusters.iloc[0], own.clusters.iloc[0]
    assert first["sites"] == expected["sites"] == CLUSTER
    assert first["verdict"] == "stands out"
    assert first["shrunk_ratio"] == pytest.approx(expected["shrunk_ratio"], rel=0.1)
    assert counted.membership.to_numpy() == pytest.approx(own.membership.to_numpy(), abs=0.15)


def measured(unit, rows=slice(None)):
    with on_sites() as model:
        phi = pm.Normal("phi", 0, unit, dims="site")
        mean = pm.Normal("intercept", 0, 10 * unit) + phi[SITE[rows]]
        pm.Normal("y", mean, pm.HalfNormal("noise", 3 * unit), observed=unit * VALUES[rows])
    return model


def test_effects_are_on_the_variables_own_scale_in_any_unit():
    metres, microns = (scan(measured(unit)).clusters.iloc[0] for unit in (1, 1e6))
    assert metres["sites"] == microns["sites"] == CLUSTER
    assert metres["p_calibrated"] == microns["p_calibrated"]
    difference = VALUES[SHIFT > 0].mean() - VALUES[SHIFT == 0].mean()
    assert metres["shrunk_effect"] == pytest.approx(difference, rel=0.1)
    assert microns["shrunk_lower"] == pytest.approx(1e6 * metres["shrunk_lower"], rel=1e-2)
    assert "shrunk_ratio" not in metres


def test_a_residual_variance_does_not_absorb_the_sites_with_one_row_each():
    rows = np.unique(SITE, return_index=True)[1]
    information, linear = likelihood_of(scan(measured(1, rows)))
    centred = VALUES[rows] - VALUES[rows].mean()
    assert np.linalg.pinv(information, rtol=1e-9) @ linear == pytest.approx(centred, abs=0.01)
    assert 0.5 < 1 / information[0, 0] / centred.var() < 1.5


def test_a_result_is_saved_reported_and_filtered(counted, tmp_path):
    loaded = bs.load(counted.save(tmp_path / "own.bayescan"))
    assert loaded.summary() == counted.summary()
    assert loaded.to_dict() == counted.to_dict()
    assert loaded.filter(max_sites=2).clusters["n_sites"].max() <= 2
    assert "Rate ratio 2." in " ".join(counted.summary().split())
    assert "Site effect" in loaded.to_html(tmp_path / "own.html").read_text()


def refused(change):
    with on_sites(range(1, 26) if change == "labels" else SITES.ids) as model:
        phi = pm.Normal("phi", shape=25, dims=None if change == "dims" else "site")
        mean = pm.Normal("mean") + (0 if change == "ignored" else phi[SITE])
        if change == "discrete":
            mean += pm.Bernoulli("switch", 0.5)
        pm.Normal("y", mean, observed=VALUES)
    return model


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("", {"var_name": "ph"}, "no unobserved variable 'ph'. Did you mean 'phi'"),
        ("", {"var_name": "mean"}, "one value for each site"),
        ("", {"log_ratio": "no"}, "log_ratio must be"),
        ("", {"idata": [1]}, "with a posterior"),
        ("", {"sizes": {0: 5}}, "no size above 0"),
        ("dims", {}, "no coordinate"),
        ("labels", {}, "coordinate 'site' of 'phi' has 1 id not on the map: 25"),
        ("discrete", {}, "discrete parameters: 'switch'"),
        ("ignored", {}, "does not depend on 'phi'"),
    ],
)
def test_what_cannot_be_scanned_gets_a_clear_error(change, options, message):
    with pytest.raises(bs.InputError, match=message):
        scan(refused(change), **options)


def test_the_scan_of_fitted_frailties_warns_and_points_to_the_scan_of_their_model():
    values = pd.Series(VALUES).groupby(SITE).mean()
    with pytest.warns(bs.DataWarning, match="not calibrated.*scan_model"):
        bs.scan_frailties(values, SITES, rho=0.5, n_replicates=19, rng=1)


def test_a_frailty_that_multiplies_keeps_its_scale():
    with on_sites() as model:
        phi = pm.Gamma("phi", 5, 5, dims="site")
        pm.Poisson("cases", pm.LogNormal("rate", 0, 3) * phi[SITE], observed=CASES)
    first = scan(model).clusters.iloc[0]
    difference = (CASES[SHIFT > 0].mean() - CASES[SHIFT == 0].mean()) / CASES.mean()
    assert first["sites"] == CLUSTER
    assert first["shrunk_lower"] < difference < first["shrunk_upper"]
