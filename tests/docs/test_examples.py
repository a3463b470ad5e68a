import json
import os
import re
import shlex
import tomllib

import numpy as np
import pytest
from PIL import Image

import bayescan as bs
from tests.cli.test_commands import files, run  # noqa: F401
from tests.docs.pictures import PAGES, ROOT, run_notebook, run_page

STALE = "Run python -m tests.docs.pictures"


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run(page):
    names = {"__name__": "example"}
    for match, printed, picture in run_page(page, names):
        # Digits and pixels may move a little with the libraries' versions.
        assert match[2] is None or re.findall("[a-z]+", printed) == re.findall(
            "[a-z]+", match[2]
        ), STALE
        if picture:
            new, old = (
                np.asarray(each.convert("L").resize((24, 24)), float)
                for each in (picture, Image.open(page.parent / match[3]))
            )
            assert np.abs(new - old).mean() < 5, STALE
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


@pytest.mark.usefixtures("files")
def test_the_commands_of_the_manual_run():
    (block,) = blocks(ROOT / "docs/command-line.md", "sh")
    for line in block.replace("\\\n", "").splitlines():
        assert run(shlex.join(shlex.split(line)[1:])).exit_code == 0, line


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


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(ROOT.glob("examples/*.ipynb")), ids=lambda path: path.stem)
def test_a_notebook_runs_and_is_stored_with_its_pictures(path, monkeypatch):
    def n_pictures(cells):
        return sum(
            "image/png" in output.get("data", {})
            for cell in cells
            for output in cell.get("outputs", [])
        )

    monkeypatch.setattr(os, "environ", dict(os.environ))
    assert (
        n_pictures(run_notebook(path).cells)
        == n_pictures(json.loads(path.read_text())["cells"])
        > 0
    )
