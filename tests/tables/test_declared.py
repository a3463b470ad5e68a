"""What a file declares, by its classes, formats, zones or dictionary, is used or reported."""

import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest

import bayescan as bs
from bayescan._tables.columns.access import find_column, notes_of
from bayescan._tables.columns.labels import labels_of
from bayescan._tables.files.maps import is_map
from bayescan._tables.files.reading import files_behind
from bayescan._tables.parsing.calendar import as_dates, dates_and_lengths

R_FILE = Path(__file__).parent / "r/invented.rda"
DAYS = [pd.Timestamp("2021-01-05"), pd.Timestamp("2021-07-05"), None]


def cells(column):
    return [None if pd.isna(cell) else cell for cell in column]


def read(content, name="t.csv", **options):
    Path(name).write_text(content)
    return bs.read_table(name, **options)


def test_r_s_dates_are_the_local_ones():
    table = bs.read_table(R_FILE, sheet="dates")
    assert [cells(column) for _, column in table.drop(columns="id").items()] == [DAYS] * 6
    with pytest.warns(bs.DataWarning, match="names no time zone"):
        table = bs.read_table(R_FILE, sheet="unnamed_east")
    assert cells(table["madrid"]) == cells(table["london"]) == DAYS


def test_r_s_other_classes():
    table = bs.read_table(R_FILE, sheet="classes")
    assert {name: cells(column) for name, column in table.items()} == {
        "listed": [1, None, 2],
        "ranged": [None, 40, None],
        "status": [0, 1, None],
        "big": [2**32 + 7, -2, None],
        "month": ["2020-01", "2020-12", None],
        "weeks": [1, 2.5, None],
        "stage": ["II", None, "I"],
        "flag": [True, None, False],
        "surv.time": [5, 6, 7],
        "surv.status": [1, 0, 1],
    }
    assert list(table["stage"].cat.categories) == ["II", "I"]
    assert labels_of(table, "status") == {"0": "Dead", "1": "Alive"}
    assert "Column 'weeks' of invented.rda is in weeks." in notes_of(table).remarks
    for name, held in (("odd", "R's class 'circular'"), ("nested", "a list")):
        with pytest.raises(bs.InputError, match=f"'{name}' of invented.rda holds {held}"):
            find_column(table, name, "value_cols")
    labelled = bs.read_table(R_FILE, sheet="classes", labels=True)
    assert cells(labelled["listed"]) == ["Low", None, "High"]


def test_a_map_of_sf():
    sites = bs.read_sites(f"{R_FILE}#map", "code")
    assert list(sites.ids) == ["01", "02", "03"] and sites.crs.to_epsg() == 2154
    np.testing.assert_allclose(sites.areas, [15, 2, 4])
    assert is_map(R_FILE)


@pytest.mark.parametrize(
    ("per_day", "formats"),
    [
        (1, "MONYY7 WORDDATE18 NLDATE20 EURDFDD10 FRADFWKX30 YYQ6 YYMMN6 WEEKDATX29 JULIAN7 DATE9"),
        (86400, "DTDATE9 E8601DN10 DATEAMPM22 NLDATM30 EURDFDT20 DTMONYY7 E8601DT19 DATETIME20"),
    ],
)
def test_sas_formats_of_dates(per_day, formats):
    counts = (pd.Series(DAYS) - pd.Timestamp("1960-01-01")).dt.days * per_day
    by_column = {f"d{number}": f"{name}." for number, name in enumerate(formats.split())}
    table = pd.DataFrame(dict.fromkeys(by_column, counts)).assign(age=[40, 50, 60], grp=[1, 2, 3])
    # A user's own format may start like one of SAS's.
    pyreadstat.write_xport(
        table, "t.xpt", variable_format=by_column | {"age": "BEST12.", "grp": "YEARGRP."}
    )
    found = bs.read_table("t.xpt")
    assert {name: cells(found[name]) for name in by_column} == dict.fromkeys(by_column, DAYS)
    assert found["age"].tolist() == [40, 50, 60] and found["grp"].tolist() == [1, 2, 3]


