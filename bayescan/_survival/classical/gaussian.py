"""The Gaussian scan of one correlated value for each site."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._engine.problem import Problem
from bayescan._field.algebra.structure import Structure
from bayescan._field.scan.gaussian import gaussian_problem
from bayescan._inference.study import About, Context, Fit, Study, high_or_low

BOOTSTRAP = "draws of a parametric bootstrap"


@dataclass(frozen=True, eq=False)
class GaussianStudy(Study):
    """One value for each site whose size is above 0, correlated as Leroux frailties are."""

    values: Array
    sizes: Array
    structure: Structure
    rho: float

    @property
    def about(self) -> About:
        title = f"Gaussian scan of correlated values, at ρ = {self.rho:.3g}"
        return About("gaussian-frailty", title, True, BOOTSTRAP, ("thesis",))

    @property
    def counts(self) -> Array:
        return self.sizes

    def why_not_calibrated(self) -> str:
        return "Its bootstrap allows for rho already; scan_model calibrates estimated frailties."

    def fit(self, context: Context) -> "GaussianFit":
        values = self.values[self.sizes > 0]
        if len(values) < 3 or not np.ptp(values):
            raise InputError(
                "The scan needs three or more sites, with values that are not all equal."
            )
        return GaussianFit(self)

    def without(self, inside: Array) -> Self:
        return replace(self, sizes=np.where(inside, 0, self.sizes))

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        values = pd.Series(self.values[inside & (self.sizes > 0)])
        return {("frailty", "mean"): round(values.mean(), 12), ("frailty", "sd"): values.std()}

    def by_site(self) -> pd.DataFrame:
        return pd.DataFrame({"frailty": np.where(self.sizes > 0, self.values, np.nan)})


@dataclass(frozen=True, eq=False)
class GaussianFit(Fit):
    study: GaussianStudy

    def problem(self, direction: int) -> Problem:
        occupied = np.flatnonzero(self.study.sizes)
        precision = self.study.structure.scan_precision(self.study.rho, occupied)
        return gaussian_problem(self.study.values[occupied], precision, direction)

    @cached_property
    def _scores(self) -> Array:
        """Py / √(y'Py) by occupied site, for values y and their precision P about a mean."""
        return self.problem(0).features.rows[:, 0]

    def excess(self, inside: Array) -> float:
        """Positive if the mean inside, by generalised least squares, is the higher one."""
        return float(self._scores[inside[self.study.sizes > 0]].sum())

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        return {"direction": high_or_low(self.excess(inside))}
