import geopandas
import numpy as np
import pandas as pd
import pytest
import shapely
from lifelines import CoxPHFitter, KaplanMeierFitter, WeibullAFTFitter
from scipy import stats
from statsmodels.duration.hazard_regression import PHReg

import bayescan as bs
from bayescan._field.laplace.integration import fit_laplace
from bayescan._field.laplace.latent import Latent
from bayescan._field.terms.basic import ClusterEffect
from bayescan._survival.estimators import curves
from tests.helpers import COHORT, CORNER, LAPLACE, cohort, discs, planar

REGISTRY = {"formula": "z + u", "entry_col": "entry", "strata": "group"}


def registry(n=1500, step=0.02):
    """Late entries that truncate, and two baselines."""
    patients, sites = cohort(n, coefficients={"z": 0.5, "u": -0.3}, censoring=0.2, shape=1.5)
    patients = patients.assign(
        group=np.arange(n) % 2, entry=np.random.default_rng(1).exponential(0.5, n)
    )
    patients["time"] = np.ceil(patients["time"] * (1 + patients["group"]) / step) * step
    return patients[patients["entry"] < patients["time"]], sites


def broken_map():
    """Two separate blocks, and an island."""
    cells = [(x, y) for x in (0, 1, 2, 4, 5) for y in (0, 1, 2)] + [(8, 1)]
    return bs.Sites.from_geodataframe(
        geopandas.GeoDataFrame(geometry=[shapely.box(x, y, x + 1, y + 1) for x, y in cells])
    )


@pytest.mark.parametrize(
    ("censoring", "effect", "seed"),
    [(0, 0, 1), (0, 1, 2), (0.75, 0, 3), (0.75, 1, 4), (0.75, -2, 5), (0.75, 3, 6)],
)
def test_the_fast_selection_equals_a_full_fit_of_every_window(censoring, effect, seed):
    sites = bs.simulate.grid(4, 4)
    patients = bs.simulate.survival(
        sites,
        160,
        cluster=[0, 1, 4],
        effect=effect,
        sigma2=0.2,
        rho=0.5,
        censoring=censoring,
        rng=seed,
    )
    result = bs.scan_survival(patients, sites, n_replicates=0, max_clusters=1, **LAPLACE)
    fitted = result.fit._fitted
    null = fit_laplace(Latent(fitted.likelihood))
    full = {}
    for window in discs(planar(sites), np.full(16, 10)):
        cluster = ClusterEffect(fitted.scanned, np.array(window), bs.Priors())
        full[window] = fit_laplace(null.latent.with_term(cluster)).log_evidence - null.log_evidence
    assert tuple(result.selection.sites) == max(full, key=full.get)
    assert result.selection.log_bayes_factor == pytest.approx(max(full.values()), abs=0.05)


def test_late_entry_and_strata_agree_with_lifelines():
    patients, sites = registry(step=0.001)
    fit = bs.fit_frailty(
        patients, sites, priors=bs.Priors(frailty_sd=(0.01, 0.01)), **LAPLACE, **REGISTRY
    )
    cox = CoxPHFitter().fit(patients, "time", "event", **REGISTRY).summary
    assert ((fit.coefficients["mean"] - cox["coef"]).abs() < cox["se(coef)"] / 3).all()
    np.testing.assert_allclose(fit.coefficients["sd"], cox["se(coef)"], rtol=0.05)


@pytest.mark.parametrize("model", [REGISTRY, {"formula": "z + u"}])
def test_hazard_ratios_are_those_of_an_ordinary_cox_model(model):
    patients, sites = registry(600)
    best = bs.scan_survival(
        patients, sites, method="logrank", n_replicates=19, rng=1, **COHORT, **model
    ).clusters.iloc[0]
    patients = patients.assign(inside=1.0 * patients["site"].isin(best["sites"]))
    extra = (
        {"entry": patients["entry"].to_numpy(), "strata": patients["group"].to_numpy()}
        if "strata" in model
        else {}
    )
    cox = PHReg(
        patients["time"],
        patients[["z", "u", "inside"]].to_numpy(),
        patients["event"].to_numpy(),
        ties="efron",
        **extra,
    ).fit()
    expected = np.exp([cox.params[-1], *cox.conf_int()[-1]])
    np.testing.assert_allclose(
        best[["hazard_ratio", "hr_lower", "hr_upper"]].astype(float), expected, rtol=1e-5
    )


