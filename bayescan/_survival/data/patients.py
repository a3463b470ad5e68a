"""From a table of patients to a checked cohort."""

from __future__ import annotations

import math
from collections.abc import Hashable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, number_within
from bayescan._common.ids import id_key
from bayescan._space.sites.columns import coordinate_columns
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._space.sites.spread import warn_of_other_places
from bayescan._survival.data.cohort import Cohort, period_labels
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.doubts import (
    warn_of_barren_levels,
    warn_of_chained_rows,
    warn_of_regional_gaps,
)
from bayescan._survival.data.events import event_kinds
from bayescan._survival.data.excess import (
    life_table_of,
    population_columns,
    population_of,
    warn_of_implausible_rates,
)
from bayescan._survival.data.follow_up import (
    Spans,
    positive,
    read_spans,
    time_columns,
    time_label,
    time_unit,
)
from bayescan._survival.data.life_table import LifeTable
from bayescan._tables.columns.access import (
    as_finite,
    as_list,
    check_table,
    complete_rows,
    find_column,
    mapped,
    refuse_rows,
)
from bayescan._tables.columns.checks import warn_of_other_outcomes, warn_of_repeated_rows
from bayescan._tables.formula.design import Design, build_design, covariate_table, stratum_labels
from bayescan._tables.formula.syntax import formula_columns, formula_names

_MOST_STRATA = 200


def read_cohort(
    patients: Any, sites: Any, names: CohortColumns, notes: Notes
) -> tuple[Sites, Cohort]:
    names.check()
    life = life_table_of(names)
    table, sites, where = _on_the_map(check_table(patients, "patients"), sites, names, life, notes)
    times, event_col = time_columns(table, names), find_column(table, names.event_col, "event_col")
    strata = [find_column(table, name, "strata") for name in as_list(names.strata)]
    variables, cuts = (
        _variables(table, names, [*times.items(), ("event_col", event_col)]),
        _cuts(names),
    )
    ids = site_column(table, sites, where.site_col)
    expected = population_columns(table, names, life, ids.name)
    patient = [find_column(table, name, "subject_col") for name in as_list(names.subject_col)]
    place = [ids.name, *(coordinate_columns(table, where.x, where.y)[:2] if sites is None else [])]
    outcome_columns = [*times.values(), event_col, *patient]
    needed = [*outcome_columns, *strata, *expected.values(), *place]
    warn_of_repeated_rows(table, [*needed, *variables.values()], notes)
    needed += variables.values() if names.missing != "indicator" else []
    is_kept = _complete(table, needed, times, event_col, names, notes)
    whole, table = table, table if is_kept.all() else table[is_kept]
    sites, site = place_rows(
        table, site_column(table, sites, where.site_col), sites, where.coordinates, notes
    )
    subject = np.arange(len(table))
    if patient:
        subject = pd.factorize(mapped(table[patient[0]], id_key))[0]
        table = table.set_axis(pd.Index(table[patient[0]].to_numpy()))  # Errors then name patients.
    else:
        warn_of_chained_rows(table, times, notes)
    event, competing, outcome = event_kinds(table[event_col], names, notes)
    if not is_kept.all():
        warn_of_other_outcomes(whole[event_col], is_kept, notes)
        warn_of_other_places(ids, is_kept, sites, notes)
    covariates = covariate_table(table, variables, names.formula, notes)
    stratum, labels = stratum_labels(table, strata, notes)
    if len(labels) > _MOST_STRATA:
        raise InputError(
            f"strata makes {len(labels):,} groups, and the limit is {_MOST_STRATA}. Merge some."
        )
    spans, origin = read_spans(table, times, names, subject, (event, competing), notes)
    traits = [
        site,
        stratum,
        *(c for _, c in covariates.items()),
        *(table[expected[k]] for k in (life._by if life else [])),
    ]
    spans = positive(_merged(spans, traits), notes)
    warn_of_regional_gaps(covariates.iloc[spans.row], site[spans.row], sites, notes)
    spans = spans.cut(cuts) if len(cuts) else spans
    unit = time_unit(table, times, names)
    population = (
        population_of(table, expected, life, spans, (origin, unit), notes) if life else None
    )
    hazard = population.hazard(spans.exit) if population else np.zeros(len(spans.row))
    if "hazard" in expected and not population:
        hazard = as_finite(column := table[expected["hazard"]])
        refuse_rows(column, hazard < 0, "negative hazards", "Correct them.")
        hazard = hazard[spans.last]
    cohort = Cohort(
        site[spans.row], spans.entry, spans.exit, spans.event, stratum[spans.row], labels,
        list(map(str, strata)), _design(covariates.iloc[spans.row], spans, cuts, names, notes),
        len(sites), time_label(times, unit), str(ids.name), outcome, pd.factorize(spans.subject)[0],
        spans.competing, hazard, population, cuts,
    )  # fmt: skip
    _check_model(cohort, table.index[spans.row], notes)
    return sites, cohort.sorted()


