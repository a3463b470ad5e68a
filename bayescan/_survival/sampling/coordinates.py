"""The coordinates in which the frailty model is sampled.

The spatial effects live in the eigenbasis of the Laplacian, and the log baseline in that of its
random walk, where both priors are diagonal. Each coordinate is then standardised by its
approximate posterior given the variance, taken from the Laplace fit. That is the non-centred form
where data are few and the centred form where they are many. It is a change of variables, so the
posterior stays exact.
"""

from typing import Any, NamedTuple, cast

import numpy as np
import scipy.linalg
import scipy.sparse

from bayescan._common.arrays import Array
from bayescan._field.algebra.structure import block_diagonal
from bayescan._field.laplace.integration import LaplaceFit, hyper_at
from bayescan._field.laplace.linearised import Linearised
from bayescan._survival.model.likelihood import Hazards


class Scores(NamedTuple):
    """Normal entries with a diagonal prior precision, which the hyperparameters make of `spectrum`.

    With v = 1 / (that precision + `information`), an entry is `pull` v + √v times its coordinate.
    """

    spectrum: Array
    information: Array
    pull: Array


class Coordinates(NamedTuple):
    """From coordinates to the frailties (in the latent order), the log baseline and the terms.

    X is `basis` times the `spatial` scores. α is `alpha` = (centre, sd) on its own coordinate, less
    `coupling` times those scores. The terms are `centre` plus `root` times theirs. The log baseline
    is `offset` plus `axes` times the strata's levels and the `walk` scores, less `shares` of the
    frailties and `slopes` of the terms: the data cannot tell those from the level.
    """

    spatial: Scores
    basis: Array
    inside: Array
    alpha: Array
    coupling: Array
    centre: Array
    root: Array
    walk: Scores
    axes: tuple[Array, Array, Array]
    offset: Array
    shares: Array
    slopes: Array

    @classmethod
    def around(cls, fit: LaplaceFit) -> "Coordinates":
        latent, (point, mode) = fit.latent, fit.peak
        likelihood, peak = cast(Hazards, latent.likelihood), hyper_at(latent, point)
        _, mode = latent.mode(peak, mode)
        x, levels, terms, alpha = latent.split(mode)
        units = range(
            latent.n_sites + latent.n_levels, latent.n_sites + latent.n_levels + len(terms)
        )
        covariance = [latent.split(latent.covariance_with(unit))[2] for unit in units]
        root = np.linalg.cholesky(np.reshape(covariance, (len(terms), len(terms))))
        expected, cohort = likelihood.information(latent.point(mode)), likelihood.model.cohort
        spatial, basis, coupling, sd = _spatial(fit, x)
        walk, axes, offset = _walk(likelihood.steps, levels, expected.sum(axis=0), peak.tau)
        shares, slopes = expected.sum(axis=1) / expected.sum(), np.zeros(len(terms))
        slopes[: likelihood.n_free] = cohort.standardised[cohort.event].mean(axis=0)[
            : likelihood.n_free
        ]
        return cls(
            spatial,
            basis.astype(np.float32),  # Reading it is a large part of each step.
            latent.inside.astype(float),
            np.array([alpha.sum() + coupling @ (x @ basis), sd]),
            coupling,
            terms.copy(),
            root,
            walk,
            (axes.indptr.astype(np.int64), axes.indices.astype(np.int64), axes.data),
            offset + shares @ latent.frailties(mode) + slopes @ terms,
            shares,
            slopes,
        )


def _spatial(fit: LaplaceFit, mode: Array) -> tuple[Scores, Array, Array, float]:
    """The scores and their basis; and how α's conditional mean moves with them, and its sd."""
    latent, data = fit.latent, Linearised.around(fit)
    structure, peak = latent.structure, hyper_at(latent, fit.peak[0])
    (values, vectors), coupling = structure.eigenbasis, data.information @ data.window
    own = coupling @ data.window + 1 / latent.priors.cluster_variance
    information = data.information - np.outer(coupling, coupling) / own
    # Where the prior is round, as for independent frailties, the likelihood chooses the axes.
    vectors, is_round = vectors.copy(), values < 1e-9
    seen = vectors[data.occupied][:, is_round]
    vectors[:, is_round] = vectors[:, is_round] @ np.linalg.eigh(seen.T @ information @ seen)[1]
    seen, basis = vectors[data.occupied], vectors[structure.order]
    diagonal = np.maximum(np.einsum("ij,ij->j", seen, information @ seen), 0)
    pull = (diagonal + structure.spectrum(peak.rho) / peak.sigma2) * (mode @ basis)
    return Scores(values, diagonal, pull), basis, coupling @ seen / own, own**-0.5


def _walk(steps: Array, mode: Array, expected: Array, tau: float) -> tuple[Scores, Any, Array]:
    """In each stratum, these axes make the information the identity and the walk diagonal."""
    expected, roughness, flat, rough = np.maximum(expected, 1e-3), [], [], []
    for own in np.split(expected, np.flatnonzero(steps == 0) + 1):
        rises = np.diff(np.eye(len(own)), axis=0)
        values, vectors = scipy.linalg.eigh(rises.T @ rises, np.diag(own))
        roughness.append(values[1:])
        flat.append(np.full((len(own), 1), own.sum() ** -0.5))
        rough.append(vectors[:, 1:])
    spectrum, axes = np.concatenate(roughness), block_diagonal(rough)
    at_mode = axes.T @ (mode * expected)
    scores = Scores(spectrum, np.ones(len(spectrum)), (1 + tau * spectrum) * at_mode)
    return (
        scores,
        scipy.sparse.hstack([block_diagonal(flat), axes], "csr"),
        mode - axes @ at_mode,
    )
