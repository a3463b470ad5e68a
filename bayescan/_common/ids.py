"""Ids: when two are the same, how they sort, and how data meet the map."""

import numbers
import re
import unicodedata
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, suggestion

_WHOLE = re.compile(r"(-?[0-9]+)\.0+")
_DIGITS = re.compile(r"[0-9]{1,999}")


def id_key(value: Any) -> str:
    """One spelling for 7, 7.0, "7" and " 7"; "07" stays apart."""
    if not isinstance(value, str):
        if isinstance(value, numbers.Real) and float(value).is_integer():
            return str(int(value))  # type: ignore[call-overload]
        value = str(value)
    text = unicodedata.normalize("NFC", value.strip())
    whole = _WHOLE.fullmatch(text)
    return whole[1] if whole else text


def _loose(key: str) -> str:
    """The key as a spreadsheet or a typist may have left it."""
    return str(int(key)) if _DIGITS.fullmatch(key) else " ".join(key.casefold().split())


def _rank(key: str) -> tuple[int, int, str, str]:
    if _DIGITS.fullmatch(key):
        return 0, int(key), "", key
    return 1, 0, _loose(key), key


def id_order(ids: Iterable[Any]) -> Array:
    """Positions that sort ids: numbers by value, then text."""
    ranks = [_rank(id_key(value)) for value in ids]
    return np.array(sorted(range(len(ranks)), key=ranks.__getitem__), dtype=np.int64)


def check_unique(ids: pd.Index, source: str, way_out: str) -> None:
    keys = pd.Index([id_key(value) for value in ids])
    empty = np.flatnonzero(np.asarray(pd.isna(ids.to_numpy())) | (keys == ""))
    if len(empty):
        raise InputError(
            f"{source} has no id at positions {listing(empty)}. Give every site an id."
        )
    if keys.has_duplicates:
        raise InputError(
            f"{source} has duplicate ids: {listing(ids[keys.duplicated()].unique())}. {way_out}"
        )


def match_ids(values: Iterable[Any], ids: pd.Index, source: str, notes: Notes) -> Array:
    """The position in `ids` of each value. An unknown or ambiguous value is an error."""
    column = values if isinstance(values, pd.Series | pd.Index) else pd.Series(list(values))
    codes, distinct = pd.factorize(column, use_na_sentinel=False)
    exact = {id_key(value): position for position, value in enumerate(ids)}
    found = np.array([exact.get(id_key(value), -1) for value in distinct], dtype=np.int64)
    if (found < 0).any():
        _match_loosely(list(distinct), found, exact, ids, source, notes)
    return found[codes]


def _match_loosely(
    values: list[Any], found: Array, exact: dict[str, int], ids: pd.Index, source: str, notes: Notes
) -> None:
    loose: dict[str, list[int]] = {}
    for key, position in exact.items():
        loose.setdefault(_loose(key), []).append(position)
    spelling = {int(position): id_key(values[i]) for i, position in enumerate(found)}
    unknown = []
    pairs = []
    for i in np.flatnonzero(found < 0):
        key = id_key(values[i])
        candidates = loose.get(_loose(key), [])
        if not candidates:
            unknown.append(values[i])
            continue
        if len(candidates) > 1:
            raise InputError(
                f"{source} has the id {key!r}, which could be any of "
                f"{listing(ids[candidates])} on the map. Write it as the map does."
            )
        other = spelling.setdefault(candidates[0], key)
        if other != key and key.isdigit():
            raise InputError(
                f"{source} has both {other!r} and {key!r}, and the map has only "
                f"{ids[candidates[0]]!r}. Write each id in one way."
            )
        found[i] = candidates[0]
        pairs.append(f"{key!r} to {id_key(ids[candidates[0]])!r}")
    if unknown:
        hint = suggestion(unknown[0], ids) if isinstance(unknown[0], str) else ""
        raise InputError(
            f"{source} has {counted(len(unknown), 'id')} not on the map: {listing(unknown)}."
            f"{hint} The map's ids are {listing(ids, 3)}. Correct or remove them, or check id_col."
        )
    notes.add(
        f"{source} was matched to the map ignoring leading zeros, spaces or letter case: "
        f"{listing(pairs, 3, quote=False)}."
    )
