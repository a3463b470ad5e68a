"""The calibrated test, the posterior over windows, and what the first sentence makes of them."""

import re
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy import stats
from scipy.special import logsumexp, softmax

import bayescan as bs
from bayescan._field.scan.gaussian import gaussian_problem
from bayescan._inference import revisiting
from bayescan._tables.formula.words import formula_words
from tests import shared
from tests.benchmarks import verdicts
from tests.helpers import CORNER, LAPLACE, cohort, discs, planar, points


def words(result):
    return " ".join(result.summary().split())


class Dense:
    """The posterior over windows from its definition: dense normal laws, one for each grid
    point."""

    def __init__(self, result):
        fit, counts = result._findings.fit, result._study.counts
        self.factors = fit.calibration(result._findings.windows(), 0).factors
        self.information, self.linear = fit.linearised.information, fit.linearised.linear
        found = discs(planar(result._study.sites), counts)
        self.masks = np.array([np.isin(range(len(counts)), window) for window in found], float)
        sizes = self.masks.sum(axis=1).astype(int)
        self.prior = 1 / sizes / np.bincount(sizes)[sizes]
        self.prior /= self.prior.sum()
        slices = self.factors._slices
        self.grid = [s2 * part.root @ part.root.T for part in slices for s2 in part.sigma2]
        masses = np.concatenate([part.log_weights for part in slices])
        self.log_masses = masses - [self.evidence(c, 0 * self.linear)[0] for c in self.grid]

    def evidence(self, covariance, linear):
        spread = np.eye(len(linear)) + covariance @ self.information
        posterior = np.linalg.solve(spread, covariance)
        return (linear @ posterior @ linear - np.linalg.slogdet(spread)[1]) / 2, posterior

    def models(self, linear):
        """Log evidences and posterior covariances, for H0 and then each window, by grid point."""
        added = [0, *(np.outer(mask, mask) for mask in self.masks)]
        found = [[self.evidence(c + extra, linear) for c in self.grid] for extra in added]
        logs = np.array([[value for value, _ in row] for row in found]) + self.log_masses
        return logs, np.array([[covariance for _, covariance in row] for row in found])

    def log_factors(self, linear):
        totals = logsumexp(self.models(linear)[0], axis=1)
        return totals[1:] - totals[0]


def test_the_posterior_over_windows_is_its_definition():
    sites = points(10)
    near = sites.distances([0])[0].argsort()[:3]
    heads = pd.Series(np.arange(10, 60, 5))
    patients = bs.simulate.survival(sites, heads, cluster=near, effect=0.7, sigma2=0.05, rng=2)
    result = bs.scan_survival(patients, sites, n_replicates=32, rng=1, **LAPLACE)
    dense, best = Dense(result), result.clusters.iloc[0]
    logs, covariances = dense.models(dense.linear)
    factors = dense.log_factors(dense.linear)
    anywhere = logsumexp(factors, b=dense.prior)
    assert result.selection.log_bayes_factor_any == pytest.approx(anywhere, abs=1e-4)
    shares = softmax(factors + np.log(dense.prior))
    np.testing.assert_allclose(result.membership, shares @ dense.masks, atol=1e-4)

    inside = np.isin(range(10), best["sites"])
    contrast = heads.to_numpy() * np.where(
        inside, 1 / heads[inside].sum(), -1 / heads[~inside].sum()
    )
    weights = softmax(logs + np.log(np.append(1, dense.prior))[:, None])
    means, sds = covariances @ dense.linear @ contrast, np.sqrt(covariances @ contrast @ contrast)
    assert np.log(best["shrunk_ratio"]) == pytest.approx((weights * means).sum(), abs=1e-3)
    below = (weights * stats.norm.cdf(np.log(best["shrunk_lower"]), means, sds)).sum()
    assert below == pytest.approx(0.025, abs=1e-3)
    # The far limit is the further of the mixture's, and that of a cluster in this very window.
    own = 1 + np.flatnonzero((dense.masks == inside).all(axis=1))[0]
    shares = weights * stats.norm.sf(np.log(best["shrunk_upper"]), means, sds)
    assert max(shares.sum(), shares[own].sum() / weights[own].sum()) == pytest.approx(
        0.025, abs=1e-3
    )


@pytest.mark.parametrize("direction", ["both", "high", "low"])
def test_data_and_replicates_get_one_sum_also_where_windows_are_pooled(direction):
    sites = points(120)
    patients = bs.simulate.survival(sites, 1200, sigma2=0.1, rng=1)
    result = bs.scan_survival(
        patients, sites, n_replicates=0, max_clusters=1, direction=direction, **LAPLACE
    )
    scanner = result._findings.fit.calibration(
        result._findings.windows(), result._findings.settings.sign
    )
    scanner.factors.replicates = lambda rng, count: np.tile(scanner.factors.data.linear, (count, 1))
    assert sum(len(part.steps) for part in scanner._parts) < np.count_nonzero(scanner.prior)
    assert sum(part.priors.sum() for part in scanner._parts) == pytest.approx(1)
    assert scanner.null_maxima((1,), range(1))[0] == pytest.approx(
        scanner.log_factors.max(), abs=1e-4
    )


