"""The calibration of scans over time, and its cheap check."""

import itertools
import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import bayescan as bs
from bayescan._counts.background import departures
from bayescan._counts.background.drifts import (
    Drift,
    correlations_in_time,
    loadings,
    possible_drifts,
)
from bayescan._counts.background.margins import Margins, Table
from bayescan._counts.background.replicates import Columns, NoisyCases
from bayescan._counts.background.variances import drawn_variances, scores_of
from tests.benchmarks import surveillance as simulated
from tests.helpers import assert_same

PLACES = simulated.SITES.coordinates
BOTH = Margins(1, by_period=True)


def table_of(cases, margins=BOTH, trials=None):
    return Table(np.asarray(cases, float), np.ones(np.shape(cases)), trials, margins)


def replicates(table, count, variances=(0, 0), drift=Drift(0, 0.7), n_unsearched=0):  # noqa: B008
    places = PLACES[: len(table.cases)]
    null = NoisyCases(None, Columns(table, n_unsearched), places, [drift], np.array([variances]))
    return null.counts(np.random.default_rng(1), count)


def test_without_variation_replicates_are_permutations_of_the_dates():
    cases = np.array([[2, 0, 1], [0, 1, 1], [1, 1, 0]])
    drawn = replicates(table_of(cases), 6000)
    tables, counts = np.unique(drawn, axis=0, return_counts=True)
    law = stats.random_table(cases.sum(axis=1), cases.sum(axis=0))
    assert law.pmf(tables).sum() == pytest.approx(1)
    assert stats.chisquare(counts, 6000 * law.pmf(tables)).pvalue > 0.001


def test_without_variation_binomial_replicates_are_hypergeometric():
    trials = np.array([[3.0, 1], [2, 4]])
    drawn = replicates(table_of([[3, 0], [1, 2]], Margins(), trials), 6000).reshape(-1, 4)
    tables, counts = np.unique(drawn, axis=0, return_counts=True)
    law = stats.multivariate_hypergeom([3, 1, 2, 4], 6).pmf(tables)
    assert stats.chisquare(counts, 6000 * law / law.sum()).pvalue > 0.001
    assert law.sum() == pytest.approx(1)


@pytest.mark.parametrize("is_binomial", [False, True])
@pytest.mark.parametrize("margins", [*map(Margins._make, itertools.product((0, 1, 7), (0, 1)))])
def test_noisy_replicates_keep_the_margins(margins, is_binomial):
    rng = np.random.default_rng(1)
    trials = rng.integers(0, 40, (12, 30)).astype(float)
    table = table_of(
        rng.binomial(trials.astype(int), 0.1), margins, trials if is_binomial else None
    )
    columns = Columns(table, 20)
    drawn = replicates(table, 20, (0.5, 0.1), n_unsearched=20)
    cases = columns.added_up(table.cases)
    assert drawn.min() == 0 and (drawn.sum(axis=(1, 2)) == cases.sum()).all()
    if is_binomial:
        assert (drawn <= columns.added_up(trials)).all()
    for stratum in range(margins.site_cycle):
        own = columns.strata == stratum
        assert (drawn[..., own].sum(axis=2) == cases[:, own].sum(axis=1)).all()
    if margins.by_period:
        # A binomial case stays where it is if its site has nobody left in a vacant period.
        assert np.abs(drawn.sum(axis=1) - cases.sum(axis=0)).mean() <= 0.05 * is_binomial