def test_stata_s_weeks_and_labels():
    table = pd.DataFrame({"week": pd.to_datetime(["1959-12-24", "2021-01-08"]), "status": [0, 1]})
    labels = {"status": {0: "Dead", 1: "Alive"}}
    table.to_stata("t.dta", convert_dates={"week": "tw"}, value_labels=labels, write_index=False)
    found = bs.read_table("t.dta").assign(site=[0, 1], days=[3, 4])
    assert cells(found["week"]) == cells(table["week"])
    with pytest.raises(bs.InputError, match=r"0 \('Dead'\), 1 \('Alive'\)"):
        bs.fit_frailty(
            found, bs.simulate.grid(2, 2), site_col="site", duration_col="days", event_col="status"
        )


def test_zoned_text_keeps_its_local_day():
    table = read("a,d\nx,2021-01-05T00:00:00+01:00\ny,2021-07-05 00:00+02\nz,\n")
    assert cells(table["d"]) == DAYS
    with pytest.warns(bs.DataWarning, match="midnights written in UTC"):
        read("a,d\nx,2021-01-04T23:00Z\ny,2021-07-04T22:00Z\nz,2021-07-05T22:00Z\n")


def test_the_hour_that_clocks_repeat_stays_two_hours_on_a_curve():
    hours = pd.Series(pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Paris"))
    from_file = read(pd.DataFrame({"a": "x", "t": hours}).to_csv(index=False))["t"]
    for column in (hours, from_file):
        assert set(as_dates(column).diff().dropna()) == {pd.Timedelta(1, "h")}
        assert set(dates_and_lengths(column)[0].dt.day) == {31}


@pytest.mark.parametrize(("order", "digits"), [("dmy", "05072021"), ("mdy", "7052021")])
def test_an_order_of_dates_reads_packed_digits(order, digits):
    content = f"id,d,n\n1012021,{digits},3502000\n1012022,,1012021\n"
    table = read(content, date_order=order, id_cols="id")
    assert cells(table["d"]) == DAYS[1:]
    assert table["id"].tolist() == [1012021, 1012022] and table["n"].tolist() == [3502000, 1012021]
    assert read(content)["d"].dtype.kind != "M"


DICTIONARY = """[System]
Output filename=C:\\work\\{data}
[Export Options]
Variable format=numeric
Field delimiter=tab
Variable names included=false
[Variables]
Var1Name=State-county
Var2Name=Year of diagnosis
Var2Base=Year
Var3Name=Stage
Var4Name=Count
[Format=State-county]
0="ZZ: Elm County (01001)"
1="ZZ: Oak County (01003)"
[Format=Year of diagnosis]
200=2000
201=2001
[Format=Stage]
1=Localized
2=Distant
"""


@pytest.mark.parametrize("data", ["cases.txt", "cases.gz"])
def test_an_export_of_seer_stat(data):
    Path("cases.dic").write_text(DICTIONARY.format(data=data))
    with pytest.raises(bs.InputError, match=f"dictionary of {data}, which is not beside it"):
        bs.read_table("cases.dic")
    rows = b"0\t200\t02\t7\r\n1\t201\t01\t \r\n"
    Path(data).write_bytes(gzip.compress(rows) if data.endswith("gz") else rows)
    for name in ("cases.dic", data):
        table = bs.read_table(name)
        assert {key: cells(column) for key, column in table.items()} == {
            "State-county": ["ZZ: Elm County (01001)", "ZZ: Oak County (01003)"],
            "Year of diagnosis": [2000, 2001],
            "Stage": ["Distant", "Localized"],
            "Count": [7, None],
            "State-county code": ["01001", "01003"],
        }
        assert list(table["Stage"].cat.categories) == ["Localized", "Distant"]
        assert set(files_behind(Path(name))) == {Path("cases.dic"), Path(data)}


def test_seer_stat_s_columns_are_found_by_their_names():
    dictionary = DICTIONARY.format(data="cases.txt").replace("included=false", "included=true")
    Path("cases.dic").write_text(dictionary)
    table = read("Count;Stage;State-county;Year of diagnosis\n7;2.0;1;200\n", "cases.txt")
    assert table.iloc[0].tolist() == [7, "Distant", "ZZ: Oak County (01003)", 2000, "01003"]
    with pytest.raises(bs.InputError, match="not the 4 variables"):
        read("Count;Stage\n7;2\n", "cases.txt")
    assert list(read("a,b\n1,2\n", "cases.csv").columns) == ["a", "b"]
