import numpy as np
import pandas as pd
import pytest
from scipy.linalg import expm

import bayescan as bs
from bayescan._survival.transitions.occupancy import occupancy
from tests.survival.transitions import cases
from tests.survival.transitions.cases import DEATH, LATE_DEATH, REGION, TRANSPLANT, usual


def generator(rates, pairs, n_states):
    matrix = np.zeros((n_states, n_states))
    matrix[tuple(np.transpose(pairs))] = rates
    return matrix - np.diag(matrix.sum(axis=1))


@pytest.mark.parametrize("scale", [0, 1e-14, 1e-6, 0.1, 5, 100])
def test_the_kernel_is_a_product_of_matrix_exponentials(scale):
    rng = np.random.default_rng(1)
    pairs = np.array([[0, 1], [1, 0], [0, 3], [1, 2], [2, 3]])
    hazards = scale * rng.random((1, 1, 6, 5))
    ratios = rng.uniform(0.5, 2, (1, 1, 5))
    widths = rng.random(6)
    found = occupancy(hazards, ratios, pairs, np.eye(4)[0], widths, np.ones(6, bool))[0, 0]
    both = np.eye(8)[0]  # The probabilities, and their integrals.
    for step in range(6):
        matrix = np.zeros((8, 8))
        matrix[:4, :4] = generator(hazards[0, 0, step] * ratios[0, 0], pairs, 4)
        matrix[:4, 4:] = widths[step] * np.eye(4)
        both = both @ expm(matrix)
        np.testing.assert_allclose(found[step].T.ravel(), both, atol=1e-8)


def test_an_enormous_hazard_empties_its_state_in_proportion():
    hazards = np.array([3e30, 1e30]).reshape(1, 1, 1, 2)
    pairs = np.array([[0, 1], [0, 2]])
    found = occupancy(
        hazards, np.ones((1, 1, 2)), pairs, np.eye(3)[0], np.ones(1), np.ones(1, bool)
    )
    np.testing.assert_allclose(found[0, 0, 0, :, 0], [0, 0.75, 0.25], atol=1e-8)


def test_a_patient_s_probabilities_follow_from_the_three_survival_curves():
    """By the integrals of an illness-death model. The posteriors are independent, so the mean of a
    product of their curves is the product of the means."""
    patient = pd.DataFrame({"age": [50], "site": [1]})
    times = np.linspace(0, 4, 201)
    no_transplant, no_death = (
        usual().fits[each].predict_survival(patient, times)["survival"].to_numpy()
        for each in (TRANSPLANT, DEATH)
    )
    after = usual().fits[LATE_DEATH].predict_survival(patient, times)["survival"].to_numpy()
    arriving = -np.diff(no_transplant) * (no_death[1:] + no_death[:-1]) / 2
    transplanted = arriving @ (after[-1] / ((after[1:] + after[:-1]) / 2))
    waiting = no_transplant * no_death

    found = usual().state_probabilities(patient, 4).set_index("state")
    expected = [waiting[-1], transplanted, 1 - waiting[-1] - transplanted]
    np.testing.assert_allclose(found["probability"], expected, atol=0.002)
    years = (waiting[1:] + waiting[:-1]).sum() / 2 * times[1]
    assert found.loc["dialysis", "time_in_state"] == pytest.approx(years, abs=0.005)
    assert found["time_in_state"].sum() == pytest.approx(4)


def test_the_draws_of_the_transitions_are_independent():
    """Two transitions with the same data and seed have the same draws, which must not be paired."""
    first = cases.stays().query("`from` == 'dialysis' and to != 'death'")
    twins = pd.concat([first, first.assign(id=-first["id"]).replace({"to": {"transplant": "b"}})])
    scans = cases.scan(twins, n_replicates=0, formula=None)
    patient = pd.DataFrame({"site": [4]})
    one = scans.fits[TRANSPLANT].predict_survival(patient, 1).iloc[0]
    both = scans.state_probabilities(patient, 1).iloc[0]
    ratio = np.log(both["upper"] / both["lower"]) / np.log(one["upper"] / one["lower"])
    assert ratio == pytest.approx(np.sqrt(2), rel=0.1)


