"""Penalised splines (Eilers and Marx 1996), as a straight line and independent normal bends.

A curve is B(x) γ, with B cubic B-splines on equally spaced knots. The penalty |D γ|² / σ² on the
second differences of γ leaves straight lines free. Writing γ = D⁺ u turns it into u ~ N(0, σ² I),
and the columns B(x) D⁺ are the bends. Their own straight line over the data is taken out, and they
are scaled so that σ is the typical distance between the curve and its line.
"""

from __future__ import annotations

import numpy as np

from bayescan._common.arrays import Array

_DEGREE = 3


class Bends:
    """The bends of `n_functions` B-splines, over data with these `values` and `weights`."""

    def __init__(self, values: Array, weights: Array, n_functions: int) -> None:
        from scipy.interpolate import BSpline

        shares = weights / weights.sum()
        self._low = float(values.min())
        self._high = float(values.max())
        self._mean = float(shares @ values)
        self._sd = float(np.sqrt(shares @ (values - self._mean) ** 2))
        self.size = n_functions - 2

        n_spans = n_functions - _DEGREE
        knots = np.arange(-_DEGREE, n_spans + _DEGREE + 1) / n_spans
        second_differences = np.diff(np.eye(n_functions), 2, axis=0)
        self._splines = BSpline(knots, np.linalg.pinv(second_differences), _DEGREE)

        raw = self._raw(values)
        self._levels = shares @ raw
        self._slopes = (shares * self.line(values)) @ raw
        residuals = raw - self._levels - np.outer(self.line(values), self._slopes)
        self._scale = float(np.sqrt(shares @ (residuals**2).sum(axis=1)))

    def line(self, values: Array) -> Array:
        """The values, standardised."""
        return (values - self._mean) / self._sd

    def _raw(self, values: Array) -> Array:
        """B(x) D⁺, which goes on as a straight line beyond the data."""
        places = (values - self._low) / (self._high - self._low)
        within = np.clip(places, 0, 1)
        return self._splines(within) + (places - within)[:, None] * self._splines(within, 1)

    def at(self, values: Array) -> Array:
        """Of shape (values, size)."""
        distinct, kind = np.unique(values, return_inverse=True)
        straight = self._levels + np.outer(self.line(distinct), self._slopes)
        return ((self._raw(distinct) - straight) / self._scale)[kind]
