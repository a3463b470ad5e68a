import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import COHORT, COUNTS, LAPLACE, assert_same, cohort

PATIENTS, SITES = cohort(200, coefficients={"age": 0.5}, censoring=0.3)
PATIENTS["time"] = np.ceil(PATIENTS["time"] * 100)
DATED = {"duration_col": None, "start_col": "start", "end_col": "end"}


def scanned(table=PATIENTS, **options):
    return bs.scan_survival(
        table, SITES, **COHORT | {"method": "logrank", "n_replicates": 19, "rng": 1} | options
    )


def with_cell(column, value):
    table = PATIENTS.astype({column: object})
    table.loc[7, column] = value
    return table


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (PATIENTS, {"duration_col": "tiem"}, "no column 'tiem'. Did you mean 'time'"),
        (PATIENTS, {"formula": "agee"}, "Did you mean 'age'"),
        (with_cell("time", -1), {}, "'time' has negative times in 1 row: 7"),
        (with_cell("time", "soon"), {}, "'time' has text that is not a number in 1 row: 7"),
        (with_cell("time", np.inf), {}, "'time' has missing or infinite"),
        (PATIENTS.eval("event = event + 1"), {}, "coded other than 0/1.*event_value="),
        (PATIENTS.assign(event=0), {}, "'event' has no events"),
        (PATIENTS, {"event_value": 2}, "no events of event_value=2"),
        (with_cell("site", 99), {}, "'site' has 1 id not on the map: 99"),
        (with_cell("age", None), {"formula": "age"}, r"1 in 'age' \(rows 7\).*missing='drop'"),
        (with_cell("time", None), {"missing": "indicator"}, "1 in 'time'"),
        (with_cell("age", "old"), {"formula": "age"}, "'age' has text among numbers in 1 row: 7"),
        (PATIENTS.assign(one=1), {"formula": "age + one"}, "'one' is constant"),
        (
            PATIENTS.eval("twice = 2 * age"),
            {"formula": "age + twice"},
            "'twice' is collinear with 'age'",
        ),
        (
            PATIENTS.eval("g = site % 2"),
            {"formula": "g", "strata": "g"},
            "collinear with 'stratum 1'",
        ),
        (PATIENTS.eval("entry = time"), {"entry_col": "entry"}, "entry at or after exit"),
        (
            PATIENTS.assign(start="2020-02-01", end="2020-01-01"),
            DATED,
            "'end' has an end before the start",
        ),
        (
            PATIENTS.assign(start="01/02/2020", end="2021-01-01"),
            DATED,
            "'start' has values that are not dates",
        ),
        (PATIENTS.eval("g = event"), {"strata": "g"}, "stratum '0' has no events"),
        (
            PATIENTS,
            {"windows": bs.Circular(max_individuals=1), "method": "frailty"},
            "leave no window",
        ),
        (PATIENTS, {"method": "cox"}, "'exponential'"),
        (PATIENTS, {"seed": 1}, "Give rng="),
        (PATIENTS, {"max_radius": 1}, r"windows=Circular\(max_radius"),
    ],
)
def test_bad_cohorts(table, options, message):
    with pytest.raises(bs.InputError, match=message):
        scanned(table, **options)


@pytest.mark.parametrize(
    ("codes", "value"),
    [
        ((False, True), None),
        (("No", "yes "), None),
        ((1, 2), 2),
        (("alive", "Dead"), "dead"),
        ((1.0, 2.0), "2"),
    ],
)
def test_ways_to_code_events(codes, value):
    assert_same(
        scanned(PATIENTS.assign(event=np.array(codes)[PATIENTS["event"]]), event_value=value),
        scanned(),
    )


def test_competing_events_are_censored():
    causes = PATIENTS["event"] * (1 + PATIENTS.index % 2)
    result = scanned(PATIENTS.assign(event=causes), event_value=2)
    assert_same(result, scanned(PATIENTS.assign(event=causes == 2)))
    assert "count as censored" in result.notes[0]


