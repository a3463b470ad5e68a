"""Space-time scans beside SaTScan, in CPU seconds on one thread, for 999 replicates.

Both programs run the same parameter file. SaTScan would take hours, so its time is extrapolated
from runs with 0 and 9 replicates.
"""

import functools
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs
from tests.benchmarks.measure import peak_mb, seconds
from tests.benchmarks.satscan import run_peer
from tests.helpers import points

SETTINGS = """[Input]
CaseFile=cas
PopulationFile=pop
CoordinatesFile=geo
PrecisionCaseTimes=3
CoordinatesType=0
StartDate=2001/1/1
EndDate={end:%Y/%m/%d}
[Analysis]
AnalysisType={analysis}
ModelType={model}
TimeAggregationUnits=3
TimeAggregationLength=1
[Output]
ResultsFile=out.txt
CensusAreasReportedClustersASCII=y
[Temporal Window]
MaxTemporalSizeInterpretation=1
MaxTemporalSize={longest}
"""


def against_satscan(n_sites, n_days, longest, model, analysis):
    """30,000 simulated cases, and twice the risk at 20 sites in the last 10 days."""
    sites, rng, days = (
        points(n_sites),
        np.random.default_rng(1),
        pd.date_range("2001", periods=n_days),
    )
    people = rng.integers(500, 5000, n_sites)
    risks = np.outer(people, np.ones(n_days))
    risks[sites.distances([0])[0].argsort()[:20], -10:] *= 2
    cases = rng.multinomial(30_000, risks.ravel() / risks.sum()).reshape(risks.shape)
    site, day = cases.nonzero()
    files = {
        "cas": pd.DataFrame(
            {"site": site, "cases": cases[site, day], "day": days.strftime("%Y/%m/%d")[day]}
        ),
        "pop": pd.DataFrame({"site": sites.ids, "year": 2001, "people": people}),
        "geo": pd.DataFrame(sites.coordinates).reset_index(),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, table in files.items():
            table.to_csv(Path(folder, name), sep=" ", header=False, index=False)
        path, found = Path(folder, "prm"), []
        path.write_text(
            SETTINGS.format(end=days[-1], analysis=analysis, model=model, longest=longest)
        )
        bs.run_satscan(path, n_replicates=1, n_jobs=1)
        few, ours = (
            seconds(lambda n=n: found.append(bs.run_satscan(path, n_replicates=n, rng=1, n_jobs=1)))
            for n in (99, 999)
        )
        figures = {"bayescan s": ours, "999 over 99": ours / few, "peak MB": peak_mb()}
        if (none := run_peer(folder, 0)) is None:
            return figures
        (start, members), (nine, _) = none, run_peer(folder, 9)
    theirs = start + (nine - start) * 111
    return figures | {
        "SaTScan s": theirs,
        "ratio": theirs / ours,
        "same cluster": members == set(map(int, found[1].clusters.loc[0, "sites"])),
    }


CASES = {
    "Poisson, 1,000 sites, 100 days": functools.partial(against_satscan, 1000, 100, 50, 0, 3),
    "permutation, 1,000 sites, 100 days": functools.partial(against_satscan, 1000, 100, 50, 2, 3),
    "prospective, 3,000 sites, 365 days": functools.partial(against_satscan, 3000, 365, 30, 2, 4),
}
