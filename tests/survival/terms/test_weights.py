"""Sampling weights and frequencies."""

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests import shared
from tests.helpers import COHORT, LAPLACE, assert_same, cohort
from tests.survival.terms import peers

SCAN = LAPLACE | {"formula": "z", "n_replicates": 39, "rng": 1}


def weighted(n=400):
    table, sites = cohort(n, coefficients={"z": 0.5}, censoring=0.3)
    return table.assign(w=np.where(table["event"], 1, 3) * (1 + table["site"] % 2)), sites


def test_a_case_cohort_sample_agrees_with_r():
    peer = shared.reference("terms/weights")["nwtco_case_cohort"]
    fit = peers.on_a_random_map(
        shared.table("registry/nwtco"),
        formula="unfavourable + C(stage) + age_years",
        case_weight_col="weight",
    )
    names = {f"factor(stage){stage}": f"C(stage)[T.{stage}]" for stage in (2, 3, 4)}
    assert peers.coefficient_gap(fit, peer, "se_robust", names) < 0.35
    robust = pd.Series(peer["se_robust"]).rename(names)
    np.testing.assert_allclose(fit.coefficients["sd"][robust.index], robust, rtol=0.1)
    assert "Left out 2,874 rows of weight 0." in fit.notes


def test_the_scale_of_the_weights_and_the_order_of_rows_change_nothing():
    table, sites = weighted()
    first = bs.scan_survival(table, sites, case_weight_col="w", **SCAN)
    other = table.assign(w=10 * table["w"]).sample(frac=1, random_state=1)
    second = bs.scan_survival(other, sites, case_weight_col="w", **SCAN)
    assert_same(first, second, 1e-5)
    np.testing.assert_allclose(first.coefficients, second.coefficients, rtol=1e-4)


def test_frequencies_are_repeated_rows():
    table, sites = weighted(150)
    counted = bs.scan_survival(table, sites, case_weight_col="w", case_weights="frequency", **SCAN)
    with pytest.warns(bs.DataWarning):
        repeated = bs.scan_survival(table.loc[table.index.repeat(table["w"])], sites, **SCAN)
    assert_same(counted, repeated)


def test_the_observed_curve_is_weighted_and_its_variance_is_the_jackknife_s():
    table, sites = weighted(80)
    table["time"] = table["time"].round(1) + 0.1
    table["entry"] = np.where(table.index % 4, 0, table["time"] / 2)
    times = [0.3, 0.8, 1.2]

    def log_survival(weights):
        total = np.zeros(len(times))
        for time in np.unique(table["time"][table["event"] == 1]):
            at_risk = weights @ ((table["entry"] < time) & (table["time"] >= time))
            dying = weights @ ((table["time"] == time) & (table["event"] == 1))
            total += np.where(time <= np.array(times), np.log(1 - dying / at_risk + 1e-300), 0)
        return total

    weights = table["w"].to_numpy(float)
    middle = log_survival(weights)
    influences = [(log_survival(weights * (1 + 1e-6 * one)) - middle) * 1e6 for one in np.eye(80)]
    spread = np.exp(1.959964 * np.linalg.norm(influences, axis=0) / -middle)
    fit = bs.fit_frailty(table, sites, case_weight_col="w", entry_col="entry", **LAPLACE)
    expected = np.exp(middle[:, None] * np.column_stack([spread**0, spread, 1 / spread]))
    np.testing.assert_allclose(fit.observed_curve(times), expected, rtol=1e-4)


@pytest.mark.parametrize(
    ("weight", "options", "message"),
    [
        (-1, {}, "negative weights"),
        (np.nan, {}, "missing"),
        (0.5, {"case_weights": "frequency"}, "fractions"),
        (1, {"method": "logrank"}, "not valid for sampling weights"),
        (1, {"case_weights": "frequency", "subject_col": "z"}, "cannot be combined"),
    ],
)
def test_bad_weights_are_refused(weight, options, message):
    table, sites = weighted(100)
    table["w"] = table["w"].mask(table.index == 3, weight)
    with pytest.raises(bs.InputError, match=message):
        bs.scan_survival(table, sites, case_weight_col="w", **COHORT | options)
