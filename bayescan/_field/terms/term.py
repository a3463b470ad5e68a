"""What a term is, and what it is made from."""

from __future__ import annotations

import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, ClassVar, NamedTuple

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors, term_law
from bayescan._field.terms.designs import ByLevel, Design
from bayescan._field.terms.fields import Field
from bayescan._field.terms.hyperparameters import Hyperparameter
from bayescan._field.terms.normal import NormalPrior, Toolkit, Writing
from bayescan._tables.formula.parsing import FormulaTerm

Draws = Mapping[str, Array]  # By variable, with the draws along the first axis.
N_POSITIONS = 100  # The points of a curve, unless the user names others.
_SCALE_START = -3.0  # The log variance at which the search for a term's scale begins.


@dataclass(frozen=True, eq=False)
class Rows:
    """Rows of data, as terms see them: those that were fitted, or new ones.

    `matrix` has the formula's columns, and `standardised` the same with the fit's centre and spread
    taken out. `groups` has a categorical column for each grouping. Site -1 is no site of the map.
    """

    site: Array
    matrix: Array
    standardised: Array
    groups: pd.DataFrame

    def __len__(self) -> int:
        return len(self.site)

    def take(self, rows: Array) -> Rows:
        return replace(
            self,
            site=self.site[rows],
            matrix=self.matrix[rows],
            standardised=self.standardised[rows],
            groups=self.groups.iloc[rows],
        )


class Intervals(NamedTuple):
    """The intervals of follow-up: the time in the middle of each, and its number of events."""

    middles: Array
    events: Array


@dataclass(frozen=True, eq=False)
class Setting:
    """All that the terms of one model are made from.

    `column_names` are those of `rows.matrix`, and `spread` has their standard deviations.
    `individual` numbers each row's patient, unless rows are counts. `field` is the kind of prior
    that terms over the map have. A model without follow-up has no `intervals`.
    """

    rows: Rows
    column_names: list[str]
    spread: Array
    individual: Array | None
    site_ids: pd.Index
    structure: Structure
    field: type[Field]
    priors: Priors
    intervals: Intervals | None = None


class Effect(NamedTuple):
    """Draws of a term's effects on the log scale, of shape (draws, len(index)).

    `look` says how to plot them: as "levels" side by side, as a "curve" or as a "map". `label` ends
    a phrase that starts with "Hazard ratio".
    """

    draws: Array
    index: pd.Index
    look: str
    label: str


class Term(ABC):
    """A part of the linear predictor.

    Attributes
    ----------
    name : str
        What users call the term.
    variable : str
        What its effects are called in the posterior and in PyMC.
    dimension : (str, labels) or None
        The name and the labels of that variable's coordinate.
    unit : float or array
        The engines work on standardised effects. The variable is those divided by this.
    """

    name: str
    variable: str
    prior: NormalPrior
    dimension: tuple[str, Any] | None = None
    unit: Any = 1.0

    @abstractmethod
    def design(self, rows: Rows) -> Design: ...

    def named_effects(self, effects: Array) -> Array:
        """The posterior's `variable`, from the engine's effects along the last axis."""
        return effects / self.unit

    def effects_in(self, draws: Draws) -> Any:
        """The inverse of `named_effects`. `draws` may also be a PyMC model's variables."""
        return draws[self.variable] * self.unit

    def named_values(self, values: Sequence[Any]) -> dict[str, Any]:
        """The posterior's variables for the hyperparameters, from their values."""
        names = [hyperparameter.name for hyperparameter in self.prior.hyperparameters]
        return dict(zip(names, values, strict=True))

    def values_in(self, draws: Draws) -> list[Any]:
        """The inverse of `named_values`."""
        return [draws[hyperparameter.name] for hyperparameter in self.prior.hyperparameters]

    def in_pymc(self, name: str, toolkit: Toolkit) -> Any:
        """Add the hyperparameters to the current PyMC model, and the effects under this `name`."""
        import pymc as pm

        model = pm.modelcontext(None)
        values = [hyperparameter.in_pymc() for hyperparameter in self.prior.hyperparameters]
        for value_name, value in self.named_values(values).items():
            if value_name not in model.named_vars:
                pm.Deterministic(value_name, value)
        dims = self.dimension[0] if self.dimension else None
        origin = self.named_effects(np.zeros(self.prior.n_effects))
        writing = Writing(name, dims, self.unit, origin, toolkit)
        return self.prior.in_pymc(self.values_in(model.named_vars), writing)

    def free_variables(self, draws: Draws) -> dict[str, Array]:
        """Draws of those of the PyMC model's free variables that the posterior does not name."""
        pairs = zip(self.prior.hyperparameters, self.values_in(draws), strict=True)
        return {each.name: value ** (1 / each.quantity.power) for each, value in pairs}


