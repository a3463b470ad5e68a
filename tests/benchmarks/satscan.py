"""Three models on 3,000 simulated sites, in CPU seconds for 999 replicates.

SaTScan runs too if its batch program is on the PATH as `satscan`, or named by $SATSCAN.
"""

import functools
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs
from tests.benchmarks.measure import children, peak_mb, seconds
from tests.helpers import COHORT, COUNTS, points

SETTINGS = """[Input]
CaseFile={0}/cas
PopulationFile={0}/pop
CoordinatesFile={0}/geo
PrecisionCaseTimes=0
CoordinatesType=0
StartDate=2000/1/1
EndDate=2000/12/31
[Analysis]
AnalysisType=1
ModelType={1}
ScanAreas=3
[Output]
ResultsFile={0}/out.txt
CensusAreasReportedClustersASCII=y
"""
FLAGS = {
    "LaunchMapViewer": "n",
    "PValueReportType": 1,
    "ReportGiniClusters": "n",
    "NumberParallelProcesses": 1,
    "LogRunToHistoryFile": "n",
}


def problem(model, sites):
    """Our scan, SaTScan's code for the model, and its case and population files."""
    planted = {"cluster": sites.distances([0])[0].argsort()[:100], "rng": 1}
    if model == "poisson":
        people = pd.Series(np.random.default_rng(1).integers(500, 5000, len(sites)))
        table = bs.simulate.counts(sites, people, rate=0.005, effect=0.3, **planted).assign(
            year=2000
        )
        files = {"cas": table[["site", "cases"]], "pop": table[["site", "year", "population"]]}
        return functools.partial(bs.scan_counts, table, **COUNTS), 0, files
    if model == "normal":
        values = bs.simulate.curves(sites, effect=1, n_times=2, **planted)[:, 1]
        files = {"cas": pd.DataFrame({"site": sites.ids, "count": 1, "value": values})}
        return functools.partial(bs.scan, values, method="ug"), 5, files
    table = bs.simulate.survival(sites, len(sites), effect=1, censoring=0.2, **planted)
    files = {
        "cas": table.assign(count=1, censored=1 - table["event"])[
            ["site", "count", "time", "censored"]
        ]
    }
    return functools.partial(bs.scan_survival, table, method="exponential", **COHORT), 4, files


def run_peer(folder, n_replicates):
    """SaTScan's CPU seconds on the file `prm`, and its first cluster; None if it is absent."""
    if not (program := shutil.which(os.environ.get("SATSCAN", "satscan"))):
        return None
    flags = (
        f"--{name}={value}" for name, value in (FLAGS | {"MonteCarloReps": n_replicates}).items()
    )
    run = functools.partial(
        subprocess.run, [program, "prm", *flags], cwd=folder, check=True, capture_output=True
    )
    spent = seconds(run, clock=children)
    rows = [line.split() for line in Path(folder, "out.gis.txt").read_text().splitlines()]
    return spent, {int(row[0]) for row in rows if row[1] == "1"}


def against_satscan(model):
    sites = points(3000)
    scan, code, files = problem(model, sites)
    members = set(scan(sites, n_replicates=32).clusters.loc[0, "sites"])
    figures = {
        "bayescan s": seconds(lambda: scan(sites, rng=1, n_jobs=1).clusters, 3),
        "peak MB": peak_mb(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in (files | {"geo": pd.DataFrame(sites.coordinates).reset_index()}).items():
            table.to_csv(Path(folder, name), sep=" ", header=False, index=False)
        Path(folder, "prm").write_text(SETTINGS.format(folder, code))
        command = [sys.executable, "-m", "bayescan", "satscan", f"{folder}/prm", "--n-jobs", "1"]
        figures["command s"] = seconds(
            lambda: subprocess.run(command, check=True, capture_output=True), 3, children
        )
        if (peer := run_peer(folder, 999)) is None:
            return figures
    ratios = {
        "ratio": peer[0] / figures["bayescan s"],
        "as commands": peer[0] / figures["command s"],
    }
    return figures | {"SaTScan s": peer[0]} | ratios | {"same cluster": peer[1] == members}


CASES = {
    model: functools.partial(against_satscan, model)
    for model in ("poisson", "normal", "exponential")
}
