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

from bayescan._common.arrays import Array, ratio
from bayescan._common.errors import Notes, counted, listing
from bayescan._common.ids import id_key
from bayescan._tables.columns.access import codes_of, refuse_rows, refuse_withheld
from bayescan._tables.columns.source import rows_text
from bayescan._tables.parsing.numbers import to_numbers

_CODE = re.compile(r"-?(9+(\.9+)?|9+[78]|888+|777+)|-[1-8]")
_MEASURE = re.compile(r"([-+]?\d+(?:[.,]\d+)?) ?([^\W\d_][\w/²³.]*|[%°]\w?)")
_TOTAL = re.compile(
    r"(grand |sub-?)?tota(l|ls|ux)( général)?:?|all( \w+)?|both( sexes)?|ensemble|overall|"
    r"persons|tous|todos"
)


def _is_code(value: float) -> bool:
    return bool(_CODE.fullmatch(f"{value:.10g}"))


def _codes_at_the_ends(distinct: Array) -> Array:
    """Which of the three lowest and three highest sorted values look like codes, with no ordinary
    value beyond them."""
    is_code = np.zeros(len(distinct), bool)
    places = np.arange(len(distinct))
    for sign, outermost in ((-1, places[:3]), (1, places[::-1][:3])):
        for place in itertools.takewhile(lambda j: _is_code(distinct[j]), outermost):
            is_code[place] = sign * distinct[place] > 0
    return is_code


