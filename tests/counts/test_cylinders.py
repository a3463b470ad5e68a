"""Scans over cells, against brute force from their definitions."""

import itertools

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize, special, stats

import bayescan as bs
from bayescan._common.threads import stream
from bayescan._engine.tiles import Tile
from tests import shared
from tests.helpers import assert_same, discs, planar, points

N_SITES, N_DAYS = 9, 8
SITES, DAYS = points(N_SITES), pd.date_range("2020-03-01", periods=N_DAYS)
WHERE = {"site_col": "site", "cases_col": "cases", "date_col": "day"}
PEOPLE = {"population_col": "people"}
pytestmark = pytest.mark.filterwarnings("ignore:Apart from any significant cluster")


def panel(seed, rate=0.05):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        itertools.product(range(N_SITES), DAYS, "abc"), columns=["site", "day", "group"]
    )
    table["people"] = rng.integers(2, 30, len(table))
    return table.assign(cases=rng.binomial(table["people"], rate))


def llr(c, e, total, whole):
    return special.xlogy(c, c / e * whole / total) + special.xlogy(
        total - c, (total - c) / max(whole - e, 1e-300) * whole / total
    )


def signed(c, e, inside, is_binomial=False):
    value = llr(c[inside].sum(), e[inside].sum(), c.sum(), e.sum())
    value += (
        llr((e - c)[inside].sum(), e[inside].sum(), (e - c).sum(), e.sum()) if is_binomial else 0
    )
    return value * np.sign(c[inside].sum() - e[inside].sum() * c.sum() / e.sum())


def of_categories(c, inside, sign):
    x, totals = c[:, inside].sum(axis=1), c.sum(axis=(1, 2))
    rates = (
        optimize.isotonic_regression(x / totals, weights=totals, increasing=sign > 0).x
        if sign
        else x / totals
    )
    share = x.sum() / totals.sum()
    return (
        (
            special.xlogy(x, rates / share) + special.xlogy(totals - x, (1 - rates) / (1 - share))
        ).sum()
        if share
        else 0
    )


def margins(c, e):
    return np.outer(c.sum(axis=(0, 2)), c.sum(axis=(0, 1)))


def in_periods(c, e, inside):
    own = inside.any(axis=0)
    return signed(
        c[0][:, own], (e[0] * c[0].sum(axis=0) / e[0].sum(axis=0))[:, own], inside[:, own]
    )


def of_sets(c, e, inside, sign, is_adjusted):
    values = sign * np.array([signed(*pair, inside) for pair in zip(c, e, strict=True)])
    return values.sum() if is_adjusted else values.clip(0).sum()


# Each model's options, whether it has layers, and its statistic in the direction `s`.
MODELS = {
    "poisson": (PEOPLE, lambda c, e, m, s: s * signed(c[0], e[0], m)),
    "bernoulli": (
        PEOPLE | {"method": "bernoulli"},
        lambda c, e, m, s: s * signed(c[0], e[0], m, True),
    ),
    "permutation": (
        {"method": "space-time-permutation"},
        lambda c, e, m, s: s * signed(c[0], margins(c, e), m),
    ),
    "stratified": (PEOPLE | {"trend": "stratified"}, lambda c, e, m, s: s * in_periods(c, e, m)),
    "place": (
        PEOPLE | {"adjust_place": True},
        lambda c, e, m, s: s * signed(c[0], e[0] * (c[0].sum(1) / e[0].sum(1))[:, None], m),
    ),
    "multinomial": (
        {"method": "multinomial", "category_col": "group"},
        lambda c, e, m, s: of_categories(c, m, 0),
    ),
    "ordinal": (
        {"method": "ordinal", "category_col": "group"},
        lambda c, e, m, s: of_categories(c, m, s),
    ),
    "sets": (PEOPLE | {"dataset_col": "group"}, lambda c, e, m, s: of_sets(c, e, m, s, False)),
    "adjustment": (
        PEOPLE | {"dataset_col": "group", "combination": "adjustment"},
        lambda c, e, m, s: of_sets(c, e, m, s, True),
    ),
}


def cylinders(counts, spans):
    for members, (start, stop) in itertools.product(discs(planar(SITES), counts), spans):
        yield np.outer(np.isin(range(N_SITES), members), np.isin(range(N_DAYS), range(start, stop)))


