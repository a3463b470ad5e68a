"""Terms as a user meets them: in formulas, scans, predictions, and errors."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescan as bs
from tests.helpers import COHORT, CORNER, COUNTS, LAPLACE, assert_same

SITES = bs.simulate.grid(5, 5)
SCAN = LAPLACE | {"n_replicates": 99, "rng": 1}


def patients(log_hazard=lambda table: 0, n=1500, seed=1):
    """Hospital 0 serves the corner, and a tenth of all patients go elsewhere."""
    rng = np.random.default_rng(seed)
    site = rng.integers(25, size=n)
    nearest = np.where(np.isin(site, CORNER), 0, 1 + site % 5)
    table = pd.DataFrame(
        {
            "site": site,
            "hospital": np.where(rng.random(n) < 0.1, rng.integers(6, size=n), nearest),
            "age": rng.uniform(40, 90, n).round(),
            "z": rng.normal(size=n),
            "in_corner": np.isin(site, CORNER),
        }
    )
    time = rng.exponential(size=n) / np.exp(log_hazard(table))
    return table.assign(time=np.minimum(time, 2), event=(time < 2).astype(int))


def stands_out(result):
    return result.clusters["sites"][result.clusters["verdict"] == "stands out"].tolist()


def test_a_hospital_does_not_pass_for_a_cluster_once_it_is_a_term():
    table = patients(lambda table: 0.7 * (table["hospital"] == 0))
    assert stands_out(bs.scan_survival(table, SITES, **SCAN)) == [CORNER]
    result = bs.scan_survival(table, SITES, formula="(1 | hospital)", **SCAN)
    assert not stands_out(result)
    assert result.fit.effect("hospital")["mean"].idxmax() == 0
    assert "between levels of hospital" in " ".join(result.summary().split())


def test_a_slope_is_scanned_and_its_ratio_is_per_unit():
    table = patients(lambda table: (0.01 + 0.04 * table["in_corner"]) * (table["age"] - 65), 2500)
    options = SCAN | {"formula": "over_space(age)"}
    result = bs.scan_survival(table, SITES, scan_term="over_space( age )", **options)
    assert stands_out(result) == [CORNER]
    first = result.clusters.iloc[0]
    assert first["shrunk_lower"] < np.exp(0.04) < first["shrunk_upper"] < 1.07
    assert first["hr_lower"] < np.exp(0.04) < first["hr_upper"] < 1.07
    assert not stands_out(bs.scan_survival(table, SITES, **options))
    with pytest.raises(bs.InputError, match="differ in a slope"):
        result.impact(1)
    with pytest.raises(bs.InputError, match=r"no term .* 'site', 'over_space\(age\)'"):
        bs.scan_survival(table, SITES, scan_term="age", **options)


@pytest.fixture(scope="module")
def baseline():
    table = patients(n=300)
    formula = "s(age, k=5) + (1 | hospital)"
    return table, formula, bs.scan_survival(table, SITES, formula=formula, **SCAN)


@settings(max_examples=3)
@given(seed=st.integers(0, 99), unit=st.sampled_from([12, 365.25]), as_text=st.booleans())
def test_order_labels_units_and_threads_change_nothing(baseline, seed, unit, as_text):
    table, formula, expected = baseline
    other = table.sample(frac=1, random_state=seed)
    other = other.assign(time=unit * other["time"], age=unit * other["age"])
    if as_text:
        other["hospital"] = "h" + other["hospital"].astype(str)
    result = bs.scan_survival(other, SITES, formula=formula, n_jobs=1 + seed % 2, **SCAN)
    assert_same(result, expected, 1e-4)


def test_a_new_level_gets_the_population_s_distribution():
    table = patients(lambda table: 0.3 * table["hospital"], 900)
    fit = bs.fit_frailty(table, SITES, formula="(1 | hospital)", **LAPLACE)
    known, new = (
        fit.predict_survival(pd.DataFrame({"hospital": levels}), [0.5])
        for levels in (range(6), [99])
    )
    assert known["survival"].is_monotonic_decreasing
    assert new["survival"].item() == pytest.approx(known["survival"].mean(), abs=0.04)
    assert new["lower"].item() < known["survival"].min()
    assert new["upper"].item() > known["survival"].max()


@pytest.mark.parametrize(
    ("formula", "names"),
    [
        ("frailty(hospital)", ["hospital"]),
        ("(1 + z || hospital)", ["hospital", "z | hospital"]),
        ("(1 | half/hospital)", ["half", "half/hospital"]),
    ],
)
def test_other_programs_syntax_works(formula, names):
    table = patients(n=300).assign(half=lambda table: table["hospital"] % 3)
    fit = bs.fit_frailty(table, SITES, formula=f"z + {formula}", **LAPLACE)
    assert list(fit.terms.index) == ["site", *names]


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("(1 | everyone)", "one level"),
        ("(1 | each)", "one patient"),
        ("(1 | gaps)", "missing"),
        ("(1 | clinic)", "site"),
        ("(1 | site)", "site"),
        ("(1 | hospitl)", "Did you mean 'hospital'"),
        ("s(three)", "'three' has 3"),
        ("s(hospital, bs='re')", r"Write \(1 \| hospital\)"),
        ("f(hospital, model='iid')", r"Write \(1 \| hospital\)"),
        ("(1 + z | hospital)", r"\(0 \+ z \| hospital\)"),
        ("te(age, z)", r"s\("),
        ("tt(z)", "over_time"),
        ("bs(age, df=5000000)", "1,000"),
        ("ns(age, 5000000)", "1,000"),
    ],
)
def test_a_term_that_cannot_work_is_refused(formula, message):
    table = patients(n=200)
    table = table.assign(
        everyone="a",
        each=table.index,
        gaps=table["hospital"].mask(table.index == 1),
        clinic=table["site"] + 100,
        three=table.index % 3,
    )
    with pytest.raises(bs.InputError, match=message):
        bs.fit_frailty(table, SITES, formula=formula, **LAPLACE)


def test_a_fit_can_be_scanned_again_without_being_drawn_again(monkeypatch, tmp_path):
    table = patients(lambda table: 0.9 * table["in_corner"], 600)
    model = LAPLACE | {"formula": "z"}
    search = {"n_replicates": 9, "rng": 1}
    direct = bs.scan_survival(table, SITES, **model, **search)
    assert_same(bs.scan_survival(bs.fit_frailty(table, SITES, **model), **search), direct)

    direct.save(tmp_path / "scan.bayescan")
    monkeypatch.delattr("bayescan._survival.model.fitting.laplace_draws")
    again = bs.scan_survival(bs.load(tmp_path / "scan.bayescan").fit, n_replicates=99, rng=1)
    assert stands_out(again) == [CORNER]
    assert [note for note in direct.notes if note not in again.notes] == [
        "With 9 replicates, no p-value can reach 0.05."
    ]
    with pytest.raises(bs.InputError, match="'formula' cannot be given with it"):
        bs.scan_survival(direct.fit, formula="age")


def test_terms_serve_a_comparison_of_frailties():
    comparison = bs.compare_frailties(
        patients(n=300), SITES, formula="(1 | hospital)", frailties=["iid", "bym2"], **SCAN
    )
    for name in ("iid", "bym2"):
        assert list(comparison.results[name].fit.terms.index) == ["site", "hospital"]


def test_terms_serve_calibrated_counts():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"site": np.arange(25).repeat(20), "population": 4000})
    table["age"] = rng.uniform(40, 90, 500).round()
    table["z"] = rng.normal(size=500).round(1)
    table["laboratory"] = rng.integers(5, size=500)
    table["population"] += rng.integers(10, size=500)
    log_rate = ((table["age"] - 65) / 25) ** 2 + 0.2 * table["laboratory"]
    log_rate += 0.3 * table["z"] * table["site"].isin(CORNER)
    table["cases"] = rng.poisson(10 * np.exp(log_rate))
    formula = "s(age) + (1 | laboratory) + over_space(z)"
    options = COUNTS | {"n_replicates": 19, "rng": 1}
    fit = bs.scan_counts(table, SITES, formula=formula, calibrate=True, **options).fit
    bend = fit.effect("s(age)", at=[45, 85], reference=65)["mean"]
    np.testing.assert_allclose(bend, 0.64, atol=0.08)
    np.testing.assert_allclose(np.diff(fit.effect("laboratory")["mean"]), 0.2, atol=0.07)
    assert sorted(fit.effect("over_space(z)")["mean"].nlargest(4).index) == CORNER
    with pytest.raises(bs.InputError, match="calibrate"):
        bs.scan_counts(table, SITES, formula=formula, **options)
    with pytest.raises(bs.InputError, match="over_time"):
        bs.scan_counts(table, SITES, formula="over_time(z)", calibrate=True, **options)


def test_classical_scans_refuse_terms():
    with pytest.raises(bs.InputError, match="not valid for the term 'hospital'"):
        bs.scan_survival(patients(), SITES, formula="(1 | hospital)", method="logrank", **COHORT)
