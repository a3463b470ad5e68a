"""Pooling the sites' likelihoods over imputations, by Rubin's rules.

The sites' estimates are averaged, and their covariance W⁻¹ gains (1 + 1/m) times B, their
covariance between the m imputations. The sample's own B has the rank m − 1, far below the number of
sites, so it would leave most windows as certain as with complete data. B is therefore taken as each
site's own variance, plus those common directions that stand out from sampling noise.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import scipy.linalg

from bayescan._common.arrays import Array
from bayescan._field.laplace.linearised import Linearised


def pooled(parts: Sequence[Linearised], effects: Array) -> Linearised:
    """`effects` is a point near all the modes, at which the parts' scores are compared."""
    count = len(parts)
    diagonal = np.mean([part.diagonal for part in parts], axis=0)
    scores = np.array([part.linear - part.times(effects) for part in parts])
    mean = replace(parts[0], diagonal=diagonal, explained=_mean_explained(parts, diagonal))
    mean = replace(mean, linear=scores.mean(axis=0) + mean.times(effects))

    deviations = (scores - scores.mean(axis=0)) * math.sqrt((1 + 1 / count) / (count - 1))
    own, common = _divided(deviations)
    # A score over its site's information is an estimate.
    information = np.maximum(diagonal, 1e-12)
    blurred = _with_own_noise(mean, own / information**2)
    return _with_common_noise(blurred, common / information[:, None])


def _mean_explained(parts: Sequence[Linearised], diagonal: Array) -> Array:
    """E such that E E′ is the mean of the parts' products, and as narrow as one of them."""
    sd = np.sqrt(np.maximum(diagonal, 1e-300))[:, None]
    width = parts[0].explained.shape[1]
    total = parts[0].explained / sd
    for part in parts[1:]:
        both = np.column_stack([total, part.explained / sd])
        _, directions = np.linalg.eigh(both.T @ both)
        total = both @ directions[:, -width:]
    return total * sd / math.sqrt(len(parts))


def _divided(deviations: Array) -> tuple[Array, Array]:
    """The covariance D′D of deviations D, as variances by site plus F F′; return those and F.

    Were the n sites independent, the eigenvalues of their correlations would lie around n / (m − 1)
    and below (1 + √(n / (m − 1)))², by Marchenko and Pastur's law. F has the directions beyond.
    """
    variances = (deviations**2).sum(axis=0)
    sd = np.sqrt(variances)
    directions, lengths, _ = np.linalg.svd((deviations / np.maximum(sd, 1e-300)).T, False)
    noise = np.count_nonzero(variances) / (len(deviations) - 1)
    stands_out = lengths**2 > (1 + math.sqrt(noise)) ** 2
    common = sd[:, None] * directions[:, stands_out] * lengths[stands_out]
    return np.maximum(variances - (common**2).sum(axis=1), 0), common


def _with_own_noise(data: Linearised, variances: Array) -> Linearised:
    """W becomes W* = (W⁻¹ + V)⁻¹ for a diagonal V, and b becomes b − W* V b."""
    kept = 1 / (1 + variances * data.diagonal)
    inner = np.eye(data.explained.shape[1]) - (data.explained.T * variances * kept) @ data.explained
    explained = _over_root(data.explained * kept[:, None], inner)
    blurred = replace(data, diagonal=data.diagonal * kept, explained=explained)
    return replace(blurred, linear=data.linear - blurred.times(variances * data.linear))


def _with_common_noise(data: Linearised, loadings: Array) -> Linearised:
    """The same for V = F F′, which is like integrating out a covariate for each column of F."""
    if not loadings.size:
        return data
    pushed = data.times(loadings.T).T
    inner = np.eye(loadings.shape[1]) + loadings.T @ pushed
    explained = np.column_stack([data.explained, _over_root(pushed, inner)])
    linear = data.linear - pushed @ np.linalg.solve(inner, loadings.T @ data.linear)
    return replace(data, explained=explained, linear=linear)


def _over_root(columns: Array, inner: Array) -> Array:
    """R such that R R′ = columns inner⁻¹ columns′."""
    root = np.linalg.cholesky(inner)
    return np.ascontiguousarray(scipy.linalg.solve_triangular(root, columns.T, lower=True).T)
