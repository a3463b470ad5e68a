"""SEER*Stat's exports: a text file of codes, and a dictionary (.dic) that names and labels them."""

from __future__ import annotations

import re
from pathlib import Path, PureWindowsPath
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes, listing
from bayescan._tables.files.cells import MISSING
from bayescan._tables.files.delimited import read_delimited
from bayescan._tables.files.raw import RawTable, column_of
from bayescan._tables.files.text import read_text, unpacked

_Sections = dict[str, dict[str, str]]
_SEPARATORS = {"tab": "\t", "comma": ",", "semicolon": ";", "semi-colon": ";", "space": " "}
_DATA_ENDINGS = (".txt", ".csv", ".gz", ".txt.gz", ".txd")
_AREA_CODE = re.compile(r"\((\d{5}|\d{11})\)")  # The FIPS code of a county or a tract.


def _sections(path: Path) -> _Sections:
    """configparser would refuse real dictionaries, which repeat sections and hold free text."""
    sections: _Sections = {}
    entries: dict[str, str] = {}
    for line in map(str.strip, read_text(path).splitlines()):
        if line.startswith("[") and line.endswith("]"):
            entries = sections.setdefault(line[1:-1], {})
        elif "=" in line:
            key, value = line.split("=", 1)
            entries[key.strip()] = value.strip().strip('"')
    return sections


def export_files(path: Path) -> tuple[Path, Path] | None:
    """The dictionary and the data of an export, from either; None for any other file."""
    is_dictionary = path.suffix.lower() == ".dic"
    if not is_dictionary and not path.name.lower().endswith(_DATA_ENDINGS):
        return None
    stem = re.sub(r"(?i)(\.txt)?\.[a-z]+$", "", path.name)
    dictionary = path if is_dictionary else path.with_name(f"{stem}.dic")
    if not dictionary.is_file():
        return None
    if b"[Export Options]" not in unpacked(dictionary).replace(b"\0", b""):  # Also in UTF-16.
        return None
    sections = _sections(dictionary)
    # The dictionary has the path on the machine that wrote it. Only the name is of use here.
    written = PureWindowsPath(sections.get("System", {}).get("Output filename", "")).name
    if not is_dictionary:
        # A file with another extension is the user's own work on the export.
        is_export = not written or Path(written).suffix.lower() == path.suffix.lower()
        return (dictionary, path) if is_export else None
    names = [written, *(stem + ending for ending in _DATA_ENDINGS)]
    # A pair that was renamed still shares its stem.
    names.sort(key=lambda name: not name.startswith(f"{stem}."))
    data = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if data is None:
        raise InputError(
            f"{path.name} is SEER*Stat's dictionary of {written or 'an export'}, which is not "
            "beside it. Put both in one folder."
        )
    return dictionary, data


def read_export(dictionary: Path, data: Path, encoding: str | None, notes: Notes) -> RawTable:
    sections = _sections(dictionary)
    options = {key.lower(): value.lower() for key, value in sections["Export Options"].items()}
    numbered = {
        int(match[1]): name
        for entries in sections.values()
        for key, name in entries.items()
        if (match := re.fullmatch(r"Var(\d+)Name", key))
    }
    names = [numbered[number] for number in sorted(numbered)]
    if options.get("variable names included") == "true":
        # The names tie the columns to the dictionary, also if a spreadsheet has saved the file.
        raw = read_delimited(data, encoding, None, None, notes)
    else:
        separator = _SEPARATORS.get(options.get("field delimiter", ""))
        raw = read_delimited(data, encoding, separator, 0, notes)
        if len(raw.columns) == len(names):
            raw.header = list(names)
    found = _spelled(raw.header)
    if not set(_spelled(names)) <= set(found):
        raise InputError(
            f"The columns of {data.name} are not the {len(names)} variables that "
            f"{dictionary.name} names: {listing(names)}. Export both again."
        )
    labelled = []
    for name in names:
        place = found.index(_spelled([name])[0])
        labels = sections.get(f"Format={name}", {})
        if not labels or not len(raw.columns[place]):
            continue
        cells = raw.columns[place].to_pandas().astype(object).str.strip()
        if options.get("variable format", "numeric") == "numeric":
            cells = cells.map({code: _label(code, labels) for code in cells.unique()})
            raw.columns[place] = _labelled_column(cells, labels)
            labelled.append(name)
            bare = sorted(set(cells) - set(labels.values()) - set(MISSING))
            if bare:
                notes.add(f"{dictionary.name} has no label for {listing(bare)} in {name!r}.")
        _add_area_codes(raw, name, cells, notes)
    text = f"{data.name} was read with SEER*Stat's dictionary {dictionary.name}"
    if labelled:
        text += f", which gave the labels of {listing(labelled)}"
    notes.add(f"{text}.")
    return raw


def _spelled(names: list[Any]) -> list[str]:
    return [re.sub(r"[\W_]", "", str(name)).casefold() for name in names]


def _label(code: str, labels: dict[str, str]) -> str:
    if code in labels:
        return labels[code]
    try:
        return labels.get(f"{float(code):.15g}", code)  # As from 01 or 1.0.
    except ValueError:
        return code


def _labelled_column(cells: pd.Series, labels: dict[str, str]) -> Any:
    """Categories in the dictionary's order. Years and months, which are labelled too, stay text
    to be typed."""
    given = set(cells) - set(MISSING)
    n_numbers = sum(label.replace(".", "").isdecimal() for label in given)
    if given <= set(labels.values()) and 2 * n_numbers < len(given):
        levels = [label for label in dict.fromkeys(labels.values()) if label in given]
        return pd.Series(pd.Categorical(cells.where(cells.isin(given)), levels))
    return column_of(cells.str.replace(r"^0+(?=\d)", "", regex=True))


def _add_area_codes(raw: RawTable, name: str, labels: pd.Series, notes: Notes) -> None:
    """Maps know a county by its code, which the export has only inside the label."""
    codes = labels.str.extract(_AREA_CODE)[0]
    if codes.notna().mean() > 0.5:
        raw.header.append(f"{name} code")
        raw.columns.append(column_of(codes))
        notes.add(f"The codes in the labels of {name!r} are in the new column '{name} code'.")
