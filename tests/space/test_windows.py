import itertools

import numpy as np
import pandas as pd
import pyproj
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.sparse.csgraph import connected_components

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._space.neighbours.adjacency import adjacency_matrix, neighbour_pairs
from bayescan._space.sites import distance
from bayescan._space.windows.window_set import WindowSet
from tests.helpers import LAPLACE, cohort, discs, listed, planar, points

SEEDS = st.integers(0, 10**6)


@given(SEEDS, st.sampled_from([None, 4]), st.sampled_from([0.3, 0.5, 1]))
def test_circles_equal_brute_force(seed, grid, share):
    sites, counts = points(15, seed, grid), np.random.default_rng(seed).integers(0, 4, 15)
    assert listed(bs.Circular(max_share=share), sites, counts) == set(
        discs(planar(sites), counts, share)
    )


@pytest.mark.parametrize("measure", ["sites", "individuals", "radius", "area"])
@pytest.mark.parametrize("side", ["min", "max"])
def test_limits_include_their_bounds(measure, side):
    sites, counts = bs.simulate.grid(5, 4), np.arange(20) % 3 + 1
    bound = {"sites": 5, "individuals": 9, "radius": 2, "area": 6}[measure]

    def is_kept(window, radius):
        value = {"radius": radius, "individuals": counts[list(window)].sum()}.get(
            measure, len(window)
        )
        return value >= bound if side == "min" else value <= bound

    expected = {w for w, radius in discs(planar(sites), counts).items() if is_kept(w, radius)}
    assert listed(bs.Circular(**{f"{side}_{measure}": bound}), sites, counts) == expected


@pytest.mark.parametrize("spread", [0.01, 1, 10, 80])
@pytest.mark.parametrize("centre", [(3, 50), (179.9, -5), (0, 9)])
def test_geodesics_keep_pyproj_s_order(spread, centre):
    lonlat = centre + np.random.default_rng(0).uniform(-0.5, 0.5, (60, 2)) * spread
    sites = bs.Sites.from_frame(pd.DataFrame(lonlat, columns=["lon", "lat"]))
    pairs = np.broadcast_arrays(*lonlat.T[:, :, None], *lonlat.T[:, None])
    exact = pyproj.Geod(ellps="WGS84").inv(*pairs)[2] / 1000
    found = sites.distances(np.arange(60))
    assert (np.abs(found - exact) <= distance.arc_error(exact) + 1e-10).all()
    assert listed(bs.Circular(), sites) == set(discs(exact, np.ones(60)))


def test_ellipses_equal_brute_force():
    sites, expected = points(12), set()
    gaps = sites.coordinates - sites.coordinates[:, None]
    for ratio, n_angles in [(1, 1), (1.5, 4), (2, 6), (3, 9), (4, 12), (5, 15)]:
        for angle in np.arange(n_angles) * np.pi / n_angles:
            axes = np.array(
                [[np.cos(angle) / ratio, -np.sin(angle)], [np.sin(angle) / ratio, np.cos(angle)]]
            )
            expected |= set(discs(np.linalg.norm(gaps @ axes, axis=2), np.ones(12)))
    assert listed(bs.Elliptic(), sites) == expected


@given(SEEDS, st.integers(1, 7))
def test_flexible_windows_equal_exhaustive_enumeration(seed, n_nearest):
    sites, expected = points(10, seed), set()
    links = adjacency_matrix(neighbour_pairs(sites, None, Notes()), 10).toarray()
    for centre, *others in planar(sites).argsort(axis=1)[:, :n_nearest]:
        for size in range(5):
            for picked in itertools.combinations(others, size):
                members = sorted([centre, *picked])
                if connected_components(links[np.ix_(members, members)])[0] == 1:
                    expected.add(tuple(members))
    assert listed(bs.Flexible(n_nearest), sites) == expected


def test_a_flexible_search_too_large_names_one_that_finishes():
    with pytest.raises(bs.InputError, match=r"n_nearest=\d+ would finish"):
        bs.scan(np.arange(100.0), points(100), windows=bs.Flexible(40))


