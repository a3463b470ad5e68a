"""How survival results are saved."""

from __future__ import annotations

import dataclasses
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._field.scan.selection import Candidate
from bayescan._field.terms.registry import FRAILTIES
from bayescan._formats.bindings import Binding
from bayescan._formats.format3.whole import SCHEMA
from bayescan._formats.schema import Damage
from bayescan._survival.classical.gaussian import GaussianFit, GaussianStudy
from bayescan._survival.classical.scans import ClassicalFit, ClassicalStudy
from bayescan._survival.data.cohort import Cohort
from bayescan._survival.data.population import Population
from bayescan._survival.model.frailty import FittedModel, FrailtyScan, FrailtyStudy
from bayescan._survival.model.posterior import Posterior
from bayescan._survival.outcomes.registry import OUTCOMES
from bayescan._survival.sampling.options import Sampling, sampler_name


def _cohort(**parts: Any) -> Cohort:
    cohort = Cohort(**parts)
    if set(np.unique(cohort.stratum)) != set(range(len(cohort.strata))):
        raise Damage("the strata do not match the patients")
    if cohort.outcome not in OUTCOMES or (np.diff(cohort.site) < 0).any():
        raise Damage("the patients are out of order, or their outcome is of no known kind")
    return cohort


def _posterior_fields(posterior: Posterior) -> dict[str, Any]:
    """The draws of a formula's terms have names of the user's, so they are saved apart."""
    fields = {field.name: getattr(posterior, field.name) for field in dataclasses.fields(posterior)}
    fields |= {"draws": {}, "effects": {}, "scales": {}}
    for name, draws in posterior.draws.items():
        if name in SCHEMA["posterior"]["draws"]:
            fields["draws"][name] = draws
        else:
            fields["effects" if draws.ndim == 3 else "scales"][name] = draws
    return fields


def _posterior(
    draws: dict[str, Array], effects: dict[str, Array], scales: dict[str, Array], **parts: Any
) -> Posterior:
    return Posterior(draws=draws | effects | scales, **parts)


def _sampling_fields(sampling: Sampling) -> dict[str, Any]:
    return vars(sampling) | {"sampler": sampler_name(sampling)}


def _model(**parts: Any) -> FittedModel:
    fitted = FittedModel(**parts)
    study = fitted.study
    if study.structure.frailty not in FRAILTIES or len(fitted.edges) != len(study.cohort.strata):
        raise Damage("the model is of no known kind")
    draws = fitted.posterior.flattened
    for term in [*fitted.model.terms, fitted.scanned]:
        term.values_in(draws)
        if term.effects_in(draws).shape[1] != term.prior.n_effects:
            raise Damage("the draws do not match the model")
    return fitted


def _scan(kept: FittedModel, **parts: Any) -> FrailtyScan:
    return FrailtyScan(kept.study, kept, **parts)


BINDINGS = [
    Binding("cohort", Cohort, build=_cohort),
    Binding("population", Population),
    Binding("sampling", Sampling, parts=_sampling_fields),
    Binding("posterior", Posterior, parts=_posterior_fields, build=_posterior),
    Binding("candidate", Candidate),
    Binding("gaussian_study", GaussianStudy),
    Binding("gaussian_fit", GaussianFit),
    Binding("classical_study", ClassicalStudy),
    Binding("classical_fit", ClassicalFit),
    Binding("frailty_study", FrailtyStudy),
    Binding("frailty_model", FittedModel, build=_model),
    Binding("frailty_fit", FrailtyScan, {"model": "kept"}, build=_scan),
]
