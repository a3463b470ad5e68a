"""How a multi-state analysis is told. `scans` is a `TransitionScans`."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial
from typing import Any

import pandas as pd

from bayescan._common.errors import InputError, Notes, counted, in_prose
from bayescan._inference.findings import DIFFERS, Cluster
from bayescan._report.base import Page, Release
from bayescan._report.export.disclosure import Disclosure
from bayescan._report.export.release import release_section
from bayescan._report.presenter import Figures
from bayescan._report.result import ScanResult
from bayescan._report.text import methods
from bayescan._report.text.answers import variation_answer
from bayescan._report.text.areas import effect_text, place_text, verdict_clause
from bayescan._report.text.narrative import MOST_TOLD
from bayescan._report.text.wording import Section, Table, figure, with_notes
from bayescan._survival.estimators.follow_up import headline_time, time_text
from bayescan._survival.text.tables import covariate_sections
from bayescan._survival.transitions.states import Transition, label
from bayescan._tables.formula.words import formula_words

_TITLE = "Scan of the transitions between states"
_MOST_AREAS = 5
_WHOLE_MAP = "whole map"


def gathered_notes(own: Notes, by_transition: Mapping[Transition, Notes]) -> Notes:
    """The notes on the stays, and each transition's warnings and steps under its name.

    What is said of every transition is said once. Remarks that only restate one transition's data
    stay with its result.
    """
    gathered = own.merged()
    for transition, notes in by_transition.items():
        for note in notes.entries:
            if all(note in other.entries for other in by_transition.values()):
                gathered.keep(note)
            elif note.category or note.methods:
                name = label(transition)
                told = f"For {name}: {note.methods}" if note.methods else ""
                gathered.keep(note._replace(text=f"{name}: {note.text}", methods=told))
    return gathered


@dataclass(frozen=True, eq=False)
class Outlook:
    """The state probabilities of a summary: at one round time, for the map and its clusters.

    Where the model has none, the `table` is empty, and the `text` says why.
    """

    table: pd.DataFrame
    areas: dict[str, list[Any]]
    text: str

    @classmethod
    def of(cls, scans: Any) -> Outlook:
        cohorts = [fit._study.cohort for fit in scans.fits.values()]
        areas = scans._cluster_areas(only_significant=True)
        names = list(areas)
        areas = {name: areas[name] for name in names[:_MOST_AREAS] + names[_MOST_AREAS:][-1:]}
        last = min(edges[-1] for fit in scans.fits.values() for edges in fit._fitted.edges)
        time = min(headline_time(cohorts[0]), last)
        try:
            parts = [scans.state_probabilities(times=time).assign(area=_WHOLE_MAP)]
            if areas:
                parts.append(scans.state_probabilities(times=time, by=areas))
        except InputError as error:
            return cls(pd.DataFrame(), {}, str(error))
        table = pd.concat(parts, ignore_index=True)
        is_used = scans._predictor.is_predictable()
        whose = "the cohort's patients"
        if not is_used.all():
            whose = f"the {is_used.sum():,} of {len(is_used):,} patients who lack no value"
        text = (
            f"Where patients who start in {scans.states[0]} are at "
            f"{time_text(cohorts[0], time)}, with 95% intervals. These are means over {whose}."
        )
        if areas:
            text += " Each area is given those same patients, so its own case mix plays no part."
        return cls(table[["area", *table.columns.drop("area")]], areas, text)

    def section(self) -> Section:
        rows: dict[str, dict[Any, str]] = {}
        for row in self.table.itertuples():
            cell = f"{row.probability:.1%} ({100 * row.lower:.1f} to {100 * row.upper:.1f})"
            rows.setdefault(row.area, {"": row.area})[row.state] = cell
        shown = [pd.DataFrame(rows.values())] if rows else []
        return Section("State probabilities", [self.text, *shown], ["states"])


def conclusion(scans: Any) -> str:
    settings = scans._first._findings.settings
    if not settings.n_replicates:
        return "No replicates were drawn, so there is no verdict on any transition."
    verb = "stands out from the map's background variation"
    if not settings.calibrate:
        verb = "is significant by the published test"
    level = f"at the {100 * scans.alpha:g}% level"
    if len(scans) > 1:
        level += f", allowing for the {len(scans)} transitions scanned"
    with_cluster = []
    differing = []
    for transition, result in scans.items():
        clusters = result._findings.clusters
        if any(cluster.is_significant for cluster in clusters):
            with_cluster.append(label(transition))
        elif any(cluster.verdict == DIFFERS for cluster in clusters):
            differing.append(label(transition))
    if with_cluster:
        text = f"In {in_prose(with_cluster)}, a cluster {verb} {level}."
        if len(with_cluster) < len(scans):
            text += " None does in any other transition."
    else:
        text = f"No cluster {verb} {level}."
    if differing:
        text += f" In {in_prose(differing)}, an area differs from the rest without standing out."
    if with_cluster and not settings.calibrate:
        text += " That test raises false alarms, which the calibrated test does not."
    return text


def _cluster_sentence(scans: Any, result: ScanResult, number: int, cluster: Cluster) -> str:
    presenter = result._presenter
    findings = result._findings
    columns = cluster.columns
    text = (
        f"Cluster {number}{verdict_clause(findings, cluster)}: {presenter.way(cluster)} for "
        f"{place_text(findings, cluster)}."
    )
    if "shrunk_ratio" in columns:
        text += f" {effect_text(presenter, cluster)}"
    if findings.settings.n_replicates:
        p_value = scans._adjusted(cluster.test[findings.settings.decisive])
        text += f" Adjusted p = {figure(p_value, 3)}."
    return text


def _transition_section(scans: Any, transition: Transition) -> Section:
    fit = scans.fits[transition]
    parts: list[Any] = ["This transition was fitted, and not scanned."]
    check = fit._proportionality
    if transition in scans.results:
        result = scans.results[transition]
        presenter = result._presenter
        ranked = result._findings.ranked()
        told = [_cluster_sentence(scans, result, *item) for item in ranked[:MOST_TOLD]]
        if len(ranked) > MOST_TOLD:
            told.append(f"The table of clusters has {len(ranked) - MOST_TOLD:,} more.")
        parts = [part for part in (variation_answer(presenter), told) if part]
        check = presenter._proportionality
    covariates = covariate_sections(fit.coefficients, fit._study.cohort, check.text, "credible")
    if covariates:
        parts += covariates[0].parts
    elif check.matters:
        parts.append(check.text)
    return Section(label(transition), parts)


def _overview(scans: Any) -> pd.DataFrame:
    table = scans.table
    columns = {
        "Transition": list(map(label, scans.fits)),
        "At risk": [f"{count:,}" for count in table["n_individuals"]],
        "Events": [f"{count:,}" for count in table["n_events"]],
        "Strongest verdict": table["verdict"].where(table["scanned"], "not scanned"),
        "Adjusted p": table["p_adjusted"],
    }
    return pd.DataFrame(columns)


def _data_text(scans: Any) -> str:
    course = scans._course
    n_sites = len(set(course.site[course.site >= 0].tolist()))
    return (
        f"{counted(len(course.site), 'patient')} at {counted(n_sites, 'site')}, in the states "
        f"{in_prose(map(str, scans.states))}"
    )


def _methods(scans: Any, notes: Notes | None) -> list[str]:
    """A release gives no `notes`, and no counts."""
    first = scans._first._presenter
    time = "the start of follow-up, with delayed entry into later states (a Markov model)"
    if scans._course.clock == "reset":
        time = "the entry into each state (a semi-Markov model)"
    sentences = []
    if notes is not None:
        sentences.append(f"We analysed {_data_text(scans)}.")
        sentences += [note.methods for note in notes.entries if note.methods]
    sentences.append(
        "Each transition had its own cause-specific model, in which the other ways out of its "
        f"state counted as censoring. Time ran from {time}."
    )
    by_formula: dict[str, list[str]] = {}
    for transition, fit in scans.fits.items():
        if formula := fit._study.cohort.design.formula:
            by_formula.setdefault(formula, []).append(label(transition))
    for formula, names in by_formula.items():
        sentences.append(f"In {in_prose(names)}, we adjusted for {formula_words(formula)}.")
    if len(scans) > 1:
        sentences.append(
            f"By Bonferroni's rule, the {len(scans)} scans shared a level of "
            f"{100 * scans.alpha:g}%, and adjusted p-values are {len(scans)} times each scan's own."
        )
    if notes is not None and len(scans._outlook.table):
        sentences.append(
            "State probabilities were the product integral of the hazards, over posterior draws."
        )
    *details, software = methods.scan_paragraphs(first, None)[1:]
    if len(scans.fits) > 1:
        name = label(next(iter(scans)))
        details[0] = f"This describes {name}; the others were analysed alike. {details[0]}"
    return [" ".join(sentences), *details, software]


def whole_page(scans: Any) -> Page:
    outlook = scans._outlook
    reading = (
        "Each hazard is that of the patients who are still in the state. So a region where one "
        "transition is faster has fewer patients who make another, without any change in that "
        "other hazard. The state probabilities show what the hazards come to together."
    )
    sections = [
        Section(
            "",
            [
                conclusion(scans),
                Table(_overview(scans), "Each transition's events and verdict."),
                reading,
            ],
        ),
        outlook.section(),
        *(_transition_section(scans, transition) for transition in scans.fits),
        Section("Data", [f"Data: {_data_text(scans)}. The seed was {scans.seed}."]),
    ]
    figures = Figures()
    if not scans._study.sites_are_people:
        figures["maps"] = "The clusters of each transition.", scans.plot_maps
    if len(outlook.table):
        caption = "The probability of being in each state, for the cohort's patients."
        figures["states"] = caption, scans.plot_states
    if outlook.areas:
        caption = "The probability of being in each state, had all the patients lived in each area."
        figures["states_by_area"] = caption, partial(scans.plot_states, by=outlook.areas)
    return Page(_TITLE, with_notes(sections, scans._notes), _methods(scans, scans._notes), figures)


def release(scans: Any, least: int) -> Release:
    """The transitions share patients, and their clusters overlap, so no cluster has figures."""
    for result in scans.values():
        Disclosure.of(result._study, [], least)
    columns = ["from", "to", "cluster", "verdict", "direction"]
    figures = Figures()
    if not any(result._study.sites_are_people for result in scans.values()):
        columns.append("sites")
        figures["maps"] = "The clusters of each transition.", scans.plot_maps
    table = scans.clusters.filter(columns)
    sections = [
        Section("", [conclusion(scans)]),
        Section("Clusters", [table.rename(columns=str.capitalize)]),
        release_section(least, scans._notes),
    ]
    return Release(
        Page(_TITLE, sections, _methods(scans, None), figures), {"clusters": table}, None
    )
