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


def _uncensored(
    sites: Sites, n_patients: Any, rng: Seed, **scenario: Any
) -> tuple[pd.DataFrame, np.random.Generator]:
    """Patients with uncensored times at the rate exp(frailty), and a generator to go on with."""
    random = stream(seed_of(rng), 1)
    return survival(sites, n_patients, rate=1.0, rng=random, **scenario), random


def _by_patient(table: pd.DataFrame, sites: Sites, values: float | pd.Series, option: str) -> Array:
    """A positive number for all sites, or one for each by id."""
    if not isinstance(values, pd.Series):
        return np.full(len(table), number_within(option, values, 0, math.inf, ends="()"))
    placed = np.full(len(sites), np.nan)
    numbers = as_finite(values)
    placed[match_ids(values.index, sites.ids, f"The index of {option}", Notes())] = numbers
    if not (placed > 0).all():
        raise InputError(f"{option} needs a number above 0 for every site.")
    return placed[sites.ids.get_indexer(table["site"])]


def _ends(
    table: pd.DataFrame, sites: Sites, follow_up: float | pd.Series, random: np.random.Generator
) -> Array:
    """When each patient's follow-up ends."""
    return _by_patient(table, sites, follow_up, "follow_up") * random.uniform(0.5, 1, len(table))


def _censored(
    table: pd.DataFrame, times: Array, ends: Array, kinds: Array | int = 1
) -> pd.DataFrame:
    """The table with events of these kinds at these times, as far as follow-up shows them."""
    return table.assign(time=np.minimum(times, ends), event=np.where(times <= ends, kinds, 0))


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
    table, random = _uncensored(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    incidence = number_within("incidence", incidence, 0, 1, ends="()")
    # The cumulative subdistribution hazard is −ln(1 − incidence (1 − exp(−t))), and the event comes
    # when it reaches the uncensored time. Where it never does, the competing event comes instead.
    quantiles = -np.expm1(-table["time"].to_numpy()) / incidence
    has_event = quantiles < 1
    times = random.exponential(size=len(table))
    times[has_event] = -np.log1p(-quantiles[has_event])
    ends = _ends(table, sites, follow_up, random)
    table = _censored(table, times, ends, kinds=np.where(has_event, 1, 2))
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
    table, random = _uncensored(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    mean_hazards = _by_patient(table, sites, population_hazard, "population_hazard")
    hazards = mean_hazards * random.gamma(3, 1 / 3, len(table))
    other_deaths = random.exponential(1 / hazards)
    times = np.minimum(table["time"].to_numpy(), other_deaths)
    ends = _ends(table, sites, follow_up, random)
    return _censored(table, times, ends).assign(population_hazard=hazards)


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
    """Patients whose ``treated`` turns from 0 to 1 during follow-up.

    A patient has a row from ``entry`` to ``time`` for each of those states.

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
    table, random = _uncensored(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    waits = random.exponential(_by_patient(table, sites, wait, "wait"))
    untreated_times = table["time"].to_numpy()
    # A hazard ratio divides the time that is left, since the baseline hazard is constant.
    treated_times = waits + (untreated_times - waits) / math.exp(treatment_effect)
    times = np.where(untreated_times > waits, treated_times, untreated_times)
    ends = _ends(table, sites, follow_up, random)
    table = _censored(table, times, ends).assign(subject=np.arange(len(table)))
    is_treated = waits < table["time"]
    before = table.assign(
        entry=0.0,
        time=np.minimum(table["time"], waits),
        event=np.where(is_treated, 0, table["event"]),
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
    """Patients whose events recur as a Poisson process.

    A patient has a row from ``entry`` to ``time`` before each event, and one after the last.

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
    table, random = _uncensored(
        sites, n_patients, rng, cluster=cluster, effect=effect, sigma2=sigma2, rho=rho
    )
    patient_sd = number_within("patient_sd", patient_sd, 0, 3)
    site_rates = np.exp(table["frailty"].to_numpy())
    rates = site_rates * np.exp(random.normal(0, patient_sd, len(table)))
    ends = _ends(table, sites, follow_up, random)
    patients = np.arange(len(table))
    # Given their number, the events of a Poisson process fall uniformly over the follow-up.
    patient_of_event = np.repeat(patients, random.poisson(rates * ends))
    event_times = ends[patient_of_event] * random.random(len(patient_of_event))
    subject = np.append(patient_of_event, patients)
    rows = table.iloc[subject].assign(
        subject=subject,
        time=np.append(event_times, ends),
        event=np.repeat([1, 0], [len(event_times), len(ends)]),
    )
    rows = rows.sort_values(["subject", "time"], ignore_index=True)
    rows["entry"] = rows.groupby("subject")["time"].shift(fill_value=0.0)
    rows.attrs[MODEL_KEY] = {"recurrent": True}
    return rows
