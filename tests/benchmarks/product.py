"""Start-up, reading, a user's statistic and power studies."""

import functools
import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs
from tests import shared
from tests.benchmarks.measure import peak_mb, seconds, wall
from tests.helpers import points

ROOT = Path(__file__).parents[2]


def beside(ours, name, theirs):
    return {"s": ours, "against": name, "its s": theirs, "times as long": ours / theirs}


def command(*arguments):
    figures = two_runs(ROOT, arguments)
    if baseline := os.environ.get("BAYESCAN_BASELINE"):
        theirs = two_runs(baseline, arguments)
        figures |= {"baseline s": theirs["s"], "its first run s": theirs["first run s"]}
    return figures


def two_runs(checkout, arguments):
    """The first run, with empty caches, and the best of three later ones."""
    with tempfile.TemporaryDirectory() as folder:
        caches = {
            "NUMBA_CACHE_DIR": f"{folder}/numba",
            "PYTENSOR_FLAGS": f"base_compiledir={folder}/pytensor",
        }
        options = {
            "env": os.environ | caches | {"PYTHONPATH": str(checkout)},
            "cwd": folder,
            "capture_output": True,
            "check": True,
        }

        def run():
            subprocess.run([sys.executable, "-m", "bayescan", *map(str, arguments)], **options)

        def n_compiled():
            return sum(1 for _ in Path(folder).rglob("*.nbc"))

        cold, before = wall(run), n_compiled()
        return {
            "s": wall(run, 3),
            "first run s": cold,
            "compiled later": n_compiled() - before,
            "peak MB": "",
        }


def small_scan():
    columns = "--site-col tract --cases-col cases --population-col population"
    figures = command("counts", shared.path("data/new_york/tracts.csv"), *columns.split())
    imports = [sys.executable, "-c", "import pandas, numba"]
    theirs = wall(lambda: subprocess.run(imports, check=True), 3)
    return figures | beside(figures["s"], "import pandas, numba", theirs)


def reading(**told):
    rng, n = np.random.default_rng(1), 10**6
    table = pd.DataFrame(rng.normal(50, 20, (n, 4)).round(4), columns=list("abcd")).assign(
        site=np.char.zfill(rng.integers(1000, 9999, n).astype(str), 5),
        event=rng.integers(0, 2, n),
        sex=rng.choice(["f", "m"], n),
        day=np.datetime64("2000-01-01") + rng.integers(0, 7000, n).astype("m8[D]"),
    )
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(path := Path(folder, "table.csv"), index=False, **told)
        theirs = wall(
            lambda: pd.read_csv(path, dtype={"site": str}, parse_dates=["day"], **told), 3
        )
        return beside(wall(lambda: bs.read_table(path), 3), "pandas, told the format", theirs)


def own_statistic():
    example = re.search(
        r"```python\n(.*?)```", (ROOT / "docs/extending.md").read_text(), re.DOTALL
    )[1]
    exec(example, names := {"__name__": "example"})
    sites, values = points(1000), np.random.default_rng(1).normal(size=1000)
    own, built_in = (
        seconds(functools.partial(bs.scan, values, sites, method=m, n_jobs=1), 4)
        for m in (names["Shift"], "ug")
    )
    return beside(own, "ug", built_in)


def study(n_datasets, **options):
    grid = {"scenarios": {"n_patients": 940, "sigma2": 0.5}, "n_datasets": n_datasets}
    return bs.power_study(
        points(94), "survival", methods=["exponential", "logrank"], rng=1, **grid, **options
    )


def two_workers():
    from distributed import Client, LocalCluster

    times = []
    for n_workers in (1, 2):
        options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
        with LocalCluster(n_workers=n_workers, **options) as cluster, Client(cluster) as client:
            study(32, executor=client)
            times.append(wall(functools.partial(study, 240, executor=client)))
    return beside(times[1], "one worker", times[0])


def study_memory(n_datasets):
    def run():
        bs.power_study(
            points(20),
            "counts",
            methods=["poisson"],
            n_datasets=n_datasets,
            n_replicates=19,
            n_jobs=1,
        )

    return {"s": wall(run), "peak MB": peak_mb()}


CASES = {
    "bayescan --help": functools.partial(command, "--help"),
    "bayescan counts, 281 tracts": small_scan,
    "bayescan demo": functools.partial(command, "demo"),
    "reading a million rows": reading,
    "reading them in French form": functools.partial(
        reading, sep=";", decimal=",", date_format="%d/%m/%Y"
    ),
    "the manual's own statistic": own_statistic,
    "a study on two Dask workers": two_workers,
    **{f"a study of {n:,} data sets": functools.partial(study_memory, n) for n in (200, 2000)},
}
