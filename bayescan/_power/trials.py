"""One simulated data set, scanned by every method of a study."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.errors import BayescanWarning, InputError, Notes, choice
from bayescan._common.ids import match_ids
from bayescan._common.threads import serial_blas, stream
from bayescan._engine.replicates import Resources
from bayescan._scans.counts import count_study
from bayescan._scans.options import ScanOptions, check_options
from bayescan._scans.patients import CohortColumns, read_cohort
from bayescan._scans.survival import MODEL_OPTIONS, survival_study
from bayescan._scans.values import scan, value_study
from bayescan._space.sites import Sites
from bayescan._studies.base import Study
from bayescan._studies.frailty import FrailtyStudy
from bayescan._studies.search import Findings, search
from bayescan._studies.survival import CLASSICAL
from bayescan._survival.structure import FRAILTIES

Outcome = dict[str, float]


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
    data, outcomes = simulated(plan, scenario, dataset), []
    for arguments in plan.methods.values():
        notes = Notes()
        options = {
            name: value for name, value in arguments.items() if name in ScanOptions.__annotations__
        }
        settings, _ = check_options(
            options | {"rng": stream(plan.seed, scenario, dataset, 1), "max_clusters": 1}
        )
        study = study_of(data, plan.sites, arguments, notes)
        findings = search(study, settings, Resources(), notes, describe=False)
        outcomes.append(_outcome(findings, plan.cluster) | {"warned": float(bool(notes.doubts))})
    return outcomes


def study_of(data: Any, sites: Sites, arguments: dict[str, Any], notes: Notes) -> Study:
    """The study that fits the data: a cohort's columns, a table of counts, or anything else."""
    columns = set(data.columns) if isinstance(data, pd.DataFrame) else set()
    own = {
        name: value for name, value in arguments.items() if name not in ScanOptions.__annotations__
    }
    if columns >= {"site", "time", "event"}:
        _check_names(own, ["method", *MODEL_OPTIONS, *vars(CohortColumns())])
        name = choice("A survival method", own["method"], [*FRAILTIES, *CLASSICAL])
        covariates = " + ".join(
            f"`{c}`" for c in data if c not in ("site", "time", "event", "frailty")
        )
        names = CohortColumns(
            duration_col="time", event_col="event", site_col="site", formula=covariates or None
        )
        names = replace(names, **{key: own[key] for key in own.keys() & vars(names).keys()})
        study = survival_study(
            *read_cohort(data, sites, names, notes), name, {"engine": "laplace"} | own, notes
        )
        return replace(study, is_brief=True) if isinstance(study, FrailtyStudy) else study
    if columns >= {"site", "cases", "population"}:
        _check_names(own, ["method", "formula"])
        amounts = {"cases_col": "cases", "population_col": "population"}
        return count_study(
            data,
            sites,
            "site",
            amounts,
            own["method"],
            own.get("formula"),
            "raise",
            (None, None, None),
            notes,
        )
    _check_names(own, list(scan.__kwdefaults__ or ()))
    return value_study(data, sites, own, notes)


def _check_names(arguments: dict[str, Any], known: list[str]) -> None:
    for name in arguments:
        choice("A method's argument", name, known)


def _outcome(findings: Findings, cluster: list[Any]) -> Outcome:
    """The p-values of the most likely cluster, and how its individuals match the planted ones."""
    study = findings.study
    outcome: Outcome = {"p_value": 1.0}
    if isinstance(study, FrailtyStudy) and (posterior := study.posterior) is not None:
        is_h1 = posterior.window is not None
        outcome |= {"p_calibrated": 1.0, "h1_share": float(is_h1), "mean_rho": posterior.rho}
        outcome |= {"mean_cluster_effect": float(posterior.mean("cluster_effect"))} if is_h1 else {}
    if not findings.clusters:
        return outcome
    best, heads = findings.clusters[0], study.counts
    outcome |= {name: value for name, value in best.test.items() if name in outcome}
    if math.isnan(outcome["p_value"]):
        raise InputError("A power study needs p-values. Give n_replicates above 0.")
    found = best.mask(len(heads))
    true = np.isin(np.arange(len(heads)), match_ids(cluster, study.sites.ids, "cluster", Notes()))
    if heads[true].any() and heads[~true].any():
        hits = heads[found & true].sum()
        outcome["tpr"], outcome["ppv"] = hits / heads[true].sum(), hits / heads[found].sum()
        outcome["fpr"] = heads[found & ~true].sum() / heads[~true].sum()
        outcome["f_measure"] = 2 * hits / (heads[true].sum() + heads[found].sum())
    return outcome