def test_own_distances_meet_the_map_by_id():
    sites, rng = points(9), np.random.default_rng(1)
    times = rng.random((9, 9)) * (1 - np.eye(9))
    shuffled = pd.DataFrame(times).iloc[rng.permutation(9), rng.permutation(9)].rename(columns=str)
    assert listed(bs.Circular(distances=shuffled), sites) == set(discs(times, np.ones(9)))


class Squares(bs.Windows):
    def distances(self, sites, centres, shape):
        return np.abs(sites.offsets(centres)).max(axis=0)


FAMILIES = [
    bs.Elliptic(ratios=[2], n_angles=[4]),
    bs.Flexible(9),
    bs.Windows.from_sets([[0, 1, 5, 6], [0, 1], [12, 13, 24]]),
    bs.Circular(distances=pd.DataFrame(planar(bs.simulate.grid(5, 5)))),
    Squares(),
]


@pytest.mark.parametrize("family", FAMILIES, ids=repr)
def test_every_family_serves_every_kind_of_scan(family):
    (patients, sites), corner = cohort(1000, effect=1.5), [0, 1, 5, 6]
    options = {"windows": family, "n_replicates": 39, "rng": 1}
    frailty = bs.scan_survival(patients, sites, **LAPLACE, **options)
    assert frailty.selection.sites == corner
    curves = bs.simulate.curves(sites, cluster=corner, effect=30, n_times=8, rng=1)
    logrank = bs.scan_survival(patients, sites, method="logrank", **LAPLACE, **options)
    for result in (frailty, logrank, bs.scan(curves, sites, method="hfss", **options)):
        assert result.clusters.loc[0, ["sites", "significant"]].tolist() == [corner, True]


def test_the_penalty_multiplies_minus_log_wilks():
    sites = bs.simulate.grid(5, 5)
    curves = bs.simulate.multivariate_curves(
        sites, cluster=[11, 12, 13], effect=20, n_times=5, rng=1
    )
    options = {"method": "mpfss-wilks", "n_replicates": 0}
    plain, penalised = (
        bs.scan(curves, sites, windows=bs.Elliptic(penalty=p), **options).clusters.iloc[0]
        for p in (0, 0.5)
    )
    assert (penalised["sites"], penalised["shape"], penalised["angle"]) == ([11, 12, 13], 1.5, 0)
    assert penalised["statistic"] == pytest.approx(plain["statistic"] ** (6 / 2.5**2) ** 0.5)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: bs.Circular(max_share=0.01), "leave no window"),
        (lambda: bs.Circular(max_area=3), "needs polygons"),
        (lambda: bs.Circular(max_radus=3), "Did you mean 'max_radius'"),
        (lambda: bs.Circular(min_sites=4, max_sites=2), "min_sites is above"),
        (lambda: bs.Windows.from_sets([[1, 77]]), "not on the map: 77"),
        (lambda: bs.Circular(distances=pd.DataFrame(np.zeros((3, 3)))), "lacks sites"),
    ],
)
def test_bad_windows(make, message):
    with pytest.raises(bs.InputError, match=message):
        bs.scan(np.arange(10.0), points(10), windows=make())


@pytest.mark.parametrize("limit", [{"max_sites": 6}, {"max_radius": 40}, {"max_share": 0.008}])
@pytest.mark.parametrize("kind", ["random", "grid", "globe"])
def test_small_circles_from_a_tree_are_those_from_all_distances(kind, limit, monkeypatch):
    sites = points(700, grid=60 if kind == "grid" else None)
    if kind == "globe":
        sites = bs.Sites.from_frame(pd.DataFrame(sites.coordinates / 100, columns=["lon", "lat"]))
    counts, family = np.random.default_rng(1).integers(0, 9, 700) ** 2, bs.Circular(**limit)
    assert WindowSet(family, sites, counts, Notes())._nearest
    quick = listed(family, sites, counts)
    monkeypatch.setattr("bayescan._space.windows.window_set._WORTH_A_TREE", 10**9)
    assert quick == listed(family, sites, counts)