def replicate_cases(result, count):
    """The cases of the first replicates, by layer, site and period."""
    problem, study = result._findings.fit.problem(0), result._study
    rows = Tile.draw(problem, stream(result.seed, 0, 0, 0)).data.rows.reshape(
        32, *problem.features.rows.shape
    )[:count]
    if not study.has_categories:
        return rows[..., ::2].transpose(0, 2, 1).reshape(count, *study.cases.shape)
    sizes, shares = (
        problem.sizes[problem.sizes > 0],
        study.cases.sum(axis=(1, 2)) / study.cases.sum(),
    )
    cases = np.zeros((count, len(problem.sizes), len(shares)))
    cases[:, problem.sizes > 0] = (rows * np.sqrt(shares) + np.outer(sizes, shares)).round()
    return cases.transpose(0, 2, 1).reshape(count, *study.cases.shape)


@pytest.mark.parametrize(
    ("name", "direction"),
    [
        *((name, "both") for name in MODELS),
        ("poisson", "high"),
        ("bernoulli", "low"),
        ("ordinal", "low"),
        ("sets", "high"),
    ],
)
def test_data_and_replicates_against_brute_force(name, direction):
    (options, statistic), table = MODELS[name], panel(1)
    windows = bs.Cylinders(period="day", max_periods=3)
    result = bs.scan_counts(
        table,
        SITES,
        windows=windows,
        direction=direction,
        n_replicates=32,
        rng=1,
        **WHERE,
        **options,
    )
    cases, people = (
        table[c].to_numpy(float).reshape(N_SITES, N_DAYS, 3).transpose(2, 0, 1)
        for c in ("cases", "people")
    )
    if "group" not in options.values():
        cases, people = cases.sum(axis=0, keepdims=True), people.sum(axis=0, keepdims=True)
    counts = (people if "population_col" in options else cases).sum(axis=(0, 2))
    masks = list(cylinders(counts, [(s, s + n) for n in (1, 2, 3) for s in range(N_DAYS + 1 - n)]))
    signs = {"both": (1, -1), "high": (1,), "low": (-1,)}[direction]
    expected = [
        max(statistic(c, people, m, s) for m in masks for s in signs)
        for c in (cases, *replicate_cases(result, 3))
    ]
    np.testing.assert_allclose(
        [result.clusters.loc[0, "statistic"], *result.null_distribution[:3]], expected, rtol=1e-9
    )
    assert result.n_windows == len(masks)


class Plain(bs.statistics.Statistic):
    """The Poisson ratio without any screen."""

    shapes, directed = ("counts",), True
    features, constants, sample = (
        getattr(bs.statistics.Poisson, name) for name in ("features", "constants", "sample")
    )

    @staticmethod
    def index(sums, size, total, constants):
        c, e, rest = sums[0], size * constants[1] / total, constants[1] - sums[0]
        return (c * np.log(c / e) if c else 0.0) + (
            rest * np.log(rest / (constants[1] - e)) if rest else 0.0
        )


class InPython(Plain):
    @staticmethod
    def index(sums, size, total, constants):
        return float(pd.Series([llr(sums[0], size, constants[1], total)]).sum())


@pytest.mark.parametrize("rate", [0.002, 0.05, 0.9])
@pytest.mark.parametrize("scale", [1, 100_000])
def test_the_screen_changes_nothing_and_a_user_s_statistic_works(rate, scale):
    table = panel(2, rate).assign(people=lambda t: t["people"] * scale * 10 ** (t["site"] % 4))
    table["cases"] = np.random.default_rng(1).poisson(table["people"] * rate / 100)
    ours, plain = (
        bs.scan_counts(
            table,
            SITES,
            windows=bs.Cylinders(bs.Elliptic(ratios=[2], n_angles=[3]), period="day"),
            method=m,
            n_replicates=64,
            rng=1,
            **WHERE,
            **PEOPLE,
        )
        for m in ("poisson", Plain)
    )
    np.testing.assert_allclose(ours.null_distribution, plain.null_distribution, rtol=1e-6)
    assert_same(ours, plain, 1e-6)


