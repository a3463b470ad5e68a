"""From a life table, in the layouts in which they are published, to yearly hazards."""

from __future__ import annotations

import os
import re
from collections.abc import Hashable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import id_key
from bayescan._survival.data.population import DAYS_PER_YEAR
from bayescan._tables.columns.access import (
    as_finite,
    as_list,
    check_table,
    find_column,
    matching_columns,
    notes_of,
    plain_name,
    refuse_rows,
)
from bayescan._tables.columns.labels import plain_words
from bayescan._tables.columns.source import Source, column_text, naming, source_of
from bayescan._tables.files.reading import read_used
from bayescan._tables.files.text import file_and_part, read_text
from bayescan._tables.parsing.numbers import to_numbers

# The usual names of each column. A rate has the factor that makes it yearly.
_KEYS = {
    "age": ("age", "x", "age group", "ages"),
    "year": ("year", "period", "calendar year"),
    "sex": ("sex", "gender"),
}
_RATES = {
    "rate per year": 1.0,
    "rate": 1.0,
    "mx": 1.0,
    "nmx": 1.0,
    "hazard": 1.0,
    "rate per day": DAYS_PER_YEAR,
}
_PROBABILITIES = ("qx", "nqx", "probability", "prob", "px", "npx")
_OTHER_MEASURES = ("ax", "lx", "dx", "tx", "ex", "deaths", "population", "exposure")
_MALE = ("male", "males", "m", "men", "man", "h", "homme", "hommes", "masculino", "hombres")
_FEMALE = (
    "female",
    "females",
    "f",
    "women",
    "woman",
    "w",
    "femme",
    "femmes",
    "feminino",
    "mujeres",
)
_SEXES = dict.fromkeys(_MALE, "male") | dict.fromkeys(_FEMALE, "female")
_MOST = {"age": 150, "year": 2300}
_BIRTH = re.compile(r"\b(cohorts?|birth|born|yob|dob|naissance|nacimiento|nascimento)\b")
_BY_COHORT = (
    "follows birth cohorts, and a patient's hazard is looked up by calendar year. Use the period "
    "table, which is published beside it."
)


def code_key(value: Any) -> str:
    key = id_key(value).casefold()
    return str(int(key)) if key.isascii() and key.isdigit() else key


def sex_key(value: Any) -> str:
    return _SEXES.get(code_key(value), code_key(value))


def names_a_birth(name: object) -> bool:
    return bool(_BIRTH.search(plain_words(name)))


@dataclass(frozen=True)
class LifeColumns:
    """See `read_life_table`."""

    age: Hashable | None
    year: Hashable | None
    sex: Hashable | None
    rate: Hashable | None
    probability: Hashable | None
    by: Any
    sheet: str | None


def read_rates(
    sources: list[Any], names: LifeColumns, notes: Notes
) -> tuple[pd.DataFrame, dict[str, int]]:
    """The table of a `LifeTable`, and the last age and year that it covers."""
    parts = [_opened(source, names.sheet, notes) for source in sources]
    parts = [block for part in parts for block in _by_sex(part, names, notes)]
    # What tells rows apart shows only when all the files are together.
    together = pd.concat(parts, ignore_index=True) if len(parts) > 1 else parts[0]
    keys = _keys(together, names)

    tables = []
    last: dict[str, int] = {}
    for part in parts:
        source = source_of(part.index)
        with naming("" if source is None else source.file):
            table, ends = _tidy(part, keys, names, notes)
        tables.append(table)
        last = {key: max(end, last.get(key, end)) for key, end in ends.items()}
    table = pd.concat(tables, ignore_index=True)
    is_second = table.drop(columns="rate").duplicated().to_numpy()
    for each in tables:
        problem = "a second rate for one age, year and sex"
        way_out = "Name what tells them apart with by=."
        refuse_rows(each["rate"], is_second[: len(each)], problem, way_out)
        is_second = is_second[len(each) :]
    return table, last


def _opened(source: Any, sheet: str | None, notes: Notes) -> pd.DataFrame:
    if not isinstance(source, str | os.PathLike):
        table = check_table(source, "The life table")
    else:
        file, _ = file_and_part(source)
        text = read_text(file) if file.suffix.lower() == ".txt" else ""
        header = re.search(r"^ *Year +Age +.*$", text, re.MULTILINE)
        if header is None:
            table = read_used(source, sheet=sheet)
        else:
            table = _from_hmd(text, header.start(), file)
    notes.keep(*notes_of(table).entries)
    return table


