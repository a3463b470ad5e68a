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
        self._scale = (
            np.ones(len(covariates)) if weights is None else np.sqrt(weights / weights.mean())
        )
        columns = (
            np.insert(centred(covariates), 0, 1.0, axis=2).transpose(1, 0, 2) * self._scale[:, None]
        )
        columns /= np.linalg.norm(columns, axis=1, keepdims=True) + 1e-300
        axes, lengths, _ = np.linalg.svd(columns, full_matrices=False)
        self._axes = axes * (lengths > 1e-9)[:, None]

    def residuals(self, cube: Array) -> Array:
        scale = self._scale[:, None, None]
        slices = (centred(cube) * scale).transpose(2, 0, 1)
        fitted = self._axes @ (self._axes.transpose(0, 2, 1) @ slices)
        residuals = (slices - fitted).transpose(1, 2, 0) / scale
        return merge_close(
            residuals, 1e-11 * np.ptp(cube, axis=0) + 8 * np.spacing(np.abs(cube).max(axis=0))
        )

    def __call__(self, data: Observations, rng: np.random.Generator) -> Array:
        scale = self._scale[:, None, None]
        return self.residuals(rng.permutation(data.cube * scale) / scale).reshape(data.values.shape)
