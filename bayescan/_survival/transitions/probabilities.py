"""Tables of state probabilities: for single patients, and standardised over many."""

from __future__ import annotations

import heapq
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._survival.prediction.forecast import band
from bayescan._survival.transitions.chain import Chain, Patients

_MOST_AT_ONCE = 5_000_000  # Draws times patients times steps times transitions.
_N_STEPS = 40
_COLUMNS = [
    "probability", "lower", "upper", "time_in_state", "time_in_state_lower", "time_in_state_upper",
]  # fmt: skip


def _bands(draws: Array) -> Array:
    """A row for each combination of the axes between the draws and the two quantities."""
    return band(draws).reshape(-1, len(_COLUMNS))


def _table(keys: dict[str, Any], chain: Chain, times: Array, bands: list[Array]) -> pd.DataFrame:
    levels = keys | {"time": times, "state": pd.Index(chain.states, dtype=object)}
    positions = np.indices([len(values) for values in levels.values()]).reshape(len(levels), -1)
    table = pd.DataFrame(np.concatenate(bands), columns=_COLUMNS)
    for place, (name, values) in enumerate(levels.items()):
        table.insert(place, name, values[positions[place]])
    return table


def by_patient(chain: Chain, patients: Patients, labels: pd.Index, times: Array) -> pd.DataFrame:
    knots = chain.knots(times)
    n_at_once = max(1, _MOST_AT_ONCE // (chain.n_draws * len(knots) * len(patients)))
    bands = []
    for first in range(0, len(labels), n_at_once):
        rows = np.arange(first, min(first + n_at_once, len(labels)))
        hazards = chain.hazards([subjects.take(rows) for subjects in patients], knots)
        bands.append(_bands(chain.follow(hazards, knots, times)))
    return _table({"patient": labels.to_flat_index()}, chain, times, bands)


def standardised(
    chain: Chain,
    patients: Patients,
    weights: Array,
    times: Array,
    n_stand_ins: int,
    areas: tuple[str, Mapping[Any, Array]] | None,
) -> pd.DataFrame:
    """The patients' mean probabilities: where they live, or had they all lived in each area.

    `areas` are a column's name, and for each of its values the sites' shares of that area.
    """
    if areas is not None:
        patients = [subjects.at_site(0) for subjects in patients]
    checkpoints = times.max() * np.array([0.2, 1])
    risks = np.log(chain.typical_hazards(patients, checkpoints) + 1e-12)
    rows, shares = stand_ins(risks, weights, n_stand_ins)
    patients = [subjects.take(rows) for subjects in patients]
    knots = chain.knots(times, _N_STEPS)
    hazards = chain.hazards(patients, knots)

    def mean_with(ratios: Array | None) -> Array:
        return _bands(np.tensordot(chain.follow(hazards, knots, times, ratios), shares, (1, 0)))

    if areas is None:
        return _table({}, chain, times, [mean_with(None)])
    name, site_shares = areas
    bands = [mean_with(chain.ratios_in(each, patients)) for each in site_shares.values()]
    return _table({name: pd.Index(list(site_shares), tupleize_cols=False)}, chain, times, bands)


def stand_ins(risks: Array, weights: Array, most: int) -> tuple[Array, Array]:
    """At most so many patients who stand for all, and the share that each stands for.

    `risks` has a row for each patient. The most varied group is halved, again and again, and each
    group is then represented by the patient nearest to its centre. The order of rows plays no part.
    """
    distinct, firsts, kinds = np.unique(
        risks.round(7), axis=0, return_index=True, return_inverse=True
    )
    weights = np.bincount(kinds.ravel(), weights) / weights.sum()

    def deviations(group: Array) -> Array:
        return distinct[group] - np.average(distinct[group], axis=0, weights=weights[group])

    def entry(group: Array) -> tuple[float, int, Array]:
        spread = weights[group] @ (deviations(group) ** 2).sum(axis=1) if len(group) > 1 else 0
        return -spread, group[0], group

    groups = [entry(np.flatnonzero(weights))]
    while len(groups) < most and groups[0][0] < 0:
        group = heapq.heappop(groups)[2]
        offsets = deviations(group)
        along = offsets[:, (weights[group] @ offsets**2).round(12).argmax()]
        # The cut is at the mean, 0, unless rounding would leave one side of it empty.
        second_largest = np.unique(along)[-2:][0]
        is_above = along > min(max(0, along.min()), second_largest)
        if not is_above.any():  # The patients differ by rounding alone.
            heapq.heappush(groups, (0, group[0], group))
            continue
        heapq.heappush(groups, entry(group[is_above]))
        heapq.heappush(groups, entry(group[~is_above]))
    central = [
        group[(deviations(group) ** 2).sum(axis=1).round(12).argmin()] for *_, group in groups
    ]
    return firsts[central], np.array([weights[group].sum() for *_, group in groups])
