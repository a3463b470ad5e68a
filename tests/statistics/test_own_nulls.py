"""A user's own `sample` gives each replicate its own total and its own constants."""

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import COUNTS, first_tile, points
from tests.statistics.test_brute_force import OPTIONS, assert_extremes, masks, poisson


class Gap(bs.statistics.Statistic):
    """Free of location, so its replicates may be centred anywhere."""

    shapes, directed = ("univariate",), True

    def features(self, data):
        return data.values

    @staticmethod
    def index(sums, size, total, constants):
        return (sums[0] - constants[0] * size / total) ** 2 / size

    def sample(self, data, rng):
        return rng.normal(size=len(data.values))


@pytest.mark.parametrize(("direction", "sign"), [("high", 1), ("low", -1)])
def test_the_direction_is_judged_within_each_replicate(direction, sign):
    sites, values = points(12), 100 * sign + np.random.default_rng(1).normal(size=12)
    result = bs.scan(values, sites, method=Gap(), direction=direction, **OPTIONS)
    assert_extremes(
        result,
        lambda x, w: max(sign * (x[w] - x.mean()).sum(), 0) ** 2 / w.sum(),
        [values, *first_tile(result).rows.reshape(32, 12)],
        masks(sites, np.arange(12)),
    )


class Overdispersed(bs.statistics.Poisson):
    def sample(self, data, rng):
        mean = data.sizes * data.values.sum() / data.sizes.sum()
        return rng.poisson(mean * rng.gamma(2, 0.5) * rng.gamma(5, 0.2, len(mean)))


def test_each_replicate_is_screened_with_its_own_constants():
    sites, people = points(30), np.random.default_rng(1).integers(50, 400, 30)
    table = bs.simulate.counts(sites, pd.Series(people), rate=0.05, rng=1)
    result = bs.scan_counts(table, sites, method=Overdispersed(), **COUNTS, **OPTIONS)
    assert_extremes(
        result,
        lambda cases, w: poisson(cases, people, w),
        [table["cases"].to_numpy(), *first_tile(result).rows.reshape(32, 30)],
        masks(sites, np.arange(30), people),
    )
