"""Dates as whole days since 1970."""

import numpy as np

from bayescan._common.arrays import Array


def census_day(first: Array, last: Array) -> Array:
    """The day for which a count holds: 1 July of a year, the 15th of a month, or else the
    middle."""
    length = last - first + 1
    is_year = length >= 365
    is_month = (length >= 28) & (length <= 31)
    return np.select([is_year, is_month], [last - 183, first + 14], (first + last) // 2)
