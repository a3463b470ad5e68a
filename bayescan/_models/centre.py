"""The point at which a model's likelihood is approximated.

It does not depend on the model's own prior for the site effects φ, so that a prior which pools too
much or too little cannot bend the test. Here φ = level + u, with u independent normal of sd τ. The
point is the mean of a normal approximation of that posterior, in which φ_i has the sd s_i. It
maximises the mean of the log density at φ + s and φ - s, less Σ u² / 2τ². Unlike the joint mode,
that does not let the sites' effects eat up a residual variance.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from bayescan._common.arrays import Array
from bayescan._common.errors import FitWarning, InputError, Notes
from bayescan._models.curvature import LogDensity, SiteCurvature, moved, signs, site_of_rows

_MOST_ROUNDS = 15
_MOST_MEASURED_SINGLY = 100  # A longer variable has one width for all its elements.


@dataclass(frozen=True, eq=False)
class Centre:
    """`widths` are 1 / √curvature by coordinate, and 0 for one that is held. `between_sd` is τ."""

    point: Array
    widths: Array
    sites: SiteCurvature
    row_sites: Array | None
    between_sd: float


class _Fitted(NamedTuple):
    """The maximum of one round: its `value`, and its `gain` on the round's start."""

    point: Array
    level: float
    value: float
    gain: float


def find_centre(
    density: LogDensity, start: Array, n_sites: int, free: list[slice], notes: Notes
) -> Centre:
    """`start` has a flat φ. Of the other coordinates, those in `free` move."""
    groups = [slice(0, n_sites), *_groups(free)]
    fitted, widths, level_width = _flat_map(density, start, groups)
    row_sites = site_of_rows(density, fitted.point, n_sites, widths[0] / 10)
    between_sd = math.inf
    for _ in range(_MOST_ROUNDS):
        point = fitted.point
        widths = _widths(density, point, groups, widths)
        sites = _checked(SiteCurvature.at(density, point, n_sites, widths[0], row_sites))
        centre = Centre(point, widths, sites, row_sites, _between_sd(point[:n_sites], sites))
        if fitted.gain < 1 and abs(math.log(between_sd / centre.between_sd)) < 0.05:
            return centre
        between_sd = centre.between_sd
        spread = sites.has_data / np.sqrt(sites.information + between_sd**-2)
        scales = np.concatenate([spread, widths[n_sites:], [level_width]])
        fitted = _maximise(density, point, fitted.level, scales, n_sites, between_sd)
    notes.warn(
        "The search for the centre of the model's posterior did not settle, so the scan may be "
        "inexact. Standardise the covariates, and check that the parameters are identified.",
        FitWarning,
    )
    return centre


def _flat_map(
    density: LogDensity, start: Array, groups: list[slice]
) -> tuple[_Fitted, Array, float]:
    """The fit with one effect at all sites, the widths there, and that of the level.

    If the model's own intercept can do the level's work, the level stays where it started, and its
    width is 0. For an effect that multiplies, such as a gamma frailty, that fixes the scale.
    """
    first = density(start)
    if not (np.isfinite(first.value) and np.isfinite(first.gradient).all()):
        raise InputError(
            "The model's log density or its gradient is not finite at its starting point, with the "
            "same effect at every site. model.debug() shows why."
        )
    n_sites = groups[0].stop
    guesses = np.zeros(len(start))
    for group in groups:
        guesses[group] = 1.0

    def settled(frees_level: bool) -> tuple[_Fitted, Array, float]:
        # From a poor start the widths are far off, so they are measured again after each fit.
        fitted = _Fitted(start, float(start[0]), first.value, math.inf)
        widths = guesses
        for _ in range(_MOST_ROUNDS):
            widths = _widths(density, fitted.point, groups, widths)
            level_width = widths[0] / math.sqrt(n_sites) if frees_level else 0.0
            if fitted.gain < 100:
                return fitted, widths, level_width
            scales = np.concatenate([np.zeros(n_sites), widths[n_sites:], [level_width]])
            fitted = _maximise(density, fitted.point, fitted.level, scales, n_sites, math.inf)
        raise InputError(
            "The model's density has no maximum that could be found. Give every parameter a proper "
            "prior, and give idata as a starting point."
        )

    with_level = settled(True)
    without_level = settled(False)
    return with_level if with_level[0].value > without_level[0].value + 2 else without_level


