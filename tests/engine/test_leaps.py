"""Leaps over many windows, in coarse whole numbers, must lose no replicate's maximum."""

from dataclasses import replace

import numpy as np
import pytest

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._engine.lanes import LANES, aligned_zeros
from bayescan._engine.leaps import LEAP_STEPS, coarsened
from bayescan._engine.scanner import Scanner
from bayescan._space.windows.window_set import WindowSet
from tests.helpers import planar, points

N_SITES = 400


@pytest.mark.parametrize("scale", [0, 1e-20, 1, 1e20])
@pytest.mark.parametrize("law", ["constant", "normal", "cauchy"])
def test_no_leap_overflows_and_no_value_moves_by_more_than_half_a_unit(law, scale):
    rng = np.random.default_rng(1)
    table = aligned_zeros((2, 100, 3), np.float32)
    draw = {"constant": np.ones, "normal": rng.standard_normal, "cauchy": rng.standard_cauchy}[law]
    table[:] = scale * draw(table.shape) * np.array([1, -1e3, 1e-3])[:, None]
    coarse, units = coarsened(table)
    largest = np.sort(np.abs(coarse.astype(int)), axis=1)[:, -LEAP_STEPS:]
    assert largest.sum(axis=1).max() < 2**15
    assert np.abs(table / units[:, None, :, None].astype(float) - coarse).max() <= 0.505


class Given:
    """A null model whose replicates are these values."""

    def __init__(self, statistic, data, values):
        self.drawn = [statistic._prepare(replace(data, values=each)) for each in values]

    def draw(self, rng, count):
        return self.drawn


def faint_trend(sites, rng):
    """Beside two huge values that cancel, far off the map, all the others round to zero."""
    values = np.sign(sites.coordinates[:, 0] - 500) * rng.uniform(0.5, 1.5, N_SITES)
    values[:2] = [1e5, -1e5]
    return values


def spike(sites, rng):
    """A window's sum rises and falls again within a leap."""
    values = rng.normal(size=N_SITES)
    first = rng.integers(160, 190)
    order = planar(sites)[rng.integers(N_SITES)].argsort()
    values[order[first : first + 6]] += np.repeat([30, -30], 3)
    return values


@pytest.mark.parametrize("make", [faint_trend, spike])
def test_hard_replicates_have_the_maxima_that_every_window_gives(make):
    rng = np.random.default_rng(1)
    coordinates = points(N_SITES).coordinates.copy()
    coordinates[:2] = 5000  # These two sites are in no window of the others.
    sites = bs.Sites(points(N_SITES).ids, coordinates)
    windows = WindowSet(bs.Circular(min_sites=150), sites, np.ones(N_SITES), Notes())
    statistic = bs.statistics.UG()
    slots = np.arange(N_SITES + 1)
    values = [make(sites, rng) for _ in range(LANES)]
    data = bs.statistics.Observations(values[0], "univariate", np.ones(N_SITES), np.ones(1))

    problem = replace(statistic._problem(data, slots), null=Given(statistic, data, values))
    scanner = Scanner(problem, windows)
    assert scanner.problem.screen.leap is not None
    expected = []
    for each in values:
        observed = Scanner(statistic._problem(replace(data, values=each), slots), windows)
        expected.append(max(observed.values(number).max() for number in range(windows.n_blocks)))
    np.testing.assert_allclose(scanner.null_maxima((1,), range(LANES)), expected, rtol=1e-7)
