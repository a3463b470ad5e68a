"""Life tables: reading them, and finding each patient's row."""

from __future__ import annotations

import os
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, listing
from bayescan._common.keywords import checks_keywords
from bayescan._survival.data.life_files import LifeColumns, code_key, read_rates, sex_key
from bayescan._survival.data.population import Population
from bayescan._tables.columns.access import mapped, refuse_rows


@dataclass(frozen=True, eq=False, repr=False)
class LifeTable:
    """A population's mortality. Make one with `read_life_table`.

    Attributes
    ----------
    table : DataFrame
        ``age`` and ``rate`` (the hazard per year); ``year`` and ``sex`` if it has them; and any
        further columns by which it differs. An age or a year holds until the next one.
    """

    table: pd.DataFrame
    _notes: Notes = field(default_factory=Notes)
    # The last age and year that the table speaks of, which in a band such as 80-84 is its end.
    _last: dict[str, int] = field(default_factory=dict)

    def __repr__(self) -> str:
        return (
            f"<LifeTable: {len(self.table):,} rates by "
            f"{', '.join(map(str, self.table.columns.drop('rate')))}>"
        )

    @property
    def _by(self) -> list[Hashable]:
        return list(self.table.columns.drop(["age", "year", "rate"], errors="ignore"))

    def _population(
        self, keys: dict[Hashable, pd.Series], age: Array, year: Array, years_per_unit: float
    ) -> Population:
        """`keys` has the patients' column for each of `_by`."""
        table = self.table.assign(year=self.table.get("year", 0))
        # Each combination of keys gets one number, in the table and among the patients.
        in_table = np.zeros(len(table), np.int64)
        of_patients = np.zeros(len(age), np.int64)
        for name, column in keys.items():
            spelled = sex_key if name == "sex" else code_key
            codes, levels = pd.factorize(mapped(table[name], spelled))
            found = pd.Index(levels).get_indexer(mapped(column, spelled))
            way_out = f"The life table has {listing(levels)}. Use the same codes in both."
            refuse_rows(column, found < 0, "values that the life table lacks", way_out)
            in_table = in_table * len(levels) + codes
            of_patients = of_patients * len(levels) + found
        if keys:
            last_column = list(keys.values())[-1]
            is_absent = ~np.isin(of_patients, in_table)
            problem = f"a combination of {listing(keys)} that the life table lacks"
            refuse_rows(last_column, is_absent, problem, "Add it to the table.")
        used, group = np.unique(of_patients, return_inverse=True)
        table = table.assign(group=pd.Index(used).get_indexer(pd.Index(in_table)))
        table = table[table["group"] >= 0]
        youngest = table["age"].min()
        earliest = table["year"].min()
        n_years = self._last.get("year", table["year"].max()) - earliest + 1
        n_ages = self._last.get("age", table["age"].max()) - youngest + 1
        rates = np.full((len(used), n_years, n_ages), np.nan)
        rates[table["group"], table["year"] - earliest, table["age"] - youngest] = table["rate"]
        rates = _filled(_filled(rates, axis=2), axis=1)
        return Population(rates, group, age - youngest, year - earliest, years_per_unit)


def _filled(rates: Array, axis: int) -> Array:
    """Each rate holds until the next one along an axis, and the first one also before it."""
    moved = np.moveaxis(rates, axis, 0)
    flat = pd.DataFrame(moved.reshape(len(moved), -1)).ffill().bfill().to_numpy()
    return np.ascontiguousarray(np.moveaxis(flat.reshape(moved.shape), 0, axis))


@checks_keywords
def read_life_table(
    source: str | os.PathLike[str] | pd.DataFrame | Sequence[str | os.PathLike[str]],
    *,
    age_col: Hashable | None = None,
    year_col: Hashable | None = None,
    sex_col: Hashable | None = None,
    rate_col: Hashable | None = None,
    probability_col: Hashable | None = None,
    by: Hashable | Sequence[Hashable] | None = None,
    sheet: str | None = None,
) -> LifeTable:
    """Read a life table: tidy, with the sexes side by side, or the Human Mortality Database's.

    Parameters
    ----------
    source : path, list of paths, or DataFrame
        Several files, such as one for each sex, are joined.
    age_col, year_col, sex_col : str, optional
        By default ``age``, and if they are there, ``year`` and ``sex``.
    rate_col, probability_col : str, optional
        The hazard per year, or the probability of dying within the row's ages. Probabilities of
        surviving them are recognised. By default a column called ``rate``, ``mx``, ``hazard``,
        ``qx``, ``probability``, ``prob`` or ``px``.
    by : str or list of str, optional
        Further columns by which mortality differs; by default, those that tell the rows apart.
        Each is looked up in the patients' table or on the map. ``site`` means the site.
    sheet : str, optional
        For a workbook with data on several sheets.

    Returns
    -------
    LifeTable

    Examples
    --------
    >>> bs.read_life_table(pd.DataFrame({"age": [60, 61], "qx": [0.01, 0.02]}))
    <LifeTable: 2 rates by age>
    """
    if rate_col is not None and probability_col is not None:
        raise InputError("Give rate_col or probability_col, but not both.")
    sources = list(source) if isinstance(source, list | tuple) else [source]
    if not sources:
        raise InputError("The list of life tables is empty. Give a file or a table.")
    names = LifeColumns(age_col, year_col, sex_col, rate_col, probability_col, by, sheet)
    notes = Notes()
    table, last = read_rates(sources, names, notes)
    return LifeTable(table, notes, last)
