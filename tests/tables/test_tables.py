import functools
import gzip
from pathlib import Path

import numpy as np
import pandas as pd
import pyreadstat
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bayescan as bs
from tests.helpers import COHORT, COUNTS, assert_same
from tests.tables.forms import FORMS, text

RNG = np.random.default_rng(1)
IDS = [f"{n:05}" for n in range(1001, 1010)]
TABLES = {
    "sites": pd.DataFrame(
        {"site": IDS, "x": RNG.uniform(0, 9000, 9).round(2), "y": RNG.uniform(0, 9000, 9).round(2)}
    ),
    "patients": pd.DataFrame(
        {
            "site": IDS * 5,
            "time": RNG.exponential(2000, 45).round(1),
            "event": RNG.integers(0, 2, 45),
            "sex": np.resize(["é", "m"], 45),
        }
    ),
    "curves": pd.DataFrame(
        {
            "site": IDS * 3,
            "day": pd.to_datetime(["2020-01-02", "2020-02-01", "2020-02-15"]).repeat(9),
            "level": RNG.normal(size=27).round(4),
        }
    ),
    "counts": pd.DataFrame(
        {
            "site": IDS,
            "cases": RNG.integers(5, 30, 9),
            "population": RNG.integers(500, 3000, 9),
            "share": 0.25,
        }
    ),
}
SCANS = {
    "patients": functools.partial(bs.scan_survival, method="exponential", formula="sex", **COHORT),
    "curves": functools.partial(
        bs.scan, method="pfss", site_col="site", time_col="day", value_cols="level"
    ),
    "counts": functools.partial(bs.scan_counts, **COUNTS),
}


def read(content, **options):
    Path("t.csv").write_bytes(content if isinstance(content, bytes) else content.encode())
    return bs.read_table("t.csv", **options)


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_clusters(form):
    clean, sites = (
        bs.Sites.from_frame(TABLES["sites"], "site"),
        bs.read_sites(FORMS[form](TABLES["sites"]), "site"),
    )
    options = {"n_replicates": 19, "max_clusters": 1, "rng": 1}
    for name, scan in SCANS.items():
        expected = scan(TABLES[name], clean, **options)
        assert_same(
            scan(bs.read_table(FORMS[form](TABLES[name])), clean, **options), expected, 1e-12
        )
        assert_same(scan(TABLES[name], sites, **options), expected, 1e-12)


WORDS = st.text('abé ,;"\n€', min_size=1, max_size=6).map(lambda word: f"k{word}k")
ROWS = st.tuples(
    WORDS,
    st.integers(-(10**9), 10**9),
    st.floats(-1e9, 1e9),
    st.dates(pd.Timestamp("1900").date(), pd.Timestamp("2100").date()),
)


