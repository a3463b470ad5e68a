"""The findings in plain words."""

import math
from typing import Any

import pandas as pd

from bayescan._common.errors import counted, listing
from bayescan._results.tables import cluster_row, comparison_table
from bayescan._results.wording import Section, figure
from bayescan._studies.base import Study
from bayescan._studies.counts import CountStudy
from bayescan._studies.frailty import FrailtyStudy
from bayescan._studies.search import Findings
from bayescan._studies.survival import ClassicalStudy, SurvivalStudy
from bayescan._studies.values import ValueStudy

_MOST_TOLD = 10
_MOST_COMPARED = 3


def title(study: Study) -> str:
    about = study.about
    text = about.title[0].upper() + about.title[1:]
    return f"{text} ({about.name})" if isinstance(study, ValueStudy) else text


def data_sentence(study: Study) -> str:
    where = (
        f"{counted(study.counts.sum(), *study.nouns)} at "
        f"{counted((study.counts > 0).sum(), 'site')}"
    )
    if isinstance(study, SurvivalStudy):
        events = study.cohort.event
        where += f", with {counted(events.sum(), 'event')} ({1 - events.mean():.0%} censored)"
        if study.cohort.strata_cols:
            where += f", stratified by {listing(study.cohort.strata_cols, 9, quote=False)}"
    elif isinstance(study, CountStudy):
        where = f"{counted(study.cases.sum(), 'case')} among {where}"
    elif isinstance(study, ValueStudy):
        where += f", with {listing(study.variables, 8)}"
        where += f" at {len(study.times):,} times" if len(study.times) > 1 else ""
    adjusted = f" Adjusted for {study.about.formula}." if study.about.formula else ""
    return f"Data: {where}.{adjusted}"


def _verdict(findings: Findings, rows: list[dict[str, Any]]) -> str:
    settings = findings.settings
    if not rows:
        return f"No window is {settings.direction} against the rest, so there is no cluster."
    if not settings.n_replicates:
        return f"No replicates were drawn, so {counted(len(rows), 'cluster')} stand untested."
    level, count = (
        f"at the {100 * settings.alpha:g}% level",
        sum(row["significant"] for row in rows),
    )
    if count:
        verdict = f"{counted(count, 'cluster')} {'is' if count == 1 else 'are'} significant {level}"
    else:
        verdict = f"No cluster is significant {level}"
    if "p_calibrated" in rows[0]:
        sound = sum(row["p_calibrated"] <= settings.alpha for row in rows)
        if sound != count:
            return f"{verdict} by the published test, and {sound or 'none'} by the calibrated test."
    return f"{verdict}." + ("" if count else " The most likely one could well be chance.")


def _nature(study: Study, row: dict[str, Any]) -> str:
    """What sets a cluster apart."""
    is_high = row.get("direction") == "high"
    if isinstance(study, SurvivalStudy):
        text = f"{'Shorter' if is_high else 'Longer'} survival: {counted(row['n_events'], 'event')}"
        if not math.isnan(row["hazard_ratio"]):
            text += f", hazard ratio {row['hazard_ratio']:.2f}"
        if not math.isnan(row["hr_lower"]):
            text += f" (95% interval {row['hr_lower']:.2f} to {row['hr_upper']:.2f})"
        return text + "."
    if isinstance(study, CountStudy):
        return (
            f"{counted(row['observed'], 'case')} against {row['expected']:,.1f} expected: "
            f"relative risk {row['relative_risk']:.2f}."
        )
    text = (
        f"{'Higher' if is_high else 'Lower'} than the rest"
        if "direction" in row
        else "Differs from the rest"
    )
    return text + (f", most at time {figure(row['peak_time'])}." if "peak_time" in row else ".")


def _cluster_sentence(findings: Findings, number: int, row: dict[str, Any]) -> str:
    study = findings.study
    text = (
        f"Cluster {number}: {counted(row['n_individuals'], *study.nouns)} at "
        f"{counted(row['n_sites'], 'site')}"
    )
    if not study.sites_are_people:
        text += f" ({listing(row['sites'], 12, quote=False)})"
    if row["radius"] > 0:
        unit = "" if "distances" in findings.settings.windows._options() else f" {study.sites.unit}"
        text += f", radius {figure(row['radius'], 3)}{unit}"
    text += f". {_nature(study, row)} Statistic {figure(row['statistic'])}"
    for name, label in (
        ("p_value", "p"),
        ("p_calibrated", "calibrated p"),
        ("p_gumbel", "Gumbel p"),
    ):
        if not math.isnan(row.get(name, math.nan)):
            text += f", {label} = {figure(row[name], 3)}"
    return text + "."


