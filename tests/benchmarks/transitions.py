"""The scan of transitions, on simulated data: a region that transplants more.

python -m tests.benchmarks transitions

2,400 patients live at 36 sites. In six of them, the hazard of a transplant is 2.5 times that
elsewhere. The two hazards of death are the same there as elsewhere. In every second data set, each
transition also has a Leroux field of its own.
"""

import numpy as np

import bayescan as bs
from tests.helpers import COHORT, STAYS

REGION = [0, 1, 6, 7, 12, 13]
TRANSPLANT = "dialysis", "transplant"
OPTIONS = {"formula": "age", "engine": "laplace", "n_replicates": 299, "n_jobs": 1}


def data_sets(n_sets, effect):
    sites = bs.simulate.grid(6, 6)
    for seed in range(n_sets):
        scenario = {"cluster": REGION, "effect": effect, "sigma2": 0.03 * (seed % 2), "rho": 0.5}
        yield seed, bs.simulate.transitions(sites, 2400, rng=seed, **scenario), sites


def more_transplants(n_sets=200):
    rows = []
    for seed, stays, sites in data_sets(n_sets, np.log(2.5)):
        scans = bs.scan_transitions(stays, sites, rng=seed, **STAYS, **OPTIONS)
        verdicts = scans.table.set_index(["from", "to"])["verdict"]
        deaths = verdicts.drop(TRANSPLANT)
        is_flat = seed % 2 == 0
        rows.append(
            {
                "the region stands out for transplants": verdicts[TRANSPLANT] == "stands out",
                "a cluster stands out for either death": (deaths == "stands out").any(),
                "the same, flat maps": (deaths == "stands out").any() if is_flat else np.nan,
                "an area differs for either death, flat maps": (
                    (deaths != "chance").any() if is_flat else np.nan
                ),
            }
        )
    shares = {name: float(np.nanmean([row[name] for row in rows])) for name in rows[0]}
    return {"data sets": n_sets} | shares


def deaths_alone(n_sets=40):
    """What the trap does to a scan of survival since the start of dialysis, without states."""
    n_found = 0
    for seed, stays, sites in data_sets(n_sets, np.log(2.5)):
        last = stays.groupby("id").tail(1)
        patients = last.assign(time=last["years"], event=last["to"] == "death")
        result = bs.scan_survival(patients, sites, rng=seed, **COHORT, **OPTIONS)
        n_found += result.clusters["significant"].any()
    return {"data sets": n_sets, "a cluster stands out for death": float(n_found / n_sets)}


CASES = {
    "a region that transplants more": more_transplants,
    "the same data, scanned without states": deaths_alone,
}
