"""From a table of patients to a checked cohort."""

from __future__ import annotations

import math
from collections.abc import Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, counted, listing, number_within
from bayescan._common.ids import id_key
from bayescan._common.limits import MAX_STRATA
from bayescan._space.sites.columns import coordinate_columns
from bayescan._space.sites.joins import Where, known_columns, located, with_map_columns
from bayescan._space.sites.placing import place_rows, site_column
from bayescan._space.sites.sites import Sites
from bayescan._space.sites.spread import warn_of_other_places
from bayescan._survival.data.case_weights import sampling_weights, weighted_rows
from bayescan._survival.data.cohort import Cohort, period_labels
from bayescan._survival.data.columns import CohortColumns
from bayescan._survival.data.doubts import (
    warn_of_barren_levels,
    warn_of_chained_rows,
    warn_of_events_at_the_end,
    warn_of_regional_gaps,
)
from bayescan._survival.data.events import is_coding_assumed, read_endings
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
from bayescan._survival.data.restating import restate
from bayescan._survival.imputation.chained import Known
from bayescan._survival.imputation.completions import Completions
from bayescan._survival.imputation.stacked import unstacked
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
from bayescan._tables.columns.labels import Labels, labels_of, warn_of_unknown_codes
from bayescan._tables.formula.covariates import covariate_table, stratum_labels
from bayescan._tables.formula.design import Design, build_design
from bayescan._tables.formula.groups import group_columns, group_table, refuse_missing_groups
from bayescan._tables.formula.syntax import formula_columns, formula_names


@dataclass(frozen=True)
class _Roles:
    """The table's columns, by what they are for.

    `times` are by option, `variables` and `groups` by their names in the formula, and `population`
    as in `population_columns`. `patient` and `weight` have the column of subject_col and of
    case_weight_col, if there is one.
    """

    times: dict[str, Hashable]
    event: Hashable
    strata: list[Hashable]
    variables: dict[str, Hashable]
    groups: dict[str, Hashable]
    population: dict[Hashable, Hashable]
    patient: list[Hashable]
    place: list[Hashable]
    weight: list[Hashable]

    @property
    def essential(self) -> list[Hashable]:
        """Those that no row can do without: all but the covariates."""
        outcome = [*self.times.values(), self.event, *self.patient, *self.weight]
        groups = self.groups.values()
        return [*outcome, *self.strata, *groups, *self.population.values(), *self.place]


def read_cohort(
    patients: Any, sites: Any, names: CohortColumns, notes: Notes
) -> tuple[Sites, Cohort]:
    names.check()
    life = life_table_of(names)
    whole, sites, where = _on_the_map(check_table(patients, "patients"), sites, names, life, notes)
    roles = _roles(whole, sites, where, names, life)
    cuts = _cuts(names)
    stacked = whole
    stack = None
    if names.imputation_col is not None:
        number_col = find_column(whole, names.imputation_col, "imputation_col")
        stack = unstacked(whole, number_col, roles.essential, list(roles.variables.values()))
        whole = whole.iloc[stack.imputed[0]]
    all_ids = site_column(whole, sites, where.site_col)

    # The rows that can be used, with their sites and their patients.
    warn_of_repeated_rows(whole, [*roles.essential, *roles.variables.values()], notes)
    event_labels = labels_of(patients, roles.event)
    is_kept = _complete(whole, roles, event_labels, names, notes)
    used = np.flatnonzero(is_kept)
    if roles.weight:
        used = used[weighted_rows(whole[roles.weight[0]].iloc[used], names.case_weights, notes)]
    table = whole if is_kept.all() and not roles.weight else whole.iloc[used]
    ids = site_column(table, sites, where.site_col)
    sites, site = place_rows(table, ids, sites, where.coordinates, notes)
    if roles.patient:
        patient_ids = table[roles.patient[0]]
        subject = pd.factorize(mapped(patient_ids, id_key))[0]
        table = table.set_axis(pd.Index(patient_ids.to_numpy()))  # Errors then name patients.
    else:
        subject = np.arange(len(table))
        warn_of_chained_rows(table, roles.times, notes)

    # What each row says.
    endings = read_endings(table[roles.event], event_labels, names, notes)
    if not is_kept.all():
        warn_of_other_outcomes(whole[roles.event], is_kept, notes)
        warn_of_other_places(all_ids, is_kept, sites, notes)
    formula = names.parsed.covariates
    if stack is None:
        completions = Completions.single(covariate_table(table, roles.variables, formula, notes))
    else:
        completions = Completions.of_stack(
            stacked, stack.take(used), roles.variables, formula, notes
        )
    groups = group_table(table, roles.groups, notes)
    stratum, strata = _strata(table, roles.strata, notes)

    # From here on, the cohort's rows are spans of time, and `spans.row` leads back to the table.
    spans, origin = read_spans(table, roles.times, names, subject, endings, notes)
    traits = [site, stratum, *(table[name] for name in roles.weight)]
    traits += [column for frame in (*completions.tables, groups) for _, column in frame.items()]
    if life is not None:
        traits += [table[roles.population[key]] for key in life._by]
    spans = positive(_merged(spans, traits), notes)
    weight = np.ones(len(table))
    if roles.weight and names.case_weights == "sampling":
        weight = sampling_weights(table[roles.weight[0]], notes)
    if names.missing == "impute":
        codes = [column.cat.codes.to_numpy(np.int64) for _, column in groups.items()]
        known = Known(spans, site, stratum, codes, np.log(weight))
        completions = completions.imputed(formula, known, sites, names.n_imputations, notes)
    warn_of_regional_gaps(completions.tables[0].iloc[spans.row], site[spans.row], sites, notes)
    if len(cuts):
        spans = spans.cut(cuts)
    unit = time_unit(table, roles.times, names)
    if life is None:
        population = None
        population_hazard = _given_hazard(table, roles.population, spans)
    else:
        population = population_of(table, roles.population, life, spans, (origin, unit), notes)
        population_hazard = population.hazard(spans.exit)

    design = _design(completions.take(spans.row), spans, cuts, formula, notes)
    cohort = Cohort(
        site=site[spans.row],
        entry=spans.entry,
        exit=spans.exit,
        event=spans.event,
        stratum=stratum[spans.row],
        strata=strata,
        strata_cols=list(map(str, roles.strata)),
        design=design.with_terms(names.parsed, groups.iloc[spans.row]),
        n_sites=len(sites),
        time_label=time_label(roles.times, unit),
        site_label=str(all_ids.name),
        outcome=endings.outcome,
        subject=pd.factorize(spans.subject)[0],
        competing=spans.competing,
        population_hazard=population_hazard,
        population=population,
        cuts=cuts,
        weight=weight[spans.row],
        source=spans.row,
        labels=_plain_labels(table.index)[spans.row],
        event_words=endings.in_words(roles.event),
    )
    _check_model(cohort, table.index[spans.row], notes)
    quantities = [column for name, column in roles.variables.items() if name in cohort.design.terms]
    for name in [*roles.times.values(), *quantities]:
        warn_of_unknown_codes(table[name], labels_of(patients, name), notes)
    if is_coding_assumed(names) and not names.recurrent:
        end_col = roles.times.get("end_col", roles.times.get("duration_col"))
        warn_of_events_at_the_end(table[end_col], table[roles.event], endings.event, notes)
    restate(cohort, roles.event, endings, unit, notes)
    return sites, cohort.sorted()


