import json
import os
import re
import tomllib
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import bayescan as bs
from tests.docs.drawings import DRAWINGS
from tests.docs.files import write_the_usual_files
from tests.docs.pictures import (
    NOTEBOOKS,
    PAGES,
    ROOT,
    differences,
    drawn,
    run_commands,
    run_notebook,
    run_page,
)

STALE = "Run python -m tests.docs.pictures"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


def is_alike(picture, path):
    """Pixels may move a little with the libraries' versions."""
    new, old = (
        np.asarray(each.convert("L").resize((24, 24)), float)
        for each in (picture, Image.open(path))
    )
    return np.abs(new - old).mean() < 5


def test_stale_output_is_told_from_current_output():
    shown = "Cluster 1 stands out: 1,149 patients, ratio 1.89, p = 0.001."
    assert not differences(shown, shown.replace("1.89", "1.9"))
    assert differences(shown, shown.replace("1.89", "1.5"))
    assert differences(shown, shown.replace("1,149", "149"))
    assert differences(shown, shown.replace("0.001", "0.06"))
    assert differences(shown, shown.replace("stands out", "differs"))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page):
    names = {"__name__": "example"}
    for match, printed, picture in run_page(page, names):
        if match["shown"] is not None:
            assert not differences(match["shown"], printed), STALE
        if picture:
            assert is_alike(picture, page.parent / match["picture"]), STALE
    # What a page computes must also be fit to show.
    results = [value for value in names.values() if isinstance(value, bs.ScanResult)]
    for result in results:
        assert len(result.clusters) and not re.search(r"\bnan\b", result.summary())
    assert results or not re.search(r"^result = ", page.read_text(), re.MULTILINE)


def test_the_example_statistic_is_ug_in_twenty_lines():
    example, names = blocks(ROOT / "docs/extending.md", "python")[0], {"__name__": "example"}
    exec(example, names)
    sites = bs.simulate.grid(5, 5)
    own, built_in = (
        bs.scan(sites.coordinates[:, 0] ** 2, sites, method=m, rng=1)
        for m in (names["Shift"], "ug")
    )
    assert (
        own.null_distribution == pytest.approx(built_in.null_distribution)
        and len(example.splitlines()) <= 20
    )


@pytest.mark.parametrize("name", DRAWINGS)
def test_a_drawing_is_current(name):
    assert is_alike(drawn(name), ROOT / f"docs/pictures/{name}.png"), STALE


def test_every_picture_is_shown():
    text = "".join(page.read_text() for page in [ROOT / "README.md", *ROOT.glob("docs/*.md")])
    pictures = [f"pictures/{path.name}" for path in ROOT.glob("docs/pictures/*")]
    assert [name for name in pictures if name not in text] == []


def test_the_analysis_file_of_the_manual_runs(capsys):
    (settings,) = blocks(ROOT / "docs/saving.md", "toml")
    write_the_usual_files(settings)
    Path("study.toml").write_text(settings)
    run_commands("bayescan run study.toml --dry-run")
    assert "500" in capsys.readouterr().out


def test_the_reference_has_every_public_name():
    page = "".join(path.read_text() for path in ROOT.glob("docs/api/*.md"))
    names = {*bs.__all__, *bs.statistics.__all__, *bs.simulate.__all__} - {
        "__version__",
        "statistics",
        "simulate",
        "distributions",
    }
    assert [name for name in names if not re.search(rf"[.`]{name}\b", page)] == []
    assert all(getattr(bs, name) for name in bs.__all__)


def test_the_architecture_page_has_the_checked_layers():
    layers = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["importlinter"][
        "contracts"
    ][0]["layers"]
    rows = re.findall(r"^\| (`.*?`) \|", (ROOT / "docs/architecture.md").read_text(), re.MULTILINE)
    assert [row.replace("`", "").replace(",", " |") for row in rows] == layers


def outputs_of(cells):
    """The number of pictures, and the printed text."""
    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    n_pictures = sum("image/png" in output.get("data", {}) for output in outputs)
    printed = ["".join(output["text"]) for output in outputs if output.get("name") == "stdout"]
    return n_pictures, "".join(printed)


@pytest.mark.slow
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_output(path, monkeypatch):
    monkeypatch.setattr(os, "environ", dict(os.environ))
    n_pictures, _ = outputs_of(run_notebook(path).cells)
    n_stored, _ = outputs_of(json.loads(path.read_text())["cells"])
    assert n_pictures == n_stored > 0, STALE
