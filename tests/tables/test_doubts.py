"""Tables that would change a conclusion are mended with a note, warned of, or refused."""

import datetime
import unicodedata
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import polars
import pyreadstat
import pytest
import rdata
from hypothesis import given
from hypothesis import strategies as st

import bayescan as bs
from tests.helpers import assert_same

SITES = bs.simulate.grid(4, 4)
DATED = {"site_col": "site", "start_col": "start", "end_col": "end", "event_col": "dead"}


def registry(n=160):
    rng = np.random.default_rng(3)
    start = pd.Timestamp("2015-01-15") + pd.to_timedelta(rng.integers(0, 1400, n), "D")
    end = start + pd.to_timedelta(rng.integers(40, 1500, n), "D")
    return pd.DataFrame(
        {
            "site": np.arange(n) % 16,
            "start": start,
            "end": end.where(end < "2020-12-31", pd.Timestamp("2020-12-31")),
            "dead": (end < "2020-12-31").astype(int),
            "age": rng.integers(40, 90, n),
            "sex": rng.choice(["F", "M"], n),
            "stage": rng.choice(["précoce", "avancé"], n),
        }
    )


def scan(table, formula="age + sex + stage", **options):
    return bs.scan_survival(
        table,
        SITES,
        formula=formula,
        method="exponential",
        n_replicates=19,
        rng=1,
        **DATED | options,
    )


def effects(table, formula):
    return scan(table, formula).coefficients["mean"].to_numpy()


def test_the_living_need_a_closing_date_and_dropping_them_warns():
    table = registry()
    open_ = table.assign(end=table["end"].where(table["dead"] == 1))
    with pytest.raises(bs.InputError, match="closing_date") as error:
        scan(open_)
    assert "missing='drop'" not in str(error.value)
    assert_same(scan(open_, closing_date="2020-12-31"), scan(table))
    with pytest.warns(bs.DataWarning, match="dropped rows differ"):
        scan(open_, missing="drop")


def test_dropping_one_region_s_rows_warns():
    table = registry(1600)
    gaps = table["site"].isin([0, 1, 4, 5]) & (table["age"] % 3 > 0)
    with pytest.warns(bs.DataWarning, match="region|place"):
        scan(table.assign(age=table["age"].mask(gaps)), missing="drop")


@pytest.mark.parametrize("form", ["%Y%m99", "%Y%m", "%Y-%m", "%Y-%m-00", "%m/%Y"])
def test_a_date_without_its_day_is_the_middle_of_the_month(form):
    table = registry()
    table.assign(start=table["start"].dt.strftime(form)).to_csv("t.csv", index=False)
    result = scan(bs.read_table("t.csv"))
    assert_same(result, scan(table.assign(start=table["start"].map(lambda d: d.replace(day=15)))))
    assert "middle of the month" in result.notes[0]


def test_placeholders_are_named():
    table = registry()
    with pytest.warns(bs.DataWarning, match="1900-01-01.*2 rows: 0, 1"):
        scan(table.assign(start=table["start"].mask(table.index < 2, pd.Timestamp("1900-01-01"))))
    for code in (999, -9):
        with pytest.warns(bs.DataWarning, match=f"{code}.*placeholder"):
            scan(table.assign(age=table["age"].mask(table.index < 3, code)))
    ends = np.where(table["dead"], table["end"].to_numpy("M8[ms]"), np.datetime64("9999-12-31"))
    table.assign(end=ends).to_parquet("t.parquet")
    with pytest.raises(bs.InputError, match="placeholder"):
        scan(bs.read_table("t.parquet"))
    mended = bs.read_table("t.parquet", na_values="9999-12-31")
    assert_same(scan(mended, closing_date="2020-12-31"), scan(table))


def test_repeated_rows_warn():
    with pytest.warns(bs.DataWarning, match="160 rows repeat"):
        scan(pd.concat([registry()] * 2, ignore_index=True))


def test_a_number_with_its_unit_is_a_number():
    table = registry()
    assert_same(scan(table.assign(age=table["age"].astype(str) + " years")), scan(table))


def test_episodes_without_a_subject_warn():
    rows = bs.simulate.changing_covariate(SITES, 300, rng=1)
    with pytest.warns(bs.DataWarning, match="subject_col='subject'"):
        scan(rows, "treated", start_col="entry", end_col="time", event_col="event")


def test_formulas_mean_what_they_do_in_r():
    table = registry()
    table = table.assign(
        **{
            "square": table["age"] ** 2,
            "a b": table["age"] % 7,
            "a_b": table["age"] % 5,
            "ph.ecog": table["age"] % 3,
        }
    )
    for ours, theirs in {
        "square": "I(age^2)", "I((age % 7) * (age % 5))": "I(`a b` * a_b)", "sex": "factor(sex)",
        "C(age % 3)": "C(ph.ecog)",
    }.items():  # fmt: skip
        np.testing.assert_allclose(effects(table, theirs), effects(table, ours))
    assert len(effects(table, "ns(age, 3)")) == 3
    for formula, way_out in {
        "age + age^2": r"I\(age\^2\)",
        "strata(sex)": "strata='sex'",
        "age:np.log(end)": r"over_time\(age\)",
    }.items():
        with pytest.raises(bs.InputError, match=way_out):
            scan(table, formula)


