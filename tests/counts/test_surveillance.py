"""The options of surveillance: times, networks, centres, limits, overlap and intervals."""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import optimize, stats
from scipy.sparse.csgraph import floyd_warshall
from scipy.spatial.distance import cdist

import bayescan as bs
from bayescan._counts.model import intervals
from tests.cli.test_commands import found as by_command
from tests.counts.test_cylinders import (
    DAYS,
    MODELS,
    N_DAYS,
    N_SITES,
    PEOPLE,
    SITES,
    WHERE,
    cylinders,
    margins,
    panel,
    replicate_cases,
)
from tests.helpers import COUNTS, assert_same

pytestmark = pytest.mark.filterwarnings("ignore:Apart from any significant cluster")
QUICK = {"n_replicates": 32, "rng": 1, "n_jobs": 1}


def scan(table, windows, **options):
    return bs.scan_counts(table, SITES, windows=windows, **WHERE | PEOPLE | QUICK | options)


def cube(table, column):
    return table[column].to_numpy(float).reshape(N_SITES, N_DAYS, 3).sum(axis=2)[None]


def test_numbered_periods_are_days_by_another_name():
    table = panel(1)
    dated = scan(table, bs.Cylinders(period="2 days", prospective=True))
    times = (table["day"] - DAYS[3]).dt.days
    numbered = scan(table.assign(day=times), bs.Cylinders(period=2, prospective=True))
    np.testing.assert_array_equal(dated.null_distribution, numbered.null_distribution)
    row = numbered.clusters.iloc[0]
    assert (row["start"], row["end"]) == ((dated.clusters.loc[0, "start"] - DAYS[3]).days, 4)
    assert row["recurrence_days"] == 2 / row["p_value"] and "units of time" in numbered.summary()
    assert numbered.timeline()["start"].tolist() == [-3, -1, 1, 3]
    assert bs.load(numbered.save("r.bayescan")).to_dict() == numbered.to_dict()
    assert numbered.plot_timeline().get_xlim() == (-3.5, 4.5)


def test_ranges_of_time_against_brute_force():
    table = panel(1)
    windows = bs.Cylinders(
        period="day", max_periods=3, start_range=(DAYS[2], DAYS[3]), end_range=(DAYS[3], DAYS[6])
    )
    result = scan(table, windows, direction="high")
    people = cube(table, "people")
    masks = list(cylinders(people.sum(axis=(0, 2)), [(2, 4), (2, 5), (3, 4), (3, 5), (3, 6)]))
    statistic = MODELS["poisson"][1]
    assert result.n_windows == len(masks)
    assert result.clusters.loc[0, "statistic"] == pytest.approx(
        max(statistic(cube(table, "cases"), people, mask, 1) for mask in masks)
    )


@pytest.mark.parametrize("model", ["poisson", "bernoulli", "permutation"])
def test_limits_on_risk_and_cases_hold_in_data_and_replicates(model):
    options, statistic = MODELS[model]
    table = panel(1)
    limits = {"min_relative_risk": 1.9, "max_relative_risk": 0.2, "min_cases": 7}
    windows = bs.Cylinders(period="day", max_periods=2)
    result = bs.scan_counts(table, SITES, windows=windows, **WHERE | QUICK | options | limits)
    people = cube(table, "people")
    spans = [(start, start + n) for n in (1, 2) for start in range(N_DAYS + 1 - n)]

    def best(cases):
        sizes = margins(cases, None) if model == "permutation" else people[0]
        expected = sizes * cases.sum() / sizes.sum()
        values = [0]
        for mask in cylinders(sizes.sum(axis=1), spans):
            risk = cases[0, mask].sum() / expected[mask].sum()
            if model != "permutation":
                risk /= cases[0, ~mask].sum() / expected[~mask].sum()
            if risk <= 0.2 or (risk >= 1.9 and cases[0, mask].sum() >= 7):
                values.append(abs(statistic(cases, people, mask, 1)))
        return max(values)

    found = [result.clusters.loc[0, "statistic"], *result.null_distribution[:3]]
    assert found == pytest.approx([*map(best, [cube(table, "cases"), *replicate_cases(result, 3)])])


def spatial(windows=None, **options):
    sites = bs.simulate.grid(5, 5)
    table = bs.simulate.counts(sites, cluster=[0, 1, 5, 6, 7], effect=0.6, rng=1)
    return bs.scan_counts(table, sites, windows=windows, **COUNTS | QUICK | options)


