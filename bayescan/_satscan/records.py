"""The lines of SaTScan's input files: their fields, sites and dates."""

import datetime
import os
import re
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.days import census_day
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._common.ids import id_key, match_ids
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite, refuse_rows
from bayescan._tables.files.text import read_text

FileName = str | os.PathLike[str]
_FIELD = re.compile(r'"([^"]*)"|(\S+)')
_STARTS_WITH_LETTER = re.compile(r"[^\W\d]")
_SHORT_DATE = re.compile(r"[0-9]{1,2}([-/.*][0-9]{1,2}){1,2}")
_TEXT_FIELDS = ("site", "date", "year", "category", "from", "to")
_LARGEST = 1e15


def _cells(line: str, least: int) -> list[str]:
    if "," in line and len(line.split()) < least:
        return [cell.strip().strip('"') for cell in line.split(",")]
    if '"' in line:
        return [quoted or bare for quoted, bare in _FIELD.findall(line)]
    return line.split()


class Lines(NamedTuple):
    """A file's name, and the cells of its lines that are not blank, by their numbers."""

    file: str
    cells: dict[int, list[str]]


def plain_lines(path: FileName, names: list[str], notes: Notes) -> Lines:
    """Of a file in SaTScan's own layout, without any header."""
    file = Path(path)
    numbered = enumerate(read_text(file).splitlines(), 1)
    cells = {number: row for number, line in numbered if (row := _cells(line, len(names)))}
    if len(cells) > 1 and not set(names) <= set(_TEXT_FIELDS):
        number, first = next(iter(cells.items()))
        if all(_STARTS_WITH_LETTER.match(cell) for cell in first[1:] or [""]):
            notes.add(f"Skipped the header of {file.name}.")
            del cells[number]
    return Lines(file.name, cells)


def read_fields(lines: Lines, names: list[str]) -> pd.DataFrame:
    """The named fields, then any others as `extra 1` and so on, indexed by line."""
    width = max(len(names), len(next(iter(lines.cells.values()), [])))
    odd = [number for number, row in lines.cells.items() if len(row) != width]
    if odd or not lines.cells:
        subject = f"{lines.file} is empty. It needs"
        if odd:
            subject = f"Lines {listing(odd)} of {lines.file} do not have"
        raise InputError(
            f"{subject} {width} fields, starting with {listing(names, 9, quote=False)}. Check the "
            "model, and whether the file has dates."
        )
    if gaps := [number for number, row in lines.cells.items() if "" in row]:
        raise InputError(f"Lines {listing(gaps)} of {lines.file} have empty fields. Complete them.")
    extra = [f"extra {j}" for j in range(1, width - len(names) + 1)]
    table = pd.DataFrame(list(lines.cells.values()), list(lines.cells), names + extra)
    table.attrs["file"] = lines.file
    for name in names:
        if name in _TEXT_FIELDS:
            continue
        column = field_of(table, name)
        values = as_finite(column)
        table[name] = values
        refuse_rows(column, np.abs(values) > _LARGEST, "impossibly large numbers", "Correct them.")
    return table


def field_of(table: pd.DataFrame, name: str) -> pd.Series:
    """A field, under a name that tells its file."""
    return table[name].rename(f"{name} in {table.attrs['file']}")


def extras(table: pd.DataFrame) -> list[str]:
    return [name for name in table if name.startswith("extra")]


def axes(is_latlong: bool) -> list[str]:
    return ["lat", "lon"] if is_latlong else ["x", "y"]


def read_coordinates(lines: Lines, is_latlong: bool, notes: Notes) -> Sites:
    table = read_fields(lines, ["site", *axes(is_latlong)])
    if extras(table):
        raise InputError(f"{lines.file} has more than two coordinates for a site. Keep two.")
    sites = Sites.from_frame(table.drop_duplicates(), "site")
    return replace(sites, _notes=sites._notes.merged(notes))


def read_rows(
    lines: Lines, names: list[str], sites: Sites, notes: Notes, *, skips_unknown: bool = False
) -> pd.DataFrame:
    """As `read_fields`, with each site as its position."""
    table = read_fields(lines, names)
    if skips_unknown:
        is_known = table["site"].map(id_key).isin(sites.ids.map(id_key))
        if not is_known.all():
            left_out = counted((~is_known).sum(), "line")
            notes.did(
                f"left out {left_out} of {lines.file} at sites without coordinates", excludes=True
            )
            table = table[is_known].copy()
    table["site"] = match_ids(table["site"], sites.ids, lines.file, notes)
    for name in {"count", "population"} & set(names):
        column = field_of(table, name)
        is_wrong = (column < 0) | ((column % 1 != 0) & (name == "count"))
        refuse_rows(column, is_wrong, "negative or fractional counts", "Correct them.")
    return table


def full_year(year: float, near: float) -> float:
    """A year of two digits lies in the century that brings it nearest to another."""
    return year + 100 * round((near - year) / 100) if year < 100 else year