@pytest.mark.parametrize("cell", ["Gaussian in distance", "`iid` on ρ = 0.8"])
def test_the_level_holds_where_the_fitted_model_alone_loses_it(cell):
    """Calibrated under that model, these raise 33% and 92% false alarms."""
    alarms = [verdicts.quietly(verdicts.null_trial, "France", cell, seed) for seed in range(40)]
    assert sum(outcome["stands out"] for outcome in alarms) <= 5


def test_rounded_times_get_an_interval_each_and_coarse_ones_a_warning():
    patients, sites = cohort(4000, censoring=0.2, shape=0.6)
    months = patients.assign(time=np.ceil(patients["time"] * 6))
    table = bs.fit_frailty(months, sites, **LAPLACE).baseline_hazard
    assert table["end"].tolist()[:10] == list(range(1, 11))
    with pytest.warns(bs.DataWarning, match="too coarse"):
        bs.fit_frailty(patients.assign(time=np.ceil(patients["time"] / 2)), sites, **LAPLACE)


def test_the_calibrated_test_decides_unless_it_is_switched_off():
    patients, sites = cohort(1000, 9, sigma2=0.5, rho=0.9)
    found = (
        bs.scan_survival(patients, sites, calibrate=c, rng=1, **LAPLACE) for c in (None, False)
    )
    calibrated, published = found
    first = calibrated.clusters.query("p_value <= 0.05").iloc[0]
    assert first["p_calibrated"] > 0.05
    assert (first["significant"], first["verdict"]) == (False, "differs")
    assert "No cluster stands out" in words(calibrated) and "does not stand out" in words(
        calibrated
    )
    assert published.clusters.loc[0, "significant"] and "raises false alarms" in words(published)
    untested = bs.scan_survival(patients, sites, n_replicates=0, **LAPLACE)
    assert untested.clusters["verdict"].isna().all() and "no verdict" in words(untested)


def test_a_window_that_only_the_calibrated_test_finds_is_kept(monkeypatch):
    from bayescan._survival.model.frailty import FrailtyScan

    def elsewhere(self, direction):
        return gaussian_problem(np.eye(25)[24] + np.arange(25) % 2 * 1e-3, np.eye(25), direction)

    monkeypatch.setattr(FrailtyScan, "problem", elsewhere)
    result = bs.scan_survival(*cohort(1500, effect=1), rng=1, **LAPLACE)
    assert result.clusters.query("significant")["sites"].tolist() == [CORNER]
    assert "Cluster 1 stands out: shorter" in words(result)
    assert result.published_clusters.loc[0, "sites"] == [24]


@pytest.mark.parametrize("secondary", ["disjoint", "sequential"])
def test_each_of_two_clusters_has_its_members(secondary):
    sites = bs.simulate.grid(9, 9)
    high, low = [0, 1, 9, 10], [70, 71, 79, 80]
    patients = bs.simulate.survival(sites, 4000, cluster=high, effect=1.5, rng=1)
    patients.loc[patients["site"].isin(low), "time"] *= np.exp(1.3)
    result = bs.scan_survival(
        patients, sites, secondary=secondary, n_replicates=199, rng=1, **LAPLACE
    )
    assert result.clusters.query("significant")["sites"].tolist() == [high, low]
    assert result.membership[result.membership > 0.5].index.tolist() == high + low


def test_a_failure_of_proportional_hazards_is_reported_with_its_weight():
    text = words(bs.scan_survival(*shared.leukaemia(), engine="laplace", rng=1, **shared.LEUKAEMIA))
    assert re.search(r"Proportional hazards fail \(p = \de-\d+\): the effects of age and wbc", text)
    assert "matters little for cluster 1" in text
    assert "add over_time(age) + over_time(wbc) to the formula" in text


def test_a_cluster_of_a_few_events_gives_a_warning():
    patients, options = shared.leukaemia()[0], shared.LEUKAEMIA | {"site_col": None}
    with pytest.warns(bs.DataWarning, match="Cluster 1 rests on 2 events"):
        bs.scan_survival(
            patients,
            x="xcoord",
            y="ycoord",
            method="logrank",
            n_replicates=19,
            alpha=0.5,
            rng=1,
            **options,
        )


