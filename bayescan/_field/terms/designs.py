"""Designs: how a term's effects x enter the linear predictor of row i, in interval j."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from bayescan._common.arrays import Array


@dataclass(frozen=True, eq=False)
class ByLevel:
    """multipliers[i] × x[levels[i]], as for a site or a hospital. A new level is -1."""

    levels: Array
    multipliers: Array

    @classmethod
    def of(cls, levels: Array) -> ByLevel:
        return cls(levels, np.ones(len(levels)))


@dataclass(frozen=True, eq=False)
class ByInterval:
    """x[j], as for the baseline hazard."""


@dataclass(frozen=True, eq=False)
class ByTime:
    """Σ_c multipliers[i, c] × (basis[j] · x_c), as for effects that change with time.

    `multipliers` has the shape (rows, c) and `basis` the shape (intervals, k). The effects x_c of
    the covariates stand one after the other, k for each.
    """

    multipliers: Array
    basis: Array


@dataclass(frozen=True, eq=False)
class ByColumns:
    """columns[i] · x, as for coefficients."""

    columns: Array


@dataclass(frozen=True, eq=False)
class Apart:
    """Not at all: the likelihood has a use of its own for x."""


# In this order the terms stand in the latent vector.
DESIGNS = (ByLevel, ByInterval, ByTime, ByColumns, Apart)
Design = ByLevel | ByInterval | ByTime | ByColumns | Apart
