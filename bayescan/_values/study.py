"""Measurements and curves."""

import math
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, offsets_of, ratio
from bayescan._common.errors import InputError, Notes, counted, listing
from bayescan._engine.problem import Problem
from bayescan._engine.scanner import Scanner
from bayescan._field.algebra.structure import Structure
from bayescan._field.scan.anywhere import SummingScanner, check_windows
from bayescan._field.scan.background import Background
from bayescan._inference.study import About, Context, Fit, Study, high_or_low
from bayescan._inference.variation import general_variation
from bayescan._space.windows.window_set import WindowSet
from bayescan._tables.formula.design import check_rank
from bayescan._values.adjustment import Adjustment
from bayescan._values.correlated import SiteMeans
from bayescan.statistics._base import Observations, Statistic
from bayescan.statistics._hotelling import HFSS
from bayescan.statistics._pointwise import Pointwise
from bayescan.statistics._registry import is_built_in
from bayescan.statistics._transforms import centred, normal_scores, scaled_ranks

_CHECKED_TIMES = 8


@dataclass(frozen=True, eq=False)
class ValueStudy(Study):
    """`cube` has shape (n, variables, times), and `covariates` (n, times or 1, terms)."""

    statistic: Statistic
    site: Array
    cube: Array
    shape: str
    variables: list[str]
    times: pd.Index
    time_weights: Array
    weights: Array | None
    covariates: Array
    formula: str | None
    neighbours: Any = field(default=None, kw_only=True)  # As the user gave them.

    @property
    def about(self) -> About:
        statistic = self.statistic
        null_model = f"permutations of the {self.called[1]}"
        if self.adjustment:
            null_model = "Freedman-Lane permutations of the residuals"
        kept = statistic._chosen().get("n_components")
        return About(
            statistic.name,
            statistic.title + (f", on {counted(kept, 'component')}" if kept else ""),
            statistic.directed,
            "draws from the statistic's own null model" if statistic._has_own_null else null_model,
            statistic._sources or (("weighted-normal",) if is_built_in(statistic) else ()),
            self.formula,
        )

    @cached_property
    def counts(self) -> Array:
        return np.bincount(self.site, minlength=len(self.sites))

    @property
    def slots(self) -> Array:
        return offsets_of(self.counts[self.counts > 0])

    @cached_property
    def adjustment(self) -> Adjustment | None:
        is_needed = self.formula or self.statistic._weighs_sizes(self.weights is not None)
        return Adjustment(self.covariates, self.weights) if is_needed else None

    def why_not_calibrated(self) -> str | None:
        if not (is_built_in(self.statistic)):
            return (
                "The calibrated test replaces the index, so it cannot serve your own statistic. "
                "Give your statistic a sample method that draws correlated data."
            )
        return None

    def observations(self, direction: int = 0) -> Observations:
        cube = self.adjustment.residuals(self.cube) if self.adjustment else self.cube
        lacking = [
            axis for axis, word in ((1, "multi"), (2, "functional")) if word not in self.shape
        ]
        values = cube.squeeze(tuple(lacking))
        sizes = np.ones(len(cube))
        if self.weights is not None and self.statistic._weighs_sizes(True):
            sizes = self.weights / self.weights.mean()
        return Observations(values, self.shape, sizes, self.time_weights, self.weights, direction)

    def fit(self, context: Context) -> "ValueFit":
        data = self.observations(context.direction)
        self._check(data.cube, context.notes)
        tuned = self.statistic._tuned(data, self.slots, context.windows)
        if isinstance(tuned, HFSS) and tuned is not self.statistic:
            context.notes.add(
                f"HFSS keeps {counted(tuned.n_components or 0, 'component')}, the fewest that "
                f"hold {tuned.variance_share:.0%} of the variance."
            )
        if not context.calibrate:
            return ValueFit(replace(self, statistic=tuned))
        check_windows(context.windows)
        structure = Structure.of("leroux", self.sites, self.neighbours, context.notes)
        # Values are exact, and so tell the fields apart without help from the prior.
        background = Background.of(self.sites, distance_weight=1)
        return ValueFit(replace(self, statistic=tuned), structure, background)

    def _check(self, cube: Array, notes: Notes) -> None:
        n, n_variables, _ = cube.shape
        if n < (fewest := n_variables + self.covariates.shape[2] + 2):
            raise InputError(
                f"{counted(n, 'individual')} are too few: these variables and covariates need "
                f"{fewest} or more. Add data, or use fewer variables."
            )
        varies = np.ptp(cube, axis=0) > 0
        if flat := [
            name for name, row in zip(self.variables, varies, strict=True) if not row.any()
        ]:
            how = (
                "fully explained by the covariates" if self.formula else "equal for all individuals"
            )
            raise InputError(f"The values of {listing(flat)} are {how}. Leave them out.")
        if n_variables > 1:
            stacked = centred(cube).transpose(0, 2, 1).reshape(-1, n_variables)
            check_rank(stacked, self.variables, "variable", "Leave one of them out.")
        if len(still := self.times[~varies.any(axis=0)].astype(str)):
            notes.add(
                f"Skipped {counted(len(still), 'time')} at which all values are equal: "
                f"{listing(still)}."
            )

    def without(self, inside: Array) -> Self:
        rows = ~inside[self.site]
        weights = None if self.weights is None else self.weights[rows]
        return replace(
            self,
            site=self.site[rows],
            cube=self.cube[rows],
            weights=weights,
            covariates=self.covariates[rows],
        )

    def averaged(self, inside: Array) -> Array | None:
        if self.called[0] == "site":
            return None
        return self.cube[inside[self.site]].reshape(-1, self.cube[0].size)

    def revision(self) -> str | None:
        return self.statistic._revision()

    def overview(self) -> dict[str, str]:
        times = self.times.astype(str)
        found = (
            {"Times": f"{len(times):,}, from {times[0]} to {times[-1]}"} if len(times) > 1 else {}
        )
        by_variable = zip(self.variables, self.cube.transpose(1, 0, 2), strict=True)
        return found | {
            f"Variable {name}": f"{v.min():.4g} to {v.max():.4g}" for name, v in by_variable
        }

    @cached_property
    def features(self) -> Array:
        return self.statistic._rows(self.observations())

    def profile(self, inside: Array, direction: int) -> tuple[Array, Array]:
        """A pointwise statistic at each time, and the sign of the first variable's excess."""
        assert isinstance(self.statistic, Pointwise)
        return self.statistic._profile(
            self.observations(direction), self.features, inside[self.site]
        )

    @cached_property
    def levels(self) -> Array:
        """Each individual's value of each variable; for curves, its mean over time."""
        return self.cube @ self.time_weights / len(self.time_weights)

    def measures(
        self, inside: Array, quartiles: bool | None = None
    ) -> dict[tuple[str, str], float]:
        levels = pd.DataFrame(self.levels[inside[self.site]], columns=self.variables)
        if self.statistic.rank_based if quartiles is None else quartiles:
            table = levels.quantile([0.25, 0.5, 0.75]).set_axis(["Q25", "median", "Q75"])
        else:
            table = levels.agg(["mean", "std"]).set_axis(["mean", "sd"])
            if self.weights is not None:
                weights = self.weights[inside[self.site]]
                table.loc["weighted mean"] = weights @ levels.to_numpy() / weights.sum()
        return dict(table.unstack().items())

    def by_site(self) -> pd.DataFrame:
        sums = (np.bincount(self.site, column, len(self.sites)) for column in self.levels.T)
        means = zip(self.variables, sums, strict=True)
        return pd.DataFrame({f"mean {name}": ratio(total, self.counts) for name, total in means})


