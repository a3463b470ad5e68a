"""Which sites are surely above or below the rest, at a posterior false discovery rate."""

import math

import numpy as np
import pandas as pd

from bayescan._common.arrays import Array
from bayescan._common.errors import number_within

FALSE_DISCOVERY_RATE = 0.05


def exceedance_table(log_ratios: Array, ratio: float, index: pd.Index) -> pd.DataFrame:
    """By site: the probabilities of a ratio above `ratio` and below 1 / `ratio`, and a flag.

    `log_ratios` are posterior draws of shape (draws, sites), against the level of the whole map.
    The flag is "high", "low", or missing.
    """
    threshold = math.log(number_within("ratio", ratio, 1, math.inf, ends="[)"))
    above = (log_ratios > threshold).mean(axis=0)
    below = (log_ratios < -threshold).mean(axis=0)
    is_flagged = discoveries(np.maximum(above, below))
    sides = np.where(above > below, "high", "low").astype(object)
    sides[~is_flagged] = None
    columns = {"probability_above": above, "probability_below": below, "flag": sides}
    return pd.DataFrame(columns, index)


def discoveries(probabilities: Array) -> Array:
    """The most claims that can be made while the expected share of false ones is within the rate.

    A claim of probability p is false with probability 1 - p, so the expected share of false claims
    in a set is its mean of 1 - p. Claims of equal probability are made or withheld together, and
    one that is more likely false than true is never made.
    """
    errors, tie, n_tied = np.unique(1 - probabilities, return_inverse=True, return_counts=True)
    expected_share = np.cumsum(errors * n_tied) / np.cumsum(n_tied)
    is_made = (expected_share <= FALSE_DISCOVERY_RATE + 1e-12) & (errors < 0.5)
    return is_made[tie]