def test_the_weibull_regression_is_lifelines():
    patients, sites = registry()
    options = {"formula": "z + u", "entry_col": "entry"}
    result = bs.scan_survival(
        patients, sites, method="weibull", n_replicates=19, **COHORT, **options
    )
    fitted = WeibullAFTFitter().fit(patients, "time", "event", **options).params_
    expected = -fitted["lambda_"][["z", "u"]] * np.exp(fitted["rho_", "Intercept"])
    np.testing.assert_allclose(result.coefficients["mean"], expected, atol=2e-4)


def test_kaplan_meier_with_entries_at_event_times():
    table = pd.DataFrame(
        {
            "time": [1, 2, 2, 3, 4, 5.0],
            "entry": [0, 0, 1, 2, 0, 0],
            "event": [1, 1, 0, 1, 1, 0],
            "site": [0, 1] * 3,
        }
    )
    fit = bs.fit_frailty(table, bs.simulate.grid(1, 2), entry_col="entry", **LAPLACE)
    everyone, times, expected = (
        np.ones(6, bool),
        np.arange(1.0, 5),
        np.cumprod([3 / 4, 3 / 4, 2 / 3, 1 / 2]),
    )
    np.testing.assert_allclose(curves.survival_at(fit._study.cohort, everyone, times), expected)
    np.testing.assert_allclose(
        curves.kaplan_meier(fit._study.cohort, everyone).loc[times, "survival"], expected
    )


def test_intervals_cover_the_truth():
    hits = []
    for seed in range(40):
        patients, sites = cohort(
            400, seed, sigma2=0.5, rho=0.5, censoring=0.3, coefficients={"z": 0.5}
        )
        fit = bs.fit_frailty(patients, sites, formula="z", **LAPLACE)
        truth = patients.groupby("site")["frailty"].first()
        hits.append(
            [
                truth.between(fit.frailties["lower"], fit.frailties["upper"]).mean(),
                fit.coefficients.eval("lower < 0.5 < upper").mean(),
            ]
        )
    assert 0.92 < np.mean(hits, axis=0)[0] < 0.98 and np.mean(hits, axis=0)[1] >= 0.85


def test_islands_separate_groups_and_empty_sites():
    sites = broken_map()
    patients = bs.simulate.survival(sites, 480, sigma2=0.3, rng=1).query("site != 4")
    result = bs.scan_survival(patients, sites, n_replicates=19, **LAPLACE)
    assert all(
        words in " ".join(result.notes)
        for words in ("1 island", "2 separate groups", "1 site without data")
    )
    assert "island" in result.summary() and result.fit.frailties["sd"].idxmax() == 4
    with pytest.warns(bs.DataWarning, match="cannot show a difference between whole groups"):
        means = bs.fit_frailty(patients, sites, frailty="icar", **LAPLACE).frailties["mean"]
    np.testing.assert_allclose([means[:9].sum(), means[9:15].sum()], 0, atol=1e-8)


def test_priors_are_heeded():
    patients, sites = cohort(sigma2=0.3, coefficients={"z": 0.5})
    priors = bs.Priors(rho=(900, 100), frailty_precision=(1000, 2000), coefficient_variance=1e-6)
    fit = bs.fit_frailty(patients, sites, formula="z", priors=priors, **LAPLACE)
    np.testing.assert_allclose(
        [fit.rho, fit.sigma2, fit.coefficients.loc["z", "mean"]], [0.9, 2, 0], atol=0.04
    )


def test_predictions_follow_the_true_curves():
    patients, sites = cohort(6000, effect=1, coefficients={"z": 0.5})
    fit = bs.scan_survival(
        patients, sites, formula="z", n_replicates=0, max_clusters=1, **LAPLACE
    ).fit
    table = fit.predict_survival(pd.DataFrame({"z": [0, 1], "site": [24, CORNER[0]]}), [0.5, 1, 3])
    truth = np.exp(-0.5 * table["time"] * np.exp(1.5 * table["patient"]))
    np.testing.assert_allclose(table["survival"], truth, atol=0.04)
    assert table.eval("lower < survival < upper").all()
    np.testing.assert_allclose(np.median(fit.baseline_hazard["hazard"]), 0.5, rtol=0.1)
    with pytest.raises(bs.InputError, match="outside the follow-up"):
        fit.predict_survival(pd.DataFrame({"z": [0]}), [1e6])