def _on_the_map(
    table: pd.DataFrame, sites: Any, names: CohortColumns, life: LifeTable | None, notes: Notes
) -> tuple[pd.DataFrame, Any, Where]:
    where = Where(names.site_col, names.x, names.y, names.crs)
    table, sites, where = located(table, sites, where, names.missing == "drop", notes)
    wanted = [*formula_names(names.formula, known_columns(table, sites)), *as_list(names.strata)]
    wanted += life._by if life else []
    return with_map_columns(table, sites, where, wanted, notes), sites, where


def _cuts(names: CohortColumns) -> Array:
    cuts = [number_within("periods", cut, 0, math.inf, ends="()") for cut in as_list(names.periods)]
    return np.unique(np.array(cuts, float))


def _variables(
    table: pd.DataFrame, names: CohortColumns, roles: list[tuple[str, Hashable]]
) -> dict[str, Hashable]:
    """The formula's columns, without the `period` that is made here."""
    has_periods = bool(as_list(names.periods))
    if has_periods and "period" not in formula_names(names.formula, table.columns):
        raise InputError("periods needs a formula that uses period, as in 'age + stage:period'.")
    if has_periods and "period" in table:
        raise InputError("periods makes the variable period, and the table has one. Rename it.")
    variables = formula_columns(table, names.formula, ["period"] * has_periods)
    outcomes = [name for option, name in roles if option not in ("start_col", "entry_col")]
    if used := [name for name in variables.values() if name in outcomes]:
        raise InputError(
            f"The formula uses {listing(used)}, which is the outcome. To let an effect change with "
            "time, give periods=[30, 365] and a term such as 'age:period'."
        )
    return variables


def _complete(
    table: pd.DataFrame,
    needed: list[Hashable],
    times: dict[str, Hashable],
    event_col: Hashable,
    names: CohortColumns,
    notes: Notes,
) -> Array:
    """Which rows lack nothing. Those who are alive may lack an end, given a closing date."""
    gaps = table[list(dict.fromkeys(name for name in needed if name in table))].isna()
    if (
        "end_col" in times
        and (is_open := (gaps[times["end_col"]] & ~gaps[event_col]).to_numpy()).any()
    ):
        is_known = ~gaps[event_col].to_numpy()
        event, competing, _ = event_kinds(table[event_col][is_known], names, Notes())
        is_open[is_known] &= ~(event | competing)
        if names.closing_date is not None:
            gaps[times["end_col"]] &= ~is_open
            n_open = counted(is_open.sum(), "row")
            text = f"{n_open} without an end or an event ran to the closing date."
            notes.add(text, methods=text)
        elif names.missing != "drop":
            way_out = (
                "Give closing_date=, when follow-up ended; dropping survivors would bias the "
                "result."
            )
            refuse_rows(table[times["end_col"]], is_open, "no end, and no event,", way_out)
    way_out = "Give missing='drop' to leave those rows out"
    way_out += (
        "."
        if names.missing == "indicator"
        else ", or missing='indicator' to keep those that lack only covariates."
    )
    return complete_rows(gaps, names.missing == "drop", way_out, notes)


def _merged(spans: Spans, traits: list[Any]) -> Spans:
    """Join a patient's rows where nothing changes, so that splitting a row changes no result."""
    continues = spans.follows & (spans.entry == np.roll(spans.exit, 1)) & ~np.roll(spans.event, 1)
    for trait in traits if continues.any() else ():
        codes = pd.factorize(trait)[0][spans.row]
        continues &= codes == np.roll(codes, 1)
    return spans.joined(continues)


def _design(
    covariates: pd.DataFrame, spans: Spans, cuts: Array, names: CohortColumns, notes: Notes
) -> Design:
    if not len(cuts):
        return build_design(covariates, names.formula, notes)
    period = np.searchsorted(cuts, spans.exit)
    labels, events = period_labels(cuts), np.bincount(period, spans.event, len(cuts) + 1)
    if barren := [label for label, count in zip(labels, events, strict=True) if not count]:
        raise InputError(
            f"There are no events in the period {listing(barren)}. Give fewer periods."
        )
    covariates = covariates.assign(period=pd.Categorical.from_codes(period, labels))
    return build_design(covariates, names.formula, notes, absorbed="period")


def _check_model(cohort: Cohort, labels: pd.Index, notes: Notes) -> None:
    """`labels` name the rows."""
    cohort.check()
    warn_of_barren_levels(cohort.design.covariates, cohort.event, notes)
    if cohort.outcome == "excess":
        warn_of_implausible_rates(cohort, notes)
    if cohort.outcome == "competing" and (late := labels[cohort.entry > 0].unique()).size:
        raise InputError(
            "competing_value cannot be combined with delayed entry, covariates that change or "
            f"moves ({listing(late)}): Fine and Gray's model would need to know them after a "
            "competing event. Model the cause-specific hazard, with event_value alone."
        )
    if cohort.outcome == "recurrent" and cohort.has_movers:
        moves = pd.Series(cohort.site).groupby(cohort.subject).transform("nunique").to_numpy() > 1
        raise InputError(
            "recurrent=True cannot be combined with patients who move "
            f"({listing(labels[moves].unique())}), "
            "since a patient's frailty lies within one site's. Give each patient one site."
        )
