"""Simulated curves, from the processes and shifts of the published studies."""

import math
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np

from bayescan._common.arrays import Array, Seed
from bayescan._common.errors import choice, number_within, whole_number
from bayescan._common.limits import check_memory
from bayescan._common.threads import seed_of, stream
from bayescan._space.sites.sites import Sites, check_sites
from bayescan.simulate._fields import correlated
from bayescan.simulate._maps import planted

_SHIFTS: dict[str, Callable[[Array], Array]] = {
    "linear": lambda t: t,
    "quadratic": lambda t: t * (1 - t),
    "bump": lambda t: np.exp(-100 * (t - 0.5) ** 2) / 3,
    "sine": lambda t: np.sin(2 * np.pi * t),
    "constant": np.ones_like,
}
_LAWS = ("normal", "student", "chisquare", "exponential")
_N_TERMS = 100  # Of a series that stands for a whole process.
_N_FOURIER_TERMS = 7  # In the thesis's process for one variable.


def _scores(
    rng: np.random.Generator, law: str, df: int, size: tuple[int, ...], correlation: float = 0.0
) -> Array:
    """Draws with mean 0 and variance 1. Along the last axis, any two have this correlation."""
    law = choice("distribution", law, _LAWS)
    df = whole_number("df", df, 3)
    if law == "normal":
        return _normals(rng, size, correlation, count=1)[0]
    if law == "student":
        normals = _normals(rng, size, correlation, count=1)[0]
        return normals * np.sqrt((df - 2) / rng.chisquare(df, (*size[:-1], 1)))
    if law == "exponential":
        df = 2  # An exponential is a chi-square with two degrees of freedom.
    # Squaring two normal variables squares their correlation.
    normals = _normals(rng, size, math.sqrt(correlation), count=df)
    return ((normals**2).sum(axis=0) - df) / math.sqrt(2 * df)


def _normals(
    rng: np.random.Generator, size: tuple[int, ...], correlation: float, count: int
) -> Array:
    """Standard normal draws of shape (count, *size), equally correlated along the last axis."""
    root = np.linalg.cholesky(np.eye(size[-1]) * (1 - correlation) + correlation)
    return rng.standard_normal((count, *size)) @ root.T


def _fourier(times: Array, n_terms: int) -> Array:
    """1, √2 sin 2πt, √2 cos 2πt, ..., each times its standard deviation: (terms, times)."""
    term = np.arange(1, n_terms + 1)[:, None]
    waves = np.where(term % 2, np.cos((term - 1) * np.pi * times), np.sin(term * np.pi * times))
    amplitudes = np.where(term > 1, math.sqrt(2), 1)
    variances = 1.5 * 0.2**term
    return waves * amplitudes * np.sqrt(variances)


def _first_mean(times: Array) -> Array:
    return np.sin(2 * np.pi * times**2) ** 5


def _second_mean(times: Array) -> Array:
    return np.polyval([1.5, 3.4, 2.3, 1], times)


def _check_size(n_sites: int, n_variables: int, n_times: int, n_terms: int) -> None:
    """Refuse what cannot fit: the values, their scores, the basis and the correlation matrix."""
    n_numbers = n_sites * n_variables * (n_times + n_terms) + n_terms * n_times + n_variables**2
    check_memory("The simulation", 24 * n_numbers, "Use fewer sites, times or variables.")


def _shifted(
    sites: Sites, cluster: Any, effect: float, shift: Any, n_times: int, n_variables: int = 1
) -> tuple[Array, Array]:
    """The times, and what the cluster adds to each site's curve."""
    n_times = whole_number("n_times", n_times, 2)
    _check_size(len(check_sites(sites)), n_variables, n_times, _N_TERMS)
    times = np.linspace(0, 1, n_times)
    function = shift if callable(shift) else _SHIFTS[choice("shift", shift, _SHIFTS)]
    # Rounded, or the bump's tail of 1e-11 would set the cluster apart at a Brownian motion's start.
    return times, np.outer(planted(sites, cluster, effect), np.round(function(times), 9))


