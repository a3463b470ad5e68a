"""A site effect of a user's own model, as a study."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self, cast

import numpy as np
import pandas as pd
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.structure import Structure
from bayescan._field.laplace.linearised import Linearised
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.scan.background import Background
from bayescan._field.scan.gaussian import gaussian_problem
from bayescan._field.scan.window_posterior import WindowPosterior
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan._models.linearise import restricted
from bayescan._space.windows.window_set import WindowSet


@dataclass(frozen=True, eq=False)
class ModelStudy(Study):
    """All that is kept of the model: the likelihood of its variable `name`, divided by `unit`.

    `estimates` are the sites' own, and `effects` are shrunken. Both are on the variable's scale,
    against the map's mean. `ratio_name` is None unless that is a scale of log ratios. `sizes` count
    the model's rows if `counts_rows`. `held` names the parameters that were not integrated out.
    """

    name: str
    ratio_name: str | None
    unit: float
    linearised: Linearised
    structure: Structure
    sizes: Array
    counts_rows: bool
    estimates: Array
    effects: Array
    held: list[str]

    calibrates_by_default: ClassVar[bool] = True

    @property
    def about(self) -> About:
        title = f"scan of the site effect {self.name} in a PyMC model"
        return About("model", title, True, "draws of a parametric bootstrap")

    @property
    def counts(self) -> Array:
        return self.sizes

    @property
    def called(self) -> tuple[str, str]:
        if self.counts_rows and self.sizes.max() > 1:
            return "observation", "observations"
        return super().called

    def why_not_calibrated(self) -> None:
        return None

    def fit(self, context: Context) -> "ModelFit":
        if len(context.windows.occupied) < 3:
            raise InputError("The scan of a model needs data at three or more sites.")
        check_windows(context.windows)
        return ModelFit(self, Background.of(self.sites))

    def without(self, inside: Array) -> Self:
        linearised = restricted(self.linearised, ~inside[self.linearised.occupied])
        return replace(self, sizes=self.sizes * ~inside, linearised=linearised)

    def mean_effect(self, inside: Array) -> float:
        """Of the sites' own estimates, each weighted by its information."""
        occupied = self.linearised.occupied
        weights = self.linearised.diagonal * inside[occupied]
        return (
            float(weights @ self.estimates[occupied] / weights.sum()) if weights.any() else np.nan
        )

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        return {(self.name, "estimate"): round(self.mean_effect(inside), 12)}

    def by_site(self) -> pd.DataFrame:
        return pd.DataFrame({"effect": np.where(self.sizes > 0, self.effects, np.nan)})


@dataclass(frozen=True, eq=False)
class ModelFit(Fit):
    study: ModelStudy
    background: Background

    @property
    def own_unit(self) -> float | None:
        return self.study.unit if self.study.ratio_name is None else None

    def problem(self, direction: int) -> Problem:
        """The uncalibrated test: a weighted normal scan of the sites' own estimates."""
        data = self.study.linearised
        precision = scipy.sparse.diags_array(data.diagonal)
        return gaussian_problem(self.study.estimates[data.occupied], precision, direction)

    def calibration(self, windows: WindowSet, direction: int) -> Scanner:
        study = self.study
        factors = self.background.factors(study.linearised, study.sites, study.structure)
        return SummingScanner(factors, windows, direction)

    def window_posterior(self, calibration: Scanner) -> WindowPosterior:
        return WindowPosterior(cast(SummingScanner, calibration), calibration.windows.counts)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        difference = self.study.mean_effect(inside) - self.study.mean_effect(~inside)
        return {"direction": high_or_low(difference)}
