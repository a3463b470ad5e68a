"""The illness-death model of the mgus2 cohort, against R's survival. The sites are at random."""

import warnings

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests import shared

NUMBERS = {("mgus", "pcm"): "1:2", ("mgus", "death"): "1:3", ("pcm", "death"): "2:3"}


def scanned(**options):
    stays = shared.table("registry/mgus2_illness_death")
    return bs.scan_transitions(
        stays.assign(site=np.random.default_rng(1).integers(9, size=2000)[stays["id"]]),
        bs.simulate.grid(3, 3),
        from_col="from",
        to_col="to",
        subject_col="id",
        site_col="site",
        entry_col="start",
        duration_col="stop",
        n_replicates=0,
        rng=1,
        **({"engine": "laplace", "frailty": "iid", "formula": "age + male"} | options),
    )


@pytest.fixture(scope="module")
def reference():
    return shared.reference("terms/multistate")


@pytest.fixture(
    scope="module", params=["laplace", pytest.param("pymc", marks=pytest.mark.slow)], ids=str
)
def scans(request):
    if request.param == "laplace":
        return scanned()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bs.FitWarning)  # The chains are short.
        return scanned(engine="pymc", sampling=bs.Sampling(draws=400, tune=300, chains=2))


def gaps_to(expected, scans):
    """Each coefficient's distance from R's, in R's standard errors."""
    assert len(scans.coefficients) == len(expected["coef"])
    gaps = {}
    for (*transition, term), row in scans.coefficients.iterrows():
        name = term if term == "mspike" else f"{term}_{NUMBERS[tuple(transition)]}"
        gaps[name] = abs(row["mean"] - expected["coef"][name]) / expected["se"][name]
        if "se_model" in expected:
            assert row["sd"] == pytest.approx(expected["se_model"][name], rel=0.1)
    return gaps


def test_events_and_coefficients(scans, reference):
    assert scans.states == ["mgus", "pcm", "death"]
    for row in scans.table.to_dict("records"):
        assert row["n_events"] == reference["counts"][f"{row['from']}->{row['to']}"]
    gaps = gaps_to(reference["cox"], scans)
    # With 115 progressions, the default prior flattens their rising baseline, which moves the
    # effect of age. The test with mspike has a freer baseline, and holds it to 0.35 too.
    assert gaps.pop("age_1:2") < 0.6
    assert max(gaps.values()) < 0.35


def test_the_probabilities_of_four_patients(scans, reference):
    profiles = reference["predictions"]["profiles"]
    found = scans.state_probabilities(pd.DataFrame(profiles)[["age", "male"]], reference["months"])
    for (patient, state), rows in found.groupby(["patient", "state"]):
        expected = profiles[patient]
        gaps = np.abs(rows["probability"] - expected["probability"][state])
        assert (gaps < expected["se"][state]).all(), (patient, state)


def test_without_covariates_it_is_aalen_and_johansen_s_estimate(reference):
    expected = reference["aalen_johansen"]
    found = scanned(formula=None).state_probabilities(times=reference["months"])
    for state, rows in found.groupby("state"):
        se = np.array(expected["se"][state])
        assert (np.abs(rows["probability"] - expected["probability"][state]) < se).all()
        if state != "pcm":  # So few are there at one time that smooth hazards gain much precision.
            np.testing.assert_allclose((rows["upper"] - rows["lower"]) / 3.92, se, rtol=0.35)
        months = expected["months_in_state_to_240"][state]
        assert rows["time_in_state"].iloc[-1] == pytest.approx(months, abs=0.6)


def test_a_covariate_of_one_transition(reference):
    formula = {"mgus -> pcm": "age + male + mspike", "*": "age + male"}
    scans = scanned(formula=formula, missing="drop", priors=bs.Priors(baseline_precision=(2, 1)))
    assert max(gaps_to(reference["cox_mspike_on_progression_only"], scans).values()) < 0.35
    assert scans.table["n_individuals"].tolist() == [1373, 1384, 115]
    assert "1,373 of 1,384 patients" in " ".join(scans.summary().split())


def test_the_clock_that_is_reset(reference):
    expected = reference["pcm_to_death_clock_reset"]
    scans = scanned(clock="reset", transitions=("pcm", "death"))
    for term, mean in scans["pcm", "death"].coefficients["mean"].items():
        assert abs(mean - expected["coef"][term]) < 0.35 * expected["se"][term]
    with pytest.raises(bs.InputError, match="clock='forward'"):
        scans.state_probabilities()
    assert "no state probabilities" in scans.summary()