def curves(
    sites: Sites,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    shift: str | Callable[[Array], Array] = "linear",
    process: str = "brownian",
    distribution: str = "normal",
    df: int = 4,
    noise_sd: float = 0.0,
    n_times: int = 101,
    field: str = "leroux",
    rho: float = 0.0,
    reach: float | None = None,
    rng: Seed = None,
) -> Array:
    """A curve on [0, 1] for each site: an array of shape (sites, times), in the sites' order.

    Parameters
    ----------
    cluster : list of ids, optional
    effect : float
        The multiple of `shift` that curves in the cluster gain.
    shift : {"linear", "quadratic", "bump", "sine", "constant"} or function of the times
        t, t(1 - t), exp(-100 (t - 0.5)²) / 3, sin 2πt, or 1.
    process : {"brownian", "fourier"}
        Brownian motion's Karhunen-Loève series, as in Smida and colleagues; or sin(2πt²)⁵ plus
        seven Fourier terms, as in Chapter 3 of Frévent's thesis.
    distribution : {"normal", "student", "chisquare", "exponential"}
        The law of the series' scores, scaled to mean 0 and variance 1.
    df : int
        The degrees of freedom of Student's and the chi-square law.
    noise_sd : float
        The standard deviation of an independent error at each time.
    n_times : int
    field : {"leroux", "exponential", "gaussian"}
        How sites are correlated: by their neighbours, with `rho`; or by distance, with `reach`.
    rho : float
        The Leroux correlation; 0 makes the sites independent.
    reach : float, optional
        The distance at which the correlation falls to 1/e.
    rng : int or Generator, optional

    Returns
    -------
    ndarray

    Examples
    --------
    >>> bs.simulate.curves(bs.simulate.grid(3, 3), n_times=20, rng=1).shape
    (9, 20)
    """
    times, shifts = _shifted(sites, cluster, effect, shift, n_times)
    random = stream(seed_of(rng))
    if choice("process", process, ("brownian", "fourier")) == "brownian":
        frequencies = (np.arange(_N_TERMS)[:, None] + 0.5) * np.pi
        basis = math.sqrt(2) * np.sin(frequencies * times) / frequencies
        scores = _scores(random, distribution, df, (len(sites), _N_TERMS, 1))[..., 0]
        paths = correlated(sites, scores, field, rho, reach) @ basis
    else:
        size = 2, len(sites), _N_FOURIER_TERMS, 1
        first, second = _scores(random, distribution, df, size)[..., 0]
        scores = correlated(sites, first - second, field, rho, reach)
        paths = _first_mean(times) + scores @ _fourier(times, _N_FOURIER_TERMS)
    noise_sd = number_within("noise_sd", noise_sd, 0, math.inf)
    return shifts + paths + random.normal(0, noise_sd, paths.shape)


def multivariate_curves(
    sites: Sites,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    shift: str | Callable[[Array], Array] = "linear",
    correlation: float = 0.2,
    distribution: str = "normal",
    df: int = 4,
    n_variables: int = 2,
    n_times: int = 101,
    field: str = "leroux",
    rho: float = 0.0,
    reach: float | None = None,
    rng: Seed = None,
) -> Array:
    """Several curves for each site, as in Frévent and colleagues: shape (sites, variables, times).

    Parameters
    ----------
    sites, cluster, effect, shift, distribution, df, n_times, field, rho, reach, rng
        As for `curves`. The cluster shifts every variable.
    correlation : float
        That of any two variables' scores.
    n_variables : int

    Returns
    -------
    ndarray

    Examples
    --------
    >>> bs.simulate.multivariate_curves(bs.simulate.grid(3, 3), n_times=20, rng=1).shape
    (9, 2, 20)
    """
    n_variables = whole_number("n_variables", n_variables, 2)
    times, shifts = _shifted(sites, cluster, effect, shift, n_times, n_variables)
    correlation = number_within("correlation", correlation, 0, 1, ends="[)")
    size = len(sites), _N_TERMS, n_variables
    scores = _scores(stream(seed_of(rng)), distribution, df, size, correlation)
    scores = correlated(sites, scores, field, rho, reach)
    # The paper has two variables. Further ones take its two mean curves in turn.
    means = np.array([_first_mean(times), _second_mean(times)])[np.arange(n_variables) % 2]
    paths = scores.transpose(0, 2, 1) @ _fourier(times, _N_TERMS)
    return means + shifts[:, None] + paths


def values(
    sites: Sites,
    *,
    cluster: Iterable[Any] | None = None,
    effect: float = 0.0,
    n_variables: int = 1,
    correlation: float = 0.2,
    distribution: str = "normal",
    df: int = 4,
    field: str = "leroux",
    rho: float = 0.0,
    reach: float | None = None,
    rng: Seed = None,
) -> Array:
    """Measurements of variance 1: an array of shape (sites,), or (sites, variables).

    Parameters
    ----------
    sites, cluster, distribution, df, field, rho, reach, rng
        As for `curves`.
    effect : float
        What the cluster adds to every variable.
    n_variables : int
    correlation : float
        That of any two variables.

    Returns
    -------
    ndarray

    Examples
    --------
    >>> bs.simulate.values(bs.simulate.grid(3, 3), rho=0.5, rng=1).shape
    (9,)
    """
    n_sites = len(check_sites(sites))
    n_variables = whole_number("n_variables", n_variables, 1)
    _check_size(n_sites, n_variables, n_times=1, n_terms=0)
    correlation = number_within("correlation", correlation, 0, 1, ends="[)")
    noise = _scores(stream(seed_of(rng)), distribution, df, (n_sites, n_variables), correlation)
    drawn = correlated(sites, noise, field, rho, reach) + planted(sites, cluster, effect)[:, None]
    return drawn if n_variables > 1 else drawn[:, 0]
