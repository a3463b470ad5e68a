"""Format 1, which never changes, and its migration to format 2."""

import math
import re
from typing import Any

import numpy as np

from bayescan._common.arrays import Array
from bayescan._formats.archive import Record
from bayescan._formats.schema import Schema

_LIMITS = ("share", "sites", "individuals", "radius", "area")
SCHEMA: Schema = {
    "scan": {"findings": "@findings", "versions": "map:str"},
    "comparison": {"findings": "map:@findings", "versions": "map:str"},
    "fit": {"study": "@frailty_study", "notes": "@notes", "seed": "int", "versions": "map:str"},
    "findings": {
        "study": "@classical_study|count_study|frailty_study|gaussian_study|value_study",
        "settings": "@settings", "maxima": "list:f[replicates]",
        "null_distribution": "f[replicates]",
        "clusters": "list:@cluster", "notes": "@notes", "limits": "@limits",
    },
    "settings": {
        "windows": "@windows", "n_replicates": "int=replicates", "alpha": "float",
        "secondary": "str",
        "max_clusters": "int?", "direction": "str", "gumbel": "bool", "seed": "int",
    },
    "cluster": {"window": "@window", "test": "map:float", "columns": "map:any"},
    "window": {
        "members": "i[_]<sites", "centre": "int", "radius": "float", "penalty": "float",
        "details": "map:any",
    },
    "notes": {"remarks": "list:str", "doubts": "list:list:str"},
    "limits": {f"{end}_{name}": "float?" for name in _LIMITS for end in ("min", "max")},
    "sites": {
        "ids": "index[sites]", "coordinates": "f[sites,two]", "crs": "str?", "areas": "f[sites]?",
        "wkb": "i[_]?", "wkb_lengths": "i[sites]?",
    },
    "windows": {"family": "str", "limits": "@limits", "options": "any", "pairs": "i[_,two]<sites?"},
    "statistic": {"traits": "map:any", "options": "any"},
    "count_study": {
        "sites": "@sites", "statistic": "@statistic", "site": "i[rows]<sites", "cases": "f[rows]",
        "population": "f[rows]", "exposure": "f[rows]", "covariates": "f[rows,terms]",
        "formula": "str?",
    },
    "value_study": {
        "sites": "@sites", "statistic": "@statistic", "site": "i[rows]<sites",
        "cube": "f[rows,variables,times]", "shape": "str", "variables": "list:str",
        "times": "index[times]", "time_weights": "f[times]", "weights": "f[rows]?",
        "covariates": "f[rows,_,terms]", "formula": "str?",
    },
    "gaussian_study": {
        "sites": "@sites", "values": "f[sites]", "sizes": "f[sites]", "structure": "@structure",
        "rho": "float",
    },
    "classical_study": {
        "sites": "@sites", "cohort": "@cohort", "method": "str", "regression": "@regression",
    },
    "regression": {"coefficients": "f[terms]", "sd": "f[terms]", "risks": "f[rows]"},
    "frailty_study": {
        "sites": "@sites", "cohort": "@cohort", "structure": "@structure", "priors": "@priors",
        "sampling": "@sampling?", "threshold": "float", "posterior": "@posterior",
        "choice": "@choice?", "is_brief": "bool",
    },
    "cohort": {
        "site": "i[rows]<sites", "entry": "f[rows]", "exit": "f[rows]", "event": "b[rows]",
        "stratum": "i[rows]", "strata": "list:str", "strata_cols": "list:str", "design": "@design",
        "n_sites": "int=sites", "time_label": "str", "site_label": "str",
    },
    "design": {
        "matrix": "f[rows,terms]", "terms": "list:str", "formula": "str?",
        "covariates": "table[rows]", "is_loaded": "bool",
    },
    "structure": {"frailty": "str", "pairs": "i[_,two]<sites", "n_sites": "int=sites"},
    "priors": {
        "rho": "list:float", "frailty_precision": "list:float", "frailty_sd": "any",
        "cluster_variance": "float", "coefficient_variance": "float",
        "baseline_precision": "list:float",
    },
    "sampling": {"draws": "int", "tune": "int", "chains": "int", "target_accept": "float"},
    "posterior": {
        "engine": "str",
        "draws": {
            "frailty": "f[chains,draws,sites]", "log_baseline": "f[chains,draws,intervals]",
            "coefficient": "f[chains,draws,terms]", "sigma2": "f[chains,draws]",
            "rho": "f[chains,draws]", "baseline_precision": "f[chains,draws]",
            "cluster_effect": "f[chains,draws]",
        },
        "rho": "float", "sigma2": "float", "log_evidence": "float", "window": "i[_]<sites?",
        "sample_stats": "map:f[chains,draws]", "diagnostics": "map:float",
    },
    "choice": {
        "candidates": "list:@candidate", "null_evidence": "float", "linearised": "@linearised",
    },
    "candidate": {"members": "i[_]<sites", "log_bayes_factor": "float", "screened": "float"},
    "linearised": {
        "information": "f[occupied,occupied]", "linear": "f[occupied]",
        "occupied": "i[occupied]<sites", "logit_rho": "list:float", "window": "b[occupied]",
    },
}  # fmt: skip