def _from_hmd(text: str, start: int, file: Path) -> pd.DataFrame:
    """The Human Mortality Database's layout: a title, and columns that are lined up by spaces."""
    names, *rows = (line.split() for line in text[start:].splitlines())
    if not any(rows) or any(row and len(row) != len(names) for row in rows):
        raise InputError(f"{file.name} is not a complete life table. Download it again.")
    source = Source(file.name, first_row=text.count("\n", 0, start) + 2, title=text[:start])
    table = pd.DataFrame(rows, source.index(len(rows)), names).dropna(how="all")
    table = table.mask(table == ".")
    # Where a country's borders changed, "1959-" is the year before the change and "1959+" after.
    table = table[~table["Year"].str.endswith("-", na=False)]
    if {"Female", "Male"} <= set(names):
        return table.rename(columns={"Female": "rate female", "Male": "rate male"})
    return table


def _sexes_in(text: object) -> set[str]:
    return {_SEXES[word] for word in plain_words(text).split() if word in _SEXES and len(word) > 1}


def _by_sex(table: pd.DataFrame, names: LifeColumns, notes: Notes) -> list[pd.DataFrame]:
    """The table with a column for the sex, or one such table for each sex that stands in it.

    A column's sex is in its name, as in qx_male, or in the heading above it. The sex of a whole
    table may be in its title.
    """
    if names.sex is not None or _first_found(table, _KEYS["sex"]) is not None:
        return [table]
    source = source_of(table.index) or Source("")
    given = names.rate or names.probability
    shared = {}
    blocks: dict[str, dict[Hashable, Hashable]] = {"male": {}, "female": {}}
    for column in table.columns:
        words = plain_name(re.sub(r" \(\d+\)$", "", str(column))).replace(".", " ").split()
        own = {_SEXES[word] for word in words if word in _SEXES}
        sexes = own or _sexes_in(source.headings.get(column, ""))
        if len(sexes) != 1:
            shared[column] = column
            continue
        # A column that is called only "Males" holds the measure that the user or its heading names.
        rest = " ".join(word for word in words if word not in _SEXES)
        blocks[sexes.pop()][column] = rest or given or source.headings.get(column) or column
    if given is not None and _sexes_in(given):
        return [table]  # The user picked one sex's column.
    if not all(blocks.values()):
        sexes = _sexes_in(source.title)
        is_hmd = "Year" in table and "Age" in table and source.file.lower().endswith(".txt")
        return [table.assign(sex=sexes.pop()) if len(sexes) == 1 and is_hmd else table]
    notes.add(f"The sexes stand side by side in {source.file or 'the life table'}; both were read.")
    found = []
    for sex, block in blocks.items():
        columns = {old: new for old, new in shared.items() if new not in block.values()} | block
        found.append(table[list(columns)].rename(columns=columns).assign(sex=sex))
    return found


def _first_found(table: pd.DataFrame, usual: Any) -> Hashable | None:
    return next((name for name in usual if matching_columns(table, name)), None)


def _keys(table: pd.DataFrame, names: LifeColumns) -> dict[Hashable, Hashable]:
    """The column for the age, and for all else by which mortality differs."""
    keys: dict[Hashable, Hashable] = {}
    for key, usual in _KEYS.items():
        found = getattr(names, key) or _first_found(table, usual)
        if found is not None or key == "age":
            keys[key] = find_column(table, found, f"{key}_col")
    by = as_list(names.by)
    if names.by is None and table.duplicated(list(keys.values())).any():
        measures = {*_RATES, *_PROBABILITIES, *_OTHER_MEASURES}
        measures |= {plain_name(names.rate), plain_name(names.probability)}
        for column in table.columns.drop(list(keys.values())):
            if plain_name(column) not in measures and 1 < table[column].nunique() <= len(table) / 2:
                by.append(column)
    return keys | {name: find_column(table, name, "by") for name in by}


def _tidy(
    raw: pd.DataFrame, keys: dict[Hashable, Hashable], names: LifeColumns, notes: Notes
) -> tuple[pd.DataFrame, dict[str, int]]:
    source = source_of(raw.index) or Source("The life table")
    if "year" in keys:
        title = plain_words(source.title).split()
        if names_a_birth(keys["year"]) or ("cohort" in title and "period" not in title):
            raise InputError(f"{source.file} {_BY_COHORT}")
    columns = {key: raw[find_column(raw, name, "The life table")] for key, name in keys.items()}
    table = pd.DataFrame({key: column.to_numpy() for key, column in columns.items()}, raw.index)
    ends: dict[str, Array] = {}
    for key in ("age", "year"):
        if key in keys:
            table[key], ends[key] = _band(columns[key], _MOST[key])
    widths = _widths(table, ends["age"])
    ends["age"] = table["age"].to_numpy() + widths - 1

    measure, is_probability = _measure(raw, names)
    is_known = raw[measure].notna().to_numpy()
    if not is_known.any():
        raise InputError(f"{column_text(raw[measure])} is empty. Name another with rate_col=.")
    if not is_known.all():
        notes.add(
            f"{source.file} lacks a rate in {counted((~is_known).sum(), 'row')}; the rate of the "
            "age before stands in."
        )
    table = table[is_known]
    column = raw[measure][is_known]
    ages = table["age"].to_numpy()
    if is_probability:
        rates = _from_probabilities(column, ages, widths[is_known], notes)
    else:
        rates = _from_rates(column, ages, notes)
    last = {
        key: int(np.fmax(end[is_known], table[key].to_numpy()).max()) for key, end in ends.items()
    }
    return table.assign(rate=rates), last


