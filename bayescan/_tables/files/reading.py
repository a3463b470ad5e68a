"""One reader for tables in every format."""

from __future__ import annotations

import os
import re
from collections.abc import Callable, Hashable, Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, counted, listing, whole_number
from bayescan._common.ids import id_key
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables.columns.access import NOTES_KEY, as_list, find_column, mapped, plain_name
from bayescan._tables.files import binary
from bayescan._tables.files.cells import Conventions, cleaned, typed
from bayescan._tables.files.delimited import is_filled, read_delimited
from bayescan._tables.files.maps import is_map, read_map
from bayescan._tables.files.text import existing_file
from bayescan._tables.parsing.numbers import to_numbers

_TOTALS = ("total", "totals", "totaux", "grand total", "total général", "sum", "ensemble")
_FOOTER = re.compile(r"-{2,}|[*†#]|(sources?|notes?|footnotes?)\b", re.IGNORECASE)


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

    The options are needed only where a file is ambiguous, and the error then names the one to
    give. What the reader decided is noted on the result of any scan of the table.

    Parameters
    ----------
    path : path
        ``"-"`` is standard input.
    id_cols : str or list of str, optional
        Columns to keep as typed, where "NA" or "1E5" is an id. Leading zeros survive anyway.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding, separator : str, optional
    header_row : int, optional
        Counted from 1; 0 if there is no header.
    sheet : str, optional
        For a workbook with data on several sheets, an R file with several frames, or a map
        with several layers.
    labels : bool
        Read Stata's and SPSS's value labels in place of their codes.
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
    return read_used(
        path, lambda name: True, id_cols=id_cols, decimal=decimal, date_order=date_order,
        encoding=encoding, separator=separator, header_row=header_row, sheet=sheet, labels=labels,
        na_values=na_values,
    )  # fmt: skip


def read_used(path: Any, is_used: Callable[[str], bool], **options: Any) -> pd.DataFrame:
    """`read_table`, but a column that is not used stays text where it would need a question."""
    file, notes = existing_file(Path(path)), Notes()
    decimal, date_order = (
        None if options[name] is None else choice(name, options[name], allowed)
        for name, allowed in (("decimal", (".", ",")), ("date_order", ("dmy", "mdy")))
    )
    if is_map(file):
        return read_map(file, options["sheet"], options["encoding"])
    header, columns, separator = _cells(file, options, notes)
    check_count("rows", len(columns[0]), MAX_ROWS, "Aggregate the rows, or split the study.")
    named = _named(header, _without_blank_rows(columns, file, notes), file, notes)
    wanted = {plain_name(name) for name in as_list(options["id_cols"])}
    id_cols = {name for name in named if plain_name(name) in wanted}
    codes = _missing_codes(options["na_values"], list(named), id_cols)
    text = {
        name: cleaned(cells, tuple(map(id_key, codes[name]))).fill_null("")
        if codes.get(name)
        else cells
        for name, cells in named.items()
        if not isinstance(cells, pd.Series)
    }
    rules = Conventions(decimal, date_order, id_cols, separator, is_used)
    typed_columns = named | typed(text, rules, file.name, notes)
    table = pd.DataFrame(
        {name: _without(column, codes.get(name, [])) for name, column in typed_columns.items()}
    )
    is_total = str(table.iloc[-1, 0]).casefold().rstrip(": ") in _TOTALS
    # A column that is blank elsewhere only marks the totals, which a scan of counts leaves out.
    if is_total and is_used(table.columns[0]) and not table.iloc[:, 0].hasnans:
        notes.warn(f"The last row of {file.name} looks like a total. If it is, remove it.")
    if notes.entries:
        table.attrs[NOTES_KEY] = [list(note) for note in notes.entries]  # Parquet stores JSON.
    return table


def _cells(file: Path, options: dict[str, Any], notes: Notes) -> tuple[list[Any], list[Any], str]:
    """The header, the columns, and for text its separator."""
    suffix, header_row = file.suffix.lower(), options["header_row"]
    header_row = None if header_row is None else whole_number("header_row", header_row)
    if suffix == ".ods":
        raise InputError(
            f"{file.name} is in OpenDocument format. Export the table as CSV, Excel or Parquet."
        )
    if suffix in (".xlsx", ".xlsm", ".xls"):
        return *binary.read_sheet(file, options["sheet"], header_row, notes), ""
    if suffix in (".parquet", ".pq"):
        return *binary.read_parquet(file), ""
    if suffix in (".rds", ".rda", ".rdata"):
        return *binary.read_r(file, options["sheet"]), ""
    if suffix in binary.PACKAGES:
        return *binary.read_package(file, options["encoding"], options["labels"], notes), ""
    return read_delimited(file, options["encoding"], options["separator"], header_row, notes)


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


def _without_blank_rows(columns: list[Any], file: Path, notes: Notes) -> list[Any]:
    """Empty rows go; so do footnotes, which stand alone in the first column below the table."""
    beyond = np.zeros(len(columns[0]), dtype=bool)
    for cells in columns[1:]:
        if not beyond.all():
            beyond |= _filled(cells)
    kept = beyond if beyond.all() else beyond | _filled(columns[0])
    if not kept.any():
        raise InputError(f"{file.name} has a header and no rows. Check the export that made it.")
    end = len(beyond) - int(beyond[::-1].argmax())
    if kept[end:].any() and (
        not kept[end] or (beyond.any() and _FOOTER.match(str(columns[0][end])))
    ):
        notes.add(
            f"Skipped {counted(kept[end:].sum(), 'footnote')} below the table in {file.name}."
        )
        kept[end:] = False
    if kept.all():
        return columns
    return [
        binary.column_of(c[kept]) if isinstance(c, pd.Series) else c.filter(kept) for c in columns
    ]


def _named(header: list[Any], columns: list[Any], file: Path, notes: Notes) -> dict[str, Any]:
    pairs = [
        (
            " ".join(str(name).split()).removesuffix(" 00:00:00")
            if is_filled(name)
            else f"column {number}",
            cells,
        )
        for number, (name, cells) in enumerate(zip(header, columns, strict=True), 1)
        if is_filled(name) or _filled(cells).any()
    ]
    names = pd.Series([name for name, _ in pairs])
    while (is_shared := names.duplicated(keep=False)).any():
        notes.add(
            f"Columns of {file.name} that share a name were numbered: "
            f"{listing(names[is_shared].unique())}."
        )
        names = names.mask(
            is_shared, names + (names.groupby(names).cumcount() + 1).map(" ({})".format)
        )
    return dict(zip(names, (cells for _, cells in pairs), strict=True))
