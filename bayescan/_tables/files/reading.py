"""One reader for tables in every format."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, listing, whole_number
from bayescan._common.ids import id_key
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.columns.access import (
    NOTES_KEY,
    UNREAD_KEY,
    as_list,
    find_column,
    mapped,
    plain_name,
)
from bayescan._tables.columns.labels import LABELS_KEY, worth_keeping
from bayescan._tables.columns.source import Source, naming
from bayescan._tables.files import binary, seer
from bayescan._tables.files.cells import Conventions, cleaned, typed, with_packed_dates
from bayescan._tables.files.delimited import read_delimited
from bayescan._tables.files.header import is_filled
from bayescan._tables.files.maps import is_gis_file, read_map
from bayescan._tables.files.r_objects import R_SUFFIXES
from bayescan._tables.files.r_tables import read_r
from bayescan._tables.files.raw import RawTable, column_of
from bayescan._tables.files.text import existing_file, file_and_part
from bayescan._tables.parsing.numbers import to_numbers
from bayescan._tables.parsing.zones import warn_of_shifted_midnights

_TOTALS = ("total", "totals", "totaux", "grand total", "total général", "sum", "ensemble")
_FOOTER = re.compile(r"[-_=`]{2,}|[*†#©]|(sources?|notes?|footnotes?)\b", re.IGNORECASE)
_SHAPEFILE_PARTS = (".dbf", ".shx", ".prj", ".cpg")


@dataclass(frozen=True)
class _Options:
    """See `read_table`."""

    id_cols: Any = ()
    decimal: str | None = None
    date_order: str | None = None
    encoding: str | None = None
    separator: str | None = None
    header_row: int | None = None
    sheet: str | None = None
    labels: bool = False
    na_values: Any = None

    def checked(self) -> _Options:
        found = self
        if self.decimal is not None:
            found = replace(found, decimal=choice("decimal", self.decimal, (".", ",")))
        if self.date_order is not None:
            found = replace(found, date_order=choice("date_order", self.date_order, ("dmy", "mdy")))
        if self.header_row is not None:
            found = replace(found, header_row=whole_number("header_row", self.header_row))
        return found


@checks_keywords
def read_table(
    path: str | os.PathLike[str],
    *,
    id_cols: Hashable | Iterable[Hashable] = (),
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    separator: str | None = None,
    header_row: int | None = None,
    sheet: str | None = None,
    labels: bool = False,
    na_values: Any = None,
) -> pd.DataFrame:
    """Read CSV or TSV (also compressed), Excel, Parquet, R, Stata, SPSS, SAS, or a map's table.

    An export of SEER*Stat is read with its dictionary, from the name of either file.

    The options are needed only where a file is ambiguous, and the error then names the one to
    give. What the reader decided is noted on the result of any scan of the table.

    Parameters
    ----------
    path : path
        ``"-"`` is standard input. ``"book.xlsx#2020"`` names a sheet, wherever a path is taken.
    id_cols : str or list of str, optional
        Columns to keep as typed, where "NA" or "1E5" is an id. Leading zeros survive anyway.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
        With it, a column of digits such as 31052020 is read as dates too.
    encoding, separator : str, optional
    header_row : int, optional
        Counted from 1; 0 if there is no header.
    sheet : str, optional
        For a workbook with data on several sheets, an R file with several frames, or a map
        with several layers.
    labels : bool
        Read the value labels of Stata, SPSS or R's haven in place of their codes.
    na_values : value, list, or dict of lists by column, optional
        More codes for missing values, such as ``"Suppressed"``, 999 or ``"9999-12-31"``. A plain
        list leaves the `id_cols` alone.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> from pathlib import Path
    >>> _ = Path("towns.csv").write_text("code;rate\\n01001;1,5\\n01002;NA\\n")
    >>> bs.read_table("towns.csv").to_dict("list")
    {'code': ['01001', '01002'], 'rate': [1.5, nan]}
    """
    table = read_used(
        path,
        id_cols=id_cols,
        decimal=decimal,
        date_order=date_order,
        encoding=encoding,
        separator=separator,
        header_row=header_row,
        sheet=sheet,
        labels=labels,
        na_values=na_values,
    )
    table.index = pd.RangeIndex(len(table))
    return table


def read_used(
    path: Any, is_used: Callable[[str], bool] = lambda name: True, **given: Any
) -> pd.DataFrame:
    """`read_table` for the package's own use.

    A column that is not used stays text where it would need a question. The index holds the
    file's row numbers, for messages: see `Source`.
    """
    file, part = file_and_part(path)
    existing_file(file)
    options = _Options(**given).checked()
    if part is not None:
        options = replace(options, sheet=part)
    with naming(file.name):
        if is_gis_file(file):
            table = read_map(file, options.sheet, options.encoding)
            table.index = Source(file.name).index(len(table))
            return table
        notes = Notes()
        raw = _raw_table(file, options, part is not None, notes)
        table = _typed_table(raw, file, options, is_used, notes)
    is_total = str(table.iloc[-1, 0]).casefold().rstrip(": ") in _TOTALS
    # A column that is blank elsewhere only marks the totals, which a scan of counts leaves out.
    if is_total and is_used(table.columns[0]) and not table.iloc[:, 0].hasnans:
        notes.warn(f"The last row of {file.name} looks like a total. If it is, remove it.")
    # Parquet stores `attrs` as JSON, so they hold lists and dictionaries of text alone.
    carried = {
        NOTES_KEY: [list(note) for note in notes.entries],
        LABELS_KEY: {name: worth_keeping(labels) for name, labels in raw.labels.items()},
        UNREAD_KEY: raw.unread,
    }
    table.attrs.update({key: value for key, value in carried.items() if value})
    return table


def files_behind(path: Path) -> list[Path]:
    """The files that reading a path opens, as far as they exist."""
    file, _ = file_and_part(path)
    if not file.is_file():
        return []
    files = [file, *(seer.export_files(file) or ())]
    if file.suffix.lower() == ".shp":
        files += map(file.with_suffix, _SHAPEFILE_PARTS)
    return [each for each in dict.fromkeys(files) if each.is_file()]


def _raw_table(file: Path, options: _Options, names_a_part: bool, notes: Notes) -> RawTable:
    suffix = file.suffix.lower()
    if suffix == ".ods":
        raise InputError(
            f"{file.name} is in OpenDocument format. Export the table as CSV, Excel or Parquet."
        )
    if suffix in (".xlsx", ".xlsm", ".xls"):
        return binary.read_sheet(file, options.sheet, options.header_row, notes)
    if suffix in R_SUFFIXES:
        return read_r(file, options.sheet, options.encoding, options.labels, notes)
    if names_a_part:
        raise InputError(f"{file.name} holds one table. Leave out '#{options.sheet}'.")
    if suffix in (".parquet", ".pq"):
        return binary.read_parquet(file)
    if suffix in binary.PACKAGES:
        return binary.read_package(file, options.encoding, options.labels, notes)
    export = seer.export_files(file)
    if export is not None:
        return seer.read_export(*export, options.encoding, notes)
    return read_delimited(file, options.encoding, options.separator, options.header_row, notes)


def _typed_table(
    raw: RawTable, file: Path, options: _Options, is_used: Callable[[str], bool], notes: Notes
) -> pd.DataFrame:
    check_count("rows", len(raw.columns[0]), MAX_ROWS, "Aggregate the rows, or split the study.")
    is_kept = _rows_of_data(raw.columns, file, notes)
    columns = raw.columns if is_kept.all() else [_kept(cells, is_kept) for cells in raw.columns]
    places = _named(raw.header, columns, file, notes)
    named = {name: columns[place] for name, place in places.items()}
    wanted = {plain_name(name) for name in as_list(options.id_cols)}
    id_cols = {name for name in named if plain_name(name) in wanted}
    codes = _missing_codes(options.na_values, list(named), id_cols)

    text = {name: cells for name, cells in named.items() if not isinstance(cells, pd.Series)}
    for name in text:
        if codes.get(name):
            text[name] = cleaned(text[name], tuple(map(id_key, codes[name]))).fill_null("")
    rules = Conventions(options.decimal, options.date_order, id_cols, raw.separator, is_used)
    named |= typed(text, rules, file.name, notes)
    for name, column in named.items():
        column = _without(column, codes.get(name, []))
        if is_used(name) and name not in id_cols:
            label = f"Column {name!r} of {file.name}"
            if column.dtype.kind == "M":
                warn_of_shifted_midnights(column, label, notes)
            elif options.date_order is not None:
                column = with_packed_dates(column, options.date_order, label, notes)
        named[name] = column

    table = pd.DataFrame(named)
    source = Source(
        file.name,
        raw.first_row,
        skipped=raw.first_row + np.flatnonzero(~is_kept),
        title=" ".join(str(cell) for row in raw.above for cell in row if is_filled(cell)),
        headings={name: _heading(raw.above, place) for name, place in places.items()},
    )
    table.index = source.index(len(table))
    shapes = [name for name, kind in table.dtypes.items() if kind.name == "geometry"]
    if shapes:
        import geopandas

        return geopandas.GeoDataFrame(table, geometry=shapes[0])
    return table


def _heading(above: Sequence[Sequence[Any]], place: int) -> str:
    """A heading spans the columns from its own to the next heading's."""
    cells = above[-1][: place + 1] if above else []
    return next((str(cell).strip() for cell in reversed(cells) if is_filled(cell)), "")


