"""A reader tries to recover a count of 1 to 4 from what a release shows, on seeded random data.

Each attempt is also made on unprotected figures, where it must succeed.
"""

import itertools

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, milp

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._report.export.disclosure import Disclosure
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.estimators.observed import observed_curve
from bayescan._survival.release.curves import released_curve
from bayescan._survival.release.estimates import released_effect, released_terms
from bayescan._survival.release.table_one import released_table_one
from tests.helpers import COHORT, COUNTS

SITES = bs.simulate.grid(3, 1)
SMALL = {1, 2, 3, 4}
pytestmark = pytest.mark.filterwarnings("ignore::bayescan.BayescanWarning")


def read(table, **columns):
    return read_cohort(table, SITES, CohortColumns(**COHORT | columns), Notes())[1]


def random_patients(rng, sizes):
    n = sum(sizes)
    return pd.DataFrame(
        {
            "site": np.repeat(range(len(sizes)), sizes),
            "time": rng.exponential(size=n),
            "event": rng.random(n) < 0.7,
        }
    )


def pinned(truth, known):
    """The small counts, by site and level or in all, that every table with the known sums has."""
    sums = np.array([weights.ravel() for weights in known])
    constraint = LinearConstraint(sums, sums @ truth.ravel(), sums @ truth.ravel())
    found = []
    for sites, level in itertools.product([[0], [1], [2], [0, 1, 2]], range(truth.shape[1])):
        asked = np.zeros(truth.shape)
        asked[sites, level] = 1
        count = truth[sites, level].sum()
        others = [
            LinearConstraint(asked.ravel(), ub=count - 1),
            LinearConstraint(asked.ravel(), lb=count + 1),
        ]
        if count in SMALL and not any(
            milp(np.zeros(truth.size), integrality=1, constraints=[constraint, other]).success
            for other in others
        ):
            found.append(count)
    return found


@pytest.mark.parametrize("formula", ["score", "C(score)"])
def test_no_small_count_follows_from_table_one(formula):
    """The reader is given every shown mean and sd exactly, and searches all whole tables."""
    groups = {
        "overall": [0, 1, 2],
        "inside 1": [0],
        "outside 1": [1, 2],
        "inside 2": [1],
        "outside 2": [0, 2],
    }
    n_leaks_unprotected = 0
    n_shown = 0
    for seed in range(20):
        rng = np.random.default_rng(seed)
        table = random_patients(rng, [rng.integers(8, 100), rng.integers(8, 100), 300])
        levels = np.arange(rng.integers(3, 7))
        shares = rng.uniform(0.05, 0.6) ** levels
        table["score"] = rng.choice(levels, len(table), p=shares / shares.sum())
        table.loc[len(table) - len(levels) :, "score"] = levels
        cohort = read(table, formula=formula)
        masks = {name: np.isin(cohort.site, sites) for name, sites in groups.items()}
        shown = released_table_one(cohort, masks, 5) != "withheld"

        known = []
        everything = []
        for name, sites in groups.items():
            rows = np.isin(range(3), sites)
            figures = {"Patients": [levels**0]}
            if formula == "score":
                figures["score, mean (sd)"] = [levels, levels**2]
            else:
                figures |= {f"score: {level}": [levels == level] for level in levels}
            for label, columns in figures.items():
                weights = [np.outer(rows, column).astype(float) for column in columns]
                everything += weights
                if label in shown.index and shown.loc[label, name]:
                    known += weights
        truth = pd.crosstab(table["site"], table["score"]).to_numpy()
        assert pinned(truth, known) == [], seed
        n_leaks_unprotected += bool(pinned(truth, everything))
        n_shown += shown["inside 1"].iloc[1:].any()
    assert n_leaks_unprotected >= 10 and n_shown >= 5


