import _thread
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numba
import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bayescan as bs
from bayescan._inference.p_values import p_value
from tests.helpers import COUNTS, LAPLACE, assert_same, cohort, discs, planar, points
from tests.statistics.definitions import DEFINITIONS, gaussian

SEEDS = st.integers(0, 10**6)
ID_TYPES = st.sampled_from([int, float, str])


def shuffled(table, sites, seed, id_type):
    """The same data and map, in other orders, with other types of id."""
    table = table.sample(frac=1, random_state=seed).astype({"site": id_type})
    shapes = sites.to_geodataframe().sample(frac=1, random_state=seed + 1)
    return table, bs.Sites.from_geodataframe(
        shapes.set_geometry(shapes.scale(1000, 1000, origin=(0, 0)))
    )


@given(SEEDS, ID_TYPES, st.sampled_from(list(DEFINITIONS)), st.sampled_from([1e-6, 1, 1e5]))
def test_order_ids_units_and_threads_change_no_scan_of_values(seed, id_type, method, unit):
    rng, shape = np.random.default_rng(seed), DEFINITIONS[method][0]
    n_variables = 2 if len(shape) == 2 or method in ("mg", "mnp") else 1
    keys = pd.MultiIndex.from_product(
        [range(16), range(2), range(4 if "ss" in method else 1)], names=["site", "who", "t"]
    )
    table = pd.DataFrame(rng.normal(size=(len(keys), n_variables)), keys).reset_index()
    columns, sites = list(range(n_variables)), bs.simulate.grid(4, 4)
    options = {
        "method": method,
        "site_col": "site",
        "subject_col": "who",
        "time_col": "t",
        "value_cols": columns,
        "n_replicates": 99,
        "alpha": 1,
        "rng": 1,
    }
    other = table.assign(t=table["t"] * 7 + 3)
    other[columns] *= unit
    assert_same(
        bs.scan(table, sites, n_jobs=1, **options),
        bs.scan(*shuffled(other, sites, seed, id_type), n_jobs=3, **options),
        1e-6,
    )


@given(SEEDS, ID_TYPES, st.sampled_from(["frailty", "exponential", "weibull", "logrank"]))
def test_order_ids_units_and_threads_change_no_scan_of_survival(seed, id_type, method):
    patients, sites = cohort(150, seed, sigma2=0.2, censoring=0.2, coefficients={"z": 0.5})
    options = LAPLACE | {
        "method": method,
        "formula": "z",
        "n_replicates": 99,
        "max_clusters": 1,
        "rng": 1,
    }
    other = patients.assign(time=patients["time"] * 365.25, z=patients["z"] * 10 + 70)
    first = bs.scan_survival(patients, sites, n_jobs=1, **options)
    assert_same(
        first, bs.scan_survival(*shuffled(other, sites, seed, id_type), n_jobs=3, **options), 1e-5
    )


@given(SEEDS, ID_TYPES, st.sampled_from(["poisson", "bernoulli"]))
def test_order_ids_and_threads_change_no_scan_of_counts(seed, id_type, method):
    sites = bs.simulate.grid(4, 4)
    table, options = (
        bs.simulate.counts(sites, 300, rng=seed),
        COUNTS | {"method": method, "alpha": 1, "rng": 1},
    )
    assert_same(
        bs.scan_counts(table, sites, n_jobs=1, **options),
        bs.scan_counts(*shuffled(table, sites, seed, id_type), n_jobs=3, **options),
    )


@given(SEEDS)
def test_disjoint_clusters_filters_and_ties(seed):
    sites, values = (
        points(14, seed, grid=5),
        np.random.default_rng(seed).permutation(np.arange(14.0) % 4),
    )
    result = bs.scan(values, sites, method="ug", n_replicates=0)
    windows = discs(planar(sites), np.ones(14))
    ranked = sorted(
        windows, key=lambda w: (-round(gaussian(values, np.isin(range(14), w)), 9), len(w), w)
    )
    for narrowed, most in ((result, 14), (result.filter(max_sites=3), 3)):
        expected = []
        for window in ranked:
            if len(window) <= most and not {site for taken in expected for site in taken} & set(
                window
            ):
                expected.append(window)
        assert list(map(tuple, narrowed.clusters["sites"])) == expected
        np.testing.assert_allclose(narrowed.clusters["radius"], [windows[w] for w in expected])
        assert narrowed.clusters["p_value"].isna().all()


def test_a_filter_keeps_the_null_and_a_limit_changes_it():
    sites, values = points(30), np.append(3, np.random.default_rng(1).normal(size=29))
    result, limited = (
        bs.scan(values, sites, method="ug", rng=1, windows=w)
        for w in (None, bs.Circular(max_sites=2))
    )
    narrowed = result.filter(max_sites=2)
    assert narrowed.clusters.loc[0, "sites"] == limited.clusters.loc[0, "sites"]
    assert narrowed.n_windows == limited.n_windows < result.n_windows
    assert np.array_equal(narrowed.null_distribution, result.null_distribution)
    gains = result.null_distribution - limited.null_distribution
    assert gains.min() > -1e-9 and gains.max() > 1