def _missing_codes(na_values: Any, names: list[str], id_cols: set[str]) -> dict[Any, list[Any]]:
    if isinstance(na_values, Mapping):
        frame = pd.DataFrame(columns=names)
        return {
            find_column(frame, name, "na_values"): as_list(codes)
            for name, codes in na_values.items()
        }
    return {name: as_list(na_values) for name in names if name not in id_cols}


def _without(column: pd.Series, codes: list[Any]) -> pd.Series:
    """The typed column, missing where it equals one of the codes."""
    if not codes:
        return column
    if column.dtype.kind in "iuf":
        return column.mask(column.isin(to_numbers(pd.Series(codes, dtype=object))))
    spelled = mapped(column, lambda value: id_key(value).removesuffix(" 00:00:00"))
    return column.mask(
        pd.Series(spelled).isin([id_key(code).removesuffix(" 00:00:00") for code in codes])
    )


def _filled(cells: Any) -> Any:
    if isinstance(cells, pd.Series):
        return cells.notna().to_numpy()
    import pyarrow.compute as pc

    return pc.greater(pc.binary_length(pc.utf8_trim_whitespace(cells)), 0).to_numpy()


def _kept(cells: Any, is_kept: Array) -> Any:
    return column_of(cells[is_kept]) if isinstance(cells, pd.Series) else cells.filter(is_kept)