def _plain_labels(labels: pd.Index) -> pd.Index:
    """Whole numbers or text, which every saved file and every version of ArviZ can hold."""
    if labels.dtype.kind in "iu":
        return pd.Index(labels.to_numpy(np.int64))
    return pd.Index(list(map(id_key, labels)), dtype=object)


def _on_the_map(
    table: pd.DataFrame, sites: Any, names: CohortColumns, life: LifeTable | None, notes: Notes
) -> tuple[pd.DataFrame, Any, Where]:
    where = Where(names.site_col, names.x, names.y, names.crs)
    table, sites, where = located(table, sites, where, names.missing == "drop", notes)
    wanted = formula_names(names.parsed.covariates, known_columns(table, sites))
    wanted += [*names.parsed.group_names, *as_list(names.strata)]
    if life is not None:
        wanted += map(str, life._by)
    return with_map_columns(table, sites, where, wanted, notes), sites, where


def _roles(
    table: pd.DataFrame, sites: Any, where: Where, names: CohortColumns, life: LifeTable | None
) -> _Roles:
    times = time_columns(table, names)
    event = find_column(table, names.event_col, "event_col")
    strata = [find_column(table, name, "strata") for name in as_list(names.strata)]
    ends = [times[option] for option in ("duration_col", "end_col") if option in times]
    variables = _variables(table, names, outcomes=[*ends, event])
    site_col = site_column(table, sites, where.site_col).name
    population = population_columns(table, names, life, site_col)
    patient = [find_column(table, name, "subject_col") for name in as_list(names.subject_col)]
    place = [site_col]
    if sites is None:
        x, y, _ = coordinate_columns(table, where.x, where.y)
        place += [x, y]
    groups = group_columns(table, names.parsed)
    weight = [
        find_column(table, name, "case_weight_col") for name in as_list(names.case_weight_col)
    ]
    return _Roles(times, event, strata, variables, groups, population, patient, place, weight)


def _cuts(names: CohortColumns) -> Array:
    cuts = [number_within("periods", cut, 0, math.inf, ends="()") for cut in as_list(names.periods)]
    return np.unique(np.array(cuts, float))


def _variables(
    table: pd.DataFrame, names: CohortColumns, outcomes: list[Hashable]
) -> dict[str, Hashable]:
    """The formula's columns, without the `period` that is made here."""
    has_periods = bool(as_list(names.periods))
    if has_periods and "period" not in formula_names(names.parsed.covariates, table.columns):
        raise InputError("periods needs a formula that uses period, as in 'age + stage:period'.")
    if has_periods and "period" in table:
        raise InputError("periods makes the variable period, and the table has one. Rename it.")
    made_here = ["period"] if has_periods else []
    variables = formula_columns(table, names.parsed.covariates, made_here)
    used = [name for name in variables.values() if name in outcomes]
    if used:
        raise InputError(
            f"The formula uses {listing(used)}, which is the outcome. To let an effect change with "
            "time, write a term such as over_time(age)."
        )
    return variables