@pytest.mark.parametrize("margins", [Margins(), Margins(0, True), BOTH, Margins(7, True)])
def test_scores_and_information_against_dense_matrices(margins):
    rng = np.random.default_rng(1)
    # The trace over sites times that over periods is exact where the means are a product.
    means = 1e5 * np.outer(rng.uniform(1, 3, 8), rng.uniform(1, 3, 2).repeat(7))
    table = Table(rng.poisson(means).astype(float), means, None, margins)
    drifts = possible_drifts(8, 14, margins)
    found = scores_of(table, PLACES[:8], drifts)
    site, period = np.indices(means.shape).reshape(2, -1)
    design = [np.zeros((site.size, 1))]
    if margins.site_cycle:
        design.append(pd.get_dummies(site * 7 + period % margins.site_cycle).to_numpy(float))
    if margins.by_period:
        design.append(pd.get_dummies(period).to_numpy(float))
    roots = np.sqrt(table.means.ravel())
    weighted = np.hstack(design) * roots[:, None]
    projection = np.eye(site.size) - weighted @ np.linalg.pinv(weighted)
    matrices = [projection]
    for scale, rho in drifts:
        basis = loadings(PLACES[:8], scale).toarray()
        covariance = np.kron(basis @ basis.T, correlations_in_time(rho, 14))
        matrices.append(projection @ (covariance * np.outer(roots, roots)) @ projection)
    residuals = table.residuals.ravel() / roots
    squares = [residuals @ matrix @ residuals for matrix in matrices]
    np.testing.assert_allclose(found.scores + found.own_pairs, squares, rtol=0.01)
    np.testing.assert_allclose(found.own_pairs, list(map(np.trace, matrices)), rtol=0.01)
    traces = [[np.vdot(one, other) for other in matrices] for one in matrices]
    np.testing.assert_allclose(found.information, traces, rtol=0.01)


@pytest.mark.parametrize("is_binomial", [False, True])
def test_the_variances_of_replicates_are_found_again(is_binomial):
    trials = np.full((64, 200), 12.0) if is_binomial else None
    flat = table_of(np.full((64, 200), 4), BOTH, trials)
    (cases,) = replicates(flat, 1, (0.4, 0.05), Drift(1, 0.7))
    drifts = [Drift(1, 0.7), Drift(0, 0.9)]
    found = scores_of(table_of(cases, BOTH, trials), PLACES, drifts)
    medians = np.median(drawn_variances(found, np.random.default_rng(1)), axis=0)
    assert medians[:2] == pytest.approx([0.4, 0.05], rel=0.25) and medians[2] < 0.005


TESTS = {
    "variance 1.5": departures.of_cells,
    "weekdays": departures.of_weekdays,
    "site and week": departures.of_spells,
    "uneven": departures.of_sites,
    "drift": departures.of_periods,
}


@pytest.mark.parametrize("kind", TESTS)
def test_each_check_holds_its_level_and_finds_its_departure(kind):
    rng = np.random.default_rng(1)
    margins = Margins() if kind in ("uneven", "drift") else BOTH

    def p_value(means):
        return TESTS[kind](table_of(rng.poisson(means), margins)).p_value

    quiet = [p_value(np.full((16, 28), level)) for level in (0.05, 5) for _ in range(150)]
    assert np.mean(np.less(quiet, 0.05)) < 0.09
    assert np.median([p_value(3 * simulated.NULLS[kind](rng)) for _ in range(9)]) < 0.005


def scan(kind, model, seed, is_prospective=True, factor=1, **options):
    rng = np.random.default_rng(seed)
    means = simulated.NULLS[kind](rng)
    means[simulated.DISTANCES[27] <= 1, -3:] *= factor
    table = simulated.table_of(means, model, rng)
    return simulated.scan(table, model, is_prospective, rng=seed, **options)


@pytest.mark.parametrize(
    ("model", "is_prospective"), [("permutation", True), ("poisson", False), ("bernoulli", True)]
)
def test_overdispersion_raises_no_alarms_once_calibrated(model, is_prospective):
    options = {"calibrate": True, "n_replicates": 31, "alpha": 0.1}
    rows = pd.concat(
        scan("variance 1.5", model, seed, is_prospective, **options).clusters for seed in range(10)
    )
    assert (rows["p_value"] <= 0.1).sum() >= 5 > 3 >= rows["significant"].sum()


