"""Clusters judged together, and the answers that a result gives when none stands out."""

import functools
import math

import lifelines
import numpy as np
import pandas as pd
import pytest
from scipy.special import logsumexp, softmax

import bayescan as bs
from bayescan._common import limits
from bayescan._common.threads import stream
from bayescan._field.scan import dense_factors
from tests.helpers import COUNTS, LAPLACE, assert_same, discs, planar, points

SITES = bs.simulate.grid(8, 8)
FIRST, SECOND = [0, 1, 8, 9], [54, 55, 62, 63]
QUICK = {"calibrate": True, "n_replicates": 39, "rng": 1}


def words(result):
    return " ".join(result.summary().split())


def table_of(effects, cases=60, seed=1, sd=0.03):
    rng = np.random.default_rng(seed)
    means = cases * np.exp(effects + sd * rng.standard_normal(len(effects)))
    return pd.DataFrame({"site": range(len(means)), "population": 1e4, "cases": rng.poisson(means)})


def planted(first, second=0.0):
    return first * np.isin(range(64), FIRST) + second * np.isin(range(64), SECOND)


@functools.cache
def scanned(first, second=0.0, **options):
    return bs.scan_counts(table_of(planted(first, second)), SITES, **COUNTS, **QUICK | options)


def calibration(result, direction=0):
    return result._findings.fit.calibration(result._findings.windows(), direction)


@pytest.mark.parametrize("direction", [0, -1])
def test_the_statistic_is_its_definition_in_dense_matrices(direction):
    sites = points(12)
    result = bs.scan_counts(table_of(np.zeros(12), sd=0.2), sites, **COUNTS, **QUICK)
    scanner = calibration(result, direction)
    factors = scanner.factors
    information = factors.data.information
    masks = np.array([np.isin(range(12), w) for w in discs(planar(sites), np.ones(12))], float)
    sizes = masks.sum(axis=1).astype(int)
    prior = 1 / sizes / np.bincount(sizes)[sizes]
    prior /= prior.sum()
    grid = np.array([s * part.root @ part.root.T for part in factors._slices for s in part.sigma2])
    variances = 3.5 * (1 / factors.data.diagonal.mean() + np.concatenate(
        [part.sigma2 for part in factors._slices]
    ))  # fmt: skip

    def model(covariances, linear):
        spread = np.eye(12) + covariances @ information
        posterior = np.linalg.solve(spread, covariances)
        evidence = (posterior @ linear @ linear - np.linalg.slogdet(spread)[1]) / 2
        return evidence, linear - posterior @ linear @ information

    log_masses = np.concatenate([part.log_weights for part in factors._slices])
    log_masses = log_masses - model(grid, np.zeros(12))[0]
    forms = np.array([model(grid, information @ mask)[1] @ mask for mask in masks])
    shrinkage = 1 / (1 + variances * forms)

    def statistic(linear):
        covariances, is_free, log_sums = grid, np.ones(len(masks), bool), []
        for _ in range(3):
            evidence, residuals = model(covariances, linear)
            weights, scores = softmax(log_masses + evidence), masks @ residuals.T
            each = np.sqrt(shrinkage) * np.exp(variances * shrinkage * scores**2 / 2) @ weights
            each *= is_free & ((direction * scores @ weights > 0) | (not direction))
            log_sums.append(np.log(prior @ each + 1e-300))
            best = masks[each.argmax()]
            covariances = covariances + variances[:, None, None] * np.outer(best, best)
            is_free &= masks @ best == 0
        return logsumexp(np.cumsum(log_sums), b=np.array([4, 2, 1]) / 7)

    observed = statistic(factors.data.linear)
    drawn = np.array([statistic(b) for b in factors.replicates(stream(5, 0), 32)[:6]])
    expected = drawn - observed + scanner.log_factors.max()
    np.testing.assert_allclose(scanner.null_maxima((5,), range(6)), expected, atol=1e-3)


def test_a_cluster_in_the_model_is_one_more_covariate_of_the_values():
    values = bs.simulate.values(SITES, rho=0.5, rng=1)
    factors = calibration(bs.scan(values, SITES, method="ug", **QUICK)).factors
    inside = np.isin(range(64), FIRST)
    factors.shift_variance = 1e7
    factors._df -= 1  # Only a flat prior costs a degree of freedom.
    tile = factors.tile(None, 0)
    tile.condition(np.tile(inside, (32, 1)).astype(float))
    refitted = factors.origin.given(inside).factors().tile(None, 0)
    np.testing.assert_allclose(tile._table, refitted._table, atol=1e-4)
    np.testing.assert_allclose(tile._log2_weights, refitted._log2_weights, atol=1e-2)


