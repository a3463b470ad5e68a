"""Headers, footers and sheets, and messages that name the file and the row that a user sees."""

from pathlib import Path

import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescan as bs
from bayescan._common.errors import Notes
from bayescan._space.sites.joins import Where, located
from bayescan._space.sites.placing import site_column
from bayescan._tables.columns.access import as_finite
from bayescan._tables.files.reading import read_used
from tests.cli.test_commands import run

TOWNS = "A1;Ayle;310;325;390\nA2;Brede;45;41;38\nA3;Cole;1200;1190;1185\n"


def read(content, **options):
    Path("t.csv").write_text(content)
    return bs.read_table("t.csv", **options)


@pytest.mark.parametrize(
    ("above", "names"),
    [
        (";;2019;2020;2021\n", ["2019", "2020", "2021"]),
        ("Residents;;;;\n;;Year;Year;Year\n;;2019;2020;2021\n", ["2019", "2020", "2021"]),
        ("Residents\n;;young;adult;old\n", ["young", "adult", "old"]),
        (";;2019;2020;2021\n\n;;;;\n", ["2019", "2020", "2021"]),
        ("code;;young;adult;old\n", ["young", "adult", "old"]),
        (";;Year;Year;Year\ncode;name;2019;2020;2021\n", ["2019", "2020", "2021"]),
        (";;Week;Week;Week\ncode;name;4;5;6\n", ["4", "5", "6"]),
    ],
)
@pytest.mark.parametrize("below", ["", "______\nProvisional\n", "These figures may change.\n"])
def test_a_header_with_blank_names_costs_no_row(above, names, below):
    table = read(above + TOWNS + below)
    assert list(table.columns[2:]) == names
    assert table.iloc[:, 2].tolist() == [310, 45, 1200]


def test_a_first_row_with_gaps_stays_below_blank_names():
    assert read(";;2019;2020;2021\nA0;Ash;7;;\n" + TOWNS)["2019"].tolist() == [7, 310, 45, 1200]
    assert len(read(";;onset\nA1;Ayle;2020-01-02\nA2;Brede;2020-03-04\n")["onset"]) == 2
    assert read(",from,to\n,1,2\n2,2,3\n3,3,4\n4,4,5\n")["to"].tolist() == [2, 3, 4, 5]


CELLS = st.lists(
    st.one_of(st.integers(0, 99).map(str), st.sampled_from(["", "NA"])), min_size=3, max_size=3
)


@settings(max_examples=60)
@given(
    st.lists(CELLS, max_size=5),
    st.sampled_from(["", "Residents\n", "Residents;;;;\n\n", ";;Age;;\n"]),
    st.sampled_from(["code;name;a;b;c", ";name;a;b;c", ";;a;b;c", ";;2019;2020;2021"]),
    st.sampled_from(["", "\n"]),
)
def test_gaps_in_the_first_rows_never_cost_one(rows, title, header, gap):
    lines = "".join(f"B{n};Town;{';'.join(row)}\n" for n, row in enumerate(rows))
    table = read(f"{title}{header}\n{gap}{lines}{TOWNS * 2}")
    assert len(table) == len(rows) + 6 and list(table.columns[2:]) == header.split(";")[2:]


def test_uneven_times_head_a_wide_table_below_its_headings():
    table = read(";Early;;Late;\nid;0;1;6;12\na;5.5;4.25;3.5;9.5\nb;6.5;1.5;7.5;2.5\n")
    assert list(table.columns) == ["id", "0", "1", "6", "12"]


def test_data_right_below_a_title_are_no_header():
    with pytest.warns(bs.DataWarning, match="Row 2 of t.csv looks like data"):
        assert len(read("Residents\nA0;Ash;20;10;30\n" + TOWNS)) == 4


def test_a_last_row_with_only_its_id_is_no_footnote():
    assert read("town,n\nAyle,3\nOld Cole,4\nUpper Old Cole,\n")["town"].size == 3