def top_record(state: dict[str, Any]) -> Record:
    """Format 1 has a mapping at its top."""
    return Record(state["kind"], {name: item for name, item in state.items() if name != "kind"})


def migrated(result: Record) -> Record:
    if result.tag == "fit":
        return _changed(result, "study", model=_model(result["study"]))
    findings = result["findings"]
    if result.tag == "scan":
        return _changed(result, findings=_findings(findings))
    return _changed(result, findings={name: _findings(each) for name, each in findings.items()})


def _changed(record: Record, *gone: str, **new: Any) -> Record:
    return Record(record.tag, {k: v for k, v in record.fields.items() if k not in gone} | new)


def _findings(old: Record) -> Record:
    """In format 1, the published p-value decided."""
    settings = old["settings"]
    clusters = []
    for number, cluster in enumerate(old["clusters"]):
        is_significant = bool(cluster["test"]["p_value"] <= settings["alpha"])
        verdict = None
        if settings["n_replicates"]:
            verdict = "differs" if is_significant else "chance"
        round_ = number if settings["secondary"] == "sequential" else 0
        clusters.append(
            _changed(
                cluster,
                window=_changed(cluster["window"], span=None),
                significant=is_significant,
                verdict=verdict,
                round=round_,
            )
        )
    return _changed(
        old,
        "study",
        fit=_fit(old["study"], old["notes"]),
        settings=_changed(settings, calibrate=False),
        clusters=clusters,
        membership=None,
        gini=None,
        log_bayes_factor_any=math.nan,
    )


def _fit(study: Record, notes: Record) -> Record:
    study = _changed(study, sites=_sites(study["sites"]))
    if study.tag == "frailty_study":
        model = _model(study)
        choice = study["choice"]
        fields = choice.fields | {"model": model, "linearised": _linearised(choice["linearised"])}
        return Record("frailty_fit", fields | {"background": None})
    if study.tag == "classical_study":
        plain = _changed(study, "regression", cohort=_cohort(study["cohort"]), stratum_periods=None)
        return Record("classical_fit", study["regression"].fields | {"study": plain})
    if study.tag == "gaussian_study":
        return Record("gaussian_fit", {"study": study})
    # Only this note kept how many components a user's subclass of HFSS had chosen.
    told = re.search(r"HFSS keeps (\d+) component", " ".join(notes["remarks"]))
    statistic = _changed(study["statistic"], chosen={"n_components": int(told[1])} if told else {})
    absent = dict.fromkeys(["field"] if study.tag == "count_study" else ["structure", "background"])
    return Record(
        study.tag.replace("study", "fit"), {"study": _changed(study, statistic=statistic)} | absent
    )


def _sites(sites: Record) -> Record:
    return _changed(sites, names=None)


def _cohort(cohort: Record) -> Record:
    """In format 1, a row was a patient, with one kind of event."""
    n_patients = len(cohort["site"])
    return _changed(
        cohort,
        design=_changed(cohort["design"], "is_loaded"),
        outcome="survival",
        subject=np.arange(n_patients),
        competing=np.zeros(n_patients, bool),
        population_hazard=np.zeros(n_patients),
        population=None,
        cuts=np.empty(0),
    )


def _model(study: Record) -> Record:
    cohort = study["cohort"]
    plain = _changed(
        study,
        "posterior",
        "choice",
        "is_brief",
        cohort=_cohort(cohort),
        sites=_sites(study["sites"]),
    )
    edges = [_edges(cohort, cohort["stratum"] == s) for s in range(len(cohort["strata"]))]
    return Record(
        "frailty_model", {"study": plain, "edges": edges, "posterior": study["posterior"]}
    )


def _edges(cohort: Record, own: Array) -> Array:
    """The rule that gave format 1 its baseline intervals, which it did not store."""
    times = cohort["exit"][own]
    count = int(np.clip(len(np.unique(times)) // 20, 2, 100))
    cuts = np.unique(np.quantile(times[cohort["event"][own]], np.arange(1, count) / count))
    return np.concatenate([[0], cuts[cuts < times.max()], [times.max()]])


def _linearised(old: Record) -> Record:
    """Any symmetric matrix is its largest eigenvalue times the identity, minus a square."""
    values, vectors = np.linalg.eigh(old["information"])
    largest = values[-1]
    diagonal = np.full(len(values), largest)
    explained = vectors * np.sqrt(largest - values)
    return _changed(old, "information", diagonal=diagonal, explained=explained)
