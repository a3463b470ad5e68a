"""Registries and large maps, in wall seconds on all cores, through the public interface alone.

To time another checkout beside this one, name its folder in $BAYESCAN_BASELINE.
"""

import functools
import json
import os
import re
import subprocess
import sys
import time
import warnings
from pathlib import Path

import libpysal
import numpy as np
import pandas as pd

import bayescan as bs
from tests import shared
from tests.benchmarks.measure import peak_mb, wall

COHORT = {"duration_col": "time", "event_col": "event", "site_col": "site", "rng": 1}
ROOT = Path(__file__).parents[2]


def points(n):
    return bs.Sites.from_frame(
        pd.DataFrame(np.random.default_rng(0).random((n, 2)) * 1000, columns=["x", "y"])
    )


def cohort(n_patients, n_sites, n_planted):
    sites = points(n_sites)
    truth = {
        "cluster": sites.distances([0])[0].argsort()[:n_planted],
        "effect": 0.4,
        "sigma2": 0.05,
        "rho": 0.5,
    }
    effects = {f"z{j}": 0.1 for j in range(5)}
    return bs.simulate.survival(
        sites, n_patients, censoring=0.17, coefficients=effects, rng=1, **truth
    ), sites


def frailty_scan(n_patients, n_sites, n_planted, **limits):
    options = {
        "formula": "z0 + z1 + z2 + z3 + z4",
        "engine": "laplace",
        "windows": bs.Circular(**limits),
    } | COHORT
    bs.scan_survival(*cohort(12_000, 1100 if limits else 60, 20), n_replicates=32, **options)
    return functools.partial(bs.scan_survival, *cohort(n_patients, n_sites, n_planted), **options)


def small_analysis():
    options = {"formula": "z0", "engine": "laplace", "n_replicates": 99, "n_jobs": 1} | COHORT
    bs.scan_survival(*cohort(900, 30, 4), **options)
    data = cohort(1000, 32, 4)
    return lambda: [bs.scan_survival(*data, **options) for _ in range(10)]


def levels(count):
    patients, sites = cohort(20_000, 100, 5)
    patients["code"] = np.random.default_rng(1).integers(count, size=len(patients)).astype(str)
    options = {"engine": "laplace", "n_jobs": 1} | COHORT
    bs.scan_survival(patients[::20], sites, formula="z0", n_replicates=32, **options)
    return lambda: bs.scan_survival(patients, sites, formula="z0 + C(code)", **options).summary()


def hospitals():
    """Each site sends most of its patients to one hospital, and the rest to its neighbours'."""
    patients, sites = cohort(120_000, 2000, 130)
    rng = np.random.default_rng(1)
    nearest = sites.distances(np.arange(2000)).argsort(axis=1)[:, :8]
    patients["hospital"] = nearest[patients["site"], rng.geometric(0.4, len(patients)) % 8]
    patients["time"] *= np.exp(rng.normal(0, 0.2, 2000))[patients["hospital"]]
    options = {"formula": "z0 + z1 + z2 + z3 + z4 + (1 | hospital)", "engine": "laplace"} | COHORT
    few, small_map = cohort(12_000, 1100, 20)
    bs.fit_frailty(few.assign(hospital=few.index % 50), small_map, **options)
    return functools.partial(bs.scan_survival, patients, sites, **options)


def sao_paulo(engine, model="plain", work=bs.scan_survival):
    patients, folder = shared.table("sao_paulo/patients"), shared.path("data/sao_paulo")
    sites = bs.read_sites(folder / "municipalities.csv", "municipality")
    neighbours = {site: [] for site in sites.ids.astype(int)}
    for a, b in pd.read_csv(folder / "adjacency.csv").to_numpy():
        neighbours[a].append(b)
        neighbours[b].append(a)
    links = libpysal.weights.W(neighbours, silence_warnings=True)
    options = shared.SAO_PAULO | {"weights": links, "engine": engine, "rng": 1}
    if model == "terms":
        patients["care"] = shared.table("sao_paulo/care")["care_municipality"]
        options["formula"] = "s(age) + female + over_time(stage) + year + (1 | care)"
    if model == "imputed":
        is_lost = np.random.default_rng(1).random((2, len(patients))) < 0.15
        patients["stage"] = patients["stage"].mask(is_lost[0])
        patients["age"] = patients["age"].mask(is_lost[1])
        options["missing"] = "impute"
    if model == "competing":
        options |= {"event_value": 1, "competing_value": 2}
    if model == "treatment":
        wait = (
            patients["days_to_treatment"]
            .where(patients["days_to_treatment"] < patients["time_days"])
            .clip(lower=0)
        )
        table = patients.assign(id=patients.index, entry=0.0, treated=0)
        before = table.assign(
            time_days=wait.fillna(table["time_days"]), event=table["event"] * wait.isna()
        )
        patients = pd.concat([before[wait != 0], table.assign(entry=wait, treated=1)[wait.notna()]])
        options |= {
            "subject_col": "id",
            "entry_col": "entry",
            "formula": options["formula"] + " + treated",
        }
    few = {"sampling": bs.Sampling(draws=10, tune=10), "n_replicates": 32, "formula": "z0"}
    bs.scan_survival(*cohort(500, 25, 4), engine=engine, **few, **COHORT)
    return functools.partial(work, patients, sites, **options)


