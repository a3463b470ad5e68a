"""Simulated data with a known truth, on any map."""

from bayescan.simulate._counts import counts
from bayescan.simulate._curves import curves, multivariate_curves
from bayescan.simulate._maps import grid
from bayescan.simulate._survival import survival

__all__ = ["counts", "curves", "grid", "multivariate_curves", "survival"]