def test_sequential_clusters_are_scans_of_the_rest():
    patients, sites = cohort(1500, effect=1.5)
    patients.loc[patients["site"].isin([18, 19, 23, 24]), "time"] *= 3
    for method in ("frailty", "weibull"):
        options = LAPLACE | {"method": method, "n_replicates": 99, "rng": 1}
        first, second = (
            bs.scan_survival(patients, sites, secondary="sequential", **options)
            .clusters.iloc[:2]
            .itertuples()
        )
        rest = bs.scan_survival(
            patients[~patients["site"].isin(first.sites)], sites, **options
        ).clusters.iloc[0]
        assert (second.sites, second.statistic) == (rest["sites"], pytest.approx(rest["statistic"]))


def test_windows_made_again_on_each_pass_give_the_same(monkeypatch):
    sites, values = points(400), np.random.default_rng(1).normal(size=400)
    kept = bs.scan(values, sites, n_replicates=99, alpha=1, max_clusters=5, rng=1)
    monkeypatch.setattr("bayescan._space.windows.window_set.KEPT_STEPS", 0)
    monkeypatch.setattr("bayescan._space.windows.window_set._HASHES_AT_ONCE", 30_000)
    streamed = bs.scan(values, sites, n_replicates=99, alpha=1, max_clusters=5, rng=1)
    assert streamed.clusters.equals(kept.clusters)
    assert streamed.n_windows == len(discs(planar(sites), np.ones(400)))


def test_a_drawn_seed_repeats_the_scan_on_any_executor():
    sites, values = points(20), np.random.default_rng(1).normal(size=20)
    first = bs.scan(values, sites)
    with ThreadPoolExecutor(2) as pool:
        again = bs.scan(values, sites, rng=first.seed, executor=pool)
    assert np.array_equal(first.null_distribution, again.null_distribution)
    assert not np.array_equal(first.null_distribution, bs.scan(values, sites).null_distribution)


def test_rounding_cannot_break_a_tie():
    assert p_value(0.1 + 0.2, np.array([0.3, 0.29, 0.5])) == 3 / 4


def test_gumbel_p_values():
    sites = points(40)
    result = bs.scan(sites.coordinates[:, 0], sites, method="ug", gumbel=True, rng=1)
    best, maxima = result.clusters.iloc[0], result.null_distribution
    scale = maxima.std(ddof=1) * 6**0.5 / np.pi
    expected = stats.gumbel_r.sf(best["statistic"], maxima.mean() - np.euler_gamma * scale, scale)
    assert (
        best["p_gumbel"] == pytest.approx(expected, rel=1e-9, abs=0)
        and expected < best["p_value"] == 0.001
    )


def test_ctrl_c_stops_the_replicates_and_their_threads():
    signal.signal(signal.SIGINT, signal.default_int_handler)  # A background job ignores it.
    sites, values = points(600), np.arange(600.0)
    bs.scan(values, sites, n_replicates=32)
    before = set(threading.enumerate())
    threading.Timer(1, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        bs.scan(values, sites, n_replicates=10_000_000)
    time.sleep(0.1)
    for thread in set(threading.enumerate()) - before:
        thread.join(10)
        assert not thread.is_alive()


def test_progress_goes_to_standard_error(capsys):
    bs.scan(np.arange(20.0), points(20), progress=True)
    captured = capsys.readouterr()
    assert "Replicates" in captured.err and not captured.out


def test_kernels_release_the_gil_and_are_cached():
    from bayescan._engine.null_kernel import null_kernel

    problem = bs.scan(np.arange(20.0), points(20))._findings.fit.problem(0)
    compiled = null_kernel(problem.index, problem.screen, 1)
    assert compiled.targetoptions["nogil"] and isinstance(
        compiled._cache, numba.core.caching.FunctionCache
    )


def test_a_job_too_large_is_refused_at_once(monkeypatch):
    with pytest.raises(bs.InputError, match="more than the limit of 10,000,000"):
        bs.scan(np.arange(20.0), points(20), n_replicates=10**8)
    monkeypatch.setattr("bayescan._common.limits.free_memory", lambda: 2**27)
    sites = bs.simulate.grid(40, 40)
    with pytest.raises(bs.InputError, match=r"needs about 0.2 GB.*max_sites"):
        bs.scan_survival(bs.simulate.survival(sites, 3000, rng=1), sites, **LAPLACE)


@pytest.mark.parametrize("per_turn", [1, 7, 1000])
def test_how_blocks_are_grouped_changes_nothing(monkeypatch, per_turn):
    sites, values = points(50), np.random.default_rng(1).normal(size=50)
    whole = bs.scan(values, sites, rng=1, n_replicates=99)
    monkeypatch.setattr("bayescan._space.windows.window_set._BLOCK_CELLS", 1)
    monkeypatch.setattr("bayescan._engine.scanner._TURN_SEQUENCES", per_turn)
    parts = bs.scan(values, sites, rng=1, n_replicates=99)
    np.testing.assert_array_equal(parts.null_distribution, whole.null_distribution)