def test_predictions_keep_the_knots_levels_and_strata_of_the_fit():
    patients, sites = registry()
    patients = patients.assign(stage=np.resize(["I", "II", "III"], len(patients)))
    fit = bs.fit_frailty(
        patients, sites, formula="bs(z, df=4) + stage * u", strata="group", **LAPLACE
    )
    together, alone = (
        fit.predict_survival(patients.iloc[rows], [1.0]) for rows in (slice(50), [49])
    )
    assert together["survival"].iloc[-1] == pytest.approx(alone["survival"].iloc[0])
    with pytest.raises(bs.InputError, match="unknown levels"):
        fit.predict_survival(patients.assign(stage="IV"))


def test_the_predictive_check_covers_a_right_model():
    patients, sites = registry()
    table = bs.fit_frailty(patients, sites, **LAPLACE, **REGISTRY).posterior_predictive()
    expected = KaplanMeierFitter().fit(patients["time"], patients["event"], entry=patients["entry"])
    np.testing.assert_allclose(table["observed"], expected.survival_function_at_times(table.index))
    assert table.eval("lower <= observed <= upper").mean() > 0.85


def test_the_check_of_proportional_hazards_is_the_score_test():
    patients, sites = cohort(120, coefficients={"z": 0.5, "u": 0}, sigma2=0.2)
    patients["time"] **= np.where(patients["u"] > 0, 2.5, 1)
    fit = bs.fit_frailty(patients, sites, formula="z + u", **LAPLACE)
    ordered = patients.sort_values("time")
    x, offset = ordered[["z", "u"]].to_numpy(), fit.frailties["mean"][ordered["site"]].to_numpy()
    beta = PHReg(ordered["time"].to_numpy(), x, offset=offset).fit().params
    score, information = np.zeros(6), np.zeros((6, 6))
    for rank in range(120):
        columns = np.hstack([x, x * rank, x * rank**2])[rank:]
        risks = np.exp(x @ beta + offset)[rank:]
        centred = columns - np.average(columns, axis=0, weights=risks)
        score, information = (
            score + centred[0],
            information + (centred.T * risks) @ centred / risks.sum(),
        )
    table = fit.check_proportional_hazards()
    for column, n in (("p_value", 4), ("shape_p_value", 6)):
        statistic = score[:n] @ np.linalg.solve(information[:n, :n], score[:n])
        assert table.loc["(all)", column] == pytest.approx(
            stats.chi2.sf(statistic, n - 2), rel=1e-3
        )
    assert table.loc["u", "p_value"] < 0.01 < table.loc["z", "p_value"]


@pytest.mark.parametrize("formula", ["z + C(code)", "over_time(z) + C(code) + (1 | ward)"])
def test_sparse_columns_give_what_dense_ones_do(formula, monkeypatch):
    table, sites = cohort(1600, effect=1, coefficients={"z": 0.4}, censoring=0.2)
    table = table.assign(
        code=table.index % 40, ward=table.index % 7, entry=table["time"] * (table.index % 3) / 4
    )
    options = LAPLACE | {"formula": formula, "entry_col": "entry", "n_replicates": 19, "rng": 1}
    sparse = bs.scan_survival(table, sites, **options)
    assert sparse.fit._fitted.likelihood.predictor.column_algebra.departures is not None
    monkeypatch.setattr("bayescan._common.columns._FEWEST_COLUMNS", 99)
    dense = bs.scan_survival(table, sites, **options)
    for read in (
        lambda r: r.coefficients,
        lambda r: r.fit.check_proportional_hazards(),
        lambda r: r.clusters,
    ):
        pd.testing.assert_frame_equal(read(sparse), read(dense), rtol=1e-4, atol=1e-6)
