"""Small simulated histories, and their scans."""

import functools

import numpy as np
import pandas as pd

import bayescan as bs
from tests.helpers import CORNER, STAYS

SITES = bs.simulate.grid(5, 5)
REGION = CORNER
TRANSPLANT = "dialysis", "transplant"
DEATH = "dialysis", "death"
LATE_DEATH = "transplant", "death"
OPTIONS = STAYS | {"engine": "laplace", "frailty": "iid", "n_replicates": 59, "rng": 1, "n_jobs": 1}


def stays():
    return bs.simulate.transitions(SITES, 500, cluster=REGION, effect=1.8, rng=1)


def scan(table=None, sites=SITES, **options):
    table = stays() if table is None else table
    return bs.scan_transitions(table, sites, **(OPTIONS | {"formula": "age"} | options))


usual = functools.cache(scan)


def with_relapses(n_patients=400):
    """Patients go to and fro between two states at the rates 0.5 and 1, and die at 0.1 or 0.3."""
    rng = np.random.default_rng(1)
    rates = {"well": {"ill": 0.5, "dead": 0.1}, "ill": {"well": 1.0, "dead": 0.3}}
    rows = []
    for patient in range(n_patients):
        state, now = "well", 0.0
        while state in rates:
            ends = {name: now + rng.exponential(1 / rate) for name, rate in rates[state].items()}
            following, end = min((ends | {"censored": 5.0}).items(), key=lambda item: item[1])
            rows.append([patient, patient % 25, state, following, now, end])
            state, now = following, end
    return pd.DataFrame(rows, columns=["id", "site", "from", "to", "start", "years"])
