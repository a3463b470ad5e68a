"""Numbers as they are written in different countries."""

import re
from typing import Any

import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

_SPACES = " \u00a0\u202f\u2009'’"
_SAMPLE = 500


def _pattern(mark: str) -> str:
    """The numbers that have this decimal mark."""
    other_mark = "." if mark == "," else ","
    group = f"[{_SPACES}{other_mark}]"
    point = re.escape(mark)
    whole = rf"([0-9]+|[1-9][0-9]{{0,2}}({group}[0-9]{{3}})+)"
    finite = rf"[-+−]?({whole}({point}[0-9]*)?|{point}[0-9]+)([eE][-+]?[0-9]+)?"
    return rf"^{finite}$|^[-+]?[iI]nf(inity)?$"


def _all_match(cells: Any, pattern: str) -> bool:
    return bool(pc.all(pc.match_substring_regex(cells, pattern), min_count=0).as_py())


def _holds(cells: Any, character: str) -> bool:
    """A search of the raw bytes, which is several times faster than one of each cell."""
    buffers = (chunk.buffers()[2] for chunk in cells.chunks)
    return any(character.encode() in buffer.to_pybytes() for buffer in buffers if buffer)


def _cast(cells: Any) -> Any:
    """Integers or floats; None for text, and for codes that only look like numbers."""
    suspects = cells.filter(pc.and_not(pc.starts_with(cells, "0"), pc.starts_with(cells, "0.")))
    if pc.any(pc.match_substring_regex(pc.unique(suspects), "^0[0-9x]")).as_py():
        return None
    if not any(_holds(cells, character) for character in ".eEn"):
        if pc.max(pc.binary_length(cells)).as_py() > 15:
            return None
        try:
            return pc.cast(cells, pa.int64())
        except pa.ArrowInvalid:
            pass
    try:
        return pc.cast(cells, pa.float64())
    except pa.ArrowInvalid:
        return None


def _read(cells: Any, sample: Any, mark: str) -> Any:
    """The cells as numbers with this decimal mark, or None."""
    pattern = _pattern(mark)
    other_mark = "." if mark == "," else ","
    if not _all_match(sample, pattern):
        return None

    def cast(plain: Any) -> Any:
        return _cast(pc.replace_substring(plain, ",", ".") if mark == "," else plain)

    # Most columns have no groups of thousands, and need no search of every cell.
    numbers = None if _holds(cells, other_mark) else cast(cells)
    if numbers is not None or not _all_match(cells, pattern):
        return numbers
    ungrouped = pc.replace_substring_regex(cells, f"[{_SPACES}{other_mark}]|^\\+", "")
    return cast(pc.replace_substring(ungrouped, "−", "-"))


def number_readings(cells: Any) -> dict[str, Any]:
    """The column as numbers under each decimal mark that fits; under "" if it has neither mark."""
    sample = cells.slice(0, _SAMPLE)
    if _holds(cells, ".") or _holds(cells, ","):
        readings = {mark: _read(cells, sample, mark) for mark in ".,"}
    else:
        readings = {"": _read(cells, sample, ".")}
    return {key: numbers for key, numbers in readings.items() if numbers is not None}


def to_numbers(values: pd.Series) -> pd.Series:
    """`pandas.to_numeric`, with NaN for what is no number.

    pandas crashes the process on text such as '1e2147483648', which a hashed id can be.
    """
    if values.dtype.kind not in "biufmM":
        values = values.astype(object)
        is_huge = values.astype(str).str.contains(r"[eE]\s*[-+]?\s*0*[1-9][0-9]{3}", na=False)
        values = values.mask(is_huge.to_numpy(bool))
    return pd.to_numeric(values, errors="coerce")  # noqa: TID251