def _measure(raw: pd.DataFrame, names: LifeColumns) -> tuple[Hashable, bool]:
    """The column of mortality, and whether it holds probabilities."""
    if names.probability is not None:
        return find_column(raw, names.probability, "probability_col"), True
    if names.rate is not None:
        return find_column(raw, names.rate, "rate_col"), False
    name = _first_found(raw, [*_RATES, *_PROBABILITIES])
    return find_column(raw, name, "rate_col or probability_col"), name in _PROBABILITIES


def _band(column: pd.Series, most: int) -> tuple[Array, Array]:
    """Where ages or years such as 5, "5-9", "110+" and "<1" start, and where they say so, end."""
    text = column.astype(str).str.strip()
    below = to_numbers(text.str.extract(r"(?i)^(?:<|under|less than)\s*(\d+)")[0])
    parts = text.str.extract(r"^(\d+(?:\.\d+)?)(?:\s*(?:[-–]|to)\s*(\d+))?")
    starts = to_numbers(parts[0]).mask(below.notna().to_numpy(), 0).to_numpy(float)
    is_wrong = ~(starts <= most) | (starts % 1 != 0)
    refuse_rows(column, is_wrong, "values that are no whole ages or years", "Give them in years.")
    ends = np.where(below.notna(), below - 1, to_numbers(parts[1])).astype(float)
    ends[~((ends >= starts) & (ends <= most))] = np.nan
    # In "0-1, 1-2" each band ends where the next starts, and in "0-4, 5-9" a year before.
    if np.isin(ends[ends > starts], starts).any():
        ends = np.where(below.notna(), ends, np.maximum(ends - 1, starts))
    return starts.astype(np.int64), ends


def _widths(table: pd.DataFrame, ends: Array) -> Array:
    """The years of age in each row: by its label, or up to the next age, or as the row before."""
    others = [key for key in table.columns if key != "age"]
    rows = table.reset_index(drop=True).sort_values("age")
    group = rows.groupby(others, dropna=False).ngroup() if others else 0 * rows["age"]
    to_next = -rows["age"].groupby(group).diff(-1)
    to_next = to_next.where(to_next > 0).groupby(group).ffill().fillna(1).sort_index()
    return np.where(np.isnan(ends), to_next, ends - table["age"].to_numpy() + 1)


def _are_of_surviving(values: Array, ages: Array) -> bool:
    """Probabilities of dying are small in the young, and those of surviving near 1."""
    if np.median(values[ages == ages.min()]) > 0.9 and ages.min() < 95:
        return True
    is_falling = values[ages == ages.min()].mean() > values[ages == ages.max()].mean()
    return bool(np.median(values) > 0.5 and is_falling)


def _refuse_impossible(column: pd.Series, is_wrong: Array) -> None:
    way_out = "Give them for one person, and not in percent or per 1,000."
    refuse_rows(column, is_wrong, "impossible rates or probabilities", way_out)


def _from_probabilities(column: pd.Series, ages: Array, widths: Array, notes: Notes) -> Array:
    """The constant hazard that gives each probability q of dying in w years: −log(1 − q) / w."""
    dying = as_finite(column)
    _refuse_impossible(column, (dying < 0) | (dying > 1))
    if _are_of_surviving(dying, ages):
        if (dying[ages == ages.min()] == 1).all() and (dying < 1).any():
            raise InputError(
                f"{column_text(column)} starts at 1 and falls, like the share still alive (lx). "
                "Give the probability of dying at each age (qx), or the rate (mx)."
            )
        notes.add(f"{column_text(column)} was read as probabilities of surviving each age.")
        dying = 1 - dying
    # The last, open age has the probability 1, which says nothing of its rate.
    return -np.log1p(-np.where(dying < 1, dying, np.nan)) / widths


def _from_rates(column: pd.Series, ages: Array, notes: Notes) -> Array:
    rates = as_finite(column) * _RATES.get(plain_name(column.name), 1.0)
    _refuse_impossible(column, (rates < 0) | (rates > 10))
    if rates.max() <= 1 and _are_of_surviving(rates, ages):
        raise InputError(
            f"{column_text(column)} has values such as {listing(rates[:2].tolist())}, which look "
            "like probabilities of surviving and not like rates. Give it as probability_col."
        )
    if plain_name(column.name) in _PROBABILITIES:
        notes.warn(
            f"{column_text(column)} was used as a rate per year, but its name is that of a "
            "probability. If it is one, give it as probability_col."
        )
    return rates
