"""(1 | group) and (0 + x | group): an effect, or a slope, for each level of a grouping."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._common.limits import MAX_GROUP_LEVELS, check_count
from bayescan._field.terms.designs import ByLevel
from bayescan._field.terms.normal import Independent
from bayescan._field.terms.term import (
    Draws,
    Effect,
    Rows,
    Setting,
    WrittenTerm,
    refuse_positions,
    single_column,
)
from bayescan._tables.formula.parsing import FormulaTerm

# Coordinates that the posterior has of its own.
_TAKEN = ("site", "term", "interval", "patient", "row", "chain", "draw", "frailty", "rho")


class GroupEffect(WrittenTerm):
    """Independent normal effects with one standard deviation.

    As in lme4, a slope multiplies the covariate as it is, so the groups' own effects are those at
    a covariate of 0.
    """

    has_levels = True

    def __init__(self, written: FormulaTerm, setting: Setting) -> None:
        super().__init__(written, setting)
        groups = setting.rows.groups[written.by]
        self._combinations = _codes(groups).unique().sort_values()
        self.labels = _labels(groups, self._combinations)
        self.prior = Independent(np.full(len(self.labels), np.nan), self.scale)

        dimension = self.labels.name.replace("/", "_")
        self.dimension = f"{dimension}_level" if dimension in _TAKEN else dimension, self.labels
        self.words = f"a normal random effect of {self.labels.name}"
        self.caption = (
            f"The {{ratio}} of each level of {self.labels.name} against the average one, with its "
            "95% credible interval. Levels with few events are drawn towards 1."
        )
        self._column = None
        if written.argument:
            self._column = single_column(written, setting)
            self.unit = setting.spread[self._column]
            self.words = f"a normal random slope of {written.argument} by {self.labels.name}"
            self.caption = (
                f"How the {{ratio}} of {written.argument} in each level of {self.labels.name} "
                "differs from the average, with its 95% credible interval."
            )

    def levels_of(self, rows: Rows) -> Array:
        return self._combinations.get_indexer(_codes(rows.groups[self.written.by]))

    def design(self, rows: Rows) -> ByLevel:
        if self._column is None:
            return ByLevel.of(self.levels_of(rows))
        return ByLevel(self.levels_of(rows), rows.matrix[:, self._column] / self.unit)

    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        refuse_positions(self.name, at, reference)
        label = "against the average level"
        if self._column is not None:
            label = f"for {self.written.argument}, over that of the average level"
        return Effect(draws[self.variable], self.labels, "levels", label)

    def at_new_level(self, draws: Draws, rng: np.random.Generator) -> Array:
        """From the population of groups."""
        sd = self.values_in(draws)[0]
        return sd * rng.standard_normal(len(sd))

    @classmethod
    def check(cls, written: FormulaTerm, setting: Setting) -> None:
        name = written.name
        level = pd.factorize(_codes(setting.rows.groups[written.by]))[0]
        n_levels = level.max() + 1
        check_count(f"levels of {name!r}", n_levels, MAX_GROUP_LEVELS, "Merge some of them.")
        if n_levels < 2:
            raise InputError(
                f"The group {name!r} has only one level, so it cannot vary. Leave the term out."
            )
        if _are_the_same(level, setting.rows.site):
            instead = "The frailty is already that effect, so leave the term out."
            if written.argument:
                instead = f"For a slope by site, write over_space({written.argument})."
            raise InputError(f"The group {name!r} is the site itself. {instead}")
        if setting.individual is not None and _are_the_same(level, setting.individual):
            raise InputError(
                f"The group {name!r} has one patient in each level, so its effect cannot be told "
                "from chance. Leave the term out. For patients with several events, "
                "recurrent=True gives each a frailty."
            )


def _codes(groups: pd.DataFrame) -> pd.MultiIndex:
    return pd.MultiIndex.from_arrays([column.cat.codes for _, column in groups.items()])


def _labels(groups: pd.DataFrame, combinations: pd.MultiIndex) -> pd.Index:
    """The user's own labels; for a nested group, such as "North/St Mary's", joined."""
    parts = [
        column.cat.categories[combinations.get_level_values(number)]
        for number, (_, column) in enumerate(groups.items())
    ]
    name = "/".join(groups.columns)
    if len(parts) == 1:
        return parts[0].rename(name)
    return pd.Index(["/".join(map(str, labels)) for labels in zip(*parts, strict=True)], name=name)


def _are_the_same(first: Array, second: Array) -> bool:
    """Whether two numberings divide the rows in the same way."""
    n_pairs = len(np.unique(first * (second.max() + 1) + second))
    return n_pairs == len(np.unique(first)) == len(np.unique(second))
