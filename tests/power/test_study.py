import os
import signal
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, suppress
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from statsmodels.stats.proportion import proportion_confint

import bayescan as bs
from bayescan._common.threads import stream
from tests.helpers import CORNER, COUNTS, LAPLACE, cohort, points

ROOT = Path(__file__).parents[2]
SITES, PEOPLE = bs.simulate.grid(5, 5), pd.Series(np.arange(25) * 100 + 2000)


def study(**options):
    settings = {
        "methods": ["poisson"],
        "cluster": CORNER,
        "n_datasets": 40,
        "n_replicates": 39,
        "rng": 1,
        "n_jobs": 1,
    }
    return bs.power_study(
        SITES,
        "counts",
        **settings | {"scenarios": {"population": PEOPLE, "effect": [0, 0.35]}} | options,
    )


def test_the_table_equals_scans_run_by_hand():
    rates = []
    for dataset in range(40):
        data = bs.simulate.counts(
            SITES, PEOPLE, cluster=CORNER, effect=0.35, rng=stream(1, 1, dataset, 0)
        )
        best = bs.scan_counts(
            data, SITES, n_replicates=39, rng=stream(1, 1, dataset, 1), **COUNTS
        ).clusters.iloc[0]
        if best["significant"]:
            found, true = PEOPLE.index.isin(best["sites"]), PEOPLE.index.isin(CORNER)
            tpr, fpr, ppv = (
                np.average(a[b], weights=PEOPLE[b])
                for a, b in ((found, true), (found, ~true), (true, found))
            )
            rates.append([tpr, fpr, ppv, 2 * tpr * ppv / (tpr + ppv or 1)])
    result = study()
    null, row = result.table.iloc[0], result.table.iloc[1]
    assert 5 < len(rates) < 40 and row["power"] == len(rates) / 40 and null["level"] < 0.2
    np.testing.assert_allclose(
        row[["tpr", "fpr", "ppv", "f_measure"]].astype(float), np.mean(rates, axis=0)
    )
    np.testing.assert_allclose(
        row[["power_lower", "power_upper"]].astype(float),
        proportion_confint(len(rates), 40, method="wilson"),
    )
    assert list(result.plot().lines[0].get_ydata()) == [null["level"], row["power"]]


def test_a_study_s_shortcuts_change_no_p_value():
    options = {
        "scenarios": {"n_patients": 250, "effect": 1.0, "sigma2": 0.2, "coefficients": {"z": 0.5}},
        "cluster": CORNER,
    }
    bs.power_study(
        SITES,
        "survival",
        methods=["leroux"],
        n_datasets=6,
        rng=1,
        n_jobs=1,
        checkpoint="c",
        **options,
    )
    with closing(sqlite3.connect("c")) as file:
        stored = file.execute(
            "SELECT dataset, methods ->> '$[0].p_value', methods ->> '$[0].p_calibrated' "
            "FROM outcomes"
        ).fetchall()
    for dataset, *p_values in stored:
        data = bs.simulate.survival(
            SITES, cluster=CORNER, rng=stream(1, 0, dataset, 0), **options["scenarios"]
        )
        result = bs.scan_survival(
            data, SITES, formula="z", n_replicates=199, rng=stream(1, 0, dataset, 1), **LAPLACE
        )
        assert result.published_clusters["p_value"].min() == p_values[0]
        # A study tests the best window, which a significant area may keep off the list.
        calibrated = result.clusters["p_calibrated"].min()
        assert calibrated >= p_values[1] and (calibrated <= 0.05) == (p_values[1] <= 0.05)


def test_bad_studies():
    Path("notes.txt").write_text("These are my notes, which are no checkpoint at all.")
    for options, message in (
        ({"checkpoint": "notes.txt"}, "cannot serve"),
        ({"scenarios": {"efect": 1}}, "efect"),
        ({"methods": ["ug"]}, "'poisson'"),
    ):
        with pytest.raises(bs.InputError, match=message):
            study(**options)


def n_done():
    with suppress(sqlite3.Error), closing(sqlite3.connect("file:c?mode=ro", uri=True)) as file:
        return file.execute("SELECT count(*) FROM outcomes").fetchone()[0]
    return 0


@pytest.mark.slow
def test_a_killed_study_resumes_to_the_same_table():
    code = "from tests.power.test_study import study; study(n_datasets=200, checkpoint='c')"
    with subprocess.Popen(
        [sys.executable, "-c", code], env=os.environ | {"PYTHONPATH": str(ROOT)}
    ) as child:
        while not n_done() and child.poll() is None:
            time.sleep(0.02)
        child.kill()
    assert child.returncode != 0 and n_done() < 400
    assert study(n_datasets=200, checkpoint="c", n_jobs=2).table.equals(study(n_datasets=200).table)


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster, set_as_default=False) as connected,
    ):
        yield connected


@pytest.mark.slow
def test_dask_gives_the_local_result(client):
    patients, sites = cohort(effect=0.5)
    local, remote = (
        bs.scan_survival(patients, sites, rng=1, executor=e, **LAPLACE) for e in (None, client)
    )
    assert remote.clusters.equals(local.clusters) and np.array_equal(
        remote.null_distribution, local.null_distribution
    )
    assert study(executor=client).table.equals(study().table)


@pytest.mark.slow
def test_dask_survives_a_worker_killed_midway(client, tmp_path):
    marker, parent = tmp_path / "killed", os.getpid()

    class Fatal(bs.statistics.UG):
        def sample(self, data, rng):
            values = rng.permutation(data.values)
            if os.getpid() != parent and values[0] == values[1] + 1 == 8 and not marker.exists():
                marker.touch()
                os.kill(os.getpid(), signal.SIGKILL)
            return values

    options = {"method": Fatal, "n_replicates": 2999, "rng": 1}
    local, remote = (
        bs.scan(np.arange(20.0), points(20), executor=e, **options) for e in (None, client)
    )
    assert marker.exists() and np.array_equal(remote.null_distribution, local.null_distribution)


@pytest.mark.slow
def test_the_command_line_reaches_a_scheduler(client):
    from tests.cli.test_commands import found

    bs.simulate.counts(SITES, rng=1).assign(x=np.arange(25), y=0).to_csv("t.csv")
    command = "counts t.csv --site-col site --cases-col cases --population-col population --seed 1"
    assert found(f"{command} --scheduler {client.scheduler.address}") == found(command)
