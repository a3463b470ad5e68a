"""Survival by place and period of diagnosis."""

import numpy as np
import pandas as pd
import pytest
from lifelines.statistics import logrank_test
from scipy import stats

import bayescan as bs
from tests.helpers import COHORT

SITES, YEARS = bs.simulate.grid(4, 4), bs.Cylinders(period="year")


def diagnosed(seed, effect=0.0, n=800):
    """Many die early, follow-up ends in 2020, and the east joins the registry late."""
    rng = np.random.default_rng(seed)
    site = rng.integers(16, size=n)
    year = np.where(site % 4 == 3, rng.integers(2018, 2020, n), rng.integers(2014, 2020, n))
    time = (
        3
        * (
            rng.exponential(size=n)
            / np.exp(effect * np.isin(site, [0, 1, 4]) * np.isin(year, [2015, 2016]))
        )
        ** 2
    )
    limit = 2020 - year - rng.random(n)
    return pd.DataFrame(
        {"site": site, "year": year, "time": np.minimum(time, limit), "event": time < limit}
    )


def scanned(table, method, **options):
    return bs.scan_survival(
        table, SITES, method=method, date_col="year", windows=YEARS, **COHORT, **options
    )


@pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")
@pytest.mark.parametrize("method", ["exponential", "weibull", "logrank"])
def test_shorter_follow_up_is_no_cluster_and_a_true_one_is_found(method):
    p_values = [
        scanned(
            diagnosed(seed, n=300), method, n_replicates=31, max_clusters=1, rng=seed
        ).clusters.loc[0, "p_value"]
        for seed in range(40)
    ]
    assert stats.kstest(np.subtract(p_values, 1 / 64), "uniform").pvalue > 0.005
    result = scanned(diagnosed(1, 1.5, 2500), method, rng=1)
    row = result.clusters.iloc[0]
    assert (row["sites"], row["start"].year, row["end"].year, row["direction"]) == (
        [0, 1, 4],
        2015,
        2016,
        "high",
    )
    assert (
        row["hr_lower"] < np.exp(1.5) < row["hr_upper"]
        and result.timeline().query("in_cluster")["observed"].sum() == row["n_events"]
    )


def test_within_one_period_the_statistic_is_lifelines_log_rank():
    table = diagnosed(2)
    windows = bs.Cylinders(period="year", max_periods=1)
    row = bs.scan_survival(
        table, SITES, method="logrank", date_col="year", windows=windows, n_replicates=0, **COHORT
    ).clusters.iloc[0]
    own = table[table["year"] == row["start"].year]
    a, b = (own[own["site"].isin(row["sites"]) == side] for side in (True, False))
    assert row["statistic"] == pytest.approx(
        logrank_test(a["time"], b["time"], a["event"], b["event"]).test_statistic
    )


def test_the_frailty_scan_refuses_dates():
    with pytest.raises(bs.InputError, match="no time axis"):
        scanned(diagnosed(1), "frailty")