@pytest.mark.parametrize("most_dense", [1000, 10])
@pytest.mark.parametrize(("first", "second"), [(0.5, 0.5), (1.2, -0.5)])
def test_clusters_do_not_mask_each_other(first, second, most_dense, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", most_dense)
    result = bs.scan_counts(table_of(planted(first, second)), SITES, **COUNTS, **QUICK)
    found = result.clusters.query("significant").set_index("cluster")
    assert sorted(found["sites"]) == [FIRST, SECOND]
    for row in found.itertuples():
        truth = math.exp(first if row.sites == FIRST else second)
        assert row.shrunk_lower < truth < row.shrunk_upper
        assert row.direction == ("high" if truth > 1 else "low")
    assert result.membership[result.membership > 0.5].index.tolist() == FIRST + SECOND


@pytest.mark.parametrize("most_dense", [1000, 10])
def test_two_clusters_of_values_stand_out(most_dense, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", most_dense)
    values = np.random.default_rng(1).standard_normal(64) + planted(9, 4)
    found = bs.scan(values, SITES, method="ug", **QUICK).clusters
    assert found["sites"].tolist() == [FIRST, SECOND] and found["significant"].all()


def test_sparse_covariances_are_the_dense_ones(monkeypatch):
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", 10)
    values = bs.simulate.values(SITES, rho=0.9, rng=1)
    covariance = calibration(bs.scan(values, SITES, **QUICK)).factors.covariances[-1]
    field = covariance._field
    prior = field.factor.solve(np.eye(64))[np.ix_(field.rows, field.rows)]
    matrix = covariance._variance * prior + np.diag(1 / covariance._noise_precision[:, 0])
    inverse = np.linalg.inv(matrix)
    precision = inverse - np.outer(inverse.sum(0), inverse.sum(0)) / inverse.sum()
    np.testing.assert_allclose(covariance.precision_times(np.eye(64)), precision, atol=1e-8)
    log_det = np.linalg.slogdet(matrix)[1] + np.log(inverse.sum() / 64)
    assert covariance.log_det == pytest.approx(log_det)
    rng = np.random.default_rng(1)
    drawn = covariance.coloured(rng.standard_normal((4000, 64)), rng)
    np.testing.assert_allclose(np.cov(drawn.T), matrix, atol=0.2 * matrix.max())


def test_a_pruned_grid_in_single_precision_gives_the_same_factors(monkeypatch):
    result = bs.scan_counts(table_of(planted(0.5), 5000, sd=0.2), SITES, **COUNTS, **QUICK)
    exact = calibration(result)
    log_factors = exact.log_factors
    monkeypatch.setattr(dense_factors, "_MANY_SITES", 10)
    quick = calibration(result)
    assert len(quick.factors.weights) < len(exact.factors.weights)
    np.testing.assert_allclose(quick.log_factors, log_factors, atol=0.1)


def test_the_mirror_of_a_strong_cluster_is_not_listed():
    result = scanned(1.2)
    assert result.published_clusters["significant"].sum() > 1
    assert result.clusters["sites"].tolist() == [FIRST]
    assert "the model of the whole map does not set it apart" in words(result)


def test_a_slope_is_described_as_one():
    effects = 0.08 * SITES.coordinates[:, 0] / np.diff(np.unique(SITES.coordinates[:, 0]))[0]
    result = bs.scan_counts(table_of(effects), SITES, **COUNTS, **QUICK)
    broad = result.clusters.query("n_sites >= 16")
    assert len(broad) and broad["broad_slope"].all() and not result.clusters["significant"].any()
    assert "is a broad slope of the map" in words(result) and "well be chance" not in words(result)


def test_chance_is_claimed_only_where_the_tests_agree():
    assert "could well be chance" in words(scanned(0))
    results = [scanned(effect) for effect in (0.2, 0.24, 0.28)]
    disputed = [result for result in results if result.published_clusters["significant"].any()]
    assert disputed and not any("could well be chance" in words(result) for result in disputed)


def test_replicates_stop_early_alike_on_any_threads():
    one, three = (scanned(0, n_replicates=999, n_jobs=n_jobs) for n_jobs in (1, 3))
    assert_same(one, three)
    n_drawn = len(one._findings.maxima[1]) + 1
    assert n_drawn < 500 and one.clusters.loc[0, "p_calibrated"] == pytest.approx(50 / n_drawn)
    assert f"stopped at {n_drawn}" in words(one) and len(one.null_distribution) == 999


@pytest.mark.parametrize("most_dense", [1000, 10])
def test_the_variation_is_that_of_the_sites(most_dense, monkeypatch):
    monkeypatch.setattr(limits, "MAX_DENSE_SITES", most_dense)
    effects = 0.3 * np.random.default_rng(2).standard_normal(64)
    found = bs.scan_counts(table_of(effects, 300, sd=0), SITES, **COUNTS, **QUICK).variation
    truth = math.exp(0.954 * effects.std(ddof=1))
    assert found["lower"] < truth < found["upper"] < truth * 1.05
    assert found["log_bayes_factor"] > 100


def test_the_evidence_against_a_flat_map_is_its_integral():
    result = scanned(0)
    factors = calibration(result).factors
    information, linear = factors.data.information, factors.data.linear
    sds = -np.log1p(-(np.arange(400) + 0.5) / 400) / math.log(10)  # P(sd > 1) = 0.1.
    evidences, masses = [], []
    for part in factors._slices:
        covariances = sds[:, None, None] ** 2 * (part.root @ part.root.T)
        spread = np.eye(64) + covariances @ information
        fit = np.linalg.solve(spread, covariances) @ linear @ linear
        evidences.append(np.exp((fit - np.linalg.slogdet(spread)[1]) / 2).mean())
        masses.append(math.exp(part.log_mass))
    expected = math.log(np.average(evidences, weights=masses))
    assert result.variation["log_bayes_factor"] == pytest.approx(expected, abs=0.02)
    assert "There is no sign that" in words(result)


def test_the_detectable_ratio_has_about_its_power():
    ratio = scanned(0, n_replicates=999, n_jobs=1).detectable_ratio(FIRST)
    options = COUNTS | QUICK | {"max_clusters": 1}
    tables = (table_of(planted(math.log(ratio)), seed=seed) for seed in range(2, 22))
    n_found = sum(bs.scan_counts(t, SITES, **options).clusters["significant"][0] for t in tables)
    assert 11 <= n_found <= 19
    assert scanned(0, direction="low").detectable_ratio(FIRST) < 1


def test_questions_that_a_scan_cannot_answer_are_refused():
    for sites in ([], list(range(64)), ["nowhere"]):
        with pytest.raises(bs.InputError, match="sites"):
            scanned(0).detectable_ratio(sites)
    plain = scanned(0, calibrate=False)
    assert plain.variation is None
    for question in (plain.detectable_ratio, plain.sensitivity, plain.impact, plain.follow_up):
        with pytest.raises(bs.InputError):
            question()


def test_a_joint_result_is_saved_and_filtered_whole():
    result = scanned(1.2, -0.5)
    loaded = bs.load(result.save("r.bayescan"))
    assert (loaded.to_dict(), str(loaded)) == (result.to_dict(), str(result))
    pd.testing.assert_frame_equal(loaded.filter(max_sites=32).clusters, result.clusters)
    filtered = loaded.filter(max_sites=3).clusters
    assert filtered["n_sites"].max() <= 3 and filtered.loc[0, "significant"]
    for whole in (FIRST, SECOND):
        assert any(set(part) < set(whole) for part in filtered["sites"])


def test_other_priors_move_the_ratio_and_not_a_clear_verdict():
    result = scanned(1.2)
    table = result.sensitivity().set_index("priors")
    columns = ["p_calibrated", "verdict", "shrunk_ratio", "shrunk_upper"]
    assert table.loc["as scanned", columns].tolist() == result.clusters.loc[0, columns].tolist()
    assert set(table["verdict"]) == {"stands out"} and set(table["n_standing"]) == {1}
    assert table["shrunk_ratio"].nunique() == 5


def test_follow_up_is_the_reverse_kaplan_meier_curve_and_uneven_loss_is_warned_of():
    rng = np.random.default_rng(1)
    patients = bs.simulate.survival(SITES, 4000, cluster=FIRST, effect=-0.9, rng=1)
    inside = patients["site"].isin(FIRST)
    lost = rng.exponential(np.where(inside, 1, 8) * patients["time"].median())
    patients["event"] = patients["event"].astype(bool) & (patients["time"] < lost)
    patients["time"] = np.minimum(patients["time"], lost)
    with pytest.warns(bs.DataWarning, match="Follow-up is shorter in cluster 1"):
        result = bs.scan_survival(patients, SITES, **LAPLACE, **QUICK)
    inside = patients["site"].isin(result.clusters.loc[0, "sites"])
    times = patients["time"].quantile([0.2, 0.6]).to_numpy()
    found = result.follow_up(times).query("cluster == 1")
    for column, rows in (("lost_inside", patients[inside]), ("lost_outside", patients[~inside])):
        reverse = lifelines.KaplanMeierFitter().fit(rows["time"], ~rows["event"])
        np.testing.assert_allclose(found[column], 1 - reverse.predict(times))


def test_the_summary_and_the_report_give_the_absolute_effect():
    patients = bs.simulate.survival(SITES, 3000, cluster=FIRST, effect=0.9, rng=1)
    result = bs.scan_survival(patients, SITES, **LAPLACE, **QUICK)
    row = result.impact().iloc[0]
    inside = patients[patients["site"].isin(FIRST)]
    observed = lifelines.KaplanMeierFitter().fit(inside["time"], inside["event"])
    assert row["survival_inside"] == pytest.approx(observed.predict(row["time"]), abs=0.05)
    assert f"is {row['survival_inside']:.1%}, against" in words(result)
    assert f"{row['excess_events']:.0f} more events" in words(result)
    assert {"impact_1", "ratios"} <= result._page().figures.keys()
    assert result.to_dict()["impact"][0]["difference"] == pytest.approx(row["difference"])
    assert result.plot_impact().lines[-1].get_ydata().min() < -0.1


def test_excess_cases_and_exceedance_of_counts():
    result = scanned(1.2)
    row = result.impact().iloc[0]
    assert row["excess_cases_lower"] < 4 * 60 * (math.exp(1.2) - 1) < row["excess_cases_upper"]
    assert result.fit.exceedance(1.5)["flag"].dropna().to_dict() == dict.fromkeys(FIRST, "high")
