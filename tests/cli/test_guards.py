"""A file from someone else does no harm, and no writer loses a file."""

import contextlib
import os
import shutil
import sqlite3
import stat
import threading
from pathlib import Path

import geopandas as gpd
import pytest

import bayescan as bs
from bayescan._report.export.destination import destination
from tests.cli.test_commands import MAP, ROOT, TRACTS, files, run  # noqa: F401

pytestmark = pytest.mark.usefixtures("files", "no_figures")
SAVED = ROOT / "tests/results/saved/format-1/counts.bayescan"
POWER = f"power counts {MAP} --methods poisson --n-datasets 2 --n-replicates 9 --n-jobs 1"
STUDY = """
command = "survival"
data = "../patients.csv"
sites = "../map.gpkg"
site_col = "site"
duration_col = "time"
event_col = "event"
method = "exponential"
n_replicates = 9
"""


@pytest.fixture
def no_figures(monkeypatch):
    """They take most of an export's time, and play no part here."""
    monkeypatch.setattr("bayescan._report.page.html.pictures", lambda *_, **__: {})


def contents():
    return {path: path.is_file() and path.read_bytes() for path in Path().rglob("*")}


def received(text):
    Path("inbox").mkdir(exist_ok=True)
    Path("inbox/study.toml").write_text(text)
    return "run inbox/study.toml"


def assert_refused(command, words):
    before = contents()
    done = run(command)
    assert done.exit_code == 2 and words in done.stderr, done.stderr
    assert contents() == before