@settings(max_examples=100)
@given(
    st.lists(ROWS, min_size=1, max_size=6),
    st.sampled_from(",;\t"),
    st.sampled_from(".,"),
    st.booleans(),
    st.sampled_from(["%Y-%m-%d", "%d/%m/%Y", "%m/%d/%Y", "%d %B %Y"]),
    st.sampled_from(["utf-8", "utf-16"]),
)
def test_a_table_comes_back_whole_or_is_called_ambiguous(
    rows, sep, decimal, is_grouped, dates, encoding
):
    table = pd.DataFrame(rows, columns=["name", "count", "value", "day"]).astype({"day": "M8[ns]"})
    thousands = {".": ",", ",": "."}[decimal] * is_grouped
    path = text(encoding, sep, decimal=decimal, thousands=thousands, dates=dates)(table)
    try:
        found = bs.read_table(path)
    except bs.InputError as error:
        assert "could" in str(error)
        found = bs.read_table(
            path, decimal=decimal, date_order="mdy" if dates.startswith("%m") else "dmy"
        )
    pd.testing.assert_frame_equal(found, table, check_dtype=False, check_exact=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a,d\n1,01/02/2020\n", "day first or month first. Give date_order="),
        ("a;n\nx;1.234\ny;12\n", "decimals or thousands separators. Give decimal="),
        ("a\tn\nx\t1,234\n", "decimal="),
        ("a,b\n1,2\n1,2\n3,4,5\n", "Line 4 of t.csv has 3 cells"),
        ('a,b\n1,"x\n2,y\n3,z\n', "Line 2 .* stray quote"),
        ("a,b\né,è\n".encode() + b"\xe9,2\n", "line 3 is not"),
        ("", "empty"),
        ("a,b\n", "no rows"),
        (b"\x89PNG\r\n\x1a\n" + bytes(range(256)), "not a text file|cannot be read"),
        (gzip.compress(b"a,b\n1,2\n" * 999, mtime=0)[:40], "cannot be read"),
    ],
)
def test_refusals(content, message):
    with pytest.raises(bs.InputError, match=message):
        read(content)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        ("a,b\nx,NA\ny,.\nz,\nw,2\n", {}, [None, None, None, 2]),
        ("a,b\nx,007\ny,12\n", {}, ["007", "12"]),
        ("a,b\nx,007\ny,.\nz,1E5\n", {}, ["007", None, "1E5"]),
        ("a,b\nx,NA\ny,1E5\n", {"id_cols": "B"}, ["NA", "1E5"]),
        ("a,b\nx,12345678901234567890\n", {}, ["12345678901234567890"]),
        ("a;b\n0,5;1.234\n", {}, [1234]),
        ("a;b\nx;1.234\n", {"decimal": "."}, [1.234]),
        ("a;b\nx;−1 234,5\ny;+2\n", {}, [-1234.5, 2]),
        (",b\n0,1.5\n1,2.5\n", {}, [1.5, 2.5]),
        ("a,b\n13/01/2020,01/02/2020\n", {}, [pd.Timestamp("2020-02-01")]),
        (
            "a;b\nx;5 févr. 2020\ny;1 de enero de 2021\n",
            {},
            list(pd.to_datetime(["2020-02-05", "2021-01-01"])),
        ),
        ("a,b\nx,2020-01-01T00:00:00+01:00\n", {}, [pd.Timestamp("2020-01-01")]),
        (
            "a;b\nx;Łódź\ny;Żółć\nz;Kraków\n".encode("cp1250"),
            {"encoding": "cp1250"},
            ["Łódź", "Żółć", "Kraków"],
        ),
    ],
)
def test_cells(content, options, expected):
    assert [None if pd.isna(cell) else cell for cell in read(content, **options)["b"]] == expected


def test_what_the_reader_decided_reaches_the_result():
    table = bs.read_table(FORMS["titles"](TABLES["counts"]))
    result = SCANS["counts"](table, bs.Sites.from_frame(TABLES["sites"], "site"))
    assert "header of table.csv is row 4" in result.notes[0] and "1 footnote" in result.notes[1]


def test_sheets_labels_and_damaged_files():
    with pd.ExcelWriter("b.xlsx") as book:
        for name in ("sites", "counts"):
            TABLES[name].to_excel(book, sheet_name=name, index=False)
    with pytest.raises(bs.InputError, match=r"'sites', 'counts'.*sheet="):
        bs.read_table("b.xlsx")
    assert bs.read_table("b.xlsx", sheet="counts").equals(TABLES["counts"])
    pyreadstat.write_sav(
        pd.DataFrame({"sex": [1, 2]}), "s.sav", variable_value_labels={"sex": {1: "f", 2: "m"}}
    )
    assert [bs.read_table("s.sav", labels=flag)["sex"].tolist() for flag in (False, True)] == [
        [1, 2],
        ["f", "m"],
    ]
    for suffix in ("xlsx", "parquet", "dta", "sas7bdat"):
        Path(f"d.{suffix}").write_text("a,b\n1,2\n")
        with pytest.raises(bs.InputError, match="cannot be read as"):
            bs.read_table(f"d.{suffix}")


def test_a_file_that_unpacks_too_large(monkeypatch):
    monkeypatch.setattr("bayescan._tables.files.text.MAX_UNPACKED_BYTES", 10_000)
    with pytest.raises(bs.InputError, match="unpacked bytes"):
        read(gzip.compress(b"a,b\n" + b"1,2\n" * 9999))


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("a,b\nx,1\nTotal,1\n", "looks like a total"),
        ("a,b\nМосква,1\n".encode("cp1251"), "encoding="),
        ("a,b\nx,31/12/45\n", "two digits"),
    ],
)
def test_guesses_are_warnings(content, words):
    with pytest.warns(bs.DataWarning, match=words):
        read(content)


@pytest.mark.parametrize("text", ["1e2147483648", "3e-2147483650ab"])
def test_an_exponent_that_crashes_pandas_is_no_number(text):
    table = pd.DataFrame({"site": range(4), "cases": ["1", "2", "3", text], "population": 9})
    with pytest.raises(bs.InputError, match="not a number"):
        bs.scan_counts(
            table,
            bs.simulate.grid(2, 2),
            site_col="site",
            cases_col="cases",
            population_col="population",
        )
