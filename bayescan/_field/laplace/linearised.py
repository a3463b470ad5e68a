"""A Gaussian approximation of the likelihood of the frailties."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import cholesky_banded, solve_banded

from bayescan._common.arrays import Array
from bayescan._field.laplace.integration import LaplaceFit, hyper_at


@dataclass(frozen=True, eq=False)
class Linearised:
    """With the levels eliminated, the log-likelihood on the occupied sites is b'φ - φ'Wφ / 2.

    W is `diagonal` minus the product of `explained` with its transpose, and b is `linear`.
    `logit_rho` has the fit's posterior mean and sd, and `window` is its cluster, as a mask.
    """

    diagonal: Array
    explained: Array
    linear: Array
    occupied: Array
    logit_rho: list[float]
    window: Array

    @classmethod
    def around(cls, fit: LaplaceFit, *, for_tails: bool = False) -> "Linearised":
        """`for_tails` moves a site's information a third of the way to its observed events.

        A window's squared score over its information is then nearly its likelihood ratio, whose
        root is nearly normal. With expected events alone, a few early deaths look far too extreme.
        """
        latent, (hyper, mode) = fit.latent, fit.peak
        likelihood, point = latent.likelihood, latent.point(mode)
        rows = latent.structure.place[likelihood.occupied]
        cells, slope = (
            likelihood.information(point)[rows],
            likelihood.evaluate(point, None)[1][rows],
        )
        if for_tails:
            excess = slope / np.maximum(cells.sum(axis=1), 1e-12)
            cells = cells * (1 + np.maximum(excess, -1) / 3)[:, None]
        diagonal, links = (
            cells.sum(axis=1),
            hyper_at(latent, hyper).tau * np.append(likelihood.steps, 0),
        )
        band = cholesky_banded([cells.sum(axis=0) + links + np.roll(links, 1), -links], lower=True)
        explained = solve_banded((1, 0), band, cells.T).T
        if explained.shape[1] > len(explained):
            explained = np.transpose(np.linalg.qr(explained.T, "r"))
        at_mode = point[rows]
        linear = diagonal * at_mode - explained @ (at_mode @ explained) + slope
        logits, weights = fit.plane.points[:, 1], fit.plane.weights
        mean = float(weights @ logits)
        window = latent.inside[rows] if len(latent.inside) else np.zeros(len(rows), dtype=bool)
        logit_rho = [mean, math.sqrt(weights @ (logits - mean) ** 2)]
        return cls(diagonal, explained, linear, likelihood.occupied, logit_rho, window)

    @cached_property
    def information(self) -> Array:
        """W."""
        return np.diag(self.diagonal) - self.explained @ self.explained.T

    def times(self, rows: Array) -> Array:
        """Each row times W, without forming W."""
        return rows * self.diagonal - rows @ self.explained @ self.explained.T
