"""Replicates that stop once enough of them have reached the observed statistic."""

import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import bayescan as bs
from bayescan._engine.replicates import EarlyStop, Resources, null_distribution
from bayescan._engine.scanner import Scanner
from bayescan._inference.p_values import p_value

KEY = (7,)


@pytest.fixture(scope="module")
def scanner():
    values = np.random.default_rng(1).normal(size=36)
    findings = bs.scan(values, bs.simulate.grid(6, 6), method="ug", n_replicates=0)._findings
    return Scanner(findings.fit.problem(0), findings.windows())


@pytest.fixture(scope="module")
def every(scanner):
    return null_distribution(scanner, 999, KEY, Resources())


@pytest.mark.parametrize("quantile", [0, 0.1, 0.5, 0.9, 0.94])
def test_the_p_value_is_fifty_over_the_draws_on_any_workers(scanner, every, quantile):
    observed = np.quantile(every, quantile)
    n_drawn = 1 + np.argmax(np.cumsum(every >= observed) == 50)
    with ThreadPoolExecutor(3) as pool:
        for resources in (Resources(1), Resources(4), Resources(executor=pool)):
            kept = null_distribution(scanner, 999, KEY, resources, EarlyStop(observed))
            assert np.array_equal(kept, every[: n_drawn - 1])
            assert p_value(observed, kept) == 50 / n_drawn


def test_a_significant_statistic_gets_every_replicate(scanner, every):
    observed = np.sort(every)[-49]
    assert np.array_equal(
        null_distribution(scanner, 999, KEY, Resources(), EarlyStop(observed)), every
    )
    assert not len(null_distribution(scanner, 0, KEY, Resources(), EarlyStop(observed)))


def test_a_slow_first_task_is_awaited_and_later_ones_are_spared(scanner, every, monkeypatch):
    started = []

    def null_maxima(key, replicates, *rest):
        started.append(replicates)
        time.sleep(0.05 if replicates.start == 0 else 0.02)
        return np.resize(every, replicates.stop)[replicates.start :]

    monkeypatch.setattr(scanner, "null_maxima", null_maxima)
    kept = null_distribution(scanner, 99_999, KEY, Resources(2), EarlyStop(-np.inf))
    assert np.array_equal(kept, every[:49])
    assert sum(map(len, started)) < 20_000


def test_stopped_p_values_hold_their_level():
    rng = np.random.default_rng(2)
    p_values = []
    for observed, *maxima in rng.random((4000, 200)):
        maxima = np.array(maxima)
        n_kept = EarlyStop(observed, n_reaching=5).n_kept(maxima)
        p_values.append(p_value(observed, maxima[:n_kept]))
    for level in (0.01, 0.05, 0.25, 0.5):
        error = np.sqrt(level * (1 - level) / len(p_values))
        assert np.mean(np.array(p_values) <= level) == pytest.approx(level, abs=3.5 * error)