@dataclass(frozen=True, eq=False)
class ValueFit(Fit):
    """The study's statistic has made its choices, such as how many components to keep."""

    study: ValueStudy
    structure: Structure | None = None
    background: Background | None = None

    def calibration(self, windows: WindowSet, direction: int) -> Scanner | None:
        if self.structure is None or self.background is None:
            return None
        study = self.study
        firsts = study.slots[:-1]
        panels, is_whitened = study.statistic._panels(study.observations(), study.features)
        own_weights = np.ones(len(study.site)) if study.weights is None else study.weights
        if study.statistic.rank_based:
            # Ranks stretch the middle of a smooth field, which then looks like a border.
            root = np.sqrt(own_weights)[:, None, None]
            panels = normal_scores(panels / root) * root
        # Weighted features hold their weights already.
        site_weights = np.add.reduceat(own_weights, firsts)
        weighted_covariates = study.covariates.mean(axis=1) * own_weights[:, None]
        means = SiteMeans(
            background=self.background,
            sites=study.sites,
            structure=self.structure,
            occupied=windows.occupied,
            panels=np.add.reduceat(panels, firsts) / site_weights[:, None, None],
            is_whitened=is_whitened,
            weights=site_weights,
            design=centred(np.add.reduceat(weighted_covariates, firsts) / site_weights[:, None]),
        )
        return SummingScanner(means.factors(), windows, direction)

    def background_p_value(self, groups: Array) -> float:
        study = self.study
        cube = study.observations().cube
        sample = cube[..., :: -(-cube.shape[2] // _CHECKED_TIMES)].reshape(len(cube), -1)
        scale = 1.0 if study.weights is None else np.sqrt(study.weights)[:, None]
        ranks = pd.DataFrame(
            scaled_ranks(sample if study.weights is None else centred(sample) * scale)
        )
        residuals = (ranks - ranks.groupby(groups[study.site]).transform("mean")).to_numpy()
        counts = study.counts[study.counts > 0]
        sums = np.add.reduceat(residuals, study.slots[:-1])
        # Products of two individuals at one site tell whether sites differ.
        within = (sums**2).sum() - (residuals**2).sum()
        spread = (
            math.sqrt(2 * counts @ (counts - 1))
            * np.linalg.norm(residuals.T @ residuals)
            / len(cube)
        )
        return general_variation(
            study.sites._cartesian[study.counts > 0],
            sums / np.sqrt(counts)[:, None],
            within / spread if spread else None,
        )

    def problem(self, direction: int) -> Problem:
        return self.study.statistic._problem(
            self.study.observations(direction), self.study.slots, self.study.adjustment
        )

    def report(self, index: Array) -> Array:
        return np.asarray(self.study.statistic.report(index), dtype=float)

    def describe(
        self, inside: Array, direction: int, n_clusters: int, notes: Notes
    ) -> dict[str, Any]:
        if isinstance(self.study.statistic, Pointwise):
            values, signs = self.study.profile(inside, direction)
            peak = int(np.argmax(values >= values.max() * (1 - 1e-9)))
            way = {"direction": high_or_low(signs[peak])} if self.study.statistic.directed else {}
            return way | {"peak_time": self.study.times[peak]}
        if not self.study.statistic.directed:
            return {}
        first = self.study.features[:, 0]
        return {"direction": high_or_low(first[inside[self.study.site]].mean() - first.mean())}
