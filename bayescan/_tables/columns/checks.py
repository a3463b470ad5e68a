"""The checks of what a table's rows mean, which run between reading and fitting.

What has one reading is mended and noted. What is ambiguous gets a warning with the way out.
"""

from __future__ import annotations

import itertools
import re
import unicodedata
from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import bdtr, bdtrc

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import Notes, counted, listing
from bayescan._common.ids import id_key
from bayescan._tables.columns.access import codes_of, refuse_rows, refuse_withheld
from bayescan._tables.parsing.numbers import to_numbers

_CODE = re.compile(r"-?(9+(\.9+)?|9+[78]|888+|777+)|-[1-8]")
_MEASURE = re.compile(r"([-+]?\d+(?:[.,]\d+)?) ?([^\W\d_][\w/²³.]*|[%°]\w?)")
_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|ux)( général)?:?|all( \w+)?|both( sexes)?|ensemble|overall|"
    r"persons|tous|todos"
)


def warn_of_placeholders(column: pd.Series, values: Array, notes: Notes) -> None:
    """Codes for 'unknown', such as 999 or -9, show by lying far from the other values."""
    ends = [end(values, initial=0.0, where=np.isfinite(values)) for end in (np.min, np.max)]
    if not any(_CODE.fullmatch(f"{end:.10g}") for end in ends):
        return
    distinct = np.unique(values[np.isfinite(values)])
    is_code = np.zeros(len(distinct), bool)
    for places in (
        range(min(3, len(distinct))),
        range(len(distinct) - 1, max(len(distinct) - 4, -1), -1),
    ):
        for place in itertools.takewhile(lambda j: _CODE.fullmatch(f"{distinct[j]:.10g}"), places):
            is_code[place] = distinct[place] < 0 if places.step > 0 else distinct[place] > 0
    if len(rest := distinct[~is_code]) < 2:
        return
    gaps, reach = np.maximum(rest[0] - distinct, distinct - rest[-1]), np.ptp(rest)
    is_only_negative = (
        (distinct < 0) & (rest[0] >= 0) & (gaps > 1) & (is_code[distinct < 0].sum() < 3)
    )
    for code in distinct[is_code & ((gaps > reach) | is_only_negative)]:
        rows = column.index[values == code]
        if abs(code) > 9 or code < 0 or len(rows) > 2:
            notes.warn(
                f"Column {column.name!r} has {code:g} in {counted(len(rows), 'row')} "
                f"({listing(rows)}), "
                f"far from its other values ({rest[0]:g} to {rest[-1]:g}). If that is a "
                "placeholder "
                f"for unknown, read it as missing with na_values=[{code:g}]."
            )


def level_key(value: Any) -> str:
    """What all spellings of one level share."""
    words = unicodedata.normalize("NFKC", id_key(value)).casefold().split()
    return re.sub(r"(?<=[^\W\d])\.$", "", " ".join(words))


def one_spelling(column: pd.Series, notes: Notes, spell: Any = str) -> pd.Categorical:
    """Text as categories. Case, spaces, Unicode form and a last full stop make no new level."""
    codes, distinct = pd.factorize(column)
    found = pd.DataFrame({"text": [spell(value) for value in distinct]}, dtype=object)
    found = found.assign(
        key=found["text"].map(level_key), rows=np.bincount(codes[codes >= 0], minlength=len(found))
    )
    usual = (
        found.sort_values(["rows", "text"], ascending=[False, True])
        .groupby("key")["text"]
        .transform("first")
        .sort_index()
    )
    if pairs := sorted(
        {f"{a!r} as {b!r}" for a, b in zip(found["text"], usual, strict=True) if a != b}
    ):
        notes.add(
            f"In {column.name!r}, spellings of one level were joined: "
            f"{listing(pairs, quote=False)}."
        )
    levels = pd.Categorical(usual)
    return pd.Categorical.from_codes(np.append(levels.codes, -1)[codes], levels.categories)


def without_units(column: pd.Series, notes: Notes) -> Array | None:
    """Text such as '72 years' as numbers, if the column has many such values and one unit."""
    codes, distinct = pd.factorize(column)
    found = [_MEASURE.fullmatch(str(value).strip()) for value in distinct[:20_000]]
    if sum(map(bool, found)) <= max(10, len(found) / 2):
        return None
    refuse_withheld(column)
    found = [_MEASURE.fullmatch(str(value).strip()) for value in distinct]
    units = pd.Series(
        [m and not re.search(r",\d{3}$", m[1]) and m[2].lower().rstrip("s.") for m in found]
    )
    usual = next(iter(units[units.astype(bool)].mode()), "")
    is_odd = np.append(units != usual, False)[codes]
    refuse_rows(
        column,
        is_odd,
        "numbers with units, but another unit or form",
        "Write plain numbers, in one unit.",
    )
    notes.add(f"Column {column.name!r} was read as numbers, without the unit in {distinct[0]!r}.")
    return np.array([*(float(m[1].replace(",", ".")) for m in found if m), np.nan])[codes]


