"""One simulated data set, scanned by every method of a study."""

from __future__ import annotations

import inspect
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import BayescanWarning, InputError, Notes, choice
from bayescan._common.ids import match_ids
from bayescan._common.threads import serial_blas, stream
from bayescan._counts.data.columns import CountColumns
from bayescan._counts.data.spatial import count_study
from bayescan._engine.replicates import Resources
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.options import ScanOptions, check_options
from bayescan._inference.rounds import Round
from bayescan._inference.search import settled
from bayescan._inference.study import Study
from bayescan._space.sites.joins import Where
from bayescan._space.sites.sites import Sites
from bayescan._survival.classical.scans import CLASSICAL
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.model.frailty import FrailtyStudy
from bayescan._survival.model.options import ModelOptions
from bayescan._values.scans import Layout, value_study
from bayescan.simulate._outcomes import MODEL_KEY

Outcome = dict[str, float]
SUFFIXES = {"p_value": "", "p_calibrated": "_calibrated"}  # Of each test's overlaps.
_ROLES = {
    "subject": "subject_col",
    "entry": "entry_col",
    "population_hazard": "population_hazard_col",
}
_SETTINGS = inspect.signature(check_options).parameters.keys()


@dataclass
class Plan:
    """All that fixes a study's outcomes. `methods` hold the arguments of each method's scan."""

    sites: Sites
    simulator: Callable[..., Any]
    cluster: list[Any]
    scenarios: list[dict[str, Any]]
    methods: dict[str, dict[str, Any]]
    n_datasets: int
    seed: int


def run_batch(plan: Plan, batch: tuple[int, tuple[int, ...]]) -> list[list[Outcome]]:
    """For each data set of a batch, each method's outcome."""
    scenario, datasets = batch
    with warnings.catch_warnings(), serial_blas():
        warnings.simplefilter("ignore", BayescanWarning)  # They are counted, in `warned`.
        return [_trial(plan, scenario, dataset) for dataset in datasets]


def simulated(plan: Plan, scenario: int, dataset: int) -> Any:
    rng = stream(plan.seed, scenario, dataset, 0)
    return plan.simulator(plan.sites, cluster=plan.cluster, rng=rng, **plan.scenarios[scenario])


def _trial(plan: Plan, scenario: int, dataset: int) -> list[Outcome]:
    data = simulated(plan, scenario, dataset)
    outcomes = []
    for arguments in plan.methods.values():
        notes = Notes()
        options: dict[str, Any] = {
            name: arguments[name] for name in arguments.keys() & _SETTINGS - {"rng"}
        }
        settings = check_options(**options, rng=stream(plan.seed, scenario, dataset, 1))
        if not settings.n_replicates:
            raise InputError("A power study needs p-values. Give n_replicates above 0.")
        study = study_of(data, plan.sites, arguments, notes)
        round_ = Round.run(study, settled(study, settings, notes), 0, Resources(), notes)
        outcomes.append(_outcome(round_, plan.cluster) | {"warned": float(bool(notes.doubts))})
    return outcomes


def study_of(data: Any, sites: Sites, arguments: dict[str, Any], notes: Notes) -> Study:
    """The study that fits the data: a cohort's columns, a table of counts, or anything else."""
    columns = set(data.columns) if isinstance(data, pd.DataFrame) else set()
    own = {
        name: value for name, value in arguments.items() if name not in ScanOptions.__annotations__
    }
    if columns >= {"site", "time", "event"}:
        _check_names(own, ["method", *vars(ModelOptions()), *vars(CohortColumns())])
        name = choice("A survival method", own["method"], [*FRAILTIES, *CLASSICAL])
        covariates = " + ".join(
            f"`{c}`" for c in data if c not in ("site", "time", "event", "frailty", *_ROLES)
        )
        names = CohortColumns(
            duration_col="time", event_col="event", site_col="site", formula=covariates or None
        )
        roles: dict[str, Any] = {
            option: column for column, option in _ROLES.items() if column in data
        }
        roles |= data.attrs.get(MODEL_KEY, {})
        names = replace(names, **roles | {key: own[key] for key in own.keys() & vars(names).keys()})
        model: dict[str, Any] = {key: own[key] for key in own.keys() & vars(ModelOptions()).keys()}
        options = ModelOptions(**{"engine": "laplace", **model})
        study = options.study(name, *read_cohort(data, sites, names, notes), notes)
        return replace(study, is_brief=True) if isinstance(study, FrailtyStudy) else study
    if columns >= {"site", "cases", "population"}:
        _check_names(own, ["method", "formula"])
        counts = CountColumns(
            where=Where("site"),
            cases_col="cases",
            population_col="population",
            formula=own.get("formula"),
        )
        return count_study(data, sites, counts, own["method"], notes)
    _check_names(own, list(vars(Layout())))
    return value_study(data, sites, Layout(**own), notes)


def _check_names(arguments: dict[str, Any], known: list[str]) -> None:
    for name in arguments:
        choice("A method's argument", name, known)


def _outcome(round_: Round, cluster: list[Any]) -> Outcome:
    """For each test, the p-value of its best window, and how that matches the planted cluster."""
    study = round_.fit.study
    outcome = round_.fit.estimates()
    people = study.counts
    positions = np.arange(len(people))
    is_planted = np.isin(positions, match_ids(cluster, study.sites.ids, "cluster", Notes()))
    n_planted = people[is_planted].sum()
    n_others = people[~is_planted].sum()
    for which, (test, suffix) in enumerate(list(SUFFIXES.items())[: len(round_.maxima)]):
        outcome[test] = 1.0
        for window, tests in round_.leaders(which, 1):
            outcome[test] = tests[test]
            if not n_planted or not n_others:
                continue
            is_found = np.isin(positions, window.members)
            n_found = people[is_found].sum()
            n_hits = people[is_found & is_planted].sum()
            outcome[f"tpr{suffix}"] = n_hits / n_planted
            outcome[f"ppv{suffix}"] = n_hits / n_found
            outcome[f"fpr{suffix}"] = people[is_found & ~is_planted].sum() / n_others
            outcome[f"f_measure{suffix}"] = 2 * n_hits / (n_planted + n_found)
    return outcome
