"""How survival results are saved."""

from __future__ import annotations

from typing import Any

import numpy as np

from bayescan._field.algebra.structure import FRAILTIES
from bayescan._field.scan.selection import Candidate
from bayescan._formats.bindings import Binding
from bayescan._formats.schema import Damage
from bayescan._survival.classical.gaussian import GaussianFit, GaussianStudy
from bayescan._survival.classical.scans import ClassicalFit, ClassicalStudy
from bayescan._survival.data.cohort import OUTCOMES, Cohort
from bayescan._survival.data.population import Population
from bayescan._survival.model.frailty import FittedModel, FrailtyScan, FrailtyStudy
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.sampling.nuts import Sampling
from bayescan._tables.formula.design import Design


def _design(**parts: Any) -> Design:
    design = Design(**parts, is_loaded=True)
    if len(design.terms) != design.matrix.shape[1]:
        raise Damage("the terms do not match the design")
    return design


def _cohort(**parts: Any) -> Cohort:
    cohort = Cohort(**parts)
    if set(np.unique(cohort.stratum)) != set(range(len(cohort.strata))):
        raise Damage("the strata do not match the patients")
    if cohort.outcome not in OUTCOMES or (np.diff(cohort.site) < 0).any():
        raise Damage("the patients are out of order, or their outcome is of no known kind")
    return cohort


def _model(**parts: Any) -> FittedModel:
    fitted = FittedModel(**parts)
    draws, sizes = fitted.posterior.draws, [len(edges) - 1 for edges in fitted.edges]
    is_whole = (
        draws.keys() >= {"frailty", "coefficient", "sigma2"}
        and fitted.study.structure.frailty in FRAILTIES
    )
    if (
        not is_whole
        or len(sizes) != len(fitted.study.cohort.strata)
        or sum(sizes) != draws["log_baseline"].shape[-1]
    ):
        raise Damage("the draws do not match the model")
    return fitted


def _scan(kept: FittedModel, **parts: Any) -> FrailtyScan:
    return FrailtyScan(kept.study, kept, **parts)


BINDINGS = [
    Binding("design", Design, build=_design),
    Binding("cohort", Cohort, build=_cohort),
    Binding("population", Population),
    Binding("sampling", Sampling),
    Binding("posterior", Posterior),
    Binding("candidate", Candidate),
    Binding("gaussian_study", GaussianStudy),
    Binding("gaussian_fit", GaussianFit),
    Binding("classical_study", ClassicalStudy),
    Binding("classical_fit", ClassicalFit),
    Binding("frailty_study", FrailtyStudy),
    Binding("frailty_model", FittedModel, build=_model),
    Binding("frailty_fit", FrailtyScan, {"model": "kept"}, build=_scan),
]
