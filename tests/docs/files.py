"""Simulated stand-ins for the reader's own files, which the manual's commands name."""

from pathlib import Path

import numpy as np
import pandas as pd

import bayescan as bs

CORNER = [0, 1, 5, 6]


def _map(sites, path):
    sites.to_geodataframe().set_crs(2154).to_file(path)


def _patients(sites, path):
    planted = {"cluster": CORNER, "effect": 1.5, "coefficients": {"age": 0.3}}
    bs.simulate.survival(sites, 500, **planted, rng=1).to_csv(path, index=False)


def _counts(sites, path):
    bs.simulate.counts(sites, cluster=CORNER, effect=1, rng=1).to_csv(path, index=False)


def _curves(sites, path):
    curves = bs.simulate.curves(sites, cluster=CORNER, effect=9, n_times=6, rng=1)
    pd.DataFrame(curves).add_prefix("q").rename_axis("site").to_csv(path)


def _cases_up_to_today(sites, path):
    rng = np.random.default_rng(1)
    days = pd.date_range(end=pd.Timestamp.today().normalize(), periods=60)
    cases = {"site": rng.choice(sites.ids, 600), "day": rng.choice(days, 600)}
    pd.DataFrame(cases).to_csv(path, index=False)


WRITERS = {
    "map.gpkg": _map,
    "patients.csv": _patients,
    "counts.csv": _counts,
    "wide.csv": _curves,
    "cases.csv": _cases_up_to_today,
}


def write_the_usual_files(command):
    """Those that the command names, unless its page has written them."""
    for name, write in WRITERS.items():
        if name in command and not Path(name).exists():
            write(bs.simulate.grid(5, 5), name)
