"""One table, written in the ways in which people really have it."""

import gzip
from pathlib import Path

import pandas as pd
import pyreadstat


def spelled(table, decimal=".", thousands="", dates="%Y-%m-%d", truths=None):
    def cell(value):
        if isinstance(value, pd.Timestamp):
            return value.strftime(dates)
        if isinstance(value, str):
            return value
        return f"{value:_}".replace(".", decimal).replace("_", thousands)

    cells = table.astype(object).map(cell)
    return cells.assign(event=cells["event"].map(truths)) if truths and "event" in table else cells


def text(
    encoding="utf-8", sep=",", end="\n", before="", after="", edit=lambda cells: cells, **spelling
):
    def write(table):
        body = edit(spelled(table, **spelling)).to_csv(index=False, sep=sep, lineterminator="\n")
        Path("table.csv").write_bytes((before + body + after).replace("\n", end).encode(encoding))
        return "table.csv"

    return write


def gzipped(table):
    Path("table.tsv.gz").write_bytes(gzip.compress(Path(text(sep="\t")(table)).read_bytes()))
    return "table.tsv.gz"


def by(name, write):
    return lambda table: (write(table, name), name)[1]


def titled_sheet(table, name):
    with pd.ExcelWriter(name) as book:
        table.to_excel(book, startrow=3, startcol=1, index=False)
        book.sheets["Sheet1"]["A1"] = "Registre régional"


def padded(cells):
    return cells.map(" {} ".format).rename(columns=lambda name: f" {name.upper()} ")


FORMS = {
    "clean": text(),
    "byte-order mark": text("utf-8-sig", end="\r\n"),
    "utf-16": text("utf-16", "\t"),
    "old mac": text(end="\r"),
    "french": text(
        "cp1252",
        ";",
        "\r\n",
        decimal=",",
        thousands="\xa0",
        dates="%d/%m/%Y",
        truths={"0": "non", "1": "Oui"},
    ),
    "spanish": text(
        "cp1252",
        ";",
        decimal=",",
        thousands=".",
        dates="%d-%m-%Y",
        truths={"0": "FALSO", "1": "VERDADERO"},
    ),
    "american": text(thousands=",", dates="%m/%d/%Y 12:00 AM", truths={"0": "FALSE", "1": "TRUE"}),
    "quoted decimal commas": text(decimal=",", dates="%b %d, %Y", truths={"0": "no", "1": "yes"}),
    "titles": text(
        before="Registre, 2020\nExport\n\n", after="\n,,\nSource: simulated\n", dates="%d%b%Y"
    ),
    "declared separator": text(sep=";", before="sep=;\n"),
    "trailing columns": text(
        edit=lambda cells: cells.assign(a="", b="").rename(columns={"a": "", "b": ""})
    ),
    "spaces and case": text(edit=padded),
    "stripped zeros": text(edit=lambda cells: cells.assign(site=cells["site"].str.lstrip("0"))),
    "gzip": gzipped,
    "excel": by("table.xlsx", titled_sheet),
    "parquet": by("table.parquet", lambda table, name: table.set_index("site").to_parquet(name)),
    "stata": by(
        "table.dta", lambda table, name: table.to_stata(name, write_index=False, version=118)
    ),
    "spss": by("table.sav", pyreadstat.write_sav),
    "sas": by("table.xpt", pyreadstat.write_xport),
}