def with_summary(*arguments, **options):
    return bs.scan_survival(*arguments, **options).summary()


def strata(count):
    patients, sites = cohort(24_000, 100, 5)
    patients["stratum"] = np.arange(len(patients)) % count
    bs.fit_frailty(patients[::60].assign(stratum=0), sites, engine="laplace", **COHORT)
    return functools.partial(
        bs.fit_frailty, patients, sites, strata="stratum", engine="laplace", **COHORT
    )


def small_windows(n_sites, max_sites, n_replicates):
    def work(n):
        values, sites = np.random.default_rng(1).normal(size=n), points(n)
        options = {"windows": bs.Circular(max_sites=max_sites), "n_replicates": n_replicates}
        return lambda: bs.scan(values, sites, method="ug", rng=1, **options).clusters

    work(1500)()
    return work(n_sites)


WORK = {
    "São Paulo, PyMC": (sao_paulo, "pymc"),
    "São Paulo, Laplace": (sao_paulo, "laplace"),
    "São Paulo, Laplace, the fit alone": (sao_paulo, "laplace", "plain", bs.fit_frailty),
    "São Paulo, Laplace, with its summary": (sao_paulo, "laplace", "plain", with_summary),
    "São Paulo, Laplace, the fit with terms": (sao_paulo, "laplace", "terms", bs.fit_frailty),
    "São Paulo, Laplace, with terms": (sao_paulo, "laplace", "terms"),
    "São Paulo, Laplace, 20 imputations": (sao_paulo, "laplace", "imputed"),
    "ten analyses of 1,000 patients in 32 sites": (small_analysis,),
    "a covariate of 20 levels": (levels, 20),
    "a covariate of 200 levels": (levels, 200),
    "Laplace, 120,000 patients, 2,000 sites, 2,000 hospitals": (hospitals,),
    "São Paulo, Laplace, competing risks": (sao_paulo, "laplace", "competing"),
    "São Paulo, Laplace, treatment by date": (sao_paulo, "laplace", "treatment"),
    "Laplace, 120,000 patients, 2,000 sites": (frailty_scan, 120_000, 2000, 130),
    "Laplace, 500,000 patients, 35,000 sites": (
        functools.partial(frailty_scan, max_sites=200),
        500_000,
        35_000,
        100,
    ),
    **{f"fit of 24,000 patients, strata: {n}.": (strata, n) for n in (1, 4, 12, 50, 200)},
    **{
        f"windows of 100 on {n:,} sites": (small_windows, n, 100, 99)
        for n in (3000, 12_000, 30_000, 500_000)
    },
    **{
        f"windows of 10 on 10,000 sites, {n} replicates": (small_windows, 10_000, 10, n)
        for n in (99, 0)
    },
}
# Release 0.1 refuses these.
BEYOND_BASELINE = re.compile(r"terms|imputations|hospitals")


def timed(name):
    warnings.simplefilter("ignore")
    prepare, *arguments = WORK[name]
    work, found = prepare(*arguments), []
    start = time.process_time()
    figures = {"wall s": wall(lambda: found.append(work())), "peak MB": peak_mb()}
    figures["CPU s"] = time.process_time() - start
    diagnostics = getattr(getattr(found[0], "fit", None), "diagnostics", {})
    return figures | ({"least ESS": diagnostics["min_ess"]} if diagnostics else {})


def beside_the_baseline(name):
    figures = timed(name)
    if (baseline := os.environ.get("BAYESCAN_BASELINE")) and not BEYOND_BASELINE.search(name):
        code = (
            f"import json, sys, bayescan; sys.path.insert(0, {str(ROOT)!r}); "
            f"from tests.benchmarks.national import timed; print(json.dumps(timed({name!r})))"
        )
        printed = subprocess.check_output([sys.executable, "-c", code], cwd=baseline, text=True)
        theirs = json.loads(printed.splitlines()[-1])
        figures |= {
            "baseline s": theirs["wall s"],
            "baseline CPU s": theirs["CPU s"],
            "baseline MB": theirs["peak MB"],
            "ratio": theirs["wall s"] / figures["wall s"],
        }
    return figures


CASES = {name: functools.partial(beside_the_baseline, name) for name in WORK}