def test_a_covariate_that_one_region_lacks_gives_a_warning():
    patients, sites = cohort(1000, coefficients={"z": 0.5})
    chance, options = (
        np.random.default_rng(1).random(1000),
        {"formula": "z", "missing": "indicator"},
    )
    bs.fit_frailty(patients.assign(z=patients["z"].mask(chance < 0.2)), sites, **LAPLACE, **options)
    patients["z"] = patients["z"].mask(chance < np.where(patients["site"].isin(CORNER), 0.4, 0.1))
    with pytest.warns(bs.DataWarning, match="missing more often in one region"):
        bs.fit_frailty(patients, sites, **LAPLACE, **options)


def test_sao_paulo():
    patients, sites, weights = shared.sao_paulo()
    options = shared.SAO_PAULO | {"engine": "laplace", "n_replicates": 99, "rng": 1}
    with pytest.warns(bs.DataWarning, match="Follow-up is shorter in cluster 1"):
        result = bs.scan_survival(patients, sites, weights=weights, **options)
    expected, found = shared.reference("sao_paulo")["all_cause"], result.coefficients["mean"]
    for term, value in found.rename(lambda name: name.replace("[T.", "").rstrip("]")).items():
        assert abs(value - expected["coef"][term]) < expected["se"][term]
    assert re.search(r"does not stand out: longer survival for [^.]* \(Campinas,", words(result))
    is_high = result.clusters["direction"] == "high"
    assert is_high.equals(result.clusters["shrunk_ratio"] > 1)
    assert result.clusters.query("n_sites > 300")["broad_slope"].all()
    assert not result.clusters["significant"].any()


def test_a_few_early_deaths_at_a_small_site_do_not_stand_out():
    """Sites do not differ. In each cohort, a site or two with under 30 patients is unlucky."""
    trials = [verdicts.null_trial("cantons", "No variation", seed) for seed in (14, 28, 55, 69, 72)]
    assert not any(trial["stands out"] for trial in trials)


@pytest.mark.parametrize("model", [{"formula": "clinic"}, {"strata": "clinic"}])
def test_nothing_stands_out_where_the_model_already_tells_the_sites_apart(model):
    sites = bs.simulate.grid(4, 4)
    table = bs.simulate.survival(sites, 480, rng=3)
    table["clinic"] = "clinic " + table["site"].astype(str)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = bs.scan_survival(table, sites, **LAPLACE, **model, n_replicates=99, rng=1)
    assert any("'clinic' identifies the site" in str(warning.message) for warning in caught)
    assert (result.clusters["p_calibrated"] == 1).all()


def test_no_count_stands_out_where_a_covariate_tells_the_sites_apart():
    sites = bs.simulate.grid(4, 4)
    table = pd.DataFrame(
        {"site": np.tile(sites.ids, 2), "people": 1000, "old": [0] * 16 + [1] * 16}
    )
    table["cases"] = np.random.default_rng(1).poisson(20, 32)
    table["clinic"] = "clinic " + table["site"].astype(str)
    columns = {"site_col": "site", "cases_col": "cases", "population_col": "people"}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        result = bs.scan_counts(
            table, sites, **columns, formula="old + clinic", calibrate=True, n_replicates=99, rng=1
        )
    assert (result.clusters["p_calibrated"] == 1).all()


def test_the_sensitivity_to_the_model_s_priors_is_that_of_scanning_with_them():
    options = LAPLACE | {"n_replicates": 39, "rng": 1}
    data = cohort(600, effect=0.6)
    table = bs.scan_survival(*data, **options).sensitivity().query("cluster == 1")
    row = table.set_index("priors").loc["model: weakly informative"]
    other = bs.scan_survival(*data, priors=bs.Priors.weakly_informative(), **options)
    assert row["log_bayes_factor"] == pytest.approx(other.selection.log_bayes_factor)
    assert row["shrunk_ratio"] == pytest.approx(other.clusters["shrunk_ratio"][0])
    # A prior for α that is √1000 times narrower raises the Bayes factor by nearly that.
    factors = table.set_index("priors")["log_bayes_factor"]
    gain = factors["model: α's variance 1"] - factors["as scanned"]
    assert gain == pytest.approx(np.log(1000) / 2, abs=0.5)


def test_a_compared_model_gives_its_own_ratio_for_another_model_s_cluster():
    result = bs.scan_survival(*cohort(900, effect=0.5), n_replicates=99, rng=1, **LAPLACE)
    own = result._findings.clusters[0]
    foreign = replace(own, columns=own.columns | {"shrunk_ratio": 9.0, "hazard_ratio": 9.0})
    (again,) = revisiting.tested_alike(result._findings, [foreign])
    assert again.columns == pytest.approx(own.columns) and again.test == own.test


@pytest.mark.parametrize(
    ("formula", "phrase"),
    [
        ("(x || g)", "g (as a random effect) and a random slope of x by g"),
        ("(x - 1 | g)", "a random slope of x by g"),
        ("(1 | a/b)", "a (as a random effect) and b within a (as a random effect)"),
    ],
)
def test_the_methods_name_every_group_term(formula, phrase):
    assert formula_words(formula) == phrase
