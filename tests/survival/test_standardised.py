"""Standardised curves, against R's survival and against the mean of each patient's prediction."""

import numpy as np
import pytest

import bayescan as bs
from tests import shared
from tests.helpers import LAPLACE, cohort

INSIDE = [2, 5, 9, 12, 14]


@pytest.mark.parametrize("variable", ["sex", "inside"])
def test_standardised_survival_agrees_with_r(variable):
    reference = shared.reference("terms/standardised")
    patients, sites = shared.leukaemia()
    patients["inside"] = 1 * patients["district"].isin(INSIDE)
    formula = "age + sex + wbc + tpi" + (" + inside" if variable == "inside" else "")
    # R's model has no frailties, so a firm prior keeps ours near 0.
    options = shared.LEUKAEMIA | {"formula": formula, "priors": bs.Priors(frailty_sd=(0.01, 0.01))}
    fit = bs.fit_frailty(patients, sites, engine="laplace", **options)
    table = fit.standardised_survival(variable, times=reference["days"], values=[0, 1])
    for value, name in enumerate(("first", "second")):
        peer = reference[variable][name]
        ours = table[table[variable] == value].set_index("time")
        gaps = (ours["survival"] - peer["survival"]) / peer["survival_se"]
        means = ours["restricted_mean"][reference["restricted_to"]]
        mean_gaps = (means - peer["restricted_mean"]) / peer["restricted_mean_se"]
        assert np.abs([*gaps, *mean_gaps]).max() < 0.5


@pytest.mark.parametrize(("variable", "value"), [("z", 1.0), ("site", 3)])
def test_it_is_the_mean_prediction_with_everyone_at_one_value(variable, value):
    patients, sites = cohort(300, effect=1, coefficients={"z": 0.5})
    fit = bs.fit_frailty(patients, sites, formula="z", **LAPLACE)
    found = fit.standardised_survival(variable, times=[0.3, 1], values=[value])
    predicted = fit.predict_survival(patients.assign(**{variable: value}), [0.3, 1])
    expected = predicted.groupby("time")["survival"].mean()
    np.testing.assert_allclose(found["survival"], expected, atol=0.005)
