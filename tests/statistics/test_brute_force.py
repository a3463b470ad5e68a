import numpy as np
import pandas as pd
import pytest
import scipy.linalg
import statsmodels.api as sm
from lifelines import WeibullFitter
from lifelines.statistics import logrank_test
from scipy import stats
from scipy.special import xlogy

import bayescan as bs
from tests.helpers import COHORT, COUNTS, discs, first_tile, planar, points
from tests.statistics import definitions
from tests.statistics.definitions import DEFINITIONS

OPTIONS = {"n_replicates": 32, "rng": 3, "alpha": 1}
# At that level every window is a cluster, however few its events.
pytestmark = pytest.mark.filterwarnings("ignore:Cluster .* rests on")


def masks(sites, site, counts=None):
    windows = discs(
        planar(sites), np.bincount(site, minlength=len(sites)) if counts is None else counts
    )
    return [np.isin(site, window) for window in windows]


def assert_extremes(result, statistic, datasets, windows, extreme=max):
    """`datasets` are the observed data, then the replicates."""
    expected = [extreme(statistic(data, mask) for mask in windows) for data in datasets]
    found = [result.clusters.loc[0, "statistic"], *result.null_distribution]
    np.testing.assert_allclose(found, expected, rtol=1e-6)
    sign = 1 if extreme is max else -1
    reached = sign * np.array(expected) >= sign * expected[0] - 1e-7 * abs(expected[0])
    assert result.clusters.loc[0, "p_value"] == reached.mean()


def permuted(result, rows):
    return [rows, *(rows[order] for order in first_tile(result).order)]


@pytest.mark.parametrize("offset", [0, 1e6])
@pytest.mark.parametrize("name", DEFINITIONS)
def test_values_with_ties_shared_sites_and_an_offset(name, offset):
    (shape, prepare, statistic), rng = DEFINITIONS[name], np.random.default_rng(1)
    sites, values = points(10, grid=5), np.round(rng.standard_t(5, (24, *shape)) * 4) / 4
    values[1] = values[0]
    method = bs.statistics.HFSS(3) if name == "hfss" else name.upper()
    result = bs.scan(
        values + offset, sites, site_ids=rng.integers(0, 9, 24), method=method, **OPTIONS
    )
    rows = prepare(result._study.cube.reshape(values.shape) - offset)
    extreme = min if name == "mpfss-wilks" else max
    assert_extremes(
        result, statistic, permuted(result, rows), masks(sites, result._study.site), extreme
    )


@pytest.mark.parametrize("name", ["pfss", "npfss"])
def test_screens_that_drop_components_lose_nothing(name):
    sites = points(25)
    result = bs.scan(bs.simulate.curves(sites, n_times=30, rng=1), sites, method=name, **OPTIONS)
    assert result._findings.fit.problem(0).features.allowance > 0
    assert_extremes(
        result,
        DEFINITIONS[name][2],
        permuted(result, result._study.cube[:, 0]),
        masks(sites, np.arange(25)),
    )


def test_npfss_of_several_variables():
    sites, values = points(12), np.random.default_rng(1).normal(size=(12, 2, 3))
    result = bs.scan(values, sites, method="npfss", **OPTIONS)
    assert_extremes(
        result,
        definitions.functional_wilcoxon,
        permuted(result, values),
        masks(sites, np.arange(12)),
    )


def test_weighted_normal():
    sites, table = (
        points(12),
        pd.DataFrame(np.random.default_rng(1).lognormal(size=(12, 2)), columns=["v", "w"]),
    )
    result = bs.scan(table, sites, value_cols="v", weight_col="w", **OPTIONS)
    assert_extremes(
        result,
        definitions.weighted_normal,
        permuted(result, table.to_numpy()),
        masks(sites, np.arange(12)),
    )


@pytest.mark.parametrize(("direction", "sign"), [("high", 1), ("low", -1)])
@pytest.mark.parametrize("name", ["ug", "dffss"])
def test_direction(name, direction, sign):
    sites, values = points(12), np.random.default_rng(1).normal(size=(12, *DEFINITIONS[name][0]))

    def one_sided(x, w):
        if name == "dffss":
            return (sign * stats.ttest_ind(x[w], x[~w]).statistic).max()
        return definitions.gaussian(x, w) * (sign * (x[w].mean() - x.mean()) > 0)

    result = bs.scan(values, sites, method=name, direction=direction, **OPTIONS)
    assert set(result.clusters["direction"]) == {direction}
    assert_extremes(result, one_sided, permuted(result, values), masks(sites, np.arange(12)))


