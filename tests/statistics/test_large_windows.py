"""Replicates whose best window is large, and so lies where the engine screens in leaps."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import xlogy

import bayescan as bs
from tests.helpers import COHORT, COUNTS, first_tile, planar, points

N_SITES, LEAST = 400, 270
OPTIONS = {"windows": bs.Circular(min_sites=LEAST, max_share=1), "n_replicates": 32, "rng": 3}


def window_sums(sites, per_site):
    """The sums in every window, and those outside it."""
    inside = per_site[planar(sites).argsort(axis=1)].cumsum(axis=1)[:, LEAST - 1 : -1]
    return inside, per_site.sum(axis=0) - inside


def poisson(sites, cases, exposure):
    parts = zip(window_sums(sites, cases), window_sums(sites, exposure), strict=True)
    whole = xlogy(cases.sum(), cases.sum() / exposure.sum())
    return sum(xlogy(c, c / e) for c, e in parts) - whole


@pytest.mark.parametrize("n_variables", [1, 2, 4])
@pytest.mark.parametrize("degrees_of_freedom", [1.5, 50])
def test_gaussian(n_variables, degrees_of_freedom):
    sites = points(N_SITES)
    values = np.random.default_rng(1).standard_t(degrees_of_freedom, (N_SITES, n_variables))
    result = bs.scan(values.squeeze(), sites, method="ug" if n_variables == 1 else "mg", **OPTIONS)
    centred, (inside, outside) = values - values.mean(axis=0), window_sums(sites, np.ones(N_SITES))
    precision, expected = np.linalg.inv(centred.T @ centred), []
    for order in first_tile(result).order:
        sums = window_sums(sites, centred[order])[0]
        share = (sums @ precision * sums).sum(axis=2) * N_SITES / (inside * outside)
        expected.append(-N_SITES / 2 * np.log(1 - share.max()))
    np.testing.assert_allclose(result.null_distribution, expected, rtol=1e-9)


@pytest.mark.parametrize(
    ("name", "rate"), [("poisson", 0.0003), ("poisson", 0.05), ("bernoulli", 0.9)]
)
def test_counts(name, rate):
    sites = points(N_SITES)
    people = np.random.default_rng(1).lognormal(5, 1.5, N_SITES).astype(int) + 1
    table = bs.simulate.counts(sites, pd.Series(people), rate=rate, rng=1)
    result = bs.scan_counts(table, sites, method=name, **COUNTS, **OPTIONS)
    expected = []
    for cases in first_tile(result).rows.reshape(32, N_SITES):
        others = poisson(sites, people - cases, people) if name == "bernoulli" else 0
        expected.append((poisson(sites, cases, people) + others).max())
    np.testing.assert_allclose(result.null_distribution, expected, rtol=1e-7)


@pytest.mark.parametrize("censored", [0.1, 0.95])
def test_exponential(censored):
    sites, rng = points(N_SITES), np.random.default_rng(1)
    times, events = rng.lognormal(0, 1.5, N_SITES), rng.random(N_SITES) > censored
    patients = pd.DataFrame({"site": range(N_SITES), "time": times, "event": events})
    result = bs.scan_survival(patients, sites, method="exponential", **COHORT, **OPTIONS)
    expected = [poisson(sites, events[o], times[o]).max() for o in first_tile(result).order]
    np.testing.assert_allclose(result.null_distribution, expected, rtol=1e-7)