def warn_of_repeated_rows(
    table: pd.DataFrame, used: Sequence[Hashable], notes: Notes, least_distinct: int = 0
) -> None:
    """Copies of rows, where rows that agree in all columns but one are too rare for that to be
    chance."""
    used = [name for name in dict.fromkeys(used) if name in table]
    every = list(range(min(table.shape[1], 40)))
    for places in ([j for j in range(table.shape[1]) if table.columns[j] in used], every):
        parts = [
            _scrambled(codes, j)
            for j in places
            if (codes := _cheap_codes(table.iloc[:, j])) is not None
        ]
        is_copy = pd.Series(whole := np.sum(parts, axis=0, dtype=np.uint64)).duplicated().to_numpy()
        n_copies, n_distinct = is_copy.sum(), (~is_copy).sum()
        if n_copies < max(5, len(table) / 200) or n_distinct <= least_distinct:
            return
        allowed = min(n_copies, n_distinct) / 5
        if all(n_distinct - len(pd.unique((whole - part)[~is_copy])) < allowed for part in parts):
            notes.warn(
                f"{counted(n_copies, 'row')} repeat earlier ones exactly, which chance cannot "
                "explain: "
                f"{listing(table.index[is_copy])}. Copies make clusters look surer than they are. "
                "Remove them, and check the merge or export that made the table."
            )
            return
        if len(table) > 200_000 or len(used) == table.shape[1]:
            return


def _cheap_codes(column: pd.Series) -> Array | None:
    if (
        isinstance(column.dtype, np.dtype)
        and column.dtype.kind in "iufM"
        and column.dtype.itemsize == 8
    ):
        return column.to_numpy().view(np.int64)
    return codes_of(column)


def _scrambled(codes: Array, salt: int) -> Array:
    return pd.util.hash_array(codes.astype(np.int64) ^ np.int64(0x9E3779B97F4A7 * (salt + 1)))


def without_subtotals(
    table: pd.DataFrame, site_col: Hashable, amount_col: Hashable, notes: Notes
) -> pd.DataFrame:
    """Leave out rows that are called totals and that equal the sum of their site's other rows."""
    amounts = to_numbers(table[amount_col]).fillna(0).to_numpy(float)
    site, is_kept = pd.factorize(table[site_col])[0] + 1, np.ones(len(table), bool)
    for name, column in table.select_dtypes(["object", "category"]).items():
        codes = codes_of(column) if name == site_col or site.max() < len(table) else None
        if codes is None or (codes.max() > 1000 and name != site_col):
            continue
        words = [
            isinstance(v, str) and bool(_TOTAL.fullmatch(v.strip().lower()))
            for v in column.dropna().unique()
        ]
        is_total = np.append(words, False).astype(bool)[codes] & is_kept
        if not is_total.any() or (is_total == is_kept).all():
            continue
        totals, parts = (
            np.bincount(site, amounts * rows) for rows in (is_total, is_kept & ~is_total)
        )
        is_grand = np.bincount(site, is_kept & ~is_total) == 0
        is_grand &= (name == site_col) | (np.arange(len(parts)) == 0)
        times = ratio(totals, np.where(is_grand, parts.sum(), parts))
        adds_up = ((times >= 1) & np.isclose(times, np.round(times))) | (
            (totals == 0) & (parts == 0)
        )
        if (is_sum := is_total & adds_up[site]).any():
            notes.did(
                f"left out {counted(is_sum.sum(), 'row')} of totals, marked in {name!r}, which "
                "add up other rows",
                excludes=True,
            )
        if (is_doubtful := is_total & ~is_sum & ((parts > 0) | is_grand)[site]).any():
            notes.warn(
                f"Column {name!r} marks {counted(is_doubtful.sum(), 'row')} as totals "
                f"({listing(table.index[is_doubtful])}), "
                "but they are not the sums of other rows. They count as data. Keep the totals "
                "alone, or the parts alone."
            )
        is_kept &= ~is_sum
    largest, n_rows = np.zeros(site.max() + 1), np.bincount(site, is_kept & (amounts > 0))
    np.maximum.at(largest, site, amounts * is_kept)
    if (
        len(is_half := (2 * largest == np.bincount(site, amounts * is_kept))[n_rows > 2]) > 4
        and is_half.mean() > 0.9
    ):
        notes.warn(
            f"At nearly every site, one row of {amount_col!r} equals the sum of the others. If "
            "those rows "
            "are subtotals, remove them: they count each case twice."
        )
    return table if is_kept.all() else table[is_kept]


def warn_of_other_outcomes(outcome: pd.Series, is_kept: Array, notes: Notes) -> None:
    """Dropped rows should be like kept ones, or what is left is a biased sample."""
    codes, distinct = pd.factorize(outcome)
    kept, dropped = (
        np.bincount(codes[rows & (codes >= 0)], minlength=len(distinct))
        for rows in (is_kept, ~is_kept)
    )
    shares = (kept + 0.5) / (kept.sum() + 1)
    tails = np.minimum(
        bdtr(dropped, dropped.sum(), shares), bdtrc(dropped - 1, dropped.sum(), shares)
    )
    if dropped.sum() and tails.min() < 0.001 * max(0.1, 1 - dropped.sum() / len(outcome)):
        j = int(np.argmax(dropped / dropped.sum() - shares))
        notes.warn(
            f"The dropped rows differ from the kept ones: {outcome.name!r} is "
            f"{listing([distinct[j]])} in "
            f"{dropped[j] / dropped.sum():.0%} of them, against {kept[j] / kept.sum():.0%}. That "
            "biases the result. "
            "Give closing_date= for those without an end, or missing='indicator' for covariates."
        )