def _caveats(findings: Findings, rows: list[dict[str, Any]]) -> list[str]:
    study, alpha, caveats = findings.study, findings.settings.alpha, []
    split = [
        n
        for n, row in enumerate(rows, 1)
        if (row.get("p_calibrated", row["p_value"]) <= alpha) != row["significant"]
    ]
    if split:
        caveats.append(
            f"The two p-values disagree on cluster {listing(split)}. Trust the calibrated one. The "
            "published test treats estimated frailties as if they were data, and so finds clusters "
            "where there are none more often than its level says; the calibrated test "
            "holds its level."
        )
    if isinstance(study, FrailtyStudy) and study.structure.frailty == "iid":
        caveats.append(
            "Independent frailties assume no spatial correlation. Where there is some, both "
            "p-values raise false alarms; frailty='leroux' allows for it."
        )
    if isinstance(study, ClassicalStudy) and not study.sites_are_people:
        caveats.append(
            "This scan assumes that patients at a site are independent. If sites differ in ways "
            "that the covariates miss, it raises false alarms; method='frailty' allows for that."
        )
    if isinstance(study, SurvivalStudy | CountStudy) and rows:
        caveats.append(
            "The scan picked each cluster for standing out, so its ratio tends to be too extreme."
        )
    return caveats


def scan_sections(findings: Findings, quartiles: bool | None) -> list[Section]:
    settings, study = findings.settings, findings.study
    rows = [cluster_row(findings, cluster) for cluster in findings.clusters]
    told = [_cluster_sentence(findings, n, row) for n, row in enumerate(rows[:_MOST_TOLD], 1)]
    if len(rows) > _MOST_TOLD:
        told.append(f"The table of clusters has {len(rows) - _MOST_TOLD:,} more.")
    search = f"Search: {settings.windows!r}"
    search += f", filtered to {findings.limits}" if findings.limits.given() else ""
    search += f", {settings.direction} clusters only" if settings.sign else ""
    search += f", {counted(settings.n_replicates, 'replicate')}, seed {settings.seed}."
    groups = comparison_table(findings, quartiles, _MOST_COMPARED).reset_index()
    about_curves = isinstance(study, ValueStudy) and len(study.times) > 1
    return [
        Section(
            "", [_verdict(findings, rows), *([told] if told else []), *_caveats(findings, rows)]
        ),
        Section("Data and search", [[data_sentence(study), search]]),
        Section(
            "Inside and outside",
            [*["Each curve counts as its mean over time."] * about_curves, groups],
        ),
    ]


def selection_sentence(study: FrailtyStudy) -> str:
    assert study.choice is not None and study.posterior is not None
    if not study.choice.candidates:
        return (
            "No window goes in the direction asked for, so the model without a cluster "
            "(H0) was kept."
        )
    best = study.choice.candidates[0]
    factor = (
        f"exp({best.log_bayes_factor:.1f})"
        if best.log_bayes_factor > 20
        else figure(math.exp(best.log_bayes_factor), 3)
    )
    kept = "so the model with a cluster there (H1) was kept"
    if study.posterior.window is None:
        kept = "so the model without a cluster (H0) was kept"
    return (
        f"The best window, of {counted(len(best.members), 'site')}, has a Bayes factor of {factor} "
        f"against a threshold of {study.threshold:g}, {kept}."
    )


def model_points(study: FrailtyStudy, parameters: pd.DataFrame) -> list[str]:
    assert study.posterior is not None
    meanings = {
        "sigma2": "Frailty variance σ² (how much sites differ beyond the covariates)",
        "rho": "Spatial correlation ρ (0: sites are independent; 1: they follow their neighbours)",
        "cluster_effect": "Cluster effect α (the log hazard ratio of the best window)",
    }
    points = [
        f"{meanings[name]}: {row['mean']:.3g} (95% interval {row['lower']:.3g} to "
        f"{row['upper']:.3g})."
        for name, row in parameters.iterrows()
        if name in meanings
    ]
    if found := study.posterior.diagnostics:
        engine = (
            f"PyMC, {len(study.posterior.flat('sigma2')):,} draws: "
            f"{counted(found['divergences'], 'divergence')}, "
            f"R-hat at most {found['max_r_hat']:.3f}, effective sample size at least "
            f"{found['min_ess']:,.0f}"
        )
    else:
        engine = "nested Laplace approximation"
    return [*points, f"Engine: {engine}."]
