"""From the user's choice of model to a study."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bayescan._common.errors import InputError, Notes, choice, number_within
from bayescan._common.limits import MAX_SAMPLED_SITES, check_count
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors
from bayescan._space.sites.sites import Sites
from bayescan._survival.classical.scans import CLASSICAL, ClassicalStudy
from bayescan._survival.data.cohort import COX_OUTCOMES, Cohort
from bayescan._survival.model.frailty import FrailtyStudy
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.sampling.nuts import Sampling

_REFUSED = {
    "competing": "competing risks (competing_value)",
    "excess": "an excess hazard (life_table or population_hazard_col)",
    "recurrent": "recurrent events (recurrent=True)",
}


@dataclass(frozen=True)
class ModelOptions:
    """See `scan_survival`."""

    weights: Any = None
    engine: str = "pymc"
    priors: Priors | None = None
    sampling: Sampling | None = None
    bayes_factor_threshold: float = 30

    def study(self, name: str, sites: Sites, cohort: Cohort, notes: Notes) -> SurvivalStudy:
        """The study for a kind of frailty or a classical scan."""
        if name in CLASSICAL:
            if cohort.outcome not in COX_OUTCOMES or cohort.has_movers:
                what = _REFUSED.get(cohort.outcome, "patients who move between sites")
                raise InputError(
                    f"The {CLASSICAL[name]} is not valid for {what}. Use method='frailty'."
                )
            return ClassicalStudy(sites, cohort, name)
        return self.frailty_study(name, sites, cohort, notes)

    def frailty_study(self, name: str, sites: Sites, cohort: Cohort, notes: Notes) -> FrailtyStudy:
        priors, sampling = self.priors or Priors(), self.sampling or Sampling()
        for option, value, kind in (("priors", priors, Priors), ("sampling", sampling, Sampling)):
            if not isinstance(value, kind):
                raise InputError(f"{option} must be a bayescan.{kind.__name__}, not {value!r}.")
        if (cohort.counts > 0).sum() < 2:
            raise InputError("All the patients are at one site. Frailties need at least two.")
        is_pymc = choice("engine", self.engine, ("pymc", "laplace")) == "pymc"
        if is_pymc:
            check_count(
                "sites under the PyMC engine",
                len(sites),
                MAX_SAMPLED_SITES,
                "Give engine='laplace'.",
            )
        threshold = number_within(
            "bayes_factor_threshold", self.bayes_factor_threshold, 0, math.inf, ends="(]"
        )
        structure = Structure.of(name, sites, self.weights, notes, needs_graph=True)
        return FrailtyStudy(
            sites, cohort, structure, priors, sampling if is_pymc else None, threshold
        )
