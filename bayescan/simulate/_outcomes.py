"""Simulated cohorts for the other survival models.

Each takes the arguments of `survival`, and marks its table so that a power study fits its model.
"""

from __future__ import annotations

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import InputError, Notes, number_within
from bayescan._common.ids import match_ids
from bayescan._common.threads import seed_of, stream
from bayescan._space.sites.sites import Sites
from bayescan._tables.columns.access import as_finite
from bayescan.simulate._survival import survival

MODEL_KEY = "bayescan_model"


def _base(
    sites: Sites, n_patients: Any, rng: Seed, **scenario: Any
) -> tuple[pd.DataFrame, Array, np.random.Generator]:
    """Patients with uncensored times at the rate exp(frailty), those rates, and a fresh
    generator."""
    random = stream(seed_of(rng), 1)
    table = survival(sites, n_patients, rate=1.0, rng=random, **scenario)
    return table, np.exp(table["frailty"].to_numpy()), random


def _by_patient(table: pd.DataFrame, sites: Sites, values: float | pd.Series, option: str) -> Array:
    """A positive number for all sites, or one for each by id."""
    if not isinstance(values, pd.Series):
        return np.full(len(table), number_within(option, values, 0, math.inf, ends="()"))
    placed = np.full(len(sites), np.nan)
    placed[match_ids(values.index, sites.ids, f"The index of {option}", Notes())] = as_finite(
        values
    )
    if not (placed > 0).all():
        raise InputError(f"{option} needs a number above 0 for every site.")
    return placed[sites.ids.get_indexer(table["site"])]


def _ends(
    table: pd.DataFrame, sites: Sites, follow_up: float | pd.Series, random: np.random.Generator
) -> Array:
    return _by_patient(table, sites, follow_up, "follow_up") * random.uniform(0.5, 1, len(table))


def competing_risks(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    incidence: float = 0.5,
    follow_up: float | pd.Series = 3.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients under Fine and Gray's model: ``event`` is 1, 2 for the competing event, or 0.

    Parameters
    ----------
    n_patients, cluster, effect, sigma2, rho, rng
        As for `survival`. The frailties act on the subdistribution hazard.
    incidence : float
        The share of patients without a frailty who have the event in the end.
    follow_up : float or Series
        Patients are censored between half this time and all of it; for all sites, or by id.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> sorted(set(bs.simulate.competing_risks(bs.simulate.grid(3, 3), rng=1)["event"]))
    [0, 1, 2]
    """
    table, _, random = _base(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    # The cumulative subdistribution hazard is -log(1 - incidence (1 - exp(-t))).
    share = -np.expm1(-table["time"].to_numpy()) / number_within(
        "incidence", incidence, 0, 1, ends="()"
    )
    times = np.where(
        share < 1, -np.log1p(-share * (share < 1)), random.exponential(size=len(table))
    )
    ends = _ends(table, sites, follow_up, random)
    table = table.assign(
        time=np.minimum(times, ends), event=np.where(times > ends, 0, 1 + (share >= 1))
    )
    table.attrs[MODEL_KEY] = {"competing_value": 2}
    return table


def excess_hazard(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    population_hazard: float | pd.Series = 0.3,
    follow_up: float | pd.Series = 3.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients who die at the population's hazard plus an excess of exp(frailty).

    Parameters
    ----------
    n_patients, cluster, effect, sigma2, rho, follow_up, rng
        As for `competing_risks`. The frailties act on the excess hazard.
    population_hazard : float or Series
        Its mean, for all sites or by id. It varies between patients, as it would with age, and
        the column ``population_hazard`` has each one's.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> "population_hazard" in bs.simulate.excess_hazard(bs.simulate.grid(3, 3), rng=1)
    True
    """
    table, _, random = _base(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    hazards = _by_patient(table, sites, population_hazard, "population_hazard") * random.gamma(
        3, 1 / 3, len(table)
    )
    times, ends = (
        np.minimum(table["time"], random.exponential(1 / hazards)),
        _ends(table, sites, follow_up, random),
    )
    return table.assign(
        time=np.minimum(times, ends), event=(times <= ends).astype(int), population_hazard=hazards
    )


def changing_covariate(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    treatment_effect: float = -0.7,
    wait: float | pd.Series = 1.0,
    follow_up: float | pd.Series = 3.0,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients whose ``treated`` turns to 1 on the way, with a row from ``entry`` to ``time`` for
    each state.

    Parameters
    ----------
    n_patients, cluster, effect, sigma2, rho, follow_up, rng
        As for `competing_risks`.
    treatment_effect : float
        The log hazard ratio of being treated.
    wait : float or Series
        The mean time to treatment, for all sites or by id.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> bs.simulate.changing_covariate(bs.simulate.grid(3, 3), 90, rng=1)["subject"].nunique()
    90
    """
    table, _, random = _base(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    waits, times = (
        random.exponential(_by_patient(table, sites, wait, "wait")),
        table["time"].to_numpy(),
    )
    times = np.where(times > waits, waits + (times - waits) / math.exp(treatment_effect), times)
    ends = _ends(table, sites, follow_up, random)
    table = table.assign(
        subject=np.arange(len(table)),
        time=np.minimum(times, ends),
        event=(times <= ends).astype(int),
    )
    is_treated = waits < table["time"]
    before = table.assign(
        entry=0.0,
        time=np.minimum(table["time"], waits),
        event=table["event"] * ~is_treated,
        treated=0,
    )
    after = table.assign(entry=waits, treated=1)[is_treated]
    return pd.concat([before, after]).sort_values(["subject", "entry"], ignore_index=True)


def recurrent_events(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    patient_sd: float = 0.8,
    follow_up: float | pd.Series = 1.5,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients with Poisson events, and a row from ``entry`` to ``time`` before each and after the
    last.

    Parameters
    ----------
    n_patients, cluster, effect, sigma2, rho, follow_up, rng
        As for `competing_risks`.
    patient_sd : float
        The standard deviation of the patients' own normal frailties.

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> bs.simulate.recurrent_events(bs.simulate.grid(3, 3), 90, rng=1)["subject"].nunique()
    90
    """
    table, rates, random = _base(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    rates *= np.exp(random.normal(0, number_within("patient_sd", patient_sd, 0, 3), len(table)))
    ends, everyone = _ends(table, sites, follow_up, random), np.arange(len(table))
    whose = np.repeat(everyone, random.poisson(rates * ends))
    subject, times = (
        np.append(whose, everyone),
        np.append(ends[whose] * random.random(len(whose)), ends),
    )
    rows = table.iloc[subject].assign(
        subject=subject, time=times, event=(np.arange(len(times)) < len(whose)).astype(int)
    )
    rows = rows.sort_values(["subject", "time"], ignore_index=True)
    rows["entry"] = rows.groupby("subject")["time"].shift(fill_value=0.0)
    rows.attrs[MODEL_KEY] = {"recurrent": True}
    return rows
