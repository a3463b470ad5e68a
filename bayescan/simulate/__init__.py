"""Simulated data with a known truth, on any map."""

from bayescan.simulate._counts import counts
from bayescan.simulate._curves import curves, multivariate_curves, values
from bayescan.simulate._maps import grid
from bayescan.simulate._outcomes import (
    changing_covariate,
    competing_risks,
    excess_hazard,
    recurrent_events,
)
from bayescan.simulate._survival import survival
from bayescan.simulate._transitions import transitions

__all__ = [
    "changing_covariate",
    "competing_risks",
    "counts",
    "curves",
    "excess_hazard",
    "grid",
    "multivariate_curves",
    "recurrent_events",
    "survival",
    "transitions",
    "values",
]