def date_span(
    text: str, near: float, is_year_first: bool = True
) -> tuple[datetime.date, datetime.date] | None:
    """The first and the last day of a year, a month or a day; None if the text is none of them.

    `is_year_first` decides where no part has four digits.
    """
    if not re.fullmatch(r"[0-9]{1,4}([-/.*][0-9]{1,4}){0,2}", text):
        return None
    parts = re.split(r"[-/.*]", text)
    if len(parts[-1]) == 4 or (len(parts[0]) < 3 and not is_year_first):
        parts = [parts[-1], *parts[:-1]]
    year, *rest = map(int, parts)
    try:
        first = datetime.date(int(full_year(year, near)), *[*rest, 1, 1][:2])
        if len(rest) == 2:
            return first, first
        month = first.month if rest else 12
        after = datetime.date(first.year + month // 12, month % 12 + 1, 1)
        return first, after - datetime.timedelta(1)
    except ValueError:
        return None


def _has_year_first(dates: Any) -> bool:
    """SaTScan always takes a short year first. Dates that it must refuse may have it last."""
    short = [text for text in dates if _SHORT_DATE.fullmatch(text)]
    if all(date_span(text, 2000) for text in short):
        return True
    return not all(date_span(text, 2000, is_year_first=False) for text in short)


def date_spans(column: pd.Series, near: float) -> tuple[Array, Array]:
    """For each row, the first and the last day, counted from 1970."""
    codes, distinct = pd.factorize(column)
    is_year_first = _has_year_first(distinct)
    spans = [date_span(text, near, is_year_first) for text in distinct]
    is_wrong = np.array([span is None for span in spans])[codes]
    refuse_rows(
        column, is_wrong, "values that are not dates", "Write them as 2020/5/31, 2020/5 or 2020."
    )
    first, last = np.array(spans, "datetime64[D]").astype(np.int64)[codes].T
    return first, last


def note_short_years(column: pd.Series, notes: Notes) -> None:
    """A date such as 03/04/05 can be read in three ways, so say which one was taken."""
    short = [text for text in column.unique() if _SHORT_DATE.fullmatch(text)]
    if not short:
        return
    order = "As in SaTScan, the year was read first, then the month and the day."
    if not _has_year_first(short):
        order = (
            "They make no dates with the year first, so the month was read first, the year last."
        )
    notes.add(f"The {column.name} has years of two digits, as in {short[0]}. {order}")


def census_days(people: pd.DataFrame, near: float) -> tuple[Array, Array]:
    """Each row's census day, counted from 1970, and whether it names that very day.

    A year means 1 July, and a month its 15th.
    """
    column = field_of(people, "year")
    column = column.mask(column.str.lower() == "unspecified", f"{near:04.0f}")
    first, last = date_spans(column, near)
    return census_day(first, last), first == last


def warn_of_unused_fields(table: pd.DataFrame, notes: Notes) -> None:
    if extras(table):
        notes.warn(
            f"{table.attrs['file']} has more fields than this model reads. As in SaTScan they are "
            "left out, so the scan is adjusted for no covariate and uses no date."
        )


def individuals(rows: pd.DataFrame, model: str, notes: Notes) -> pd.DataFrame:
    """A row for each individual of an exponential or a normal model's file."""
    name = "time" if model == "exponential" else "value"
    if "extra 1" in rows and rows[name].between(1900, 2100).all() and not (rows[name] % 1).any():
        raise InputError(
            f"The {name}s in {rows.attrs['file']} look like years. If they are, give "
            "has_dates=True."
        )
    if model == "exponential" and "extra 1" not in rows:
        notes.add(f"{rows.attrs['file']} has no field for censoring, so every time is an event's.")
        rows["event"] = 1
    elif model == "exponential":
        censored = as_finite(column := field_of(rows, "extra 1"))
        refuse_rows(
            column, ~np.isin(censored, [0, 1]), "codes other than 0 and 1", "1 means censored."
        )
        rows["event"] = 1 - censored.astype(int)
    elif "extra 2" in rows:
        raise InputError(
            f"{rows.attrs['file']} has covariates after the weight. SaTScan's normal model adjusts "
            "for them, and bayescan lacks that model. Run these files in SaTScan. If the third "
            "field is a date, say so with PrecisionCaseTimes or has_dates=True."
        )
    elif "extra 1" in rows:
        rows["weight"] = as_finite(field_of(rows, "extra 1"))
    rows = rows.drop(columns="extra 1", errors="ignore")
    warn_of_unused_fields(rows, notes)
    check_count("individuals", int(rows["count"].sum()), MAX_ROWS, "Check the counts.")
    kept = rows.drop(columns=["count", *extras(rows)])
    return kept.loc[rows.index.repeat(rows["count"].astype(int))].reset_index(drop=True)


def check_censuses(cases: pd.DataFrame, people: pd.DataFrame, days: Array, sites: Sites) -> None:
    if extras(cases) != extras(people):
        raise InputError(
            f"The case file has {len(extras(cases))} covariates, and the population file "
            f"{len(extras(people))}. If the cases have dates, give has_dates=True."
        )
    seen = pd.Series(days).groupby(people["site"].to_numpy()).nunique()
    if len(lacking := sites.ids[seen.index[seen < len(np.unique(days))]]):
        raise InputError(
            f"{people.attrs['file']} lacks sites {listing(lacking)} in some of its censuses. Give "
            "every site in each, with 0 if nobody lived there."
        )