def _complete(
    table: pd.DataFrame, roles: _Roles, event_labels: Labels, names: CohortColumns, notes: Notes
) -> Array:
    """Which rows lack nothing. Those who are alive may lack an end, given a closing date."""
    if names.missing != "drop":
        refuse_missing_groups(table, roles.groups)
    needed = roles.essential
    way_out = "Give missing='drop' to leave those rows out"
    if names.missing == "impute":
        way_out = "Only covariates are imputed. Complete those rows, or leave them out of the table"
    elif names.missing != "indicator" and names.imputation_col is None:
        needed += roles.variables.values()
        way_out += ", or missing='indicator' or 'impute' to keep those that lack only covariates"
    gaps = table[list(dict.fromkeys(name for name in needed if name in table))].isna()
    if "end_col" in roles.times:
        end_col = roles.times["end_col"]
        gaps[end_col] &= ~_open_ended(
            table[end_col], table[roles.event], event_labels, names, notes
        )
    return complete_rows(gaps, names.missing == "drop", f"{way_out}.", notes)


def _open_ended(
    ends: pd.Series, status: pd.Series, labels: Labels, names: CohortColumns, notes: Notes
) -> Array:
    """Which rows have no end and no event, and run to the closing date."""
    has_status = status.notna().to_numpy()
    is_open = ends.isna().to_numpy() & has_status
    if not is_open.any():
        return is_open
    endings = read_endings(status[has_status], labels, names, notes)
    is_open[has_status] &= ~(endings.event | endings.competing)
    if names.closing_date is not None:
        text = (
            f"{counted(is_open.sum(), 'row')} without an end or an event ran to the closing date."
        )
        notes.add(text, methods=text)
        return is_open
    if names.missing != "drop":
        way_out = (
            "Give closing_date=, when follow-up ended; dropping survivors would bias the result."
        )
        refuse_rows(ends, is_open, "no end, and no event,", way_out)
    return np.zeros(len(ends), bool)


def _strata(table: pd.DataFrame, columns: list[Hashable], notes: Notes) -> tuple[Array, list[str]]:
    stratum, labels = stratum_labels(table, columns, notes)
    if len(labels) > MAX_STRATA:
        raise InputError(
            f"strata makes {len(labels):,} groups, and the limit is {MAX_STRATA}. Merge some."
        )
    return stratum, labels


def _given_hazard(table: pd.DataFrame, columns: dict[Hashable, Hashable], spans: Spans) -> Array:
    """The population's hazard at each span's exit: from population_hazard_col, or else 0."""
    if "hazard" not in columns:
        return np.zeros(len(spans.row))
    column = table[columns["hazard"]]
    hazard = as_finite(column)
    refuse_rows(column, hazard < 0, "negative hazards", "Correct them.")
    return hazard[spans.last]


def _merged(spans: Spans, traits: list[Any]) -> Spans:
    """Join a patient's rows where nothing changes, so that splitting a row changes no result."""
    continues = spans.follows & (spans.entry == np.roll(spans.exit, 1)) & ~np.roll(spans.event, 1)
    if not continues.any():
        return spans
    for trait in traits:
        codes = pd.factorize(trait)[0][spans.row]
        continues &= codes == np.roll(codes, 1)
    return spans.joined(continues)


def _design(
    completions: Completions, spans: Spans, cuts: Array, formula: str | None, notes: Notes
) -> Design:
    tables = completions.tables
    is_imputed = completions.is_imputed
    absorbed = None
    if len(cuts):
        absorbed = "period"
        period = _periods(spans, cuts)
        tables = [table.assign(period=period) for table in tables]
        is_imputed = np.column_stack([is_imputed, np.zeros(len(is_imputed), bool)])
    design = build_design(tables[0], formula, notes, absorbed)
    return design.with_imputations(tables, is_imputed, absorbed) if is_imputed.any() else design


def _periods(spans: Spans, cuts: Array) -> pd.Categorical:
    period = np.searchsorted(cuts, spans.exit)
    labels = period_labels(cuts)
    n_events = np.bincount(period, spans.event, len(cuts) + 1)
    barren = [label for label, count in zip(labels, n_events, strict=True) if not count]
    if barren:
        raise InputError(
            f"There are no events in the period {listing(barren)}. Give fewer periods."
        )
    return pd.Categorical.from_codes(period, labels)


def _check_model(cohort: Cohort, labels: pd.Index, notes: Notes) -> None:
    """`labels` name the rows."""
    cohort.check()
    warn_of_barren_levels(cohort.design.covariates, cohort.event, notes)
    if cohort.outcome == "excess":
        warn_of_implausible_rates(cohort, notes)
    if cohort.outcome == "competing" and (cohort.entry > 0).any():
        late = labels[cohort.entry > 0].unique()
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