def test_a_spatial_scan_takes_a_limit_on_risk():
    risk = spatial().clusters.loc[0, "relative_risk"]
    assert spatial(max_relative_risk=0.1, direction="high").clusters.loc[0, "relative_risk"] == risk
    limited = spatial(min_relative_risk=risk + 0.01, direction="high").clusters
    assert (limited["relative_risk"] >= risk + 0.01).all()


def test_a_network_is_its_shortest_paths():
    rng = np.random.default_rng(1)
    pairs = [(site, site + 1) for site in range(24)] + [(0, 12), (7, 20), (20, 7)]
    links = pd.DataFrame(pairs, columns=["from", "to"]).assign(length=rng.uniform(1, 9, 27))
    matrix = np.zeros((25, 25))
    matrix[links["to"], links["from"]] = links["length"]
    matrix[links["from"], links["to"]] = links["length"]
    paths = pd.DataFrame(floyd_warshall(matrix))
    along = spatial(bs.Circular(network=links.iloc[::-1, [2, 0, 1]], max_radius=20))
    assert_same(along, spatial(bs.Circular(distances=paths, max_radius=20)))
    assert bs.load(along.save("r.bayescan")).n_windows == along.n_windows
    everywhere = list(itertools.combinations(range(25), 2))
    assert_same(spatial(bs.Circular(network=everywhere)), spatial())


def test_centres_that_are_not_sites():
    points = pd.DataFrame({"x": [0.6, 3.1], "y": [0.45, 2.8]}, ["well", "mill"])
    with pytest.warns(bs.DataWarning, match="look like degrees"):
        centres = bs.Sites.from_frame(points)
    result = spatial(bs.Circular(centres=centres))
    distances = cdist(points, bs.simulate.grid(5, 5).coordinates)
    sets = [np.flatnonzero(row <= radius) for row in distances for radius in row]
    listed = spatial(bs.Windows.from_sets(sets, max_share=0.5))
    np.testing.assert_allclose(result.null_distribution, listed.null_distribution)
    row = result.clusters.iloc[0]
    assert (row["sites"], row["centre"]) == (listed.clusters.loc[0, "sites"], "well")
    assert row["radius"] == pytest.approx(distances[0, row["sites"]].max())
    assert bs.load(result.save("r.bayescan")).n_windows == listed.n_windows


RULES = {
    "no-centre-in-other": lambda is_held, holds: not is_held and not holds,
    "no-centre-in-better": lambda is_held, holds: not is_held,
    "no-centre-in-worse": lambda is_held, holds: not holds,
    "no-mutual-centres": lambda is_held, holds: not (is_held and holds),
}


@pytest.mark.parametrize("rule", RULES)
def test_a_rule_of_overlap_thins_the_best_windows_of_the_centres(rule):
    every = spatial(secondary="overlapping", n_replicates=0).clusters
    assert len(every) > 15 and not every["sites"].map(tuple).duplicated().any()
    found = spatial(secondary=rule, n_replicates=0).clusters.to_dict("records")

    def may_follow(row, better):
        return RULES[rule](row["centre"] in better["sites"], better["centre"] in row["sites"])

    assert all(may_follow(row, better) for better, row in itertools.combinations(found, 2))
    for row in every.to_dict("records"):
        better = [each for each in found if each["statistic"] >= row["statistic"] - 1e-9]
        is_listed = row["sites"] in [each["sites"] for each in found]
        assert is_listed or not all(may_follow(row, each) for each in better)


def test_gumbel_s_law_carries_the_recurrence_beyond_the_replicates():
    table = panel(3)
    table.loc[(table["site"] == 4) & (table["day"] == DAYS[-1]), "cases"] += 6
    windows = bs.Cylinders(period="day", prospective=True, frequency="week")
    results = {
        gumbel: scan(table, windows, gumbel=gumbel, n_replicates=99)
        for gumbel in (False, True, "auto", "beside")
    }
    rows = {gumbel: result.clusters.iloc[0] for gumbel, result in results.items()}
    maxima = results[True].null_distribution
    scale = maxima.std(ddof=1) * 6**0.5 / np.pi
    tail = stats.gumbel_r.sf(rows[True]["statistic"], maxima.mean() - np.euler_gamma * scale, scale)
    assert tail < 1e-4
    assert [row["p_value"] for row in rows.values()] == pytest.approx([0.01, 0.01, tail, 0.01])
    days = [row["recurrence_days"] for row in rows.values()]
    assert days == pytest.approx([700, 7 / tail, 7 / tail, 700])


