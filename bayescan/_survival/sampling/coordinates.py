"""The coordinates in which a model is sampled.

Each term's effects live on the `Axes` in which its prior is diagonal. A score whose prior precision
λ depends on the hyperparameters is standardised by its approximate posterior given λ, which the
Laplace fit supplies. With I and b the information and the linear term of its likelihood,

    score = b v + √v × coordinate,    v = 1 / (λ + I)

That is the non-centred form where data are few, and the centred form where they are many. The
scores of *fixed* variance, such as the coefficients and the baseline's level, are standardised
together by their posterior given the others:

    fixed = centre + root × coordinates − coupling × scores

It is all a change of variables, so the posterior stays exact.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import scipy.linalg
import scipy.sparse

from bayescan._common.arrays import Array, offsets_of
from bayescan._field.laplace.integration import LaplaceFit
from bayescan._field.terms.normal import Axes


class Blocks(NamedTuple):
    """The scaled scores, in blocks. Block k gives the effects at `first_entry[k]` and after.

    Its scores are those at `score_starts[k]:score_starts[k + 1]`, and its basis, of shape
    (`n_entries[k]`, scores), lies flat in `bases` from `basis_starts[k]`. Its σ and ρ are the
    hyperparameters at `scale_axis[k]` and `rho_axis[k]`; without one (-1), ρ is `fixed_rho[k]`.
    `spectrum`, `information` and `linear` are by score.
    """

    first_entry: Array
    n_entries: Array
    score_starts: Array
    basis_starts: Array
    bases: Array
    scale_axis: Array
    rho_axis: Array
    fixed_rho: Array
    power: Array
    spectrum: Array
    information: Array
    linear: Array


class Fixed(NamedTuple):
    """The scores of fixed variance. Score f adds to the `entries[starts[f]:starts[f + 1]]`."""

    centre: Array
    root: Array
    coupling: Array
    precisions: Array
    starts: Array
    entries: Array
    weights: Array


@dataclass
class _Block:
    """The scaled axes of one `Axes`, placed in the latent vector."""

    axes: Axes
    entries: slice
    hyper_axes: list[int]
    basis: Array
    spectrum: Array
    scores: Array  # At the mode.


def coordinates_around(fit: LaplaceFit) -> tuple[Blocks, Fixed]:
    latent = fit.latent
    hyper = latent.hyper_at(fit.peak.point)
    _, mode = latent.mode(hyper, fit.peak.mode)
    curvature = latent.hessian.curvature.matrix()
    blocks, directions, variances, fixed_at_mode = _divided(fit, mode)

    with_fixed = curvature @ directions
    precision = (directions.T @ with_fixed).toarray() + np.diag(1 / variances)
    covariance = np.linalg.inv(precision)
    informations = []
    couplings = [np.empty((len(variances), 0))]
    linears = []
    values = [value for term in latent.terms for value in hyper[term]]
    for block in blocks:
        information, coupling = _turned(block, curvature, with_fixed, covariance)
        sigma = values[block.hyper_axes[0]]
        rho = values[block.hyper_axes[1]] if block.hyper_axes[1:] else block.axes.fixed_rho
        prior_precision = (rho * block.spectrum + 1 - rho) ** block.axes.power / sigma**2
        informations.append(information)
        couplings.append(coupling)
        linears.append((information + prior_precision) * block.scores)

    coupling = np.hstack(couplings)
    fixed = Fixed(
        centre=fixed_at_mode + coupling @ np.concatenate([block.scores for block in blocks]),
        root=np.linalg.cholesky(covariance),
        coupling=np.ascontiguousarray(coupling),
        precisions=1 / variances,
        starts=directions.indptr.astype(np.int64),
        entries=directions.indices.astype(np.int64),
        weights=directions.data,
    )
    return _joined(blocks, np.concatenate(informations), np.concatenate(linears)), fixed


def _divided(fit: LaplaceFit, mode: Array) -> tuple[list[_Block], Any, Array, Array]:
    """The scaled blocks; and the fixed scores' directions (columns), variances and modes."""
    latent = fit.latent
    blocks = []
    directions = []
    variances = []
    at_mode = []
    for term, own in latent.predictor.entries.items():
        for axes in term.prior.axes():
            entries = slice(own.start + axes.entries.start, own.start + axes.entries.stop)
            scores = axes.inverse @ mode[entries]
            is_scaled = np.isnan(axes.variances)
            if is_scaled.any():
                parts = axes.basis[:, is_scaled], axes.spectrum[is_scaled], scores[is_scaled]
                blocks.append(_Block(axes, entries, latent.axes[term], *parts))
            placing = scipy.sparse.eye_array(len(mode), len(axes.basis), k=-entries.start)
            directions.append(placing @ scipy.sparse.csc_array(axes.basis[:, ~is_scaled]))
            variances.append(axes.variances[~is_scaled])
            at_mode.append(scores[~is_scaled])
    directions = scipy.sparse.hstack(directions, "csc")
    return blocks, directions, np.concatenate(variances), np.concatenate(at_mode)


def _turned(
    block: _Block, curvature: Any, with_fixed: Any, covariance: Array
) -> tuple[Array, Array]:
    """Return the scores' information with the fixed ones integrated out, and their coupling.

    Where the prior is round, any axes suit it. There the block's are turned, in place, so that the
    information is diagonal too.
    """
    own = curvature[block.entries][:, block.entries]
    is_round = block.spectrum < block.spectrum.min() + 1e-9
    round_basis = block.basis[:, is_round]
    cross = with_fixed[block.entries].T @ round_basis
    _, rotation = scipy.linalg.eigh(
        round_basis.T @ (own @ round_basis) - cross.T @ covariance @ cross
    )
    block.basis[:, is_round] = round_basis @ rotation
    block.scores[is_round] = block.scores[is_round] @ rotation

    cross = with_fixed[block.entries].T @ block.basis
    coupling = covariance @ cross
    information = (block.basis * (own @ block.basis)).sum(axis=0) - (cross * coupling).sum(axis=0)
    return np.maximum(information, 0), coupling


def _joined(blocks: list[_Block], information: Array, linear: Array) -> Blocks:
    return Blocks(
        first_entry=np.array([block.entries.start for block in blocks]),
        n_entries=np.array([len(block.basis) for block in blocks]),
        score_starts=offsets_of(np.array([len(block.scores) for block in blocks])),
        basis_starts=offsets_of(np.array([block.basis.size for block in blocks])),
        # In single precision, since reading them is a large part of each step.
        bases=np.concatenate([block.basis.ravel() for block in blocks], dtype=np.float32),
        scale_axis=np.array([block.hyper_axes[0] for block in blocks]),
        rho_axis=np.array([[*block.hyper_axes, -1][1] for block in blocks]),
        fixed_rho=np.array([block.axes.fixed_rho for block in blocks], float),
        power=np.array([block.axes.power for block in blocks], float),
        spectrum=np.concatenate([block.spectrum for block in blocks]),
        information=information,
        linear=linear,
    )
