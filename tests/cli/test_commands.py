import json
import os
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

import bayescan as bs
from bayescan._cli.app import app
from tests import shared
from tests.helpers import CORNER, COUNTS, cohort

ROOT = Path(__file__).parents[2]
MAP = "--sites map.gpkg --site-col site"
COHORT = (
    f"patients.csv {MAP} --duration-col time --event-col event --engine laplace --seed 1 "
    "--n-replicates 39"
)
TRACTS = f"counts counts.csv {MAP} --cases-col cases --population-col population --seed 1"


def run(command):
    return CliRunner().invoke(app, shlex.split(command), catch_exceptions=False)


def found(command):
    outcome = run(f"{command} --json")
    assert outcome.exit_code == 0, outcome.stderr
    return json.loads(outcome.stdout)


def in_new_process(*arguments, path=""):
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(ROOT), path])}
    return subprocess.run(
        [sys.executable, *arguments], env=environment, capture_output=True, text=True, check=True
    ).stdout


@pytest.fixture
def files():
    patients, sites = cohort(effect=1.5, coefficients={"age": 0.3})
    patients.to_csv("patients.csv", index=False)
    sites.to_geodataframe().set_crs(2154).to_file("map.gpkg")
    bs.simulate.counts(sites, cluster=CORNER, effect=1, rng=1).to_csv("counts.csv", index=False)
    curves = bs.simulate.curves(sites, cluster=CORNER, effect=9, n_times=6, rng=1)
    pd.DataFrame(curves).add_prefix("q").rename_axis("site").to_csv("wide.csv")


def test_the_leukaemia_files_give_what_python_gives():
    folder = shared.path("data/leukaemia")
    flags = " ".join(
        f"--{name.replace('_', '-')} '{value}'" for name, value in shared.LEUKAEMIA.items()
    )
    printed = found(
        f"survival '{folder}/patients.csv' --sites '{folder}/districts.gpkg' --weights "
        f"'{folder}/districts.gal' {flags} --engine laplace --seed 1"
    )
    expected = bs.scan_survival(*shared.leukaemia(), engine="laplace", rng=1, **shared.LEUKAEMIA)
    pd.testing.assert_frame_equal(pd.DataFrame(printed["clusters"]), expected.clusters)
    assert printed["selection"]["hypothesis"] == "H0"


@pytest.mark.parametrize(
    "command",
    [
        f"survival {COHORT} --formula age --priors '{{\"frailty_sd\": [1, 0.01]}}'",
        f"survival {COHORT} --method logrank --event-value 1 --direction high --gumbel",
        f"compare {COHORT} --frailties iid,icar --classical",
        f"scan wide.csv {MAP} --value-cols q0:q5 --method HFSS --n-components 2 --windows elliptic",
        f"scan wide.csv {MAP} --value-cols 'q*' --smoothing linear --grid 4 --method dffss",
        f"{TRACTS} --windows flexible --n-nearest 9 --secondary sequential",
    ],
)
def test_commands_find_the_cluster(files, command):
    assert found(command)["clusters"][0]["sites"] == CORNER


def test_out_and_report(files, monkeypatch):
    assert run(f"{TRACTS} --out out").stdout.endswith(f"The report is {Path('out/report.html')}\n")
    expected = bs.scan_counts(
        pd.read_csv("counts.csv"), bs.read_sites("map.gpkg", "site"), rng=1, **COUNTS
    )
    assert bs.load("out/result.bayescan").clusters.equals(expected.clusters)
    assert run("report out/result.bayescan").exit_code == 0
    assert Path("out/result.html").read_text() == Path("out/report.html").read_text()
    assert found(f"{TRACTS} --out out --overwrite")["seed"] == 1
    monkeypatch.setattr("bayescan._counts.scans.search", lambda *_: pytest.fail("The work began."))
    assert "--overwrite" in run(f"{TRACTS} --out out").stderr
    assert "Cannot write" in run(f"{TRACTS} --out counts.csv/out").stderr


