"""Calibrated scans of counts, values and curves, on simulated data in the 94 départements.

python -m tests.benchmarks.calibration [STUDY ...] [--n N] [--n-jobs N]
"""

import numpy as np
import pandas as pd

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._field.algebra.structure import Structure
from bayescan._inference.variation import LEVEL
from tests import shared
from tests.benchmarks.verdicts import main
from tests.helpers import COUNTS

FIELDS = {
    "independent": {},
    "ρ = 0.5": {"rho": 0.5},
    "ρ = 0.9": {"rho": 0.9},
    "exponential": {"field": "exponential", "reach": 200},
    "Gaussian": {"field": "gaussian", "reach": 200},
}
RANKED = ("unp", "mnp", "urbfss", "npfss", "mrbfss")
METHODS = ("poisson", "bernoulli", "ug", "mg", "dffss", "pfss", "hfss", "mdffss", *RANKED)
LAWS = ("heavy tails", "skew")  # Both at ρ = 0.5.
N_TIMES = 6


def simulated(method, cell, rng, **planted):
    """Counts differ tenfold in size. Curves wander in time, and their values have some noise."""
    sites, field = shared.france(), FIELDS.get(cell, {"rho": 0.5})
    if method in ("poisson", "bernoulli"):
        people = pd.Series(
            ((2500 if method == "poisson" else 100) * 10 ** rng.random(94)).astype(int), sites.ids
        )
        rate = 0.005 if method == "poisson" else 0.15
        return bs.simulate.counts(
            sites, people, rate=rate, sd=0.2 * bool(field), rng=rng, **field, **planted
        )
    n_variables, n_times = 1 + 2 * (method[0] == "m"), N_TIMES if method.endswith("fss") else 1
    law = {"distribution": "student", "df": 3} if cell == "heavy tails" else {}
    steps = [
        bs.simulate.values(sites, n_variables=n_variables, rng=rng, **field, **law, **planted)
        for _ in range(n_times)
    ]
    values = (
        steps[0]
        if n_times == 1
        else np.cumsum(np.stack(steps, -1), -1) / np.sqrt(np.arange(1, n_times + 1))
        + rng.normal(0, 0.1, (*steps[0].shape, n_times))
    )
    return np.exp(values) if cell == "skew" else values


def scanned(method, data, seed, **options):
    options |= {"method": method, "n_replicates": 59, "rng": seed, "n_jobs": 1}
    if isinstance(data, pd.DataFrame):
        return bs.scan_counts(data, shared.france(), **COUNTS, **options)
    return bs.scan(data, shared.france(), **options)


def null_trial(method, cell, seed):
    data = simulated(method, cell, np.random.default_rng([seed, 16]))
    first = scanned(method, data, seed, calibrate=True, max_clusters=1).clusters.iloc[0]
    return {"stands out": first["significant"]}


def power_trial(rho, seed):
    """The shift is 1.5 where a Leroux field has σ² = 1, so its variance depends on ρ."""
    sites = shared.france()
    covariance = Structure.of("leroux", sites, None, Notes()).covariance(rho, np.arange(94))
    values = np.linalg.cholesky(covariance) @ np.random.default_rng([seed, 16]).standard_normal(94)
    values += 1.5 * sites.ids.isin(shared.PARIS)
    return {
        name: scanned("ug", values, seed, calibrate=c, max_clusters=1).clusters.loc[
            0, "significant"
        ]
        for name, c in (("calibrated", True), ("published", False))
    }


def check_trial(method, cell, effect, seed):
    planted = {"cluster": shared.PARIS, "effect": effect * (0.3 if method in METHODS[:2] else 1)}
    result = scanned(
        method, simulated(method, cell, np.random.default_rng([seed, 16]), **planted), seed
    )
    return {
        "speaks": result._findings.p_background < LEVEL,
        "significant": result.clusters["significant"].any(),
    }


def weight_trial(method, seed):
    """Populations differ a hundredfold, are smallest in the east, and set the curves' variances."""
    sites, rng = shared.france(), np.random.default_rng([seed, 16])
    people = (
        100
        ** (
            pd.Series(sites.coordinates[:, 0]).rank(ascending=False, pct=True) / 2
            + rng.random(94) / 2
        ).to_numpy()
    )
    curves = (simulated(method, "independent", rng).T / np.sqrt(people)).T
    weighted = {"covariates": pd.DataFrame({"people": people}), "weight_col": "people"}
    return {
        name: scanned(method, curves, seed, **options).clusters.loc[0, "significant"]
        for name, options in (("weighted", weighted), ("plain", {}))
    }


STUDIES = {
    "level": (
        null_trial,
        [(m, cell) for m in METHODS for cell in (*FIELDS, *LAWS * (m in RANKED))],
    ),
    "power": (power_trial, [(0.0,), (0.5,), (0.9,)]),
    "check": (
        check_trial,
        [
            (m, *case)
            for m in ("poisson", "unp", "mdffss")
            for case in (("independent", 0), ("independent", 1.5), ("ρ = 0.9", 0))
        ],
    ),
    "weights": (weight_trial, [("dffss",), ("urbfss",), ("pfss",)]),
}

if __name__ == "__main__":
    from tests.benchmarks import calibration

    main(calibration.STUDIES)