def test_early_stopping_draws_a_prefix_of_the_replicates():
    windows = bs.Cylinders(period="day")
    whole = scan(panel(1), windows, n_replicates=499)
    stopped = scan(panel(1), windows, n_replicates=499, early_stop=True)
    n_kept = len(stopped.null_distribution)
    assert n_kept < 499 and stopped.clusters.loc[0, "p_value"] == 50 / (n_kept + 1)
    np.testing.assert_array_equal(stopped.null_distribution, whole.null_distribution[:n_kept])


@pytest.mark.parametrize("observed", [0, 1, 14, 40])
def test_intervals_against_their_definitions(observed):
    odds = np.array(stats.binomtest(observed, 40).proportion_ci())
    with np.errstate(divide="ignore"):
        wanted = odds / (1 - odds) / (6 / 34)
    assert intervals.rate_ratio_limits(observed, 6, 40, 1) == pytest.approx(wanted)
    lower, upper = 6 * np.array(intervals.poisson_limits(observed, 6, 1))
    assert stats.poisson.cdf(observed, upper) == pytest.approx(0.025)
    assert stats.poisson.sf(observed - 1, lower) == pytest.approx(0.025 if observed else 1)
    cases, people = np.array([observed, 40 - observed]), np.array([60, 300])
    for limit in intervals.risk_ratio_limits(observed, 60, 40 - observed, 300, 1):
        if 0 < limit < np.inf:
            ratios = np.array([limit, 1])
            best = optimize.minimize_scalar(
                lambda risk, r=ratios: -stats.binom.logpmf(cases, people, risk * r).sum(),
                bounds=(1e-9, min(1, 1 / limit) - 1e-9),
                options={"xatol": 1e-12},
            )
            means = people * best.x * ratios
            pearson = ((cases - means) ** 2 / (means * (1 - means / people))).sum()
            assert pearson == pytest.approx(stats.chi2.ppf(0.95, 1), rel=1e-4)


def test_a_cluster_has_its_interval_at_the_end_of_its_row():
    result = spatial()
    row = result.clusters.iloc[0]
    total = result.describe().loc[("cases", "observed"), "overall"]
    wanted = intervals.rate_ratio_limits(row["observed"], row["expected"], total, 1)
    assert list(row.index[-2:]) == ["relative_risk_lower", "relative_risk_upper"]
    assert tuple(row.iloc[-2:]) == pytest.approx(wanted)


