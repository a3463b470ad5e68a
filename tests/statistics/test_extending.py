import numpy as np
import pytest
from scipy import stats

import bayescan as bs
from bayescan.statistics import Statistic, between_scatter, check
from bayescan.statistics._registry import BUILT_IN
from tests.helpers import assert_same, points

SITES, VALUES = points(12), np.random.default_rng(1).normal(size=12)


class Shift(Statistic):
    shapes = ("univariate",)

    def features(self, data):
        return (data.values - data.values.mean()) / data.values.std() / len(data.values) ** 0.5

    @staticmethod
    def index(sums, size, total, constants):
        return -total / 2 * np.log(1 - between_scatter(sums, size, total))


class Uncompilable(Shift):
    @staticmethod
    def index(sums, size, total, constants):
        return stats.uniform.mean() * -total * np.log(1 - between_scatter(sums, size, total))


def on_mask(values, inside):
    squares = sum(values[group].var() * group.sum() for group in (inside, ~inside))
    return len(values) / 2 * np.log(values.var() * len(values) / squares)


def scanned(method):
    return bs.scan(VALUES, SITES, method=method, n_replicates=39, alpha=1, rng=1)


@pytest.mark.parametrize("name", BUILT_IN)
def test_built_in_methods_pass_the_checker(name):
    report = check(name, n_datasets=200)
    assert report, report


def test_three_ways_to_write_ug():
    expected = scanned("ug")
    bs.statistics.register(Shift, "My-Shift")
    with pytest.warns(bs.DataWarning, match="runs slowly"):
        slow = scanned(Uncompilable)
    for result in (scanned(Shift()), scanned("my-shift"), scanned(on_mask), slow):
        assert_same(result, expected)
        np.testing.assert_allclose(result.null_distribution, expected.null_distribution)


class TooBold(Shift):
    @staticmethod
    def threshold(best, total, constants):
        return 1.5 * (1 - np.exp(-2 * best / total))


class Positional(Shift):
    def features(self, data):
        return super().features(data) * np.linspace(0.5, 1, len(data.values))


class WrongNull(Shift):
    def sample(self, data, rng):
        return np.resize([1.0, -1.0], len(data.values))


@pytest.mark.parametrize(
    ("method", "failing"),
    [(TooBold, "brute force"), (Positional, "row order"), (WrongNull, "uniform p-values")],
)
def test_the_checker_catches_faults(method, failing):
    report = check(method, n_datasets=100)
    assert not report and not report.table.loc[failing, "passed"]


def test_a_subclass_does_not_inherit_a_bound_on_other_features():
    class Doubled(bs.statistics.UNP):
        @staticmethod
        def index(sums, size, total, constants):
            return 100 * abs(sums[0])

    assert check(Doubled, n_datasets=50).table.loc["brute force", "passed"]


class GivesNan(Shift):
    @staticmethod
    def index(sums, size, total, constants):
        return np.nan if size == 3 else sums[0]


class Raises(Shift):
    @staticmethod
    def index(sums, size, total, constants):
        if size == 3:
            raise ValueError("three")
        return sums[0]


@pytest.mark.parametrize(
    ("method", "message"),
    [
        (GivesNan, "returned NaN"),
        (Raises, "ValueError: three"),
        (lambda x, w: 1 / (int(w.sum()) - 3), "ZeroDivision"),
    ],
)
def test_a_failure_names_the_window(method, message):
    with pytest.raises(bs.StatisticError, match=rf"window of sites \d+, \d+, \d+, in .*{message}"):
        scanned(method)


def test_names_are_not_replaced_in_silence():
    with pytest.raises(bs.InputError, match="built-in"):
        bs.statistics.register(Shift, "UG")
    bs.statistics.register(Shift)
    with pytest.raises(bs.InputError, match="overwrite=True"):
        bs.statistics.register(Shift)
