"""Recurrent events with many rows, and calibrated values and curves on a large map.

The data are simulated. Times are CPU seconds on one thread, after a small run of the same kind.
"""

import functools

import numpy as np

import bayescan as bs
from tests.benchmarks.measure import seconds
from tests.helpers import points


def recurrent(n_rows):
    """2,000 patients in 100 sites, with about so many rows each and two covariates."""
    sites = bs.simulate.grid(10, 10)
    rng = np.random.default_rng(1)

    def analysis(n_patients):
        # A patient has one row more than events, and the frailties raise the mean rate by 1.38.
        follow_up = (n_rows - 1) / 1.38
        rows = bs.simulate.recurrent_events(
            sites, n_patients, sigma2=0.05, rho=0.5, follow_up=follow_up, rng=1
        )
        age, sex = rng.normal(size=n_patients), rng.integers(2, size=n_patients)
        rows = rows.assign(age=age[rows["subject"]], sex=sex[rows["subject"]])
        columns = {"duration_col": "time", "event_col": "event", "site_col": "site"}
        columns |= {"entry_col": "entry", "subject_col": "subject", "formula": "age + sex"}
        options = {"recurrent": True, "engine": "laplace", "rng": 1, "n_jobs": 1}
        return len(rows), lambda: bs.scan_survival(rows, sites, **columns, **options).summary()

    analysis(200)[1]()
    n_all_rows, work = analysis(2000)
    return {"rows a patient": n_all_rows / 2000, "s": seconds(work)}


def calibrated(method, n_times, n_sites=10_000):
    """A smooth trend, noise and a cluster of 30 sites; windows of up to 100; 999 replicates."""

    def analysis(n_sites, n_replicates):
        sites = points(n_sites)
        rng = np.random.default_rng(1)
        east, north = (sites.coordinates / np.ptp(sites.coordinates, axis=0)).T
        values = rng.normal(size=(n_sites, n_times)) + np.sin(9 * east)[:, None] * north[:, None]
        values[sites.distances([0])[0].argsort()[:30]] += 2
        options = {"calibrate": True, "n_replicates": n_replicates, "rng": 1, "n_jobs": 1}
        windows = bs.Circular(max_sites=100)
        return lambda: bs.scan(values.squeeze(), sites, method=method, windows=windows, **options)

    analysis(1100, 19)()
    found = []
    work = analysis(n_sites, 999)
    spent = seconds(lambda: found.append(work()))
    first = found[0].clusters.iloc[0]
    return {"s": spent, "sites": int(first["n_sites"]), "p": first["p_calibrated"]}


CASES = {f"recurrent, {n} rows": functools.partial(recurrent, n) for n in (5, 15, 50)} | {
    "calibrated ug": functools.partial(calibrated, "ug", 1),
    "calibrated pfss, 20 times": functools.partial(calibrated, "pfss", 20),
    "calibrated dffss, 20 times": functools.partial(calibrated, "dffss", 20),
}