@pytest.mark.parametrize("unusual", [[1], [1, 2, 7], [1e6]])
def test_a_mean_that_is_due_to_a_few_patients_is_withheld(unusual):
    rng = np.random.default_rng(1)
    table = random_patients(rng, [96, 200, 200]).assign(dose=lambda t: rng.gamma(2, size=len(t)))
    table.loc[:95, "dose"] *= unusual == [1e6]
    table.loc[: len(unusual) - 1, "dose"] = unusual
    cohort = read(table, formula="dose")
    groups = {"overall": cohort.site >= 0, "inside 1": cohort.site == 0}
    assert released_table_one(cohort, groups, 5).loc["dose, mean (sd)", "inside 1"] == "withheld"


def histories(curve, n_patients):
    """For each step of a Kaplan-Meier curve, the (censored, died) that fit it to three decimals."""
    steps = curve[curve.diff() < 0].tolist()
    paths = [((), n_patients, 1.0)]
    for shown in steps:
        paths = [
            ((*path, (left - at_risk, died)), at_risk - died, survival * (1 - died / at_risk))
            for path, left, survival in paths
            for at_risk in range(1, left + 1)
            for died in [round(at_risk * (1 - shown / survival))]
            if died and abs(survival * (1 - died / at_risk) - shown) <= 0.0005 + 1e-9
        ]
    return [path for path, _, _ in paths]


def tells_a_small_count(paths):
    counts = np.array(paths).reshape(len(paths), -1)
    return bool(np.isin(counts, list(SMALL)).all(axis=0).any())


def test_no_small_count_follows_from_a_curve():
    n_leaks_unprotected = 0
    for seed in range(25):
        rng = np.random.default_rng(seed)
        cohort = read(random_patients(rng, [rng.integers(30, 60), 20, 20]))
        rows = cohort.site == 0
        curve = released_curve(cohort, rows, 5)["survival"]
        paths = histories(curve, rows.sum())
        assert curve.nunique() > 1 and paths and not tells_a_small_count(paths), seed
        plain = observed_curve(cohort, rows, np.linspace(0, 0.3, 5))["survival"].round(3)
        paths = histories(plain, rows.sum())
        n_leaks_unprotected += bool(paths) and tells_a_small_count(paths)
    assert n_leaks_unprotected >= 10


@pytest.mark.parametrize("kind", ["plain", "delayed", "periods", "competing"])
def test_a_large_group_keeps_its_curve(kind):
    rng = np.random.default_rng(1)
    table = random_patients(rng, [1861, 20, 20])
    columns = {}
    if kind == "delayed":
        table["entry"] = table["time"] * rng.random(len(table)) * (rng.random(len(table)) < 0.5)
        columns = {"entry_col": "entry"}
    elif kind == "periods":
        table["age"] = rng.normal(size=len(table))
        columns = {"periods": [0.33, 1.01], "formula": "age:period"}
    elif kind == "competing":
        table["event"] = rng.integers(0, 3, len(table))
        columns = {"event_value": 1, "competing_value": 2}
    cohort = read(table, **columns)
    curve = released_curve(cohort, cohort.site == 0, 5)
    exact = observed_curve(cohort, cohort.site == 0, curve.index.to_numpy())
    assert len(curve) > 40 and np.abs(curve - exact).max().max() < 0.02