class VaryingTerm(Term):
    """A term whose effects vary by an amount that the data estimate. Users can ask for them.

    `words` describe it in a sentence of the methods. `has_levels` says that its effects are those
    of exchangeable things, so that the typical ratio between two of them has a meaning.
    """

    words: str = ""
    has_levels: ClassVar[bool] = False

    @abstractmethod
    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        """The term's total effect, by level, site, value or time."""

    def sd_in(self, draws: Draws) -> Array:
        """Draws of the standard deviation of the term's effects, in the user's units."""
        return self.values_in(draws)[0] / self.unit

    def at_new_level(self, draws: Draws, rng: np.random.Generator) -> Array:
        """Draws of the engine's effect at a level that the data did not have."""
        return np.zeros(len(draws[self.variable]))


class SiteTerm(VaryingTerm):
    """A term with one effect for each site, under the model's kind of field. It can be scanned."""

    prior: Field
    has_levels = True

    def __init__(self, setting: Setting, scale: Hyperparameter, rho_name: str) -> None:
        self.prior = setting.field(setting.structure, setting.priors, scale, rho_name)
        self.site_ids = setting.site_ids
        self.dimension = "site", setting.site_ids.to_numpy()
        self.occupied = np.flatnonzero(np.bincount(setting.rows.site))

    @abstractmethod
    def design(self, rows: Rows) -> ByLevel: ...

    def sd_in(self, draws: Draws) -> Array:
        """Across the sites that have data. The field's own σ is a conditional one, given ρ."""
        return draws[self.variable][:, self.occupied].std(axis=1, ddof=1)


class WrittenTerm(VaryingTerm):
    """A term that a user writes in a formula. The registry lists the kinds.

    `options` are the keywords that it takes, with their defaults. `shows_main_effect` says that the
    coefficients of its covariate still mean something alone. `caption` is that of its plot, in
    which {ratio} stands for the kind of ratio.
    """

    caption: str
    options: ClassVar[dict[str, int]] = {}
    shows_main_effect: ClassVar[bool] = True
    is_timed: ClassVar[bool] = False  # Whether it lets that effect change with follow-up.

    def __init__(self, written: FormulaTerm, setting: Setting) -> None:
        self.written = written
        self.name = written.name
        self.slug = slug_of(written.name)
        self.variable = f"effect_{self.slug}"
        self.scale = Hyperparameter(
            f"sd_{self.slug}", "sd", term_law(setting.priors, written.name), _SCALE_START
        )

    @classmethod
    @abstractmethod
    def check(cls, written: FormulaTerm, setting: Setting) -> None:
        """Refuse data that cannot carry the term."""


def slug_of(name: str) -> str:
    """A term's name as PyMC and ArviZ can hold it: s_age for s(age)."""
    return re.sub(r"\W+", "_", name).strip("_")


def same_name(name: str, asked: Any) -> bool:
    """Whether a user means the term of this name, whatever their spaces and backticks."""
    return "".join(name.split()) == "".join(str(asked).replace("`", "").split())


def positions(name: str, values: Any) -> Array:
    """The values or times at which a user wants a curve."""
    try:
        numbers = np.array(values, float, ndmin=1)
    except (TypeError, ValueError):
        numbers = np.array([np.nan])
    if numbers.ndim > 1 or not numbers.size or not np.isfinite(numbers).all():
        raise InputError(f"{name} must be one or more numbers, not {values!r}.")
    return numbers


def refuse_positions(name: str, at: Any, reference: Any) -> None:
    if at is not None or reference is not None:
        raise InputError(
            f"The term {name!r} is no curve, so it takes no at or reference. Pick rows instead."
        )


def single_column(written: FormulaTerm, setting: Setting) -> int:
    """The position of the one column that a term's covariate has."""
    if len(written.columns) != 1:
        raise InputError(
            f"The term {written.name!r} needs a number or a covariate of two levels, and "
            f"{written.argument!r} makes {len(written.columns)} columns. Make a column of 0 and 1 "
            "for the contrast that you want."
        )
    return written.columns[0]
