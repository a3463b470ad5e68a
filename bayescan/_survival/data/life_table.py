"""Life tables: reading them, and finding each patient's row."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.ids import id_key
from bayescan._common.keywords import checks_keywords
from bayescan._survival.data.population import DAYS_PER_YEAR, Population
from bayescan._tables.columns.access import (
    as_finite,
    as_list,
    check_table,
    find_column,
    mapped,
    matching_columns,
    notes_of,
    plain_name,
    refuse_rows,
    without_missing,
)
from bayescan._tables.files.reading import read_table
from bayescan._tables.files.text import read_text
from bayescan._tables.parsing.numbers import to_numbers

# The usual names of each column. A measure has what makes it yearly, or None for a probability.
_KEYS = {"age": ("age", "x"), "year": ("year", "period", "calendar year"), "sex": ("sex", "gender")}
_MEASURES = {
    "rate per year": 1.0, "rate": 1.0, "mx": 1.0, "hazard": 1.0, "rate per day": DAYS_PER_YEAR,
    "qx": None, "probability": None,
}  # fmt: skip
_OTHER_MEASURES = ("ax", "lx", "dx", "tx", "ex", "px", "deaths", "population", "exposure")
_SEXES = dict.fromkeys(("m", "males", "men", "man", "h", "homme", "hommes", "masculino"), "male")
_SEXES |= dict.fromkeys(
    ("f", "females", "women", "woman", "w", "femme", "femmes", "feminino"), "female"
)


def _key(value: Any) -> str:
    key = id_key(value).casefold()
    return str(int(key)) if key.isascii() and key.isdigit() else key


def _sex(value: Any) -> str:
    return _SEXES.get(_key(value), _key(value))


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """A population's mortality. Make one with `read_life_table`.

    Attributes
    ----------
    table : DataFrame
        ``age`` and ``rate`` (the hazard per year); ``year`` and ``sex`` if it has them; and any
        further columns by which it differs. An age or a year holds until the next one.
    """

    table: pd.DataFrame
    _notes: Notes = field(default_factory=Notes)

    def __repr__(self) -> str:
        return (
            f"<LifeTable: {len(self.table):,} rates by "
            f"{', '.join(map(str, self.table.columns.drop('rate')))}>"
        )

    @property
    def _by(self) -> list[Hashable]:
        return list(self.table.columns.drop(["age", "year", "rate"], errors="ignore"))

    def _population(
        self, keys: dict[Hashable, pd.Series], age: Array, year: Array, years_per_unit: float
    ) -> Population:
        """`keys` has the patients' column for each of `_by`."""
        table = self.table.assign(year=self.table.get("year", 0))
        # Each combination of keys gets one number, in the table and among the patients.
        in_table = np.zeros(len(table), np.int64)
        of_patients = np.zeros(len(age), np.int64)
        for name, column in keys.items():
            spelled = _sex if name == "sex" else _key
            codes, levels = pd.factorize(mapped(table[name], spelled))
            found = pd.Index(levels).get_indexer(mapped(column, spelled))
            way_out = f"The life table has {listing(levels)}. Use the same codes in both."
            refuse_rows(column, found < 0, "values that the life table lacks", way_out)
            in_table = in_table * len(levels) + codes
            of_patients = of_patients * len(levels) + found
        if keys:
            last_column = list(keys.values())[-1]
            is_absent = ~np.isin(of_patients, in_table)
            problem = f"a combination of {listing(keys)} that the life table lacks"
            refuse_rows(last_column, is_absent, problem, "Add it to the table.")
        used, group = np.unique(of_patients, return_inverse=True)
        table = table.assign(group=pd.Index(used).get_indexer(pd.Index(in_table)))
        table = table[table["group"] >= 0]
        youngest = table["age"].min()
        earliest = table["year"].min()
        rates = np.full((len(used), np.ptp(table["year"]) + 1, np.ptp(table["age"]) + 1), np.nan)
        rates[table["group"], table["year"] - earliest, table["age"] - youngest] = table["rate"]
        rates = _filled(_filled(rates, axis=2), axis=1)
        return Population(rates, group, age - youngest, year - earliest, years_per_unit)


def _filled(rates: Array, axis: int) -> Array:
    """Each rate holds until the next one along an axis, and the first one also before it."""
    moved = np.moveaxis(rates, axis, 0)
    flat = pd.DataFrame(moved.reshape(len(moved), -1)).ffill().bfill().to_numpy()
    return np.ascontiguousarray(np.moveaxis(flat.reshape(moved.shape), 0, axis))


