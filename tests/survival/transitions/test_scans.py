import json
import multiprocessing
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bayescan as bs
from tests.cli.test_commands import found, run
from tests.survival.transitions.cases import (
    DEATH,
    LATE_DEATH,
    REGION,
    SITES,
    TRANSPLANT,
    scan,
    stays,
    usual,
)


def assert_as_usual(scans):
    columns = ["n_sites", "n_events", "statistic", "p_calibrated", "shrunk_ratio"]
    np.testing.assert_allclose(scans.clusters[columns], usual().clusters[columns], rtol=1e-6)
    np.testing.assert_allclose(scans.coefficients, usual().coefficients, rtol=1e-6)


def test_the_region_stands_out_for_transplants_alone():
    assert list(usual()) == [TRANSPLANT, DEATH, LATE_DEATH]
    standing = usual().clusters.query("significant")
    assert standing[["from", "to", "sites"]].to_numpy().tolist() == [[*TRANSPLANT, REGION]]
    assert usual()["Dialysis -> death"] is usual()[DEATH] and ("death", "dialysis") not in usual()


def test_a_transition_is_the_survival_scan_of_its_stays_at_a_third_of_the_level():
    alone = bs.scan_survival(
        stays().query("`from` == 'transplant'"),
        SITES,
        site_col="site",
        entry_col="start",
        duration_col="years",
        event_col="to",
        event_value="death",
        formula="age",
        engine="laplace",
        frailty="iid",
        n_replicates=59,
        alpha=0.05 / 3,
        rng=1,
    )
    pd.testing.assert_frame_equal(usual()[LATE_DEATH].clusters, alone.clusters)


def test_verdicts_allow_for_the_number_scanned():
    assert usual().clusters["p_adjusted"].iloc[0] == pytest.approx(3 / 60)
    with pytest.warns(bs.DataWarning, match="n_replicates=59"):
        assert not scan(n_replicates=39).clusters["significant"].any()
    one = scan(n_replicates=39, transitions=TRANSPLANT)
    assert one.clusters["significant"].iloc[0] and list(one) == [TRANSPLANT]
    assert one.table["scanned"].tolist() == [True, False, False]
    loaded = bs.load(one.save("one.bayescan"))
    assert loaded.to_dict() == one.to_dict() and str(loaded) == str(one)


def test_the_order_of_rows_and_the_type_of_ids_change_nothing():
    table = stays().sample(frac=1, random_state=1)
    codes = {"dialysis": 3, "transplant": 1, "death": 2, "censored": 9}
    table = table.assign(
        id=[f"p{-number}" for number in table["id"]],
        site=table["site"].astype(str),
        to=table["to"].map(codes).astype(float),
        **{"from": table["from"].map(codes).astype(str).astype("category")},
    )
    scans = scan(table, censored_value=9)
    assert list(scans) == [(3, 1), (3, 2), (1, 2)]
    assert_as_usual(scans)
    first, second = (
        each.state_probabilities(times=3).drop(columns="state") for each in (scans, usual())
    )
    pd.testing.assert_frame_equal(first, second)


def test_splitting_a_stay_changes_nothing():
    table = stays()
    middle = (table["start"] + table["years"]) / 2
    halves = [table.assign(years=middle, to=None), table.assign(start=middle)]
    assert_as_usual(scan(pd.concat(halves)))


def test_dates_give_what_times_give():
    table = stays()
    table[["start", "years"]] = np.ceil(table[["start", "years"]] * 365)
    table = table[table.groupby("id")["years"].transform(lambda ends: ends.is_unique)]
    zero = pd.Timestamp("2001-01-01") + pd.to_timedelta(table["id"], "D")
    dates = {name: zero + pd.to_timedelta(table[name], "D") for name in ("start", "years")}
    dated = table.assign(**dates).rename(columns={"years": "end"})
    options = {"n_replicates": 0, "max_duration": 2000}
    by_dates = scan(
        dated, start_col="start", end_col="end", entry_col=None, duration_col=None, **options
    )
    pd.testing.assert_frame_equal(by_dates.coefficients, scan(table, **options).coefficients)
    assert by_dates.table["n_events"].sum() == len(
        table.query("years <= 2000 and to != 'censored'")
    )


def test_sites_from_the_table_s_own_coordinates():
    table = stays()
    table[["x", "y"]] = 1000 * SITES.coordinates[table["site"]]
    assert scan(table, None).clusters["sites"].iloc[0] == REGION


def test_threads_change_nothing():
    assert scan(n_jobs=3).to_dict() == usual().to_dict()
    with ThreadPoolExecutor(2) as pool:
        assert scan(executor=pool).to_dict() == usual().to_dict()


@pytest.mark.slow
def test_workers_change_nothing():
    from distributed import Client

    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert scan(executor=pool).to_dict() == usual().to_dict()
    with Client(
        processes=False, n_workers=2, threads_per_worker=1, dashboard_address=None
    ) as client:
        assert scan(executor=client).to_dict() == usual().to_dict()


