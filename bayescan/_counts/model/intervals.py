"""95% confidence intervals for a cluster's ratio. They do not allow for its having been picked.

`dispersion` is the ratio of the variance of the cluster's count to that of independent cases.
Counts are divided by it, as in a quasi-likelihood.
"""

import math

from scipy.special import betaincinv, gammaincinv, ndtri

from bayescan._common.arrays import ratio

_TAIL = 0.025
_LARGEST_LOG_RATIO = 40.0


def poisson_limits(observed: float, expected: float, dispersion: float) -> tuple[float, float]:
    """Exact limits of observed over expected, from the quantiles of the gamma law."""
    count = observed / dispersion
    lower = gammaincinv(count, _TAIL) if count else 0.0
    upper = gammaincinv(count + 1, 1 - _TAIL)
    return float(ratio(lower * dispersion, expected)), float(ratio(upper * dispersion, expected))


def rate_ratio_limits(
    observed: float, expected: float, all_cases: float, dispersion: float
) -> tuple[float, float]:
    """Exact limits of the relative risk r, given the number of cases.

    The count inside is then binomial, with the odds r e / (C - e). So Clopper and Pearson's
    limits for its share give those of r.
    """
    inside = observed / dispersion
    outside = (all_cases - observed) / dispersion
    lower = betaincinv(inside, outside + 1, _TAIL) if inside else 0.0
    upper = betaincinv(inside + 1, outside, 1 - _TAIL) if outside else 1.0
    null_odds = ratio(expected, all_cases - expected)
    return (
        float(ratio(lower, (1 - lower) * null_odds)),
        float(ratio(upper, (1 - upper) * null_odds)),
    )


def risk_ratio_limits(
    cases: float, people: float, other_cases: float, other_people: float, dispersion: float
) -> tuple[float, float]:
    """Limits of the ratio of two binomial risks: the ratios that a score test does not reject."""

    def score(log_ratio: float) -> float:
        # Under the ratio r, the most likely risk outside is the lesser root of a x^2 - b x + c.
        risk_ratio = math.exp(log_ratio)
        a = (people + other_people) * risk_ratio
        b = (people + other_cases) * risk_ratio + cases + other_people
        c = cases + other_cases
        other_risk = 2 * c / (b + math.sqrt(max(b * b - 4 * a * c, 0)))
        risk = risk_ratio * other_risk
        variance = risk * (1 - risk) / people
        variance += risk_ratio**2 * other_risk * (1 - other_risk) / other_people
        difference = cases / people - risk_ratio * other_cases / other_people
        return difference / math.sqrt(dispersion * max(variance, 1e-300))

    def ratio_at(wanted: float) -> float:
        low = -_LARGEST_LOG_RATIO
        high = _LARGEST_LOG_RATIO
        while high - low > 1e-12:
            middle = (low + high) / 2
            if score(middle) > wanted:
                low = middle
            else:
                high = middle
        return math.exp(low)

    if not (people and other_people):
        return math.nan, math.nan
    critical = float(ndtri(1 - _TAIL))
    lower = ratio_at(critical) if cases else 0.0
    upper = ratio_at(-critical) if other_cases else math.inf
    return lower, upper