@pytest.mark.parametrize("is_prospective", [True, False])
def test_an_outbreak_does_not_count_as_ordinary(is_prospective):
    result = scan("weekdays", "poisson", 1, is_prospective, 12, calibrate=True, gumbel=True)
    row = result.clusters.iloc[0]
    background = result.to_dict()["background"]
    assert row["verdict"] == "stands out" and row["sites"] == [19, 26, 27, 28, 35]
    assert background["weekdays"] and background["dispersion"] < 1.1
    assert background["drift_sd"] < 0.15
    if is_prospective:
        assert row["recurrence_days"] > 1e6 and "years" in result.summary()


def test_a_calibrated_scan_is_repeatable_and_comes_back_whole():
    rng = np.random.default_rng(1)
    table = simulated.table_of(simulated.NULLS["uneven"](rng), "poisson", rng)
    options = {"calibrate": True, "rng": 1, "n_replicates": 70}
    result = simulated.scan(table, "poisson", True, **options)
    other = table.sample(frac=1, random_state=1).astype({"site": str})
    again = simulated.scan(other, "poisson", True, n_jobs=2, **options)
    assert_same(result, again)
    np.testing.assert_array_equal(result._findings.maxima[1], again._findings.maxima[1])
    loaded = bs.load(result.save("r.bayescan"))
    assert loaded.to_dict() == result.to_dict() and str(loaded) == str(result)
    assert loaded.filter(max_sites=2).clusters.equals(result.filter(max_sites=2).clusters)


def test_a_purely_temporal_scan_allows_for_weekdays():
    days = pd.date_range("2024-01-01", periods=92)
    rates = np.where(days.dayofweek == 0, 40, 15)
    table = pd.DataFrame({"site": 0, "day": days, "cases": np.random.default_rng(1).poisson(rates)})
    options = {
        "site_col": "site",
        "cases_col": "cases",
        "date_col": "day",
        "population": pd.Series([100, 200], [0, 1]),
        "windows": bs.Cylinders(
            period="day", max_periods=3, prospective=True, purely_temporal=True
        ),
        "direction": "high",
        "n_replicates": 99,
        "rng": 1,
    }
    sites = bs.simulate.grid(1, 2)
    with pytest.warns(bs.DataWarning, match="weekday pattern.*calibrate=True"):
        assert bs.scan_counts(table, sites, **options).clusters.loc[0, "significant"]
    assert not bs.scan_counts(table, sites, calibrate=True, **options).clusters["significant"].any()


def test_the_check_names_what_it_finds_and_spares_an_outbreak():
    assert not scan("clean", "permutation", 1, factor=8, n_replicates=19).warnings
    (warning,) = scan("variance 1.5", "permutation", 1, n_replicates=19).warnings
    assert "overdispersion" in str(warning) and "calibrate=True" in str(warning)
    (warning,) = scan("weekdays", "permutation", 1, n_replicates=19).warnings
    assert "adjust_weekday=True" in str(warning)
    assert not scan("weekdays", "permutation", 1, n_replicates=19, adjust_weekday=True).warnings


@pytest.mark.parametrize(("n_sites", "n_days", "n_cases"), [(2, 2, 3), (3, 20, 2), (9, 4, 400)])
@pytest.mark.parametrize("model", simulated.MODELS)
def test_tiny_data_can_be_calibrated(model, n_sites, n_days, n_cases):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(itertools.product(range(n_sites), range(n_days)), columns=["site", "day"])
    table["cases"] = rng.multinomial(n_cases - 2, np.full(len(table), 1 / len(table)))
    table.loc[[0, len(table) - 1], "cases"] += 1
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        result = bs.scan_counts(
            table.assign(people=30),
            bs.simulate.grid(1, n_sites),
            site_col="site",
            cases_col="cases",
            date_col="day",
            windows=bs.Cylinders(bs.Circular(max_share=0.7), period=1),
            calibrate=True,
            n_replicates=19,
            rng=1,
            **simulated.MODELS[model],
        )
    assert 0.05 <= result.clusters.loc[0, "p_calibrated"] <= 1 and "nan" not in result.summary()