@pytest.mark.parametrize(
    "spell", [lambda d: d, lambda d: d.astype(str), lambda d: d.dt.strftime("%Y%m%d").astype(int)]
)
def test_dates_in_place_of_durations(spell):
    start = pd.Timestamp("2019-12-25") + pd.to_timedelta(PATIENTS.index.to_series(), "D")
    table = PATIENTS.assign(late=PATIENTS["time"] // 4)
    dates = {
        name: spell(start + pd.to_timedelta(days, "D"))
        for name, days in (("start", 0), ("end", table["time"]), ("seen", table["late"]))
    }
    options = {"method": "weibull"}
    assert_same(
        scanned(table.assign(**dates), entry_col="seen", **DATED, **options),
        scanned(table, entry_col="late", **options),
    )


def test_zero_durations_count_as_half_the_smallest():
    result = scanned(with_cell("time", 0), method="weibull")
    assert_same(
        result, scanned(with_cell("time", PATIENTS["time"].drop(7).min() / 2), method="weibull")
    )
    assert "1 zero duration" in result.summary()


def test_dropping_and_indicators():
    table = PATIENTS.assign(
        age=PATIENTS["age"].mask(PATIENTS.index % 5 == 0), sex=np.resize(["f", "m", None], 200)
    )
    dropped = scanned(table, formula="age", missing="drop")
    assert_same(dropped, scanned(table.dropna(subset="age"), formula="age"))
    assert "Dropped 40 of 200 rows" in dropped.summary()
    kept = scanned(table, formula="age + sex", missing="indicator")
    by_hand = table.assign(
        gap=table["age"].isna(), age=table["age"].fillna(0), sex=table["sex"].fillna("z")
    )
    assert_same(kept, scanned(by_hand, formula="age + sex + gap"))
    assert set(kept.coefficients.index) == {"age", "age[(missing)]", "sex[T.m]", "sex[T.(missing)]"}


def test_a_level_without_events_is_named():
    table = PATIENTS.assign(
        stage=np.where((PATIENTS["event"] == 0) & (PATIENTS.index < 40), "rare", "common")
    )
    with pytest.warns(bs.DataWarning, match="'stage' has no events at level 'rare'"):
        fit = bs.fit_frailty(table, SITES, formula="stage", **LAPLACE)
    assert len(fit.warnings) == 1 and fit.coefficients["mean"].iloc[0] < -2


TRACTS = bs.simulate.counts(SITES, 100, rate=0.1, rng=1)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ("cases = cases - 50", {}, "'cases' has negative counts"),
        ("cases = cases + 0.5", {}, "'cases' has fractional counts"),
        (
            "population = population * (site > 0)",
            {},
            "population or the expected count is zero in 1 row: 0",
        ),
        ("population = 5", {"method": "bernoulli"}, "more cases than people"),
        ("cases = 0", {}, "no cases"),
        ("g = site % 2", {"method": "bernoulli", "formula": "g"}, "takes no formula"),
        ("g = 1", {"method": "ug"}, "Use one of 'poisson', 'bernoulli'"),
        ("g = 1", {"population_col": None}, "expected_col"),
    ],
)
def test_bad_counts(change, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.scan_counts(TRACTS.eval(change), SITES, **COUNTS | options)


def test_expected_counts_and_controls_stand_for_a_population():
    table = TRACTS.eval("e = population * 0.37\ncontrols = population - cases")
    for method, columns in (
        ("poisson", {"expected_col": "e"}),
        ("bernoulli", {"controls_col": "controls"}),
    ):
        options = COUNTS | {"method": method, "rng": 1}
        assert_same(
            bs.scan_counts(table, SITES, **options),
            bs.scan_counts(table, SITES, **options | {"population_col": None} | columns),
        )


@pytest.mark.parametrize("is_late", [False, True])
def test_the_kaplan_meier_curve_and_its_band_are_lifelines(is_late):
    from lifelines import KaplanMeierFitter

    table, sites = cohort(censoring=0.3)
    table["entry"] = table["time"] * np.resize([0, 0.5 * is_late], len(table))
    ours = bs.fit_frailty(table, sites, entry_col="entry", **LAPLACE).observed_curve()
    theirs = KaplanMeierFitter().fit(table["time"], table["event"], entry=table["entry"])
    np.testing.assert_allclose(ours, theirs.survival_function_.join(theirs.confidence_interval_))