def test_a_prediction_does_not_depend_on_who_else_is_asked():
    table = registry()
    by_hand, centred = (
        bs.fit_frailty(table, SITES, formula=f, engine="laplace", **DATED)
        for f in ("I(age - age.mean())", "center(age)")
    )
    with pytest.raises(bs.InputError, match="center"):
        by_hand.predict_survival(table[:1], [500])
    alone, among = (centred.predict_survival(rows, [500]) for rows in (table[:1], table))
    assert alone["survival"][0] == pytest.approx(among["survival"][0])


def test_an_id_in_the_formula_is_refused_at_once():
    table = registry(200_000).assign(patient=lambda t: "P" + t.index.astype(str))
    with pytest.raises(bs.InputError, match="'patient'"):
        scan(table, "patient")


BACKENDS = [
    lambda t: t,
    lambda t: t.convert_dtypes(),
    lambda t: t.convert_dtypes(dtype_backend="pyarrow"),
    polars.from_pandas,
    lambda t: (t.convert_dtypes().to_parquet("b.parquet"), bs.read_table("b.parquet"))[1],
]
DATES = [
    lambda c: c,
    lambda c: c.dt.date,
    lambda c: c.dt.strftime("%Y-%m-%d"),
    lambda c: c.dt.strftime("%Y%m%d").astype(int),
    lambda c: c.dt.tz_localize("UTC"),
]
SPELLINGS = [
    str,
    str.upper,
    lambda text: unicodedata.normalize("NFD", text),
    " {} ".format,
    "{}.".format,
]


@given(st.sampled_from(BACKENDS), st.sampled_from(DATES), st.sampled_from(SPELLINGS), st.booleans())
def test_backend_date_form_spelling_and_unused_columns_change_nothing(
    backend, date, spell, has_unused
):
    table = registry()
    changed = table.assign(start=date(table["start"]), end=date(table["end"]))
    changed.loc[::5, "stage"] = changed["stage"][::5].map(spell)
    changed.loc[::7, "sex"] = changed["sex"][::7].str.lower()
    if has_unused:
        changed = changed.assign(
            code=999, comment=np.resize(["<5", "9999-12-31", None], len(table))
        )
    assert_same(scan(backend(changed)), scan(table))


def test_arrow_text_of_digits_is_what_numpy_text_is():
    table = registry().assign(grade=np.resize(["1", "2", "3"], 160))
    arrow = table.astype({"grade": "string[pyarrow]"})
    assert list(scan(arrow, "grade").coefficients.index) == list(
        scan(table, "grade").coefficients.index
    )


@pytest.mark.filterwarnings("error")
def test_stata_s_dates_labels_and_unused_placeholders():
    table = registry().drop(columns="stage")
    days = {c: (table[c] - pd.Timestamp("1960-01-01")).dt.days for c in ("start", "end")}
    coded = table.assign(**days, valid_to=2936549, grade=np.resize([1, 2], 160))
    pyreadstat.write_dta(
        coded, "t.dta", variable_format={"start": "%tdDD/NN/CCYY", "end": "%td", "valid_to": "%td"},
        variable_value_labels={"age": {999: "unknown"}, "grade": {1: "low", 2: "high"}},
    )  # fmt: skip
    found = bs.read_table("t.dta", labels=True)
    assert (found["start"] == table["start"]).all() and (found["end"] == table["end"]).all()
    assert found["age"].dtype.kind == "i" and list(found["grade"].cat.categories) == ["low", "high"]


def test_other_containers_of_a_table():
    table = registry().drop(columns=["start", "end"])
    rdata.write_rds("t.rds", table)
    rdata.write_rda("t.rda", {"cohort": table})
    with zipfile.ZipFile("t.zip", "w") as archive:
        archive.writestr("t.csv", table.to_csv(index=False))
    for name in ("t.rds", "t.rda", "t.zip"):
        assert bs.read_table(name).to_dict("list") == table.to_dict("list")
    table[["site", "age"]].to_csv("bare.csv", index=False, header=False)
    with pytest.warns(bs.DataWarning, match="looks like data"):
        bare = bs.read_table("bare.csv")
    assert len(bare) == len(table)
    bare.loc[0, bare.columns[1]] = 1  # An ordinary frame can be written to.
    assert bare.iloc[0, 1] == 1


def test_unused_columns_may_repeat_a_header_or_hold_a_placeholder():
    Path("t.csv").write_text("site,low,n,low\n0,1,5,2\n1,1,6,2\n")
    assert bs.read_table("t.csv")["n"].tolist() == [5, 6]
    table = registry()
    table.assign(valid_to=[datetime.datetime(9999, 12, 31)] * 160).to_excel("t.xlsx", index=False)
    assert_same(scan(bs.read_table("t.xlsx")), scan(table))


@pytest.mark.parametrize(
    "times", [["2020-W01", "2020-W02", "2020-W04"], ["2019Q1", "2019Q2", "2019Q4"]]
)
def test_weeks_and_quarters_are_times(times):
    rows = pd.MultiIndex.from_product([range(16), times], names=["site", "when"]).to_frame(False)
    rows.assign(value=np.random.default_rng(1).normal(size=48)).to_csv("t.csv", index=False)
    result = bs.scan(bs.read_table("t.csv"), SITES, time_col="when", method="dffss", n_replicates=0)
    steps = np.diff(result.time_profile().index)
    assert steps[1] / steps[0] == pytest.approx(2, abs=0.05)


def test_an_unknown_option_is_refused():
    with pytest.raises(bs.InputError, match="banana"):
        bs.read_sites("map.gpkg", banana=3)
