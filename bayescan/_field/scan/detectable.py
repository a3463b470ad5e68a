"""The effect that a cluster would have needed to stand out. `factors.py` defines the symbols.

Maps are drawn from H0's posterior. On each, an effect α is planted in the window u, which adds αWu
to b, and α is raised until the statistic reaches its critical value. The 80th percentile of those α
is found with a power of 80%.

Trying an α on the whole search is dear. The window's own Bayes factor is cheap, though, and moves
with the statistic: its score becomes S + αF, and H0's log weights change by -αS - α²F / 2. So that
factor is solved for α, and the search only measures how far the statistic lies from it.
"""

import math

import numpy as np
from scipy.special import ndtri

from bayescan._common.arrays import Array
from bayescan._engine.lanes import LANES
from bayescan._field.scan.anywhere import SummingScanner
from bayescan._field.scan.factors import WindowFactors
from bayescan._field.scan.tiles import normalised

POWER = 0.8
_N_TILES = 2
_MOST_SEARCHES = 3
_CLOSE = 1.5  # A statistic this near its critical value needs no further search.
_STANDARD_ERRORS = np.geomspace(0.25, 40, 80)  # The effects that are tried.


class _Planted:
    """One window, on one map in each lane."""

    def __init__(self, factors: WindowFactors, window: Array, linear: Array) -> None:
        self._factors = factors
        self._linear = linear
        self._shift = factors.data.times(window)
        residuals, self._log_weights = factors.residuals(linear)
        self._scores = residuals @ window
        self._information = np.maximum(factors.precision_times(window[None])[0] @ window, 1e-12)
        self.standard_error = 1 / math.sqrt(factors.weights @ self._information)
        self._effects = _STANDARD_ERRORS * self.standard_error
        self._log_factors = self.own_log_factors(np.tile(self._effects, (LANES, 1)))

    def own_log_factors(self, effects: Array) -> Array:
        """For effects of shape (lanes, any)."""
        effect = effects[:, :, None]
        before = self._scores[:, None]
        log_weights = self._log_weights[:, None] - effect * (
            before + effect * self._information / 2
        )
        prior_variance = self._factors.effect_variances
        variance = prior_variance / (1 + prior_variance * self._information)
        scores = before + effect * self._information
        log_factors = (np.log(variance / prior_variance) + variance * scores**2) / 2
        return np.logaddexp.reduce(normalised(log_weights) + log_factors, axis=2)

    def effects_for(self, targets: Array) -> Array:
        """In each lane, the effect from which the window's log factor stays above its target."""
        rising = np.minimum.accumulate(self._log_factors[:, ::-1], axis=1)[:, ::-1]
        pairs = zip(targets, rising, strict=True)
        return np.array([np.interp(target, own, self._effects) for target, own in pairs])

    def statistics(self, scanner: SummingScanner, effects: Array) -> Array:
        linear = self._linear + np.outer(effects, self._shift)
        return scanner.statistics(self._factors.tile_of(linear, scanner.direction))


def detectable_effect(
    scanner: SummingScanner, inside: Array, critical: float, rng: np.random.Generator
) -> float:
    """The size of the log ratio. `critical` is on the scale of the scanner's replicates."""
    factors = scanner.factors
    sign = scanner.direction or 1
    critical += scanner.gap
    # About as many windows as there are sites share the prior, as far as one cluster can tell.
    offset = -math.log(len(inside))
    effects = []
    for _ in range(_N_TILES):
        planted = _Planted(factors, sign * inside.astype(float), factors.replicates(rng, LANES))
        found = planted.effects_for(np.full(LANES, critical - offset))
        for _ in range(_MOST_SEARCHES):
            statistics = planted.statistics(scanner, found)
            offsets = statistics - planted.own_log_factors(found[:, None])[:, 0]
            found = planted.effects_for(critical - offsets)
            if np.median(np.abs(statistics - critical)) < _CLOSE:
                break
        offset = float(np.median(offsets))
        effects.append(found)
    lower, median, upper = np.quantile(effects, [0.16, 0.5, 0.84])
    if upper >= planted.standard_error * _STANDARD_ERRORS[-1] * 0.999:
        return math.inf
    # Three quantiles of a nearly normal sample are steadier than the one that is wanted.
    effect = float((lower + median + upper) / 3 + ndtri(POWER) * (upper - lower) / 2)
    if not factors.has_counted_noise:
        return effect
    information = inside @ factors.data.times(inside.astype(float))
    return _with_more_cases(effect, sign, 1 / (information * planted.standard_error**2))


def _with_more_cases(effect: float, sign: int, noise_share: float) -> float:
    """The effect that is as many standard errors, once a cluster's own cases are counted.

    A ratio r of counts has a likelihood ratio of 2μ (r log r - r + 1), close to μ r^(2/3) log² r.
    So the share of the variance that is noise is divided by r^(2/3).
    """
    tried = effect * np.geomspace(0.05, 5, 400)
    noise_share = min(noise_share, 1.0)
    variances = 1 - noise_share + noise_share * np.exp(np.minimum(-2 / 3 * sign * tried, 50))
    is_enough = tried / np.sqrt(variances) >= effect
    return float(tried[is_enough.argmax()]) if is_enough.any() else math.inf
