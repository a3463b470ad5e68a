"""Repeating an analysis from a file, and the flags of scans over time."""

import json
import re
import tomllib
from pathlib import Path

import pytest

from tests import shared
from tests.cli.test_commands import files, run  # noqa: F401

COUNTS = (
    "counts counts.csv --sites map.gpkg --site-col site --cases-col cases --population-col "
    "population"
)
pytestmark = pytest.mark.usefixtures("files")


def test_out_writes_a_file_that_repeats_the_analysis_and_notices_changes():
    first = json.loads(run(f"{COUNTS} --max-sites 5 --gumbel --out results --json").stdout)
    again = run("run results/analysis.toml --json")
    assert json.loads(again.stdout) == first and "changed" not in again.stderr
    assert (
        tomllib.loads(Path("results/analysis.toml").read_text())["settings"]["seed"]
        == first["seed"]
    )
    Path("counts.csv").write_text(Path("counts.csv").read_text() + "\n")
    changed = run("run results/analysis.toml --json --out other")
    assert (
        "counts.csv has changed" in changed.stderr
        and "has changed" in Path("other/report.html").read_text()
    )


def test_a_file_written_by_hand():
    text = """
        command = "scan"
        data = "wide.csv"
        sites = "map.gpkg"
        site-col = "site"
        value_cols = ["q1", "q2"]
        rng = 3
    """
    Path("study.toml").write_text(text)
    assert json.loads(run("run study.toml --json").stdout)["seed"] == 3
    for extra, words in (
        ("n_replicate = 9", "n_replicates"),
        ("gumbel = 'x'", "true or false"),
        ("a b", "not valid TOML"),
    ):
        Path("study.toml").write_text(text + extra)
        assert (done := run("run study.toml")).exit_code == 2 and re.search(
            words.replace("_", "[_-]"), done.stderr
        )


def test_help_has_groups_and_completion():
    assert (
        "\nWindows:\n" in run("survival --help").stdout
        and "--install-completion" in run("--help").stdout
    )


def test_a_release_from_the_command_line():
    assert run(f"{COUNTS} --out public --suppress 5").exit_code == 0
    assert not {"analysis.toml", "result.bayescan"} & {
        path.name for path in Path("public").iterdir()
    }


def test_a_parameter_file_and_its_json():
    path = shared.path("data/satscan/nyc_fever/nyc_stp_prospective.prm")
    cluster = json.loads(run(f"satscan {path} --json --seed 1").stdout)["clusters"][0]
    assert (cluster["start"], cluster["end"], cluster["observed"]) == (
        "2001-11-22",
        "2001-11-24",
        4,
    )
    assert run(f"satscan {path} --max-sites 3").exit_code == 2
