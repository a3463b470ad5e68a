"""Small data sets, and windows by brute force."""

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._common.threads import stream
from bayescan._engine.tiles import Tile
from bayescan._space.windows.window_set import WindowSet

COHORT = {"duration_col": "time", "event_col": "event", "site_col": "site"}
LAPLACE = COHORT | {"engine": "laplace"}
COUNTS = {"site_col": "site", "cases_col": "cases", "population_col": "population"}
STAYS = {
    "from_col": "from",
    "to_col": "to",
    "subject_col": "id",
    "site_col": "site",
    "entry_col": "start",
    "duration_col": "years",
}
CORNER = [0, 1, 5, 6]


def points(n, seed=0, grid=None):
    """Random points; on a coarse grid, many distances tie."""
    rng = np.random.default_rng(seed)
    xy = rng.random((n, 2)) * 1000 if grid is None else rng.integers(0, grid, (n, 2)) * 1000.0
    return bs.Sites.from_frame(pd.DataFrame(xy, columns=["x", "y"]))


def discs(distances, counts, share=0.5):
    """Every window, as a tuple of positions, with its smallest radius."""
    found, live = {}, np.flatnonzero(counts)
    for row in distances[live]:
        for radius in row[live]:
            inside = live[row[live] <= radius * (1 + 1e-9)]
            if counts[inside].sum() <= share * counts.sum() and len(inside) < len(live):
                found[tuple(inside)] = min(radius, found.get(tuple(inside), np.inf))
    return found


def planar(sites):
    return np.linalg.norm(sites.coordinates[:, None] - sites.coordinates, axis=2)


def listed(family, sites, counts=None):
    """The distinct windows that the engine is given."""
    windows = WindowSet(family, sites, np.ones(len(sites)) if counts is None else counts, Notes())
    found = [
        tuple(windows.occupied[b.members(s)])
        for b in windows.distinct_blocks()
        for s in np.flatnonzero(b.closes)
    ]
    assert len(found) == len(set(found)) == windows.n_windows
    return set(found)


def first_tile(result):
    """The data of a result's first 32 replicates."""
    return Tile.draw(result._findings.fit.problem(0), stream(result.seed, 0, 0, 0)).data


def assert_matches(clusters, expected):
    assert len(clusters) >= len(expected)
    for row, wanted in zip(clusters.to_dict("records"), expected, strict=False):
        assert sorted(row["sites"]) == sorted(wanted["sites"])
        np.testing.assert_allclose(row["statistic"], wanted["statistic"], rtol=1e-6)
        if "radius" in wanted:
            np.testing.assert_allclose(row["radius"], wanted["radius"], atol=1e-4)


def assert_same(first, second, rtol=1e-7):
    """The same clusters, statistics and p-values, whatever the type of the ids."""
    as_text = [
        [[str(int(site)) for site in row] for row in r.clusters["sites"]] for r in (first, second)
    ]
    assert as_text[0] == as_text[1]
    np.testing.assert_allclose(first.clusters["statistic"], second.clusters["statistic"], rtol=rtol)
    assert first.clusters.filter(like="p_").equals(second.clusters.filter(like="p_"))


def cohort(n=500, seed=1, **options):
    sites = bs.simulate.grid(5, 5)
    return bs.simulate.survival(sites, n, cluster=CORNER, rng=seed, **options), sites
