"""Multiple imputation by chained equations (van Buuren and Groothuis-Oudshoorn 2011).

Each incomplete covariate is drawn in turn, given the others, the outcome and the place. The outcome
enters as the event and the Nelson-Aalen hazard (White and Royston 2009). The place enters as random
effects of regions, sites and groups. Without those, a region's covariates would be drawn towards
the map's, and its frailties would take up the difference. The imputers of scikit-learn and
statsmodels have no such effects, and no categories of several levels.

The seed is fixed and the rows are put in order first, so the imputations depend on the data alone.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, canonical_order
from bayescan._common.errors import InputError
from bayescan._common.threads import serial_blas, stream
from bayescan._space.sites.sites import Sites
from bayescan._survival.data.follow_up import Spans
from bayescan._survival.imputation.regressions import Predictors, drawn_categories, matched_numbers
from bayescan._tables.formula.syntax import is_categorical_in

_N_SWEEPS = 8
_FEWEST_OBSERVED = 10
_MOST_LEVELS = 30


@dataclass(frozen=True, eq=False)
class Known:
    """What is known of each patient besides the covariates. All but `spans` are by table row."""

    spans: Spans
    site: Array
    stratum: Array
    groups: list[Array]
    log_weight: Array


def imputed_tables(
    covariates: pd.DataFrame, formula: str | None, known: Known, sites: Sites, count: int
) -> list[pd.DataFrame]:
    """So many completed copies of the covariates."""
    is_category = [_is_category(column, formula) for _, column in covariates.items()]
    values = np.column_stack([_as_numbers(column) for _, column in covariates.items()])
    _check(covariates, is_category)

    # Rows without any time at risk have no span. They take part, as censored at 0.
    spans = known.spans
    outcome = np.zeros((len(values), 3))
    hazard = _nelson_aalen(spans, known.stratum[spans.row])
    outcome[spans.row] = np.column_stack([spans.event, spans.competing, hazard])
    times = np.zeros((len(values), 2))
    times[spans.row] = np.column_stack([spans.exit, spans.entry])

    gaps_last = np.nan_to_num(values, nan=np.finfo(float).max)
    keys = [times, outcome[:, :2], known.stratum, *known.groups, known.log_weight, gaps_last]
    order = canonical_order(known.site, *keys)
    fixed = _standardised(
        outcome[order], _indicators(known.stratum[order]), known.log_weight[order]
    )
    groupings = [_regions(sites)[known.site], *known.groups, known.site]
    predictors = Predictors(
        np.column_stack([np.ones(len(order)), fixed]), [levels[order] for levels in groupings]
    )

    tables = []
    with serial_blas():
        for number in range(count):
            completed = np.empty_like(values)
            completed[order] = _chain(values[order], is_category, predictors, stream(0, number))
            tables.append(_as_table(completed, covariates))
    return tables


def _is_category(column: pd.Series, formula: str | None) -> bool:
    is_declared = column.dtype == "category" or is_categorical_in(formula, column.name)
    return is_declared or column.nunique() == 2


def _as_numbers(column: pd.Series) -> Array:
    if column.dtype == "category":
        return np.where(column.isna(), np.nan, column.cat.codes)
    return column.to_numpy(float)


def _as_table(values: Array, like: pd.DataFrame) -> pd.DataFrame:
    table = like.copy()
    for numbers, (name, column) in zip(values.T, like.items(), strict=True):
        if column.dtype == "category":
            table[name] = pd.Categorical.from_codes(numbers.astype(int), column.cat.categories)
        elif column.hasnans:
            table[name] = numbers
    return table


def _check(covariates: pd.DataFrame, is_category: list[bool]) -> None:
    for has_levels, (name, column) in zip(is_category, covariates.items(), strict=True):
        if column.hasnans and column.count() < _FEWEST_OBSERVED:
            raise InputError(
                f"Covariate {name!r} is known in only {column.count()} rows, too few to impute the "
                "others from. Leave it out of the formula."
            )
        if column.hasnans and has_levels and column.nunique() > _MOST_LEVELS:
            raise InputError(
                f"Covariate {name!r} has {column.nunique()} levels, and at most {_MOST_LEVELS} can "
                "be imputed. Group its levels, or give missing='indicator'."
            )


def _nelson_aalen(spans: Spans, stratum: Array) -> Array:
    """Each patient's cumulative hazard over their time at risk, in their stratum."""
    hazard = np.zeros(len(stratum))
    for number in np.unique(stratum):
        own = stratum == number
        entry = spans.entry[own]
        exit_ = spans.exit[own]
        times, n_events = np.unique(exit_[spans.event[own]], return_counts=True)
        at_risk = np.searchsorted(np.sort(entry), times) - np.searchsorted(np.sort(exit_), times)
        curve = np.append(0, np.cumsum(n_events / at_risk))
        hazard[own] = curve[np.searchsorted(times, exit_, "right")]
        hazard[own] -= curve[np.searchsorted(times, entry, "right")]
    return hazard


def _regions(sites: Sites) -> Array:
    """About √n compact regions of n sites, by halving each along its longest side in turn."""
    places = sites._cartesian
    region = np.zeros(len(places), np.int64)
    for _ in range(round(np.log2(len(places)) / 2)):
        halves = 2 * region
        for number in np.unique(region):
            own = places[region == number]
            along = own[:, np.ptp(own, axis=0).argmax()]
            halves[region == number] += along > np.median(along)
        region = halves
    return region


def _indicators(levels: Array) -> Array:
    return levels[:, None] == np.unique(levels)[1:]


def _standardised(*parts: Array) -> Array:
    """The columns that vary."""
    columns = np.column_stack(parts).astype(float)
    columns = columns[:, np.ptp(columns, axis=0) > 0]
    return (columns - columns.mean(axis=0)) / columns.std(axis=0)


def _chain(
    values: Array, is_category: list[bool], fixed: Predictors, rng: np.random.Generator
) -> Array:
    """One completed copy of `values`, which has NaN in its gaps."""
    is_missing = np.isnan(values)
    incomplete = np.flatnonzero(is_missing.any(axis=0)).tolist()
    values = values.copy()
    for j in incomplete:
        gaps = is_missing[:, j]
        values[gaps, j] = rng.choice(values[~gaps, j], gaps.sum())

    def as_predictor(j: int) -> Array:
        return _standardised(_indicators(values[:, j]) if is_category[j] else values[:, j])

    blocks = [as_predictor(j) for j in range(values.shape[1])]
    for _ in range(_N_SWEEPS if len(incomplete) > 1 else 1):
        for j in incomplete:
            columns = np.column_stack([fixed.columns, *blocks[:j], *blocks[j + 1 :]])
            draw = drawn_categories if is_category[j] else matched_numbers
            gaps = is_missing[:, j]
            values[gaps, j] = draw(values[:, j], gaps, fixed._replace(columns=columns), rng)
            blocks[j] = as_predictor(j)
    return values