def poisson(cases, exposure, w):
    return sum(
        xlogy(cases[g].sum(), cases[g].sum() / exposure[g].sum()) * s
        for g, s in ((w, 1), (~w, 1), (w | ~w, -1))
    )


@pytest.mark.parametrize("rate", [0.004, 0.3, 0.95])
@pytest.mark.parametrize("name", ["poisson", "bernoulli"])
def test_counts(name, rate):
    sites, people = points(15), np.random.default_rng(1).integers(5, 400, 15)
    table = bs.simulate.counts(sites, pd.Series(people), rate=rate, rng=1)
    result = bs.scan_counts(table, sites, method=name, **COUNTS, **OPTIONS)
    drawn = first_tile(result).rows.reshape(32, 15)
    assert (drawn.sum(axis=1) == table["cases"].sum()).all()

    def ratio(cases, w):
        return poisson(cases, people, w) + (
            poisson(people - cases, people, w) if name == "bernoulli" else 0
        )

    assert_extremes(
        result, ratio, [table["cases"].to_numpy(), *drawn], masks(sites, np.arange(15), people)
    )


def test_adjusted_counts_use_a_poisson_regression():
    rng, sites = np.random.default_rng(1), points(12)
    table = pd.DataFrame(
        {
            "site": np.repeat(range(12), 3),
            "age": list("abc") * 12,
            "population": rng.integers(50, 900, 36),
        }
    )
    table["cases"] = rng.poisson(table["population"] * np.tile([0.01, 0.03, 0.1], 12))
    design = pd.get_dummies(table["age"], dtype=float)
    expected = (
        sm.GLM(table["cases"], design, sm.families.Poisson(), exposure=table["population"]).fit().mu
    )
    best = bs.scan_counts(table, sites, formula="age", **COUNTS, **OPTIONS).clusters.iloc[0]
    inside, cases = table["site"].isin(best["sites"]).to_numpy(), table["cases"].to_numpy()
    assert best["expected"] == pytest.approx(expected[inside].sum())
    assert best["statistic"] == pytest.approx(poisson(cases, expected, inside))
    rates = [cases[g].sum() / expected[g].sum() for g in (inside, ~inside)]
    assert best["relative_risk"] == pytest.approx(rates[0] / rates[1])


def tied_patients(n):
    sites = points(9)
    patients = bs.simulate.survival(sites, n, coefficients={"z": 0.7}, censoring=0.3, rng=2)
    return patients.assign(time=np.ceil(patients["time"] * n / 4)), sites


def test_exponential():
    patients, sites = tied_patients(50)
    result = bs.scan_survival(patients, sites, method="exponential", **COHORT, **OPTIONS)
    cohort = result._study.cohort
    rows = np.column_stack([cohort.event, cohort.exit])
    assert_extremes(
        result, lambda x, w: poisson(*x.T, w), permuted(result, rows), masks(sites, cohort.site)
    )


def test_the_log_rank_statistic_is_lifelines():
    patients, sites = tied_patients(60)
    for cluster in bs.scan_survival(
        patients, sites, method="logrank", **COHORT, **OPTIONS
    ).clusters.itertuples():
        a, b = (patients[patients["site"].isin(cluster.sites) == side] for side in (True, False))
        assert cluster.statistic == pytest.approx(
            logrank_test(a["time"], b["time"], a["event"], b["event"]).test_statistic
        )


@pytest.mark.parametrize(
    ("n", "extra"), [(40, {}), (300, {}), (300, {"strata": "group", "entry_col": "entry"})]
)
def test_the_log_rank_score_with_covariates(n, extra):
    patients, sites = tied_patients(n)
    patients = patients.assign(
        group=np.arange(n) % 2, entry=patients["time"] // 3 * (np.arange(n) % 3 == 0)
    )
    result = bs.scan_survival(
        patients, sites, method="logrank", formula="z", **COHORT, **extra, **OPTIONS
    )
    c, beta = result._study.cohort, result.coefficients.loc["z", "mean"]
    times, strata = np.unique(np.column_stack([c.exit, c.stratum])[c.event], axis=0).T[:, :, None]
    at_risk = (c.entry < times) & (c.exit >= times) & (c.stratum == strata)
    dying, risks = (
        at_risk & (c.exit == times) & c.event,
        at_risk * np.exp(beta * c.design.matrix[:, 0]),
    )
    d, r = dying.sum(axis=1), at_risk.sum(axis=1)

    def score(rows, w):
        share = risks[:, rows[w]].sum(axis=1) / risks.sum(axis=1)
        variance = (d * share * (1 - share) * (r - d) / np.maximum(r - 1, 1)).sum()
        return (dying[:, rows[w]].sum() - d @ share) ** 2 / variance

    assert_extremes(result, score, permuted(result, np.arange(n)), masks(sites, c.site))