@pytest.mark.parametrize(
    ("content", "row"),
    [
        ("a,n\nx,1\ny,?\n", 3),
        ("Title\n\na,n\nx,1\n\n,\ny,?\n", 7),
        ('a,n\n"two\nlines",1\ny,?\n', 3),
        ('a,n\nx, "1"\n\ny,?\n', 4),
    ],
)
def test_a_message_names_the_file_s_own_row(content, row):
    Path("t.csv").write_text(content)
    table = read_used("t.csv")
    with pytest.raises(bs.InputError, match=rf"in 1 row: row {row} of t\.csv "):
        as_finite(table.iloc[::-1]["n"])
    # Without site_col, a row's id is its place, and a user's table has pandas's labels.
    assert site_column(table.iloc[1:], None, None).tolist() == [1]
    with pytest.raises(bs.InputError, match=r"in 1 row: 1 \("):
        as_finite(bs.read_table("t.csv")["n"])


def test_any_path_can_name_its_sheet():
    places = pd.DataFrame({"id": list("abc"), "x": [0, 1000, "far"], "y": [0, 0, 9]})
    with pd.ExcelWriter("b#1.xlsx") as book:
        pd.DataFrame({"age": [60, 61], "mx": 0.01}).to_excel(book, sheet_name="life", index=False)
        places.to_excel(book, sheet_name="map #2", index=False, startrow=2)
    with pytest.raises(bs.InputError, match=r"as in 'b#1\.xlsx#life'"):
        bs.read_life_table("b#1.xlsx")
    assert len(bs.read_life_table("b#1.xlsx#life").table) == 2
    assert len(bs.read_life_table("b#1.xlsx", sheet="life").table) == 2
    with pytest.raises(bs.InputError, match=r"row 6 of b#1\.xlsx \(values 'far'\)"):
        bs.read_sites("b#1.xlsx#map #2", "id")
    with pytest.raises(bs.InputError, match="and not 'map'"):
        bs.read_table("b#1.xlsx#map")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("id,x,y\na,0,0\na,5,5\n", r"^m\.csv: Column 'id' has duplicate ids"),
        ("id,x,y\na,0,0\n\n,5,5\n", r"no id in 1 row: row 4 of m\.csv"),
        ("name,x,y\na,0,0\nb,5,5\n", r"The columns of m\.csv are"),
    ],
)
def test_an_error_in_a_map_names_it(content, message):
    Path("m.csv").write_text(content)
    with pytest.raises(bs.InputError, match=message):
        bs.read_sites("m.csv", "id")


def test_the_command_line_names_the_row():
    Path("p.csv").write_text("Export\ns,x,y,t,e\na,0,0,5,1\nb,9,9,-2,1\n")
    outcome = run("survival p.csv --site-col s --duration-col t --event-col e --dry-run")
    assert "row 4 of p.csv" in " ".join(outcome.stderr.split())


def test_the_rows_of_a_map_without_ids_keep_their_places_as_ids():
    squares = bs.simulate.grid(2, 2).to_geodataframe().reset_index(drop=True)
    squares.assign(v=[3.0, 1, 4, 1]).to_parquet("m.parquet")
    _, sites, _ = located(read_used("m.parquet"), None, Where(), False, Notes())
    assert list(sites.ids) == [0, 1, 2, 3] and sites.ids.name is None


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("m.shp", "<OGRVRTDataSource></OGRVRTDataSource>"),
        ("m.gpkg", '{"type": "FeatureCollection", "features": []}'),
        ("m.json", '{"type": "recipe"}'),
        ("m.geojson", '{"type": "FeatureCollection", "features": [], "crs": {"type": "link"}}'),
    ],
)
def test_a_map_that_is_not_what_its_name_says_never_reaches_gdal(name, content, monkeypatch):
    for function in ("list_layers", "read_dataframe"):
        monkeypatch.setattr(f"pyogrio.{function}", lambda *_, **__: pytest.fail("It was opened"))
    Path(name).write_text(content)
    with pytest.raises(bs.InputError, match="cannot be read as a map"):
        bs.read_sites(name, "id")