def warn_of_placeholders(column: pd.Series, values: Array, notes: Notes) -> None:
    """Codes for 'unknown', such as 999 or -9, show by lying far from the other values."""
    is_finite = np.isfinite(values)
    lowest = np.min(values, initial=0.0, where=is_finite)
    highest = np.max(values, initial=0.0, where=is_finite)
    if not (_is_code(lowest) or _is_code(highest)):
        return
    distinct = np.unique(values[is_finite])
    is_code = _codes_at_the_ends(distinct)
    rest = distinct[~is_code]
    if len(rest) < 2:
        return
    gaps = np.maximum(rest[0] - distinct, distinct - rest[-1])
    is_far = gaps > np.ptp(rest)
    if rest[0] >= 0 and is_code[distinct < 0].sum() < 3:
        is_far |= (distinct < 0) & (gaps > 1)
    for code in distinct[is_code & is_far]:
        rows = column.index[values == code]
        if abs(code) > 9 or code < 0 or len(rows) > 2:
            notes.warn(
                f"Column {column.name!r} has {code:g} in {counted(len(rows), 'row')} "
                f"({rows_text(rows)}), far from its other values ({rest[0]:g} to {rest[-1]:g}). If "
                f"that is a placeholder for unknown, read it as missing with na_values=[{code:g}]."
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
    spellings = zip(found["text"], usual, strict=True)
    pairs = sorted({f"{rare!r} as {common!r}" for rare, common in spellings if rare != common})
    if pairs:
        notes.add(
            f"In {column.name!r}, spellings of one level were joined: "
            f"{listing(pairs, quote=False)}."
        )
    levels = pd.Categorical(usual)
    return pd.Categorical.from_codes(np.append(levels.codes, -1)[codes], levels.categories)


def _unit(match: re.Match[str] | None) -> str | None:
    """None for a cell that is no measure, or whose comma may part thousands."""
    if match is None or re.search(r",\d{3}$", match[1]):
        return None
    return match[2].lower().rstrip("s.")


def without_units(column: pd.Series, notes: Notes) -> Array | None:
    """Text such as '72 years' as numbers, if the column has many such values and one unit."""
    codes, distinct = pd.factorize(column)
    found = [_MEASURE.fullmatch(str(value).strip()) for value in distinct[:20_000]]
    if sum(map(bool, found)) <= max(10, len(found) / 2):
        return None
    refuse_withheld(column)
    found = [_MEASURE.fullmatch(str(value).strip()) for value in distinct]
    units = pd.Series([_unit(match) for match in found])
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
    used_places = [j for j, name in enumerate(table.columns) if name in used]
    first_places = list(range(min(table.shape[1], 40)))
    for places in (used_places, first_places):
        # A row's hash is the sum of its cells' hashes, so one subtraction leaves a column out.
        codes = {j: _cheap_codes(table.iloc[:, j]) for j in places}
        cell_hashes = [_scrambled(each, j) for j, each in codes.items() if each is not None]
        row_hashes = np.sum(cell_hashes, axis=0, dtype=np.uint64)
        is_copy = pd.Series(row_hashes).duplicated().to_numpy()
        n_copies = is_copy.sum()
        n_distinct = (~is_copy).sum()
        if n_copies < max(5, len(table) / 200) or n_distinct <= least_distinct:
            return
        n_near_copies = (
            n_distinct - len(pd.unique((row_hashes - hashes)[~is_copy])) for hashes in cell_hashes
        )
        if all(count < min(n_copies, n_distinct) / 5 for count in n_near_copies):
            notes.warn(
                f"{counted(n_copies, 'row')} repeat earlier ones exactly, which chance cannot "
                f"explain: {rows_text(table.index[is_copy])}. Copies make clusters look surer than "
                "they are. Remove them, and check the merge or export that made the table."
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
    site = pd.factorize(table[site_col])[0] + 1  # Rows without a site have 0.
    is_kept = np.ones(len(table), bool)
    for name, column in table.select_dtypes(["object", "category"]).items():
        is_site_col = name == site_col
        if not is_site_col and site.max() >= len(table):
            continue  # Each site has one row.
        is_total = _called_totals(column, is_site_col) & is_kept
        if not is_total.any() or (is_total == is_kept).all():
            continue
        is_part = is_kept & ~is_total
        totals = np.bincount(site, amounts * is_total)
        parts = np.bincount(site, amounts * is_part)
        # A total of the whole map stands in place of a site's id, or has no site.
        is_grand = np.bincount(site, is_part) == 0
        if not is_site_col:
            is_grand[1:] = False
        multiple = ratio(totals, np.where(is_grand, parts.sum(), parts))
        adds_up = (multiple >= 1) & np.isclose(multiple, np.round(multiple))
        adds_up |= (totals == 0) & (parts == 0)
        is_sum = is_total & adds_up[site]
        if is_sum.any():
            notes.did(
                f"left out {counted(is_sum.sum(), 'row')} of totals, marked in {name!r}, which "
                "add up other rows",
                excludes=True,
            )
        is_doubtful = is_total & ~is_sum & ((parts > 0) | is_grand)[site]
        if is_doubtful.any():
            notes.warn(
                f"Column {name!r} marks {counted(is_doubtful.sum(), 'row')} as totals "
                f"({rows_text(table.index[is_doubtful])}), but they are not the sums of other "
                "rows. They count as data. Keep the totals alone, or the parts alone."
            )
        is_kept &= ~is_sum
    _warn_of_unmarked_totals(site, amounts * is_kept, amount_col, notes)
    return table if is_kept.all() else table[is_kept]


def _called_totals(column: pd.Series, is_site_col: bool) -> Array:
    codes = codes_of(column)
    if codes is None or (codes.max() > 1000 and not is_site_col):
        return np.zeros(len(column), bool)
    is_word = [
        isinstance(value, str) and bool(_TOTAL.fullmatch(value.strip().lower()))
        for value in column.dropna().unique()
    ]
    return np.append(is_word, False).astype(bool)[codes]


def _warn_of_unmarked_totals(site: Array, amounts: Array, name: Hashable, notes: Notes) -> None:
    largest = np.zeros(site.max() + 1)
    np.maximum.at(largest, site, amounts)
    has_several_rows = np.bincount(site, amounts > 0) > 2
    is_half = (2 * largest == np.bincount(site, amounts))[has_several_rows]
    if len(is_half) > 4 and is_half.mean() > 0.9:
        notes.warn(
            f"At nearly every site, one row of {name!r} equals the sum of the others. If those "
            "rows are subtotals, remove them: they count each case twice."
        )


def warn_of_other_outcomes(outcome: pd.Series, is_kept: Array, notes: Notes) -> None:
    """Dropped rows should be like kept ones, or what is left is a biased sample.

    Each outcome's count among the dropped is set against a binomial law with the kept rows' share.
    """
    from scipy.special import bdtr, bdtrc

    codes, distinct = pd.factorize(outcome)
    kept = np.bincount(codes[is_kept & (codes >= 0)], minlength=len(distinct))
    dropped = np.bincount(codes[~is_kept & (codes >= 0)], minlength=len(distinct))
    n_dropped = dropped.sum()
    shares = (kept + 0.5) / (kept.sum() + 1)
    tails = np.minimum(bdtr(dropped, n_dropped, shares), bdtrc(dropped - 1, n_dropped, shares))
    if n_dropped and tails.min() < 0.001 * max(0.1, 1 - n_dropped / len(outcome)):
        worst = int(np.argmax(dropped / n_dropped - shares))
        notes.warn(
            f"The dropped rows differ from the kept ones: {outcome.name!r} is "
            f"{listing([distinct[worst]])} in {dropped[worst] / n_dropped:.0%} of them, against "
            f"{kept[worst] / kept.sum():.0%}. That biases the result. Give closing_date= for those "
            "without an end, or missing='indicator' for covariates."
        )
