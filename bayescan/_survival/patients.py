"""From a table of patients to a checked cohort."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import InputError, Notes, choice, counted, listing
from bayescan._common.ids import id_key
from bayescan._space.placing import place_rows, site_column
from bayescan._space.sites import Sites, coordinate_columns
from bayescan._survival.cohort import Cohort
from bayescan._tables.columns import (
    TRUTH_WORDS,
    as_dates,
    as_finite,
    check_table,
    find_column,
    holds_dates,
    refuse_rows,
    without_missing,
)
from bayescan._tables.design import (
    MISSING_LEVEL,
    build_design,
    covariate_table,
    formula_columns,
    stratum_labels,
)

_TRUTH = {word: str(1 - i) for pair in TRUTH_WORDS for i, word in enumerate(pair)}
_MOST_STRATA = 200


@dataclass(kw_only=True)
class CohortColumns:
    """How a table describes patients; see `scan_survival`."""

    duration_col: Hashable | None = None
    event_col: Hashable | None = None
    site_col: Hashable | None = None
    formula: str | None = None
    event_value: Any = None
    entry_col: Hashable | None = None
    start_col: Hashable | None = None
    end_col: Hashable | None = None
    strata: Hashable | Sequence[Hashable] | None = None
    missing: str = "raise"
    x: Hashable | None = None
    y: Hashable | None = None
    crs: Any = None


def read_cohort(
    patients: Any, sites: Any, names: CohortColumns, notes: Notes
) -> tuple[Sites, Cohort]:
    table = check_table(patients, "patients")
    missing = choice("missing", names.missing, ("raise", "drop", "indicator"))
    times, event_col = _time_columns(table, names), find_column(table, names.event_col, "event_col")
    listed = names.strata if isinstance(names.strata, list | tuple) else [names.strata]
    strata = [find_column(table, name, "strata") for name in listed if name is not None]
    variables = formula_columns(table, names.formula)
    needed = [*times.values(), event_col, *strata, site_column(table, sites, names.site_col).name]
    needed += coordinate_columns(table, names.x, names.y)[:2] if sites is None else []
    needed += variables.values() if missing != "indicator" else []
    way_out = "Give missing='drop' to leave those rows out"
    way_out += (
        "."
        if missing == "indicator"
        else ", or missing='indicator' to keep those that lack only covariates."
    )
    table = without_missing(
        table, [c for c in needed if c in table], missing == "drop", way_out, notes
    )
    entry, exit_, label = _follow_up(table, times, notes)
    event = _events(table[event_col], names.event_value, notes)
    ids = site_column(table, sites, names.site_col)
    sites, site = place_rows(table, ids, sites, (names.x, names.y, names.crs), notes)
    design = build_design(covariate_table(table, variables), names.formula, notes)
    stratum, labels = stratum_labels(table, strata)
    if len(labels) > _MOST_STRATA:
        raise InputError(
            f"strata makes {len(labels):,} groups, and the limit is {_MOST_STRATA}. Merge some."
        )
    cohort = Cohort(
        site,
        entry,
        exit_,
        event,
        stratum,
        labels,
        list(map(str, strata)),
        design,
        len(sites),
        label,
        str(ids.name),
    )
    cohort.check()
    _warn_of_barren_levels(design.covariates, event, notes)
    return sites, cohort.sorted()


def _time_columns(table: pd.DataFrame, names: CohortColumns) -> dict[str, Hashable]:
    has_dates = names.start_col is not None or names.end_col is not None
    if has_dates and names.duration_col is not None:
        raise InputError("Give duration_col, or start_col and end_col, but not both.")
    options = ["start_col", "end_col"] if has_dates else ["duration_col"]
    options += ["entry_col"] * (names.entry_col is not None)
    return {option: find_column(table, getattr(names, option), option) for option in options}


def _follow_up(
    table: pd.DataFrame, times: dict[str, Hashable], notes: Notes
) -> tuple[Array, Array, str]:
    """The times of entry and exit, and what to call their axis."""
    columns = {option: table[name] for option, name in times.items()}
    if "duration_col" in columns:
        exit_, label = as_finite(columns["duration_col"]), str(times["duration_col"])
        refuse_rows(
            columns["duration_col"], exit_ < 0, "negative times", "Correct or remove those rows."
        )
    else:
        exit_ = _since(columns["end_col"], columns["start_col"])
        label = (
            f"{'days' if holds_dates(columns['start_col']) else 'time'} since {times['start_col']}"
        )
        problem = f"an end before the start in {times['start_col']!r}"
        refuse_rows(columns["end_col"], exit_ < 0, problem, "Correct or remove those rows.")
    entry = np.zeros(len(table))
    if (late := columns.get("entry_col")) is not None:
        start = columns.get("start_col")
        is_on_calendar = start is not None and holds_dates(late) == holds_dates(start)
        entry = _since(late, start) if is_on_calendar else as_finite(late)
        refuse_rows(late, entry < 0, "entries before time zero", "Set them to the start.")
        refuse_rows(
            late,
            (entry >= exit_) & (entry > 0),
            "entry at or after exit",
            "Correct or remove those rows.",
        )
    if not exit_.any():
        raise InputError(f"Every duration is zero. Check {listing(list(times.values()))}.")
    if n_zero := (exit_ == 0).sum():
        half = exit_[exit_ > 0].min() / 2
        notes.add(
            f"Counted {counted(n_zero, 'zero duration')} as {half:.3g}, half the smallest "
            "positive one."
        )
        exit_ = np.where(exit_ > 0, exit_, half)
    return entry, exit_, label


def _since(end: pd.Series, start: pd.Series) -> Array:
    if holds_dates(end) or holds_dates(start):
        return (as_dates(end).to_numpy() - as_dates(start).to_numpy()) / np.timedelta64(1, "D")
    # Rounded, so that durations which tie on paper tie here.
    ends, starts = as_finite(end), as_finite(start)
    return np.round(ends - starts, 12 - int(np.ceil(np.log10(np.abs(ends).max() + 1e-30))))


def _code(value: Any) -> str:
    key = id_key(value).casefold()
    return _TRUTH.get(key, key)


def _events(column: pd.Series, event_value: Any, notes: Notes) -> Array:
    positions, distinct = pd.factorize(column)
    codes = np.array([_code(value) for value in distinct])
    if event_value is None:
        refuse_rows(
            column,
            ~np.isin(codes, ["0", "1"])[positions],
            "events coded other than 0/1 or true/false",
            f"Its codes are {listing(distinct)}. Say which is the event with event_value=.",
        )
        events = (codes == "1")[positions]
    else:
        wanted = list(event_value) if pd.api.types.is_list_like(event_value) else [event_value]
        if absent := [value for value in wanted if _code(value) not in codes]:
            raise InputError(
                f"Column {column.name!r} has no events of event_value={listing(absent)}. "
                f"Its codes are {listing(distinct, 10)}."
            )
        is_event = np.isin(codes, [_code(value) for value in wanted])
        if len(others := sorted(map(id_key, distinct[~is_event]))) > 1:
            notes.add(
                f"The hazard is specific to {listing(wanted)}: codes {listing(others)} count "
                "as censored."
            )
        events = is_event[positions]
    if not events.any():
        raise InputError(f"Column {column.name!r} has no events. Check it, or give event_value=.")
    return events


def _warn_of_barren_levels(covariates: pd.DataFrame, event: Array, notes: Notes) -> None:
    for name, column in covariates.items():
        is_discrete = isinstance(column.dtype, pd.CategoricalDtype) or column.nunique() <= 10
        levels = column.astype(object) if is_discrete else pd.Series("known", column.index)
        events = (
            pd.Series(event)
            .groupby(levels.map(id_key, na_action="ignore").fillna(MISSING_LEVEL).to_numpy())
            .sum()
        )
        if len(barren := events.index[events == 0]):
            notes.warn(
                f"Covariate {name!r} has no events at level {listing(barren)}, so that level's "
                "hazard ratio cannot be estimated. Merge it with another."
            )
