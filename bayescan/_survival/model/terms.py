"""The terms of a cohort's frailty model, on a given cut of the baseline."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors
from bayescan._field.terms.basic import Baseline, Coefficients, Frailty
from bayescan._field.terms.registry import FIELDS, written_terms
from bayescan._field.terms.term import Intervals, Rows, Setting, Term, WrittenTerm
from bayescan._space.sites.sites import Sites
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.baseline import Timeline
from bayescan._survival.model.episodes import Episodes


@dataclass(frozen=True, eq=False)
class Model:
    """What every fit to one cohort shares. `edges` are those of the baseline's intervals.

    Under sampling weights, the likelihood takes the `effective_weights` of `weighting.py`.
    """

    sites: Sites
    cohort: Cohort
    structure: Structure
    priors: Priors
    edges: list[Array]
    effective_weights: Array | None = None

    @cached_property
    def timeline(self) -> Timeline:
        return Timeline(self.cohort, self.edges)

    @property
    def weights(self) -> Array:
        """The weight of each row in the likelihood."""
        return self.cohort.weight if self.effective_weights is None else self.effective_weights

    @cached_property
    def episodes(self) -> Episodes:
        return Episodes.of(self.cohort, self.timeline, self.sites, self.weights)

    @cached_property
    def setting(self) -> Setting:
        cohort = self.cohort
        timeline = self.timeline
        events = np.bincount(timeline.exit_bin[cohort.event], minlength=len(timeline))
        return Setting(
            rows=Rows(cohort.site, cohort.design.matrix, cohort.standardised, cohort.design.groups),
            column_names=cohort.design.terms,
            spread=cohort.spread,
            individual=cohort.subject,
            site_ids=self.sites.ids,
            structure=self.structure,
            field=FIELDS[self.structure.frailty],
            priors=self.priors,
            intervals=Intervals(timeline.middles, events),
        )

    @cached_property
    def rows(self) -> Rows:
        """Those that the likelihood sees."""
        return self.setting.rows

    def imputed(self, number: int) -> Model:
        """The very same terms on another imputation's rows, so that their draws can be pooled."""
        cohort = self.cohort
        matrix = cohort.design.imputed_matrix(number)
        rows = replace(self.rows, matrix=matrix, standardised=cohort.standardise(matrix))
        shared = (
            "timeline",
            "episodes",
            "setting",
            "frailty",
            "baseline",
            "coefficients",
            "written",
        )
        other = replace(self)
        vars(other).update({name: getattr(self, name) for name in shared}, rows=rows)
        return other

    @cached_property
    def frailty(self) -> Frailty:
        return Frailty(self.setting)

    @cached_property
    def baseline(self) -> Baseline:
        return Baseline(np.diff(self.timeline.firsts), self.timeline.unit, self.priors)

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients(self.setting, np.arange(len(self.cohort.design.terms)))

    @cached_property
    def written(self) -> list[WrittenTerm]:
        """The terms of the formula."""
        return written_terms(self.cohort.design.written, self.setting)

    @property
    def terms(self) -> list[Term]:
        """All terms of the linear predictor under H0."""
        return [self.frailty, self.baseline, self.coefficients, *self.written]