def test_an_index_that_numba_cannot_compile_runs_on_cylinders():
    options = {"windows": bs.Cylinders(period="4 days"), "n_replicates": 0} | WHERE | PEOPLE
    with pytest.warns(bs.DataWarning, match="in Python"):
        slow = bs.scan_counts(panel(1), SITES, method=InPython, **options)
    assert_same(slow, bs.scan_counts(panel(1), SITES, **options))


@pytest.mark.parametrize("name", [*MODELS, "prospective", "weekday"])
def test_null_p_values_are_uniform(name):
    options = (
        MODELS[name][0]
        if name in MODELS
        else {"method": "space-time-permutation", "adjust_weekday": name == "weekday"}
    )
    windows = bs.Cylinders(period="day", max_periods=2, prospective=name == "prospective")
    rng, p_values = np.random.default_rng(0), []
    for seed in range(60):
        table = panel(seed, 0.1)
        if "people" not in options.values():
            table["people"] = 3 * (1 + table["site"]) * (1 + table["day"].dt.day % 3)
        if name != "bernoulli":
            table["cases"] = rng.poisson(0.1 * table["people"])
        result = bs.scan_counts(
            table,
            SITES,
            windows=windows,
            n_replicates=19,
            max_clusters=1,
            n_jobs=1,
            rng=seed,
            **WHERE,
            **options,
        )
        gaps = result.null_distribution - result.clusters.loc[0, "statistic"]
        p_values.append(rng.uniform((gaps > 1e-9).sum(), (gaps > -1e-9).sum() + 1) / 20)
    assert stats.kstest(p_values, "uniform").pvalue > 0.003


def test_a_prospective_scan_ends_with_the_last_period():
    table = panel(3)
    table.loc[(table["site"] == 4) & (table["day"] >= DAYS[-2]), "cases"] += 4
    table.loc[(table["site"] == 0) & (table["day"] == DAYS[1]), "cases"] += 15
    windows = bs.Cylinders(period="day", max_periods=3, prospective=True)
    result = bs.scan_counts(
        table, SITES, windows=windows, rng=1, **WHERE, **PEOPLE, direction="high"
    )
    row, line = result.clusters.iloc[0], result.timeline()
    assert (row["sites"], row["start"], row["end"]) == ([4], DAYS[-2], DAYS[-1])
    assert row["recurrence_days"] == 1 / row["p_value"] and "cases are independent" in " ".join(
        result.summary().split()
    )
    assert line.query("in_cluster")[["observed", "expected"]].sum().tolist() == pytest.approx(
        [row["observed"], row["expected"]]
    )


@given(st.randoms(), st.sampled_from(list(MODELS)), st.integers(1, 2))
def test_row_order_id_type_date_form_and_threads_change_nothing(random, name, n_jobs):
    table, options = (
        panel(4),
        MODELS[name][0]
        | WHERE
        | {"windows": bs.Cylinders(period="2 days"), "n_replicates": 39, "rng": 1},
    )
    other = table.sample(frac=1, random_state=random.randrange(99)).astype(
        {"site": str, "day": str}
    )
    assert_same(
        bs.scan_counts(table, SITES, **options),
        bs.scan_counts(other, SITES, n_jobs=n_jobs, **options),
    )


def test_a_line_list_and_censuses_give_satscan_s_cluster():
    folder = shared.path("data/satscan/new_mexico")
    wanted = shared.reference("satscan")["cases"]["nm_st_poisson"]["clusters"][0]
    cases, census, places = (
        pd.read_csv(folder / f"nm.{kind}", sep=r"\s+", names=names.split())
        for kind, names in (
            ("cas", "county n year age sex"),
            ("pop", "county year population age sex"),
            ("geo", "county lat lon"),
        )
    )
    result = bs.scan_counts(
        cases.drop(columns="n"),
        bs.Sites.from_frame(places, "county"),
        population=census.assign(year=census["year"] + 1900),
        date_col="year",
        formula="C(age) * C(sex)",
        windows=bs.Cylinders(bs.Windows.from_sets([wanted["locations"]]), period="year"),
        direction="high",
        rng=1,
    )
    assert result.clusters.loc[0, "statistic"] == pytest.approx(wanted["statistic"], rel=1e-6)


def test_periods_step_back_and_a_remainder_joins_the_first():
    edges = (
        bs.Cylinders(period="3 years", start="1973", end="1991")
        ._edges.astype("M8[D]")
        .astype("M8[Y]")
    )
    assert np.diff(edges).astype(int).tolist() == [4, 3, 3, 3, 3, 3]