@pytest.mark.parametrize(
    ("dates", "period"),
    [
        (pd.date_range("2024-01-01", periods=12), "day"),
        (pd.date_range("2024-01-01", periods=12), "2 days"),
        (pd.period_range("2024-01", periods=12, freq="M").astype(str), "month"),
        (pd.date_range("2024-01-01", periods=12, freq="MS"), "month"),
        (range(2001, 2013), "year"),
        (range(12), 1),
    ],
)
def test_a_population_by_period_is_not_averaged_with_the_next(dates, period):
    census = pd.DataFrame(itertools.product(range(N_SITES), dates), columns=["site", "day"])
    census["population"] = 100 * np.random.default_rng(1).integers(1, 30, len(census))
    if period in ("month", "year"):
        spans = pd.PeriodIndex(census["day"].astype(str), freq=period[0].upper())
        n_days = (spans.end_time - spans.start_time).days + 1
    else:
        n_days = 1
    cases = census[["site", "day"]].assign(cases=census["population"] // 100 * n_days)
    windows = bs.Cylinders(period=period)
    result = scan(cases, windows, population=census, population_col=None, n_replicates=0)
    assert result.clusters["statistic"].max() < 1e-6


@pytest.mark.parametrize("stray", ["1954-03-01", "2202-03-01"])
def test_a_stray_date_is_named_before_any_long_work(stray):
    table = panel(1)
    table.loc[17, "day"] = pd.Timestamp(stray)
    with pytest.raises(bs.InputError, match=rf"far from all the others.*17.*{stray}"):
        scan(table, bs.Cylinders(period="day"))


def test_a_date_that_may_be_stray_gets_a_warning_unless_the_period_is_given():
    table = panel(1).assign(cases=lambda table: table["cases"] + 1)
    table.loc[17, "day"] = pd.Timestamp("2020-01-20")
    options = WHERE | {"method": "space-time-permutation", "n_replicates": 0}
    with pytest.warns(bs.DataWarning, match="stretch the study period"):
        bs.scan_counts(table, SITES, windows=bs.Cylinders(period="day"), **options)
    bs.scan_counts(table, SITES, windows=bs.Cylinders(period="day", start="2020-01"), **options)


def test_monthly_periods_that_end_on_30_march():
    edges = bs.Cylinders(period="month", start="2023-12-31", end="2024-03-30")._edges
    assert list(map(str, edges.astype("M8[D]")[1:])) == ["2024-01-31", "2024-03-01", "2024-03-31"]


@pytest.mark.parametrize(
    ("make", "words"),
    [
        (lambda: spatial(bs.Circular(network=[(0, 99, 1)])), "network.*99"),
        (lambda: bs.Circular(network=[(0, 1, -2)]), "negative"),
        (lambda: bs.Circular(network=[(0, 1, 2, 3)]), "two or three columns"),
        (lambda: bs.Circular(network=[(0, 1, 2), (1, 2, None)]), "no length"),
        (lambda: bs.Circular(network=pd.DataFrame({"a": ["b"], "b": ["c"]})), "header"),
        (lambda: bs.Circular(centres=[(0, 1)]), "Sites.from_frame"),
        (lambda: bs.Elliptic(ratios=[2], n_angles=[10**6]), "limit of 180"),
        (lambda: bs.Elliptic(ratios=[2] * 9, n_angles=[180] * 9), "limit of 1,000"),
        (lambda: bs.Cylinders(period=1.5), "whole number"),
        (lambda: bs.Cylinders(period="day", frequency="week"), "prospective=True"),
        (lambda: scan(panel(1), bs.Cylinders(period=2)), "'2 days'"),
        (lambda: scan(panel(1), bs.Cylinders(period="day", end_range=("2021", "2022"))), "Widen"),
        (lambda: spatial(min_relative_risk=0.5), "min_relative_risk"),
        (lambda: spatial(min_cases=5, calibrate=True), "no limits on risk or cases"),
        (lambda: spatial(bs.Windows.from_sets([[0]]), secondary="overlapping"), "with centres"),
    ],
)
def test_bad_input(make, words):
    with pytest.raises(bs.InputError, match=words):
        make()


def test_the_command_has_these_options():
    table = panel(1).assign(day=lambda table: table["day"].dt.day)
    links = pd.DataFrame({"from": range(8), "to": range(1, 9), "length": 2.5})
    census = pd.DataFrame({"site": range(9), "population": range(100, 1000, 100)})
    table.drop(columns="people").to_csv("cases.csv", index=False)
    links.to_csv("links.csv", index=False)
    places = pd.DataFrame(1000 * SITES.coordinates, columns=["x", "y"]).rename_axis("site")
    places.to_csv("map.csv")
    with pd.ExcelWriter("people.xlsx") as book:
        census.assign(population=1).to_excel(book, sheet_name="old", index=False)
        census.to_excel(book, sheet_name="new", index=False)
    command = (
        "counts cases.csv --sites map.csv --site-col site --cases-col cases --date-col day "
        "--population people.xlsx#new --period 1 --start-range 2,6 --min-relative-risk 1.5 "
        "--calibrate --n-replicates 32 --seed 1"
    )
    between = places.iloc[[0, 4, 5]] + 400
    between.to_csv("centres.csv", index=False)
    spaces = {
        "--network links.csv": {"network": links},
        "--centres centres.csv": {"centres": bs.Sites.from_frame(between / 1000)},
    }
    for flag, space in spaces.items():
        first, *_ = by_command(f"{command} {flag}")["clusters"]
        windows = bs.Cylinders(bs.Circular(**space), period=1, start_range=(2, 6))
        options = {"population_col": None, "min_relative_risk": 1.5, "calibrate": True}
        wanted = scan(table, windows, population=census, **options).to_dict()["clusters"][0]
        for name in ("statistic", "start", "p_calibrated"):
            assert first[name] == pytest.approx(wanted[name])
