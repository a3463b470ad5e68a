"""The compiled cache: it never serves old code, and its damage never stops a run."""

import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import bayescan as bs
from bayescan._common import jit

PACKAGE = Path(bs.__file__).parent
SCAN = (
    "import numpy as np, bayescan as bs; "
    "print(bs.scan(np.arange(9.0), bs.simulate.grid(3, 3), method='ug', "
    "rng=1).clusters.statistic[0])"
)


def test_the_hash_covers_all_that_a_kernel_imports():
    found = jit.reachable(["bayescan._engine.null_kernel", "bayescan.statistics._curves"])
    wanted = ["_engine.problem", "_engine.lanes", "statistics._curves", "statistics._screens"]
    assert {f"bayescan.{name}" for name in wanted} <= set(found)


@pytest.mark.slow
def test_an_edit_is_seen_and_damage_is_survived():
    def statistic():
        return float(subprocess.check_output([sys.executable, "-c", SCAN]))

    shutil.copytree(PACKAGE, "bayescan", ignore=shutil.ignore_patterns("*.nb?"))
    before, source = statistic(), Path("bayescan/statistics/_values.py")
    indices = list(Path().rglob("*.nbi"))
    for index in indices:
        index.write_bytes(b"")
    assert indices and statistic() == before
    source.write_text(source.read_text().replace("-total / 2 *", "-total *"))
    assert statistic() == pytest.approx(2 * before)
