"""Covariates of measurements and curves."""

import numpy as np

from bayescan._common.arrays import Array, merge_close
from bayescan.statistics._base import Observations
from bayescan.statistics._transforms import centred


class Adjustment:
    """Residuals on the covariates at each time, and Freedman and Lane's null model for them.

    A replicate permutes the residuals and regresses them again. A plain permutation would give
    replicates a share of the covariates' spatial pattern that the observed residuals lack.
    """

    def __init__(self, covariates: Array, weights: Array | None) -> None:
        """`covariates` have the shape (n, times or 1, terms)."""
        if weights is None:
            self._root_weights = np.ones(len(covariates))
        else:
            self._root_weights = np.sqrt(weights / weights.mean())
        with_intercept = np.insert(centred(covariates), 0, 1.0, axis=2)
        design = with_intercept.transpose(1, 0, 2) * self._root_weights[:, None]
        # Columns of length 1 keep the covariates' units from deciding the rank.
        design /= np.linalg.norm(design, axis=1, keepdims=True) + 1e-300
        axes, singular_values, _ = np.linalg.svd(design, full_matrices=False)
        # At each time, an orthonormal basis of the design: of shape (times or 1, n, terms + 1).
        self._basis = axes * (singular_values > 1e-9)[:, None]

    def residuals(self, cube: Array) -> Array:
        """Those of weighted least squares, for values of shape (n, variables, times)."""
        root_weights = self._root_weights[:, None, None]
        by_time = (centred(cube) * root_weights).transpose(2, 0, 1)
        fitted = self._basis @ (self._basis.transpose(0, 2, 1) @ by_time)
        residuals = (by_time - fitted).transpose(1, 2, 0) / root_weights
        rounding = 1e-11 * np.ptp(cube, axis=0) + 8 * np.spacing(np.abs(cube).max(axis=0))
        return merge_close(residuals, rounding)

    def __call__(self, data: Observations, rng: np.random.Generator) -> Array:
        """One replicate. Residuals change places on the scale where their variances are equal."""
        root_weights = self._root_weights[:, None, None]
        permuted = rng.permutation(data.cube * root_weights) / root_weights
        return self.residuals(permuted).reshape(data.values.shape)
