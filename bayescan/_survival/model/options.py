"""From the user's choice of model to a study."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from bayescan._common.errors import InputError, Notes, choice, listing, number_within
from bayescan._common.limits import MAX_SAMPLED_SITES, check_count
from bayescan._field.algebra.structure import Structure
from bayescan._field.priors import Priors
from bayescan._field.terms.registry import check_terms
from bayescan._space.sites.sites import Sites
from bayescan._survival.classical.scans import CLASSICAL, ClassicalStudy
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.model.confounding import warn_of_covariates_by_site
from bayescan._survival.model.frailty import FrailtyStudy
from bayescan._survival.model.study import SurvivalStudy
from bayescan._survival.outcomes.registry import outcome_of
from bayescan._survival.sampling.options import COMPILED, Sampling


@dataclass(frozen=True)
class ModelOptions:
    """See `scan_survival`."""

    weights: Any = None
    engine: str = "pymc"
    priors: Priors | None = None
    sampling: Sampling | None = None
    bayes_factor_threshold: float = 30
    scan_term: str = "site"

    def study(self, name: str, sites: Sites, cohort: Cohort, notes: Notes) -> SurvivalStudy:
        """The study for a kind of frailty or a classical scan."""
        if name not in CLASSICAL:
            return self.frailty_study(name, sites, cohort, notes)
        refused = outcome_of(cohort).asked_by
        if cohort.has_movers:
            refused = refused or "patients who move between sites"
        if cohort.design.written:
            refused = refused or f"the term {listing([t.name for t in cohort.design.written])}"
        if cohort.is_weighted:
            refused = refused or "sampling weights"
        if cohort.design.imputations:
            refused = refused or "imputations"
        if self.scan_term != "site":
            refused = refused or "scan_term"
        if refused:
            raise InputError(
                f"The {CLASSICAL[name]} is not valid for {refused}. Use method='frailty'; in a "
                "comparison, leave classical out."
            )
        return ClassicalStudy(sites, cohort, name)

    def frailty_study(self, name: str, sites: Sites, cohort: Cohort, notes: Notes) -> FrailtyStudy:
        priors = self.priors or Priors()
        sampling = self.sampling or Sampling()
        for option, value, kind in (("priors", priors, Priors), ("sampling", sampling, Sampling)):
            if not isinstance(value, kind):
                raise InputError(f"{option} must be a bayescan.{kind.__name__}, not {value!r}.")
        if (cohort.counts > 0).sum() < 2:
            raise InputError("All the patients are at one site. Frailties need at least two.")
        is_pymc = choice("engine", self.engine, ("pymc", "laplace")) == "pymc"
        if is_pymc and sampling.sampler == COMPILED:
            way_out = "Give engine='laplace', or sampling=Sampling(sampler='nutpie')."
            check_count("sites under the PyMC engine", len(sites), MAX_SAMPLED_SITES, way_out)
        threshold = number_within(
            "bayes_factor_threshold", self.bayes_factor_threshold, 0, math.inf, ends="(]"
        )
        structure = Structure.of(name, sites, self.weights, notes, needs_graph=True)
        study = FrailtyStudy(
            sites, cohort, structure, priors, sampling if is_pymc else None, threshold
        )
        own_terms = outcome_of(cohort).likelihood.own_terms(priors)
        check_terms(cohort.design.written, study.model.setting, [term.name for term in own_terms])
        warn_of_covariates_by_site(cohort, notes)
        return study.scanning(self.scan_term)