def _checked(sites: SiteCurvature) -> SiteCurvature:
    if not np.isfinite(sites.information).all() or sites.has_data.sum() < 3:
        raise InputError(
            "The likelihood is smooth and curved in the effects of fewer than three sites. A scan "
            "needs data at three or more, and a likelihood with a second derivative."
        )
    return sites


def _groups(free: list[slice]) -> list[slice]:
    groups = []
    for part in free:
        if part.stop - part.start > _MOST_MEASURED_SINGLY:
            groups.append(part)
        else:
            groups += [slice(place, place + 1) for place in range(part.start, part.stop)]
    return groups


def _widths(density: LogDensity, point: Array, groups: list[slice], guesses: Array) -> Array:
    gradient = density(point).gradient
    widths = guesses.copy()
    for group in groups:
        steps = 1e-5 * guesses[group] * signs(group.stop - group.start)
        change = density(moved(point, group, steps)).gradient[group] - gradient[group]
        curvature = abs(np.mean(change / steps))
        if 0 < curvature < math.inf:
            widths[group] = curvature**-0.5
    return widths


def _maximise(
    density: LogDensity, point: Array, level: float, scales: Array, n_sites: int, between_sd: float
) -> _Fitted:
    """`scales` are s, the other coordinates' widths and the level's. A 0 holds its coordinate."""
    sites = slice(n_sites)
    spread = scales[sites]
    origin = np.append(moved(point, sites, -level), level)
    offset = spread * signs(n_sites)

    def loss(scaled: Array) -> tuple[float, Array]:
        at = origin + scales * scaled
        offsets = (offset, -offset) if offset.any() else (offset,)
        both = [density(moved(at[:-1], sites, at[-1] + each)) for each in offsets]
        value = np.mean([each.value for each in both]) - at[sites] @ at[sites] / between_sd**2 / 2
        gradient = np.mean([each.gradient for each in both], axis=0)
        gradient = np.append(gradient, gradient[sites].sum())
        gradient[sites] -= at[sites] / between_sd**2
        if not (np.isfinite(value) and np.isfinite(gradient).all()):
            return math.inf, np.zeros(len(scaled))
        return -value, -gradient * scales

    zeros = np.zeros(len(origin))
    # An effect that must be positive, such as a gamma frailty, can be near its bound.
    while (before := loss(zeros)[0]) == math.inf and offset.any():
        offset = np.where(abs(offset) > 1e-6 * spread, offset / 2, 0.0)

    def bounded_loss(scaled: Array) -> tuple[float, Array]:
        """The line search steps back from a value that is large, but not from infinity."""
        value, gradient = loss(scaled)
        if value > before + 1e6:
            return before + 1e3, zeros
        return value, gradient

    options = {"maxcor": 30, "maxiter": 300, "gtol": 3e-3, "ftol": 0}
    found = minimize(bounded_loss, zeros, jac=True, method="L-BFGS-B", options=options)
    best = origin + scales * found.x
    return _Fitted(moved(best[:-1], sites, best[-1]), best[-1], -found.fun, before - found.fun)


def _between_sd(effects: Array, sites: SiteCurvature) -> float:
    """The posterior mean of τ, if each site's estimate has the variance τ² + 1 / information."""
    information = sites.tail_information[sites.has_data]
    estimates = effects[sites.has_data] + sites.score[sites.has_data] / information
    mean = np.average(estimates, weights=information)
    total_variance = np.average((estimates - mean) ** 2 + 1 / information, weights=information)
    sds = np.geomspace(1e-3, 3, 400) * math.sqrt(total_variance)
    weights = 1 / (sds[:, None] ** 2 + 1 / information)
    means = weights @ estimates / weights.sum(axis=1)
    misfits = (weights * (estimates - means[:, None]) ** 2 - np.log(weights)).sum(axis=1)
    log_likelihoods = -(misfits + np.log(weights.sum(axis=1))) / 2
    return float(softmax(log_likelihoods + np.log(sds)) @ sds)