@pytest.mark.parametrize("rho", [0, 0.6, 1])
def test_the_gaussian_frailty_scan_with_empty_sites(rho):
    sites, rng = bs.simulate.grid(4, 4), np.random.default_rng(1)
    links = (planar(sites) < 1.5) - np.eye(16)
    covariance = np.linalg.inv(
        min(rho, 0.999) * (np.diag(links.sum(axis=1)) - links) + (1 - min(rho, 0.999)) * np.eye(16)
    )[2:, 2:]
    values, windows = pd.Series(rng.normal(size=14), range(2, 16)), masks(sites, np.arange(2, 16))
    result = bs.scan_frailties(values, sites, rho=rho, n_replicates=1999, rng=1)
    white = np.linalg.inv(np.linalg.cholesky(covariance))
    data = white @ np.column_stack(
        [values, rng.multivariate_normal(np.ones(14), 4 * covariance, 2000).T]
    )

    def squares(*columns):
        return np.linalg.lstsq(white @ np.column_stack([np.ones(14), *columns]), data)[1]

    best = np.max([7 * np.log(squares() / squares(w)) for w in windows], axis=0)
    assert result.clusters.loc[0, "statistic"] == pytest.approx(best[0])
    assert stats.ks_2samp(best[1:], result.null_distribution).pvalue > 0.01


def test_an_extreme_first_window_is_not_screened_out():
    """A site of tiny expectation that draws a case is its replicate's best, and comes first."""
    sites, people = points(12), np.array([60, *[1000] * 11])
    table = pd.DataFrame({"site": range(12), "cases": [0, 1, 1, 1, *[2] * 8], "population": people})
    result = bs.scan_counts(table, sites, windows=bs.Circular(max_sites=1), **COUNTS, **OPTIONS)
    drawn, alone = first_tile(result).rows.reshape(32, 12), np.eye(12, dtype=bool)
    assert drawn[:, 0].any()
    assert_extremes(
        result,
        lambda cases, w: poisson(cases, people, w),
        [table["cases"].to_numpy(), *drawn],
        alone,
    )


def test_hfss_where_a_window_does_not_differ_along_a_leading_axis():
    """A pooled eigenvalue then equals a total one, to the last bit."""
    values = scipy.linalg.hadamard(8)[:, 1:5] * np.array([4.0, 3, 2, 1])
    sites = points(8)
    result = bs.scan(
        values, sites, method=bs.statistics.HFSS(2), windows=bs.Circular(max_sites=3), **OPTIONS
    )
    windows = [mask for mask in masks(sites, np.arange(8)) if mask.sum() <= 3]
    assert_extremes(
        result, lambda x, w: definitions.hotelling(x, w, 2), permuted(result, values), windows
    )


def test_weibull():
    patients, sites = tied_patients(60)
    result = bs.scan_survival(patients, sites, method="weibull", **COHORT, **OPTIONS)
    cohort, shape = result._study.cohort, WeibullFitter().fit(patients.time, patients.event).rho_
    rows = np.column_stack([cohort.event, cohort.exit**shape])
    expected = [
        max(poisson(*data.T, w) for w in masks(sites, cohort.site))
        for data in permuted(result, rows)
    ]
    found = [result.clusters.loc[0, "statistic"], *result.null_distribution]
    np.testing.assert_allclose(found, expected, rtol=1e-3)


@pytest.mark.parametrize(("direction", "sign"), [("high", 1), ("low", -1)])
def test_the_direction_of_counts(direction, sign):
    sites, people = points(15), np.random.default_rng(1).integers(5, 400, 15)
    table = bs.simulate.counts(sites, pd.Series(people), rate=0.1, rng=1)
    result = bs.scan_counts(table, sites, direction=direction, **COUNTS, **OPTIONS)

    def one_sided(cases, w):
        excess = cases[w].sum() / people[w].sum() - cases.sum() / people.sum()
        return poisson(cases, people, w) * (sign * excess > 0)

    drawn = [table["cases"].to_numpy(), *first_tile(result).rows.reshape(32, 15)]
    assert set(result.clusters["direction"]) == {direction}
    assert_extremes(result, one_sided, drawn, masks(sites, np.arange(15), people))