@pytest.mark.parametrize(
    ("change", "windows", "words"),
    [
        (lambda t: t, {"start": "2020-03-03"}, r"\d+ cases outside the study period.*Widen"),
        (lambda t: t.assign(day=t["day"].dt.strftime("%Y-%m")), {}, "coarser than the periods"),
        (
            lambda t: t.assign(day=pd.to_datetime("2020-" + t["day"].dt.strftime("%d") + "-01")),
            {},
            "coarser than the periods",
        ),
        (
            lambda t: t.assign(people=t["people"] * (t["site"] > 0)),
            {},
            "cases where the population",
        ),
        (lambda t: t, {"period": "fortnight"}, "'3 months'"),
        (lambda t: t, {"max_periods": 8}, "too few"),
    ],
)
def test_bad_input(change, windows, words):
    with pytest.raises(bs.InputError, match=words):
        bs.scan_counts(
            change(panel(1)),
            SITES,
            windows=bs.Cylinders(**{"period": "day"} | windows),
            **WHERE,
            **PEOPLE,
        )


def test_what_has_no_time_axis_says_so(monkeypatch):
    days = bs.Cylinders(period="day")
    with pytest.raises(bs.InputError, match="no time axis"):
        bs.scan(np.arange(9.0), SITES, windows=days)
    with pytest.raises(bs.InputError, match="calibrate=True is not possible"):
        bs.scan_counts(panel(1), SITES, windows=days, calibrate=True, **WHERE, **MODELS["sets"][0])
    monkeypatch.setattr("bayescan._common.limits.free_memory", lambda: 2**20)
    with pytest.raises(bs.InputError, match="GB of memory"):
        bs.scan_counts(
            panel(1),
            points(3000),
            windows=bs.Cylinders(period="day", start="2000"),
            **WHERE,
            **PEOPLE,
        )


@pytest.mark.parametrize("is_prospective", [False, True])
def test_leaps_in_large_windows_change_nothing(is_prospective):
    rng, sites = np.random.default_rng(1), points(260)
    table = pd.DataFrame(itertools.product(sites.ids, DAYS[:4]), columns=["site", "day"])
    table = table.assign(people=10 ** rng.uniform(1, 3, len(table)))
    table["cases"] = rng.poisson(table["people"] / 100)
    windows = bs.Cylinders(
        bs.Circular(min_sites=60), period="day", max_periods=3, prospective=is_prospective
    )
    ours, plain = (
        bs.scan_counts(
            table, sites, windows=windows, method=m, n_replicates=32, rng=1, **WHERE, **PEOPLE
        )
        for m in ("poisson", Plain)
    )
    np.testing.assert_allclose(ours.null_distribution, plain.null_distribution, rtol=1e-9)
    assert_same(ours, plain)


@pytest.mark.parametrize(
    ("method", "rate", "direction"),
    [
        ("poisson", 0.001, "both"),
        ("poisson", 3, "high"),
        ("bernoulli", 0.5, "low"),
        ("bernoulli", 0.97, "both"),
    ],
)
def test_the_lines_under_the_limits_change_nothing(method, rate, direction, monkeypatch):
    rng = np.random.default_rng(1)
    table = pd.DataFrame(itertools.product(range(30), range(60)), columns=["site", "day"])
    table["people"] = rng.integers(0, 6, len(table)) * 4 ** (table["site"] % 4)
    means = table["people"] * rate
    table["cases"] = rng.poisson(means) if rate > 1 else rng.binomial(table["people"], rate)
    options = {"method": method, "direction": direction, "n_replicates": 64, "rng": 1}
    options |= {"windows": bs.Cylinders(period=1), "max_clusters": 1} | WHERE | PEOPLE
    ours = bs.scan_counts(table, points(30), **options)
    always_crossed = np.zeros((72, 64), np.float32) - np.resize(np.float32([1e30, 0]), 64)
    monkeypatch.setattr("bayescan._engine.cylinders.excess_lines", lambda *_: always_crossed)
    plain = bs.scan_counts(table, points(30), **options)
    np.testing.assert_array_equal(ours.null_distribution, plain.null_distribution)
    assert_same(ours, plain)
