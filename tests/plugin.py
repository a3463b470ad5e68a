"""Settings for every test, the package's docstring examples included."""

import os

import hypothesis
import matplotlib
import numpy as np
import pandas as pd
import pytest

import bayescan as bs

matplotlib.use("agg")
hypothesis.settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(hypothesis.HealthCheck),
)
hypothesis.settings.load_profile("quick")


@pytest.fixture(autouse=True)
def _surroundings(doctest_namespace, tmp_path, monkeypatch):
    from matplotlib import pyplot

    doctest_namespace.update(bs=bs, np=np, pd=pd)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("bayescan.statistics._registry._registered", {})
    yield
    pyplot.close("all")


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport():
    """CI has all that the tests need, so a skip there is a failure."""
    report = yield
    if report.skipped and os.environ.get("CI"):
        report.outcome, report.longrepr = "failed", f"Skipped in CI: {report.longrepr}"
    return report
