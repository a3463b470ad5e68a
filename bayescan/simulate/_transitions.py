"""Simulated stays on dialysis and with a transplant."""

from __future__ import annotations

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import InputError, listing, number_within
from bayescan._common.threads import seed_of, stream
from bayescan._space.sites.sites import Sites
from bayescan._survival.transitions.states import Transition, find_transition
from bayescan.simulate._survival import survival

# For each transition: the yearly hazard at 60 years of age, and its log ratio for each year more.
_HAZARDS: dict[Transition, tuple[float, float]] = {
    ("dialysis", "transplant"): (0.15, -0.03),
    ("dialysis", "death"): (0.15, 0.04),
    ("transplant", "death"): (0.06, 0.04),
}


def transitions(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float | Mapping[Any, float] = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    follow_up: float = 10.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients who start dialysis, may get a transplant, and may die in either state.

    The table has a row for each stay, with ``id``, ``site``, ``age``, the states ``from`` and
    ``to``, and the years since dialysis began at its ``start`` and at its end, ``years``. At the
    age of 60, the yearly hazards are 0.15 for a transplant, 0.15 for death on dialysis and 0.06 for
    death after a transplant. Each year of age adds -0.03, 0.04 and 0.04 to their logs.

    Parameters
    ----------
    n_patients, cluster, sigma2, rho, rng
        As for `survival`. Each transition has frailties of its own.
    effect : float or mapping
        The log of the cluster's hazard ratio for a transplant; or a mapping from transitions.
    follow_up : float
        Patients are censored between half this time and all of it.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> sorted(set(bs.simulate.transitions(bs.simulate.grid(3, 3), rng=1)["to"]))
    ['censored', 'death', 'transplant']
    """
    random = stream(seed_of(rng), 1)
    follow_up = number_within("follow_up", follow_up, 0, math.inf, ends="()")
    if not isinstance(effect, Mapping):
        effect = {("dialysis", "transplant"): effect}
    effects = {find_transition(name, _HAZARDS, "effect"): size for name, size in effect.items()}
    if len(effects) < len(effect):
        raise InputError(f"effect names a transition twice, in {listing(list(effect))}.")
    members = None if cluster is None else list(cluster)
    site = survival(sites, n_patients, rng=random)["site"]
    by_site = site.value_counts(sort=False).reindex(sites.ids, fill_value=0)
    age = np.clip(random.normal(60, 12, len(site)), 18, 95).round()

    def waiting(transition: Transition) -> Array:
        hazard, slope = _HAZARDS[transition]
        table = survival(
            sites,
            by_site,
            cluster=members,
            effect=effects.get(transition, 0.0),
            rate=hazard,
            sigma2=sigma2,
            rho=rho,
            rng=random,
        )
        return table["time"].to_numpy() * np.exp(-slope * (age - 60))

    to_transplant, to_death, after_transplant = map(waiting, _HAZARDS)
    closing = follow_up * random.uniform(0.5, 1, len(site))
    patients = pd.DataFrame({"id": np.arange(1, len(site) + 1), "site": site, "age": age})

    def stays(state: str, start: Any, ends: dict[str, Array]) -> pd.DataFrame:
        times = pd.DataFrame(ends | {"censored": closing})
        columns = {"from": state, "to": times.idxmin(axis=1), "start": start}
        return patients.assign(**columns, years=times.min(axis=1))

    first = stays("dialysis", 0.0, {"transplant": to_transplant, "death": to_death})
    second = stays("transplant", to_transplant, {"death": to_transplant + after_transplant})
    both = pd.concat([first, second[first["to"] == "transplant"]])
    return both.sort_values(["id", "start"], ignore_index=True)
