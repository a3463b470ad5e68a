"""The terms that every frailty model has: sites, baseline, coefficients and a cluster's effect."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.priors import Priors, baseline_law, frailty_law
from bayescan._field.terms.designs import ByColumns, ByInterval, ByLevel
from bayescan._field.terms.hyperparameters import Hyperparameter
from bayescan._field.terms.normal import Independent, RandomWalks, Toolkit
from bayescan._field.terms.term import (
    Draws,
    Effect,
    Rows,
    Setting,
    SiteTerm,
    Term,
    refuse_positions,
)

# Where the search for the hyperparameters' mode begins, as log variances.
_FRAILTY_START = -1.5
_WALK_START = -3.0


class Frailty(SiteTerm):
    """φ, one effect for each site."""

    name = "site"
    variable = "frailty"

    def __init__(self, setting: Setting) -> None:
        kind, law = frailty_law(setting.priors)
        scale = Hyperparameter(f"frailty_{kind}", kind, law, _FRAILTY_START)
        super().__init__(setting, scale, rho_name="rho")

    def design(self, rows: Rows) -> ByLevel:
        return ByLevel.of(rows.site)

    def named_values(self, values: Sequence[Any]) -> dict[str, Any]:
        named = {"sigma2": values[0] ** 2}
        if len(values) > 1:
            named["rho"] = values[1]
        return named

    def values_in(self, draws: Draws) -> list[Any]:
        values = [draws["sigma2"] ** 0.5]
        if self.prior.fixed_rho is None:
            values.append(draws["rho"])
        return values

    def effect(self, draws: Draws, at: Any = None, reference: Any = None) -> Effect:
        refuse_positions(self.name, at, reference)
        return Effect(draws["frailty"], self.site_ids, "map", "of the site")


class Baseline(Term):
    """The log baseline hazard: for each stratum, a random walk over its intervals.

    The engines measure time in some `time_unit`, and users read the hazard in their own.
    """

    name = "baseline"
    variable = "log_baseline"
    prior: RandomWalks

    def __init__(self, lengths: Array, time_unit: float, priors: Priors) -> None:
        scale = Hyperparameter("baseline_precision", "precision", baseline_law(priors), _WALK_START)
        self.prior = RandomWalks(lengths, scale, priors.baseline_variance)
        self.dimension = "interval", range(self.prior.size)
        self._log_time_unit = float(np.log(time_unit))

    def design(self, rows: Rows) -> ByInterval:
        return ByInterval()

    def named_effects(self, effects: Array) -> Array:
        return effects - self._log_time_unit

    def effects_in(self, draws: Draws) -> Any:
        return draws["log_baseline"] + self._log_time_unit

    def named_values(self, values: Sequence[Any]) -> dict[str, Any]:
        return {"baseline_precision": values[0] ** -2}

    def values_in(self, draws: Draws) -> list[Any]:
        return [draws["baseline_precision"] ** -0.5]

    def free_variables(self, draws: Draws) -> dict[str, Array]:
        parts = self.prior.parts(self.variable)
        return {name: draws[self.variable][..., own] for name, own in parts.items()}


class Coefficients(Term):
    """β, for the formula's columns at the positions `columns`."""

    name = "coefficients"
    variable = "coefficient"

    def __init__(self, setting: Setting, columns: Array) -> None:
        self.columns = columns
        self.prior = Independent(np.full(len(columns), setting.priors.coefficient_variance))
        self.dimension = "term", [setting.column_names[column] for column in columns]
        self.unit = setting.spread[columns]

    def design(self, rows: Rows) -> ByColumns:
        if len(self.columns) == rows.standardised.shape[1]:
            return ByColumns(rows.standardised)
        return ByColumns(rows.standardised[:, self.columns])


class SingleNumber(Term):
    """A term of one normal effect, which the posterior holds as a number."""

    def __init__(self, variance: float) -> None:
        self.prior = Independent(np.array([variance]))
        self._sd = variance**0.5

    def named_effects(self, effects: Array) -> Array:
        return effects[..., 0] / self.unit

    def effects_in(self, draws: Draws) -> Any:
        return draws[self.variable][..., None] * self.unit

    def in_pymc(self, name: str, toolkit: Toolkit) -> Any:
        import pymc as pm

        return pm.Normal(name, 0, self._sd / self.unit)


class Intercept(SingleNumber):
    """The level of a model that has no baseline hazard."""

    name = "intercept"
    variable = "intercept"

    def design(self, rows: Rows) -> ByColumns:
        return ByColumns(np.ones((len(rows), 1)))


class ClusterEffect(SingleNumber):
    """α, which H1 adds to the effects of the `scanned` term at the sites of a `window`."""

    name = "cluster"
    variable = "cluster_effect"

    def __init__(self, scanned: SiteTerm, window: Array, priors: Priors) -> None:
        super().__init__(priors.cluster_variance)
        self.scanned = scanned
        self.window = window
        self.unit = scanned.unit
        self.inside = np.zeros(scanned.prior.n_effects, bool)
        self.inside[window] = True

    def design(self, rows: Rows) -> ByColumns:
        by_site = self.scanned.design(rows)
        return ByColumns((by_site.multipliers * self.inside[by_site.levels])[:, None])
