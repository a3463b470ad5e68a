"""pip keeps the old code unless the version rises with every release."""

import json
from pathlib import Path

from packaging.version import Version

import bayescan as bs

HERE = Path(__file__).parent
RELEASED = json.loads((HERE / "versions.json").read_text())


def test_every_recorded_release_has_its_version():
    recorded = {path.stem.removeprefix("interface-") for path in HERE.glob("interface-*.json")}
    assert recorded == set(RELEASED), "Add the release's version to versions.json."


def test_the_version_is_above_every_release():
    newest = max(map(Version, RELEASED.values()))
    assert Version(bs.__version__) > newest, "Raise the version in bayescan/_common/version.py."
