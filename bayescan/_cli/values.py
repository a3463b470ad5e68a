"""The types of flags, and reading their values."""

from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option

Text = str | None
Number = float | None
Count = int | None
Neighbours = Annotated[
    Path | None, Option(help="Neighbours: GAL, GWT, INLA, FleXScan, or a table of pairs.")
]
Table = Annotated[
    Path,
    Argument(help="CSV, TSV, Excel, Parquet, R, Stata, SPSS, SAS or a map; - is standard input."),
]


def given(options: dict[str, Any]) -> dict[str, Any]:
    return {name: value for name, value in options.items() if value is not None}


def split(text: str | None) -> list[str] | None:
    return None if text is None else [part.strip() for part in text.split(",")]


def flag_name(name: str) -> str:
    """The flag that carries a Python name, such as --n-jobs for n_jobs."""
    return "--" + name.replace("_", "-")
