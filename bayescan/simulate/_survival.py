"""Simulated cohorts."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import InputError, Notes, listing, number_within, whole_number
from bayescan._common.limits import MAX_ROWS, check_count
from bayescan._common.threads import seed_of, stream
from bayescan._field.algebra.structure import Structure
from bayescan._space.sites.sites import Sites, check_sites
from bayescan.simulate._maps import headcounts, planted


def survival(
    sites: Sites,
    n_patients: int | pd.Series = 1000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    sigma2: float = 0.0,
    rho: float = 0.0,
    coefficients: Mapping[str, float] | None = None,
    censoring: float = 0.0,
    rate: float = 0.5,
    shape: float = 1.0,
    weights: Any = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Patients under a Cox model with Leroux frailties.

    The table has the columns ``site``, ``time``, ``event``, the covariates, and ``frailty``, the
    true frailty of each patient's site with the cluster's effect.

    Parameters
    ----------
    n_patients : int or Series
        A total, spread evenly over the sites; or a number for each site, by id.
    cluster : list of ids, optional
    effect : float
        The log of the cluster's hazard ratio, α.
    sigma2, rho : float
        The frailties' variance and spatial correlation. ``rho=1`` gives intrinsic CAR frailties.
    coefficients : dict, optional
        The log hazard ratio of each covariate, by name. The covariates are standard normal.
    censoring : float
        The share of patients still under way when the study ends, and so censored.
    rate, shape : float
        The cumulative baseline hazard is ``(rate * t) ** shape``.
    weights : optional
        As for `bayescan.scan_survival`.
    rng : int or Generator, optional

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> patients = bs.simulate.survival(bs.simulate.grid(4, 4), 200, censoring=0.25, rng=1)
    >>> int(patients["event"].sum())
    150
    """
    sites = check_sites(sites)
    random = stream(seed_of(rng))
    site = np.repeat(np.arange(len(sites)), _patients_by_site(sites, n_patients, random))
    frailties = planted(sites, cluster, effect) + _background(sites, sigma2, rho, weights, random)

    log_ratios = dict(coefficients or {})
    taken = log_ratios.keys() & {"site", "time", "event", "frailty"}
    if taken:
        raise InputError(f"The table has its own column {listing(taken)}. Rename that covariate.")
    covariates = {name: random.standard_normal(len(site)) for name in log_ratios}
    of_covariates = sum(log_ratios[name] * column for name, column in covariates.items())
    log_risks = frailties[site] + of_covariates

    shape = number_within("shape", shape, 0, math.inf, ends="()")
    rate = number_within("rate", rate, 0, math.inf, ends="()")
    # At a patient's event, the cumulative baseline hazard is exponential with the mean 1 / risk.
    times = random.exponential(np.exp(-log_risks)) ** (1 / shape) / rate
    end = _end_of_study(times, number_within("censoring", censoring, 0, 1, ends="[)"))
    return pd.DataFrame(
        {
            "site": sites.ids[site],
            "time": np.minimum(times, end),
            "event": (times <= end).astype(int),
            **covariates,
            "frailty": frailties[site],
        }
    )


def _patients_by_site(sites: Sites, n_patients: Any, random: np.random.Generator) -> Array:
    if isinstance(n_patients, pd.Series | dict):
        by_site = headcounts(sites, n_patients, "n_patients")
        _check_size(by_site.sum())
        return by_site
    total = whole_number("n_patients", n_patients, 1)
    _check_size(total)
    each, remainder = divmod(total, len(sites))
    gets_one_more = random.permutation(len(sites)) < remainder
    return np.where(gets_one_more, each + 1, each)


def _check_size(n_patients: int) -> None:
    check_count("patients", n_patients, MAX_ROWS, "Lower n_patients.")


def _background(
    sites: Sites, sigma2: float, rho: float, weights: Any, random: np.random.Generator
) -> Array:
    """A Leroux field."""
    rho = number_within("rho", rho, 0, 1)
    if number_within("sigma2", sigma2, 0, math.inf, ends="[)") == 0:
        return np.zeros(len(sites))
    noise = math.sqrt(sigma2) * random.standard_normal(len(sites))
    if rho == 0:
        return noise
    return Structure.at(rho, sites, weights, Notes()).correlate(rho, noise)


def _end_of_study(times: Array, censored_share: float) -> float:
    """Midway between the last event that is seen and the next; infinite if all are seen."""
    n_events = max(1, round(len(times) * (1 - censored_share)))
    ordered = np.append(np.sort(times), np.inf)
    return float(ordered[n_events - 1 : n_events + 1].mean())