def _rows_of_data(columns: list[Any], file: Path, notes: Notes) -> Array:
    """Empty rows go; so do footnotes, which stand alone in the first column below the table."""
    has_more = np.zeros(len(columns[0]), dtype=bool)  # Than its first cell.
    for cells in columns[1:]:
        if not has_more.all():
            has_more |= _filled(cells)
    is_kept = has_more if has_more.all() else has_more | _filled(columns[0])
    if not is_kept.any():
        raise InputError(f"{file.name} has a header and no rows. Check the export that made it.")
    end = len(has_more) - int(has_more[::-1].argmax())
    if is_kept[end:].any() and (not is_kept[end] or _starts_a_footer(columns[0], end)):
        notes.add(
            f"Skipped {counted(is_kept[end:].sum(), 'footnote')} below the table in {file.name}."
        )
        is_kept[end:] = False
    return is_kept


def _starts_a_footer(first_column: Any, row: int) -> bool:
    """A rule or a mark does, and so does a sentence below cells that are all far shorter."""
    text = str(first_column[row])
    most_words = max(len(str(first_column[i]).split()) for i in range(max(0, row - 200), row))
    return bool(_FOOTER.match(text)) or len(text.split()) > 2 * most_words


def _named(header: list[Any], columns: list[Any], file: Path, notes: Notes) -> dict[str, int]:
    """Each column's place, by a name of its own. Columns without a name or a value go."""
    places = []
    given = []
    for place, (name, cells) in enumerate(zip(header, columns, strict=True)):
        if is_filled(name):
            given.append(" ".join(str(name).split()).removesuffix(" 00:00:00"))
        elif _filled(cells).any():
            given.append(f"column {place + 1}")
        else:
            continue
        places.append(place)
    names = pd.Series(given)
    while names.duplicated().any():
        is_shared = names.duplicated(keep=False)
        notes.add(
            f"Columns of {file.name} that share a name were numbered: "
            f"{listing(names[is_shared].unique())}."
        )
        numbers = names.groupby(names).cumcount() + 1
        names = names.mask(is_shared, names + numbers.map(" ({})".format))
    return dict(zip(names, places, strict=True))
