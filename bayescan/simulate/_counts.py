"""Simulated case counts."""

from collections.abc import Iterable
from typing import Any

import numpy as np
import pandas as pd

from bayescan._common.arrays import Seed
from bayescan._common.errors import InputError, number_within, whole_number
from bayescan._common.threads import seed_of, stream
from bayescan._space.sites.sites import Sites, check_sites
from bayescan.simulate._fields import correlated
from bayescan.simulate._maps import headcounts, planted


def counts(
    sites: Sites,
    population: int | pd.Series = 5000,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    rate: float = 0.01,
    sd: float = 0.0,
    field: str = "leroux",
    rho: float = 0.0,
    reach: float | None = None,
    rng: Seed = None,
) -> pd.DataFrame:
    """Binomial cases: a table with the columns ``site``, ``cases`` and ``population``.

    Parameters
    ----------
    population : int or Series
        The people at every site, or at each site by id.
    cluster : list of ids, optional
    effect : float
        The log of the cluster's relative risk.
    rate : float
        The risk outside the cluster.
    sd : float
        The standard deviation of the background, a field that is added to the log risks.
    field : {"leroux", "exponential", "gaussian"}
        How sites are correlated: by their neighbours, with `rho`; or by distance, with `reach`.
    rho : float
        The Leroux correlation; 0 makes the sites independent.
    reach : float, optional
        The distance at which the correlation falls to 1/e.
    rng : int or Generator, optional

    Returns
    -------
    DataFrame

    Examples
    --------
    >>> bs.simulate.counts(bs.simulate.grid(3, 3), rng=1).shape
    (9, 3)
    """
    sites = check_sites(sites)
    if not isinstance(population, pd.Series | dict):
        population = pd.Series(whole_number("population", population, 1), sites.ids)
    people = headcounts(sites, population, "population")
    rate = number_within("rate", rate, 0, 1)
    risks = rate * np.exp(planted(sites, cluster, effect))
    number_within("The risk in the cluster", risks.max(), 0, 1)
    random = stream(seed_of(rng))
    if number_within("sd", sd, 0, 10) > 0:
        noise = random.standard_normal(len(sites))
        risks *= np.exp(sd * correlated(sites, noise, field, rho, reach))
    elif rho or reach:
        raise InputError("rho and reach describe a background. Give its size with sd=.")
    cases = random.binomial(people, np.minimum(risks, 1))
    return pd.DataFrame({"site": sites.ids, "cases": cases, "population": people})