@checks_keywords
def read_life_table(
    source: str | os.PathLike[str] | pd.DataFrame | Sequence[str | os.PathLike[str]],
    *,
    age_col: Hashable | None = None,
    year_col: Hashable | None = None,
    sex_col: Hashable | None = None,
    rate_col: Hashable | None = None,
    probability_col: Hashable | None = None,
    by: Hashable | Sequence[Hashable] | None = None,
) -> LifeTable:
    """Read a tidy life table, or the Human Mortality Database's text files.

    Parameters
    ----------
    source : path, list of paths, or DataFrame
        Several files, such as one for each sex, are joined.
    age_col, year_col, sex_col : str, optional
        By default ``age``, and if they are there, ``year`` and ``sex``.
    rate_col, probability_col : str, optional
        The hazard per year, or the probability of dying before the next age in the table. By
        default a column called ``rate``, ``mx``, ``hazard``, ``qx`` or ``probability``.
    by : str or list of str, optional
        Further columns by which mortality differs; by default, those that tell the rows apart.
        Each is looked up in the patients' table or on the map. ``site`` means the site.

    Returns
    -------
    LifeTable

    Examples
    --------
    >>> bs.read_life_table(pd.DataFrame({"age": [60, 61], "qx": [0.01, 0.02]}))
    <LifeTable: 2 rates by age>
    """
    parts = [_table(each) for each in (source if isinstance(source, list | tuple) else [source])]
    raw = pd.concat(parts, ignore_index=True)
    notes = Notes().merged(*map(notes_of, parts))
    keys: dict[Hashable, Hashable] = {}
    for (key, usual), given in zip(_KEYS.items(), (age_col, year_col, sex_col), strict=True):
        found = given or next((name for name in usual if matching_columns(raw, name)), None)
        if found is not None or key == "age":
            keys[key] = find_column(raw, found, f"{key}_col")
    measure, scale = _measure(raw, rate_col, probability_col)
    if by is None and raw.duplicated(list(keys.values())).any():
        rest = raw.columns.drop([*keys.values(), measure])
        by = [
            c
            for c in rest
            if plain_name(c) not in (*_MEASURES, *_OTHER_MEASURES)
            and 1 < raw[c].nunique() <= len(raw) / 2
        ]
    keys |= {name: find_column(raw, name, "by") for name in as_list(by)}
    raw = without_missing(raw, [measure], True, "", notes)
    table = pd.DataFrame({key: raw[column] for key, column in keys.items()})
    for key in [name for name in ("age", "year") if name in keys]:
        table[key] = _first_number(raw[keys[key]], 150 if key == "age" else 2300)
    problem = "a second rate for one age, year and sex"
    way_out = "Name what tells them apart with by=."
    refuse_rows(raw[measure], table.duplicated(), problem, way_out)
    return LifeTable(table.assign(rate=_rates(raw[measure], scale, table["age"].to_numpy())), notes)


def _measure(
    raw: pd.DataFrame, rate_col: Any, probability_col: Any
) -> tuple[Hashable, float | None]:
    if probability_col is not None:
        if rate_col is not None:
            raise InputError("Give rate_col or probability_col, but not both.")
        return find_column(raw, probability_col, "probability_col"), None
    name = rate_col or next((name for name in _MEASURES if matching_columns(raw, name)), None)
    scale = _MEASURES.get(plain_name(name))
    return find_column(raw, name, "rate_col"), (scale or 1.0) if rate_col else scale


def _rates(column: pd.Series, scale: float | None, ages: Array) -> Array:
    values = as_finite(column)
    is_wrong = (values < 0) | (values > 1 if scale is None else values * scale > 10)
    way_out = "Give them for one person, and not in percent or per 1,000."
    refuse_rows(column, is_wrong, "impossible rates or probabilities", way_out)
    if scale is not None:
        return values * scale
    starts = np.unique(ages)
    widths = np.diff(starts, append=starts[-1] + 1)[np.searchsorted(starts, ages)]
    # The last, open age has the probability 1, which says nothing of its rate.
    rates = np.where(values < 1, -np.log1p(-values * (values < 1)) / widths, np.nan)
    return rates


def _first_number(column: pd.Series, most: int) -> Array:
    """Ages and years such as 5, "5-9", "110+" and "<1", by where they start."""
    text = column.astype(str).str.replace(r"^\s*<.*", "0", regex=True)
    numbers = to_numbers(text.str.extract(r"^\s*(\d+(?:\.\d+)?)")[0])
    is_wrong = ~(numbers <= most) | (numbers % 1 != 0)
    refuse_rows(column, is_wrong, "values that are no whole ages or years", "Give them in years.")
    return numbers.to_numpy(np.int64)


def _table(source: Any) -> pd.DataFrame:
    if not isinstance(source, str | os.PathLike):
        return check_table(source, "The life table")
    text = read_text(Path(source)) if Path(source).suffix.lower() == ".txt" else ""
    if not (header := re.search(r"^ *Year +Age +.*$", text, re.MULTILINE)):
        return read_table(source)
    names, *rows = (line.split() for line in text[header.start() :].splitlines() if line.strip())
    if not rows or any(len(row) != len(names) for row in rows):
        raise InputError(f"{Path(source).name} is not a complete life table. Download it again.")
    # Where a country's borders changed, "1959-" is the year before the change and "1959+" after.
    table = pd.DataFrame(rows, columns=names).mask(lambda cells: cells == ".")
    table = table[~table["Year"].str.endswith("-")]
    if {"Female", "Male"} <= set(names):
        return table.melt(["Year", "Age"], ["Female", "Male"], "sex", "rate")
    sex = re.search(r"\b(Females|Males)\b", text[: header.start()], re.IGNORECASE)
    return table.assign(sex=sex[1]) if sex else table
