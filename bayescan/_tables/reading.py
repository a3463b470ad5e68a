"""One reader for tables in every format."""

import os
from collections.abc import Hashable, Iterable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import InputError, Notes, choice, counted, listing, whole_number
from bayescan._common.keywords import checks_keywords
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._tables import binary
from bayescan._tables.cells import Conventions, typed
from bayescan._tables.columns import NOTES_KEY, plain_name
from bayescan._tables.delimited import is_filled, read_delimited
from bayescan._tables.text import existing_file

_TOTALS = ("total", "totals", "totaux", "grand total", "total général", "sum", "ensemble")
_FOREIGN = {".rds": "R", ".rdata": "R", ".rda": "R", ".ods": "OpenDocument", ".zip": "zip"}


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
) -> pd.DataFrame:
    """Read CSV or TSV (also gzipped), Excel, Parquet, Stata, SPSS or SAS.

    The options are needed only where a file is ambiguous, and the error then names the one to
    give. What the reader decided is noted on the result of any scan of the table.

    Parameters
    ----------
    path : path
    id_cols : str or list of str, optional
        Columns to keep as typed, where "NA" or "1E5" is an id. Leading zeros survive anyway.
    decimal : {".", ","}, optional
    date_order : {"dmy", "mdy"}, optional
    encoding, separator : str, optional
    header_row : int, optional
        Counted from 1.
    sheet : str, optional
        For a workbook with data on several sheets.
    labels : bool
        Read Stata's and SPSS's value labels in place of their codes.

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
    file, notes = existing_file(Path(path)), Notes()
    rules = Conventions(
        None if decimal is None else choice("decimal", decimal, (".", ",")),
        None if date_order is None else choice("date_order", date_order, ("dmy", "mdy")),
        (),
    )
    header_row = None if header_row is None else whole_number("header_row", header_row, 1)
    if (suffix := file.suffix.lower()) in _FOREIGN:
        raise InputError(
            f"{file.name} is in {_FOREIGN[suffix]} format. Export the table as CSV, "
            "Excel or Parquet."
        )
    if suffix in (".xlsx", ".xlsm", ".xls"):
        header, columns = binary.read_sheet(file, sheet, header_row, notes)
    elif suffix in (".parquet", ".pq"):
        header, columns = binary.read_parquet(file)
    elif suffix in binary.PACKAGES:
        header, columns = binary.read_package(file, encoding, labels, notes)
    else:
        header, columns, rules.separator = read_delimited(
            file, encoding, separator, header_row, notes
        )
    check_count("rows", len(columns[0]), MAX_ROWS, "Aggregate the rows, or split the study.")
    named = _named(header, _without_blank_rows(columns, file, notes), file)
    wanted = {
        plain_name(name)
        for name in (id_cols if isinstance(id_cols, list | tuple | set) else [id_cols])
    }
    rules.id_cols = {name for name in named if plain_name(name) in wanted}
    text = {name: cells for name, cells in named.items() if not isinstance(cells, pd.Series)}
    table = pd.DataFrame(named | typed(text, rules, file.name, notes), copy=False)
    if str(table.iloc[-1, 0]).casefold().rstrip(": ") in _TOTALS:
        notes.warn(f"The last row of {file.name} looks like a total. If it is, remove it.")
    if notes.remarks or notes.doubts:
        table.attrs[NOTES_KEY] = vars(notes)
    return table


def _filled(cells: Any) -> Any:
    if isinstance(cells, pd.Series):
        return cells.notna().to_numpy()
    import pyarrow.compute as pc

    return pc.greater(pc.binary_length(pc.utf8_trim_whitespace(cells)), 0).to_numpy()


def _without_blank_rows(columns: list[Any], file: Path, notes: Notes) -> list[Any]:
    """Empty rows go; so do footnotes, which stand alone in the first column below an empty row."""
    beyond = np.zeros(len(columns[0]), dtype=bool)
    for cells in columns[1:]:
        if not beyond.all():
            beyond |= _filled(cells)
    kept = beyond if beyond.all() else beyond | _filled(columns[0])
    if not kept.any():
        raise InputError(f"{file.name} has a header and no rows. Check the export that made it.")
    end = len(beyond) - int(beyond[::-1].argmax())
    if kept[end:].any() and not kept[end]:
        notes.add(
            f"Skipped {counted(kept[end:].sum(), 'footnote')} below the table in {file.name}."
        )
        kept[end:] = False
    if kept.all():
        return columns
    return [
        binary.column_of(c[kept]) if isinstance(c, pd.Series) else c.filter(kept) for c in columns
    ]


def _named(header: list[Any], columns: list[Any], file: Path) -> dict[str, Any]:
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
    names = pd.Index([name for name, _ in pairs])
    if names.has_duplicates:
        raise InputError(
            f"{file.name} has several columns called "
            f"{listing(names[names.duplicated()].unique())}. "
            "Rename all but one, or give header_row= if that row is not the header."
        )
    return dict(pairs)
