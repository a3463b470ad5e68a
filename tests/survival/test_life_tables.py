"""Life tables give the hazard that they were made from, however they are published."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.survival.test_meaning import TABLE, read

RATES = np.array([0.004, 0.0005, 0.001, 0.002])


def rates_of(table, **options):
    return bs.read_life_table(table, **options).table["rate"].to_numpy()


@pytest.mark.parametrize(
    ("ages", "widths"),
    [
        (["<1", "1-4", "5-9", "10-19"], [1, 4, 5, 10]),
        (["Under 5", "5 to 9", "20–24", "25-26"], [5, 5, 5, 2]),
        (["0-1", "1-5", "5-10", "10-15"], [1, 4, 5, 5]),
        (["0–1", "1–2", "2–3", "3–4"], [1, 1, 1, 1]),
        ([0, 1, 5, 10], [1, 4, 5, 5]),
    ],
)
def test_each_probability_spans_its_own_ages(ages, widths):
    surviving = np.exp(-RATES * widths)
    for measure in ({"qx": 1 - surviving}, {"px": surviving}, {"prob": surviving}):
        table = pd.DataFrame({"age": ages} | measure)
        np.testing.assert_allclose(rates_of(table), RATES)
        np.testing.assert_allclose(rates_of(table.iloc[::-1]), RATES[::-1])


def test_a_gap_or_another_group_does_not_stretch_a_band():
    yearly = pd.DataFrame({"age": [60, 61, 62], "sex": "f", "qx": [0.01, np.nan, 0.01]})
    banded = pd.DataFrame({"age": [60, 65], "sex": "m", "qx": 1 - 0.99**5})
    life = bs.read_life_table(pd.concat([yearly, banded]))
    np.testing.assert_allclose(life.table["rate"], -np.log(0.99))
    assert not any(note.excludes for note in life._notes.entries)


def test_high_mortality_of_the_very_old_is_still_mortality():
    table = pd.DataFrame({"age": [105, 106, 107], "qx": [0.52, 0.55, 0.6]})
    np.testing.assert_allclose(rates_of(table), -np.log1p(-table["qx"]))


@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"s": [0.99, 0.98]}, {"rate_col": "s"}, "probabilities of surviving"),
        ({"s": [1, 0.98]}, {"probability_col": "s"}, "share still alive"),
        ({"mx": 0.01, "birth_year": 1930}, {"year_col": "birth_year"}, "birth cohorts"),
    ],
)
def test_other_quantities_are_refused(columns, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.read_life_table(pd.DataFrame({"age": [60, 61]} | columns), **options)


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("c.txt", "Invented, Life tables (cohort 1x1), Males\n\n Year Age mx\n 1930 60 0.01\n"),
        ("c.csv", "Cohort life table\nyear,age,mx\n1930,60,0.01\n1930,61,0.02\n"),
    ],
)
def test_tables_of_birth_cohorts_are_refused(name, content):
    Path(name).write_text(content)
    with pytest.raises(bs.InputError, match=f"{name} follows birth cohorts"):
        bs.read_life_table(name)


@pytest.mark.parametrize(
    ("content", "options"),
    [
        ("Women,,,Men,\nage,mx,,age,mx\n60,0.01,,60,0.03\n61,0.02,,61,0.04\n", {}),
        (",Females,Males\nage,mx,mx\n60,0.01,0.03\n61,0.02,0.04\n", {}),
        ("age,mx_male,mx_female\n60,0.03,0.01\n61,0.04,0.02\n", {}),
        ("age,Female rate,Male rate,Total rate\n60,0.01,0.03,0.02\n61,0.02,0.04,0.03\n", {}),
        ("age,Males,Females\n60,0.03,0.01\n61,0.04,0.02\n", {"rate_col": "mx"}),
    ],
)
def test_the_sexes_side_by_side(content, options):
    Path("l.csv").write_text(content)
    table = bs.read_life_table("l.csv", **options).table.sort_values(["sex", "age"])
    assert table["rate"].tolist() == [0.01, 0.02, 0.03, 0.04]


def test_an_error_names_the_file_among_several():
    Path("f.csv").write_text("age,sex,mx\n60,f,0.01\n61,f,0.02\n")
    Path("m.csv").write_text("Men\nage,sex,mx\n60,m,0.01\n61,m,25\n")
    with pytest.raises(bs.InputError, match=r"impossible.*row 4 of m\.csv"):
        bs.read_life_table(["f.csv", "m.csv"])
    with pytest.raises(bs.InputError, match=r"a second rate.*rows 2, 3 of f\.csv"):
        bs.read_life_table(["f.csv", "f.csv"])


def test_what_the_patients_give_the_life_table():
    life = pd.DataFrame({"age": ["70-79", "80-89"], "year": "2010-2019", "mx": [0.05, 0.1]})
    patients = TABLE.assign(age=85, year=2012.5, born=1927, sex="f")
    options = {"life_table": life, "age_col": "age", "year_col": "year"}
    cohort, notes = read(patients, **options)
    np.testing.assert_allclose(cohort.population_hazard, 0.1 / 365.241)
    assert "beyond the life table" not in " ".join(notes.remarks)
    with pytest.raises(bs.InputError, match="seems to be the birth"):
        read(patients, **options | {"year_col": "born"})
    with pytest.warns(bs.DataWarning, match="sex_col was not used"):
        assert read(patients, **options, sex_col="sex")[1].doubts