def test_a_warning_names_its_transition():
    table = stays()
    table["frail"] = (table["to"] != "transplant") & (table["id"] % 9 == 0)
    with pytest.warns(
        bs.DataWarning, match="dialysis → transplant: Covariate 'frail' has no events"
    ):
        scan(table, formula={TRANSPLANT: "frail", "*": None}, n_replicates=0, n_jobs=2)


def changed(row, **values):
    """Rows 0 and 1 are one patient's: on dialysis, and then with a transplant."""
    table = stays()
    first = table.index[table["to"] == "transplant"][0]
    for name, value in values.items():
        table.loc[first + row, name] = value(table.loc[first + row]) if callable(value) else value
    return table


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (changed(1, start=lambda row: row["start"] * 1.01), "1 patient.*do not join up in time"),
        (changed(1, start=lambda row: row["start"] * 0.99), "1 patient.*overlap"),
        (changed(0, to="death"), "leaves the patient in 'death', and the next is spent in 'tr"),
        (changed(0, to="censored"), "leaves the patient in 'dialysis'"),
        (changed(1, to="transplant"), "from a state to itself"),
        (changed(1, to="death", years=lambda row: row["start"]), "two transitions happen at the"),
        (changed(1, to="daeth"), "transplant → daeth has 1.*transitions="),
        (changed(1, to="alive"), "'alive' may mean censoring"),
        (changed(1, start=np.nan), "'start' has missing values"),
        (changed(1, **{"from": None}), "'from' has missing values"),
        (changed(1, **{"from": "censored"}, to="death"), "censoring's code"),
        (changed(1, age=np.nan), "In the transition transplant → death: Values are missing"),
        (stays().query("to == 'censored'"), "No stay ends in a transition"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_bad_stays(table, message):
    with pytest.raises(bs.InputError, match=message):
        scan(table)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        *(
            ({name: 1}, f"{name} cannot be combined with transitions")
            for name in ("event_col", "competing_value", "recurrent", "method", "imputation_col")
        ),
        ({"subject_col": None}, "subject_col is needed"),
        ({"missing": "impute"}, "cannot be combined with transitions"),
        ({"entry_col": None}, "each needs its start"),
        ({"to_col": "from"}, "different columns"),
        ({"formula": {DEATH: "age"}}, "says nothing of 'dialysis -> transplant'"),
        ({"formula": {"death -> dialysis": "age"}}, "no patient makes"),
        ({"formula": {DEATH: "age", "dialysis->death": None}}, "twice"),
        ({"formula": "age + years"}, "which is the outcome"),
        ({"transitions": []}, "transitions is empty"),
        ({"clock": "back"}, "clock='back' is not known"),
        ({"windows": bs.Cylinders(period="year")}, "no time axis"),
    ],
    ids=str,
)
def test_bad_options(options, message):
    with pytest.raises(bs.InputError, match=message):
        scan(**options)


def test_a_release_has_verdicts_and_no_counts():
    folder = usual().export("release", suppress=5)
    table = pd.read_csv(folder / "clusters.csv")
    assert list(table) == ["from", "to", "cluster", "verdict", "direction", "sites"]
    assert not (folder / "result.bayescan").exists()


COMMAND = (
    "transitions stays.csv --sites map.gpkg --site-col site --subject-col id --from-col from "
    "--to-col to --entry-col start --duration-col years --engine laplace --frailty iid "
    "--n-replicates 59 --seed 1"
)


@pytest.fixture
def files():
    stays().rename(columns={"age": "âge"}).to_csv("stays.csv", index=False)
    SITES.to_geodataframe().set_crs(2154).to_file("map.gpkg")


@pytest.mark.usefixtures("files")
def test_the_command_and_its_file_give_what_python_gives():
    formulas = json.dumps({"*": "âge"})
    printed = found(f"{COMMAND} --formulas '{formulas}' --out out")
    means = [row["mean"] for row in printed["coefficients"]]
    np.testing.assert_allclose(means, usual().coefficients["mean"], rtol=1e-6)
    assert found("run out/analysis.toml")["clusters"] == printed["clusters"]
    assert Path("out/report.html").read_text().count("<img") == 3
    assert Path("out/state_probabilities.csv").exists()
    assert "transplant → death (" in " ".join(run(f"{COMMAND} --dry-run").stdout.split())


@pytest.mark.usefixtures("files")
def test_a_file_s_formulas_run_no_code():
    Path("study.toml").write_text(
        "command = 'transitions'\ndata = 'stays.csv'\n"
        "[settings.formulas]\n'dialysis -> death' = 'I(open(\"ran\", \"w\"))'\n"
    )
    outcome = run("run study.toml")
    assert outcome.exit_code == 2 and "could run any code" in outcome.stderr
    assert not Path("ran").exists()