def test_from_a_later_state_and_time_it_is_conditional_survival():
    patient = pd.DataFrame({"age": [60]})
    curve = usual().fits[LATE_DEATH].predict_survival(patient, [2, 5])["survival"]
    found = usual().state_probabilities(patient, [5, 2], from_state="transplant", from_time=2)
    alive = curve[1] / curve[0]
    np.testing.assert_allclose(found["probability"], [0, alive, 1 - alive, 0, 1, 0], atol=0.003)


def test_standardised_probabilities_are_means_over_the_patients():
    formula = "age + noise + (1 | hospital)"
    stays = cases.stays()
    stays = stays.assign(noise=np.sin(stays["id"]), hospital=stays["id"] % 5, sex=stays["id"] % 2)
    stays = stays[stays["id"] % 3 == 0]
    scans = cases.scan(stays, formula=formula, strata={DEATH: "sex", "*": None}, n_replicates=0)
    patients = stays.groupby("id").head(1)

    def mean_of(table):
        return (
            scans.state_probabilities(table, 3).groupby("state", sort=False)["probability"].mean()
        )

    found = scans.state_probabilities(times=3)["probability"]
    np.testing.assert_allclose(found, mean_of(patients), atol=0.008)
    by_site = scans.state_probabilities(times=3, by="site").query("site == 1")["probability"]
    np.testing.assert_allclose(by_site, mean_of(patients.assign(site=1)), atol=0.008)


def test_areas():
    by_cluster = usual().state_probabilities(times=3, by="cluster").set_index(["area", "state"])
    own = usual().state_probabilities(times=3, by={"region": REGION}).set_index("state")
    inside = by_cluster.loc["dialysis → transplant, cluster 1"]
    pd.testing.assert_frame_equal(inside, own.drop(columns="area"))
    assert inside.loc["transplant", "lower"] > by_cluster.loc[("elsewhere", "transplant"), "upper"]


def test_patients_who_return_to_a_state():
    scans = cases.scan(cases.with_relapses(), formula=None, n_replicates=0)
    assert scans.states == ["well", "ill", "dead"]
    assert any("as new patients" in note for note in scans.notes)
    truth = expm(3 * generator([0.5, 0.1, 1, 0.3], [[0, 1], [0, 2], [1, 0], [1, 2]], 3))[0]
    found = scans.state_probabilities(times=3)
    assert (np.abs(found["probability"] - truth) < 0.75 * (found["upper"] - found["lower"])).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"times": 50}, "outside the follow-up"),
        ({"times": 1, "from_time": 2}, "outside the follow-up"),
        ({"times": []}, "empty"),
        ({"from_time": 50}, "from_time must be under"),
        ({"from_state": "death"}, "No patient leaves"),
        ({"from_state": "ill"}, "no state 'ill'"),
        ({"by": "county"}, "by must be"),
        ({"by": {"north": [99]}}, "not on the map"),
        ({"by": {"north": []}}, "no sites"),
        ({"patients": pd.DataFrame({"sex": [1]})}, "dialysis → transplant.*no column 'age'"),
    ],
    ids=str,
)
def test_bad_requests(options, message):
    with pytest.raises(bs.InputError, match=message):
        usual().state_probabilities(**options)


def test_the_time_of_arrival_as_a_covariate_gives_no_probabilities():
    scans = cases.scan(formula={LATE_DEATH: "start", "*": None}, n_replicates=0)
    with pytest.raises(bs.InputError, match="uses 'start'"):
        scans.state_probabilities()


def test_the_stacked_plot_shows_the_probabilities():
    patients = pd.DataFrame({"age": [40, 70]}, index=["$a$", "$a$"])
    axes = usual().plot_states(patients, [0, 2, 4])
    expected = usual().state_probabilities(patients, 4)["probability"].to_numpy().reshape(2, 3)
    for panel, own in zip(axes, expected, strict=True):
        corners = [band.get_paths()[0].vertices for band in panel.collections]
        tops = [each[each[:, 0] == 4, 1].max() for each in corners]
        np.testing.assert_allclose(tops, own.cumsum(), atol=1e-6)
    with pytest.raises(bs.InputError, match="panels"):
        usual().plot_states(cases.stays())
