"""Life tables, and patients' histories that contradict themselves."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.helpers import CORNER, LAPLACE, cohort

SITES = bs.simulate.grid(5, 5)

ROWS = {"subject_col": "subject", "entry_col": "entry"}
LIFE = pd.MultiIndex.from_product(
    [range(50, 91), [2000, 2010], ["male", "female"]], names=["age", "year", "sex"]
).to_frame(index=False)
LIFE["rate"] = 0.004 * 1.09 ** (LIFE["age"] - 50) * np.where(LIFE["sex"] == "male", 1.5, 1)
PATIENTS = cohort(300)[0].assign(
    age=np.resize([45, 60.5, 88], 300), sex=np.resize(["M", "F"], 300), year=2005.0
)
BY_TABLE = {"age_col": "age", "sex_col": "sex", "year_col": "year", "time_unit": "years"}


def test_life_tables_in_every_layout():
    def hmd(name, title, table):
        lines = table.astype(str).replace("90", "110+").agg("   ".join, axis=1)
        Path(name).write_text("\n".join([title, "", "  " + "  ".join(table.columns), *lines]))
        return name

    short = LIFE[LIFE["age"] < 90]
    wide = (
        short.pivot(index=["year", "age"], columns="sex", values="rate")
        .reset_index()
        .rename(columns=str.title)
    )
    layouts = [
        short.assign(qx=-np.expm1(-short["rate"])).drop(columns="rate"),
        short.assign(rate_per_day=short["rate"] / 365.241).drop(columns="rate"),
        hmd("Mx_1x1.txt", "Invented, Death rates", wide.assign(Total=".")),
        [
            hmd(
                f"{s}.txt",
                f"Invented, Life tables, {s}s",
                wide[["Year", "Age", s]].rename(columns={s: "mx"}),
            )
            for s in ("Female", "Male")
        ],
    ]
    cohorts = [
        bs.fit_frailty(PATIENTS, SITES, life_table=each, **LAPLACE, **BY_TABLE)._study.cohort
        for each in (short, *layouts)
    ]
    for each in cohorts[1:]:
        np.testing.assert_allclose(each.population_hazard, cohorts[0].population_hazard)
    ages = np.clip((cohorts[0].population.age + 50 + cohorts[0].exit).astype(int), 50, 89)
    assert set(np.round(cohorts[0].population_hazard / 0.004 / 1.09 ** (ages - 50), 9)) == {1, 1.5}


def test_a_life_table_by_site():
    regional = LIFE.merge(pd.DataFrame({"site": range(25)}), how="cross")
    regional["rate"] *= 1 + regional["site"].isin(CORNER)
    plain, fit = (
        bs.fit_frailty(PATIENTS, SITES, life_table=t, **LAPLACE, **BY_TABLE)
        for t in (LIFE, regional)
    )
    c = fit._study.cohort
    np.testing.assert_allclose(
        c.population_hazard / plain._study.cohort.population_hazard, 1 + np.isin(c.site, CORNER)
    )
    assert "beyond the life table" in " ".join(fit.notes)
    with pytest.warns(bs.DataWarning, match="implausible"):
        bs.fit_frailty(
            PATIENTS, SITES, life_table=LIFE, **LAPLACE, **BY_TABLE | {"time_unit": "days"}
        )


TWO = pd.DataFrame(
    {
        "subject": ["a", "a", "b"],
        "entry": [0, 1, 0],
        "time": [1, 2, 3],
        "event": [0, 1, 0],
        "site": [0, 0, 1],
    }
)


@pytest.mark.parametrize(
    ("table", "options", "message"),
    [
        (TWO.assign(entry=[0, 0.5, 0]), ROWS, r"1 patient \('a'\), rows overlap"),
        (TWO.assign(event=[1, 0, 0]), ROWS, r"\('a'\), rows follow the event"),
        (TWO.assign(event=[1, 1, 0]), ROWS, r"\('a'\), there is a second event"),
        (
            TWO.assign(event=[2, 1, 3]),
            ROWS | {"competing_value": 2},
            "neither the event.*1 row: 'b'",
        ),
        (TWO.assign(site=[0, 2, 1]), ROWS | {"recurrent": True}, r"who move \('a'\)"),
        (
            TWO.assign(site=[0, 2, 1], event=[0, 1, 2]),
            ROWS | {"competing_value": 2},
            "delayed entry",
        ),
        (TWO, {"recurrent": True}, "needs subject_col"),
        (TWO, ROWS | {"recurrent": True, "competing_value": 2}, "cannot be combined"),
        (
            TWO,
            ROWS | {"recurrent": True, "method": "weibull"},
            "Weibull scan is not valid for recurrent",
        ),
        (
            PATIENTS.assign(sex="X"),
            BY_TABLE | {"life_table": LIFE},
            "'sex' has values that the life table lacks",
        ),
        (PATIENTS, {"periods": [1], "formula": "age"}, "uses period"),
        (PATIENTS, {"periods": [1e4], "formula": "age:period"}, "no events in the period"),
    ],
)
def test_bad_histories(table, options, message):
    with pytest.raises(bs.InputError, match=message):
        bs.scan_survival(table, SITES, **LAPLACE, **options)
