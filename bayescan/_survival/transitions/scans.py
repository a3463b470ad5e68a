"""The scan of every transition of a multi-state model."""

from __future__ import annotations

import math
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, listing, warn
from bayescan._common.ids import match_ids
from bayescan._common.keywords import spells_out_keywords
from bayescan._field.terms.registry import FRAILTIES
from bayescan._inference.dry_run import stop_if_dry
from bayescan._inference.findings import Findings
from bayescan._inference.keywords import ScanRunKeywords, SearchKeywords
from bayescan._inference.options import Settings, check_options, check_resources
from bayescan._inference.search import settled
from bayescan._report.result import ScanResult
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import site_column, sites_in_table
from bayescan._space.sites.sites import Sites
from bayescan._space.windows.families import Windows
from bayescan._survival.checks import checked_model
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.doubts import FEW_EVENTS
from bayescan._survival.data.patients import read_cohort
from bayescan._survival.keywords import FrailtyKeywords, ScanModelKeywords
from bayescan._survival.model.options import ModelOptions
from bayescan._survival.results.fit import FrailtyFit
from bayescan._survival.results.frailty_presenter import FrailtyPresenter
from bayescan._survival.transitions.course import Course
from bayescan._survival.transitions.keywords import (
    NO_IMPUTATION,
    StateKeywords,
    StayKeywords,
    explains_refusals,
)
from bayescan._survival.transitions.result import TransitionScans
from bayescan._survival.transitions.running import HeldNotes, Job, naming, run_jobs
from bayescan._survival.transitions.states import (
    Transition,
    as_typed,
    by_transition,
    chosen,
    label,
)
from bayescan._survival.transitions.stays import Stays, read_stays
from bayescan._tables.columns.access import (
    as_list,
    as_numbers,
    check_table,
    find_column,
    matching_columns,
    notes_of,
)
from bayescan._tables.formula.syntax import formula_names

_BY_TRANSITION = ("formula", "strata", "periods", "priors", "scan_term")


@explains_refusals
@spells_out_keywords
def scan_transitions(
    stays: pd.DataFrame,
    sites: Sites | None = None,
    *,
    states: StateKeywords,
    columns: StayKeywords,
    kind: FrailtyKeywords,
    model: ScanModelKeywords,
    windows: Windows | None = None,
    search: SearchKeywords,
    run: ScanRunKeywords,
) -> TransitionScans:
    """Find where patients move faster or slower between states, such as dialysis and transplant.

    Each transition has a cause-specific Cox model with delayed entry, its own coefficients and its
    own frailties. Each is tested at `alpha` over the number of transitions scanned, so that `alpha`
    bounds the chance that a cluster stands out falsely in any of them. The transitions run side by
    side, on the threads of `n_jobs` or on the workers of `executor`.

    Parameters
    ----------
    stays : DataFrame
        One row for each stay of a patient in a state. Where a covariate or the site changes within
        a stay, a row ends as censored, and the next goes on in the same state.
    sites : Sites, optional
        The map, as for `scan_survival`.
    {states}
    {columns}
    {kind}
    {model}
    windows : Windows, optional
        The candidate clusters; by default ``Circular()``.
    {search}
    {run}

    Returns
    -------
    TransitionScans
        A mapping from ``(from, to)`` to a `ScanResult`.

    Examples
    --------
    >>> sites = bs.simulate.grid(4, 4)
    >>> stays = bs.simulate.transitions(sites, 800, cluster=[0, 1, 4], effect=1.2, rng=1)
    >>> scans = bs.scan_transitions(
    ...     stays, sites, from_col="from", to_col="to", subject_col="id", site_col="site",
    ...     entry_col="start", duration_col="years", engine="laplace", n_replicates=199, rng=1,
    ... )
    >>> scans["dialysis", "transplant"].clusters["verdict"].iloc[0]
    'stands out'
    """
    settings = check_options(windows, rng=run.rng, **vars(search))
    resources = check_resources(run.n_jobs, run.executor, run.progress)
    frailty = choice("frailty", kind.frailty, FRAILTIES)
    states = replace(states, clock=states.clock.strip().lower())
    names = CohortColumns(**vars(columns))
    if names.missing == "impute":
        raise InputError(f"missing='impute' cannot be combined with transitions. {NO_IMPUTATION}")
    names.check()
    notes = notes_of(stays)

    table, sites, names = _on_one_map(check_table(stays, "stays"), sites, names, notes)
    histories = read_stays(table, names, states, notes)
    transitions = list(histories.n_events)
    scanned = chosen(states.transitions, transitions)
    _check_events(histories, scanned)
    own_names = _for_each(names, transitions)
    own_models = _for_each(model, transitions)
    options = {each: checked_model(own_models[each], stays) for each in transitions}
    histories = _with_map_columns(histories, sites, own_names, notes)

    # Every study is made before any is fitted, so that a refusal comes at once.
    jobs = [
        _job(histories, each, sites, own_names[each], options[each], frailty, scanned)
        for each in transitions
    ]
    course = Course.of(
        histories,
        [job.study.cohort for job in jobs],
        _site_positions(table, jobs[0].study.sites, names),
        _weights(table, names),
    )
    each_test = _shared_level(settings, len(scanned), notes)
    _stop_if_dry(histories, next(job for job in jobs if job.is_scanned), each_test, notes)

    parts: dict[Transition, ScanResult | FrailtyFit] = {}
    for job, done in zip(jobs, run_jobs(jobs, each_test, resources), strict=True):
        if isinstance(done, Findings):
            parts[job.transition] = ScanResult(FrailtyPresenter(done))
        else:
            parts[job.transition] = FrailtyFit(*done, settings.seed)
    result = TransitionScans(parts, course, settings.alpha, notes)
    for warning in result.warnings[len(notes.doubts) :]:
        warn(str(warning), type(warning))
    return result