@pytest.mark.parametrize(
    ("command", "message"),
    [
        (f"survival {COHORT} --formula agee", "Did you mean 'age'"),
        (f"survival {COHORT} --event-col site", "with --event-value."),
        (f"survival {COHORT} --priors '{{\"sd\": 1}}'", "--priors must be"),
        (f"survival {COHORT} --max-share 2", "--max-share must be a number"),
        (f"survival nothing.csv {MAP}", "no file nothing.csv"),
        (f"scan wide.csv {MAP}", "--value-cols is needed"),
        (f"{TRACTS} --n-nearest 4", "goes with --windows flexible"),
        ("report counts.csv", "not a saved bayescan result"),
    ],
)
def test_bad_input_exits_with_2(files, command, message):
    outcome = run(f"{command} --json" if not command.startswith("report") else command)
    assert (outcome.exit_code, outcome.stdout) == (2, "") and message in outcome.stderr


def test_power(files):
    command = (
        f"power counts {MAP} --methods poisson --cluster 0,1,5,6 --scenario effect=0,1 "
        "--n-datasets 10 --n-jobs 1 --seed 1 --out p"
    )
    assert [row["power"] for row in found(command)["table"]] == [None, 1]
    assert {path.name for path in Path("p").glob("[!.]*")} == {
        "power.csv",
        "power.png",
        "analysis.toml",
    } and run(command).exit_code == 2


def test_satscan_files(files):
    table = pd.read_csv("counts.csv").assign(
        year=2020, x=lambda t: t["site"] % 5, y=lambda t: t["site"] // 5
    )
    for name, columns in {
        "cas": ["cases"],
        "pop": ["year", "population"],
        "geo": ["x", "y"],
    }.items():
        table[["site", *columns]].to_csv(name, sep=" ", header=False, index=False)
    best = found("satscan cas --population pop --coordinates geo --coordinates-type cartesian")[
        "clusters"
    ][0]
    assert best["statistic"] == pytest.approx(found(TRACTS)["clusters"][0]["statistic"])


def test_the_demo_finds_its_cluster_and_names_its_report():
    Path("bayescan-demo").mkdir()
    output = run("demo --engine laplace").stdout
    assert "simulated" in output and output.endswith(f"{Path('bayescan-demo-2/report.html')}\n")
    best = bs.load("bayescan-demo-2/result.bayescan").clusters.iloc[0]
    assert "Wake" in best["sites"] and best["hr_lower"] < 1.8 < best["hr_upper"]


@pytest.mark.parametrize(
    "command", ["", *(command.callback.__name__ for command in app.registered_commands)]
)
def test_each_help_has_an_example(command):
    assert f"Example:\n    bayescan {command}" in run(f"{command} --help").stdout


@pytest.mark.slow
def test_heavy_libraries_load_only_when_needed():
    code = (
        "import sys, bayescan._cli.app, bayescan as bs; print('numpy' in sys.modules);"
        "s = bs.simulate.grid(3, 3); p = bs.simulate.survival(s, 90, rng=1);"
        "bs.scan_survival(p, s, duration_col='time', event_col='event', engine='laplace');"
        "print(sorted({'pymc', 'pytensor', 'arviz', 'distributed'} & set(sys.modules)))"
    )
    assert in_new_process("-c", code).split() == ["False", "[]"]


PLUG_IN = """
import bayescan as bs

class Total(bs.statistics.Statistic):
    def features(self, data):
        print("noise")
        return data.values

    @staticmethod
    def index(sums, size, total, constants):
        return sums[0] / size
"""
PROJECT = """
[build-system]
requires = ["hatchling"]
build-backend = "hatchling.build"
[project]
name = "totals"
version = "1"
entry-points."bayescan.statistics".total = "totals:Total"
"""


@pytest.mark.slow
def test_an_installed_plug_in_works_from_the_command_line(files):
    Path("source/totals").mkdir(parents=True)
    Path("source/totals/__init__.py").write_text(PLUG_IN)
    Path("source/pyproject.toml").write_text(PROJECT)
    in_new_process(
        "-m", "pip", "install", "--no-index", "--no-build-isolation", "--target", "site", "./source"
    )
    printed = in_new_process(
        "-m",
        "bayescan",
        *shlex.split(f"scan wide.csv {MAP} --value-cols q5 --method total --json"),
        path="site",
    )
    assert json.loads(printed)["clusters"][0]["statistic"] == pytest.approx(
        np.max(pd.read_csv("wide.csv")["q5"])
    )
