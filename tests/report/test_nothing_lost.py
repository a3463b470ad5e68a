"""No run loses work, or a file that is not its own."""

import io
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import bayescan as bs
from bayescan._report.figures import fonts, style
from bayescan._tables.files import staging
from tests.cli.test_commands import COHORT, ROOT, TRACTS, files, found, run  # noqa: F401
from tests.helpers import LAPLACE, cohort
from tests.results import kinds

pytestmark = pytest.mark.usefixtures("files")


def test_overwrite_touches_only_our_own_files():
    Path("covariates.csv").write_text("mine")
    for _ in range(2):
        assert (
            run(
                f"{TRACTS.replace('map.gpkg', shutil.copy('map.gpkg', 'm.gpkg'))} --out out "
                "--overwrite"
            ).exit_code
            == 0
        )
        Path("out/covariates.csv").write_text("mine")
    before = Path("map.gpkg").read_bytes()
    assert "would replace the input" in run(f"{TRACTS} --out . --overwrite").stderr
    assert Path("map.gpkg").read_bytes() == before
    assert Path("covariates.csv").read_text() == Path("out/covariates.csv").read_text() == "mine"


def test_a_folder_of_the_first_release_is_replaced():
    Path("out/figures").mkdir(parents=True)
    shutil.copy(ROOT / "tests/results/saved/format-1/counts.bayescan", "out/result.bayescan")
    Path("out/clusters.csv").write_text("\ufeffcluster,sites\n")
    for name in ("report.html", "figures/spider.png", "figures/mine.png"):
        Path("out", name).write_text("old")
    assert run(f"{TRACTS} --out out --overwrite").exit_code == 0
    assert not Path("out/figures/spider.png").exists() and Path("out/figures/mine.png").exists()


def test_age_as_the_time_scale_is_drawn():
    patients, sites = cohort(effect=1)
    entry = np.random.default_rng(1).uniform(40, 80, len(patients))
    result = bs.scan_survival(
        patients.assign(entry=entry, time=entry + patients["time"]),
        sites,
        entry_col="entry",
        n_replicates=19,
        **LAPLACE,
    )
    assert (result.export("out") / "figures/survival_1.png").exists()


def test_a_failed_figure_costs_that_figure_alone(monkeypatch):
    result = kinds.made("counts")
    monkeypatch.setattr("bayescan._report.figures.null.null_histogram", lambda *_: 1 / 0)
    with pytest.warns(bs.BayescanWarning, match="null_distribution"):
        result.export("out")
    assert bs.load("out/result.bayescan").clusters.equals(result.clusters)
    assert Path("out/report.html").exists() and Path("out/figures/map.png").exists()


def test_a_killed_run_s_folder_is_cleared():
    ended = subprocess.Popen([sys.executable, "-c", ""])
    ended.wait()
    left, live = (
        Path(f"out/.bayescan-{staging._machine()}-{pid}-abcdefgh")
        for pid in (ended.pid, os.getpid())
    )
    left.mkdir(parents=True), live.mkdir()
    run(f"{TRACTS} --out out")
    assert live.exists() and not left.exists()


@pytest.mark.slow
def test_pipes_and_caches_that_cannot_be_written():
    Path("file").write_text("")
    broken = dict.fromkeys(["XDG_CACHE_HOME", "MPLCONFIGDIR"], str(Path("file/cache").resolve()))
    command = (
        f"cat counts.csv | '{sys.executable}' -m bayescan {TRACTS.replace('counts.csv', '-')} "
        "--out out | true"
    )
    environment = os.environ | broken | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, shell=True, env=environment, capture_output=True, text=True)
    assert "Traceback" not in done.stderr and Path("out/result.bayescan").exists()
    code = "import bayescan as bs; print(bs.load(r'%s').idata.posterior['frailty'].ndim)"
    saved = ROOT / "tests/results/saved/format-1/fit.bayescan"
    assert (
        subprocess.check_output([sys.executable, "-c", code % saved], env=environment).strip()
        == b"3"
    )


def test_a_dry_run_fits_and_writes_nothing(monkeypatch):
    monkeypatch.setattr("bayescan._inference.rounds.Round.run", None)
    said = found(f"survival {COHORT} --formula age --dry-run --out out")["understood"]
    assert (said["Data"], said["Links between neighbours"]) == ("500 patients at 25 sites", "72")
    assert found(f"{TRACTS} --dry-run")["dry_run"] and not Path("out").exists()


def test_printing_on_a_western_console(monkeypatch):
    result, console = kinds.made("frailty"), io.TextIOWrapper(io.BytesIO(), "cp1252")
    monkeypatch.setattr(sys, "stdout", console)
    print(result, flush=True)
    assert b"sigma2" in console.buffer.getvalue()


def test_letters_that_no_font_has_warn(monkeypatch):
    monkeypatch.setattr(fonts, "_installed", list)
    with pytest.warns(bs.BayescanWarning, match="font"):
        style.literal("北京")