def _on_one_map(
    table: pd.DataFrame, sites: Any, names: CohortColumns, notes: Notes
) -> tuple[pd.DataFrame, Sites, CohortColumns]:
    """All transitions share the sites. Without a map or a site_col, each patient is one."""
    site_col = names.subject_col if sites is None and names.site_col is None else names.site_col
    where = Where(site_col, names.x, names.y, names.crs)
    table, sites, where = located(table, sites, where, names.missing == "drop", notes)
    if sites is None:
        ids = site_column(table, None, where.site_col)
        sites = sites_in_table(table[ids.notna()], ids.dropna(), *where.coordinates)
        where = Where(where.site_col)
    if site_col is not None and site_col == names.subject_col:
        # A patient's id gains a number on a second visit to a state, and the site's must not.
        place = f"site of the {site_col}"
        table = table.assign(**{place: site_column(table, sites, where.site_col)})
        where = replace(where, site_col=place)
    return table, sites, replace(names, **vars(where))


def _site_positions(table: pd.DataFrame, sites: Sites, names: CohortColumns) -> Array:
    ids = site_column(table, sites, names.site_col)
    positions = np.full(len(table), -1)
    positions[ids.notna()] = match_ids(ids.dropna(), sites.ids, f"Column {ids.name!r}", Notes())
    return positions


def _weights(table: pd.DataFrame, names: CohortColumns) -> Array:
    if names.case_weight_col is None:
        return np.ones(len(table))
    return np.nan_to_num(
        as_numbers(table[find_column(table, names.case_weight_col, "case_weight_col")])
    )


def _check_events(stays: Stays, scanned: list[Transition]) -> None:
    rare = [each for each in scanned if stays.n_events[each] < FEW_EVENTS]
    if rare:
        counts = [f"{label(each)} has {stays.n_events[each]}" for each in rare]
        way_out = "Merge states, or add data."
        if others := [each for each in scanned if each not in rare]:
            way_out = (
                "Check the states' spelling, merge states, or scan only the others, by naming "
                f"{as_typed(others)} in transitions=."
            )
        raise InputError(
            f"A transition needs {FEW_EVENTS} events to be scanned, and "
            f"{listing(counts, quote=False)}. {way_out}"
        )


def _for_each(group: Any, transitions: list[Transition]) -> dict[Transition, Any]:
    """A group of keywords for each transition, with its own values from the user's mappings."""
    values = {
        option: by_transition(value, transitions, option)
        for option, value in vars(group).items()
        if option in _BY_TRANSITION
    }
    return {
        each: replace(group, **{option: own[each] for option, own in values.items()})
        for each in transitions
    }


def _with_map_columns(
    stays: Stays, sites: Sites, own_names: dict[Transition, CohortColumns], notes: Notes
) -> Stays:
    """The stays with every column that some model uses, unless it tells how a stay ends."""
    table = stays.table
    outcomes = {stays.to_col, stays.times.get("end_col", stays.times.get("duration_col"))}
    for transition, names in own_names.items():
        with naming(transition):
            wanted = formula_names(names.parsed.covariates, known_columns(table, sites))
            wanted += [*names.parsed.group_names, *as_list(names.strata)]
            used = [name for name in wanted if outcomes & set(matching_columns(table, name))]
            if used:
                raise InputError(
                    f"The model uses {listing(used)}, which is the outcome. To let an effect "
                    "change with time, write a term such as over_time(age)."
                )
        table = with_map_columns(table, sites, Where(names.site_col), wanted, notes)
    return replace(stays, table=table)


def _job(
    stays: Stays,
    transition: Transition,
    sites: Sites,
    names: CohortColumns,
    options: ModelOptions,
    frailty: str,
    scanned: list[Transition],
) -> Job:
    notes = HeldNotes()
    text = f"The event was the transition {label(transition)}"
    if transition in scanned and len(scanned) > 1:
        text += f", one of {len(scanned)} that were scanned and that shared the level of the test"
    notes.add(f"{text}.")
    if n_returns := stays.n_returns(transition[0]):
        notes.did(f"counted {counted(n_returns, 'return')} to {transition[0]!r} as new patients")
    with naming(transition):
        table, names = stays.at_risk_of(transition, names)
        sites, cohort = read_cohort(table, sites, names, notes)
        # Even the only way out of a state need not be a death, so it is never told as survival.
        cohort = replace(cohort, outcome="cause-specific", event_words=f"{text}.")
        study = options.frailty_study(frailty, sites, cohort, notes)
    return Job(transition, study, notes, transition in scanned)


def _shared_level(settings: Settings, n_scanned: int, notes: Notes) -> Settings:
    """Bonferroni's rule, which holds however the transitions' tests depend on each other."""
    level = settings.alpha / n_scanned
    fewest = math.ceil(1 / level - 1e-9) - 1
    if 0 < settings.n_replicates < fewest:
        notes.warn(
            f"Each of {counted(n_scanned, 'transition')} is tested at {level:.3g}, which no "
            f"p-value from {settings.n_replicates} replicates can reach. Give at least "
            f"n_replicates={fewest}."
        )
    return replace(settings, alpha=level)


def _stop_if_dry(stays: Stays, first: Job, settings: Settings, notes: Notes) -> None:
    """A dry run describes the first transition, and lists the others."""
    told = notes.merged()
    counts = [f"{label(each)} ({count:,})" for each, count in stays.n_events.items()]
    told.add(f"The transitions and their events are {listing(counts, 50, quote=False)}.")
    own = HeldNotes(list(first.notes.entries))
    stop_if_dry(first.study, settled(first.study, settings, own), told.merged(own))