@pytest.mark.parametrize("old_cases", [2, 3, 40])
def test_an_adjusted_expected_count_does_not_tell_the_cases_at_a_rare_level(old_cases):
    sites = bs.simulate.grid(4, 4)
    young = pd.DataFrame({"site": range(16), "age": "young", "population": 900, "cases": 6})
    young.loc[0, "cases"] = 70
    old = young.assign(age="old", population=[700] + [50] * 15, cases=0)
    old["cases"] = np.bincount(np.arange(old_cases) % 15 + 1, minlength=16)
    windows = bs.Circular(max_sites=1)
    table = pd.concat([young, old], ignore_index=True)
    result = bs.scan_counts(
        table, sites, formula="age", windows=windows, n_replicates=19, rng=1, **COUNTS
    )
    total = table["cases"].sum()
    tried = np.arange(total)
    expected = tried * 700 / 1450 + (total - tried) / 16

    def fitting(clusters):
        row = clusters[clusters["sites"].map(lambda ids: ids == [0])].iloc[0]
        if pd.notna(row["expected"]):
            return set(tried[np.isclose(expected, row["expected"])])
        assert row[["relative_risk", "statistic"]].isna().all() and row["observed"] == 70
        return set(tried[(expected >= row["expected_from"]) & (expected <= row["expected_to"])])

    release = result._released(5)
    assert fitting(result.clusters) == {old_cases}
    assert fitting(release.tables["clusters"]) - SMALL
    assert ("relative risk" in str(release.page.sections)) == (old_cases == 40)


@pytest.mark.parametrize("rare", ["a", "c"])
def test_a_ratio_that_rests_on_a_few_events_is_withheld(rare):
    """Its interval would count them, also if they are at the level of reference."""
    rng = np.random.default_rng(1)
    table = random_patients(rng, [100, 100, 100])
    table["stage"] = np.resize(["a", "b", "c"], 300)
    table["age"] = rng.normal(size=300)
    table.loc[(table["stage"] == rare) & (table.index > 8), "event"] = False
    cohort = read(table, formula="age + stage")
    kept = released_terms(pd.DataFrame(index=cohort.design.terms), cohort, 5).index.tolist()
    assert kept == (["age"] if rare == "a" else ["age", "stage[T.b]"])


def test_small_hospitals_are_hidden_also_from_subtraction():
    for seed in range(50):
        rng = np.random.default_rng(seed)
        patients = rng.integers(1, 80, 8)
        counts = pd.DataFrame({"patients": patients, "events": rng.binomial(patients, 0.4)})
        counts["censored"] = counts["patients"] - counts["events"]
        effect = counts.assign(mean=0.1, sd=0.2, lower=-0.3, upper=0.5)
        table = released_effect(effect, Disclosure(5, [], []))
        is_shown = counts.index.isin(table.index)
        assert list(table) == ["mean", "sd", "lower", "upper"] and is_shown.any()
        assert not {*counts[is_shown].to_numpy().ravel(), *counts[~is_shown].sum()} & SMALL


@pytest.mark.parametrize(("n_movers", "shown"), [(2, []), (8, [1])])
def test_a_few_patients_who_moved_are_not_counted_by_subtraction(n_movers, shown):
    table = random_patients(np.random.default_rng(1), [80, 80, 80])
    table = table.assign(patient=table.index, entry=0.0)
    table.loc[:79, "time"] /= 5
    before_moving = table[:n_movers].assign(site=2, time=lambda t: t["time"] / 2, event=False)
    table.loc[: n_movers - 1, "entry"] = before_moving["time"]
    result = bs.scan_survival(
        pd.concat([table, before_moving], ignore_index=True),
        SITES,
        **COHORT,
        subject_col="patient",
        entry_col="entry",
        engine="laplace",
        windows=bs.Circular(max_sites=1),
        n_replicates=0,
        calibrate=False,
        direction="high",
    )
    assert Disclosure.of(result._study, result._findings.ranked(), 5).shown == shown


@pytest.mark.parametrize(("n_healthy", "is_shown"), [(1, False), (6, True)])
def test_the_mean_of_a_yes_or_no_value_does_not_count_a_few_people(n_healthy, is_shown):
    table = pd.DataFrame({"site": np.repeat([0, 1, 2], 40), "ill": np.resize([0.0, 0, 1], 120)})
    table.loc[:39, "ill"] = (np.arange(40) >= n_healthy) * 1.0
    result = bs.scan(table, SITES, site_col="site", method="ug", n_replicates=19, rng=1)
    first = result._released(5).tables["clusters"].iloc[0]
    assert first["sites"] == [0] and pd.notna(first["statistic"]) == is_shown
