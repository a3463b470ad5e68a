"""Large maps, and ten times the individuals, times, replicates or sites."""

import functools
import time

import numpy as np
import pandas as pd

import bayescan as bs
from tests.benchmarks.measure import peak_mb, seconds
from tests.helpers import COHORT, COUNTS, points


def scan(method, n_sites=200, each=1, n_times=20, n_replicates=999):
    """A scan of simulated null data, ready to run."""
    sites, rng = points(n_sites), np.random.default_rng(1)
    options = {"method": method, "n_replicates": n_replicates, "rng": 1}
    if method == "poisson":
        table = bs.simulate.counts(
            sites, pd.Series(each * rng.lognormal(6.5, 1.2, n_sites).astype(int) + 1), rng=1
        )
        return functools.partial(bs.scan_counts, table, sites, **COUNTS, **options)
    if method in ("exponential", "logrank"):
        table = bs.simulate.survival(sites, 5 * each * n_sites, censoring=0.2, rng=1)
        return functools.partial(bs.scan_survival, table, sites, **COHORT, **options)
    shape = {"ug": (), "mg": (4,), "mnp": (4,), "mdffss": (4, n_times), "mrbfss": (4, n_times)}.get(
        method, (n_times,)
    )
    values = rng.normal(size=(each * n_sites, *shape))
    values = values.cumsum(axis=-1) if method.endswith("fss") else values
    return functools.partial(bs.scan, values, sites, site_ids=sites.ids.repeat(each), **options)


def large(method, **size):
    scan(method, 30)()
    work, start = scan(method, **size), time.perf_counter()
    return {"CPU s": seconds(work), "wall s": time.perf_counter() - start}


def tenfold(method):
    """CPU time over that of the base case."""
    base = seconds(scan(method), 3)
    larger = {"individuals": {"each": 10}, "replicates": {"n_replicates": 9990}}
    larger |= {"times": {"n_times": 200}} if method.endswith("fss") else {}
    return {"CPU s": base} | {
        f"10× {name}": seconds(scan(method, **size), 3) / base for name, size in larger.items()
    }


def memory(n_sites):
    for method in ("poisson", "ug", "dffss", "exponential"):
        scan(method, n_sites, n_times=4, n_replicates=32)()
    return {"peak MB": peak_mb()}


CASES = {
    "mrbfss, 3,231 sites × 4 × 31": functools.partial(large, "mrbfss", n_sites=3231, n_times=31),
    "poisson, 35,000 sites": functools.partial(large, "poisson", n_sites=35_000),
    **{
        f"tenfold {m}": functools.partial(tenfold, m)
        for m in ("poisson", "ug", "mnp", "pfss", "hfss", "mdffss", "exponential", "logrank")
    },
    **{f"four families, {n:,} sites": functools.partial(memory, n) for n in (1000, 10_000)},
}
