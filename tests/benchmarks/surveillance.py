"""False alarms and power of scans over time, with and without calibration.

The data are simulated: 64 sites on a grid, 60 days, and about one case a day at each site. The
scan looks for high rates in up to 7 days, with 99 replicates.
"""

import functools
import itertools
import time
import warnings

import numpy as np
import pandas as pd

import bayescan as bs

N_DAYS = 60
SITES = bs.simulate.grid(8, 8)
DAYS = pd.date_range("2024-01-01", periods=N_DAYS)
SHAPE = len(SITES), N_DAYS
DISTANCES = SITES.distances(np.arange(len(SITES)))
PEOPLE = 50
MODELS = {
    "permutation": {"method": "space-time-permutation"},
    "poisson": {"population_col": "people"},
    "bernoulli": {"method": "bernoulli", "population_col": "people"},
}


def clumped(means, variance_ratio, rng):
    return rng.gamma(means / (variance_ratio - 1), variance_ratio - 1)


def drift(rng, sd=0.2, correlation=0.8, reach=2.0):
    """A log-normal field, autoregressive in time and exponential in distance."""
    field = np.linalg.cholesky(np.exp(-DISTANCES / reach)) @ rng.standard_normal(SHAPE)
    for day in range(1, N_DAYS):
        field[:, day] = (
            correlation * field[:, day - 1] + (1 - correlation**2) ** 0.5 * field[:, day]
        )
    return np.exp(sd * field - sd**2 / 2)


def by_week(rng):
    """The weeks start on a random day."""
    week = (np.arange(N_DAYS) + rng.integers(7)) // 7
    return np.exp(rng.normal(-(0.25**2) / 2, 0.25, (len(SITES), 10)))[:, week]


def weekdays(rng):
    """A corner of the map records 2.5 times as much on one day, and little on the two before."""
    rhythm = np.roll([2.5, 1, 1, 1, 1, 0.25, 0.25], rng.integers(7))
    means = np.ones(SHAPE)
    means[DISTANCES[0] < 4] = np.resize(rhythm, N_DAYS)
    return means


def outbreak(end, level=1.0, factor=2):
    """The risk is raised at 5 sites for 4 days."""
    means = np.full(SHAPE, level)
    means[DISTANCES[27] <= 1, end - 4 : end] *= factor
    return means


def uneven(rng):
    """Sites differ throughout, the map has a wave, and cases come in clumps."""
    levels = np.exp(rng.normal(0, 0.7, len(SITES)))
    wave = 1 + 0.4 * np.sin(np.arange(N_DAYS) / 8 + rng.uniform(0, 7))
    return clumped(np.outer(levels, wave) * drift(rng, 0.15), 1.3, rng)


NULLS = {
    "clean": lambda rng: np.ones(SHAPE),
    "variance 1.5": lambda rng: clumped(np.ones(SHAPE), 1.5, rng),
    "site and week": by_week,
    "drift": lambda rng: clumped(drift(rng), 1.2, rng),
    "weekdays": weekdays,
    "sparse": lambda rng: np.full(SHAPE, 0.05),
    "sparse, variance 1.5": lambda rng: clumped(np.full(SHAPE, 0.05), 1.5, rng),
    "uneven": uneven,
}


def table_of(means, model, rng):
    if model == "bernoulli":
        cases = rng.binomial(PEOPLE, np.minimum(means / PEOPLE, 1))
    else:
        cases = rng.poisson(means)
    cells = {"site": np.repeat(SITES.ids, N_DAYS), "day": np.tile(DAYS, len(SITES))}
    return pd.DataFrame(cells | {"cases": cases.ravel(), "people": PEOPLE})


def scan(table, model, is_prospective, **options):
    windows = bs.Cylinders(period="day", max_periods=7, prospective=is_prospective)
    columns = {"site_col": "site", "cases_col": "cases", "date_col": "day"}
    options = {"n_replicates": 99, "max_clusters": 1, "direction": "high", "n_jobs": 1} | options
    with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
        return bs.scan_counts(table, SITES, windows=windows, **columns, **MODELS[model], **options)


def alarms(kind, model, is_prospective, n_sets):
    """The shares of data sets in which each test alarms at the 5% level."""
    end = N_DAYS if is_prospective else N_DAYS // 2
    outbreaks = {"outbreak": outbreak(end), "sparse outbreak": outbreak(end, 0.05, 8)}
    rows = []
    for seed in range(n_sets):
        rng = np.random.default_rng([2024, seed])
        table = table_of(outbreaks[kind] if kind in outbreaks else NULLS[kind](rng), model, rng)
        # The calibrated test may choose another cluster than the plain one, so both are run.
        plain = scan(table, model, is_prospective, rng=seed, max_clusters=None)._findings
        calibrated = scan(table, model, is_prospective, rng=seed, calibrate=True)._findings
        rows.append(
            {
                "plain": plain.clusters[0].is_significant,
                "calibrated": calibrated.clusters[0].is_significant,
                "check speaks": any("calibrate=True" in note.text for note in plain.notes.doubts),
            }
        )
    return {"data sets": n_sets} | pd.DataFrame(rows).mean().to_dict()


def cost(model, n_sites, n_days, longest, max_sites):
    """CPU seconds of a prospective scan of drifting counts, with all 999 replicates drawn."""
    rng = np.random.default_rng(1)
    sites = bs.simulate.grid(round(n_sites**0.5), round(n_sites**0.5))
    means = np.exp(rng.normal(0, 0.2, (len(sites), n_days // 7 + 1))).repeat(7, axis=1)[:, :n_days]
    means[:5, -4:] *= 6  # An outbreak, so that the calibrated replicates do not stop early.
    days = pd.date_range("2024-01-01", periods=n_days)
    cells = {"site": np.repeat(sites.ids, n_days), "day": np.tile(days, len(sites))}
    cases = rng.poisson(clumped(means, 1.2, rng)).ravel()
    table = pd.DataFrame(cells | {"cases": cases, "people": PEOPLE})
    options = MODELS[model] | {"site_col": "site", "cases_col": "cases", "date_col": "day"}
    circles = bs.Circular(max_sites=max_sites)
    options["windows"] = bs.Cylinders(circles, period="day", max_periods=longest, prospective=True)

    def seconds(**own):
        start = time.process_time()
        with warnings.catch_warnings(action="ignore", category=bs.DataWarning):
            bs.scan_counts(table, sites, direction="high", rng=1, n_jobs=1, **options, **own)
        return time.process_time() - start

    seconds(calibrate=True, n_replicates=1)
    plain = seconds()
    calibrated = seconds(calibrate=True)
    return {"plain s": plain, "calibrated s": calibrated, "ratio": calibrated / plain}


CASES = {
    f"permutation, prospective: {kind}": functools.partial(alarms, kind, "permutation", True, 300)
    for kind in (*NULLS, "outbreak", "sparse outbreak")
}
for model, is_prospective in itertools.product(MODELS, (True, False)):
    for kind in ("drift", "weekdays", "outbreak"):
        name = f"{model}, {'prospective' if is_prospective else 'retrospective'}: {kind}"
        CASES.setdefault(name, functools.partial(alarms, kind, model, is_prospective, 100))
for model, size in itertools.product(MODELS, [(64, 60, 7, 32), (400, 365, 14, 20)]):
    name = f"cost: {model}, {size[0]} sites, {size[1]} days"
    CASES[name] = functools.partial(cost, model, *size)