@pytest.mark.parametrize("flag", ["", "--dry-run"])
@pytest.mark.parametrize(
    "text",
    [
        STUDY + "out = '../elsewhere'",
        STUDY + "out = 'results'\noverwrite = true",
        STUDY + "scheduler = 'inproc://nobody'",
        STUDY + "formula = \"C(np.savetxt('written', age) or site)\"",
        STUDY + "formula = \"I(age.to_csv('written'))\"",
        STUDY + "weights = '/vsimem/graph.gal'",
        "command = 'report'\nsaved = '../r.bayescan'\nout = '../thesis.docx'\noverwrite = true",
        "command = 'report'\nsaved = '../r.bayescan'",
        "command = 'demo'",
        "command = 'power'\nsimulator = 'counts'\ncheckpoint = '../elsewhere.sqlite'",
    ],
    ids=lambda text: text.splitlines()[-1],
)
def test_a_file_that_asks_for_more_needs_trust(text, flag, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    shutil.copy(SAVED, "r.bayescan")
    Path("thesis.docx").write_text("mine")
    assert_refused(f"{received(text)} {flag}", "--trust")


def test_a_link_does_not_lead_out_of_the_folder():
    command = received(STUDY + "out = 'link/results'")
    Path("inbox/link").symlink_to(Path.cwd(), target_is_directory=True)
    assert_refused(command, "--trust")


def test_a_plain_file_runs_and_the_user_s_own_flags_count():
    command = received(STUDY + "out = 'results'\nformula = 'bs(age, df=3)'")
    assert run(command).exit_code == 0 and Path("inbox/results/result.bayescan").exists()
    assert run(f"{command} --overwrite").exit_code == 0
    assert run(f"{command} --out mine").exit_code == 0 and Path("mine/result.bayescan").exists()


def test_trust_allows_code_and_other_places():
    command = received(STUDY + "out = '../elsewhere'\nformula = 'I(age - age.mean())'")
    assert run(f"{command} --trust").exit_code == 0 and Path("elsewhere/report.html").exists()


@pytest.mark.parametrize(
    "text",
    [
        STUDY + "out = '../new/deep'\nscheduler = 'inproc://nobody'",
        "command = 'report'\nsaved = '../r.bayescan'",
        "command = 'power'\nsimulator = 'counts'\nmethods = 'poisson'\nsites = '../map.gpkg'\n"
        "id_col = 'site'\nout = 'new/deep'\ncheckpoint = 'power.sqlite'",
    ],
    ids=["survival", "report", "power"],
)
def test_a_dry_run_neither_writes_nor_connects_even_with_trust(text, monkeypatch):
    monkeypatch.setattr("distributed.Client", None)
    shutil.copy(SAVED, "r.bayescan")
    command = received(text)
    before = contents()
    assert run(f"{command} --dry-run --trust").exit_code == 0
    assert contents() == before


def test_a_single_file_replaces_only_its_own_kind():
    shutil.copy(SAVED, "r.bayescan")
    Path("thesis.docx").write_text("mine")
    assert_refused("report r.bayescan --out r.bayescan --overwrite", "replace the input")
    assert_refused("report r.bayescan --out thesis.docx --overwrite", "is not a report")
    result = bs.load("r.bayescan")
    with pytest.raises(bs.InputError, match="is not a report"):
        result.to_html("r.bayescan", overwrite=True)
    with pytest.raises(bs.InputError, match="is not a saved result"):
        result.save("counts.csv", overwrite=True)
    for write, name in ((result.save, "mine.zip"), (result.to_html, "mine.txt")):
        write(name)
        assert write(name, overwrite=True) == Path(name)


@pytest.mark.parametrize(
    ("statement", "is_kept"),
    [("VACUUM", False), ("ALTER TABLE sites ADD COLUMN remark TEXT", True), (None, True)],
)
def test_a_map_that_was_worked_on_is_kept(statement, is_kept):
    result = bs.load(SAVED)
    path = result.export("out") / "map.gpkg"
    before = path.read_bytes()
    if statement is None:
        gpd.read_file("map.gpkg").to_file(path, layer="mine")
    else:
        with contextlib.closing(sqlite3.connect(path)) as database:
            database.execute(statement)
    assert path.read_bytes() != before
    if is_kept:
        assert_refused(f"{TRACTS} --out out --overwrite", "map.gpkg")
    else:
        assert result.export("out", overwrite=True)


def test_a_power_study_replaces_only_a_power_study():
    Path("own").mkdir()
    Path("own/analysis.toml").write_text("command = 'demo'")
    assert_refused(f"{POWER} --out own --overwrite", "analysis.toml")
    bs.load(SAVED).export("scan")
    assert_refused(f"{POWER} --out scan --overwrite", "another kind")
    assert run(f"{POWER} --out power --checkpoint power.sqlite").exit_code == 0
    assert_refused(f"{POWER} --out power", "--overwrite")
    Path("power/.bayescan.json").unlink()  # As release 0.1 left it.
    assert run("run power/analysis.toml --out power --overwrite").exit_code == 0


def test_a_release_goes_only_into_a_folder_with_nothing_else():
    bs.load(SAVED).export("out")
    run("report out/result.bayescan")
    assert_refused(f"{TRACTS} --out out --suppress 5 --overwrite", "result.html")
    Path("out/result.html").unlink()
    assert run(f"{TRACTS} --out out --suppress 5 --overwrite").exit_code == 0
    assert not Path("out/result.bayescan").exists()


def test_a_second_run_into_a_folder_fails_at_once():
    has_started = threading.Event()
    may_end = threading.Event()

    def first_run():
        with destination(Path("out"), overwrite=False):
            has_started.set()
            may_end.wait(60)

    thread = threading.Thread(target=first_run)
    thread.start()
    has_started.wait(60)
    try:
        assert_refused(f"{TRACTS} --out out --overwrite", "Another run")
    finally:
        may_end.set()
        thread.join()
    assert run(f"{TRACTS} --out out").exit_code == 0


def test_the_folder_is_held_while_the_scan_runs(monkeypatch):
    scan = bs.scan_counts
    marks = []

    def watched(*arguments, **keywords):
        marks.extend(Path("out").glob(".bayescan-*"))
        return scan(*arguments, **keywords)

    monkeypatch.setattr(bs, "scan_counts", watched)
    assert run(f"{TRACTS} --out out").exit_code == 0
    assert len(marks) == 1 and not marks[0].exists()


def test_files_are_staged_with_the_destination_s_usual_rights():
    Path("usual").mkdir()
    with destination(Path("out"), overwrite=False) as place, place.adding(replaces=True) as hidden:
        assert stat.S_IMODE(os.stat(hidden).st_mode) == stat.S_IMODE(os.stat("usual").st_mode)


@pytest.mark.parametrize("flag", ["--n-datasets 2000000", "--n-jobs 5000"])
def test_a_size_beyond_its_limit_is_refused_at_once(flag):
    assert_refused(f"{POWER} {flag}", flag.split()[0])


def test_an_input_named_with_its_layer_is_hashed_and_protected():
    bs.load(SAVED).export("out")
    shutil.copy("map.gpkg", "out/map.gpkg")
    assert_refused(
        f"{TRACTS.replace('map.gpkg', 'out/map.gpkg#map')} --out out --overwrite", "the input"
    )
    assert run(f"{TRACTS.replace('map.gpkg', 'map.gpkg#map')} --out new").exit_code == 0
    assert '"../map.gpkg" = "' in Path("new/analysis.toml").read_text()


def test_a_checkpoint_of_the_earlier_calibrated_test_does_not_resume():
    def study():
        method = {"method": "poisson", "calibrate": True}
        options = {"n_datasets": 2, "n_replicates": 9, "n_jobs": 1, "checkpoint": "p.sqlite"}
        return bs.power_study(bs.simulate.grid(3, 3), "counts", methods=[method], **options)

    study()
    with contextlib.closing(sqlite3.connect("p.sqlite")) as database, database:
        database.execute("DELETE FROM outcomes WHERE dataset = 1")
        database.execute("DELETE FROM settings WHERE name = 'revisions'")
    with pytest.raises(bs.InputError, match="looks ahead"):
        study()
